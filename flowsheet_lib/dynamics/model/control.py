"""The equations from a command to what it moves: sensors, PI controllers and actuators."""

import math
from dataclasses import dataclass

import casadi
from casadi import SX

from flowsheet_lib.dynamics.model.dae import Draft
from flowsheet_lib.dynamics.model.roles import PREDICTIVE, SET_POINT, Roles
from flowsheet_lib.dynamics.model.symbolic import NO_SIZE, SymbolicFlowsheet, smooth_ratio
from flowsheet_lib.model.loops import Actuator, Controller
from flowsheet_lib.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Signal:
    """Something that exists only through time, in SI, with the unit to show it in."""

    value: SX
    unit: str


@dataclass(frozen=True, eq=False)
class Stem:
    """The input `name` is where a sticking actuator has stopped. It is moved at each sample, from the `command`."""

    name: str
    command: SX
    actuator: Actuator


class Control:
    """If `smooth`, nothing is noisy, sticks or saturates. `ranges` then lists the outputs that must keep within limits."""

    def __init__(self, roles: Roles, flowsheet: SymbolicFlowsheet, draft: Draft, smooth: bool) -> None:
        self._roles, self._flowsheet, self._draft, self._smooth = roles, flowsheet, draft, smooth
        self.signals: dict[str, Signal] = {}
        self.noises: list[str] = []
        self.stems: list[Stem] = []
        self.ranges: dict[str, tuple[float, float]] = {}
        self._integrals: dict[str, SX] = {}
        for name in roles.sensors:
            self._add_sensor(name)
        self._outputs = {name: self._new_output(name, each) for name, each in roles.controllers.items()}
        for name in roles.set_points.values():
            self.signals[name] = Signal(self._command(name), self._unit(name))
        unmet = {name + SET_POINT: self._write_controller(name, each) for name, each in roles.controllers.items()}
        for name, controller in roles.controllers.items():
            achieved = self._outputs[name] - unmet.get(controller.manipulated, 0)
            draft.rates[f"the integral of {name}"] = (achieved - self._integrals[name]) / controller.integral_time

    def _unit(self, name: str) -> str:
        return self._roles.quantity(name).unit or ""

    def _start_and_scale(self, name: str) -> tuple[float, float]:
        behind = self._roles.behind(name)
        return self._flowsheet.start_of(behind), self._flowsheet.scale_of(behind)

    def reading(self, name: str) -> SX:
        if name in self.signals:
            return self.signals[name].value
        (top,), (bottom,) = self._flowsheet.parts([self._roles.quantity(name)])
        return smooth_ratio(top, bottom)

    def _lagged(self, state: str, like: str, value: SX, lag: float) -> SX:
        if not lag:
            return value
        lagged = self._draft.state(state, *self._start_and_scale(like))
        self._draft.rates[state] = (value - lagged) / lag
        return lagged

    def _add_sensor(self, name: str) -> None:
        sensor = self._roles.sensors[name]
        reading = self._lagged(f"the lag of {name}", name, self.reading(sensor.quantity), sensor.lag)
        if (sensor.noise or sensor.relative_noise) and not self._smooth:
            self.noises.append(f"the noise of {name}")
            reading += (sensor.noise + sensor.relative_noise * reading) * self._draft.input(self.noises[-1], 0.0, 1.0)
        self.signals[name] = Signal(reading, self._unit(name))

    def _new_output(self, name: str, controller: Controller) -> SX:
        start, scale = self._start_and_scale(controller.manipulated)
        output = self._draft.unknown(f"the output of {name}", start, scale, (-math.inf, math.inf))
        self.signals[f"{name}.output"] = Signal(output, self._unit(controller.manipulated))
        return output

    def _write_controller(self, name: str, controller: Controller) -> SX:
        """Returns how much of its set-point is out of reach while its output is at a limit.

        An integral term follows the output, less that part in a cascade. So it cannot wind up.
        """
        output, (start, scale) = self._outputs[name], self._start_and_scale(controller.manipulated)
        integral = self._integrals[name] = self._draft.state(f"the integral of {name}", start, scale)
        error = self.signals[name + SET_POINT].value - self.reading(controller.measured)
        wanted = integral + controller.gain * error
        low, high = self._flowsheet.bounds_of(self._roles.behind(controller.manipulated))
        low, high = max(low, controller.low), min(high, controller.high)
        if not low - NO_SIZE * scale <= start <= high + NO_SIZE * scale:
            shown = self._roles.quantity(controller.manipulated).measure.show(start)
            raise InputError(f"{controller.manipulated} starts at {shown}, outside the limits of {name}.")
        self.ranges |= {f"{name}.output": (low, high)} if self._smooth else {}
        given = wanted if self._smooth else casadi.fmin(casadi.fmax(wanted, low), high)
        self._draft.equation(f"the control law of {name}", output - given)
        return (wanted - given) / (controller.gain or math.inf)

    def _command(self, name: str) -> SX:
        controller = self._roles.set_by.get(name, PREDICTIVE)
        return (
            self._draft.input(name, *self._start_and_scale(name))
            if controller == PREDICTIVE
            else self._outputs[controller]
        )

    def position(self, name: str) -> SX:
        """Where the command for a held quantity has brought it, through its actuator."""
        command, actuator = self._command(name), self._roles.actuators.get(name)
        if actuator is None:
            return command
        if (actuator.stiction or actuator.hysteresis) and not self._smooth:
            self.stems.append(Stem(f"the stem of {name}", command, actuator))
            command = self._draft.input(self.stems[-1].name, *self._start_and_scale(name))
        return self._lagged(f"the lag of {name}", name, command, actuator.lag)
