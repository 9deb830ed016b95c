"""Flowsheets of unit blocks, and the solver under them."""

from typing import TYPE_CHECKING

from flowsheet_lib.errors import InputError, MillflowError, SolveError
from flowsheet_lib.exports import on_first_use
from flowsheet_lib.solver.plugin import solve  # importing it registers "millflow.ipopt"

if TYPE_CHECKING:
    from flowsheet_lib.assembly import Assembly
    from flowsheet_lib.flowsheet import Flowsheet
    from flowsheet_lib.optimisation import optimise
    from flowsheet_lib.parallel import Workers
    from flowsheet_lib.properties.dimensions import amount
    from flowsheet_lib.properties.stock import Stock
    from flowsheet_lib.sweeps import sweep, trade_off
    from flowsheet_lib.unit import Unit

__all__ = [
    "Assembly",
    "Flowsheet",
    "InputError",
    "MillflowError",
    "SolveError",
    "Stock",
    "Unit",
    "Workers",
    "amount",
    "optimise",
    "solve",
    "sweep",
    "trade_off",
]
__getattr__ = on_first_use(
    __name__,
    {
        "Assembly": "assembly",
        "Flowsheet": "flowsheet",
        "Stock": "properties.stock",
        "Unit": "unit",
        "Workers": "parallel",
        "amount": "properties.dimensions",
        "optimise": "optimisation",
        "sweep": "sweeps",
        "trade_off": "sweeps",
    },
)
