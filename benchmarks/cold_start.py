"""Solves newsprint and kraft from cold at random points: production 60-115 %, and other inputs within 15 %.

A point that no mill could run at has a negative flow, and is drawn again, or has a unit that does the impossible, and is named.
"""

import time
import warnings

import numpy as np
from pyomo.core import Var

from cases.case import Case
from flowsheet_lib import MillflowError, SolveError
from flowsheet_lib.model.quantity import Specification
from flowsheet_lib.simulation.simulator import Simulator
from flowsheet_lib.support.measures import ATMOSPHERE

REACH = 0.15
# Kraft's inputs that vary less. With more, the cook often runs out of alkali, or the pulp comes hotter than its stage is run.
REACHES = {"digester.temperature": 0.02, "oxygen_stage.temperature": 0.05, "hot_water.temperature": 0.05} | {
    f"digester.{name}": 0.05 for name in ("alkali_charge", "alkali_demand", "rated_charge", "rated_yield")
}


def drawn(specification: Specification, usual: float, factor: float) -> float:
    shown = specification.quantity.measure
    if shown.name == "kPag" and usual < ATMOSPHERE:  # a vacuum varies by its absolute pressure
        return usual * factor
    if specification.variable.ub == 1 and usual > 0.85:  # of a retention, it is the loss that varies
        return 1 - (1 - usual) * factor
    return shown.to_si(shown.from_si(usual) * factor)


def trials(count: int, seed: int = 0, case: str = "newsprint") -> dict[str, float]:
    mill, random = Case(case).mill, np.random.default_rng(seed)
    cold = [(variable, variable.value) for variable in mill.model.component_data_objects(Var)]
    design = {name: s.variable.value for name, s in mill.specifications.items()}
    tally = {"solved": 0.0, "not physical": 0.0, "failed": 0.0, "solved and named": 0.0, "worst closure": 0.0}
    started = time.perf_counter()
    while tally["solved"] + tally["failed"] < count:
        for variable, value in cold:
            variable.set_value(value, skip_validation=True)
        mill._simulator = Simulator(mill)
        pressures = 1 + random.uniform(-REACH, REACH)  # one factor, so that steam still flows downhill
        for name, usual in design.items():
            specification, factor = mill.specifications[name], 1 + REACHES.get(name, REACH) * random.uniform(-1, 1)
            if name == "chips.dry_flow":
                factor = random.uniform(0.6, 1.15)
            elif specification.quantity.measure.name == "kPag":
                factor = pressures
            mill.specify(name, drawn(specification, usual, factor))
        try:
            with warnings.catch_warnings(action="ignore"):
                solved = mill.simulate()
            gaps = solved.closure().values()
            tally["solved and named"] += bool(solved.warnings)
            print(*solved.warnings, end="\n" * bool(solved.warnings))
            tally["solved"] += 1
            tally["worst closure"] = max(tally["worst closure"], *map(abs, gaps))
        except SolveError as error:
            tally["not physical" if "no physical solution" in str(error) else "failed"] += 1
            print(error)
    return tally | {"seconds each": (time.perf_counter() - started) / (count + tally["not physical"])}


def switch_trials(count: int) -> dict[str, int]:
    """Random combinations of recausticizing's switches. One that cannot run, as with both filters of a pair off, must be explained."""
    case, random = Case("recausticizing"), np.random.default_rng(0)
    tally = {"solved": 0, "explained": 0, "wrong or unexplained": 0}
    case.solve()
    for _ in range(count):
        with case.operating(" ".join(map(str, np.flatnonzero(random.random(10) < 0.25) + 1))):
            try:
                is_closed = abs(case.mill.simulate().closure()["mass"]) < 1e-8
                tally["solved" if is_closed else "wrong or unexplained"] += 1
            except MillflowError as error:
                is_explained = any(words in str(error) for words in ("would be", "Not met", "left open"))
                tally["explained" if is_explained else "wrong or unexplained"] += 1
    return tally


def main() -> None:
    for name in ("newsprint", "kraft"):
        print(name, trials(100, case=name))
    print("recausticizing's switches", switch_trials(200))
