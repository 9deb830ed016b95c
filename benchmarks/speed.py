"""Reconciling and diagnosing on one thread, beside CasADi's nlpsol and the thesis's Nelder-Mead. Medians, in ms."""

import resource
import time
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np
import pandas as pd
from scipy import optimize

from benchmarks.pulp_line import noisy, pulp_line
from cases.case import Case, model_of
from cases.jobs.steps.periods import jobs_of, reconcile
from cases.jobs.steps.preparing import prepare
from reconcile import Reconciler
from reconcile.result import observation_table


def median_ms(work: Callable[[Any], Any], inputs: Sequence[Any]) -> float:
    """The first two calls warm up."""
    times = []
    for each in inputs:
        started = time.perf_counter()
        work(each)
        times.append(time.perf_counter() - started)
    return 1000 * float(np.median(times[2:]))


def bare_solver(reconciler: Reconciler, readings: dict[str, float]) -> Callable[[np.ndarray], float]:
    """The same problem for nlpsol, built once and warm-started. It is told which variables to hold, as a favour."""
    instance, observations = reconciler.pose(readings, None)
    system, structure, start = (
        instance.system,
        instance.reference.structure(observations.present),
        instance.reference.point,
    )
    free = np.setdiff1d(np.flatnonzero(instance.free), np.r_[structure.unobservable, structure.weakly_observable])
    unknowns, values = casadi.SX.sym("x", len(free)), casadi.SX.sym("y", len(observations.values), 2)
    point = casadi.SX(start)
    point[free.tolist()] = unknowns * structure.scales[free]
    rows = system.function(point)
    errors = (rows[instance.sensor_rows.tolist()] - values[:, 0]) / values[:, 1]
    equations = (
        rows[instance.rows[structure.independent].tolist()] - instance.row_lower[structure.independent]
    ) / structure.row_scales[structure.independent]
    options = {
        "print_level": 0,
        "sb": "yes",
        "warm_start_init_point": "yes",
        "mu_init": 1e-6,
        "bound_push": 1e-8,
        "warm_start_bound_push": 1e-8,
        "warm_start_mult_bound_push": 1e-8,
    }
    solver = casadi.nlpsol(
        "peer",
        "ipopt",
        {"x": unknowns, "p": values, "f": casadi.sumsqr(errors), "g": equations},
        {"ipopt": options, "print_time": False},
    )
    lower, upper = (
        (bound + side * instance.degenerate_bounds)[free] / structure.scales[free]
        for bound, side in ((instance.lower, -1e-3), (instance.upper, 1e-3))
    )
    first = start[free] / structure.scales[free]
    return lambda observed: float(solver(x0=first, p=observed, lbx=lower, ubx=upper, lbg=0, ubg=0)["f"])


def compare(reconciler: Reconciler, truth: pd.Series, count: int, diagnose: bool = True) -> dict[str, float]:
    started = time.perf_counter()
    sensors, _ = reconciler.run(truth).sensors, reconciler.run(truth * 1.001).sensors
    found = {"first two runs": 1000 * (time.perf_counter() - started)}
    rows, random = noisy(truth, sensors["sigma"], count), np.random.default_rng(1)
    found |= {
        "variables": int(reconciler.pose(truth, None)[0].free.sum()),
        "sensors": len(truth),
        "run": median_ms(lambda row: reconciler.run(row).sensors, rows),
    }
    gappy = [row | dict.fromkeys(random.choice(truth.index, 3), np.nan) for row in rows]
    found["run, new gaps"] = median_ms(lambda row: reconciler.run(row).sensors, gappy)
    found["peak MB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    posed = [reconciler.pose(row, None)[1] for row in rows]
    observed = [np.c_[observations.values, observations.sigmas] for observations in posed]
    started = time.perf_counter()
    peer = bare_solver(reconciler, truth.to_dict())
    objective, _ = peer(observed[0]), peer(observed[1])
    found |= {
        "nlpsol, built and run twice": 1000 * (time.perf_counter() - started),
        "nlpsol": median_ms(peer, observed),
        "objectives differ by": abs(objective / reconciler.run(rows[0]).objective - 1),
    }
    checked = sensors.index[sensors["reconciled_sigma"] < 0.8 * sensors["sigma"]]
    faulty = [
        row | {tag: row[tag] + 10 * sensors.at[tag, "sigma"] for tag in random.choice(checked, 5, replace=False)}
        for row in rows
    ]
    return found | ({"diagnose": median_ms(lambda row: reconciler.diagnose(row).sensors, faulty)} if diagnose else {})


def nelder_mead() -> dict[str, float]:
    """The thesis's way on the smallest bundled mill: a simplex over its free and assumed specifications."""
    case = Case("screening")
    mill, truth = case.mill, case.readings_at(case.mill.simulate())
    sigmas = case.reconciler.run(truth).sensors["sigma"]
    rows = noisy(truth, sigmas, 8)
    ours, best = median_ms(lambda row: case.reconciler.run(row).sensors, rows), case.reconciler.run(rows[0]).objective
    moving = [(s, s.variable.value) for s in mill.specifications.values() if s.role != "constant"]

    def objective(factors: np.ndarray) -> float:
        for (specification, value), factor in zip(moving, factors, strict=True):
            specification.variable.fix(value * factor)
        assumed = sum(((s.variable.value - value) / s.sigma) ** 2 for s, value in moving if s.sigma)
        return assumed + float((((case.readings_at(mill.simulate()) - pd.Series(rows[0])) / sigmas) ** 2).sum())

    started = time.perf_counter()
    found = optimize.minimize(
        objective,
        np.ones(len(moving)),
        method="Nelder-Mead",
        options={"maxfev": 5000, "adaptive": True, "fatol": 1e-3, "xatol": 1e-2},
    )
    return {
        "unknowns": len(moving),
        "run": ours,
        "Nelder-Mead": 1000 * (time.perf_counter() - started),
        "simulations": found.nfev,
        "objective above the optimum": found.fun - best,
    }


def sparse_diagnoses() -> pd.Series:
    """Seconds, for every fourth steady period of `newsprint` with its thin list of tags."""
    case = Case("newsprint", tag_list="tags_sparse.csv")
    model, seconds = model_of(case), []
    jobs = list(jobs_of(prepare(model, case.history)).values())
    model.reconciler.run(jobs[0].readings)
    for job in jobs[::4]:
        started = time.perf_counter()
        observation_table(reconcile(model, job))
        seconds.append(time.perf_counter() - started)
    return pd.Series(seconds).describe()[["count", "50%", "max"]]


def main() -> None:
    case, found = Case("newsprint"), {}
    print(sparse_diagnoses().round(1).to_string())
    found["newsprint"] = compare(case.reconciler, case.readings_at(case.mill.simulate()), 20)
    for stages, count in ((60, 60), (600, 20), (4800, 6)):
        model, sensors, truth = pulp_line(stages)
        found[f"line of {stages}"] = compare(Reconciler(model, sensors), truth, count, diagnose=stages < 100)
    print(pd.DataFrame(found).to_string(float_format="{:.4g}".format))
    print(pd.Series(nelder_mead()).to_string(float_format="{:.4g}".format))
