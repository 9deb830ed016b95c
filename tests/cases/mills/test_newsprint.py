"""The thesis's mill, from its design point to its retrofits. One study of its simulated history serves most tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import cold_start, truth
from cases import Case
from cases.case import model_of
from cases.jobs.calibrate import calibrate_on
from cases.jobs.check import result_at_design
from cases.jobs.scenarios import solve_scenario
from cases.jobs.steady import shared_model
from cases.jobs.steps.appraisal import OperatingPoint
from cases.jobs.steps.intervals import log_intervals
from cases.jobs.steps.periods import reconcile
from cases.jobs.steps.preparing import prepare
from cases.jobs.steps.progress import silent
from cases.jobs.steps.solving import shared_solver, survey_intervals
from cases.report import plots
from cases.report.run_page import run_page
from flowsheet_lib.support.workers import SERIAL
from reconcile.balancer import Balancer, Interval, Level
from reconcile.balances import Balances
from reconcile.estimation import least_squares
from reconcile.estimation.intervals import quasidefinite
from reconcile.estimation.intervals.global_test import least_dof
from reconcile.estimation.kkt import linearise
from reconcile.estimation.reduced_factor import ReducedFactor
from reconcile.estimation.streams import StreamColumns
from reconcile.faults import diagnosis
from reconcile.faults.suspects import steady_suspects
from reconcile.result import fit_of
from tests.cases.mills.short_runs import run_balancing_only


@pytest.fixture(scope="module")
def study():
    return run_balancing_only("newsprint", days=(5.5, 9))  # FI1201 is wrong in these, and only while the mill moves


def test_the_design_point_is_the_thesiss():
    case = Case("newsprint")
    solved = case.mill.simulate()
    thesis = {
        "paper_production": 680,
        "recovered_steam": 3000,
        "boiler_steam": 2500,
        "effluent": 30_000,
        "primary_steam": 28.3,
    }
    assert solved.kpis["value"][list(thesis)].to_dict() == pytest.approx(thesis, rel=0.1)
    assert solved.closure() == pytest.approx({"mass": 0, "energy": 0}, abs=1e-8)
    assert sum(not variable.fixed for variable in case.mill.translate().variables) >= 1200
    assert sum(bool(tag.measurement) for tag in case.tags.values()) == 386


def test_less_reject_refining_shows_in_the_freeness(sparse):
    """The logarithm of freeness is conserved, so it rises by the energy that a tonne of pulp no longer gets."""
    mill = sparse.mill
    before = mill.simulate()
    with mill.unchanged():
        mill.specify("reject_refiner.specific_energy", "600 kWh/t")
        after = mill.simulate()
    assert before.value("primary.freeness", "mL") == pytest.approx(2500 * np.exp(-990 / 530))
    rejects = [
        each.value("reject_press.mat.dry_flow") / each.value("thickened_pulp.dry_flow") for each in (before, after)
    ]
    rise = np.log(after.value("freeness") / before.value("freeness"))
    assert rise == pytest.approx((950 * rejects[0] - 600 * rejects[1]) / 700, rel=0.05)


def test_cold_starts_at_random_points():
    found = cold_start.trials(2)
    assert found["solved"] == 2 and found["worst closure"] < 1e-8


def test_each_lasting_fault_has_its_true_form_and_date(study):
    found = study.tables["lasting_faults"].set_index("fault")
    assert found[["form", "course"]].agg(" ".join, axis=1).to_dict() == {
        "WI0101": "gain throughout",
        "CI0702": "offset step",
        "FI0907": "drift drift",
        "FI1201": "offset repaired",
    }
    assert found.loc[["CI0702", "FI1201"], "since"].dt.day.tolist() == [12, 7] and found.at["FI1201", "until"].day == 9
    assert abs(found.at["FI0907", "since"].day - 5) <= 2


def test_the_sparse_tag_list_is_as_thin_as_the_thesiss(sparse):
    sensors = result_at_design(sparse).sensors
    assert sensors["redundant"].sum() == 67


def test_the_run_against_its_truth(study):
    found = truth.score(study)
    assert found["steady time found"] > 0.85 and found["period time truly steady"] > 0.9
    assert (found["regimes"], found["adjusted Rand index"]) == (6, 1)
    assert (set(found["sensors named"]), found["frozen"]) == ({"WI0101", "CI0702", "FI0907", "FI1201"}, ["FI0301"])
    assert (
        found["cost within 1.96 sigma"] >= 0.9
        and found["of which in true order"] == found["clear pairs of regimes"] > 10
    )
    assert found["blamed on steam price"] >= 0.75 * found["fouled periods"] and found["other periods flagged"] == 0
    assert "unobservable" in set(study.typical.classes["class"]) and len(run_page(study).encode()) < 15e6


def test_the_balanced_days_against_their_truth(study):
    intervals, month = study.tables["intervals"], study.tables["months"].iloc[0]
    true = truth.true_periods(study)[0].loc[intervals["start"].iloc[0] : intervals["end"].iloc[-1]].iloc[:-1]
    assert (intervals["status"] == "reconciled").all() and {"steady", "transient"} <= set(intervals["kind"])
    assert [month["tonnes"], month["spent"]] == pytest.approx(
        true[["tonnes_per_hour", "spent_per_hour"]].sum() / 60, rel=0.01
    )


@pytest.mark.parametrize(
    ("name", "thesis"),
    [
        ("pla", {"pla_production": 11.5, "primary_steam": 22.1}),
        ("ethanol + biocomposite", {"ethanol_production": 3000, "pellet_production": 80}),
    ],
)
def test_retrofits_at_the_design_point(study, name, thesis):
    base = study.case.mill.simulate()
    point = OperatingPoint(
        "design", 1, None, None, {}, {key: base.value(key) for key in ("paper.mass_flow", "freeness")}
    )
    solved = solve_scenario(study.case, (name, [point]))
    kpis = solved.kpis["value"]
    paper = {
        ("paper.freeness", "mL"): 1e6 * base.value("paper.freeness"),
        ("paper.brightness", "%"): 100 * base.value("brightness"),
    }
    assert solved.qualities[list(paper)].to_dict() == pytest.approx(paper, rel=0.005)
    assert kpis[list(thesis)].to_dict() == pytest.approx(thesis, rel=0.1)
    before = base.kpis["value"]
    assert (
        kpis["paper_production"] == pytest.approx(before["paper_production"])
        and kpis["steam.rate"] > before["steam.rate"]
    )
    assert study.case.mill.simulate().kpis["value"].to_dict() == pytest.approx(before.to_dict())


def test_calibration_recovers_the_true_parameters(study):
    found = calibrate_on(study.case, study)
    assert ((found.parameters["low"] <= [0.96, 68, 50]) & (found.parameters["high"] >= [0.96, 68, 50])).all()
    assert found.validation.errors.at["later", "calibrated"] < found.validation.errors.at["later", "assumed"]


@pytest.fixture(scope="module")
def sparse():
    return Case("newsprint", tag_list="tags_sparse.csv")


def test_steps_that_end_on_a_bound_agree_with_ipopt(sparse, monkeypatch):
    """Off design, one unobservable value is faintly seen. These readings then ask for more clean steam than there can be."""
    readings = sparse.readings_at(sparse.mill.simulate())
    readings[["FI1101", "FI1102"]] *= [0.91, 1.1]
    quick = sparse.reconciler.run(readings)
    assert quick.solver == "newton" and "reboiler_vent.mass_flow" in quick.at_bound
    monkeypatch.setattr(least_squares, "within_bounds", lambda fit: None)
    monkeypatch.setattr(least_squares, "MOST_RESTARTS", 1)
    plain = sparse.reconciler.run(readings)
    assert plain.solver == "ipopt" and quick.objective == pytest.approx(plain.objective, rel=0.02)


def test_intervals_factored_with_no_pivots_are_as_with_them(study, monkeypatch):
    logged, model = study.balanced.logged, model_of(study.case)
    chosen = logged.intervals.query("hours >= 2").groupby("kind").head(1)

    def balanced():
        balancer = Balancer(model.reconciler, logged.usual.to_dict())
        balances = Balances(balancer.model, StreamColumns(model.mill).quantities, 0.05)
        for number, kind in chosen["kind"].items():
            balancer.start_afresh()
            solution = balancer.solve(logged.interval(number, kind == "steady"))
            yield solution, balances.of(solution)

    quick = list(balanced())
    monkeypatch.setattr(quasidefinite, "WORTH_ORDERING", 10**6)
    assert len(quick) == 2
    for (solution, found), (_, plain) in zip(quick, balanced(), strict=True):
        assert not solution.fit.factor.needs_pivots
        sigmas, known = plain.errors.sigmas, plain.errors.sigmas > 1e-7
        assert np.array_equal(np.isnan(found.errors.sigmas), np.isnan(sigmas))
        assert (np.abs(found.values - plain.values)[known] < 0.01 * sigmas[known]).all()
        assert found.errors.sigmas[known] == pytest.approx(sigmas[known], rel=0.01)
        assert plain.dof - 45 < least_dof(solution.fit, solution.places.tested_rows) < plain.dof
        assert found.dof == pytest.approx(plain.dof, abs=0.01)


def with_a_stuck_meter(case, running, stuck):
    """The mill runs at its design point for a share of six hours, so that share of every design flow is the truth."""
    model, design = model_of(case), case.mill.simulate()
    usual, streams = case.readings_at(design), StreamColumns(model.mill)
    rates = [m.tag for m in model.measurements if m.unit in ("L/min", "t/h", "kg/min", "kW", "MW", "m/min")]
    readings = usual.mask(usual.index.isin(rates) & (usual.index != stuck), running * usual)
    balancer = Balancer(model.reconciler, usual.to_dict())
    levels = dict.fromkeys(model.mill.holdups(), Level(0.5, 0.5, 0.003, 0.003))
    solution = balancer.solve(Interval(6, False, readings.to_dict(), {}, levels))
    found = Balances(balancer.model, streams.quantities, 0.05).of(solution)
    return found, streams.table(found.values, found.errors.sigmas), design.streams["mass_flow"]


@pytest.mark.parametrize(("running", "stuck"), [(0.01, "JI0705"), (0.07, "JI0705"), (0.01, "FI0301"), (0.07, None)])
def test_a_meter_that_reads_on_through_a_shutdown_does_not_set_the_mill_going(study, running, stuck):
    found, table, true = with_a_stuck_meter(study.case, running, stuck)
    assert found.allowed_for == [stuck] * bool(stuck) and found.passed
    assert ((table["mass_flow"] - running * true).abs() < 0.003 * true + 0.01).all()


@pytest.mark.parametrize("running", [0.25, 0.5])
def test_a_stuck_meter_on_an_unmetered_loops_pumps_gives_no_flow_a_sigma_that_misses_the_truth(study, running):
    """Nothing checks that meter, so it drives the loop's flows far off. They must then be unobservable."""
    _, table, true = with_a_stuck_meter(study.case, running, "JI0705")
    errors, sigmas = (table["mass_flow"] - running * true).abs(), table["mass_flow_sigma"]
    assert sigmas.isna().sum() == 10 and not (errors > sigmas + 1e-3).any()


