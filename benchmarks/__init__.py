"""Seeded measurements of accuracy and speed. The tests run the same trials, fewer times."""
