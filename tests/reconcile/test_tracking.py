"""Histories of a line with three meters and a branch, at rates that vary."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import diagnosis, serth_heenan
from flowsheet_lib import InputError
from flowsheet_lib.model.network import Network
from reconcile import Measurement, Reconciler, diagnose_history, track_biases

COUNT = 40
TIMES = pd.date_range("2026-03-01", periods=COUNT, freq="D")


def line(tags="abcd"):
    nodes = ["", *(f"n{at}" for at in range(1, len(tags))), ""]
    network = Network([(tag, nodes[at], nodes[at + 1]) for at, tag in enumerate(tags)])
    return Reconciler(network, [Measurement(tag, tag, 1) for tag in tags])


def history(seed=0, tags="abcd", scatter=0.7, count=COUNT):
    random = np.random.default_rng(seed)
    rates = random.uniform(60, 140, count)
    noise = np.asarray(scatter) * random.normal(size=(count, len(tags)))
    return rates, pd.DataFrame(rates[:, None] + noise, TIMES if count == COUNT else None, list(tags))


DAYS = np.arange(COUNT)
FAULTS = {
    "offset": (lambda rates: 8 + 0 * rates, "offset", "throughout", 0, None),
    "gain": (lambda rates: 0.09 * rates, "gain", "throughout", 0, None),
    "load": (lambda rates: 0.3 * (rates - 90), "follows load", "throughout", 0, None),
    "step": (lambda rates: -7.0 * (DAYS >= 11), "offset", "step", 11, None),
    "repaired": (lambda rates: 9.0 * ((DAYS >= 8) & (DAYS < 20)), "offset", "repaired", 8, 20),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_faults_form_and_dates(name):
    bias, form, course, first, end = FAULTS[name]
    rates, readings = history()
    readings["b"] += bias(rates)
    found = diagnose_history(line(), readings)
    assert found.faults[["form", "course", "since"]].to_dict("index") == {
        "b": {"form": form, "course": course, "since": TIMES[first]}
    }
    assert found.faults.at["b", "until"] == (end and TIMES[end])
    assert (found.maintenance.at["b", "pattern"] == "repaired") == bool(end)
    errors = [
        (each.estimate("b").value - rate) / each.estimate("b").sigma
        for each, rate in zip(found.results.values(), rates, strict=True)
    ]
    assert (np.abs(errors) < 1.96).mean() > 0.9


def test_a_drift_is_dated_and_sized_as_it_is_now():
    _, readings = history()
    readings["c"] += 0.5 * np.maximum(DAYS - 10, 0)
    fault = diagnose_history(line(), readings).faults.loc["c"]
    assert fault["course"] == "drift" and abs(fault["since"] - TIMES[10]) <= pd.Timedelta(days=3)
    assert fault["offset"] == pytest.approx(14.5, abs=1)


def test_a_lasting_bias_is_known_no_better_than_the_other_meters_allow():
    rates, readings = history(scatter=0)
    readings["b"] += 8
    fault = diagnose_history(line(), readings).faults.loc["b"]
    assert (fault["offset"], fault["size_sigma"]) == pytest.approx((8, np.sqrt(1 + 1 / 3)))


def test_many_rates_tell_a_leak_from_three_meters_that_one_rate_cannot():
    """The branch's flow varies by itself, so a share of the whole flow is neither its offset nor its gain."""
    network = Network([("in", "", "x"), ("main", "x", "y"), ("end", "y", ""), ("branch", "x", "")])
    sensors = [Measurement(tag, tag, 0.5) for tag in ("in", "main", "end", "branch")] + [Measurement("in2", "in", 0.5)]
    random, reconciler = np.random.default_rng(1), Reconciler(network, sensors)
    whole, branch = random.uniform(100, 200, COUNT), random.uniform(20, 60, COUNT)
    main = 0.94 * whole - branch
    readings = pd.DataFrame({"in": whole, "in2": whole, "main": main, "end": main, "branch": branch})
    readings += 0.3 * random.normal(size=readings.shape)
    assert reconciler.diagnose(readings.iloc[0]).suspects == ["branch"]
    found = diagnose_history(reconciler, readings)
    assert found.faults["gain"].to_dict() == pytest.approx({"leak at x": 0.06}, abs=0.002)
    assert {tuple(each.faults.index) for each in found.results.values()} == {("leak at x",)}
    assert found.maintenance.empty


@pytest.mark.parametrize("round_off", [0, 1e-13, 1e-9])
def test_two_meters_that_cannot_be_told_apart_stay_so_however_long_the_history(round_off):
    rates, readings = history(tags="ab")
    readings["a"] += 0.4 * (130 - rates) + round_off
    repairs, results = track_biases(line("ab"), readings)
    assert len(repairs) == 1 and {repairs.index[0], repairs["alternatives"].iloc[0].split("; ")[0]} == {"a", "b"}
    assert (repairs["form"].iloc[0], repairs["course"].iloc[0]) == ("follows load", "throughout")
    slowest = int(rates.argmin())
    assert results[TIMES[slowest]].estimate("b").sigma > 0.4 * 0.4 * (130 - rates[slowest])


@pytest.mark.parametrize("seed", range(4))
def test_nothing_lasts_in_a_healthy_history_with_one_wild_reading(seed):
    _, readings = history(seed)
    readings += 0.7 * np.random.default_rng(seed).normal(size=4)
    readings.iloc[17, 2] += 60
    found = diagnose_history(line(), readings)
    assert found.faults.empty and found.maintenance.at["c", "pattern"] == "sporadic"


def test_three_lasting_biases_on_serth_heenan():
    found = diagnosis.over_a_history(4, standing=0.5)
    assert found["named"] >= 0.9 and found["wrong per trial"] <= 0.25


