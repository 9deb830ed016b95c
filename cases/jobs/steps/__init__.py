"""The steps that jobs share. Each takes and returns plain data, and none opens a case."""
