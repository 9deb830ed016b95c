"""What a simulated mill's disturbances do to each sensor's reading and to the money."""

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.folder.recipe import Recipe
from cases.synthetic.disturbances import Course, course, directions, moved_quantities
from costing.costs import Costs
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.simulation.results import Simulation
from flowsheet_lib.support.measures import measure


class Departures:
    """`note` each stretch's steady solution, then `run` the disturbances, then ask what they add."""

    course: Course

    def __init__(self, model: CaseModel, mill: Flowsheet, recipe: Recipe) -> None:
        self.model, self.recipe, self._moved = model, recipe, moved_quantities(recipe)
        self._place = {m.tag: at for at, m in enumerate(model.measurements)}
        self._weights = [self._weight(str(m.quantity)) for m in model.measurements]
        self._steady: list[np.ndarray] = []
        if self._moved:
            found = directions(mill, recipe, self._read)
            tanks, count = len(model.mill.holdups()), len(self._place)
            self._totals, self._flows, rates, self._money = np.split(found, np.cumsum([count, count, tanks]))
            self._level_directions = dict(zip(model.mill.holdups(), rates, strict=True))

    def _weight(self, name: str) -> Quantity:
        """A consistency or a temperature mixes by its flow. Its product with that flow is what adds up."""
        mill = self.model.mill
        if (denominator := mill.quantity(name).denominator) is not None:
            return Quantity(denominator, None)
        stream = mill.stream_of(name) if name.endswith(".temperature") else ""
        return mill.quantity(f"{stream}.mass_flow") if stream else Quantity(1.0, None)

    def _read(self, solved: Simulation) -> np.ndarray:
        model, weights = self.model, solved.values(self._weights)
        readings = np.nan_to_num(solved.values([m.quantity for m in model.measurements]))
        rates = solved.values([f"{tank}.level_rate" for tank in model.mill.holdups()])
        money = _money_of(model.cost_model.evaluate(solved)) if model.cost_model else np.zeros(0)
        return np.r_[readings * weights, weights, rates, money]

    def note(self, solved: Simulation) -> None:
        if self._moved:
            self._steady.append(np.r_[solved.values(self._moved), solved.values(self._weights)])

    def run(
        self,
        which: np.ndarray,
        left: np.ndarray,
        stopped: np.ndarray,
        times: pd.DatetimeIndex,
        random: np.random.Generator,
    ) -> None:
        """`which` is each moment's stretch, and `left` the part of the move from the last one that is still to come."""
        self._which, self._left = which, left
        if not self._moved:
            self.course = Course(np.zeros((len(times), 0)), *np.zeros((2, len(times)), dtype=bool))
            return
        steady = self._blended(np.array(self._steady)[:, : len(self._moved)])
        self.course = course(self.recipe, steady, self._level_directions, stopped, times, random)

    def _blended(self, by_stretch: np.ndarray) -> np.ndarray:
        now, before = by_stretch[self._which], by_stretch[np.maximum(self._which - 1, 0)]
        return now + (self._left * (before - now).T).T

    def added(self, tag: str, steady: np.ndarray) -> np.ndarray:
        """A sensor's true value at each moment, from its undisturbed one. Both are in its own unit."""
        if not self._moved:
            return steady
        at = self._place[tag]
        unit = measure(self.model.measurements[at].unit or "")
        weight = self._blended(np.array(self._steady)[:, len(self._moved) + at])
        total, flow = (
            unit.to_si(steady) * weight + self.course.moves @ self._totals[at],
            weight + self.course.moves @ self._flows[at],
        )
        return np.where(flow > 0.02 * weight, unit.from_si(total / np.maximum(flow, 0.02 * weight + 1e-12)), steady)

    def money(self, costs: list[Costs], stopped: np.ndarray) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
        """By moment: the first product's true cost and rate, and the hourly spending on each resource."""
        lines = costs[0].lines
        money = self._blended(np.array([_money_of(each) for each in costs]))
        if self._moved:
            money = money + self.course.moves @ self._money.T
        running = ~stopped[:, None] | (lines["kind"] == "fixed").to_numpy()
        spending = pd.DataFrame(money[:, 2:] * running).T.groupby(lines["resource"].to_numpy()).sum().T
        return {"cost_per_tonne": money[:, 0], "tonnes_per_hour": money[:, 1] * ~stopped}, spending


def _money_of(costs: Costs) -> np.ndarray:
    made = costs.products.iloc[0][["cost_per_tonne", "tonnes_per_hour"]].to_numpy(float)
    return np.r_[made, costs.lines["cost_per_hour"]]
