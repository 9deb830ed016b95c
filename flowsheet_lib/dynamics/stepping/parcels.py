"""Plug flow, as a queue of parcels that leave in the order in which they came. Nothing is smeared along the way."""

from collections import deque
from itertools import islice
from typing import NamedTuple

import casadi
import numpy as np

from flowsheet_lib.dynamics.model.dae import Dae
from flowsheet_lib.dynamics.model.symbolic import STOPPED
from flowsheet_lib.dynamics.model.vessels import FILM, FRONT, PARCELS, Vessel

SMALLEST_PARCEL = 1e-4  # of the capacity. What comes after a smaller one joins it
UNRESOLVED = 0.05  # of the step: a vessel that its stock passes through faster is taken as stirred
SAFE_SHARE = 0.9  # of the parcels at hand that a step is planned to pass out, since the flow may rise


class Parcel(NamedTuple):
    """Its make-up is a parabola along its mass, with these ends and this mean."""

    mass: float
    first: np.ndarray
    mean: np.ndarray
    last: np.ndarray


class Queue:
    def __init__(self, vessel: Vessel, dae: Dae, step: float) -> None:
        assert vessel.plug is not None
        self._dae, self._capacity, self._step = dae, vessel.capacity, step
        self._count = len(vessel.stock.components)
        self._left, self._is_mixed = dae.position(vessel.plug.left), dae.position(vessel.plug.is_mixed)
        self._entered, self._contents = (
            [*map(dae.position, names)] for names in (vessel.plug.entered, vessel.cells[0])
        )
        self._slots = [[*map(dae.position, names)] for names in vessel.plug.parcels]
        self._read = dae.reader([vessel.mass_of(vessel.discharge), *casadi.vertsplit(vessel.feed)])
        self._parcels: deque[Parcel] = deque()
        self._gone = 0.0  # of the first parcel's mass
        self._at_hand = np.inf
        self._fill(vessel.opening, vessel.make_up)

    def _fill(self, amounts: np.ndarray, if_empty: np.ndarray) -> None:
        mass = amounts[: self._count].sum()
        make_up = amounts / mass if mass > FRONT * self._capacity else if_empty
        self._parcels, self._gone = deque([Parcel(max(mass, FILM * self._capacity), make_up, make_up, make_up)]), 0.0

    def load(self, values: np.ndarray) -> float:
        """Puts the next parcels among the inputs, and returns how many seconds they will last."""
        outflow = max(self._read(values)[0], STOPPED)
        held = (values * self._dae.scales)[self._contents][: self._count].sum()
        is_mixed = held < max(UNRESOLVED * self._step * outflow, FRONT * self._capacity)
        values[self._is_mixed], values[self._left], values[self._entered] = is_mixed, 0.0, 0.0
        parcels, start = list(islice(self._parcels, PARCELS)), -self._gone
        self._at_hand = np.inf if is_mixed else start + sum(parcel.mass for parcel in parcels)
        end = parcels[-1].last
        for slot, parcel in zip(self._slots, parcels + [Parcel(self._capacity, end, end, end)] * PARCELS, strict=False):
            values[slot] = np.r_[start, parcel.mass, parcel.first, parcel.mean, parcel.last]
            start += parcel.mass
        return SAFE_SHARE * self._at_hand / outflow

    def ran_out(self, values: np.ndarray) -> bool:
        return bool(values[self._left] * self._dae.scales[self._left] > self._at_hand + FRONT * self._capacity)

    def move_on(self, opening: np.ndarray, closing: np.ndarray) -> None:
        """Takes in what entered between these two sets of values, and drops what left."""
        amounts = closing * self._dae.scales
        if closing[self._is_mixed]:
            return self._fill(amounts[self._contents], self._parcels[-1].last)
        entered = amounts[self._entered]
        if (mass := entered[: self._count].sum()) > FILM * self._capacity:
            mean = entered / mass
            self._append(Parcel(mass, self._feed(opening, mean), mean, self._feed(closing, mean)))
        self._gone += amounts[self._left]
        while len(self._parcels) > 1 and self._gone >= self._parcels[0].mass:
            self._gone -= self._parcels.popleft().mass
        return None

    def _feed(self, values: np.ndarray, if_stopped: np.ndarray) -> np.ndarray:
        flows = self._read(values)[1:]
        inflow = flows[: self._count].sum()
        return flows / inflow if inflow > STOPPED else if_stopped

    def _append(self, parcel: Parcel) -> None:
        if len(self._parcels) > 1 and self._parcels[-1].mass < SMALLEST_PARCEL * self._capacity:
            small = self._parcels.pop()
            mass = small.mass + parcel.mass
            parcel = Parcel(
                mass, small.first, (small.mass * small.mean + parcel.mass * parcel.mean) / mass, parcel.last
            )
        self._parcels.append(without_overshoot(parcel))


def without_overshoot(parcel: Parcel) -> Parcel:
    """Moves its ends until its parabola stays between them, as in Colella and Woodward's method. The mean is kept."""
    below, above = parcel.mean - parcel.first, parcel.last - parcel.mean
    is_peak = below * above <= 0
    kept_below = np.where(is_peak, 0, np.sign(below) * np.minimum(np.abs(below), 2 * np.abs(above)))
    kept_above = np.where(is_peak, 0, np.sign(above) * np.minimum(np.abs(above), 2 * np.abs(below)))
    return Parcel(parcel.mass, parcel.mean - kept_below, parcel.mean, parcel.mean + kept_above)
