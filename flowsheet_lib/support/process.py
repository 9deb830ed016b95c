"""Settings for a process that is all Millflow's: the command, or a helper. A user's own program is left as it is."""

import gc
import sys

from flowsheet_lib.support.memory import keep_some_memory

COLLECTIONS = 100_000, 20, 50  # the collector's thresholds. A flowsheet is a million small objects that never die
SWITCH_SECONDS = 2e-4  # a helper's result comes in small pieces, and the thread that reads it waits this long for each


def tune_process() -> None:
    gc.set_threshold(*COLLECTIONS)
    sys.setswitchinterval(SWITCH_SECONDS)
    keep_some_memory()
