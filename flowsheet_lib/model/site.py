"""What a unit or an assembly may ask of the flowsheet that it is added to."""

from contextlib import AbstractContextManager
from typing import Any, Protocol

from pyomo.core.base.block import BlockData

from flowsheet_lib.model.piping import Piping
from flowsheet_lib.model.quantity import Specification
from flowsheet_lib.model.stream import End, Stream
from flowsheet_lib.properties.stock import Stock
from flowsheet_lib.support.pyomo_types import Expr


class Site(Protocol):
    model: BlockData
    stock: Stock
    piping: Piping
    current_section: str

    def __getitem__(self, name: str) -> Expr: ...
    def add(self, name: str, kind: Any, /, **given: Any) -> Any: ...
    def section(self, name: str, stock: Stock | None = None) -> AbstractContextManager[None]: ...
    def specification(self, name: str) -> Specification | None: ...
    def package(self, stock: Stock | None) -> BlockData: ...
    def place(self, name: str, block: BlockData) -> BlockData: ...
    def attach(self, stream: Stream | str, source: End | None = None, target: End | None = None) -> Stream: ...
    def rename(self, stream: Stream, name: str) -> Stream: ...
