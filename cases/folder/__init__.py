"""One reader for each file of a case. Each returns plain data."""
