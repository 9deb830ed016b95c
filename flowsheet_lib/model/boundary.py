"""Where streams enter and leave the mill."""

from collections.abc import Iterable

from flowsheet_lib.model.unit import Unit


class Feed(Unit):
    """A stream from outside the mill. Made by `Flowsheet.feed`."""

    def define(self, carries: Iterable[str] | None = None, steam: bool = False) -> None:
        self.outlet("outlet_stream", "steam" if steam else "stock", carries, name=self.name)


class Product(Unit):
    """A stream that leaves the mill. Made by `Flowsheet.product`."""

    def define(self, steam: bool = False) -> None:
        self.inlet("stream", "steam" if steam else "stock")
