"""What a simulation through time gives."""

from collections.abc import Sequence

import casadi
import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.plots import strip_chart
from flowsheet_lib.dynamics.remarks import remarks
from flowsheet_lib.dynamics.schedule import moment, seconds_of
from flowsheet_lib.dynamics.tracing import Tracer
from flowsheet_lib.model.loops import Length
from flowsheet_lib.model.probe import NOTHING
from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.support.errors import InputError

DIED_AWAY = 1e-6  # of its largest: a flow below this has no make-up that the integrator could resolve
ROUND_OFF = 1e-12  # of its largest: a value below this is shown as zero
TRACE = 1e-6  # of a stream's solids: with less from the source, it has no traced value


class Run:
    """A flowsheet through time. `warnings` names each tank that ran empty or over, and each unit that did the impossible.

    Besides the flowsheet's quantities it has each sensor, each controller's `set_point` and `output`, each tank's and
    pipe's `contents` and `dry_contents`, and each tank's `overflow` and what it has `spilled`. A tank that is drawn on has
    its `time_empty`.
    """

    def __init__(self, plant: DynamicPlant, times: np.ndarray, rows: np.ndarray, grid: np.ndarray) -> None:
        self._plant, self._times, self._rows = plant, times, rows
        self._shown = np.searchsorted(times, grid, "right") - 1
        self.index = pd.TimedeltaIndex(pd.to_timedelta(grid, unit="s").round("us"), name="time")
        self.warnings = remarks(plant, times, self._read)

    def __repr__(self) -> str:
        return "\n".join(
            [f"Run({self._plant.mill.name}: {len(self.index)} times to {moment(self._times[-1])})", *self.warnings]
        )

    def _read(self, quantities: Sequence[QuantityLike]) -> np.ndarray:
        """By row of the whole record, in SI."""
        readings = self._plant.readings(quantities)
        read = self._plant.dae.reader([each.top for each in readings] + [each.bottom for each in readings])
        top, bottom = np.split(np.array([read(row) for row in self._rows]), 2, axis=1)
        top = np.where(np.abs(top) < ROUND_OFF * np.abs(top).max(axis=0, initial=0), 0.0, top)
        least = np.maximum(DIED_AWAY * np.abs(bottom).max(axis=0, initial=0), NOTHING)
        return top / np.where(np.abs(bottom) > least, bottom, np.nan)

    def _names(self, quantities: Sequence[QuantityLike] | str) -> list[QuantityLike]:
        listed = [quantities] if isinstance(quantities, str) else quantities
        return [name for each in listed for name in self._plant.mill.expand(each)]

    def series(
        self, quantities: Sequence[QuantityLike] | str, units: Sequence[str | None] | str | None = None
    ) -> pd.DataFrame:
        """Some quantities at every step. At the time of a change they have their values just after it.

        Args:
            quantities: Names, which may hold `*`, or expressions.
            units: One for each, or one for all. By default they are in SI.

        Returns:
            A column for each, on a TimedeltaIndex. A stopped stream's make-up is NaN.
        """
        names = self._names(quantities)
        values = self._read(names)[self._shown]
        units = [units] * len(names) if isinstance(units, str) else units
        if units is not None and len(units) != len(names):
            raise InputError(f"There are {len(names)} quantities, but {len(units)} units.")
        for at, unit in enumerate(units or []):
            values[:, at] = self._plant.quantity(names[at]).shown_in(unit, str(names[at])).from_si(values[:, at])
        return pd.DataFrame(values, self.index, [str(name) for name in names])

    def unit(self, quantity: QuantityLike) -> str:
        """The mill's usual unit for a quantity."""
        return self._plant.quantity(quantity).unit or ""

    def total(self, quantity: QuantityLike) -> float:
        """A quantity's integral over the run, in SI: kilograms of a flow, or joules of a power.

        It is added up in straight lines between the changes and some hundreds of moments, however long the step.
        """
        return float(np.trapezoid(self._read([quantity])[:, 0], self._times))

    def extremes(self, quantity: QuantityLike) -> tuple[float, float]:
        """A quantity's least and greatest values in SI, at those moments and on either side of each change."""
        values = pd.Series(self._read([quantity])[:, 0])
        return float(values.min()), float(values.max())

    def plot(self, quantities: Sequence[QuantityLike] | str) -> Figure:
        """A Plotly figure with a strip for each quantity in its usual unit, and with its set-point if it has one."""
        names, roles = self._names(quantities), self._plant.roles
        strips = []
        for name in names:
            set_point = roles.set_points.get(roles.behind(name)) if isinstance(name, str) else None
            lines = list(dict.fromkeys([name, set_point])) if set_point else [name]
            strips.append((self.series(lines, [self.unit(name) or None] * len(lines)), self.unit(name)))
        return strip_chart(strips)

    def closure(self) -> dict[str, float]:
        """What entered the mill, less what left, spilled or built up in it, as a share of what entered or was held.

        It has `mass`, and `energy` if the stock has heat.
        """
        plant, vessels = self._plant, self._plant.vessels.values()
        held = {"mass": [vessel.mass_of(vessel.contents) for vessel in vessels]}
        if plant.mill.stock.heat:
            held["energy"] = [vessel.contents[vessel.amounts.index("heat")] for vessel in vessels]
        gaps = {}
        for what, contents in held.items():
            sides = [plant.signals[f"{what} {side}"].value for side in ("in", "out")]
            read = plant.dae.reader([*sides, sum(contents, casadi.SX(0))])
            opening, (entered, left, closing) = read(self._rows[0])[2], read(self._rows[-1])
            gaps[what] = float((entered - left - closing + opening) / (max(entered, opening) or 1))
        return gaps

    def trace(self, quality: QuantityLike | pd.Series, source: str, streams: Sequence[str] | str) -> pd.DataFrame:
        """Follow a quality downstream with the dry solids, through the tanks, the pipes and the recycles.

        Args:
            quality: A quantity of the run, such as a refiner's freeness, or your own series on a TimedeltaIndex.
            source: The stream that has that quality.
            streams: Where to read it.

        Returns:
            For each stream, the mean by dry mass of the quality that its solids had when they last passed the source.
            Solids that never did are left out of the mean.
        """
        if isinstance(quality, pd.Series):
            known = quality.dropna().sort_index()
            if not (isinstance(known.index, pd.TimedeltaIndex) and len(known)):
                raise InputError("A quality's series needs some values, on a TimedeltaIndex.")
            given = np.interp(self._times, known.index.total_seconds(), known.to_numpy(float))
        else:
            given = pd.Series(self._read([quality])[:, 0]).ffill().bfill().to_numpy()
        return self._traced(source, given[:, None], streams, mark=2)

    def age(self, source: str, streams: Sequence[str] | str) -> pd.DataFrame:
        """The mean time in seconds since the solids in each of the `streams` last passed the `source`."""
        return self._traced(source, np.zeros((len(self._times), 0)), streams, mark=1)

    def _traced(self, source: str, given: np.ndarray, streams: Sequence[str] | str, mark: int) -> pd.DataFrame:
        names = [streams] if isinstance(streams, str) else list(streams)
        tracer = Tracer(self._plant, self._times, self._read, source)
        marks = tracer.follow(given, given[0], names)
        is_known = (marks[:, :, 0] > TRACE) & (tracer.flows[:, [tracer.number(name) for name in names]] > 0)
        values = marks[:, :, mark] / np.where(is_known, marks[:, :, 0], np.nan)
        return pd.DataFrame(values[self._shown], self.index, names)

    def origin(self, source: str, stream: str, start: Length, end: Length, every: Length = "15min") -> pd.Series:
        """Tie a reel to its pulp: when the solids that a stream carried between two times passed a source.

        Args:
            source: A stream upstream, such as the refined pulp.
            stream: Such as the paper.
            start: When the reel began.
            end: When it was full.
            every: The length of the source's spells.

        Returns:
            By the start of each spell, its share of the dry mass. The first row, at NaT, is for all that passed before
            the run began. The shares fall short of one by the solids that came another way.
        """
        first, last, spell = seconds_of(start, "start", zero=True), seconds_of(end, "end"), seconds_of(every, "spell")
        if not first < last <= self._times[-1]:
            raise InputError(f"The reel must start before it ends, and end by {moment(self._times[-1])}.")
        edges, times = np.arange(0, last, spell), self._times
        moments, of_row = np.unique(times, return_inverse=True)
        shares = (
            np.diff(np.clip(_midway(moments)[:, None], edges, edges + spell), axis=0)
            / np.diff(_midway(moments))[:, None]
        )
        given = np.c_[np.zeros(len(times)), shares[of_row]]
        tracer = Tracer(self._plant, times, self._read, source)
        marks = tracer.follow(given, np.eye(given.shape[1])[0], [stream])[:, 0, 2:]
        solids = tracer.flows[:, tracer.number(stream)] * np.diff(np.clip(_midway(times), first, last))
        if not solids.sum():
            raise InputError(f"{stream} carried no solids from {moment(first)} to {moment(last)}.")
        spells = pd.to_timedelta(np.r_[np.nan, edges], unit="s")
        return pd.Series(solids @ marks / solids.sum(), pd.TimedeltaIndex(spells, name="passed"), name="share")


def _midway(times: np.ndarray) -> np.ndarray:
    """The edges of the spans that these moments stand for."""
    return np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]]
