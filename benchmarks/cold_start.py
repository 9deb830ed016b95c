"""Solves newsprint from cold at random points: production 60-115 %, every other input within 15 %."""

import time

import numpy as np
from pyomo.core import Var

from cases.case import Case
from flowsheet_lib import SolveError
from flowsheet_lib.simulation.simulator import Simulator


def trials(count: int, seed: int = 0) -> dict[str, float]:
    mill, random = Case("newsprint").mill, np.random.default_rng(seed)
    cold = [(variable, variable.value) for variable in mill.model.component_data_objects(Var)]
    design = {name: s.variable.value for name, s in mill.specifications.items()}
    tally = {"solved": 0.0, "not physical": 0.0, "failed": 0.0, "worst closure": 0.0}
    started = time.perf_counter()
    while tally["solved"] + tally["failed"] < count:
        for variable, value in cold:
            variable.set_value(value, skip_validation=True)
        mill._simulator = Simulator(mill)
        pressures = random.uniform(0.85, 1.15)  # one factor, so that steam still flows downhill
        for name, value in design.items():
            specification = mill.specifications[name]
            shown, factor = specification.quantity.measure, random.uniform(0.85, 1.15)
            factor = (
                random.uniform(0.6, 1.15) if name == "chips.dry_flow" else pressures if shown.name == "kPag" else factor
            )
            near_one = specification.variable.ub == 1 and value > 0.85  # of a retention, it is the loss that varies
            mill.specify(name, 1 - (1 - value) * factor if near_one else shown.to_si(shown.from_si(value) * factor))
        try:
            gaps = mill.simulate().closure().values()
            tally["solved"] += 1
            tally["worst closure"] = max(tally["worst closure"], *map(abs, gaps))
        except SolveError as error:
            tally["not physical" if "no physical solution" in str(error) else "failed"] += 1
            print(error)
    return tally | {"seconds each": (time.perf_counter() - started) / (count + tally["not physical"])}


def main() -> None:
    print(trials(100))
