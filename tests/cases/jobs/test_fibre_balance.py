"""`millflow balance` on stream tables with consistencies, other components and temperatures."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

from cases.jobs.balance import balance
from flowsheet_lib import InputError
from flowsheet_lib.support.files.dialect import Dialect

SCREEN = """stream,from,to,flow,sigma,consistency,consistency_sigma
feed,,screen,100,1,{feed},0.1
dilution,,screen,100,1,0,
accept,screen,decker,180,2,2.0,0.04
reject,screen,,20,0.5,2.0,0.1
mat,decker,,30,0.5,12,0.3
filtrate,decker,,150,2,0,
"""


@pytest.fixture
def solve(tmp_path):
    def write_and_balance(streams, nodes=None, diagnose=False):
        (tmp_path / "streams.csv").write_text(streams, encoding="utf-8")
        (tmp_path / "nodes.csv").write_text(nodes or "", encoding="utf-8")
        node_file = tmp_path / "nodes.csv" if nodes else None
        table, result, notes = balance(tmp_path / "streams.csv", Dialect(), diagnose, node_file)
        return table.set_index("stream"), result, " ".join(notes)

    return write_and_balance


def test_a_feed_at_twice_its_consistency_is_named(millflow, tmp_path):
    (tmp_path / "streams.csv").write_text(SCREEN.format(feed=8))
    assert "the global test fails" in millflow("balance", "streams.csv", "--no-diagnose").out
    found = pd.read_csv(io.StringIO(millflow("balance", "streams.csv", "--csv").out), index_col="stream")
    assert found.index[found["consistency_status"] == "suspect"].tolist() == ["feed"]
    assert found.loc["feed", ["reconciled", "reconciled_consistency"]].tolist() == pytest.approx([100, 4], rel=1e-3)
    assert 0.03 < found.at["feed", "reconciled_consistency_sigma"] < 1  # it allows for rival explanations


def random_mill(random):
    """A line of separators, each with a side feed, a reject, and perhaps a return to an earlier one."""
    count, streams, shares = random.integers(2, 6), [], []
    for at in range(count):
        targets = [f"n{at + 1}" * bool(at + 1 < count), ""] + [f"n{random.integers(at)}" for _ in range(bool(at))]
        streams += [("", f"n{at}"), *((f"n{at}", target) for target in targets)]
        shares += [(0, 0), *random.dirichlet(np.full(len(targets), 3.0), 2).T]
    enters, leaves = (np.array([[each[end] == f"n{at}" for each in streams] for at in range(count)]) for end in (1, 0))
    fed = random.uniform(50, 300, len(streams)) * ~leaves.any(axis=0)
    water, dry = (
        np.linalg.solve(np.eye(len(streams)) - share[:, None] * (1.0 * leaves.T @ enters), feed)
        for share, feed in zip(np.array(shares).T, (fed, fed * random.uniform(0.005, 0.1, len(fed))), strict=True)
    )
    return streams, 1.0 * enters - leaves, np.r_[water + dry, 100 * dry / (water + dry)]


@pytest.mark.parametrize("seed", range(8))
def test_against_a_dense_bilinear_reconciliation(solve, seed):
    random = np.random.default_rng(seed)
    streams, nodes, truth = random_mill(random)
    sigmas = truth * np.repeat([0.01, 0.03], len(streams))
    read = truth + sigmas * random.normal(size=len(truth))
    read[[random.integers(len(streams)), len(streams) + random.integers(len(streams))]] = np.nan
    columns = dict(
        zip(["flow", "consistency", "sigma", "consistency_sigma"], np.split(np.r_[read, sigmas], 4), strict=True)
    )
    table = pd.DataFrame(streams, columns=["from", "to"]).assign(**columns).rename(index="s{}".format)
    found, result, _ = solve(table.to_csv(index_label="stream"))

    def gaps(scaled):
        flows, consistencies = np.split(scaled * truth, 2)
        return np.r_[nodes @ flows, nodes @ (flows * consistencies)] / truth.max()

    def objective(scaled):
        return np.nansum(((scaled * truth - read) / sigmas) ** 2) / 1e3

    best = optimize.minimize(objective, np.ones(len(truth)), constraints={"type": "eq", "fun": gaps}, tol=1e-14)
    free = truth[:, None] * linalg.null_space(optimize.approx_fprime(best.x, gaps))
    weighted = (free / sigmas[:, None])[np.isfinite(read)]
    expected = np.sqrt(np.diag(free @ np.linalg.inv(weighted.T @ weighted) @ free.T))
    assert np.r_[found["reconciled"], found["reconciled_consistency"]] == pytest.approx(best.x * truth, rel=1e-4)
    assert np.r_[found["reconciled_sigma"], found["reconciled_consistency_sigma"]] == pytest.approx(expected, rel=1e-3)
    assert result.dof == 2 * len(nodes) - 2


def test_masses_volumes_and_dry_tonnes_together(solve):
    """150 t/h at 12 % is 18 t/h dry, and 132 + 18 / 1.5 = 144 m³/h."""
    streams = """stream,from,to,flow,tolerance,Consistency %,Consistency tolerance
    in,,pump,150 t/h,2 %,12,0.5
    mid,pump,pipe,2400 L/min,2 %,,
    out,pipe,,432 odt/d,2 %,,
    """.replace("    ", "")
    found, result, _ = solve(streams)
    assert result.objective == pytest.approx(0, abs=1e-9) and result.dof == 2
    assert found["reconciled"].tolist() == pytest.approx([150, 2400, 432])
    assert found["unit"].tolist() == ["t/h", "L/min", "odt/d"] and found[
        "reconciled_dry_flow"
    ].tolist() == pytest.approx([18] * 3)


def test_a_split_keeps_the_make_up_and_a_separator_need_not(solve):
    streams = """stream,from,to,flow,sigma,consistency,consistency_sigma,ash_share,ash_share_sigma,cod_concentration (mg/L),cod_concentration_sigma
    feed,,tee,100,1,4,0.1,10,1,900,30
    feed.b,tee,,30,1,,,,,,
    tee,tee,,70,1,,,,,,
    """.replace("    ", "")
    wanted = ["reconciled_consistency", "reconciled_ash_share", "reconciled_cod_concentration"]
    assert solve(streams)[0].loc["tee", wanted].isna().all()
    found = solve(streams, "node,kind\ntee,split\n")[0].loc["tee"]
    assert found[wanted].tolist() == pytest.approx([4, 10, 900])
    assert found[[f"{name}_sigma" for name in wanted]].tolist() == pytest.approx([0.1, 1, 30])


def test_temperatures_tell_a_flow_that_has_no_meter(solve):
    streams = """stream,from,to,flow,sigma,temperature,temperature_sigma
    cold,,mixer,100,1,20,0.1
    hot,,mixer,,,80,0.1
    mixed,mixer,,,,40,0.1
    """.replace("    ", "")
    assert solve(streams)[0].at["hot", "reconciled"] == pytest.approx(50, rel=0.005)
    assert solve(streams, "node,kind\nmixer,heater\n")[0].at["hot", "status"] == "unobservable"


def test_a_tank_may_be_filling(solve):
    streams = "stream,from,to,flow (t/h),sigma,consistency,consistency_sigma\nin,,tower,100,3,10,0.2\nout,tower,,,,,\n"
    found = solve(streams, "node,kind,accumulation,accumulation_sigma\ntower,tank,20 t/h,4\n")[0].loc["out"]
    assert found[["reconciled", "reconciled_sigma", "reconciled_consistency"]].tolist() == pytest.approx([80, 5, 10])


def test_a_consistency_with_no_accuracy_still_counts(solve):
    rows = [line.rpartition(",")[0] for line in SCREEN.format(feed=8).splitlines()]
    _, result, notes = solve("\n".join(rows))
    assert not result.passed and "a tolerance of 10 % of reading is assumed" in notes


@pytest.mark.parametrize(
    ("feed", "nodes", "message"),
    [
        ("140", None, "row 2: The consistency cannot be 140 %"),
        ("4 t/h", None, "row 2: t/h has the wrong dimension"),
        ("4", "node,kind\nscren,split\n", "row 2: .*'scren'.*screen"),
        ("4", "node,kind,capacity\nscreen,tank,500\n", "row 2: The capacity needs its unit"),
        ("4", "node,kind,capacity\nscreen,split,500 t\n", "row 2: Only a tank has a capacity"),
    ],
)
def test_mistakes_are_placed(solve, feed, nodes, message):
    with pytest.raises(InputError, match=message):
        solve(SCREEN.format(feed=feed), nodes)
