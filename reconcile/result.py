"""What a reconciliation found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from flowsheet_lib.model.probe import Probe
from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.support.errors import listing
from flowsheet_lib.support.portable import Portable
from flowsheet_lib.support.rounding import with_sigma
from reconcile.estimation.classes import classify
from reconcile.estimation.fit import Fit
from reconcile.estimation.model_faults import CONSTANT, INFLOW, LEAK, ModelFault
from reconcile.estimation.problem import Problem
from reconcile.estimation.propagation import Figures, no_doubts, observable_variables, propagate, variance_shares
from reconcile.estimation.streams import StreamColumns
from reconcile.faults.blind_spots import blind_spots
from reconcile.faults.diagnosis import Diagnosis
from reconcile.faults.limits import global_limit, single_limit
from reconcile.faults.nodes import node_imbalances
from reconcile.faults.sensor_table import sensor_table
from reconcile.faults.testimony import Testimony

LEAST_SHARE = 1e-12  # of a variance: anything less is round-off
MOST_REMEMBERED = 100_000  # gains

Quantities: TypeAlias = str | Sequence[QuantityLike] | Mapping[str, QuantityLike]  # a mapping gives each a name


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


class _Read(NamedTuple):
    probe: Probe  # it keeps its quantities, and so their ids, alive
    rows: dict[int, int]  # by a quantity's id
    figures: Figures


class Result(Portable):
    """A snapshot: later runs, and changes to the model, leave it as it is.

    `widening` is how many times wider its sigmas are than the stated tolerances would make them.
    """

    def __init__(self, problem: Problem, diagnosis: Diagnosis, alpha: float, loss: float | None = None) -> None:
        self._problem, self._diagnosis, self._fit, self._alpha = problem, diagnosis, diagnosis.fit, alpha
        fit, tags = diagnosis.fit, problem.instruments.tags
        self.objective, self.dof, self.solver = fit.objective, fit.dof, fit.solver
        self.loss = fit.objective if loss is None else loss
        self.limit = global_limit(alpha, fit.dof)
        self.passed, self.reliable = self.objective <= self.limit, diagnosis.reliable
        self.suspects = [tags[at] for at in fit.faults.biased if at < len(tags)]
        self.alternatives, self.chances = diagnosis.alternatives, diagnosis.chances
        self.named = [
            *(problem.instruments.names[at] for at in fit.faults.biased),
            *(problem.model_faults[at].name for at in fit.faults.released),
        ]
        self.widening, self.findings = diagnosis.doubts.widening, diagnosis.findings
        self._present = fit.kkt.pattern.present
        self._last_read: _Read | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last_read": None}

    @cached_property
    def _table(self) -> pd.DataFrame:
        return sensor_table(self._problem, self._diagnosis, self._alpha)

    @cached_property
    def sensors(self) -> pd.DataFrame:
        """By tag, in each sensor's unit. `z` is the measurement test: reading minus reconciled, over its own sigma."""
        instruments = self._problem.instruments
        return self._table.iloc[: len(instruments.tags)] if instruments.assumed else self._table.copy(deep=False)

    @cached_property
    def assumptions(self) -> pd.DataFrame:
        """The assumed specifications, reconciled like readings."""
        table = self._table.iloc[len(self._problem.instruments.tags) :].rename(columns={"measured": "assumed"})
        return table.set_axis(pd.Index([s.name for s in self._problem.instruments.assumed], name="specification"))

    @cached_property
    def streams(self) -> pd.DataFrame:
        """Every stream, measured or not: flows in kg/s, consistency in % and temperature in °C, each with its sigma."""
        plant = self._problem.plant
        columns = StreamColumns(plant, with_qualities=True)
        found = self._read(self._problem.probe(columns.quantities))
        ends = pd.DataFrame(plant.connections(), columns=["stream", "from", "to"]).set_index("stream")
        return ends.join(columns.table(found.values, found.sigmas))

    @cached_property
    def faults(self) -> pd.DataFrame:
        """Biased sensors, wrong assumptions and constants, leaks, inflows and heat, each with its size and the chance that it is real."""
        tags, rows = len(self._problem.instruments.tags), {}
        for at in self._fit.faults.biased:
            row = self._table.iloc[at]
            rows[row.name] = "bias" if at < tags else "assumption", row["bias"], row["bias_sigma"], row["unit"]
        for column in self._fit.faults.released:
            fault = self._problem.model_faults[column]
            rows[fault.name] = fault.kind, *self._size_of(fault, column), fault.size.unit or ""
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="fault"), ["kind", "size", "sigma", "unit"])
        return table.assign(chance=[self.chances.get(name, np.nan) for name in rows])

    def _size_of(self, fault: ModelFault, column: int) -> tuple[float, float]:
        """With its sigma, given that it is real. A constant's is sized as a bias: what was stated, less what it is."""
        fit, probe, is_constant = self._fit, self._problem.probe([fault.size]), fault.kind == CONSTANT
        values = probe.values(self._diagnosis.doubts.point if fault.kind in (LEAK, INFLOW) else fit.point)
        found = propagate(fit, no_doubts(fit, self.widening), values, probe.slopes(fit.point))
        size = fit.instance.point[column] - found.values[0] if is_constant else found.values[0]
        return size / fault.size.measure.factor, found.sigmas[0] / fault.size.measure.factor

    @cached_property
    def bias_covariance(self) -> pd.DataFrame:
        """Of the named biases' sizes, each in its sensor's unit."""
        biased, kkt, instruments = list(self._fit.faults.biased), self._fit.kkt, self._problem.instruments
        gains = kkt.bias_gains() * (self._fit.observations.sigmas / instruments.factors)[biased, None]
        names = [instruments.names[at] for at in biased]
        return pd.DataFrame(self.widening**2 * gains @ (kkt.correlation @ gains.T), names, names)

    @cached_property
    def node_tests(self) -> pd.DataFrame:
        """Each balance's imbalance in the raw readings, in the model's units, against a limit for that many tests."""
        table = node_imbalances(self._problem, self._fit)
        z = table["imbalance"] / table["sigma"]
        return table.assign(z=z, passed=z.abs() <= single_limit(self._alpha, len(table)))

    @cached_property
    def classes(self) -> pd.DataFrame:
        """Each reading as redundant or non-redundant, and each unmeasured variable as observable or unobservable."""
        return classify(self._problem, self._fit, self.sensors)

    @cached_property
    def at_bound(self) -> list[str]:
        """The observable variables that rest on a bound. Sigmas ignore bounds."""
        columns, variables = np.flatnonzero(self._fit.active_bounds), self._problem.equations.variables
        return [self._problem.plant.describe(variables[at]) for at in columns[observable_variables(self._fit, columns)]]

    def _read(self, probe: Probe) -> Figures:
        """Costing asks for the same quantities several times over, so the last reading serves if it has them all."""
        if self._last_read and all(id(each) in self._last_read.rows for each in probe.quantities):
            return self._last_read.figures.only([self._last_read.rows[id(each)] for each in probe.quantities])
        doubts = self._diagnosis.doubts
        found = propagate(self._fit, doubts, probe.values(doubts.point), probe.slopes(self._fit.point))
        if found.gains.size <= MOST_REMEMBERED:
            self._last_read = _Read(probe, {id(each): at for at, each in enumerate(probe.quantities)}, found)
        return found

    def estimate(self, quantity: QuantityLike, unit: str | None = None) -> Estimate:
        """One quantity, with its sigma and each sensor's share of its variance. It is NaN if it is unobservable.

        Args:
            quantity: A name, a variable or an expression.
            unit: To give it in. By default the model's own, which for a flowsheet is SI.

        Raises:
            InputError: The name is unknown, or the unit has the wrong dimension.
        """
        probe = self._problem.probe([quantity])
        found, shown = self._read(probe), probe.quantities[0].shown_in(unit)
        names, shares = self._problem.instruments.names, variance_shares(self._fit, found.gains)[0]
        assumed = float(shares[self._present >= len(self._problem.instruments.tags)].sum())
        by_name = pd.Series(shares, index=[names[i] for i in self._present], name="share")
        value, sigma = float(shown.from_si(found.values[0])), float(found.sigmas[0] / shown.factor)
        ranked = by_name[by_name.abs() > LEAST_SHARE].sort_values(ascending=False)
        return Estimate(value, sigma, not np.isnan(value), bool(found.at_bound[0]), assumed, ranked)

    def estimates(self, quantities: Quantities) -> pd.DataFrame:
        """Many quantities at once, in the model's units, which for a flowsheet are SI.

        Args:
            quantities: A name or a list of names, in which * stands for any text, as in "*.consistency". A list
                may hold variables and expressions too, and a mapping gives each of those a name.

        Returns:
            By name: `value`, `sigma`, `observable`, `at_bound` and `assumed_share`.
        """
        names, found = self._read_all(quantities)
        assumed = variance_shares(self._fit, found.gains)[:, self._present >= len(self._problem.instruments.tags)].sum(
            axis=1
        )
        columns = {"value": found.values, "sigma": found.sigmas, "observable": ~np.isnan(found.values)}
        return pd.DataFrame(columns | {"at_bound": found.at_bound, "assumed_share": assumed}, index=names)

    def covariance(self, quantities: Quantities) -> pd.DataFrame:
        """Of some quantities' errors, in the model's units. They are given as for `estimates`."""
        names, found = self._read_all(quantities)
        slopes = self._probe(quantities).slopes(self._fit.point)
        moves = np.hstack([slopes @ self._diagnosis.doubts.moves, self._fit.kkt.held_moves(slopes)])
        matrix = self.widening**2 * found.gains @ (self._fit.kkt.correlation @ found.gains.T) + moves @ moves.T
        np.fill_diagonal(matrix, found.sigmas**2)
        return pd.DataFrame(matrix, index=names, columns=names)

    def sensitivities(self, quantities: Quantities) -> pd.DataFrame:
        """How far each estimate moves when each reading or assumption rises by one sigma."""
        names, found = self._read_all(quantities)
        return pd.DataFrame(found.gains, index=names, columns=self._table.index[self._present])

    def blind_spots(self, quantity: QuantityLike, unit: str | None = None) -> pd.DataFrame:
        """The errors that would pass every test, and how far each would move a quantity. Its sigma does not cover them.

        Args:
            quantity: As for `estimate`.
            unit: Of the `effect`.

        Returns:
            By fault, largest effect first: its `kind`, the `size` that could go unnoticed, that size's `unit`, and its
            `effect`. It is empty if the quantity is unobservable.
        """
        probe = self._problem.probe([quantity])
        found = blind_spots(self._problem, self._diagnosis, probe.slopes(self._fit.point), self._alpha)
        found["effect"] /= probe.quantities[0].shown_in(unit).factor
        return found.iloc[:0] if np.isnan(self._read(probe).values[0]) else found

    def operating_point(self) -> pd.Series:
        """The value in SI of every specification that was free to move. An unobservable one keeps its design value."""
        columns, moving = self._problem.specification_columns, self._fit.instance.specified
        point, released = self._diagnosis.doubts.point, self._fit.faults.released
        return pd.Series({name: point[at] for name, at in columns.items() if moving[at] or at in released}, dtype=float)

    def _read_all(self, quantities: Quantities) -> tuple[list[str], Figures]:
        names = quantities if isinstance(quantities, Mapping) else self._listed(quantities)
        return [str(name) for name in names], self._read(self._probe(quantities))

    def _probe(self, quantities: Quantities) -> Probe:
        return self._problem.probe(self._listed(quantities))

    def _listed(self, quantities: Quantities) -> list[QuantityLike]:
        if isinstance(quantities, Mapping):
            return list(quantities.values())
        wanted = [quantities] if isinstance(quantities, str) else quantities
        return [each for name in wanted for each in self._problem.plant.expand(name)]

    def verdict(self) -> str:
        """The global test, the faults and any doubts, in sentences."""
        test = f"Objective {self.objective:.4g} on {self.dof} degrees of freedom (limit {self.limit:.4g})"
        lines = [f"{test}: the global test {'passes' if self.passed else 'fails'}."]
        lines += ["No reading is checked by any other, so passing means nothing."] * (not self.dof and not self.named)
        for name, row in self.faults.iterrows():
            size, side = row["size"], ""
            if row["kind"] == CONSTANT:
                size, side = abs(size), " too high" if size > 0 else " too low"
            lines.append(f"Fault: {name}, {with_sigma(size, row['sigma'])} {row['unit']}".strip() + f"{side}.")
        if self.alternatives:
            lines.append(
                f"These would explain the readings too: {listing(' + '.join(names) for names in self.alternatives)}."
            )
        if self.reliable and self.widening > 1:
            lines.append(
                f"The readings scatter more than their tolerances allow, so every sigma is {self.widening:.2g} times "
                "wider. Either the tolerances are too tight, or the model lacks something."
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
        return f"<p>{escape(self.verdict())}</p>{self.sensors.to_html(na_rep='', max_rows=60)}"


def fit_of(result: Result) -> Fit:
    return result._fit


def joint_errors(result: Result, quantities: Sequence[QuantityLike]) -> tuple[np.ndarray, np.ndarray]:
    """Some quantities' values where the model was linearised, and their covariance."""
    return result._probe(quantities).values(result._fit.point), result.covariance(quantities).to_numpy()


def observation_table(result: Result) -> pd.DataFrame:
    """The sensors, then the assumptions."""
    return result._table


def testimony_from(result: Result) -> Testimony | None:
    """None, unless the result is a reliable diagnosis."""
    testify = result._diagnosis.testify
    return testify() if testify and result.reliable else None
