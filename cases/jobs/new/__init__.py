"""Starts a case: from a workbook to fill in, from an empty flowsheet, or from a bundled mill."""
