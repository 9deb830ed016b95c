"""What a reader of a run must be told: tanks that ran empty or over, and units that did the impossible."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.model.vessels import HEEL, MAIN_STOP
from flowsheet_lib.dynamics.schedule import moment
from flowsheet_lib.model.quantity import Quantity, QuantityLike
from flowsheet_lib.simulation.breaches import OPTIMISERS_ERROR
from flowsheet_lib.support.errors import listing

GIVING_WAY = 3 * HEEL  # above the level at which it stops, a flow has lost half a per cent
SPILLED = 1e-6  # of the capacity: more than the integrator's error
BRIEF = 0.01  # s of lost suction, which is more than the integrator's error
LATE = 1e-3  # of a specified value
RUNNING = 1e-4  # kg/s. A flow that dies away passes below this while its temperature still means something

Read = Callable[[Sequence[QuantityLike]], np.ndarray]


def remarks(plant: DynamicPlant, times: np.ndarray, read: Read) -> list[str]:
    return [*_on_vessels(plant, times, read), *_on_late_specifications(plant, read), *_on_limits(plant, times, read)]


def _on_vessels(plant: DynamicPlant, times: np.ndarray, read: Read) -> Iterator[str]:
    for name, vessel in plant.vessels.items():
        if vessel.is_idle and vessel.opening.any():
            yield f"Nothing flows into {name} at the start, so it is taken to hold water."
    found = read([f"{name}.{key}" for name in plant.tanks for key in ("contents", "spilled")])
    for (name, tank), contents, spilled in zip(plant.tanks.items(), found.T[::2], found.T[1::2], strict=True):
        if stops := plant.draws.get(name):
            seconds, lowest = read([f"{name}.time_empty"])[:, 0], contents.min() / tank.capacity
            is_empty = (seconds > BRIEF) | (contents < (MAIN_STOP + GIVING_WAY) * tank.capacity)
            gave_way = [draw for draw, stop in stops.items() if stop == MAIN_STOP or lowest < stop + GIVING_WAY]
            if is_empty.any():
                yield f"{name} ran empty by {moment(times[is_empty.argmax()])}, and {listing(gave_way)} gave way."
        if (has_spilled := spilled > SPILLED * tank.capacity).any():
            yield f"{name} overflowed by {moment(times[has_spilled.argmax()])}, and spilled {spilled[-1] / 1000:,.4g} t in all."


def _on_late_specifications(plant: DynamicPlant, read: Read) -> Iterator[str]:
    worst = np.abs(read([Quantity(each, "") for each in plant.lateness.values()])).max(axis=0, initial=0)
    if late := [name for name, gap in zip(plant.lateness, worst, strict=True) if gap > LATE]:
        yield (
            f"{listing(late)} is specified beyond a tank or a pipe, and lagged by up to {100 * worst.max():.2g} % of its "
            f"value. It is met ahead of that vessel, through {listing(map(plant.describe, plant.fed_forward))}."
        )


def _on_limits(plant: DynamicPlant, times: np.ndarray, read: Read) -> Iterator[str]:
    limits = plant.mill.limits()
    margins, flows = read([limit.margin for limit in limits]), read([limit.running for limit in limits])
    for limit, margin, flow in zip(limits, margins.T, flows.T, strict=True):
        if (is_broken := (flow > RUNNING) & (margin < -OPTIMISERS_ERROR * limit.allowed)).any():
            yield f"From {moment(times[is_broken.argmax()])}, and at worst: {limit.in_words(margin[is_broken].min())}"
