"""`millflow watch`: follows a history as it grows, and keeps what `run` would give in a store."""
