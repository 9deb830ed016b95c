"""Parameter estimation over many periods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.solver.scaling import TINY
from flowsheet_lib.support.errors import InputError, SolveError, choose
from flowsheet_lib.support.rounding import SIGMAS_IN_RANGE
from flowsheet_lib.support.workers import SERIAL, Shared, Workers
from reconcile.calibration.joint import solve_jointly
from reconcile.calibration.periods import PeriodProblems
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.kkt import linearise
from reconcile.reconciler import Reconciler

UNSETTLED = 10.0  # sigma over value
ZERO_PARAMETER = 1e-12  # in SI: a value below this gives no scale
ROUND_OFF = 1e-12  # of the largest eigenvalue of the information
FEWEST_DOF = 3  # with fewer, the periods' scatter says too little, and the stated sigmas are drawn from
TAKES_PART = 0.02  # a parameter with this much of an unsettled direction is unidentifiable


@dataclass(frozen=True)
class CalibrationOptions:
    """As for `calibrate`."""

    noise: pd.DataFrame | None
    priors: Mapping[str, tuple[float, float]] | None
    regimes: pd.Series | None
    per_regime: list[str]
    recurring_errors: bool


class Calibration:
    """`parameters` and `covariance` are in the model's units; `unidentifiable` names what the data cannot settle."""

    def __init__(self, periods: PeriodProblems, readings: pd.DataFrame, options: CalibrationOptions) -> None:
        self._periods, self._readings, self._options = periods, readings, options
        noise, regimes = options.noise, options.regimes
        split = [choose("parameter", str(name), periods.names) for name in options.per_regime]
        if readings.empty or (split and regimes is None):
            raise InputError("Calibration needs at least one period, and per-regime parameters need `regimes`.")
        labels = np.array(
            [
                [
                    f"{name} in {regimes[row]}" if regimes is not None and name in split else name
                    for name in periods.names
                ]
                for row in readings.index
            ]
        )
        self._names = list(dict.fromkeys(labels.T.ravel().tolist()))
        self._slots = slots = np.vectorize(self._names.index)(labels)
        owner = [int(np.argwhere(slots == slot)[0, 1]) for slot in range(len(self._names))]
        stated = {
            choose("parameter", str(name), periods.names): prior for name, prior in (options.priors or {}).items()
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
        self, posed: list[tuple[Instance, Observations]], points: list[np.ndarray], prior_errors: np.ndarray
    ) -> None:
        """Each period's pull on the parameters, per sigma of each of its readings, gives everything else."""
        count, columns, instruments = len(self._names), self._periods.columns, self._periods.problem.instruments
        self._information, self._scores = np.zeros((len(posed), count, count)), np.zeros((len(posed), count))
        recurring, own = np.zeros((len(instruments.names), count)), np.diag(self._prior)
        self.objective, self.dof = float(prior_errors @ prior_errors), int(np.count_nonzero(self._prior))
        self.leverage = pd.DataFrame(0.0, instruments.names, self._names)
        for t, ((instance, observations), point, slots) in enumerate(zip(posed, points, self._slots, strict=True)):
            kkt = linearise(instance, instance.structure_at(point, observations.present), observations, (), point)
            pulls = np.zeros((int(observations.present.sum()), count))
            pulls[:, slots] = kkt.weighted_adjustments(kkt.slopes[:, columns]) / kkt.structure.scales[columns]
            errors = (
                (observations.values - instance.system.values(point)[instance.sensor_rows]) / observations.sigmas
            )[observations.present]
            self._information[t], self._scores[t] = pulls.T @ (kkt.correlation @ pulls), pulls.T @ errors
            self.objective += float(
                errors
                @ (errors if observations.correlation is None else np.linalg.solve(kkt.correlation.toarray(), errors))
            )
            self.dof += kkt.structure.dof
            self.leverage.loc[observations.present] += pulls**2
            systematic = (
                observations.systematic[observations.present, None] if self._options.recurring_errors else 0
            ) * pulls
            recurring[observations.present] += systematic
            own += self._information[t] - systematic.T @ systematic
        scales = np.where(np.abs(self.values) > ZERO_PARAMETER, np.abs(self.values), 1.0)
        strengths, directions = np.linalg.eigh(
            (self._information.sum(axis=0) + np.diag(self._prior)) * scales * scales[:, None]
        )
        weak = strengths < max(UNSETTLED**-2, ROUND_OFF * strengths.max())
        self._open = (np.abs(directions[:, weak]) > TAKES_PART).any(axis=1)
        self.unidentifiable = [
            " and ".join(np.array(self._names)[np.abs(direction) > TAKES_PART]) for direction in directions.T[weak]
        ]
        self.dof -= int((~weak).sum())
        self._basis = directions[:, ~weak] * scales[:, None]
        self._inverse = self._basis / strengths[~weak] @ self._basis.T
        self._recurring = recurring @ self._inverse
        self._independent = own - np.diag(self._prior)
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

        Each draw is one Gauss-Newton step from the estimate, or with `refit` a full solve. Few periods scatter too
        little about their own fit, so the draws are widened for that. Errors that recur in every period and those of
        the priors cannot be resampled, so they are added as normal draws. Workers need `build`, and parameters by name.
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
        widening, directions = self._widening(), np.diag(np.sqrt(self._prior)) @ self._inverse
        normal = np.vstack([self._recurring, directions])
        draws = self.values + (draws - self.values) * widening + random.normal(size=(samples, len(normal))) @ normal
        if not widening.all():
            stated = self._inverse @ self._independent @ self._inverse
            draws += random.multivariate_normal(0 * widening, stated, samples, check_valid="ignore") * (widening == 0)
        return pd.DataFrame(np.where(self._open, np.nan, draws), columns=self._names)

    def _widening(self) -> np.ndarray:
        """By parameter, the factor that makes resampled periods give a true 95 % range. It is 0 if they are too few to resample.

        The fit takes up some of each period's error, and what is left gives a variance with Satterthwaite's degrees of freedom.
        """
        inverse, information = self._inverse, self._information
        whole, taken = (
            np.einsum("ij,tjk,ki->ti", inverse, each, inverse)
            for each in (information, information @ inverse @ information)
        )
        total = whole.sum(axis=0) + TINY
        left = 1 - taken.sum(axis=0) / total
        dof = left / (((whole / total) ** 2).sum(axis=0) + TINY)
        student = special.stdtrit(np.maximum(dof, FEWEST_DOF), special.ndtr(SIGMAS_IN_RANGE)) / SIGMAS_IN_RANGE
        return np.where(dof >= FEWEST_DOF, student / np.sqrt(np.maximum(left, TINY)), 0.0)

    def predict(self, draws: pd.DataFrame, quantities: Sequence[QuantityLike]) -> pd.DataFrame:
        """Simulates the model at each draw of shared parameters. It must have no other freedom. A failed draw is NaN."""
        plant, rows = self._periods.problem.plant, []
        variables = [self._periods.problem.equations.variables[column] for column in self._periods.columns]
        for values in draws[self._periods.names].to_numpy():
            with plant.unchanged():
                for variable, value in zip(variables, values, strict=True):
                    variable.fix(float(value), skip_validation=True)
                try:
                    rows.append(plant.simulate().values(quantities))
                except (SolveError, InputError):
                    rows.append(np.full(len(quantities), np.nan))
        return pd.DataFrame(rows, columns=list(map(str, quantities)))

    def __repr__(self) -> str:
        return "\n".join(
            [self.parameters.to_string(), *(f"The data cannot settle {names}." for names in self.unidentifiable)]
        )


