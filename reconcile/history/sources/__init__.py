"""Live historians: asking them for their values, and keeping what they gave."""
