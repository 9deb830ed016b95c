"""Takes a plant from one corner of its schedule, or one sample, to the next, and keeps what it passed through."""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.schedule import DIGITS, Schedule
from flowsheet_lib.dynamics.stepping.failures import Checks
from flowsheet_lib.dynamics.stepping.integrator import Integrator, Unsettled
from flowsheet_lib.dynamics.stepping.parcels import Queue
from flowsheet_lib.dynamics.stepping.samplers import Sampler

# So many steps are taken with no restart, which costs the integrator its order. One that is too long is cut short.
BATCHES = (4, 16, 64, 256)
SHORTEST_PIECE = 1e-5  # of a step
MOST_SKIPS = 2  # in a step. Such a piece is passed over with the states held, as where a shut valve starts to open
NO_JUMP = 1e-12  # of an input's scale


class Stepper:
    """`times` and `rows` are the record. At a jump it has two rows, of which the second is the later."""

    def __init__(
        self, plant: DynamicPlant, integrator: Integrator, schedule: Schedule, grid: np.ndarray, step: float
    ) -> None:
        self._dae = dae = plant.dae
        self._schedule, self._grid, self._step = schedule, grid.tolist(), step
        self._integrator, self._checks = integrator, Checks(plant)
        self._queues = [Queue(vessel, dae, step) for vessel in plant.vessels.values() if vessel.plug]
        self._courses = {dae.position(name): course for name, course in schedule.courses.items()}
        self._corners = schedule.corners(self._grid[-1])
        self._time, self._values = 0.0, dae.start.copy()
        self.times: list[float] = []
        self.rows: list[np.ndarray] = []

    def run(self, samplers: Sequence[Sampler], steps_apart: int) -> None:
        self._keep(self._settled(self._values))
        single_until = math.inf if samplers or self._queues else 0.0
        while self._time < self._grid[-1]:
            opening = self._sampled(self._changed(), samplers, steps_apart)
            next_step = bisect_right(self._grid, self._time)
            corner = self._corners[bisect_right(self._corners, self._time)]
            batch = self._batch(next_step - 1, corner) if self._time >= single_until else 0
            if batch and self._advance(opening, self._grid[next_step - 1 + batch], batch):
                continue
            if batch:  # single steps find the place, and are more forgiving
                single_until = self._grid[next_step - 1 + batch]
            self._reach(opening, min(corner, self._grid[next_step]))
        self._keep(self._settled(self._sampled(self._changed(), samplers, steps_apart)))

    def _batch(self, at: int, corner: float) -> int:
        """How many whole steps to take at once, from the step numbered `at`."""
        if self._grid[at] != self._time:
            return 0
        whole = math.floor(round((corner - self._time) / self._step, DIGITS))
        return min(whole, BATCHES[-1]) if whole > 1 else 0

    def _changed(self) -> np.ndarray:
        """The values once the changes of this moment have been made."""
        dae, values = self._dae, self._values.copy()
        for position, course in self._courses.items():
            values[position] = course.after(self._time) / dae.scales[position]
        for name, value in self._schedule.resets.get(self._time, {}).items():
            values[dae.position(name)] = value / dae.scales[dae.position(name)]
        if np.abs(values - self._values).max() > NO_JUMP:
            values = self._values = self._settled(values)
        return values

    def _sampled(self, values: np.ndarray, samplers: Sequence[Sampler], steps_apart: int) -> np.ndarray:
        """Once the samplers have acted, if it is their time. The unknowns then lag behind the inputs."""
        at = bisect_right(self._grid, self._time) - 1
        if self._grid[at] == self._time and at % steps_apart == 0:
            values = values.copy()
            for sampler in samplers:
                sampler(at // steps_apart, values)
        return values

    def _settled(self, values: np.ndarray) -> np.ndarray:
        """From where it stands, or else from the steady state: a stopped line's pressures and shares say nothing."""
        failures, outside = [], []
        for before in (self._values, self._dae.start):
            try:
                settled = self._integrator.settle(before, values)
            except Unsettled as failure:
                failures.append(failure)
                continue
            if not self._checks.breach(settled):
                return settled
            outside.append(settled)
        if outside:
            raise self._checks.failure(self._time, outside[-1])
        raise self._checks.failure(self._time, failures[0].values, failures[0].rows)

    def _reach(self, opening: np.ndarray, stop: float) -> None:
        """In as many pieces as the plug flows and the integrator need."""
        longest, skips = math.inf, 0
        while self._time < stop:
            lasting = min([longest, *(queue.load(opening) for queue in self._queues)])
            pieces = math.ceil((stop - self._time) / max(lasting, SHORTEST_PIECE * self._step) - NO_JUMP) or 1
            end = stop if pieces == 1 else self._time + (stop - self._time) / pieces
            length = end - self._time
            if self._advance(opening, end, 1) or self._advance(opening := self._settled(opening), end, 1):
                opening, longest = self._values.copy(), 2 * longest
            elif length > 2 * SHORTEST_PIECE * self._step:
                self._values, longest = opening.copy(), length / 4
            elif (skips := skips + 1) <= MOST_SKIPS:
                self._keep(opening.copy())
                self._time = end
                self._keep(self._settled(self._with_inputs_at(opening, end)))
                opening, longest = self._values.copy(), math.inf
            else:
                raise self._checks.failure(self._time, opening)

    def _with_inputs_at(self, values: np.ndarray, time: float) -> np.ndarray:
        """Just before that time."""
        moved = values.copy()
        for position, course in self._courses.items():
            moved[position] = course.before(time) / self._dae.scales[position]
        return moved

    def _advance(self, opening: np.ndarray, end: float, outputs: int) -> bool:
        closing = self._with_inputs_at(opening, end)
        taken = 1 if outputs == 1 else next(count for count in BATCHES if count >= outputs)
        inputs = (opening + (closing - opening) * taken / outputs)[self._dae.u]
        rows = self._integrator.advance(opening, inputs, (end - self._time) * taken / outputs, taken)
        rows = None if rows is None else rows[: outputs + 1]
        if rows is None or any(queue.ran_out(rows[-1]) for queue in self._queues):
            return False
        for queue in self._queues:
            queue.move_on(rows[0], rows[-1])
        first = bisect_right(self._grid, self._time)
        for time, row in zip([self._time, *self._grid[first : first + outputs - 1], end], rows, strict=True):
            self._time = time
            self._keep(row)
        return True

    def _keep(self, values: np.ndarray) -> None:
        self._checks.verify(self._time, values)
        self._values = values
        self.times.append(self._time)
        self.rows.append(values)
