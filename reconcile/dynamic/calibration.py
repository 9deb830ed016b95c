"""Kamml's calibration: the parameters with which a simulation through time best follows a history."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from flowsheet_lib.dynamics.schedule import Changes
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.support.errors import FlowsheetWarning, InputError, SolveError
from flowsheet_lib.support.measures import Measure, Range, measure, range_in_si
from reconcile.calibration.agreement import FEWEST_ROWS, agreement
from reconcile.dynamic.readings import timed_readings
from reconcile.estimation.measurement import Measurement

FIRST_STEP = 0.25  # of each range
SETTLED = {"xatol": 2e-3, "fatol": 1e-4}  # of each range, and of the score
POOR = 0.25  # a mean score
RUNS_FOR_EACH = 60  # parameter, at most


@dataclass
class Tuning:
    """`parameters` has each one's `initial` and best `value`, in its `unit`. `before` and `after` are from `agreement`.

    `warnings` says if a value is at an end of its range, or if the best agreement is still poor.
    """

    parameters: pd.DataFrame
    before: pd.DataFrame
    after: pd.DataFrame
    warnings: list[str]


def calibrate_over(
    mill: Flowsheet,
    measurements: Iterable[Measurement],
    history: pd.DataFrame,
    vary: Mapping[str, Range],
    *,
    changes: Changes | None = None,
    hold: Mapping[str, str] | None = None,
    correlation: bool = True,
) -> Tuning:
    """Search for the parameters that give a simulation the best mean `agreement` with a history.

    The score has no slopes, so the search is Nelder and Mead's, from the flowsheet's own values. It gives no sigmas.

    Args:
        mill: The flowsheet. It is left as it was.
        measurements: What each tag reads, and its unit.
        history: A column for each tag, at even times, from a steady start.
        vary: Specifications, or a tank's `<name>.capacity`, each with (low, high).
        changes: What was done to the mill, timed from the first row, as for `simulate_over`.
        hold: As for `simulate_over`.
        correlation: As for `agreement`.

    Returns:
        The `parameters`, and each tag's scores `before` and `after`.

    Raises:
        InputError: A name or a range is wrong, or the times are not even.
        SolveError: The flowsheet cannot be simulated as it is given.

    Example:
        >>> from flowsheet_lib import Flowsheet, Stock
        >>> from flowsheet_lib.units import Tank
        >>> mill = Flowsheet(Stock("fibre"))
        >>> stock = mill.feed("stock", mass_flow="60 t/h", consistency="3 %")
        >>> _ = mill.product("pulp", mill.add("chest", Tank, feed=stock, capacity="30 t", level="50 %").discharge)
        >>> history = pd.DataFrame({"CI": 4 - np.exp(-np.arange(60) / 25)}, pd.timedelta_range(0, periods=60, freq="min"))
        >>> sensor, step = Measurement("CI", "pulp.consistency", 0.1, unit="%"), {"0min": {"stock.consistency": "4 %"}}
        >>> found = calibrate_over(mill, [sensor], history, {"chest.capacity": ("10 t", "100 t")}, changes=step)
        >>> round(found.parameters.at["chest.capacity", "value"])
        50
    """
    sensors = list(measurements)
    tags = [each.tag for each in sensors]
    seconds, readings = timed_readings(history, tags, FEWEST_ROWS)
    if not np.allclose(np.diff(seconds), seconds[1]):
        raise InputError("The scores need a history at even times.")
    measured, (step, length) = pd.DataFrame(readings, columns=tags), pd.to_timedelta(seconds[[1, -1]], unit="s")
    units, initial, low, high = _ranges(mill, vary)

    def scores(shares: np.ndarray) -> pd.DataFrame:
        with _set_to(mill, dict(zip(vary, low + shares * (high - low), strict=True))):
            run = mill.simulate_over(length, step, changes, hold=hold)
            simulated = run.series([each.quantity for each in sensors], [each.unit for each in sensors])
        return agreement(measured, simulated.set_axis(tags, axis=1).reset_index(drop=True), correlation=correlation)

    def shortfall(shares: np.ndarray) -> float:
        try:
            return 1 - float(scores(shares)["score"].iloc[-1])
        except SolveError:  # Kamml's flag for values at which the mill cannot run
            return 2.0

    start = (initial - low) / (high - low)
    simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, FIRST_STEP, -FIRST_STEP))])
    options = SETTLED | {"initial_simplex": simplex, "maxfev": RUNS_FOR_EACH * len(start)}
    with warnings.catch_warnings(action="ignore", category=FlowsheetWarning):
        before = scores(start)
        best = minimize(shortfall, start, method="Nelder-Mead", bounds=[(0, 1)] * len(start), options=options).x
    found = zip(units, initial, low + best * (high - low), strict=True)
    rows = [(unit.from_si(first), unit.from_si(last), unit.name) for unit, first, last in found]
    parameters, after = pd.DataFrame(rows, pd.Index(vary, name="parameter"), ["initial", "value", "unit"]), scores(best)
    at_ends = [name for name, share in zip(vary, best, strict=True) if min(share, 1 - share) < SETTLED["xatol"]]
    remarks = [f"{name} is at an end of its range, so its best value may lie beyond." for name in at_ends]
    if (score := after["score"].iloc[-1]) < POOR:
        remarks.append(
            f"The best score is only {score:.2g}. Check the units, the changes and the model before using it."
        )
    for remark in remarks:
        warnings.warn(remark, FlowsheetWarning, stacklevel=2)
    return Tuning(parameters, before, after, remarks)


def _tank_of(mill: Flowsheet, name: str) -> str | None:
    owner, _, key = name.rpartition(".")
    return owner if key == "capacity" and owner in mill.holdups() else None


def _ranges(mill: Flowsheet, vary: Mapping[str, Range]) -> tuple[list[Measure], np.ndarray, np.ndarray, np.ndarray]:
    """Each parameter's unit, and in SI its value and its two ends."""
    if not vary:
        raise InputError("Nothing is varied.")
    units, rows = [], []
    for name, ends in vary.items():
        tank = _tank_of(mill, name)
        units.append(measure("t") if tank else mill.specified(name).quantity.measure)
        value = mill.holdups()[tank].capacity if tank else mill.specified(name).variable.value
        low, high = range_in_si(name, ends, units[-1])
        if not (np.isfinite([low, high]).all() and low <= value <= high and low < high) or (tank and low <= 0):
            raise InputError(
                f"The range of {name} needs two ends, with its present {units[-1].show(value)} between them."
            )
        rows.append((value, low, high))
    initial, lows, highs = np.array(rows).T
    return units, initial, lows, highs


@contextmanager
def _set_to(mill: Flowsheet, values: Mapping[str, float]) -> Iterator[None]:
    with mill.unchanged(), ExitStack() as tanks:
        for name, value in values.items():
            if tank := _tank_of(mill, name):
                tanks.enter_context(mill.holdups()[tank].resized(value))
            else:
                mill.specify(name, float(value))
        yield
