"""Steady-state detection on one-minute signals with steps, ramps, damped swings, spikes and coloured noise."""

import numpy as np
import pandas as pd
from scipy import signal

from reconcile import steady_periods
from reconcile.signals.detectors import DETECTORS


def moving_signal(memory: float, seed: int, moves: int = 24) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The history, where it is steady, and where it is over three sigmas from both plateaus. Plateaus last 3-12 h."""
    random, level = np.random.default_rng(seed), 100.0
    clean, steady, moving = [], [], []
    for move in range(moves + 1):
        plateau = int(random.integers(180, 720))
        size, share = random.uniform(10, 30) * random.choice([-1, 1]), np.linspace(0, 1, int(random.integers(40, 200)))
        shape = [1 - np.exp(-6 * share), share, 1 - np.exp(-4 * share) * np.cos(5 * np.pi * share), share[:0]][move % 4]
        shape = shape[: None if move < moves else 0]
        clean += [np.full(plateau, level), level + size * shape]
        steady += [True] * plateau + [False] * len(shape)
        moving += [False] * plateau + list(abs(size) * np.minimum(np.abs(shape), np.abs(1 - shape)) > 3)
        level += size
    values = np.concatenate(clean)
    values += signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=len(values)))
    values += (
        (random.random(len(values)) < 0.002) * random.uniform(8, 30, len(values)) * random.choice([-1, 1], len(values))
    )
    return (
        pd.DataFrame({"flow": values}, pd.date_range("2026-01-01", periods=len(values), freq="min")),
        np.array(steady),
        np.array(moving),
    )


def score(method: str, memory: float, seeds: int) -> dict[str, float]:
    missed, wrong = [], []
    for seed in range(seeds):
        history, steady, moving = moving_signal(memory, seed)
        called = pd.Series(False, history.index)
        for period in steady_periods(history, "1h", method=method).itertuples():
            called[period.start : period.end] = True
        missed.append(1 - called[steady].mean())
        wrong.append(called[moving].mean())
    return {"steady missed %": 100 * np.mean(missed), "moving called steady %": 100 * np.mean(wrong)}


def main() -> None:
    print(
        pd.DataFrame(
            {(method, memory): score(method, memory, 20) for method in DETECTORS for memory in (0, 0.6, 0.9)}
        ).T.round(1)
    )
