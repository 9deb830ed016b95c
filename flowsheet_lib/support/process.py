"""Settings for a process that is all Millflow's: the command, or a helper. A user's own program is left as it is."""

import ctypes
import gc
import platform
import sys

COLLECTIONS = 100_000, 20, 50  # the collector's thresholds. A flowsheet is a million small objects that never die
SWITCH_SECONDS = 2e-4  # a helper's result comes in small pieces, and the thread that reads it waits this long for each
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # the numbers of these settings in GNU's malloc.h
KEPT_FREE, LARGEST_ON_HEAP = 64 * 2**20, 32 * 2**20  # bytes


def tune_process() -> None:
    gc.set_threshold(*COLLECTIONS)
    sys.setswitchinterval(SWITCH_SECONDS)
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(M_ARENA_MAX, 1)  # so that what one thread frees serves the others
        # Or each interval's arrays would be had afresh from the kernel, page by page.
        set_option(M_MMAP_THRESHOLD, LARGEST_ON_HEAP)
        set_option(M_TRIM_THRESHOLD, KEPT_FREE)