def test_a_diagnosis_that_starts_at_the_sure_biases_ends_where_a_plain_one_does(study, monkeypatch):
    model, last = model_of(study.case), list(study.jobs)[-1]
    job = replace(study.jobs[last], lasting=study.lasting_faults.expected[last])
    assert sum(each.chance > diagnosis.SURE for each in job.lasting.faults.values()) >= 2
    quick = reconcile(model, job)
    monkeypatch.setattr(diagnosis, "SURE", 2.0)
    plain = reconcile(model, job)
    assert quick.named == plain.named and quick.chances == pytest.approx(plain.chances)
    pd.testing.assert_frame_equal(quick.streams, plain.streams, rtol=1e-6)


def test_the_information_on_faults_from_their_adjustments_is_that_from_solves(study):
    fit = fit_of(study.typical)
    kkt = linearise(fit.instance, fit.kkt.structure, fit.observations, (), fit.point)
    _, evidence = steady_suspects(study.case.reconciler.problem, kkt, fit.observations, fit.point, ["leak", "constant"])
    assert isinstance(kkt.factor, ReducedFactor)
    chosen, signatures = list(range(0, len(evidence.scores), 25)), evidence.signatures.matrix
    solved = -signatures.T @ kkt.solve_for_targets(signatures[:, chosen].toarray())[kkt.pattern.width :]
    sizes = np.sqrt(np.outer(evidence.diagonal, evidence.diagonal[chosen]))
    assert (np.abs(evidence.information(chosen) - solved) < 1e-6 * sizes + 1e-12).all()


