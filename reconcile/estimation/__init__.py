"""The least-squares problem, its structure and its statistics."""
