"""Paper quality from a mill's own data, by grade, and validated on later months (Alonso and co-workers)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.properties.dimensions import si_units
from flowsheet_lib.quality.predictors import Coverage, Predictor, Sample, fit_line, train_network
from flowsheet_lib.quality.samples import KEPT, PARTS, REASONS, UNUSUAL, divided, filtered
from flowsheet_lib.quality.validity import hold_within, number_in, require
from flowsheet_lib.support.errors import InputError, choose, listing
from flowsheet_lib.support.files.table import split_heading
from flowsheet_lib.support.measures import Range, measure, range_in_si

LINEAR, MIXED, RANDOM = "linear", "network", "network, random stopping"
ONE_GRADE = "all"
ROWS_PER_INPUT, FEWEST_LATER = 10, 10  # a grade with fewer training or later rows gets no model


@dataclass(frozen=True, eq=False)
class _Fitted:
    coverage: Coverage
    predictors: dict[str, Predictor]
    chosen: str


@dataclass(frozen=True, eq=False)
class QualityModel:
    """What `fit_quality` returns.

    `scores` has a row for each grade and model. Its errors are mean absolute ones, in % of the output's range in
    training: on the `validation` rows, on the `later` rows that help to stop the network, and on the `unseen` rows after
    those. `unseen_error` is the last again, in the output's unit, and `unseen_covered` the % of those rows that lie within
    the training data. `rows` counts each grade's rows by what became of them. `skipped` says why a grade has no model.
    """

    output: str
    units: dict[str, str]
    scores: pd.DataFrame
    rows: pd.DataFrame
    skipped: dict[str, str]
    _fitted: dict[str, _Fitted] = field(repr=False)

    def __repr__(self) -> str:
        skipped = [f"No model for {grade}: {reason}." for grade, reason in self.skipped.items()]
        return "\n".join([self.scores.to_string(float_format="{:.3g}".format), *skipped])

    @property
    def _inputs(self) -> list[str]:
        return [name for name in self.units if name != self.output]

    def _choose(self, grade: object, model: str | None) -> tuple[Coverage, Predictor]:
        if grade is None and len(self._fitted) + len(self.skipped) > 1:
            raise InputError(f"Say which grade: {listing(self._fitted)}.")
        label = next(iter(self._fitted)) if grade is None else _label(grade)
        if label in self.skipped:
            raise InputError(f"There is no model for {label}: {self.skipped[label]}.")
        fitted = self._fitted[choose("grade", label, self._fitted)]
        return fitted.coverage, fitted.predictors[choose("model", model or fitted.chosen, fitted.predictors)]

    def predict(self, data: pd.DataFrame, grade: object = None, model: str | None = None) -> pd.DataFrame:
        """The `value` for each row, in the output's unit, and whether its inputs are `covered` by the training data.

        Args:
            data: The inputs, in the same columns and units as in training.
            grade: Whose model, if there are several.
            model: "linear" or "network". By default it is the one that `scores` marks as chosen.
        """
        coverage, predictor = self._choose(grade, model)
        inputs = _numbers(data, self._inputs).to_numpy()
        found = {"value": predictor(coverage.standardised(inputs)), "covered": coverage.holds(inputs)}
        return pd.DataFrame(found, data.index)

    def add_to(
        self,
        mill: Flowsheet,
        name: str | None = None,
        inputs: Mapping[str, QuantityLike] | None = None,
        grade: object = None,
        model: str | None = None,
    ) -> None:
        """Define the output in a flowsheet. Optimisation then stays within the training data, and simulation warns beyond it.

        Args:
            mill: The flowsheet.
            name: The new quantity's name. By default it is the output's.
            inputs: By input, a quantity of the flowsheet or an amount such as "120 g/t". One that is left out is the
                quantity of its own name.
            grade: Whose model, if there are several.
            model: As for `predict`.
        """
        (coverage, predictor), name, inputs = self._choose(grade, model), name or self.output, inputs or {}
        for column in inputs:
            choose("input", column, self._inputs)
        numbers = [number_in(mill, inputs.get(column, column), self.units[column], column) for column in self._inputs]
        scales = zip(numbers, coverage.means.tolist(), coverage.sigmas.tolist(), strict=True)
        standardised, unit = [(number - mean) / sigma for number, mean, sigma in scales], self.units[self.output]
        mill.define(name, measure(unit).to_si(predictor.expression(standardised)) * si_units(unit), unit)
        for column, number, *ends in zip(self._inputs, numbers, coverage.lows, coverage.highs, strict=True):
            hold_within(mill, name, column, number, (float(ends[0]), float(ends[1])), self.units[column])
        if len(numbers) > 1:
            breach = "is extrapolated: its inputs were never seen together like this"
            require(mill, name, "training data", 1 - coverage.squared_distance(standardised), breach)


def fit_quality(
    data: pd.DataFrame,
    output: str,
    units: Mapping[str, str],
    *,
    grade: str | None = None,
    running: str | None = None,
    specification: Range = (None, None),
    later: str | pd.Timestamp | None = None,
    unseen: str | pd.Timestamp | None = None,
    neurons: int = 8,
    epochs: int = 200,
    seed: int = 0,
) -> QualityModel:
    """Fit a linear model and a small network for each grade. The network stops where Alonso's mixed validation is best.

    Args:
        data: A row for each reel or sample, on an index of times.
        output: The column to predict.
        units: The unit of the output, and of each column that is an input, such as {"tensile": "kN/m", "speed": "m/min"}.
        grade: The column that has each row's grade.
        running: A column that is false, or zero, in stops and breaks.
        specification: The output's low and high limits. Reels outside them are left out, unless they are unseen.
        later: Rows from this time on do not train a model, but help to stop and to choose it. By default, the last 30 %.
        unseen: Rows from this time on only score it. With neither time given, they are the last 15 %.
        neurons: In the network's one hidden layer.
        epochs: The most passes through the training rows.
        seed: Of the validation rows and the network.

    Returns:
        A model with its `scores`. It can `predict`, and `add_to` puts it in a flowsheet as equations.

    Raises:
        InputError: A column, a unit or a time is wrong, or no grade has enough rows.

    Example:
        >>> energy = np.random.default_rng(0).uniform(1500, 1900, 200)
        >>> reels = pd.DataFrame({"energy": energy, "tensile": energy / 50}, pd.date_range("2026-01-01", periods=200))
        >>> model = fit_quality(reels, "tensile", {"tensile": "N*m/g", "energy": "kWh/t"}, epochs=5)
        >>> model.predict(pd.DataFrame({"energy": [1700, 2500]})).round().values.tolist()
        [[34.0, True], [50.0, False]]
    """
    _check(data, output, units, neurons, epochs)
    data, shown = data.sort_index(kind="stable"), measure(units[output])
    inputs = [name for name in units if name != output]
    numbers = _numbers(data, [*inputs, output]).reset_index(drop=True)
    grades = (
        data[choose("column", grade, data)].map(_label, na_action="ignore")
        if grade
        else pd.Series(ONE_GRADE, data.index)
    )
    grades = grades.astype(object).reset_index(drop=True)
    is_running = _numbers(data, [running]).iloc[:, 0].fillna(0).to_numpy() != 0 if running else np.ones(len(data), bool)
    limits = shown.from_si(np.array(range_in_si(output, specification, shown)))
    fates = filtered(numbers, output, is_running, grades, limits.tolist()).astype(object)
    cuts = _moment(later, data.index, "later"), _moment(unseen, data.index, "unseen")
    if cuts[0] and cuts[1] and cuts[0] >= cuts[1]:
        raise InputError("`later` must come before `unseen`.")

    fitted, scores, skipped = {}, {}, {}
    for label in grades.dropna().unique():
        own = np.flatnonzero((grades == label) & np.isin(fates, [KEPT, *UNUSUAL]))
        try:
            if not len(own) or (cuts[1] and data.index[own[0]] >= cuts[1]):
                raise InputError("it has no rows to train on")
            drawn = divided(data.index[own], *cuts, seed)
            fates[own] = np.where(
                (fates[own] == KEPT) | (drawn == "unseen"), drawn, fates[own]
            )  # the score spares none
            parts = {part: numbers.iloc[own[fates[own] == part]] for part in PARTS}
            fitted[label], scores[label] = _fit_grade(parts, neurons, epochs, seed)
        except InputError as error:
            skipped[label] = str(error)
    if not fitted:
        reasons = (
            "; ".join(f"for {label}, {reason}" for label, reason in skipped.items()) or "there are no rows with a grade"
        )
        raise InputError(f"No model of {output} could be fitted: {reasons}.")
    rows = pd.crosstab(grades.fillna("").rename("grade"), pd.Series(fates, name=None))
    rows = rows.reindex(columns=[*PARTS, *REASONS, *[KEPT] * (KEPT in rows)], fill_value=0).rename_axis(columns=None)
    return QualityModel(output, dict(units), pd.concat(scores, names=["grade", "model"]), rows, skipped, fitted)


def _label(grade: object) -> str:
    return f"{grade:.15g}" if isinstance(grade, float) else str(grade)


def _check(data: pd.DataFrame, output: str, units: Mapping[str, str], neurons: int, epochs: int) -> None:
    if not (isinstance(data, pd.DataFrame) and isinstance(data.index, pd.DatetimeIndex)) or data.index.hasnans:
        raise InputError("`data` must be a table with a time for each row as its index.")
    if not isinstance(units, Mapping) or output not in units or len(units) < 2:
        raise InputError(f"`units` must give the unit of {output}, and of at least one input.")
    for name, unit in units.items():
        stated = split_heading(str(name))[1]
        if measure(stated or unit).to_si(1.0) != measure(unit).to_si(1.0):
            raise InputError(f"The column {name!r} says {stated}, and `units` says {unit}.")
    if min(neurons, epochs) < 1:
        raise InputError("`neurons` and `epochs` must be at least 1.")


def _numbers(data: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"`data` must be a DataFrame, not a {type(data).__name__}.")
    for name in columns:
        if list(data.columns).count(choose("column", name, data.columns)) > 1:
            raise InputError(f"The column {name!r} appears twice.")
        if (bad := pd.to_numeric(data[name], errors="coerce").isna() & data[name].notna()).any():
            raise InputError(
                f"The column {name!r} has {data[name][bad].iloc[0]!r} at {data.index[bad][0]}, which is not a number."
            )
    return data[columns].apply(pd.to_numeric).astype(float)


def _moment(given: str | pd.Timestamp | None, times: pd.DatetimeIndex, what: str) -> pd.Timestamp | None:
    if given is None:
        return None
    try:
        moment = pd.to_datetime(given, format="ISO8601") if isinstance(given, str) else pd.Timestamp(given)
        moment = moment if moment.tz else moment.tz_localize(times.tz)
        inside = times.min() < moment <= times.max()
    except (TypeError, ValueError):
        raise InputError(f"`{what}` must be a time such as '2026-10-01', not {given!r}.") from None
    if not inside:
        raise InputError(f"`{what}` must lie within the data, which run from {times.min()} to {times.max()}.")
    return moment


def _fit_grade(parts: Mapping[str, pd.DataFrame], neurons: int, epochs: int, seed: int) -> tuple[_Fitted, pd.DataFrame]:
    """The output is each table's last column."""
    training = parts["training"]
    for part, fewest in (("training", ROWS_PER_INPUT * training.shape[1]), ("later", FEWEST_LATER)):
        if len(parts[part]) < fewest:
            raise InputError(f"it has {len(parts[part])} {part} rows, and needs {fewest}")
    if constant := [name for name in training if training[name].min() == training[name].max()]:
        raise InputError(f"{listing(constant)} never changed in its training rows")
    coverage = Coverage.of(training.to_numpy()[:, :-1])
    tables = {part: table.to_numpy() for part, table in parts.items()}
    tables["mixed"] = np.vstack([tables["validation"], tables["later"]])
    samples = {part: Sample(coverage.standardised(rows[:, :-1]), rows[:, -1]) for part, rows in tables.items()}

    stopping = {MIXED: samples["mixed"], RANDOM: samples["validation"]}
    models = {LINEAR: (0, fit_line(samples["training"]))} | train_network(
        samples["training"], stopping, neurons, epochs, seed
    )
    chosen = min((LINEAR, MIXED), key=lambda name: models[name][1].error(samples["later"]))
    span, has_unseen, rows = np.ptp(samples["training"].output), len(tables["unseen"]) > 0, {}
    for name, (epoch, predictor) in models.items():
        errors = {part: predictor.error(samples[part]) if len(tables[part]) else np.nan for part in PARTS[1:]}
        rows[name] = {part: 100 * error / span for part, error in errors.items()} | {
            "unseen_error": errors["unseen"],
            "unseen_covered": 100 * coverage.holds(tables["unseen"][:, :-1]).mean() if has_unseen else np.nan,
            "epochs": epoch,
            "chosen": name == chosen,
        }
    predictors = {name: predictor for name, (_, predictor) in models.items()}
    return _Fitted(coverage, predictors, chosen), pd.DataFrame.from_dict(rows, orient="index")
