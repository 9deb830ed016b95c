"""The command line: its arguments, and what each command prints and writes."""

from cases.cli.app import main as main
