"""Tanks and pipes, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from benchmarks.dynamics import EXACT, by_millflow, chests_in_series
from flowsheet_lib import Flowsheet, InputError, SolveError, Stock, Unit
from flowsheet_lib.units import Mixer, Pipe, Splitter, Tank, Thickener

pytestmark = pytest.mark.filterwarnings("ignore::flowsheet_lib.support.errors.FlowsheetWarning")
FREE_LEVEL = {"pulp.mass_flow": "it.level_rate"}


def line(kind=Tank, **given):
    mill = Flowsheet(Stock("fibre", heat=True))
    stock = mill.feed("stock", mass_flow="100 t/h", consistency="3 %", temperature="50 °C")
    mill.product("pulp", mill.add("it", kind, feed=stock, **given).discharge)
    return mill


def column(run, name, unit=None):
    values = run.series([name], [unit])[name]
    return values.set_axis(values.index.total_seconds() / 60)


def test_tanks_in_series_follow_the_gamma_distribution():
    assert by_millflow() == pytest.approx(EXACT, abs=2e-7)


def test_a_tank_holds_heat():
    run = line(capacity="100 t").simulate_over("2h", changes={"0min": {"stock.temperature": "70 °C"}})
    heat = column(run, "pulp.enthalpy_flow")
    fed = column(run, "stock.enthalpy_flow").iloc[-1]
    assert ((heat - fed) / (heat[0] - fed)).to_numpy() == pytest.approx(np.exp(-heat.index / 36), abs=1e-5)
    assert column(run, "pulp.temperature", "°C")[36] == pytest.approx(70 - 20 / np.e, abs=0.02)


def test_a_filling_tank_matches_the_closed_form():
    """With a feed F, a draw D and a hold-up M, the gap to the feed's make-up falls as M to the power -F / (F - D)."""
    changes = {"0min": {"stock.consistency": "5 %", "pulp.mass_flow": "70 t/h"}}
    run = line(capacity="200 t", level="20 %").simulate_over("4h", "7min", changes, hold=FREE_LEVEL)
    held = column(run, "it.contents", "t")
    assert held.index[-2:].tolist() == [238, 240] and held.to_numpy() == pytest.approx(40 + held.index / 2)
    assert column(run, "pulp.consistency", "%").to_numpy() == pytest.approx(5 - 2 * (held / 40) ** (-10 / 3), abs=2e-5)


@pytest.mark.parametrize(
    "given",
    [
        {"kind": Pipe, "delay": "630s"},
        {"kind": Pipe, "length": f"{17.5 * (0.97 + 0.03 / 1.5) / (np.pi / 4)} m", "diameter": "1 m"},
        {"capacity": "35 t", "level": "50 %", "plug_flow": True},
    ],
)
def test_a_pure_delay(given):
    changes = {"2min": {"stock.consistency": "4 % for 5min"}, "20min": {"stock.consistency": "5 % over 10min"}}
    run = line(**given).simulate_over("50min", changes=changes)
    late = column(run, "pulp.consistency", "%")
    then = late.index - 10.5
    expected = 3 + ((then > 2) & (then < 7)) + np.interp(then, [20, 30], [0, 2])
    assert late.to_numpy() == pytest.approx(expected, abs=1e-4 if "delay" in given else 2e-3)


def test_a_delay_follows_the_flow_and_loses_nothing():
    """10 t are in the pipe. 5 t pass in the first three minutes, and the rest at a quarter of the flow in twelve more."""
    changes = {"0min": {"stock.consistency": "4 % for 2min"}, "3min": {"stock.mass_flow": "25 t/h"}}
    run = line(Pipe, delay="6min").simulate_over("30min", "30s", changes)
    late = column(run, "pulp.consistency", "%")
    assert late[[14.5, 15, 22.5, 23]].to_numpy() == pytest.approx([3, 4, 4, 3])
    assert column(run, "it.dry_contents")[30] == pytest.approx(300, rel=1e-5)


@pytest.mark.parametrize("plug_flow", [False, True])
def test_a_tank_runs_empty_fills_again_and_overflows(plug_flow):
    changes = {"0min": {"stock.mass_flow": "0 t/h"}, "1h": {"stock.mass_flow": "200 t/h", "stock.consistency": "5 %"}}
    with pytest.warns(RuntimeWarning):
        run = line(capacity="100 t", plug_flow=plug_flow).simulate_over("3h", changes=changes, hold=FREE_LEVEL)
    level, drawn = column(run, "it.level"), column(run, "pulp.mass_flow", "t/h")
    assert level.to_numpy() == pytest.approx(np.interp(level.index, [0, 36, 60, 120], [0.6, 0, 0, 1]), abs=1e-3)
    assert drawn[[30, 50, 70]].to_numpy() == pytest.approx([100, 0, 100], abs=0.1)
    assert column(run, "pulp.consistency", "%")[65] == pytest.approx(5, abs=1e-3)
    assert [column(run, name, "t/h")[150] for name in ("it.overflow", "it.accumulation")] == pytest.approx(
        [100, 0], abs=1e-3
    )
    assert "ran empty by 36 min, and pulp.mass_flow gave way" in run.warnings[0] and "spilled 100 t" in run.warnings[1]
    assert max(map(abs, run.closure().values())) < 1e-8


