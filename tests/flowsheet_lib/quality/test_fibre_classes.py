"""Villforth and Schabel's equations, and simulated samples with the make-up of their Table 2."""

import numpy as np
import pandas as pd
import pytest

from flowsheet_lib import Flowsheet, InputError, Stock
from flowsheet_lib.quality import FibreRules, classify_fibres
from flowsheet_lib.quality.fibre_classes import CLASSES, log_membership
from reconcile import Measurement, Reconciler

HEADINGS = ["length [mm]", "width [um]", "wall_thickness [um]", "fibrillation [%]"]
TYPICAL = {  # assumed, within their Table 1 where that is usable
    "flour": (0.025, 12, 6, 0.5),
    "fibrils": (0.1, 3, 1.5, 0.5),
    "short_fibrillated": (0.45, 22, 4, 7),
    "short_plain": (0.45, 25, 5, 1),
    "short_bundle": (0.5, 75, 22, 1),
    "long_fibrillated": (2, 28, 4, 7),
    "long_plain": (2, 30, 6, 1),
    "long_wide": (2.5, 62, 6, 1),
    "long_bundle": (2.5, 80, 24, 1),
}
TABLE_2 = {"R14": [1, 0.9, 0.7, 1.6, 0, 8.6, 57, 22, 7.8], "R100": [16.1, 24.5, 21.9, 29.8, 0.8, 1.7, 3.2, 1.5, 0.1]}


def weight(name, length, width, wall):
    """Equations 4 and 5, without the density."""
    count = 2 if name.endswith("bundle") else 1
    wall = np.minimum(wall, width / 2)
    return count * np.pi * wall / count * (width - wall) / count * length


def sample(shares, mass, seed=0):
    """Each class's objects scatter by 15 % about its typical one, until they weigh its share."""
    random, found = np.random.default_rng(seed), []
    for (name, typical), share in zip(TYPICAL.items(), shares, strict=True):
        count = int(3 * share * mass / weight(name, *typical[:3])) + 1
        objects = typical * np.exp(0.15 * random.standard_normal((count, 4)))
        own = weight(name, *objects.T[:3])
        found.append(objects[np.cumsum(own) - own / 2 < share * mass])
    return pd.DataFrame(np.vstack(found), columns=HEADINGS)


def test_the_flanks_are_their_equations_1_and_3():
    sigma, means, length = 0.3, (5.5, 6.5), np.geomspace(20, 5000, 60)
    peaks = [np.exp(mean - sigma**2) for mean in means]
    rising, falling = (np.exp(-((np.log(length) - m) ** 2) / (2 * sigma**2) + m - sigma**2 / 2) / length for m in means)
    expected = np.where(length <= peaks[0], rising, np.where(length <= peaks[1], 1, falling))
    assert np.exp(log_membership(length, peaks, sigma)) == pytest.approx(expected)


def test_each_typical_object_is_in_its_own_class_with_its_own_mass():
    masses = classify_fibres(pd.DataFrame(TYPICAL.values(), columns=HEADINGS)).masses
    expected = [1540e-15 * weight(name, *typical[:3]) for name, typical in TYPICAL.items()]
    assert list(masses) == list(CLASSES) and np.diag(masses) == pytest.approx(expected, rel=0.002, abs=0)


@pytest.mark.parametrize(("fraction", "group", "theirs", "mass"), [("R14", "long_fibre", 95.4, 2e4), ("R100", "fines", 40.6, 3e3)])  # fmt: skip
def test_a_sample_of_their_make_up_is_recovered(fraction, group, theirs, mass):
    found = classify_fibres(sample(TABLE_2[fraction], mass))
    assert found.shares["share"].tolist() == pytest.approx(TABLE_2[fraction], abs=1.5)
    assert found.grouped().shares.at[group, "share"] == pytest.approx(theirs, abs=0.7)


