"""The promises of a run, through the command, on plants drawn at random by benchmarks/random_plants/."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.random_plants.plant import draw_plant
from benchmarks.random_plants.promises import Z95, is_covered, judge, worse_than_meters

SEEDS = range(36)


@pytest.fixture(scope="module")
def verdict_on(tmp_path_factory):
    known = {}

    def verdict(seed):
        if seed not in known:
            known[seed] = judge(draw_plant(seed), tmp_path_factory.mktemp("plant"))
        return known[seed]

    return verdict


@pytest.mark.parametrize("seed", range(100, 120))
def test_a_drawn_plant_conserves_mass_and_solids(seed):
    plant = draw_plant(seed)
    truth, hours = plant.truth, plant.step * len(plant.times) / len(plant.truth.grades)
    for name, node in plant.layout.nodes.items():
        if f"leak at {name}" in plant.faults or f"inflow at {name}" in plant.faults:
            continue
        mass, dry = (sum(f[s] for s in node.inlets) - sum(f[s] for s in node.shares) for f in (truth.mass, truth.dry))
        size = 1e-8 * max(flows.max() for flows in truth.mass.values())
        if name in truth.held:
            assert np.diff(truth.held[name]) == pytest.approx(hours * mass[1:], abs=100 * size)
            assert 0 < truth.held[name].min() <= truth.held[name].max() < truth.capacities[name]
        else:
            assert np.abs([mass, dry]).max() < size


@pytest.mark.parametrize("seed", [*SEEDS, 10_008, 10_071])  # in those two, round-off spoils a period's evidence
def test_it_finishes_and_every_table_has_every_hour(verdict_on, seed):
    verdict = verdict_on(seed)
    assert (verdict.crash, verdict.disagreements) == ("", [])


def test_healthy_plants_are_no_worse_than_their_meters(verdict_on):
    """Of a line that starts and stops between rows, the meter's own sum is only as good as its sampling."""
    totals = pd.concat([verdict_on(seed).totals for seed in SEEDS if not draw_plant(seed).faults], ignore_index=True)
    metered = totals[totals["has_gaps"] == 0]
    allowed = metered["tolerance"] * metered["true"] + metered["floor"] + Z95 * metered["sampling"]
    assert len(metered) > 200 and ((metered["found"] - metered["true"]).abs() <= allowed).all()
    assert worse_than_meters(totals)["off"].mean() < 0.02 and worse_than_meters(totals)["wide"].mean() < 0.1


def test_the_intervals_hold_the_truth_whatever_the_faults(verdict_on):
    for table in ("totals", "spending"):
        found = [each for seed in SEEDS if len(each := getattr(verdict_on(seed), table))]
        assert is_covered(pd.concat(found, ignore_index=True)).mean() > 0.93


BY_ORDER = pytest.mark.xfail(
    reason="A steady period's search blames healthy analysers beside a tank, and which goes by order."
)


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[BY_ORDER] * (seed == 28)) for seed in SEEDS[::4]])
def test_the_order_of_rows_and_the_choice_of_units_change_nothing(verdict_on, seed, tmp_path):
    """A sigma is itself sampled, so it may move by a tenth or so."""
    first, second = verdict_on(seed), judge(draw_plant(seed), tmp_path, spelling=1)
    assert not second.crash and sorted(map(sorted, first.accusations)) == sorted(map(sorted, second.accusations))
    for one, other in ((first.totals, second.totals), (first.spending, second.spending)):
        if len(one):
            assert one["found"].isna().equals(other["found"].isna())
            assert not ((one["found"] - other["found"]).abs() > 0.05 * one["sigma"] + 0.01 * one["floor"]).any()
            assert not ((one["sigma"] - other["sigma"]).abs() > 0.2 * one["sigma"] + one["floor"]).any()
