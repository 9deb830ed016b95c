"""Where to put the next sensor."""
