"""How each cost driver moves within an interval, which decides its price by the hour and its peak."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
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


def loads_of(model: CaseModel, flows: Mapping[str, np.ndarray], design: pd.DataFrame | None) -> Loads:
    """For the drivers whose price may change within an interval, or whose peak is billed.

    `flows` are the flow meters', and `design` has a flowsheet's streams.
    """
    mill, plan = model.mill, model.cost_model.plan if model.cost_model else None
    lines = (
        [line for line in plan.lines if line.price in plan.demands or not plan.prices[line.price].is_constant]
        if plan
        else []
    )
    drivers = list(dict.fromkeys(line.driver for line in lines if line.kind != "fixed"))
    quantities = {tag: model.tags[tag].quantity for tag in flows}

    def reads(quantity: str, driver: str) -> bool:
        return quantity == driver or bool(mill.stream_of(driver)) and mill.stream_of(driver) == mill.stream_of(quantity)

    own = {
        driver: tags for driver in drivers if (tags := [tag for tag, each in quantities.items() if reads(each, driver)])
    }
    nearby = {}
    if design is not None and (others := {driver: driver for driver in drivers if driver not in own}):
        nearby = weighting_meters(mill, design, quantities, others)
    used = {*nearby.values(), *(tag for tags in own.values() for tag in tags)}
    return Loads(own, nearby, {tag: flows[tag] for tag in used}, {tag: running_flow(flows[tag]) for tag in used})
