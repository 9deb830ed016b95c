"""Parameter estimation over many periods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from flowsheet_lib.errors import InputError, SolveError, choose
from flowsheet_lib.parallel import SERIAL, Shared, Workers
from reconcile.calibration.joint import solve_jointly
from reconcile.estimation.fitting import NO_FAULTS, fit, linearise
from reconcile.instruments import Observations
from reconcile.problem import Memory, Setting
from reconcile.reconciler import Reconciler
from reconcile.result import Result
from reconcile.structure import structure_at

UNSETTLED = 10.0  # sigma over value


class Periods:
    """Poses each row of readings with the parameters held, and with any assumption about them left out."""

    def __init__(self, reconciler: Reconciler, parameters: Sequence[Any]) -> None:
        reconciler.pose({}, None)
        self.reconciler, self.problem = reconciler, reconciler.problem
        subject, self.names, variables, self.measures = self.problem.subject, [], [], []
        for parameter in parameters:
            quantity = subject.quantity(parameter)
            specification = subject.specification(parameter) if isinstance(parameter, str) else None
            if not (specification or (quantity.is_variable and not subject.specifications)):
                raise InputError(
                    f"{parameter} cannot be calibrated: a parameter is a variable, and on a flowsheet a specified one."
                )
            self.names.append(str(parameter))
            variables.append(specification.variable if specification else quantity.numerator)
            self.measures.append(quantity.measure)
        if len(set(map(id, variables))) < len(variables) or not variables:
            raise InputError("Give each parameter once, and at least one.")
        self.columns = np.array([self.problem.system.position(variable) for variable in variables])
        first = len(self.problem.instruments.tags)
        self._assumed = [
            first + at
            for at, s in enumerate(self.problem.instruments.assumed)
            if any(s.variable is v for v in variables)
        ]
        self._memory: Memory | None = None

    def pose(self, readings: pd.Series, noise: pd.Series | None) -> tuple[Setting, Observations]:
        setting, seen = self.reconciler.pose(readings, noise)
        free, old = setting.free.copy(), setting.memory
        free[self.columns], seen.values[self._assumed] = False, np.nan
        self._memory = self._memory or (
            Memory(old.reference, old.usual, old.sigmas) if old.sigmas is not None else Memory()
        )
        return replace(setting, free=free, memory=self._memory), seen

    def reconcile(self, readings: pd.Series, noise: pd.Series | None, values: np.ndarray | None) -> Result:
        """With the parameters held at `values`, in SI, or as the model has them."""
        setting, seen = self.pose(readings, noise)
        if values is not None:
            setting.point[self.columns] = values
        with self.reconciler.explained():
            return Result(self.problem, seen, NO_FAULTS, fit(setting, seen), self.reconciler.alpha)


class Calibration:
    """`parameters` and `covariance` are in the model's units; `unidentifiable` names what the data cannot settle."""

    def __init__(self, periods: Periods, readings: pd.DataFrame, options: dict[str, Any]) -> None:
        self._periods, self._readings, self._options = periods, readings, options
        noise, regimes = options["noise"], options["regimes"]
        split = [choose("parameter", str(name), periods.names) for name in options["per_regime"]]
        if readings.empty or (split and regimes is None):
            raise InputError("Calibration needs at least one period, and per-regime parameters need `regimes`.")
        labels = np.array(
            [
                [f"{name} in {regimes[row]}" if name in split else name for name in periods.names]
                for row in readings.index
            ]
        )
        self._names = list(dict.fromkeys(labels.T.ravel().tolist()))
        self._slots = slots = np.vectorize(self._names.index)(labels)
        owner = [int(np.argwhere(slots == slot)[0, 1]) for slot in range(len(self._names))]
        stated = {
            choose("parameter", str(name), periods.names): prior for name, prior in (options["priors"] or {}).items()
        }
        priors = np.array([stated.get(periods.names[p], (np.nan, np.nan)) for p in owner], dtype=float)
        posed = [periods.pose(row, None if noise is None else noise.loc[label]) for label, row in readings.iterrows()]
        points = solve_jointly(posed, periods.columns, slots, priors)
        self.values = np.zeros(len(self._names))  # including what is unidentifiable, as the solver left it
        self.values[slots] = np.array(points)[:, periods.columns]
        self._prior = np.nan_to_num(priors[:, 1] ** -2.0)
        self._statistics(posed, points, np.nan_to_num((self.values - priors[:, 0]) / priors[:, 1]))
        table = {
            "value": self.values,
            "sigma": np.sqrt(np.diag(self.covariance)),
            "initial": posed[0][0].point[periods.columns[owner]],
        }
        self.parameters = pd.DataFrame(table, pd.Index(self._names, name="parameter")).assign(identifiable=~self._open)
        self.parameters.loc[self._open, ["value", "sigma"]] = np.nan
        self.measures = [periods.measures[p] for p in owner]

    def _statistics(
        self, posed: list[tuple[Setting, Observations]], points: list[np.ndarray], prior_errors: np.ndarray
    ) -> None:
        """Each period's pull on the parameters, per sigma of each of its readings, gives everything else."""
        count, columns, instruments = len(self._names), self._periods.columns, self._periods.problem.instruments
        self._information, self._scores = np.zeros((len(posed), count, count)), np.zeros((len(posed), count))
        recurring, own = np.zeros((len(instruments.names), count)), np.diag(self._prior)
        self.objective, self.dof = float(prior_errors @ prior_errors), int(np.count_nonzero(self._prior))
        self.leverage = pd.DataFrame(0.0, instruments.names, self._names)
        for t, ((setting, seen), point, slots) in enumerate(zip(posed, points, self._slots, strict=True)):
            linear = linearise(setting, structure_at(setting, seen.present, point), seen, NO_FAULTS, point)
            pulls = np.zeros((int(seen.present.sum()), count))
            pulls[:, slots] = linear.respond(linear.slopes[:, columns]) / linear.structure.scales[columns]
            errors = ((seen.values - setting.system.values(point)[setting.sensor_rows]) / seen.sigmas)[seen.present]
            self._information[t], self._scores[t] = pulls.T @ (linear.correlation @ pulls), pulls.T @ errors
            self.objective += float(
                errors @ (errors if seen.correlation is None else np.linalg.solve(linear.correlation.toarray(), errors))
            )
            self.dof += linear.structure.dof
            self.leverage.loc[seen.present] += pulls**2
            lasting = (seen.lasting[seen.present, None] if self._options["recurring_errors"] else 0) * pulls
            recurring[seen.present] += lasting
            own += self._information[t] - lasting.T @ lasting
        scales = np.where(np.abs(self.values) > 1e-12, np.abs(self.values), 1.0)
        strengths, directions = np.linalg.eigh(
            (self._information.sum(axis=0) + np.diag(self._prior)) * scales * scales[:, None]
        )
        weak = strengths < max(UNSETTLED**-2, 1e-12 * strengths.max())
        self._open = (np.abs(directions[:, weak]) > 0.02).any(axis=1)
        self.unidentifiable = [
            " and ".join(np.array(self._names)[np.abs(direction) > 0.02]) for direction in directions.T[weak]
        ]
        self.dof -= int((~weak).sum())
        self._basis = directions[:, ~weak] * scales[:, None]
        self._inverse = self._basis / strengths[~weak] @ self._basis.T
        self._recurring = recurring @ self._inverse
        covariance = self._inverse @ own @ self._inverse + self._recurring.T @ self._recurring
        self.covariance = pd.DataFrame(
            np.where(self._open | self._open[:, None], np.nan, covariance), self._names, self._names
        )

    def region(self, first: str, second: str, level: float = 0.95) -> pd.DataFrame:
        """The outline of two parameters' joint confidence ellipse."""
        pair, angles = (
            [choose("identifiable parameter", name, self.parameters.dropna().index) for name in (first, second)],
            np.linspace(0, 2 * np.pi, 101),
        )
        offsets = (
            np.linalg.cholesky(self.covariance.loc[pair, pair])
            @ [np.cos(angles), np.sin(angles)]
            * np.sqrt(special.chdtri(2, 1 - level))
        )
        return pd.DataFrame(offsets.T, columns=pair) + self.parameters.loc[pair, "value"]

    def bootstrap(
        self,
        samples: int = 200,
        seed: int = 0,
        *,
        refit: bool = False,
        workers: Workers = SERIAL,
        build: Callable[[], Reconciler] | None = None,
    ) -> pd.DataFrame:
        """Draws of the parameters from resampled periods, a row each, with their correlations.

        Each draw is one Gauss-Newton step from the estimate, or with `refit` a full solve. Errors that recur in every
        period cannot be resampled, so they are added as normal draws. Workers need `build`, and parameters by name.
        """
        random, count = np.random.default_rng(seed), len(self._readings)
        picks = random.integers(count, size=(samples, count))
        if refit:
            if workers != SERIAL and build is None:
                raise InputError(
                    "A model cannot be sent to other processes: give `build`, a function that makes the Reconciler."
                )
            job = partial(_refit, self._readings, self._options, self._names)
            draws = np.array(
                list(
                    workers.map(
                        job, Shared(partial(_periods_of, build, self._periods.names), self._periods), list(picks)
                    )
                )
            )
        else:
            information = self._basis.T @ (self._information[picks].sum(axis=1) + np.diag(self._prior)) @ self._basis
            pulls = (self._scores[picks].sum(axis=1) - self._scores.sum(axis=0)) @ self._basis
            draws = self.values + (np.linalg.pinv(information) @ pulls[..., None])[..., 0] @ self._basis.T
        draws = draws + random.normal(size=(samples, len(self._recurring))) @ self._recurring
        return pd.DataFrame(np.where(self._open, np.nan, draws), columns=self._names)

    def predict(self, draws: pd.DataFrame, quantities: Sequence[Any]) -> pd.DataFrame:
        """Simulates the model at each draw of shared parameters. It must have no other freedom. A failed draw is NaN."""
        subject, rows = self._periods.problem.subject, []
        variables = [self._periods.problem.equations.variables[column] for column in self._periods.columns]
        for values in draws[self._periods.names].to_numpy():
            with subject.unchanged():
                for variable, value in zip(variables, values, strict=True):
                    variable.fix(float(value), skip_validation=True)
                try:
                    rows.append(subject.simulate().values(quantities))
                except (SolveError, InputError):
                    rows.append(np.full(len(quantities), np.nan))
        return pd.DataFrame(rows, columns=list(map(str, quantities)))

    def __repr__(self) -> str:
        return "\n".join(
            [self.parameters.to_string(), *(f"The data cannot settle {names}." for names in self.unidentifiable)]
        )