def test_a_level_rate_that_is_held_stops_at_empty():
    run = line(capacity="100 t", level_rate="-60 %/h").simulate_over("2h")
    assert column(run, "pulp.mass_flow", "t/h")[[30, 90]].to_numpy() == pytest.approx([160, 100], abs=1e-3)


def diluted_ahead(**given):
    mill = Flowsheet(Stock("fibre"))
    feeds = [mill.feed("stock", mass_flow="100 t/h", consistency="6 %"), mill.feed("water", carries=[])]
    mill.product("pulp", mill.add("chest", Tank, feed=feeds, capacity="100 t", **given).discharge, consistency="4 %")
    return mill


@pytest.mark.parametrize("plug_flow", [False, True])
def test_a_make_up_specified_beyond_a_tank_is_met_ahead_of_it(plug_flow):
    run = diluted_ahead(plug_flow=plug_flow).simulate_over("1h", changes={"10min": {"stock.consistency": "8 %"}})
    assert column(run, "water.mass_flow", "t/h")[[5, 10, 30]].to_numpy() == pytest.approx([50, 100, 100])
    assert run.extremes("pulp.consistency") == pytest.approx((0.04, 0.04)) and run.warnings == []


def test_a_step_in_such_a_make_up_takes_the_tanks_time_and_says_so():
    run = diluted_ahead().simulate_over("1h", changes={"0min": {"pulp.consistency": "3 %"}})
    late = column(run, "pulp.consistency", "%")
    assert late.to_numpy() == pytest.approx(3 + np.exp(-late.index / 18), abs=1e-5)
    assert run.total("water.mass_flow") == pytest.approx(100e3) and "through water.water" in run.warnings[0]
    with pytest.raises(SolveError, match="At 10 min, water.water would have to be -"):
        diluted_ahead().simulate_over("1h", changes={"10min": {"pulp.consistency": "7 %"}})


@pytest.mark.parametrize("step", ["1min", "3h"])
def test_totals_and_warnings_do_not_depend_on_the_step(step):
    changes = {"0min": {"stock.mass_flow": "0 t/h for 1h"}, "61min": {"stock.mass_flow": "120 t/h"}}
    run = line(capacity="100 t").simulate_over("3h", step, changes, hold=FREE_LEVEL)
    assert run.total("pulp.mass_flow") == pytest.approx(260e3, rel=2e-3) and "ran empty by 36 min" in run.warnings[0]
    assert column(run, "it.time_empty", "min").iloc[-1] == pytest.approx(24, abs=0.02)


@pytest.mark.parametrize(
    ("first", "then", "expected"),
    [
        ("200 t/h for 20min every 1h", "50 t/h", [200, 200, 50, 50, 50]),
        ("200 t/h for 20min every 1h", "0 t/h for 20min", [200, 200, 0, 200, 100]),
        ("280 t/h over 3h", "0 t/h for 20min", [110, 170, 0, 230, 280]),
    ],
)
def test_only_a_lasting_change_calls_off_an_earlier_one(first, then, expected):
    changes = {"0min": {"stock.mass_flow": first}, "90min": {"stock.mass_flow": then}}
    flow = column(line(capacity="100 t").simulate_over("3h", changes=changes), "stock.mass_flow", "t/h")
    assert flow[[10, 70, 100, 130, 180]].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_a_recycle_with_random_moves_matches_scipy(seed):
    mill = Flowsheet(Stock("fibre"))
    stock = mill.feed("stock", mass_flow="100 t/h", consistency="3 %")
    chest = mill.add("chest", Tank, feed=[stock, "back"], capacity="150 t")
    decker = mill.add("decker", Thickener, feed=chest.discharge, fibre_retention="80 %", liquor_share="20 %")
    mill.add("silo", Tank, feed=decker.filtrate, outlets=["back", "sewer"], back_share="50 %", capacity="50 t")
    mill.product("mat", decker.mat), mill.product("sewer")
    times, random = np.arange(0, 7201, 600), np.random.default_rng(seed)
    flows, strengths = (np.r_[value, value * random.uniform(0.2, 2, 12)] for value in (100 / 3.6, 0.03))
    changes = pd.DataFrame({"stock.mass_flow": flows, "stock.consistency": strengths}, pd.to_timedelta(times, unit="s"))
    found = (
        mill.simulate_over("2h", "5min", changes).series(["chest.discharge.consistency", "back.consistency"]).to_numpy()
    )

    def rates(time, state):
        (chest, silo), flow = state, np.interp(time, times, flows)
        drained = 0.2 * chest + 0.8 * (1 - chest)
        through = flow / (1 - drained / 2)
        into_chest = flow * np.interp(time, times, strengths) + through * (drained / 2 * silo - chest)
        return [into_chest / 90e3, through * (0.2 * chest - drained * silo) / 30e3]

    expected = solve_ivp(
        rates, (0, 7200), found[0], t_eval=np.arange(0, 7201, 300), rtol=1e-9, atol=1e-12, max_step=60
    ).y
    assert found == pytest.approx(expected.T, rel=2e-5)


