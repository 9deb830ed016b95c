"""Where streams enter, leave, meet and divide."""

from collections.abc import Iterable, Sequence
from typing import Any

from flowsheet_lib.errors import InputError
from flowsheet_lib.measures import measure, si_value
from flowsheet_lib.properties.dimensions import si_units
from flowsheet_lib.unit import Unit


class Feed(Unit):
    """A stream from outside the mill. Made by `Flowsheet.feed`."""

    def define(self, carries: Iterable[str] | None = None, steam: bool = False) -> None:
        self.outlet("outlet_stream", "steam" if steam else "stock", carries, name=self.name)


class Product(Unit):
    """A stream that leaves the mill. Made by `Flowsheet.product`."""

    def define(self, steam: bool = False) -> None:
        self.inlet("stream", "steam" if steam else "stock")


class Mixer(Unit):
    """Joins its feeds."""

    def define(self) -> None:
        self.inlet("feed")
        self.outlet("discharge")
        self.balance()


class Splitter(Unit):
    """Divides its feed among the streams named in `outlets`, with no change of composition.

    Specify a share or a flow for all outlets but one.

        outlet = <outlet>_share × feed, for each component
    """

    def define(self, outlets: Sequence[str] = ()) -> None:
        self.divide(self.inlet("feed"), outlets)

    def divide(self, feed: Any, outlets: Sequence[str]) -> None:
        if isinstance(outlets, str) or not outlets or len(set(outlets)) < len(outlets):
            raise InputError("`outlets` takes a list of different stream names.")
        shares = {}
        for stream in outlets:
            port = stream.rpartition(".")[2]
            part = self.outlet(port, feed.kind, name=stream)
            shares[port] = self.variable(
                f"{port}_share", "%", 1 / len(outlets), (0, 1 if isinstance(self.stored, int) else None)
            )
            if len(shares) < len(outlets):
                self.separate(feed, part, {}, shares[port], f"to_{port}")
        self.balance()
        self.equation("sum_of_shares", sum(shares.values()) + self.stored == 1)

    def when_closed(self, closed: set[str]) -> list[str]:
        still_open = [port for port in self.outlets if port not in closed]
        specified = [port for port in still_open if self.mill.specification(f"{self.name}.{port}_share")]
        # If the outlet that took the remainder has closed, the last open one takes it.
        return [f"{port}_share" for port in [*closed, *(specified[-1:] if specified == still_open else [])]]


class Tank(Splitter):
    """A stirred chest. It has one `discharge`, or divides it among the streams named in `outlets`.

    Given a `capacity` such as "800 t", it has a `level`, and a `level_rate` that reconciliation takes from the slope
    of the level's tag. What builds up has the make-up of what enters.

        accumulation = stored_share × feed = capacity × level_rate
    """

    def define(self, outlets: Sequence[str] = (), capacity: str | None = None) -> None:
        feed = self.inlet("feed")
        if capacity is not None:
            size = si_value(capacity, measure("t"), "capacity") * si_units("t")
            self.stored = self.variable("stored_share", "%", 0.0, (None, 1))
            self.variable("level", "%", default="60 %, free", bounds=(None, None))
            rate = self.variable("level_rate", "%/h", default="0 %/h, free", bounds=(None, None))
            self.equation(
                "level_change", self.report("accumulation", size * rate, "t/h") == self.stored * feed.mass_flow
            )
            self.report("dry_accumulation", self.stored * feed.dry_flow, "t/d")
        if outlets:
            self.divide(feed, outlets)
        else:
            self.outlet("discharge")
            self.balance()
