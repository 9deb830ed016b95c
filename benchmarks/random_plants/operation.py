"""Runs a plant: its true flows, levels and motor loads at every moment."""

from dataclasses import dataclass

import numpy as np

from benchmarks.random_plants.layout import BREAKS, SCREEN, STANDBY, TANK, TURNS, Layout, Node

MOST_SWEEPS, CONVERGED = 2000, 1e-11


@dataclass
class Opening:
    """A pipe that the drawing lacks. It takes a `share` of a node's feed away, or if that is negative adds water."""

    node: str
    share: np.ndarray


@dataclass
class Truth:
    """By stream, `mass` and `dry` in t/h. By tank, `held` in t at the end of each moment. By node, `loads` in kW."""

    mass: dict[str, np.ndarray]
    dry: dict[str, np.ndarray]
    held: dict[str, np.ndarray]
    capacities: dict[str, float]
    loads: dict[str, np.ndarray]
    grades: np.ndarray


class Clock:
    """`count` moments of `hours` each. Everything that happens is `slow` times slower in a history of daily rows."""

    def __init__(self, random: np.random.Generator, count: int, hours: float, slow: float) -> None:
        self.random, self.count, self.hours, self.slow = random, count, hours, slow

    def rows(self, hours: float) -> int:
        return max(round(hours * self.slow / self.hours), 1)

    def smoothed(self, values: np.ndarray, hours: float) -> np.ndarray:
        width = min(self.rows(hours), self.count // 2)
        window = np.bartlett(2 * width + 1)
        return np.convolve(np.pad(values, width, "reflect"), window / window.sum(), "valid")

    def wander(self, size: float, hours: float) -> np.ndarray:
        """A smooth course about zero, which stays within twice its `size`."""
        course = self.smoothed(self.random.standard_normal(self.count), hours)
        return 2 * size * np.tanh((course - course.mean()) / course.std() / 2)

    def spells(self, count: int, shortest: float, longest: float) -> np.ndarray:
        """True during so many spells, each some hours long."""
        during = np.zeros(self.count, dtype=bool)
        for _ in range(count):
            first = self.random.integers(self.count)
            during[first : first + self.rows(self.random.uniform(shortest, longest))] = True
        return during

    def turns(self, odds: np.ndarray, hours: float) -> np.ndarray:
        """Whose turn it is. The first comes first, and each lasts about so many hours."""
        starts = np.cumsum(self.random.exponential(self.rows(hours), self.count) + self.rows(hours) / 4)
        choices = np.r_[0, self.random.choice(len(odds), self.count, p=odds / odds.sum())]
        return choices[np.searchsorted(starts, np.arange(self.count))]

    @property
    def days(self) -> float:
        return self.count * self.hours / 24 / self.slow


def operate(layout: Layout, clock: Clock, opening: Opening | None) -> Truth:
    random = clock.random
    grades = clock.turns(np.ones(random.choice([1, 1, 2, 3])), 14)
    rates = _section_rates(layout, clock, grades)
    mass, dry = {}, {}
    for name, feed in layout.feeds.items():
        pulses = 5.0 * (clock.turns(np.array([4.0, 1.0]), 1) == 1) if feed.batch else 1.0
        mass[name] = feed.flow * rates[feed.section] * pulses * (1 + clock.wander(0.01, 3))
        dry[name] = mass[name] * feed.consistency * (1 + clock.wander(0.015, 12))
    shares = {name: _shares(node, clock) for name, node in layout.nodes.items()}
    held: dict[str, np.ndarray] = {}
    for name in (name for node in layout.nodes.values() for name in node.shares):
        mass[name], dry[name] = np.zeros((2, clock.count))

    for _ in range(MOST_SWEEPS):  # round the recycles until nothing changes
        before = np.array([*mass.values(), *dry.values()])
        for name, node in layout.nodes.items():
            total, solids = (sum(flows[inlet] for inlet in node.inlets) for flows in (mass, dry))
            if opening and opening.node == name:
                total, solids = total * (1 - opening.share), solids * (1 - opening.share.clip(0))
            if node.kind == TANK:
                total, solids, held[name] = _through_tank(total, solids, rates[node.section], clock)
            of_solids = [1 - node.rejected, node.rejected] if node.kind == SCREEN else shares[name]
            for outlet, share, dry_share in zip(node.shares, shares[name], of_solids, strict=True):
                mass[outlet], dry[outlet] = total * share, solids * dry_share
        if np.abs(np.array([*mass.values(), *dry.values()]) - before).max() < CONVERGED * before.max():
            break
    else:
        raise RuntimeError("The recycles do not settle.")

    capacities = {name: float(f"{stock.max() * random.uniform(1.1, 1.5):.3g}") for name, stock in held.items()}
    loads = {}
    for name, node in layout.nodes.items():
        if node.has_motor:
            flow, size = sum(mass[outlet] for outlet in node.shares), 10 ** random.uniform(1.5, 3.5)
            loads[name] = size * (0.3 * (flow > 0) + 0.7 * flow / (flow.max() or 1))
    return Truth(mass, dry, held, capacities, loads, grades)


def _section_rates(layout: Layout, clock: Clock, grades: np.ndarray) -> list[np.ndarray]:
    """The sections lie between the tanks. Each has its own rate and stops, besides those of the whole plant."""
    random = clock.random
    restless = random.choice([0.002, 0.02, 0.1])
    whole = random.uniform(0.85, 1.15, 3)[grades] * ~clock.spells(random.choice([0, 0, 1, 2]), 1, 12)
    return [
        whole
        * (1 + clock.wander(restless, 6))
        * ~clock.spells(random.choice([0, 0, 1, 3]) * bool(layout.tanks), 0.5, 4)
        for _ in range(len(layout.tanks) + 1)
    ]


def _shares(node: Node, clock: Clock) -> np.ndarray:
    """A row for each outlet."""
    usual, random = np.array(list(node.shares.values())), clock.random
    weights = np.array([share * (1 + clock.wander(0.01, 8)) for share in usual])
    if node.pattern == TURNS:
        weights = (clock.turns(usual, random.uniform(2, 16)) == np.arange(len(usual))[:, None]).astype(float)
    elif node.pattern == STANDBY:
        weights[1:] *= np.array([clock.spells(random.choice([0, 1, 2]), 1, 8) for _ in usual[1:]]).reshape(
            -1, clock.count
        )
    elif node.pattern == BREAKS:
        weights[:, clock.spells(round(2 * clock.days), 0.1, 1)] = [[0.0], [1.0]]
    return weights / weights.sum(axis=0)


def _through_tank(
    mass: np.ndarray, dry: np.ndarray, rate: np.ndarray, clock: Clock
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The discharge, its solids, and the stock. Operators draw over a day about what came in. The tank is stirred."""
    drawn = rate * clock.smoothed(mass, 24) / clock.smoothed(rate, 24).clip(1e-9)
    held = np.cumsum(np.r_[0, mass - drawn]) * clock.hours
    held += 0.25 * np.ptp(held) + mass.mean() * clock.slow - held.min()
    if not dry.any():
        return drawn, np.zeros(len(drawn)), held[1:]
    consistency, found = float(dry.sum() / mass.sum()), []
    for stock, fed, solids in zip(
        held.tolist(), (mass * clock.hours).tolist(), (dry * clock.hours).tolist(), strict=False
    ):
        consistency = (consistency * stock + solids) / (stock + fed)
        found.append(consistency)
    return drawn, drawn * np.array(found), held[1:]
