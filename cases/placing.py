"""What `millflow place` does."""

from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from cases.case import Case
from cases.check import check_inputs
from cases.jobs.progress import Progress, silent
from cases.studies_file import Placement
from cases.tags import accuracy_in
from flowsheet_lib.errors import InputError, choose, suggestion
from flowsheet_lib.files.table import read_table
from flowsheet_lib.measures import measure
from flowsheet_lib.mistakes import located
from reconcile.placement.plan import Candidate, OutOfReach, Plan, place_sensors


@dataclass
class Placements:
    case: Case
    plans: dict[str, Plan] = field(default_factory=dict)
    curves: dict[str, pd.DataFrame] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def design_values(case: Case) -> pd.Series:
    """Every named quantity that is not zero at the design point, in SI."""
    mill = case.mill
    if not mill.specifications:
        raise InputError(f"{case.model_file}: Placement needs a design point, so the case needs a flowsheet.py.")
    named = {
        f"{stream.name}.{key}": q for stream in mill.piping.streams() for key, q in stream.flow.quantities().items()
    }
    named |= {
        f"{name}.{key}": q for name, unit in mill.units.items() for key, q in unit.quantities.items()
    } | mill.defined
    values = pd.Series(mill.simulate().values(list(named.values())), list(named))
    return values[values.abs() > 1e-10]


def matching(patterns: list[str], names: Any) -> list[str]:
    found = []
    for pattern in patterns:
        if not (own := [name for name in names if name == pattern or fnmatchcase(name, pattern)]):
            raise InputError(f"{pattern!r} matches no quantity that the design point has.{suggestion(pattern, names)}")
        found += own
    return list(dict.fromkeys(found))


def read_catalogue(case: Case, values: pd.Series) -> dict[str, list[Candidate]]:
    """By type, a candidate for each place that it `fits` and whose design value lies between its `low` and `high`."""
    numeric = ["cost", "sigma", "tolerance", "low", "high"]
    table = read_table(
        case.table("catalogue.csv"), ["type", "cost", "fits", "unit"], numeric[1:], numeric, case.dialect
    )
    case.notes += table.notes
    kinds: dict[str, list[Candidate]] = {}
    for row in table:
        with table.mistakes.at(row.place):
            cost, low, high, unit = row.number("cost"), row.number("low"), row.number("high"), measure(row["unit"])
            if row["type"] in kinds or cost is None or not row["type"] or not row["fits"]:
                raise InputError("Each row needs a type of its own, a cost and the places that it fits.")
            places = matching(row["fits"].replace(";", " ").split(), values.index)
            case.mill.quantity(places[0]).shown_in(row["unit"], places[0])
            within = [
                name
                for name in places
                if (-np.inf if low is None else low) <= unit.from_si(values[name]) < (np.inf if high is None else high)
            ]
            kinds[row["type"]] = [
                Candidate(
                    f"{row['type']} on {name}", name, **accuracy_in(row, table.units), unit=row["unit"], cost=cost
                )
                for name in within
            ]
    table.mistakes.raise_if_any()
    return kinds


def arguments(case: Case, study: Placement, values: pd.Series, kinds: dict[str, list[Candidate]]) -> dict[str, Any]:
    """Those of `place_sensors`. Specifications that the study frees are made free on the mill."""
    mill, candidates = case.mill, [c for kind in study.types or kinds for c in kinds[choose("type", kind, kinds)]]
    for name in matching(study.free, mill.specifications):
        mill.specify(name, mill.specifications[name].variable.value, role="free")
    return {
        "installed": case.measurements,
        "candidates": [Candidate(**{**vars(c), "cost": 1.0}) for c in candidates] if study.fewest else candidates,
        "targets": [
            (name, limit) for pattern, limit in study.targets.items() for name in matching([pattern], values.index)
        ],
        "observable": matching(study.observable, values.index),
        "redundant": matching(study.redundant, [m.tag for m in case.measurements]),
        "survive_loss": study.survive_loss,
    }


def place(case: Case, progress: Progress = silent) -> Placements:
    check_inputs(case, with_data=False)
    studies, found, values, rows = case.studies, Placements(case), design_values(case), []
    if not studies.placements:
        raise InputError(f"{studies.place()}: There is nothing to do. Add a table under [placements].")
    kinds, roles = read_catalogue(case, values), dict(case.mill.specifications)
    offered = {
        c.tag: (kind, c.quantity, case.mill.work_centre_of(c.quantity), c.cost)
        for kind, each in kinds.items()
        for c in each
    }
    for name, study in progress(studies.placements.items(), "Placing sensors", len(studies.placements)):
        with located(studies.place("placements", name)):
            given = arguments(case, study, values, kinds)
            try:
                plan = found.plans[name] = place_sensors(case.mill, **given, budget=study.budget, seed=studies.seed)
                wider = (
                    plan
                    if study.budget is not None or not plan.cost
                    else place_sensors(case.mill, **given, budget=1.5 * plan.cost)
                )
                found.curves[name] = wider.curve.drop(columns="tags")
                rows += [(name, tag, *offered[tag], "exact" if plan.exact else "heuristic") for tag in plan.tags]
            except OutOfReach as error:
                found.refusals[name] = str(error)
        case.mill.specifications |= roles
    if not found.plans:
        raise InputError(
            "\n".join(f"{studies.place('placements', name)}: {reason}" for name, reason in found.refusals.items())
        )
    targets = pd.concat({name: plan.targets for name, plan in found.plans.items()}, names=["study"]).reset_index()
    asked = targets["target"].where(targets["target"].isin(values.index))
    found.tables = {
        "placement": pd.DataFrame(rows, columns=["study", "tag", "type", "quantity", "work_centre", "cost", "method"]),
        "placement_targets": targets.assign(
            unit=asked.map(lambda name: case.mill.quantity(name).unit, na_action="ignore")
        ),
        "placement_curve": pd.concat(found.curves, names=["study", None]).reset_index(0),
    }
    return found
