"""Flowsheets of unit blocks, and the solver under them."""

from typing import TYPE_CHECKING

from flowsheet_lib.solver.plugin import solve
from flowsheet_lib.solver.pyomo_solver import use_as_ipopt  # importing it registers "millflow.ipopt"
from flowsheet_lib.support.errors import InputError, MillflowError, SolveError
from flowsheet_lib.support.exports import on_first_use
from flowsheet_lib.support.home import give_idaes_a_folder
from flowsheet_lib.support.moved import keep_old_paths

if TYPE_CHECKING:
    from flowsheet_lib.flowsheet import Flowsheet
    from flowsheet_lib.model.assembly import Assembly
    from flowsheet_lib.model.stream import Stream
    from flowsheet_lib.model.unit import Unit
    from flowsheet_lib.properties.dimensions import amount
    from flowsheet_lib.properties.qualities import Quality
    from flowsheet_lib.properties.stock import Stock
    from flowsheet_lib.studies.optimisation import optimise
    from flowsheet_lib.studies.sweeps import sweep, trade_off
    from flowsheet_lib.studies.timed.grade_change import grade_change
    from flowsheet_lib.studies.timed.linear_model import LinearModel, linearise
    from flowsheet_lib.studies.timed.predictive import PredictiveController
    from flowsheet_lib.studies.timed.tank_size import size_tank
    from flowsheet_lib.studies.timed.trajectories import optimise_over
    from flowsheet_lib.support.workers import Workers

keep_old_paths()
give_idaes_a_folder()

__all__ = [
    "Assembly",
    "Flowsheet",
    "InputError",
    "LinearModel",
    "MillflowError",
    "PredictiveController",
    "Quality",
    "SolveError",
    "Stock",
    "Stream",
    "Unit",
    "Workers",
    "amount",
    "grade_change",
    "linearise",
    "optimise",
    "optimise_over",
    "size_tank",
    "solve",
    "sweep",
    "trade_off",
    "use_as_ipopt",
]
__getattr__ = on_first_use(
    __name__,
    {
        "Assembly": "model.assembly",
        "Flowsheet": "flowsheet",
        "Quality": "properties.qualities",
        "Stock": "properties.stock",
        "Stream": "model.stream",
        "Unit": "model.unit",
        "Workers": "support.workers",
        "amount": "properties.dimensions",
        "optimise": "studies.optimisation",
        "sweep": "studies.sweeps",
        "trade_off": "studies.sweeps",
        "LinearModel": "studies.timed.linear_model",
        "PredictiveController": "studies.timed.predictive",
        "grade_change": "studies.timed.grade_change",
        "linearise": "studies.timed.linear_model",
        "optimise_over": "studies.timed.trajectories",
        "size_tank": "studies.timed.tank_size",
    },
)
