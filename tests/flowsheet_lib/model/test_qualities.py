"""Qualities in a flowsheet, against closed forms."""

import math
from functools import partial

import numpy as np
import pytest
from idaes.core.util.model_statistics import degrees_of_freedom
from idaes.models.unit_models import Heater, StateJunction
from pyomo.util.check_units import assert_units_consistent

from flowsheet_lib import Flowsheet, InputError, Quality, Stock, Unit, optimise
from flowsheet_lib import units as u
from flowsheet_lib.support.errors import FlowsheetWarning
from reconcile import Measurement, Reconciler
from reconcile.balancer import Interval, Level
from reconcile.estimation.intervals.left_out import of_no_consequence
from tests.flowsheet_lib.units import examples
from tests.reconcile.problems import WholeBalancer

TENSILE = Quality("tensile", "N*m/g")
NAMES = {"freeness": "mL", "brightness": "%", "tensile": "N*m/g"}


def new_mill(qualities=("freeness", "brightness", TENSILE)):
    return Flowsheet(Stock("fibre", "filler", "dissolved", heat=True), qualities=qualities)


def pulp(mill, name, tonnes=100, **values):
    usual = {"freeness": "200 mL", "brightness": "58 %", "tensile": "30 N*m/g"}
    values = {key: usual[key] for key in mill.qualities if key in usual} | values
    flows = {"dry_flow": f"{tonnes} t/d", "consistency": "4 %", "temperature": "50 °C"}
    return mill.feed(name, carries=["fibre"], **flows | values)


def water(mill, name):
    return mill.feed(name, carries=[], mass_flow="20 t/h", temperature="50 °C")


def read(solved, stream):
    return [solved.value(f"{stream}.{name}", unit) for name, unit in NAMES.items()]


def colour(percent):
    return (1 - percent / 100) ** 2 / (2 * percent / 100)


def brightness(colour):
    return 100 * min(np.roots([1, -2 * (1 + colour), 1]))


@pytest.mark.parametrize("seed", range(4))
def test_a_blend_follows_each_rule_and_water_changes_nothing(seed):
    random, mill = np.random.default_rng(seed), new_mill()
    tonnes, *values = random.uniform([1, 30, 30, 10], [500, 700, 90, 90], (3, 4)).T
    feeds = [
        pulp(mill, f"pulp_{at}", tonnes[at], **{k: f"{v[at]} {NAMES[k]}" for k, v in zip(NAMES, values, strict=True)})
        for at in range(3)
    ]
    mill.product("blend", mill.add("chest", u.Mixer, feed=[water(mill, "water"), *feeds]).discharge)
    solved, shares = mill.simulate(), tonnes / tonnes.sum()
    expected = [np.prod(values[0] ** shares), brightness(shares @ colour(values[1])), shares @ values[2]]
    assert read(solved, "blend") == pytest.approx(expected, rel=1e-6)
    assert solved.streams.loc["blend", list(NAMES)].tolist() == pytest.approx(expected, rel=1e-6)
    assert np.isnan(read(solved, "water")).all()


def test_filler_counts_towards_brightness_and_not_freeness():
    mill = new_mill(["freeness", "brightness"])
    clay = mill.feed("clay", carries=["filler"], dry_flow="25 t/d", consistency="30 %", temperature="20 °C", brightness="85 %")  # fmt: skip
    mill.product("blend", mill.add("chest", u.Mixer, feed=[pulp(mill, "pulp"), clay]).discharge)
    found = mill.simulate().streams.loc["blend", ["freeness", "brightness"]].tolist()
    assert found == pytest.approx([200, brightness(0.8 * colour(58) + 0.2 * colour(85))])


def test_filler_that_is_lost_takes_its_brightness_with_it():
    mill = new_mill(["brightness"])
    clay = mill.feed("clay", carries=["filler"], dry_flow="100 t/d", consistency="30 %", temperature="20 °C")
    wire = mill.add("wire", u.Thickener, feed=[pulp(mill, "pulp"), clay], mat_consistency="20 %", fibre_retention=1, filler_retention=0.25)  # fmt: skip
    mill.product("sheet", wire.mat)
    mill.product("white_water", wire.filtrate)
    mill.specify("clay.brightness", "90 %")
    found = mill.simulate().streams.loc[["sheet", "white_water"], "brightness"].tolist()
    assert found == pytest.approx([brightness(0.8 * colour(58) + 0.2 * colour(90)), 90])


