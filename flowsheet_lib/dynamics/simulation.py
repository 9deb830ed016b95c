"""From a solved flowsheet and its timed changes to a Run."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.dynamics.run import Run
from flowsheet_lib.dynamics.schedule import DIGITS, Change, Changes, read_changes, schedule_of, seconds_of
from flowsheet_lib.dynamics.stepping.integrator import Integrator
from flowsheet_lib.dynamics.stepping.samplers import SampledController, Sampler, friction, noise, steering
from flowsheet_lib.dynamics.stepping.stepper import Stepper
from flowsheet_lib.model.loops import Length
from flowsheet_lib.model.mill import Mill
from flowsheet_lib.simulation.simulator import Solved
from flowsheet_lib.support.errors import InputError

MOST_VALUES = 2e8  # in a run's record, at eight bytes each
# A long step is cut into parts, so that totals and extremes do not depend on it. Fewer will do where each is a restart.
FEWEST_RECORDS, FEWEST_RESTARTS = 1000, 200


def simulate_over(
    mill: Mill,
    solved: Solved,
    duration: Length,
    step: Length,
    changes: Changes | None,
    hold: Mapping[str, str],
    controller: SampledController | None,
    seed: int,
) -> Run:
    end, spacing = seconds_of(duration, "duration"), seconds_of(step, "step")
    if not isinstance(hold, Mapping):
        raise InputError("`hold` maps each quantity to the specification that gives way to it.")
    roles = Roles(mill, mill.loops, hold, (controller.inputs, controller.outputs) if controller else ((), ()))
    timed = read_changes(changes, roles, end)
    return Runner(roles, solved, [change.target for change in timed]).run(timed, end, spacing, controller, seed)


class Runner:
    """Keeps the translation between runs that change the same quantities."""

    def __init__(self, roles: Roles, solved: Solved, changed: Iterable[str]) -> None:
        self._plant = DynamicPlant(roles, solved, changed)
        self._integrator = Integrator(self._plant.dae)

    def run(
        self, changes: list[Change], end: float, step: float, controller: SampledController | None = None, seed: int = 0
    ) -> Run:
        plant = self._plant
        if end / step * len(plant.dae.variables) > MOST_VALUES:
            raise InputError(f"{end / step:,.0f} steps of this flowsheet are too many to keep. Take a longer step.")
        samplers = _samplers(plant, step, controller, seed)
        restarts = bool(samplers) or any(vessel.plug for vessel in plant.vessels.values())
        parts = math.ceil((FEWEST_RESTARTS if restarts else FEWEST_RECORDS) * step / end)
        grid = np.unique(np.r_[np.round(np.arange(0, end / step * parts) * step / parts, DIGITS).clip(max=end), end])
        stepper = Stepper(plant, self._integrator, schedule_of(changes, plant), grid, step / parts)
        stepper.run(samplers, parts)
        return Run(plant, np.array(stepper.times), np.array(stepper.rows), np.union1d(grid[:-1:parts], end))


def _samplers(plant: DynamicPlant, step: float, controller: SampledController | None, seed: int) -> list[Sampler]:
    found = [noise(plant, seed)] if plant.control.noises else []
    if controller is not None:
        steps_apart = round(controller.period / step, DIGITS)
        if not steps_apart.is_integer():
            raise InputError(
                f"The controller moves every {controller.period:g} s, which must be a whole number of steps."
            )
        found.append(steering(plant, controller, int(steps_apart)))
    return [*found, friction(plant)] if plant.control.stems else found
