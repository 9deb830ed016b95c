"""Vincent, Rueff and Voillot's findings. `python -m benchmarks quality` repeats each sheet thirty times."""

from functools import cache

import numpy as np
import pytest

from flowsheet_lib import Flowsheet, InputError, Quality, Stock, optimise
from flowsheet_lib.quality import deposition, fit_sheet_laws, handsheet
from flowsheet_lib.support.errors import FlowsheetWarning
from flowsheet_lib.units import Mixer


@cache
def sheet(length=2500, width=30, thickness=6.5, seed=0, **more):
    return handsheet(f"{length} um", f"{width} um", f"{thickness} um", seed, **more)


def test_repeats_agree_within_three_percent_and_a_seed_gives_one_sheet():
    found = np.array([[sheet(seed=seed).density, sheet(seed=seed).bonded_area] for seed in range(4)])
    assert 0 < np.abs(found / found.mean(axis=0) - 1).max() < 0.03
    small = [handsheet("0.8 mm", "30 um", "6 um", seed=1, area="0.5 mm2") for _ in range(2)]
    assert np.array_equal(small[0].heights, small[1].heights)


def test_the_fibres_weigh_what_the_sheet_does():
    assert sheet().fibres * 2500e-6 * 30e-6 * 6.5e-6 * 1540 / 6e-6 == pytest.approx(sheet().grammage, rel=0.005)
    assert sheet().grammage == pytest.approx(0.06, rel=0.005)


def test_limp_fibres_leave_no_air_and_bond_as_a_random_network_does(monkeypatch):
    """With no sliding, the number of fibres over a point is Poisson's (Kallmes and Corte)."""
    monkeypatch.setattr(deposition, "SLIDE", 0.0)
    limp = handsheet("1 mm", "30 um", "6.5 um", grammage="20 g/m2", flexibility=30)
    coverage = limp.grammage / (1540 * 6.5e-6)
    assert limp.porosity == pytest.approx(0, abs=0.005)
    assert limp.bonded_area == pytest.approx(1 - (1 - np.exp(-coverage)) / coverage, rel=0.02)


def test_draping_matches_a_dense_calculation():
    random = np.random.default_rng(0)
    support, falls = random.uniform(0, 10, 50), np.cumsum(random.uniform(0, 1, 50))
    dense = (support - np.abs(falls[:, None] - falls)).max(axis=1)
    assert deposition.draped(support, falls, 0) == pytest.approx(dense)


def test_length_matters_little():
    short, long = sheet(500), sheet(3000)
    assert short.density - long.density == pytest.approx(50, abs=20)  # their 0.05 g/cm³
    assert short.bonded_area > long.bonded_area


def test_density_follows_the_root_of_width_over_thickness_and_bonding_the_inverse_thickness():
    sizes = np.array([(30, 3.5), (30, 6.5), (30, 9), (20, 6.5), (45, 6.5)])
    sheets = [sheet() if (w, t) == (30, 6.5) else sheet(2500, w, t) for w, t in sizes]
    laws = [
        (np.sqrt(sizes[:, 0] / sizes[:, 1]), [each.density for each in sheets]),
        (1 / sizes[:3, 1], [each.bonded_area for each in sheets[:3]]),
    ]
    for x, y in laws:
        line = np.polyfit(x, y, 1)
        assert (line > 0).all() and np.polyval(line, x) == pytest.approx(y, rel=0.05)
    by_thickness, by_width = (np.log(sheets[a].bonded_area / sheets[b].bonded_area) for a, b in ((0, 2), (4, 3)))
    assert abs(by_width) / np.log(45 / 20) < by_thickness / np.log(9 / 3.5) / 2


def test_a_spread_of_thickness_lowers_density():
    assert sheet(thickness_spread="50 %").density < 0.98 * np.mean([sheet(seed=seed).density for seed in range(4)])


def test_the_picture_cuts_through_fibres_that_do_not_overlap():
    surface, *cuts = sheet().plot().data
    cells, below, thick = (np.concatenate([each[key] for each in cuts]) for key in ("x", "base", "y"))
    order = np.lexsort((below, cells))
    gaps = (below[order][1:] - (below + thick)[order][:-1])[np.diff(cells[order]) == 0]
    assert np.shape(surface.z) == (333, 333) and len(gaps) > 500 and gaps.min() > -1e-3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"length": 2}, "length must lie between 50 and 10,000 µm, not 2 m"),
        ({"width": "30 kg"}, "wrong dimension for width"),
        ({"area": "200 mm2", "length": "0.1 mm"}, "takes .* fibres"),
        ({"area": "0.5 mm2"}, "area must lie between 2.56 and"),
        ({"length_spread": 30}, "Write '30 %'"),
        ({"length_spread": "300 %"}, "between 0 and 100 %"),
    ],
)
def test_bad_sizes(given, message):
    with pytest.raises(InputError, match=message):
        handsheet(**{"length": "2 mm", "width": "30 um", "thickness": "6 um"} | given)


def test_the_fitted_laws_predict_a_new_sheet_and_hold_an_optimisation():
    laws = fit_sheet_laws(("0.5 mm", "1.5 mm"), ("25 um", "35 um"), ("5 um", "8 um"), area="2 mm2")
    mill = Flowsheet(Stock("fibre"), qualities=[Quality("wall", "um")])
    thin = mill.feed("thin", dry_flow="50 t/d", consistency="4 %", wall="3 um")
    thick = mill.feed("thick", dry_flow="50 t/d", consistency="4 %", wall="10 um")
    mill.product("blend", mill.add("chest", Mixer, feed=[thin, thick]).discharge)
    laws.add_to(mill, "sheet", length="0.5 mm", width="30 um", thickness="blend.wall")
    found = mill.simulate().values(["sheet.density", "sheet.bonded_area"])
    assert found == pytest.approx([sheet(500).density, sheet(500).bonded_area], rel=0.03)
    assert laws.coefficients["density"]["L"] < 0
    densest = optimise(mill, maximise="sheet.density", vary={"thin.dry_flow": ("0 t/d", "900 t/d")})
    assert densest.simulation.value("blend.wall", "um") == pytest.approx(5, rel=1e-4)
    mill.specify("thin.dry_flow", "900 t/d")
    with pytest.warns(FlowsheetWarning, match="sheet is extrapolated: its thickness lies below the 5 to 8 µm"):
        mill.simulate()
