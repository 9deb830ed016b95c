"""One reader for every table, and one loader for every TOML file."""