def test_a_unit_of_ones_own_that_gives_the_impossible_is_told_of():
    class Brightener(Unit):
        def define(self):
            self.inlet("feed")
            self.outlet("discharge")
            self.balance()
            self.changes("brightness", lambda before: 2 * before)
            self.gives("freeness", "300 mL")

    mill = new_mill()
    mill.product("out", mill.add("own", Brightener, feed=pulp(mill, "pulp")).discharge)
    with pytest.warns(FlowsheetWarning, match="own gives a brightness 16.1 % above any that can be"):
        assert mill.simulate().value("out.freeness", "mL") == pytest.approx(300)


def test_a_rival_on_the_steep_side_of_the_curve_is_not_lost():
    """One check cannot tell three analysers apart, however flat the curve is where the first explanation leads."""
    mill = new_mill(["freeness"])
    feeds = [pulp(mill, "a", freeness="100 mL, free"), pulp(mill, "b", freeness="500 mL, free")]
    mill.product("c", mill.add("chest", u.Mixer, feed=feeds).discharge)
    sensors = [
        Measurement(name, f"{name}.freeness", sigma, unit="mL") for name, sigma in zip("abc", (3, 15, 3), strict=True)
    ]
    result = Reconciler(mill, sensors).diagnose({"a": 40, "b": 500, "c": 223.6}, leaks=False, constants=False)
    assert ["a"] in [result.named, *result.alternatives]


def reject_loop():
    """A fifth of the fibre goes round through the refiner, which is a quarter of what is fed."""
    mill = new_mill()
    chest = mill.add("chest", u.Tank, feed=[pulp(mill, "pulp"), "refined"], capacity="100 t")
    screen = mill.add("screen", u.Screen, feed=chest.discharge, volume_reject_rate="20 %", tensile_reject_ratio=0.5)
    mill.add("refiner", u.LowConsistencyRefiner, feed=screen.reject, pulp="refined", tensile_change="8 N*m/g")
    mill.product("accept", screen.accept)
    return mill


def test_a_screen_parts_what_a_refiner_then_changes():
    mill = reject_loop()
    solved, accept = mill.simulate(), 200 * math.exp(-100 / 700 / 4)
    assert read(solved, "accept") == pytest.approx([accept, 58, 32])
    assert read(solved, "screen.reject") == pytest.approx([2 * accept, 58, 16])
    assert solved.value("refiner.freeness") == pytest.approx(solved.value("refined.freeness"))
    assert read(mill.copy().simulate(), "accept") == pytest.approx([accept, 58, 32])
    assert_units_consistent(mill.model)
    assert degrees_of_freedom(mill.model) == 0


def test_a_quality_can_be_specified_and_limited():
    mill, needed = reject_loop(), 4 * 700 * math.log(200 / 180)
    vary, limits = {"refiner.specific_energy": ("0 kWh/t", "900 kWh/t")}, {"accept.freeness": ("", "180 mL")}
    best = optimise(mill, minimise="refiner.motor_load", vary=vary, limits=limits)
    assert best.simulation.value("refiner.specific_energy", "kWh/t") == pytest.approx(needed, rel=1e-5)
    mill.release("refiner.specific_energy")
    mill.specify("accept.freeness", "180 mL")
    assert mill.simulate().value("refiner.specific_energy", "kWh/t") == pytest.approx(needed)


def test_a_stated_feed_freeness_outranks_the_streams_until_it_is_released():
    mill = reject_loop()
    before = mill.simulate().value("refiner.freeness", "mL")
    mill.specify("refiner.feed_freeness", "480 mL")
    assert mill.simulate().value("refined.freeness", "mL") == pytest.approx(480 * math.exp(-1 / 7))
    mill.release("refiner.feed_freeness")
    assert mill.simulate().value("refiner.freeness", "mL") == pytest.approx(before)


@pytest.mark.parametrize("qualities", [(), ("freeness",)])
def test_no_refiner_reads_above_water_and_two_stages_add_their_energy(qualities):
    mill = new_mill(qualities)
    chips = mill.feed("chips", carries=["fibre"], dry_flow="100 t/d", moisture="60 %", temperature="80 °C")
    first = mill.add("first", u.Refiner, feed=chips, specific_energy="500 kWh/t", feed_freeness="2500 mL")
    chain = {} if qualities else {"follows": "first"}
    second = mill.add("second", u.LowConsistencyRefiner, feed=[first.pulp, water(mill, "water")], **chain)
    mill.specify("second.specific_energy", "600 kWh/t")
    mill.specify("water.mass_flow", "400 t/h")
    mill.product("pulp", second.pulp)
    mill.product("steam", first.steam)
    solved = mill.simulate()
    assert 750 < solved.value("first.freeness", "mL") < 880
    assert solved.value("second.freeness", "mL") == pytest.approx(2500 * math.exp(-1100 / 700), rel=1e-6)


