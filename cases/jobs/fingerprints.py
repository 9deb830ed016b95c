"""Digests that tell whether two models, or two histories, are the same."""

import hashlib
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from flowsheet_lib.solver.system import System
from reconcile.history.attributes import without_attrs
from reconcile.reconciler import current_problem


def digest_of(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        data = np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode()
        digest.update(hashlib.sha256(data).digest())
    return digest.hexdigest()


def of_history(history: pd.DataFrame) -> str:
    columns = [
        column.to_numpy() if column.dtype == float else pd.util.hash_array(column.to_numpy(object))
        for _, column in without_attrs(history).items()
    ]
    return digest_of(history.index.asi8, history.index.dtype, list(history), *columns)


def without_prices(model: CaseModel) -> str:
    return digest_of(*_parts(model, lambda system: system.function.serialize()))


def with_prices(model: CaseModel) -> str:
    """It is the same on other machines, where CasADi may write its functions otherwise."""
    return digest_of(model.cost_file and model.cost_file.model_dump(), *_parts(model, _at_a_trial_point))


def _at_a_trial_point(system: System) -> list[str]:
    point = np.random.default_rng(0).uniform(0.2, 0.8, len(system.leaves))
    return [f"{value:.6g}" for value in system.values(point).tolist()]


def _parts(model: CaseModel, equations_of: Callable[[System], object]) -> Iterator[object]:
    """The files as they were read and the mill as it stands, since a flowsheet may take its numbers from anywhere."""
    yield model.settings.model_dump()
    yield [{name: each for name, each in vars(tag).items() if name != "place"} for tag in model.tags.values()]
    mill, problem = model.mill, current_problem(model.reconciler)
    equations, instruments = problem.equations, problem.instruments
    point = equations.point()
    point[np.flatnonzero(equations.free())] = 0  # they follow from the rest
    if costs := model.cost_model:
        point[[problem.system.position(price) for price in costs.block.price.values()]] = 0
        probe = problem.probe([quantity for group in costs.reported.values() for quantity in group])
        yield from (equations_of(probe.system), probe.sources, probe.outside, list(costs.plan.prices))
    yield from (equations_of(problem.system), point, equations.free(), *equations.bounds(), *equations.limits())
    yield from (instruments.names, instruments.factors, mill.connections(), mill.work_centres())
    yield [(name, each.role, each.sigma) for name, each in mill.specifications.items()]
    yield [(name, each.capacity) for name, each in mill.holdups().items()]
    yield [fault.name for fault in problem.model_faults.values()]
