"""Chooses among candidate sensors: exactly when they are few, and by a seeded search when they are many."""

import itertools

import numpy as np

from reconcile.placement.design import ROUND_OFF, Design, Screening

MOST_EXACT = 16  # candidates
SAFE = 0.998  # of a target's variance, since the screening's prior flatters it a little
MOST_TARGETS = 60  # that one random step looks at
TAKEN_OUT = (2, 7)  # sensors in each round, from the first up to one less than the second
WHIM = 0.25  # the sigma of the logarithm of the random factor on each sensor's merit
PRICE_JITTER = (0.9, 1.1)  # so that sensors of one price are pruned in any order
TEMPERATURE = 0.1  # of a mean sensor's cost: by about so much a worse set may still be taken
MOST_CHECKED = 30  # of the cheapest sets found


def cheapest_exactly(design: Design, known: np.ndarray) -> np.ndarray:
    """Branch and bound. A sensor never makes a target worse, so a set that fails rules out all its subsets."""
    order, costs, best = np.argsort(-design.costs, kind="stable"), design.costs, known

    def visit(depth: int, allowed: np.ndarray, spent: float) -> None:
        nonlocal best
        if spent >= costs[best].sum() - ROUND_OFF:
            return
        if depth == len(order):
            best = allowed
            return
        fewer = allowed & (np.arange(len(order)) != order[depth])
        if design.meets(fewer):
            visit(depth + 1, fewer, spent)
        visit(depth + 1, allowed, spent + costs[order[depth]])

    visit(0, np.ones(len(order), dtype=bool), 0.0)
    return best


def _repair(design: Design, chosen: np.ndarray, random: np.random.Generator, whim: float) -> np.ndarray:
    """Adds the sensor that closes most of the gap for its price, until every target is met."""
    bars, chosen = SAFE * design.bars**2, chosen.copy()
    while not chosen.all():
        state, among = Screening(design, chosen), np.flatnonzero(~chosen)
        short = np.flatnonzero(state.variances > bars)
        if not len(short):
            break
        short = random.choice(short, MOST_TARGETS, replace=False) if len(short) > MOST_TARGETS and whim else short
        gains = np.log(state.variances[short, None] / np.maximum(state.with_each(among, short), bars[short, None])).sum(
            axis=0
        )
        chosen[
            among[np.argmax(gains / (design.costs[among] + ROUND_OFF) * np.exp(whim * random.normal(size=len(among))))]
        ] = True
    return chosen


def _prune(design: Design, chosen: np.ndarray, random: np.random.Generator) -> np.ndarray:
    bars, chosen, needed = SAFE * design.bars**2, chosen.copy(), np.zeros(len(chosen), dtype=bool)
    state = Screening(design, chosen)
    while len(among := np.flatnonzero(chosen & ~needed)):
        unneeded = (state.without_each(among) <= bars[:, None]).all(axis=0)
        needed[among[~unneeded]] = True
        if unneeded.any():
            dearest = among[unneeded][
                np.argmax(design.costs[among[unneeded]] * random.uniform(*PRICE_JITTER, unneeded.sum()))
            ]
            trial = Screening(design, chosen & (np.arange(len(chosen)) != dearest))
            needed[dearest] = True
            if (trial.variances <= bars).all():
                chosen, state = trial.chosen, trial
    return chosen


def cheapest_found(design: Design, seed: int, rounds: int) -> np.ndarray:
    """Builds a set greedily, then takes a few sensors out and rebuilds, again and again."""
    random, costs = np.random.default_rng(seed), design.costs
    current = _prune(design, _repair(design, np.zeros(len(costs), dtype=bool), random, 0.0), random)
    found = [current]
    for _ in range(rounds if current.any() else 0):
        trial = current.copy()
        trial[
            random.choice(np.flatnonzero(current), min(current.sum(), random.integers(*TAKEN_OUT)), replace=False)
        ] = False
        trial = _prune(design, _repair(design, trial, random, WHIM), random)
        if costs[trial].sum() <= costs[current].sum() + TEMPERATURE * costs.mean() * random.exponential():
            found.append(current := trial)
    # The screening's vague prior is not quite no prior, so the answer is checked in full and trimmed in full.
    best = next(
        (each for each in sorted(found, key=lambda each: costs[each].sum())[:MOST_CHECKED] if design.meets(each)),
        np.ones(len(costs), dtype=bool),
    )
    for at in np.flatnonzero(best)[np.argsort(-costs[best], kind="stable")]:
        if design.meets(fewer := best & (np.arange(len(best)) != at)):
            best = fewer
    return best


def frontier(design: Design, budget: float) -> list[np.ndarray]:
    """Sets within the budget, each dearer and more precise than the last."""
    count, costs = len(design.costs), design.costs
    if count <= MOST_EXACT:
        sets = [
            np.array(each, dtype=bool)
            for each in itertools.product([False, True], repeat=count)
            if costs @ np.array(each, dtype=float) <= budget
        ]
    else:
        sets = [*_greedy_path(design, budget, 1.0), *_greedy_path(design, budget, 0.0)]
    best, kept = np.inf, []
    for _, precision, at in sorted((costs[each].sum(), design.precision(each), at) for at, each in enumerate(sets)):
        if precision < best * (1 - ROUND_OFF):
            best = precision
            kept.append(sets[at])
    return kept


def _greedy_path(design: Design, budget: float, thrift: float) -> list[np.ndarray]:
    path, everything = [np.zeros(len(design.costs), dtype=bool)], np.arange(len(design.limits))
    while len(among := np.flatnonzero(~path[-1] & (design.costs <= budget - design.costs[path[-1]].sum()))):
        state = Screening(design, path[-1])
        gains = ((state.variances[:, None] - state.with_each(among, everything)) / design.bars[:, None] ** 2).sum(
            axis=0
        )
        path.append(
            path[-1]
            | (np.arange(len(design.costs)) == among[np.argmax(gains / (design.costs[among] + ROUND_OFF) ** thrift)])
        )
    return path
