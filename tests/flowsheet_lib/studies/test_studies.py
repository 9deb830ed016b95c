import os
import signal

import numpy as np
import pytest

from flowsheet_lib import Flowsheet, SolveError, Stock, Workers, optimise, sweep, trade_off
from flowsheet_lib.support.workers import Shared
from flowsheet_lib.units import Washer

WATER = {"shower.mass_flow": ("100 t/h", "900 t/h")}


def washer():
    mill = Flowsheet(Stock("fibre", "dissolved"))
    stock = mill.feed("stock", dry_flow="30 t/h", consistency="10 %", dissolved_concentration="12 %")
    unit = mill.add(
        "washer",
        Washer,
        model="norden",
        stock=stock,
        shower=mill.feed("shower", carries=[], mass_flow="300 t/h"),
        mat_consistency="12 %",
    )
    mill.product("pulp", unit.mat), mill.product("liquor", unit.filtrate)
    mill.define("burden", mill["liquor.mass_flow"] + 100 * mill["pulp.dissolved"], "t/h")
    return mill


def test_the_optimum_is_the_grids():
    mill = washer()
    best = optimise(mill, minimise="burden", vary=WATER, starts=3)
    assert best.local_optima == pytest.approx([best.objective] * 3)
    grid = sweep(mill, {"shower.mass_flow": np.linspace(100, 900, 161) / 3.6}, ["burden"])
    assert best.objective == pytest.approx(grid["burden"].min(), rel=1e-4)
    assert best.limits.at["shower.mass_flow", "value"] == pytest.approx(
        grid.at[grid["burden"].idxmin(), "shower.mass_flow"], abs=5
    )
    assert mill.simulate().value("shower.mass_flow", "t/h") == pytest.approx(300)


@pytest.mark.parametrize("sense", ["minimise", "maximise"])
def test_shadow_prices_are_finite_differences(sense):
    mill = washer()
    mill.define("goal", mill["burden"] * (1 if sense == "minimise" else -1), "t/h")

    def best(limit):
        return optimise(mill, **{sense: "goal"}, vary=WATER, limits={"pulp.dissolved": (None, f"{limit} t/d")})

    first = best(20)
    assert first.limits.at["pulp.dissolved", "active"] == "high"
    assert first.limits.at["pulp.dissolved", "shadow_price"] == pytest.approx(
        (best(20.01).objective - best(19.99).objective) / 0.02, rel=1e-3
    )
    mill.specify("stock.dry_flow", "720.1 t/d")
    assert first.marginals.at["stock.dry_flow", "shadow_price"] == pytest.approx(
        (best(20).objective - first.objective) / 0.1, rel=1e-3
    )


def test_sensitivities_are_finite_differences():
    mill = washer()
    first = mill.simulate()
    mill.specify("washer.norden_efficiency", 3.0001)
    assert first.sensitivities(["burden"]).at["burden", "washer.norden_efficiency"] == pytest.approx(
        (mill.simulate().value("burden") - first.value("burden")) / 1e-4, rel=1e-3
    )


def test_conflicting_limits_are_named():
    with pytest.raises(SolveError, match="conflict: pulp.dissolved ≤ 20 t/d, liquor.mass_flow ≤ 300 t/h"):
        optimise(
            washer(),
            minimise="burden",
            vary=WATER,
            limits={"pulp.dissolved": ("", "20 t/d"), "liquor.mass_flow": ("", "300 t/h"), "pulp.fibre": ("1 t/d", "")},
        )


def test_a_trade_off_and_a_sweep_with_a_failing_point():
    curve = trade_off(washer(), minimise="liquor.mass_flow", against="pulp.dissolved", vary=WATER, points=4)
    assert curve["liquor.mass_flow"].is_monotonic_decreasing and list(
        curve["shower.mass_flow"].iloc[[0, -1]]
    ) == pytest.approx([900, 100], rel=0.01)
    values = {"washer.mat.consistency": ["10 %", "1 %", "14 %"]}
    alone = sweep(washer(), values, ["burden"])
    assert list(alone["failure"] != "") == [False, True, False]
    assert list(sweep(washer, values, ["burden"], Workers(2))["burden"]) == pytest.approx(
        list(alone["burden"]), rel=1e-10, nan_ok=True
    )


def test_a_cluster_survives_the_loss_of_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = str(tmp_path / "killed")

    def solve_or_die(mill, flow):
        if flow == 80 and not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        mill.specify("shower.mass_flow", flow)
        return mill.simulate().value("burden")

    flows = list(range(60, 110, 5))
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        found = list(Workers(scheduler=cluster.scheduler_address).map(solve_or_die, Shared(washer), flows))
    assert os.path.exists(marker)
    assert found == pytest.approx(list(Workers().map(solve_or_die, Shared(washer), flows)), rel=1e-9)
