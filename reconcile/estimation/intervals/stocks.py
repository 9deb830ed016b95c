"""What the tanks hold, carried from one interval to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from flowsheet_lib.model.holdup import Holdup
from flowsheet_lib.model.probe import Probe
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.solver.equations import Equations

UNMEASURED = 0.25  # the sigma of a level that no gauge reads, as a share of the capacity
A_TRACE = 1e-9  # of the capacity
MOSTLY_DRAINING = 0.2  # a tank's feed, as a share of its discharge


@dataclass(frozen=True)
class TankStock:
    """One tank at one moment: kg of each component, the level as a share, its sigma, and the temperature in K."""

    amounts: np.ndarray
    level: float
    sigma: float
    temperature: float
    qualities: dict[str, float] = field(default_factory=dict)  # the index of each

    def at_level(self, level: float, sigma: float, capacity: float) -> Self:
        """The same make-up, at another level."""
        return replace(self, amounts=make_up(self.amounts) * capacity * level, level=level, sigma=sigma)


def dry_kilograms(holdup: Holdup, stock: TankStock) -> float:
    kinds = holdup.feed.stock
    return float(stock.amounts[[name in kinds.suspended for name in kinds.components]].sum())


def make_up(amounts: np.ndarray) -> np.ndarray:
    """Shares that add up to one. With nothing to go by, it is water, which comes first."""
    amounts = np.maximum(amounts, 0)
    return amounts / amounts.sum() if amounts.sum() > 0 else np.eye(len(amounts))[0]


@dataclass(frozen=True)
class Passage:
    """What passes through a tank: kg/s of each component in and out, the discharge's temperature, and the level's rate."""

    feed: np.ndarray
    discharge: np.ndarray
    temperature: float
    level_rate: float


class Tanks:
    """The tanks of a translated model, and where their variables and parameters lie in its points."""

    def __init__(self, holdups: Mapping[str, Holdup], equations: Equations) -> None:
        self.holdups, self._position = dict(holdups), equations.system.position
        self._probes = {name: Probe(equations, _watched(holdup)) for name, holdup in holdups.items()}
        self._fed_qualities = {
            name: Probe(equations, [Quantity(held.quality.blend(held.fed), None) for held in holdup.qualities.values()])
            for name, holdup in holdups.items()
            if holdup.qualities
        }
        self.rate_columns = {name: self._position(holdup.level_rate) for name, holdup in holdups.items()}

    @cached_property
    def _ways_out(self) -> dict[str, np.ndarray]:
        """By tank, the columns of its outflows: a row for each component."""
        return {
            name: np.array(
                [[self._position(out.flow_mass_comp[key]) for out in tank.discharge.states] for key in tank.contents]
            )
            for name, tank in self.holdups.items()
        }

    def passage(self, name: str, point: np.ndarray) -> Passage:
        values = self._probes[name].values(point)
        feed, discharge = values[:-2].reshape(2, -1)
        return Passage(feed, discharge, *values[-2:])

    def holds_any(self, name: str, stock: TankStock, flows: np.ndarray) -> bool:
        """Whether it has a component whose every way out is among these `flows`, by column."""
        is_held = stock.amounts > A_TRACE * self.holdups[name].capacity
        return bool((flows[self._ways_out[name]].all(axis=1) & is_held).any())

    def filled_from(self, name: str, point: np.ndarray, level: float, sigma: float) -> TankStock:
        """A stock like what the tank is fed, or if it is mostly draining, like what leaves it."""
        passage = self.passage(name, point)
        is_fed = passage.feed.sum() > MOSTLY_DRAINING * passage.discharge.sum()
        amounts = make_up(passage.feed if is_fed else passage.discharge) * self.holdups[name].capacity * level
        qualities = self._qualities(name, point) | (self._qualities_fed(name, point) if is_fed else {})
        return TankStock(amounts, level, sigma, passage.temperature, qualities)

    def open(self, name: str, stock: TankStock, seconds: float, point: np.ndarray) -> np.ndarray:
        """Writes an opening stock into `point`, and gives it in kg/s."""
        holdup, contents = self.holdups[name], np.maximum(stock.amounts, 0) / seconds
        passage = self.passage(name, point)
        point[[self._position(parameter) for parameter in holdup.contents.values()]] = contents
        point[self._position(holdup.temperature)] = stock.temperature
        point[self._position(holdup.over_interval)] = 1.0
        for key, held in holdup.qualities.items():
            point[self._position(held.opening)] = stock.qualities.get(key, point[self._position(held.index)])
        pool = passage.feed.sum() + contents.sum()
        point[self._position(holdup.stored_share)] = 1 - passage.discharge.sum() / pool if pool > 0 else 0.0
        return contents

    def close(self, name: str, opening: TankStock, seconds: float, point: np.ndarray, sigma: float) -> TankStock:
        passage = self.passage(name, point)
        amounts = opening.amounts + (passage.feed - passage.discharge) * seconds
        level = float(amounts.sum() / self.holdups[name].capacity)
        return TankStock(amounts, level, sigma, passage.temperature, self._qualities(name, point))

    def _qualities(self, name: str, point: np.ndarray) -> dict[str, float]:
        return {key: float(point[self._position(held.index)]) for key, held in self.holdups[name].qualities.items()}

    def _qualities_fed(self, name: str, point: np.ndarray) -> dict[str, float]:
        if name not in self._fed_qualities:
            return {}
        indices = zip(self.holdups[name].qualities, self._fed_qualities[name].values(point).tolist(), strict=True)
        return {key: index for key, index in indices if np.isfinite(index)}


def _watched(holdup: Holdup) -> list[Quantity]:
    stock, discharge = holdup.feed.stock, holdup.discharge
    temperature = discharge.states[0].temperature if stock.heat else holdup.temperature
    flows = [side[name] for side in (holdup.feed, discharge) for name in stock.components]
    return [Quantity(each, None) for each in (*flows, temperature, holdup.level_rate)]
