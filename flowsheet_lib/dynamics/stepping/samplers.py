"""What acts once a step: sensors' noise, sticking stems and a predictive controller."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.model.roles import SET_POINT

Sampler: TypeAlias = Callable[
    [int, np.ndarray], None
]  # changes the inputs among the values, at the step of that number


class SampledController(Protocol):
    """It sets its `inputs` every `period` seconds, from readings of its `outputs` and `disturbances`, all in SI."""

    @property
    def period(self) -> float: ...
    @property
    def inputs(self) -> Sequence[str]: ...
    @property
    def outputs(self) -> Sequence[str]: ...
    @property
    def disturbances(self) -> Sequence[str]: ...
    def reset(self, inputs: Mapping[str, float] | None = None) -> None: ...
    def move(self, readings: Mapping[str, float], set_points: Mapping[str, float]) -> dict[str, float]: ...


def noise(plant: DynamicPlant, seed: int) -> Sampler:
    positions, random = [plant.dae.position(name) for name in plant.control.noises], np.random.default_rng(seed)

    def draw(count: int, values: np.ndarray) -> None:
        values[positions] = random.normal(size=len(positions))

    return draw


def friction(plant: DynamicPlant) -> Sampler:
    """He, Wang, Pottmann and Qin's model of a stem with static and sliding friction."""
    dae, stems = plant.dae, plant.control.stems
    positions, commands = [dae.position(stem.name) for stem in stems], dae.reader([stem.command for stem in stems])
    sliding = np.array([stem.actuator.hysteresis for stem in stems])
    static = sliding + [stem.actuator.stiction for stem in stems]

    def slip(count: int, values: np.ndarray) -> None:
        stopped = values[positions] * dae.scales[positions]
        force = commands(values) - stopped
        moved = stopped + np.where(np.abs(force) > static, force - np.sign(force) * sliding, 0)
        values[positions] = moved / dae.scales[positions]

    return slip


def steering(plant: DynamicPlant, controller: SampledController, steps_apart: int) -> Sampler:
    dae, roles, watched = plant.dae, plant.roles, [*controller.outputs, *controller.disturbances]
    read = dae.reader([each.smooth for each in plant.readings(watched)])
    set_points = dae.reader([plant.signals[roles.behind(name) + SET_POINT].value for name in controller.outputs])
    positions = {name: dae.position(roles.input_named(name)) for name in controller.inputs}
    controller.reset({name: dae.variables[at].start for name, at in positions.items()})

    def steer(count: int, values: np.ndarray) -> None:
        if count % steps_apart == 0:
            wanted = dict(zip(controller.outputs, set_points(values), strict=True))
            for name, value in controller.move(dict(zip(watched, read(values), strict=True)), wanted).items():
                values[positions[name]] = value / dae.scales[positions[name]]

    return steer
