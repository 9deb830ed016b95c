"""Gives memory back to the system, or keeps it at hand."""

import ctypes
import platform
from functools import cache

import pyarrow as pa

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # the numbers of these settings in GNU's malloc.h
KEPT_FREE, LARGEST_ON_HEAP = 64 * 2**20, 32 * 2**20  # bytes


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def release_unused_memory() -> None:
    """Arrow and the C library would keep what they have freed, which after a long history is gigabytes."""
    pa.default_memory_pool().release_unused()
    if glibc := _glibc():
        glibc.malloc_trim(0)


def keep_some_memory() -> None:
    """Or each interval's arrays would be had afresh from the kernel, page by page. It holds for the whole process."""
    if glibc := _glibc():
        glibc.mallopt(M_MMAP_THRESHOLD, LARGEST_ON_HEAP)
        glibc.mallopt(M_TRIM_THRESHOLD, KEPT_FREE)
        glibc.mallopt(M_ARENA_MAX, 1)  # so that what one thread frees serves the others