def test_a_branch_that_stops_and_starts_again():
    mill = line(capacity="100 t")
    mill.add("tee", Splitter, feed=mill.disconnect("pulp"), outlets=["a", "b", "c"], a_share="30 %", b_share="30 %")
    decker = mill.add(
        "decker", Thickener, feed=mill.add("join", Mixer, feed=["a", "b"]).discharge, mat_consistency="10 %"
    )
    mill.product("mat", decker.mat), mill.product("filtrate", decker.filtrate), mill.product("c")
    run = mill.simulate_over("1h", changes={"10min": dict.fromkeys(["tee.a_share", "tee.b_share"], "0 % for 20min")})
    mat = column(run, "mat.mass_flow")
    assert mat[[20, 40]].to_numpy() == pytest.approx([0, mat[0]], abs=1e-6) and np.isnan(
        column(run, "mat.consistency")[20]
    )


def test_the_closure_shows_a_unit_that_loses_mass():
    class Sieve(Unit):
        def define(self):
            self.separate(self.inlet("feed"), self.outlet("discharge"), {}, 0.9)

    mill = Flowsheet(Stock("fibre"))
    mill.product("out", mill.add("sieve", Sieve, feed=mill.feed("in", mass_flow=10, consistency="3 %")).discharge)
    assert mill.simulate_over("1h").closure() == pytest.approx({"mass": 0.1})


def test_the_flowsheet_is_left_as_it_was():
    mill = chests_in_series(1)
    before, names = mill.simulate().streams, list(mill.specifications)
    mill.simulate_over(
        "1h", changes={"0min": {"pulp.mass_flow": "90 t/h"}}, hold={"pulp.mass_flow": "chest_0.level_rate"}
    )
    pd.testing.assert_frame_equal(mill.simulate().streams, before)
    assert list(mill.specifications) == names


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"changes": {"0min": {"pulp.consistency": "4 %"}}}, "The changes at 0min: pulp.consistency is not specified"),
        ({"changes": {"0min": {"stock.consistncy": "4 %"}}}, "Did you mean 'consistency'"),
        ({"changes": {"0min": {"it.level": "4 %"}}}, "it.level cannot jump"),
        ({"changes": {"0min": {"stock.consistency": "4 t/h"}}}, "wrong dimension"),
        ({"changes": {"0min": {"stock.temperature": "900 °C"}}}, "cannot be above"),
        ({"changes": {"2h": {"stock.consistency": "4 %"}}}, "The run is over by then"),
        ({"changes": {"10": {"stock.consistency": "4 %"}}}, "not a length of time"),
        ({"changes": {"0min": {"stock.consistency": "4 % for 10min every 5min"}}}, "too soon"),
        ({"changes": pd.DataFrame({"stock.consistency": [0.04]})}, "TimedeltaIndex"),
        ({"hold": {"pulp.mass_flow": "it.level"}}, "give up it.level_rate"),
        ({"hold": {"pulp.temperature": "it.level_rate"}}, "nothing decides"),
        ({"changes": {"0min": {"stock.consistency": "4 % for 10min over 5min"}}}, "'over' comes first"),
        ({"changes": {"0min": {"stock.mass_flow": True}}}, "takes text such as"),
        ({"changes": ["0min"]}, "Give the changes by time"),
        ({"hold": ["pulp.mass_flow"]}, "`hold` maps"),
        ({"step": "1us"}, "too many to keep"),
    ],
)
def test_mistakes(given, message):
    with pytest.raises(InputError, match=message):
        line(capacity="100 t").simulate_over("1h", **given)
