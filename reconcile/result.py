"""What a reconciliation found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

from flowsheet_lib.errors import listing
from flowsheet_lib.rounding import with_sigma
from flowsheet_lib.solver.probe import Probe
from flowsheet_lib.solver.system import jacobian
from reconcile.analysis import classify
from reconcile.estimation.fitting import Faults, Fit
from reconcile.estimation.streams import StreamColumns
from reconcile.faults.findings import Finding
from reconcile.instruments import Observations
from reconcile.nodes import node_imbalances
from reconcile.problem import Problem
from reconcile.search import single_limit
from reconcile.structure import on_bounds, pinned

POWER = 0.9  # a bias is "detectable" if it is caught this often


@dataclass(frozen=True)
class Estimate:
    """`shares` divides the variance among sensors and assumptions. `assumed_share` is the assumptions' part."""

    value: float
    sigma: float
    observable: bool
    at_bound: bool
    assumed_share: float
    shares: pd.Series = field(repr=False, compare=False)

    def __str__(self) -> str:
        return with_sigma(self.value, self.sigma)


@dataclass
class Reading:
    """Several quantities in SI. `gains` holds how each moves per sigma of each present observation."""

    values: np.ndarray
    sigmas: np.ndarray
    gains: np.ndarray
    at_bound: np.ndarray