def _periods_of(build: Callable[[], Reconciler] | None, names: list[str]) -> PeriodProblems:
    assert build is not None
    return PeriodProblems(build(), names)


def _refit(
    readings: pd.DataFrame, options: CalibrationOptions, names: list[str], periods: PeriodProblems, rows: np.ndarray
) -> np.ndarray:
    try:
        return Calibration(periods, readings.iloc[rows], options).parameters["value"].reindex(names).to_numpy()
    except SolveError:
        return np.full(len(names), np.nan)


def calibrate(
    reconciler: Reconciler,
    readings: pd.DataFrame,
    parameters: Sequence[QuantityLike],
    *,
    noise: pd.DataFrame | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    regimes: pd.Series | None = None,
    per_regime: Sequence[QuantityLike] = (),
    recurring_errors: bool = False,
) -> Calibration:
    """Fit parameters to many periods at once, with errors in all the readings.

    Args:
        reconciler: The model and its sensors.
        readings: A row for each period and a column for each tag. Set a biased sensor's to NaN first.
        parameters: Variables, or on a flowsheet the names of specifications.
        noise: Like `readings`: sigmas that add to the sensors' own.
        priors: By name, (value, sigma) in the model's units.
        regimes: Each period's.
        per_regime: The parameters that have a value of their own in each regime.
        recurring_errors: Whether each sensor's own error and each assumption's is the same in every period, as in a
            mill. Then only `noise` averages out.

    Returns:
        The `parameters` with their sigmas, their `covariance`, what is `unidentifiable`, and a `bootstrap`.

    Raises:
        InputError: A parameter is no variable, or there is no period.
        SolveError: The fit fails.

    Example:
        >>> import pyomo.environ as pyo
        >>> from reconcile import Measurement, Reconciler
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.y, m.gain = pyo.Var(initialize=1), pyo.Var(initialize=1), pyo.Var(initialize=1)
        >>> m.line = pyo.Constraint(expr=m.y == m.gain * m.x)
        >>> reconciler = Reconciler(m, [Measurement("x", m.x, 0.1), Measurement("y", m.y, 0.1)])
        >>> readings = pd.DataFrame({"x": [1, 2, 3, 4], "y": [2, 4, 6, 8]})
        >>> calibrate(reconciler, readings, [m.gain]).parameters[["value", "sigma"]].round(2).to_numpy().tolist()
        [[2.0, 0.04]]
    """
    options = CalibrationOptions(noise, priors, regimes, list(map(str, per_regime)), recurring_errors)
    return Calibration(PeriodProblems(reconciler, parameters), readings, options)