def _periods_of(build: Any, names: list[str]) -> Periods:
    return Periods(build(), names)


def _refit(
    readings: pd.DataFrame, options: dict[str, Any], names: list[str], periods: Periods, rows: np.ndarray
) -> np.ndarray:
    try:
        return Calibration(periods, readings.iloc[rows], options).parameters["value"].reindex(names).to_numpy()
    except SolveError:
        return np.full(len(names), np.nan)


def calibrate(
    reconciler: Reconciler,
    readings: pd.DataFrame,
    parameters: Sequence[Any],
    *,
    noise: pd.DataFrame | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    regimes: pd.Series | None = None,
    per_regime: Sequence[Any] = (),
    recurring_errors: bool = False,
) -> Calibration:
    """Fit `parameters`, which are variables or names, to the `readings`: a row for each period, a column for each tag.

    Set a biased sensor's readings to NaN first. `priors` maps names to (value, sigma). With `recurring_errors`, each
    sensor's own error and each assumption's is the same in every period, as in a mill, so only `noise` averages out.
    """
    options = {
        "noise": noise,
        "priors": priors,
        "regimes": regimes,
        "per_regime": list(map(str, per_regime)),
        "recurring_errors": recurring_errors,
    }
    return Calibration(Periods(reconciler, parameters), readings, options)
