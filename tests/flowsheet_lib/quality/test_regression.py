"""Quality from data. `python -m benchmarks quality` has Alonso's comparison at his size."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.quality import stopping_errors
from flowsheet_lib import Flowsheet, InputError, Stock, optimise
from flowsheet_lib.quality import fit_quality
from flowsheet_lib.quality.regression import MIXED, RANDOM
from flowsheet_lib.support.errors import FlowsheetWarning
from flowsheet_lib.units import LowConsistencyRefiner

UNITS = {"tensile": "kN/m", "energy": "kWh/t", "rate": "t/d"}


def tensile(energy, rate, grade=45):
    return grade / 45 * (3 + np.tanh((energy - 100) / 40) - 0.002 * (rate - 600))


def reels(count=1600):
    """The operators raised the energy with the rate."""
    random = np.random.default_rng(0)
    rate, grade = random.uniform(500, 700, count), random.choice([45, 48.8], count)
    energy = 100 + 0.4 * (rate - 600) + random.uniform(-25, 25, count)
    columns = {"energy": energy, "rate": rate, "grade": grade, "tensile": tensile(energy, rate, grade)}
    return pd.DataFrame(columns, pd.date_range("2026-01-01", periods=count, freq="h"))


@pytest.fixture(scope="module")
def model():
    return fit_quality(reels(), "tensile", UNITS, grade="grade", epochs=400)


def line(fitted, **options):
    mill = Flowsheet(Stock("fibre"))
    feed = mill.feed("stock", dry_flow="600 t/d", consistency="4 %")
    mill.product("pulp", mill.add("refiner", LowConsistencyRefiner, feed=feed).pulp)
    fitted.add_to(mill, inputs={"energy": "refiner.specific_energy", "rate": "pulp.dry_flow"}, grade=45, **options)
    return mill


def test_mixed_stopping_validates_worse_and_predicts_a_later_month_better():
    """On a quarter of his rows. In most histories the two stop alike, and in some random stopping does far worse."""
    errors = stopping_errors(8, together=True, epochs=150, training_rows=3000, later_rows=320)
    gains = errors.xs(RANDOM, level="model") - errors.xs(MIXED, level="model")
    assert gains["validation"].mean() < 0 < gains["unseen"].mean()
    assert gains["unseen"].max() > 3 * -gains["unseen"].min()


def test_each_grade_gets_its_own_law(model):
    points = pd.DataFrame({"energy": [60, 100, 140, 150], "rate": [520, 600, 680, 520]})
    for grade in (45, 48.8):
        found = model.predict(points, grade)
        assert found["value"][:3].tolist() == pytest.approx(tensile(*points[:3].T.to_numpy(), grade), abs=0.04)
        assert found["covered"].tolist() == [True, True, True, False]
    assert model.scores.query("chosen").index.get_level_values("model").tolist() == [MIXED, MIXED]


def test_the_linear_model_is_least_squares():
    data = reels(400).assign(tensile=lambda table: 1 + 0.01 * table["energy"] - 0.002 * table["rate"])
    found = fit_quality(data, "tensile", UNITS, epochs=1)
    assert found.predict(data)["value"].tolist() == pytest.approx(data["tensile"].tolist())


@pytest.mark.parametrize("kind", ["linear", "network"])
def test_the_equations_give_what_the_model_predicts(model, kind):
    expected = model.predict(pd.DataFrame({"energy": [100], "rate": [600]}), 45, kind)["value"][0]
    assert line(model, model=kind).simulate().value("tensile", "kN/m") == pytest.approx(expected, rel=1e-9)


def test_an_optimisation_holds_the_quality_and_stays_within_the_data(model):
    mill, vary = line(model), {"refiner.specific_energy": ("0 kWh/t", "400 kWh/t")}
    held = optimise(mill, minimise="refiner.motor_load", vary=vary, limits={"tensile": ("2.6 kN/m", "")})
    assert held.simulation.value("refiner.specific_energy", "kWh/t") == pytest.approx(
        100 + 40 * np.arctanh(-0.4), abs=1.5
    )
    free = optimise(mill, minimise="refiner.motor_load", vary=vary)
    assert 60 < free.simulation.value("refiner.specific_energy", "kWh/t") < 76  # it was 35, but only at a low rate
    assert "the limit on the training data of tensile" in free.limits.index
    mill.specify("refiner.specific_energy", "300 kWh/t")
    with pytest.warns(FlowsheetWarning) as caught:
        mill.simulate()
    assert "tensile is extrapolated: its energy lies above" in str(caught[0].message)


def test_long_codes_stay_apart_a_rare_dose_is_kept_and_the_score_spares_no_reel():
    data = reels(800).assign(
        grade=lambda table: 4500101.0 + (table["grade"] > 45), aid=1.0 * (np.arange(800) % 13 == 0)
    )
    data.loc[data.index[-10:], "tensile"] += 30
    found = fit_quality(data, "tensile", UNITS | {"aid": "kg/t"}, grade="grade", epochs=1)
    assert found.rows.index.tolist() == ["4500101", "4500102"] and not found.rows["abnormal"].any()
    assert (found.scores["unseen_error"] > 1).all()


def test_every_row_is_accounted_for():
    data = reels(400).assign(running=True)
    for rows, column, value in [
        (slice(0, 5), "running", False),
        (slice(5, 9), "rate", np.nan),
        (slice(9, 12), "tensile", 0.1),
        (slice(12, 14), "energy", 900.0),
        (slice(14, 15), "grade", np.nan),
        (slice(15, 21), "grade", 52),
    ]:
        data.loc[data.index[rows], column] = value
    found = fit_quality(
        data, "tensile", UNITS, grade="grade", running="running", specification=("1 kN/m", ""), epochs=1
    )
    dropped = {"not running": 5, "incomplete": 4, "off specification": 3, "abnormal": 2, "no grade": 1}
    assert found.rows.sum()[list(dropped)].to_dict() == dropped and found.rows.to_numpy().sum() == 400
    with pytest.raises(InputError, match="no model for 52: it has 3 training rows, and needs 30"):
        found.predict(data, 52)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: data.reset_index(), {}, "a time for each row"),
        (lambda data: data.rename(columns={"rate": "rates"}), {}, "Did you mean 'rates'"),
        (lambda data: data.assign(rate=600.0), {}, "rate never changed"),
        (lambda data: data.assign(rate="Bad"), {}, "'Bad' at 2026-01-01 00:00:00"),
        (lambda data: data, {"later": "05.01.2026"}, "such as '2026-10-01'"),
        (lambda data: data, {"later": "2027-01-01"}, "must lie within the data"),
    ],
)
def test_bad_data(change, options, message):
    with pytest.raises(InputError, match=message):
        fit_quality(change(reels(200)), "tensile", UNITS, epochs=1, **options)


def test_an_input_of_the_wrong_dimension(model):
    with pytest.raises(InputError, match="wrong dimension for energy"):
        model.add_to(line(model), "other", {"energy": "refiner.motor_load", "rate": "600 t/d"}, grade=45)