class Result:
    """A snapshot: later runs, and changes to the model, leave it as it is."""

    def __init__(self, problem: Problem, seen: Observations, faults: Faults, fit: Fit, alpha: float) -> None:
        self._problem, self._seen, self._faults, self._fit, self._alpha = problem, seen, faults, fit, alpha
        linear, instruments = fit.linear, problem.instruments
        self._present = present = linear.layout.present
        self._reconciled = problem.system.values(fit.point)[problem.sensor_rows]
        errors = (seen.values - self._reconciled) / seen.sigmas
        errors[list(faults.biased)] -= fit.biases
        self._errors = errors[present]
        self._weighted = (
            self._errors
            if seen.correlation is None
            else np.atleast_1d(spsolve(linear.correlation.tocsc(), self._errors))
        )
        self.objective = float(self._errors @ self._weighted)
        self.dof = max(linear.structure.dof - len(faults.biased) - len(faults.leaks), 0)
        self.limit = float(special.chdtri(max(self.dof, 1), alpha))
        self.passed = self.objective <= self.limit
        self.reliable = self.passed
        self.solver = fit.solver
        self.suspects = [instruments.names[i] for i in faults.biased if i < len(instruments.tags)]
        self.alternatives: list[list[str]] = []
        self._resting = on_bounds(linear.setting, fit.point) & ~pinned(linear.setting)
        self.loss = self.objective
        self.rivals: list[tuple[float, np.ndarray]] = []  # each alternative's odds, and how it would move the variables
        self.chances: dict[str, float] = {}
        self.findings: dict[str, Finding] = {}

    @cached_property
    def _table(self) -> pd.DataFrame:
        seen, linear, present, instruments = self._seen, self._fit.linear, self._present, self._problem.instruments
        biased, size = list(self._faults.biased), len(seen.values)
        omega, adjustment, redundant = np.zeros(size), np.zeros(size), np.zeros(size, dtype=bool)
        (omega[present], adjustment[present]), redundant[present] = linear.variances(), linear.redundant
        reconciled, spread = self._reconciled.copy(), seen.sigmas * np.sqrt(np.maximum(1 - adjustment, 0))
        # Where 1 - adjustment has lost its digits, or there is no reading to adjust, take the long way.
        direct = np.union1d(np.flatnonzero(~seen.present | (adjustment > 1 - 1e-6)), biased).astype(int)
        resting = np.zeros(size, dtype=bool)
        if len(direct) or self._resting.any() or self.rivals or len(linear.structure.faint):
            slopes = jacobian(self._problem.system, self._fit.point)[self._problem.sensor_rows]
            spread = np.hypot(spread, self._doubt(slopes))
            found = self._reading(reconciled[direct], slopes[direct])
            reconciled[direct], spread[direct], resting = found.values, found.sigmas, self._rests(slopes)
        z, bias, bias_sigma, detectable = np.full((4, size), np.nan)
        tested = adjustment[present] > 1e-14
        z[present[tested]] = self._errors[tested] / np.sqrt(adjustment[present[tested]])
        limit = single_limit(self._alpha, int(redundant.sum()))
        visible = redundant & (omega > 0)
        detectable[visible] = (limit + special.ndtri(POWER)) * seen.sigmas[visible] / np.sqrt(omega[visible])
        status = np.where(redundant, np.where(np.abs(z) > limit, "in conflict", "good"), "unchecked").astype(object)
        status[(status == "good") & (detectable > np.maximum(np.abs(seen.values), 20 * seen.sigmas))] = "barely checked"
        status[present[~redundant[present] & (np.abs(self._errors) > limit)]] = "in conflict"  # with a bound
        status[~seen.present] = "missing"
        if biased:
            bias[biased] = self._fit.biases * seen.sigmas[biased]
            bias_sigma[biased] = linear.spread(linear.bias_gains()) * seen.sigmas[biased]
            status[biased], redundant[biased], z[biased] = "suspect", True, bias[biased] / bias_sigma[biased]
        for name in {name for names in self.alternatives for name in names} & instruments.position.keys():
            if instruments.position[name] not in biased:
                status[instruments.position[name]] = "possible suspect"
        measured = seen.values.copy()
        for at, (reading, flowing) in seen.closed.items():
            measured[at], status[at] = reading, "flow on a closed line" if flowing else "closed"
        factors, offsets = instruments.factors, instruments.offsets
        columns = {
            "measured": (measured - offsets) / factors,
            "sigma": seen.sigmas / factors,
            "reconciled": (reconciled - offsets) / factors,
            "reconciled_sigma": spread / factors,
            "redundant": redundant,
            "z": z,
            "bias": bias / factors,
            "bias_sigma": bias_sigma / factors,
            "detectable_bias": detectable / factors,
            "at_bound": resting & ~np.isnan(reconciled),
            "status": status,
            "unit": [measure.name for measure in instruments.measures],
        }
        return pd.DataFrame(columns, index=pd.Index(instruments.names, name="tag"))

    @cached_property
    def sensors(self) -> pd.DataFrame:
        """By tag, in each sensor's unit. `z` is the measurement test: reading minus reconciled, over its own sigma."""
        return self._table.iloc[: len(self._problem.instruments.tags)]

    @cached_property
    def assumptions(self) -> pd.DataFrame:
        """The assumed specifications, reconciled like readings."""
        table = self._table.iloc[len(self._problem.instruments.tags) :].rename(columns={"measured": "assumed"})
        return table.set_axis(pd.Index([s.name for s in self._problem.instruments.assumed], name="specification"))

    @cached_property
    def streams(self) -> pd.DataFrame:
        """Every stream, measured or not: flows in kg/s, consistency in % and temperature in °C, each with its sigma."""
        subject = self._problem.subject
        columns = StreamColumns(subject)
        found = self._read(self._problem.probe(columns.quantities))
        ends = pd.DataFrame(subject.connections(), columns=["stream", "from", "to"]).set_index("stream")
        return ends.join(columns.table(found.values, found.sigmas))

    @cached_property
    def faults(self) -> pd.DataFrame:
        """Biased sensors, wrong assumptions and leaks, each with its size and the chance that it is real."""
        tags, rows = len(self._problem.instruments.tags), {}
        for at in self._faults.biased:
            row = self._table.iloc[at]
            rows[row.name] = "bias" if at < tags else "assumption", row["bias"], row["bias_sigma"], row["unit"]
        for column in self._faults.leaks:
            name = self._problem.leak_name(column)
            loss = self._problem.subject.leaks[name.removeprefix("leak at ")]
            found = self.estimate(loss, loss.unit)
            rows[name] = "leak", found.value, found.sigma, loss.unit or ""
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="fault"), ["kind", "size", "sigma", "unit"])
        return table.assign(chance=[self.chances.get(name, np.nan) for name in rows])

    @cached_property
    def bias_covariance(self) -> pd.DataFrame:
        biased, linear, instruments = list(self._faults.biased), self._fit.linear, self._problem.instruments
        gains = linear.bias_gains() * (self._seen.sigmas / instruments.factors)[biased, None]
        names = [instruments.names[at] for at in biased]
        return pd.DataFrame(gains @ (linear.correlation @ gains.T), names, names)

    @cached_property
    def node_tests(self) -> pd.DataFrame:
        """Each balance's imbalance in the raw readings, in the model's units, against a limit for that many tests."""
        table = node_imbalances(self._problem, self._seen, self._fit)
        z = table["imbalance"] / table["sigma"]
        return table.assign(z=z, passed=z.abs() <= single_limit(self._alpha, len(table)))

    @cached_property
    def classes(self) -> pd.DataFrame:
        """Each reading as redundant or non-redundant, and each unmeasured variable as observable or unobservable."""
        return classify(self._problem, self._fit, self.sensors)

    @cached_property
    def at_bound(self) -> list[str]:
        """The observable variables that rest on a bound. Sigmas ignore bounds."""
        columns = np.flatnonzero(self._resting)
        _, observable = self._fit.linear.gains(sparse.eye_array(len(self._resting), format="csr")[columns])
        return [self._problem.subject.describe(self._problem.equations.variables[c]) for c in columns[observable]]

    def _rests(self, slopes: sparse.csr_array) -> np.ndarray:
        involved = (slopes != 0).astype(float)
        moving = self._fit.linear.setting.free & ~self._resting & ~pinned(self._fit.linear.setting)
        return (involved @ self._resting > 0) & (involved @ moving == 0)

    def _reading(self, values: np.ndarray, slopes: sparse.csr_array) -> Reading:
        gains, observable = self._fit.linear.gains(slopes)
        gains[~(observable & np.isfinite(values))] = np.nan
        known = observable & np.isfinite(values)
        sigmas = np.where(known, np.hypot(self._fit.linear.spread(gains), self._doubt(slopes)), np.nan)
        return Reading(np.where(known, values, np.nan), sigmas, gains, self._rests(slopes) & known)

    def _doubt(self, slopes: sparse.csr_array) -> np.ndarray:
        """Where a fault could lie elsewhere, or a held variable have another value, the answer could too."""
        squares = sum((odds * (slopes @ shift) ** 2 for odds, shift in self.rivals), np.zeros(slopes.shape[0]))
        return np.sqrt(
            squares / (1 + sum(odds for odds, _ in self.rivals)) + self._fit.linear.faint_spread(slopes) ** 2
        )

    def _read(self, probe: Probe) -> Reading:
        return self._reading(probe.values(self._fit.point), probe.slopes(self._fit.point))

    def _shares(self, gains: np.ndarray) -> np.ndarray:
        terms = gains * (self._fit.linear.correlation @ gains.T).T
        total = terms.sum(axis=1, keepdims=True)
        return terms / np.where(total > 0, total, 1)

    def estimate(self, quantity: Any, unit: str | None = None) -> Estimate:
        """Any variable, expression or named quantity, in the model's units or in `unit`. NaN where unobservable."""
        probe = self._problem.probe([quantity])
        found, shown = self._read(probe), probe.quantities[0].shown_in(unit)
        names, shares = self._problem.instruments.names, self._shares(found.gains)[0]
        assumed = float(shares[self._present >= len(self._problem.instruments.tags)].sum())
        by_name = pd.Series(shares, index=[names[i] for i in self._present], name="share")
        value, sigma = float(shown.from_si(found.values[0])), float(found.sigmas[0] / shown.factor)
        ranked = by_name[by_name.abs() > 1e-12].sort_values(ascending=False)
        return Estimate(value, sigma, not np.isnan(value), bool(found.at_bound[0]), assumed, ranked)

    def estimates(self, quantities: Sequence[Any] | Mapping[str, Any]) -> pd.DataFrame:
        """Many quantities at once, in the model's units: value, sigma, observable, at_bound, assumed_share."""
        names, found = self._read_all(quantities)
        assumed = self._shares(found.gains)[:, self._present >= len(self._problem.instruments.tags)].sum(axis=1)
        columns = {"value": found.values, "sigma": found.sigmas, "observable": ~np.isnan(found.values)}
        return pd.DataFrame(columns | {"at_bound": found.at_bound, "assumed_share": assumed}, index=names)

    def covariance(self, quantities: Sequence[Any] | Mapping[str, Any]) -> pd.DataFrame:
        names, found = self._read_all(quantities)
        matrix = found.gains @ (self._fit.linear.correlation @ found.gains.T)
        np.fill_diagonal(matrix, found.sigmas**2)
        return pd.DataFrame(matrix, index=names, columns=names)

    def sensitivities(self, quantities: Sequence[Any] | Mapping[str, Any]) -> pd.DataFrame:
        """How far each estimate moves when each reading or assumption rises by one sigma."""
        names, found = self._read_all(quantities)
        return pd.DataFrame(found.gains, index=names, columns=self._table.index[self._present])

    def operating_point(self) -> pd.Series:
        """The value in SI of every specification that was free to move. An unobservable one keeps its design value."""
        position, free = self._problem.system.position, self._fit.linear.setting.spare
        columns = {name: position(variable) for name, variable in self._problem.specified.items()}
        return pd.Series(
            {name: self._fit.point[column] for name, column in columns.items() if free[column]}, dtype=float
        )

    def _read_all(self, quantities: Sequence[Any] | Mapping[str, Any]) -> tuple[list[str], Reading]:
        wanted = list(quantities.values() if isinstance(quantities, Mapping) else quantities)
        return [str(name) for name in quantities], self._read(self._problem.probe(wanted))

    def verdict(self) -> str:
        test = f"Objective {self.objective:.4g} on {self.dof} degrees of freedom (limit {self.limit:.4g})"
        lines = [f"{test}: the global test {'passes' if self.passed else 'fails'}."]
        for name, row in self.faults.iterrows():
            lines.append(f"Fault: {name}, {with_sigma(row['size'], row['sigma'])} {row['unit']}".strip() + ".")
        if self.alternatives:
            lines.append(
                f"These would explain the readings too: {listing(' + '.join(names) for names in self.alternatives)}."
            )
        if not self.reliable:
            lines.append("Nothing named here explains the readings, so the values are unreliable.")
        if self.at_bound:
            lines.append(f"On a bound: {listing(self.at_bound)}.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        shown = self.sensors[["measured", "reconciled", "reconciled_sigma", "unit", "z", "status"]]
        return f"{shown.to_string(float_format='{:.5g}'.format, na_rep='', max_rows=60)}\n{self.verdict()}"

    def _repr_html_(self) -> str:
        from html import escape

        return f"<p>{escape(self.verdict())}</p>{self.sensors.to_html(na_rep='', max_rows=60)}"
