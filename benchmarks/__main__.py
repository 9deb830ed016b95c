"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all of them."""

import os
import sys
from importlib import import_module

NAMES = [
    "coverage",
    "wrong_model",
    "cold_start",
    "error_reduction",
    "diagnosis",
    "steady_state",
    "truth",
    "rough_line",
    "random_plants",
    "placement",
    "solver",
    "speed",
    "long_history",
    "watching",
    "dynamics",
    "paper_machine_control",
    "dynamic_validation",
    "never_steady",
    "quality",
]

if __name__ == "__main__":
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"Unknown benchmark {unknown.pop()!r}. Choose from: {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        module = import_module(f"benchmarks.{name}")
        print(f"\n== {name}: {module.__doc__}", flush=True)
        module.main()
