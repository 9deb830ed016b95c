"""Sensor placement on deinking, beside a genetic algorithm given Brown's 24,020 evaluations."""

import time

import numpy as np
import pandas as pd

from cases.case import Case
from cases.folder.catalogue import read_catalogue
from cases.jobs.check import check_inputs
from cases.jobs.place import arguments, design_values
from reconcile import place_sensors
from reconcile.placement.design import Design, Screening
from reconcile.placement.plan import linearised


def genetic(design: Design, evaluations: int, seed: int = 0, size: int = 60) -> float:
    """Tournaments, uniform crossover, mutation and elitism. A set that misses a target ranks below any that meets all."""
    random, count, costs = np.random.default_rng(seed), len(design.costs), design.costs

    def fitness(chosen: np.ndarray) -> float:
        gap = np.maximum(np.log(Screening(design, chosen).variances / design.bars**2), 0).sum()
        return float(costs[chosen].sum() + (gap > 0) * costs.sum() * (1 + gap))

    population = random.random((size, count)) < random.uniform(0.2, 1, (size, 1))
    scores = np.array([fitness(each) for each in population])
    for _ in range(evaluations // size - 1):
        pairs = random.integers(size, size=(2, size, 2))
        first, second = (
            population[np.where(scores[pair[:, 0]] < scores[pair[:, 1]], pair[:, 0], pair[:, 1])] for pair in pairs
        )
        children = np.where(random.random((size, count)) < 0.5, first, second) ^ (
            random.random((size, count)) < 1.5 / count
        )
        population, scores = np.vstack([population, children]), np.r_[scores, [fitness(each) for each in children]]
        best = np.argsort(scores, kind="stable")[:size]
        population, scores = population[best], scores[best]
    return float(scores[0])


def compare(evaluations: int) -> pd.DataFrame:
    case, rows = Case("deinking"), {}
    check_inputs(case, with_data=False)  # as the command does, so that both start from the same solved model
    values = design_values(case)
    for name, study in case.studies.placements.items():
        given, started = (
            arguments(
                case, study, values, read_catalogue(case.table("catalogue.csv"), case.dialect, case.mill, values)[0]
            ),
            time.perf_counter(),
        )
        plan = place_sensors(case.mill, **given, seed=case.studies.seed)
        rows[name] = {
            "candidates": len(given["candidates"]),
            "sensors": len(plan.tags),
            "cost": plan.cost,
            "seconds": time.perf_counter() - started,
        }
        rows[name]["genetic"] = genetic(linearised(case.mill, **given)[0], evaluations)
    return pd.DataFrame(rows).T


def main() -> None:
    print(compare(24_020).round(1))