def test_coarse_rejects_stay_below_water():
    mill = new_mill()
    screen = mill.add("screen", u.Screen, feed=pulp(mill, "pulp", freeness="700 mL"), volume_reject_rate="20 %")
    again = mill.add("again", u.Mixer, feed=[screen.accept, screen.reject])
    mill.product("whole", again.discharge)
    freeness = mill.simulate().streams["freeness"]
    assert 750 < freeness["screen.reject"] < 880 and freeness["whole"] == pytest.approx(700)


def test_bleaching_takes_colour_and_lignin():
    mill = new_mill(["brightness", "kappa"])
    bleach = mill.feed("bleach", carries=["dissolved"], dissolved_concentration="8 %", temperature="20 °C")
    feed = pulp(mill, "pulp", kappa=15)
    mill.product("white", mill.add("tower", u.BleachTower, feed=feed, chemical=bleach, dose="8 kg/t", removable_kappa="60 %").discharge)  # fmt: skip
    extent = 1 - math.exp(-2)
    expected = [brightness(colour(58) * (1 - extent / 2)), 15 * (1 - 0.6 * extent)]
    assert mill.simulate().streams.loc["white", ["brightness", "kappa"]].tolist() == pytest.approx(expected)


def test_a_cook_sets_kappa_and_ends_the_chips_qualities(monkeypatch):
    monkeypatch.setattr(examples, "Flowsheet", partial(Flowsheet, qualities=["kappa", "brightness"]))
    cook, oxygen = (next(e for e in examples.EXAMPLES if e.kind is kind) for kind in (u.Digester, u.OxygenStage))
    monkeypatch.setitem(examples.FEEDS, "chips", (10, examples.FEEDS["chips"][1] | {"brightness": "60 %"}))
    monkeypatch.setitem(examples.FEEDS, "pulp", (80, examples.FEEDS["pulp"][1] | {"kappa": 24}))
    cooked = examples.build(cook).simulate()
    assert cooked.value("it.blow.kappa") == pytest.approx(cooked.value("it.kappa"))
    assert np.isnan(cooked.value("it.blow.brightness"))
    assert examples.build(oxygen).simulate().value("it.discharge.kappa") == pytest.approx(12)


def test_the_two_sides_of_an_exchanger_and_idaess_units_keep_their_own():
    mill = new_mill()
    hot, cold = pulp(mill, "hot", temperature="80 °C"), pulp(mill, "cold", freeness="500 mL")
    exchanger = mill.add("exchanger", u.HeatExchanger, hot=hot, cold=cold)
    heater = mill.add("heater", Heater, inlet=exchanger.warmed, heat_duty="0.1 MW")
    mill.product("warm", mill.add("junction", StateJunction, inlet=heater.outlet).outlet)
    mill.product("cool", exchanger.cooled)
    assert mill.simulate().streams.loc[["cool", "warm"], "freeness"].tolist() == pytest.approx([200, 500])


def test_a_retrofit_and_a_closed_line_change_the_blend():
    mill = new_mill()
    mill.product("blend", mill.add("chest", u.Mixer, feed=pulp(mill, "pulp")).discharge)
    assert read(mill.simulate(), "blend")[0] == pytest.approx(200)
    kraft = pulp(mill, "kraft", freeness="450 mL")
    mill.add("tee", u.Mixer, feed=[mill.disconnect("pulp"), kraft], discharge="pulp.return")
    assert read(mill.simulate(), "blend")[0] == pytest.approx(300)
    with mill.operating("pulp"):
        solved = mill.simulate()
    assert read(solved, "blend")[0] == pytest.approx(450) and np.isnan(solved.streams.at["pulp", "freeness"])


def test_what_no_feed_states_has_no_value_and_cannot_be_used():
    mill = new_mill()
    broke = mill.feed("broke", carries=["fibre"], dry_flow="5 t/d", consistency="4 %", temperature="50 °C", brightness="58 %")  # fmt: skip
    mill.product("blend", mill.add("chest", u.Mixer, feed=[pulp(mill, "pulp"), broke]).discharge)
    assert read(mill.simulate(), "blend") == pytest.approx([np.nan, 58, np.nan], nan_ok=True)
    cause = "come from broke, which states no freeness"
    with pytest.raises(InputError, match=f"AI1.*{cause}"):
        Reconciler(mill, [Measurement("AI1", "blend.freeness", 5, unit="mL")]).run({"AI1": 200})
    with pytest.raises(InputError, match=f"blend.freeness.*{cause}"):
        optimise(mill, maximise="blend.dry_flow", vary={"pulp.dry_flow": (1, 2)}, limits={"blend.freeness": (0, 1)})


