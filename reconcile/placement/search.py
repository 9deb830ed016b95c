"""Chooses among candidate sensors: exactly when they are few, and by a seeded search when they are many."""

import itertools

import numpy as np

from reconcile.placement.design import Design, Screening

MOST_EXACT = 16


def cheapest_exactly(design: Design, known: np.ndarray) -> np.ndarray:
    """Branch and bound. A sensor never makes a target worse, so a set that fails rules out all its subsets."""
    order, costs, best = np.argsort(-design.costs, kind="stable"), design.costs, known

    def visit(depth: int, allowed: np.ndarray, spent: float) -> None:
        nonlocal best
        if spent >= costs[best].sum() - 1e-9:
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
    bars, chosen = 0.998 * design.bars**2, chosen.copy()
    while not chosen.all():
        state, among = Screening(design, chosen), np.flatnonzero(~chosen)
        short = np.flatnonzero(state.variances > bars)
        if not len(short):
            break
        short = random.choice(short, 60, replace=False) if len(short) > 60 and whim else short
        gains = np.log(state.variances[short, None] / np.maximum(state.with_each(among, short), bars[short, None])).sum(
            axis=0
        )
        chosen[
            among[np.argmax(gains / (design.costs[among] + 1e-9) * np.exp(whim * random.normal(size=len(among))))]
        ] = True
    return chosen


def _prune(design: Design, chosen: np.ndarray, random: np.random.Generator) -> np.ndarray:
    bars, chosen, needed = 0.998 * design.bars**2, chosen.copy(), np.zeros(len(chosen), dtype=bool)
    state = Screening(design, chosen)
    while len(among := np.flatnonzero(chosen & ~needed)):
        spare = (state.without_each(among) <= bars[:, None]).all(axis=0)
        needed[among[~spare]] = True
        if spare.any():
            dearest = among[spare][np.argmax(design.costs[among[spare]] * random.uniform(0.9, 1.1, spare.sum()))]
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
        trial[random.choice(np.flatnonzero(current), min(current.sum(), random.integers(2, 7)), replace=False)] = False
        trial = _prune(design, _repair(design, trial, random, 0.25), random)
        if costs[trial].sum() <= costs[current].sum() + 0.1 * costs.mean() * random.exponential():
            found.append(current := trial)
    # The screening's vague prior is not quite no prior, so the answer is checked in full and trimmed in full.
    best = next(
        (each for each in sorted(found, key=lambda each: costs[each].sum())[:30] if design.meets(each)),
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
        if precision < best * (1 - 1e-9):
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
            | (np.arange(len(design.costs)) == among[np.argmax(gains / (design.costs[among] + 1e-9) ** thrift)])
        )
    return path
