"""Gives memory back to the system."""

import pyarrow as pa


def release_unused_memory() -> None:
    """Arrow and the C library would keep what they have freed, which after a long history is gigabytes."""
    pa.default_memory_pool().release_unused()
    pa.system_memory_pool().release_unused()
