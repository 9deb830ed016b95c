"""How each cost driver moves within an interval, which decides its price by the hour and its peak."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.jobs.steps.screened import Screened
from reconcile.estimation.intervals.weighting import weighting_meters
from reconcile.signals.intervals import AT_REST, running_flow


@dataclass
class Loads:
    """By driver: the meters that read it, or else a nearby flow that it is taken to follow. `signals` are by tag."""

    own: dict[str, list[str]]
    nearby: dict[str, str]
    signals: dict[str, np.ndarray]
    usual: dict[str, float]

    def shapes(self, first: int, stop: int, steady: bool) -> dict[str, np.ndarray]:
        """Each driver's course over some rows, as a share of its mean. In steady time a nearby flow adds only noise."""
        meters = self.own | ({} if steady else {driver: [tag] for driver, tag in self.nearby.items()})
        found = {}
        for driver, tags in meters.items():
            if shapes := [shape for tag in tags if (shape := self._shape(tag, first, stop)) is not None]:
                found[driver] = np.mean(shapes, axis=0)
        return found

    def _shape(self, tag: str, first: int, stop: int) -> np.ndarray | None:
        values = self.signals[tag][first:stop].clip(0)
        known = ~np.isnan(values)
        if not known.any() or not values[known].max() > AT_REST * self.usual[tag]:
            return None
        return np.where(known, values / values[known].mean(), 1.0)


def timed_drivers(model: CaseModel) -> list[str]:
    """Those whose price may change within an interval, or whose peak is billed."""
    if not model.cost_model:
        return []
    plan = model.cost_model.plan
    timed = [line for line in plan.lines if line.price in plan.demands or not plan.prices[line.price].is_constant]
    return list(dict.fromkeys(line.driver for line in timed if line.kind != "fixed"))


def loads_of(model: CaseModel, screened: Screened, design: pd.DataFrame | None) -> Loads:
    """`design` has a flowsheet's streams."""
    mill, drivers = model.mill, timed_drivers(model)
    quantities = {name: tag.quantity for name, tag in screened.sensors.items() if tag.is_flow}

    def reads(quantity: str, driver: str) -> bool:
        return quantity == driver or bool(mill.stream_of(driver)) and mill.stream_of(driver) == mill.stream_of(quantity)

    own = {
        driver: tags for driver in drivers if (tags := [tag for tag, each in quantities.items() if reads(each, driver)])
    }
    nearby = {}
    if design is not None and (others := {driver: driver for driver in drivers if driver not in own}):
        nearby = weighting_meters(mill, design, quantities, others)
    used = {*nearby.values(), *(tag for tags in own.values() for tag in tags)}
    flows = {tag: screened.bridged(tag).values for tag in used}
    return Loads(own, nearby, flows, {tag: running_flow(values) for tag, values in flows.items()})
