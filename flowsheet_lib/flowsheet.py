"""The flowsheet: a mill's model, with the solver that simulates it."""

import copy
from collections.abc import Callable

from flowsheet_lib.model.mill import Mill
from flowsheet_lib.properties.stock import Stock
from flowsheet_lib.simulation.results import Simulation
from flowsheet_lib.simulation.simulator import Simulator
from flowsheet_lib.support.errors import choose


class Flowsheet(Mill):
    """Units joined by named streams, on one Pyomo `model`. `mill["stream.quantity"]` is an expression on it, in SI.

    Args:
        stock: The components of its streams. By default, those of `Stock()`.
        name: What it is called when printed.

    Example:
        >>> from flowsheet_lib.units import Mixer
        >>> mill = Flowsheet(Stock("fibre"))
        >>> pulp = mill.feed("pulp", mass_flow="10 t/h", consistency="12 %")
        >>> water = mill.feed("water", carries=[], mass_flow="20 t/h")
        >>> stock = mill.product("stock", mill.add("chest", Mixer, feed=[pulp, water]).discharge)
        >>> round(mill.simulate().value("stock.consistency", "%"), 6)
        4.0
    """

    def __init__(self, stock: Stock | None = None, name: str = "mill") -> None:
        super().__init__(stock, name)
        self.scenarios: dict[str, Callable[[Flowsheet], None]] = {}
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

    def copy(self) -> "Flowsheet":
        """An independent flowsheet, with the same values."""
        memo: dict[int, object] = {id(self._simulator): None}
        twin = copy.deepcopy(self, memo)
        twin._simulator = Simulator(twin, self._simulator.started)
        return twin

    def scenario(self, change: Callable[["Flowsheet"], None]) -> Callable[["Flowsheet"], None]:
        """Decorates a function that changes a flowsheet, so that `variant` and studies.toml can name it."""
        self.scenarios[change.__name__] = change
        return change

    def variant(self, *scenarios: str) -> "Flowsheet":
        """A copy, without any cost equations, on which these scenarios have been applied."""
        twin = self.copy()
        twin.drop_costs()
        for name in scenarios:
            self.scenarios[choose("scenario", name, self.scenarios)](twin)
        return twin

    def prepare(self) -> bool:
        self._simulator.solve()
        return True
