"""What each command does, as steps from plain data to plain data."""