@pytest.mark.parametrize(
    ("qualities", "message"),
    [
        (["freenes"], "Did you mean 'freeness'"),
        ([Quality("consistency", "%")], "already have a quantity 'consistency'"),
        ([Quality("name")], "choose another"),
        (["kappa", "kappa"], "already have"),
        ([Quality("dirt", of=["fibre", "fibres"])], "Unknown component 'fibres'"),
    ],
)
def test_a_wrong_declaration(qualities, message):
    with pytest.raises(InputError, match=message):
        new_mill(qualities)


def test_a_value_that_no_test_gives_is_refused():
    with pytest.raises(InputError, match="cannot be above 879 mL"):
        pulp(new_mill(), "pulp", freeness="1224 mL")


def test_reconciled_qualities_match_a_dense_calculation():
    mill = new_mill([TENSILE])
    feeds = [pulp(mill, "a", 75, tensile="30 N*m/g, free"), pulp(mill, "b", 25, tensile="80 N*m/g, free")]
    mill.product("c", mill.add("chest", u.Mixer, feed=feeds).discharge)
    readings, sigmas = {"a": 31.0, "b": 78.0, "c": 45.0}, np.array([1.0, 3.0, 1.5])
    sensors = [Measurement(n, f"{n}.tensile", s, unit="N*m/g") for n, s in zip(readings, sigmas, strict=True)]
    streams = Reconciler(mill, sensors).run(readings).streams.loc[list(readings)]
    balance, covariance = np.array([[0.75, 0.25, -1]]), np.diag(sigmas**2)
    gain = covariance @ balance.T @ balance / (balance @ covariance @ balance.T)
    assert streams["tensile"].tolist() == pytest.approx((np.eye(3) - gain) @ list(readings.values()))
    assert streams["tensile_sigma"].tolist() == pytest.approx(np.sqrt(np.diag(covariance - gain @ covariance)))


def tower(kind=u.Tank, **options):
    mill = new_mill()
    feed = pulp(mill, "pulp", dry_flow="96 t/d, free", freeness="200 mL, free")
    mill.product("drawn", mill.add("tower", kind, feed=feed, **options).discharge)
    return mill


STEP = {"0min": {"pulp.freeness": "400 mL", "pulp.brightness": "70 %", "pulp.tensile": "50 N*m/g"}}


def test_through_time_a_stirred_tank_blends_by_each_rule():
    run = tower(capacity="100 t", level="50 %").simulate_over("1h", "30min", STEP)  # half an hour's stock
    old = math.exp(-2)
    expected = [400e-6 / 2**old, brightness(old * colour(58) + (1 - old) * colour(70)) / 100, 50e3 - 20e3 * old]
    assert run.series([f"drawn.{name}" for name in NAMES]).iloc[-1].tolist() == pytest.approx(expected, rel=1e-5)
    assert run.closure() == pytest.approx({"mass": 0, "energy": 0}, abs=1e-7)


def test_through_time_a_pipe_delays_a_quality():
    freeness = tower(u.Pipe, delay="10min").simulate_over("15min", "1min", STEP).series(["drawn.freeness"])
    assert (1e6 * freeness.iloc[[9, 11], 0]).tolist() == pytest.approx([200, 400], rel=1e-5)


def test_over_intervals_only_a_quality_that_nothing_needs_is_left_out():
    mill = tower(capacity="1000 t")
    reconciler = Reconciler(mill, [Measurement("lab", "drawn.freeness", 1, unit="mL")])
    rows, _ = of_no_consequence(reconciler.problem)
    left_out = {
        mill.describe(row) for row, idle in zip(reconciler.problem.equations.constraints, rows, strict=True) if idle
    }
    assert left_out == {"the brightness blending of tower", "the tensile blending of tower"}


def test_over_intervals_a_tank_hands_on_the_quality_of_its_stock():
    mill = tower(capacity="1000 t")
    sensors = [Measurement(n, f"{n}.mass_flow", 0.01, unit="t/h") for n in ("pulp", "drawn")]
    sensors.append(Measurement("lab", "pulp.freeness", 0.1, unit="mL"))
    usual = {"pulp": 100.0, "drawn": 100.0, "lab": 200.0}
    balancer = WholeBalancer(Reconciler(mill, sensors), usual, [mill.quantity("drawn.freeness")])
    levels = {"tower": Level(0.5, 0.5, 1e-4, 1e-4)}
    balancer.balance(Interval(8, True, usual | {"lab": 100.0}, {}, levels))
    pooled = balancer.balance(Interval(5, True, usual | {"lab": 400.0}, {}, levels))  # as much is fed as was held
    assert 1e6 * pooled.values[0] == pytest.approx(200, rel=1e-3)
