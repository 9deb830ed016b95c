"""Where streams meet, divide and are stored."""

from collections.abc import Mapping, Sequence

from flowsheet_lib.model.holdup import Holdup
from flowsheet_lib.model.quantity import Quantity
from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import si_value, wet_tonnes
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.hydraulics import weight_of


class Mixer(Unit):
    """Joins its feeds.

    - Inlets: feed. Outlets: discharge.
    """

    def define(self) -> None:
        self.inlet("feed")
        self.outlet("discharge")
        self.balance()

    def pressure_at(self, port: str) -> Expr | None:
        return self.inlet_pressure("feed")


class Splitter(Unit):
    """Divides its feed among the streams named in `outlets`, with no change of composition.

    Specify a share or a flow for all outlets but one.

        outlet = <outlet>_share × feed, for each component

    - Inlets: feed. Outlets: those named in `outlets`.
    - Options: `outlets=()`.
    """

    KEEPS_STRENGTH = True

    def define(self, outlets: Sequence[str] = ()) -> None:
        self.divide(self.inlet("feed"), outlets)

    def divide(self, feed: Flow, outlets: Sequence[str]) -> None:
        if isinstance(outlets, str) or not outlets or len(set(outlets)) < len(outlets):
            raise InputError("`outlets` takes a list of different stream names.")
        parts, shares = {}, {}
        for stream in outlets:
            port = stream.rpartition(".")[2]
            parts[port] = self.outlet(port, feed.kind, name=stream)
            shares[port] = self.variable(
                f"{port}_share", "%", 1 / len(outlets), (0, 1 if isinstance(self.stored, int) else None)
            )
        whole, kept = self._shared_out(feed)
        for port in list(parts)[:-1]:
            self.split_equations += self.separate(whole, parts[port], {}, shares[port], f"to_{port}")
        self.balance()
        self.split_equations.append(self.equation("sum_of_shares", sum(shares.values()) + kept == 1))
        self.split_shares += shares.values()

    def _shared_out(self, feed: Flow) -> tuple[Flow, Expr]:
        """What the outlets' shares are of, and the share of it that none takes."""
        return feed, self.stored

    def pressure_at(self, port: str) -> Expr | None:
        return self.inlet_pressure("feed")

    def when_closed(self, closed: set[str]) -> list[str]:
        still_open = [port for port in self.outlets if port not in closed]
        specified = [port for port in still_open if self.mill.specification(f"{self.name}.{port}_share")]
        # If the outlet that took the remainder has closed, the last open one takes it.
        return [f"{port}_share" for port in [*closed, *(specified[-1:] if specified == still_open else [])]]


class Tank(Splitter):
    """A stirred chest. It has one `discharge`, or divides it among the streams named in `outlets`.

    Given a `capacity` such as "800 t", it has a `level`, and a `level_rate` that reconciliation takes from the level's
    tag. At steady state, what builds up has the make-up of what enters. Over an interval of a history, the feed is
    pooled with what the tank held at the start, so the tank drains while its feed is stopped, and the outlets' shares are
    of the discharge.

    Through time it holds each component and heat, stirred or in `plug_flow`, and can run empty or overflow. Given the
    `height` of its full level, its head drives a valve downstream.

        accumulation = capacity × level_rate = feed − discharge
        discharge = (1 − stored_share) × (feed + opening stock / the interval's length), for each component

    - Inlets: feed. Outlets: discharge.
    - Options: `outlets=()`, `capacity=None`, `plug_flow=False`, `height=None`.
    - Defaults: `level` 60 %, free; `level_rate` 0 %/h, free.
    """

    def define(
        self,
        outlets: Sequence[str] = (),
        capacity: str | None = None,
        plug_flow: bool = False,
        height: str | None = None,
    ) -> None:
        feed = self.inlet("feed")
        if capacity is None and (plug_flow or height):
            raise InputError("`plug_flow` and `height` need a `capacity`.")
        if capacity is not None:
            self.stored = self.variable("stored_share", "%", 0.0, (None, 1))
            level = self.variable("level", "%", default="60 %, free", bounds=(None, None))
            rate = self.variable("level_rate", "%/h", default="0 %/h, free", bounds=(None, None))
            full = si_value(capacity, wet_tonnes(), "capacity")
            self.holdup = Holdup(self.block, full, level, rate, self.stored, feed, plug_flow)
            if height is not None:
                head = self.variable("height", "m", default=height) * level
                self.report("bottom_pressure", amount("0 kPag") + weight_of(feed) * head, "kPag")
        if outlets:
            self.divide(feed, outlets)
        else:
            self.outlet("discharge")
            self.balance()

    def pressure_at(self, port: str) -> Expr | None:
        bottom = self.quantities.get("bottom_pressure")
        return bottom and bottom.expression

    def _shared_out(self, feed: Flow) -> tuple[Flow, Expr]:
        if (holdup := self.holdup) is None:
            return super()._shared_out(feed)
        first, *others = self.outlets.values()
        return holdup.shared_out(sum(others, first)), self.stored * (1 - holdup.over_interval)

    def balance(self, heat: Expr = 0, made: Mapping[str, Expr] | None = None, mixed: bool = True) -> None:
        if (holdup := self.holdup) is None:
            return super().balance(heat, made, mixed)
        feed, first, *others = holdup.feed, *self.outlets.values()
        holdup.discharge = discharge = sum(others, first)
        accumulation = self.report("accumulation", holdup.full_contents * holdup.level_rate, "t/h")
        dry = self.report("dry_accumulation", feed.dry_flow - discharge.dry_flow, "t/d")
        self.quantities["accumulation"] = Quantity(accumulation, "t/h", dry=dry)
        self.equation("mass_balance", accumulation == feed.mass_flow - discharge.mass_flow)
        for name in self.stock.components:
            holdup.mixing[name] = self.equation(
                f"{name}_mixing", discharge[name] == (1 - self.stored) * holdup.pool[name]
            )
        if not self.stock.heat:
            return None
        for port, flow in list(self.outlets.items())[1:]:
            self.equation(f"{port}_temperature", flow.temperature == first.temperature)
        if len(feed.states) == 1:  # this form holds at zero flow too
            old_share = holdup.opening.mass_flow / (holdup.pool.mass_flow + amount("1e-9 kg/s"))
            mixing = first.temperature == feed.temperature + old_share * (holdup.temperature - feed.temperature)
        else:
            mixing = discharge.enthalpy_flow == (1 - self.stored) * holdup.pool.enthalpy_flow
        holdup.mixing["heat"] = self.equation("heat_mixing", mixing)
        return None