def test_tolerances_are_learnt():
    scatter = [0.3, 1, 3, 1, 0.5]
    _, readings = history(tags="abcde", scatter=scatter, count=200)
    readings["b"] += 6
    learnt = diagnose_history(line("abcde"), readings, leaks=False).tolerances
    assert learnt["scatter"].tolist() == pytest.approx(scatter, rel=0.2, abs=0.15)
    assert learnt["offset"].tolist() == pytest.approx([0, 6, 0, 0, 0], abs=0.5)
    assert learnt.at["c", "ratio"] == pytest.approx(3, rel=0.2) and (learnt["stated_sigma"] == 1).all()


def test_short_and_mislabelled_histories():
    readings = history()[1]
    short = diagnose_history(line(), readings.iloc[:2])
    assert short.faults.empty and short.tolerances.empty and len(short.results) == 2
    assert track_biases(line(), readings.iloc[:0])[0].empty
    with pytest.raises(InputError, match="Two periods are labelled"):
        diagnose_history(line(), readings.iloc[[0, 0, 1]])


@pytest.mark.parametrize("wild", [9999, 0])
def test_one_wild_reading_is_no_part_of_a_lasting_bias(wild):
    _, readings = history()
    readings["b"] += 8
    readings.iloc[20, 1] = wild
    fault = diagnose_history(line(), readings).faults.loc["b"]
    assert (fault["offset"], fault["course"]) == (pytest.approx(8, abs=0.5), "throughout")


def test_a_fault_that_changed_is_given_as_it_is_now_whatever_the_order_of_the_rows():
    _, readings = history()
    readings["b"] += np.where(DAYS < 22, 8, -8)
    readings.iloc[19:22, 1] = np.nan
    fault = diagnose_history(line(), readings[::-1]).faults.loc["b"]
    assert (fault["offset"], fault["since"]) == (pytest.approx(-8, abs=0.6), TIMES[22])


@pytest.mark.parametrize("missing", ["acd", "cd"])
def test_a_lasting_bias_is_allowed_for_where_little_checks_its_sensor(missing):
    rates, readings = history()
    readings["b"] += 8
    readings.loc[TIMES[6], list(missing)] = np.nan
    found = diagnose_history(line(), readings)
    flow = found.results[TIMES[6]].estimate("b")
    assert flow.value == pytest.approx(rates[6], abs=2 * flow.sigma) and flow.sigma < 2
    assert list(found.maintenance.index) == ["b"]


@pytest.mark.parametrize("seed", range(4))
def test_a_history_shows_that_its_tolerances_are_too_tight(seed):
    rates, readings = history(seed, scatter=3)
    found = diagnose_history(line(), readings)
    flows = [each.estimate("b") for each in found.results.values()]
    assert found.faults.empty
    assert (
        np.mean([abs(flow.value - rate) < 1.96 * flow.sigma for flow, rate in zip(flows, rates, strict=True)]) >= 0.85
    )


def test_a_meter_that_drops_out_now_and_then_makes_no_lasting_fault_of_the_others():
    network = Network([("total", "", "x"), ("a", "x", ""), ("b", "x", ""), ("c", "x", "")])
    random = np.random.default_rng(0)
    lines = random.uniform(3000, 9000, (60, 1)) * np.array([0.07, 0.5, 0.43]) * random.normal(1, 0.1, (60, 3))
    readings = pd.DataFrame(np.c_[lines.sum(axis=1), lines], columns=["total", "a", "b", "c"])
    readings.loc[random.random(60) < 0.3, "b"] *= 0.4
    found = diagnose_history(Reconciler(network, [Measurement(tag, tag, "1 %") for tag in readings]), readings)
    assert (found.faults["periods"] <= 10).all()


def serth_heenan_history(offsets, gains, seed):
    """Faults are in sigmas, by tag."""
    random, tags = np.random.default_rng(seed), serth_heenan.TAGS
    flows = pd.DataFrame([serth_heenan.varied_flows(random) for _ in range(30)], columns=tags)
    offsets, gains = (0.025 * pd.Series(each, tags, dtype=float).fillna(0).to_numpy() for each in (offsets, gains))
    readings = flows * (1 + gains + 0.025 * random.normal(size=flows.shape)) + offsets * serth_heenan.FLOWS
    reconciler = Reconciler(serth_heenan.network(), [Measurement(tag, tag, "2.5 %") for tag in tags])
    return diagnose_history(reconciler, readings)


@pytest.mark.parametrize(
    ("offsets", "gains"), [({"F26": 9, "F4": 12.6}, {"F28": -8.3}), ({}, {"F21": -6.4, "F10": -7.8, "F24": 13.8})]
)
def test_faults_that_each_period_takes_for_others(offsets, gains):
    assert set(serth_heenan_history(offsets, gains, seed=0).faults.index) == {*offsets, *gains}


def test_separate_ties_each_stay_even():
    """Each pair of meters is on a line of its own."""
    streams = [(f"{name}1", "", name) for name in "abcdefghijkl"] + [(f"{name}2", name, "") for name in "abcdefghijkl"]
    reconciler = Reconciler(Network(streams), [Measurement(tag, tag, 1) for tag, *_ in streams])
    readings = pd.DataFrame(np.random.default_rng(0).normal(200, 0.7, (12, 24)), columns=[tag for tag, *_ in streams])
    readings[["a1", "b1", "c1"]] += 12
    found = diagnose_history(reconciler, readings, leaks=False)
    assert found.faults["chance"].tolist() == pytest.approx([0.5] * 3, abs=0.1)
    assert [{name, row.alternatives} for name, row in found.faults.sort_index().iterrows()] == [
        {f"{name}1", f"{name}2"} for name in "abc"
    ]
    assert all(len(result.suspects) == 3 for result in found.results.values())
