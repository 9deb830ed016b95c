"""Moving-horizon estimation, for a section that never settles."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flowsheet_lib.dynamics.schedule import moment, seconds_of
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.loops import Length
from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.support.errors import InputError, SolveError
from reconcile.dynamic.model import EstimationModel
from reconcile.dynamic.readings import scatter_of, spikes, timed_readings
from reconcile.dynamic.window import Estimates, Samples, Window
from reconcile.estimation.instruments import Instruments, Readings
from reconcile.estimation.measurement import Measurement
from reconcile.faults.limits import single_limit

FEWEST_ROWS = 3
LEAST_NOISE = 0.02  # of a sensor's sigma, for one whose readings are smooth
POOR_FIT = 3.0  # a horizon's root mean square residual, in the sigmas of the noise, that noise does not explain
UNOBSERVABLE = 0.5  # the share of a variance that comes of knowing nothing, above which there is no estimate
CHECKED = 1e-3  # of its variance: other sensors must tell this much of a sensor's error, for it to be tested
FAULTY = 20.0  # times its stated sigma is allowed to the error of a sensor that has failed the test
TIED = 0.97  # a sensor whose statistic is this near the worst cannot be told from it
LOOKS_IN_DRIFT = 10  # independent tests of an error, in the time over which it forgets its past
MOST_PASSES = 4


@dataclass
class Estimation:
    """All on the history's index. `values` and `sigmas` are in SI, and are NaN where a quantity is unobservable.

    `biases` and `bias_sigmas` have each sensor's slow error, in its own unit. `faulty` lists the sensors whose errors
    outgrew their tolerances, and were then let go. If it is not `reliable`, the readings still do not fit the model.
    `set_aside` marks the single readings that were left out as spikes.
    """

    values: pd.DataFrame
    sigmas: pd.DataFrame
    biases: pd.DataFrame
    bias_sigmas: pd.DataFrame
    faulty: list[str]
    reliable: bool
    set_aside: pd.DataFrame


def reconcile_over(
    mill: Flowsheet,
    measurements: Iterable[Measurement],
    history: pd.DataFrame,
    quantities: Sequence[QuantityLike] | None = None,
    *,
    noise: Readings | None = None,
    horizon: Length = "1h",
    drift: Length = "7d",
    movement: float = 0.1,
    alpha: float = 0.05,
) -> Estimation:
    """Reconcile every row of a history with the flowsheet through time, and follow each sensor's error as it drifts.

    Tanks fill, drain and mix, so nothing need be steady. Specifications keep their roles. A level's sensor reads
    `<tank>.level` itself.

    Args:
        mill: The flowsheet of one section.
        measurements: Its sensors. Each one's sigma is that of its slow error.
        history: A column for each tag, on an index of times. NaN is unmeasured.
        quantities: What to estimate. By default, what the sensors read.
        noise: By tag, the sigma of each sample's own scatter. By default it is taken from the history.
        horizon: Each estimate uses all earlier readings, and those of the next half of this time at least.
        drift: The time over which a sensor's error, or an assumed value, forgets its past.
        movement: The usual change in a minute of a free specification, as a share of its design value.
        alpha: The chance of calling a sound sensor faulty.

    Returns:
        The `values` and their `sigmas`, each sensor's `biases`, and which sensors are `faulty`.

    Raises:
        InputError: A tag has no column, a reading is no number, or the times do not rise.
        SolveError: The readings of some horizon cannot be reconciled.

    Example:
        >>> from flowsheet_lib import Flowsheet, Stock
        >>> mill = Flowsheet(Stock("fibre"))
        >>> _ = mill.product("stock_out", mill.feed("stock", mass_flow="100 kg/s, free", consistency="4 %"))
        >>> sensors = [Measurement("A", "stock.mass_flow", 3), Measurement("B", "stock.mass_flow", 4)]
        >>> history = pd.DataFrame({"A": 100, "B": 105}, pd.date_range("2026-03-02", periods=10, freq="min"))
        >>> found = reconcile_over(mill, sensors, history)
        >>> print(found.values.iloc[-1, 0].round(1), found.sigmas.iloc[-1, 0].round(1))
        101.8 2.4
    """
    if not isinstance(mill, Flowsheet):
        raise InputError("This needs a Flowsheet, whose tanks say what builds up.")
    if not (0 < alpha < 1 and 0 < movement < np.inf):
        raise InputError("alpha must lie between 0 and 1, and movement above zero.")
    sensors = list(measurements)
    instruments, memory = Instruments(mill, sensors, {}), seconds_of(drift, "drift")
    seconds, readings = timed_readings(history, instruments.tags, FEWEST_ROWS)
    names = _named(mill, [each.quantity for each in sensors] if quantities is None else quantities)
    step = float(np.median(np.diff(seconds)))
    zeros = instruments.offsets[: len(sensors)].tolist()
    model = EstimationModel(mill, [each.quantity for each in sensors], zeros, names, step, memory, movement)
    samples = _samples(instruments, model, seconds, readings, noise)
    is_spike = np.array([spikes(*each) for each in zip(samples.readings.T, samples.noises.T, strict=True)]).T
    is_spike &= is_spike.sum(axis=1, keepdims=True) == 1  # what two sensors see has really happened
    samples.readings[is_spike] = np.nan
    stride = max(round(seconds_of(horizon, "horizon") / step / 2), 1)
    looks = len(sensors) * (1 + LOOKS_IN_DRIFT * seconds[-1] / memory)
    found, widening, reliable = _without_faults(model, samples, stride, single_limit(alpha, round(looks)))

    values, sigmas = np.where(found.vague_shares > UNOBSERVABLE, np.nan, [found.values, np.sqrt(found.variances)])
    estimates, biases = slice(len(names)), slice(len(names), len(names) + len(sensors))
    labels, factors = [str(name) for name in names], instruments.factors[: len(sensors)]
    return Estimation(
        values=pd.DataFrame(values[:, estimates], history.index, labels),
        sigmas=pd.DataFrame(sigmas[:, estimates], history.index, labels),
        biases=pd.DataFrame(values[:, biases] / factors, history.index, instruments.tags),
        bias_sigmas=pd.DataFrame(sigmas[:, biases] / factors, history.index, instruments.tags),
        faulty=[tag for tag, factor in zip(instruments.tags, widening, strict=True) if factor > 1],
        reliable=reliable,
        set_aside=pd.DataFrame(is_spike, history.index, instruments.tags),
    )


def _named(mill: Flowsheet, quantities: Sequence[QuantityLike]) -> list[QuantityLike]:
    """Each once, with any `*` filled in."""
    listed = [quantities] if isinstance(quantities, str) else quantities
    return list({str(name): name for each in listed for name in mill.expand(each)}.values())


def _samples(
    instruments: Instruments, model: EstimationModel, seconds: np.ndarray, readings: np.ndarray, noise: Readings | None
) -> Samples:
    count, mill = len(instruments.tags), model.plant.mill
    factors, offsets = instruments.factors[:count], instruments.offsets[:count]
    bridged = pd.DataFrame(readings).ffill().bfill().to_numpy()
    usual = instruments.in_own_units(model.usual)
    sigmas = np.array([instruments.observe(row, None, usual, mill).sigmas[:count] for row in bridged])
    scatter = np.array([scatter_of(column[~np.isnan(column)]) for column in readings.T])
    given = np.full(count, np.nan) if noise is None else np.abs(instruments.vector(noise, "noise"))
    noises = np.maximum(np.where(np.isnan(given), scatter, given) * factors, LEAST_NOISE * sigmas)
    in_proportion = np.isclose(sigmas, instruments.relative * bridged * factors, atol=0)  # so not below its turndown
    absolute, shares = sigmas * ~in_proportion, instruments.relative * in_proportion
    return Samples(seconds, readings * factors + offsets, absolute, shares, noises, np.ones(readings.shape))


def _without_faults(
    model: EstimationModel, samples: Samples, stride: int, limit: float
) -> tuple[Estimates, np.ndarray, bool]:
    """Serial elimination: the sensor whose error is least credible is let go, and the history is gone through again."""
    count = samples.readings.shape[1]
    widening = np.ones(count)
    for remaining in reversed(range(MOST_PASSES)):
        found = _estimates(model, samples._replace(widenings=samples.widenings * widening), stride)
        told = 1 - found.variances[:, -count:]
        statistics = (np.abs(found.values[:, -count:]) / np.sqrt(np.where(told > CHECKED, told, np.inf))).max(axis=0)
        is_worst = (statistics >= max(limit, TIED * statistics.max())) & (widening == 1)
        if not (is_worst.any() and remaining):
            break
        widening[is_worst] = FAULTY
    return found, widening, bool(statistics.max() < limit and found.misfits.max() < POOR_FIT)


def _estimates(model: EstimationModel, samples: Samples, stride: int) -> Estimates:
    """Each horizon gives the estimates of its first half, and then moves on by that half."""
    prior, guess, first, parts = model.prior, None, 0, []
    while True:
        is_last = first + 2 * stride >= len(samples.seconds) - 1
        window = Window(model, samples.part(slice(first, first + 2 * stride + 1)), prior, not first, guess)
        try:
            moves = window.solve()
            parts.append(window.estimates(2 * stride + 1 if is_last else stride))
            if is_last:
                return Estimates(*map(np.vstack, zip(*parts, strict=True)))
            half = Window(model, samples.part(slice(first, first + stride + 1)), prior, not first, window.nodes(0))
            half.expect(moves)
            prior = half.closing()
        except RuntimeError as error:  # IPOPT's, or a singular matrix's
            when = moment(samples.seconds[first])
            cause = error if isinstance(error, SolveError) else "The equations are singular."
            raise SolveError(
                f"The readings could not be reconciled in the horizon that opens at {when}. {cause}"
            ) from None
        guess, first = window.nodes(stride), first + stride