def test_a_moving_interval_does_not_fall_to_no_flow(sparse):
    """An interval can leave the chip scale's error in the tanks, and the next inherits that stock."""
    model = model_of(sparse)
    logged = log_intervals(model, sparse.history, prepare(model, sparse.history, None))
    moving = logged.intervals.query("kind == 'transient' and hours >= 2").index[:6]
    surveys = survey_intervals(shared_solver(shared_model(sparse), logged), logged, moving, SERIAL, silent)
    assert len(surveys) == 6
    assert {name for each in surveys.values() for name in each.testimony.named} <= {"WI0101", "MI0101"}


def test_the_fibre_sankey_closes_and_names_each_node_once(study):
    sankey = study.plots.fibre_sankey().data[0]
    names = [label.rpartition(" ")[0] for label in sankey.node.label]
    entering, leaving = (
        np.bincount(ends, sankey.link.value, len(names)) for ends in (sankey.link.target, sankey.link.source)
    )
    inside = (entering > 0) & (leaving > 0)
    assert len(set(names)) == len(names) and entering[inside] == pytest.approx(leaving[inside], abs=0.02)
    assert leaving[entering == 0].sum() == pytest.approx(entering[leaving == 0].sum(), abs=0.1)


def test_regimes_have_names_and_every_plot_needs_no_argument(study):
    assert set(study.tables["regimes"]["name"]) == {
        f"{grade}, {rate} rate" for grade in (45, 48.8) for rate in ("low", "medium", "high")
    }
    assert all(getattr(study.plots, name)().data for name in plots.__all__)
