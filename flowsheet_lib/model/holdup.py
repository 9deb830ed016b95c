"""What a tank or a pipe holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.environ import Param, units

from flowsheet_lib.model.quality_effects import HeldQuality
from flowsheet_lib.model.stream import Contents, Flow
from flowsheet_lib.properties import liquor


class Holdup:
    """The opening stock, spread over the interval as if it were one more feed. At steady state that is zero.

    `contents` has each component's parameter, in kg/s, and `temperature` the stock's. `capacity` is in kg. The tank
    fills in `discharge`, and `mixing`: the equations that give the discharge its make-up, by component and "heat".
    `over_interval` is 0 at steady state, and 1 once there is an opening stock. `plug_flow` counts only through time.
    """

    def __init__(
        self,
        block: BlockData,
        capacity: float,
        level: VarData,
        level_rate: VarData,
        stored_share: VarData,
        feed: Flow,
        plug_flow: bool = False,
    ) -> None:
        stock = feed.stock
        self.level, self.level_rate, self.stored_share = level, level_rate, stored_share
        self.feed, self.plug_flow = feed, plug_flow
        block.full_contents = Param(initialize=capacity, mutable=True, units=units.kg)
        self.full_contents = block.full_contents
        block.opening_stock = Param(stock.components, initialize=0.0, mutable=True, units=units.kg / units.s)
        block.opening_temperature = Param(initialize=323.15, mutable=True, units=units.K)
        block.over_interval = Param(initialize=0.0, mutable=True)
        self.over_interval = block.over_interval
        self.contents = {name: block.opening_stock[name] for name in stock.components}
        self.temperature = block.opening_temperature
        state = Contents(self.contents, self.temperature, liquor.enthalpy_flow(stock, self.contents, self.temperature))
        self.opening = Flow(stock, [state])
        fed = Contents(
            {name: feed[name] for name in stock.components}, None, feed.enthalpy_flow if stock.heat else None
        )
        self.pool = Flow(stock, [fed, state])
        self.discharge = Flow(stock, [])
        self.mixing: dict[str, ConstraintData] = {}
        self.qualities: dict[str, HeldQuality] = {}

    @property
    def capacity(self) -> float:
        return float(self.full_contents.value)

    @contextmanager
    def resized(self, capacity: float) -> Iterator[None]:
        present = self.capacity
        self.full_contents.set_value(capacity)
        try:
            yield
        finally:
            self.full_contents.set_value(present)

    def shared_out(self, discharge: Flow) -> Flow:
        """What several outlets take their shares of: the feed, or over an interval the discharge, since the feed may stop."""
        flows = {
            name: self.feed[name] + self.over_interval * (discharge[name] - self.feed[name]) for name in self.contents
        }
        return Flow(self.feed.stock, [Contents(flows)])


@dataclass(frozen=True, eq=False)
class PipeHoldup:
    """A full pipe holds its `volume` in m³, or else what passes in `delay` seconds at the start.

    `passing` has the equations by which, at steady state, its discharge is its feed.
    """

    feed: Flow
    discharge: Flow
    passing: list[ConstraintData]
    volume: float | None
    delay: float | None
    qualities: dict[str, HeldQuality] = field(default_factory=dict)
