"""The flowsheet: a mill's model, with the solver that simulates it."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from flowsheet_lib.model.loops import Controller, Length, ratio, read_actuator, read_sensor
from flowsheet_lib.model.mill import Mill
from flowsheet_lib.properties.qualities import Quality
from flowsheet_lib.properties.stock import Stock
from flowsheet_lib.simulation.results import Simulation
from flowsheet_lib.simulation.simulator import Simulator, Solved
from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import FlowsheetWarning, InputError, choose
from flowsheet_lib.support.measures import Measure, Range, range_in_si
from flowsheet_lib.support.mistakes import located

if TYPE_CHECKING:
    from flowsheet_lib.dynamics.run import Run
    from flowsheet_lib.dynamics.schedule import Changes
    from flowsheet_lib.dynamics.stepping.samplers import SampledController


class Flowsheet(Mill):
    """Units joined by named streams, on one Pyomo `model`. `mill["stream.quantity"]` is an expression on it, in SI.

    Args:
        stock: The components of its streams. By default, those of `Stock()`.
        name: What it is called when printed.
        qualities: What its streams carry that weighs nothing: "freeness", "brightness", "kappa", or a `Quality`.

    Example:
        >>> from flowsheet_lib.units import Mixer
        >>> mill = Flowsheet(Stock("fibre"))
        >>> pulp = mill.feed("pulp", mass_flow="10 t/h", consistency="12 %")
        >>> water = mill.feed("water", carries=[], mass_flow="20 t/h")
        >>> stock = mill.product("stock", mill.add("chest", Mixer, feed=[pulp, water]).discharge)
        >>> round(mill.simulate().value("stock.consistency", "%"), 6)
        4.0
    """

    def __init__(self, stock: Stock | None = None, name: str = "mill", qualities: Sequence[Quality | str] = ()) -> None:
        super().__init__(stock, name, qualities)
        self.scenarios: dict[str, Callable[[Flowsheet], object]] = {}
        self._simulator = Simulator(self)

    def simulate(self) -> Simulation:
        """Solve the flowsheet at its specifications.

        Returns:
            A snapshot with `streams`, `kpis` and `value(name, unit)`. Later changes leave its values as they are.

        Raises:
            InputError: A stream is loose, or there are too many or too few specifications.
            SolveError: There is no solution. The message names the flow or the equation at fault.
        """
        return self._simulator.run()

    def simulate_over(
        self,
        duration: Length,
        step: Length = "1min",
        changes: "Changes | None" = None,
        *,
        hold: Mapping[str, str] | None = None,
        controller: "SampledController | None" = None,
        seed: int = 0,
    ) -> "Run":
        """Follow the flowsheet through time from its steady state. Specifications are held until they are changed.

        Args:
            duration: Such as "4h".
            step: How often values are kept. Noise, stiction and plug flow are resolved to it.
            changes: By time, the new values of some specifications or set-points, such as "4 %", "4 % over 10min" or
                "100 % for 20min every 6h". Or a table in SI on a TimedeltaIndex, followed in straight lines.
            hold: Quantities to hold where they start, each with the specification that gives way to it.
            controller: A `PredictiveController`.
            seed: Of the sensors' noise.

        Returns:
            A `Run`. The flowsheet is left at its steady state.

        Raises:
            InputError: A name, a time or a value is wrong.
            SolveError: The specifications cannot be held. The message gives the time and the flow at fault.
        """
        from flowsheet_lib.dynamics.simulation import simulate_over  # few flowsheets need it, and it loads Plotly

        run = simulate_over(self, self.solved(), duration, step, changes, hold or {}, controller, seed)
        for warning in run.warnings:
            warnings.warn(warning, FlowsheetWarning, stacklevel=2)
        return run

    def sensor(self, name: str, quantity: str, *, lag: Length | None = None, noise: float | str | None = None) -> None:
        """Add a reading that a run can show and a controller can act on.

        Args:
            name: Its tag.
            quantity: What it reads.
            lag: Its time constant, such as "20s".
            noise: The sigma of each sample, such as "0.5 t/h" or "1 % of reading".
        """
        with located(name):
            if "." in name or name in self.defined:
                raise InputError("A sensor's name has no full stop, and is not a KPI's.")
            self.loops.sensors[name] = read_sensor(quantity, self.quantity(quantity).measure, lag, noise)

    def controller(
        self,
        name: str,
        measured: str,
        manipulated: str,
        *,
        gain: float | str,
        integral_time: Length | None = None,
        limits: Range = (None, None),
    ) -> None:
        """Add a PI controller with anti-windup, or retune the one of this name. It acts only through time.

        Its set-point is where the measured quantity starts. If that quantity is specified, the specification gives way
        to the manipulated one. A level stands for its `level_rate` in this.

        Args:
            name: Its tag.
            measured: A quantity or a sensor.
            manipulated: A quantity, or in a cascade another controller's `<name>.set_point`.
            gain: How much the output rises as the reading falls below the set-point, such as "5 t/h per %". It is
                negative if more output lowers the reading.
            integral_time: Such as "5min". Without it the controller is proportional only.
            limits: The output's low and high ends, within the quantity's own bounds.
        """
        with located(name):
            moved = self._measure_of(manipulated)
            self.loops.controllers[name] = Controller(
                measured,
                manipulated,
                ratio(gain, moved, self._measure_of(measured), "gain"),
                math.inf if integral_time is None else duration(integral_time, "integral time").total_seconds(),
                *range_in_si(manipulated, limits, moved),
            )

    def actuator(
        self,
        quantity: str,
        *,
        lag: Length | None = None,
        stiction: float | str | None = None,
        hysteresis: float | str | None = None,
    ) -> None:
        """Say how a quantity follows its command through time, as a Valve's options do for its opening.

        Args:
            quantity: One that is changed or manipulated, such as a dryer's steam.
            lag: Its time constant.
            stiction: How far the command must move before it follows, with a jump.
            hysteresis: How far it trails the command.
        """
        with located(quantity):
            self.loops.actuators[quantity] = read_actuator(self.quantity(quantity).measure, lag, stiction, hysteresis)

    def _measure_of(self, name: str) -> Measure:
        owner, _, key = name.rpartition(".")
        if key == "set_point" and owner in self.loops.controllers:
            return self._measure_of(self.loops.controllers[owner].measured)
        return self.quantity(self.loops.sensors[name].quantity if name in self.loops.sensors else name).measure

    def copy(self) -> "Flowsheet":
        """An independent flowsheet, with the same values."""
        return copy.deepcopy(self)

    def __deepcopy__(self, memo: dict[int, object]) -> "Flowsheet":
        """Several times quicker than by way of a pickle."""
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def scenario(self, change: Callable[["Flowsheet"], object]) -> Callable[["Flowsheet"], object]:
        """Decorates a function that changes a flowsheet, so that `variant` and studies.toml can name it.

        If it needs another stock, the function may build a new flowsheet and return it.
        """
        self.scenarios[change.__name__] = change
        return change

    def variant(self, *scenarios: str) -> "Flowsheet":
        """A copy, without any cost equations, on which these scenarios have been applied."""
        twin = self.copy()
        twin.drop_costs()
        for name in scenarios:
            twin = self.applied(name, twin)
        return twin

    def applied(self, scenario: str, twin: "Flowsheet") -> "Flowsheet":
        returned = self.scenarios[choose("scenario", scenario, self.scenarios)](twin)
        return returned if isinstance(returned, Flowsheet) else twin

    def solved(self) -> Solved:
        return self._simulator.solve()

    def prepare(self) -> bool:
        self._simulator.solve()
        return True