def test_the_sigmas_are_the_scatter_between_samples():
    pulp = sample([2, 0.2, 10, 15, 1, 12, 40, 12, 3], 3e3)
    found = [classify_fibres(pulp.sample(3000, replace=True, random_state=seed)).grouped() for seed in range(100)]
    shares = pd.DataFrame([each.shares["share"] for each in found])
    assert shares.std().tolist() == pytest.approx(np.mean([each.shares["sigma"] for each in found], axis=0), rel=0.2)
    assert shares.corr().to_numpy() == pytest.approx(found[0].correlations.to_numpy(), abs=0.15)


def test_the_shares_are_readings_on_a_stream():
    found = classify_fibres(sample(TABLE_2["R100"], 100)).grouped()
    mill, read = Flowsheet(Stock(*found.shares.index)), ["fines", "short_fibre"]
    shares = {f"{name}_share": "30 %, free" for name in read}
    mill.product("pulp", mill.feed("sampled", dry_flow="100 t/d", consistency="4 %", **shares))
    sensors = [Measurement(name, f"pulp.{name}_share", found.shares.at[name, "sigma"], unit="%") for name in read]
    result = Reconciler(mill, sensors, {tuple(read): found.correlations.loc[*read]}).run(found.shares["share"][read])
    rest = result.estimate("pulp.long_fibre_share", "%")
    assert [rest.value, rest.sigma] == pytest.approx(found.shares.loc["long_fibre"].tolist())


def test_the_users_rules_and_the_wall_stand_in():
    objects = pd.DataFrame([(2, 40, 2), (2, 40, 6), (2, 40, np.nan), (0, 40, 6)], columns=HEADINGS[:3])
    with pytest.warns(UserWarning, match="1 of its 4 objects lack a length or a width"):
        found = classify_fibres(objects)
    assert found.masses.idxmax(axis=1).tolist() == ["long_fibrillated", "long_plain", "long_plain"]
    assert (found.unmeasured, found.walls_assumed) == (1, 1)
    assert set(classify_fibres(objects[:3], FibreRules(wide="30 um")).masses.idxmax(axis=1)) == {"long_wide"}


def test_an_export_in_its_own_headings_and_marks(tmp_path):
    path = tmp_path / "sample.csv"
    path.write_text("Sample 17\n\nNo;Lc (mm);W;CWT (µm)\n1;2,0;30,5;6,0\n2;0,4;30,5;6,0\n", "cp1252")
    found = classify_fibres(path, columns={"length": "Lc", "width": "W [um]", "wall_thickness": "CWT"})
    assert found.grouped().shares["share"].tolist() == pytest.approx([0, 100 / 6, 500 / 6], abs=1e-6)


def test_a_row_of_units_is_read_and_a_footer_is_no_fibre(tmp_path):
    path = tmp_path / "sample.csv"
    path.write_text("No,length,width,wall thickness\n,mm,um,um\n1,2,30,6\n2,0.4,30,6\nMean,1.2,30,6\n")
    with pytest.warns(UserWarning, match="row 5: Taken for a footer"):
        assert classify_fibres(path).grouped().shares.at["long_fibre", "share"] == pytest.approx(500 / 6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("length,width [um],wall thickness [um]\n2,30,6\n", "column 'length': It has no unit"),
        ("length [um],width [um],wall thickness [um]\n2,30,6\n", "median is 2 µm, which no pulp has"),
        ("length [mm],width [um],wall thickness [um]\n2,30,6\n2,x,6\n", "row 3: The width 'x' is not a number"),
        ("length [mm],width [um],wall thickness [um]\n2,30,6\n2,-30,6\n", "Row 3 has -30"),
        ("length [mm],width [um],wall thickness [um]\n2,30,0\n", "No fibre has a wall_thickness"),
        (
            "length [mm],width [um],wall thickness [um]\n2,30,6\n2,30,6\n9999,30,6\n",
            "Row 4 has 9999, which no fibre has",
        ),
        ("length [mm],width [um]\n2,30\n", "lacks wall_thickness"),
    ],
)
def test_a_bad_export(tmp_path, text, message):
    (tmp_path / "sample.csv").write_text(text)
    with pytest.raises(InputError, match=f"sample.csv.*{message}"):
        classify_fibres(tmp_path / "sample.csv")
