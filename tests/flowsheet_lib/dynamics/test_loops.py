"""Controllers, sensors, valves and pressure-flow networks."""

import numpy as np
import pytest
from scipy.optimize import brentq

from flowsheet_lib import Flowsheet, InputError, Stock
from flowsheet_lib.units import CloggingScreen, Mixer, Pipe, Pump, Splitter, Tank, Valve
from tests.flowsheet_lib.dynamics.test_vessels import column, line

WEIGHT = 9806.65


def test_a_pi_loop_on_a_level_matches_its_closed_form():
    """M y'' + K y' + K / T y = 0, with M = 100 t, K = 200 t/h and T = 0.25 h, has the roots -1 ± √7 i an hour."""
    mill = line(capacity="100 t")
    mill.controller("LC", "it.level", "pulp.mass_flow", gain="-2 t/h per %", integral_time="15min")
    level = column(mill.simulate_over("4h", changes={"0min": {"stock.mass_flow": "120 t/h"}}), "it.level")
    hours = level.index.to_numpy() / 60
    assert level.to_numpy() == pytest.approx(0.6 + 0.2 / 7**0.5 * np.exp(-hours) * np.sin(7**0.5 * hours), abs=1e-6)


def test_a_loop_whose_zero_cancels_its_sensors_lag_is_first_order():
    mill = line(capacity="100 t")
    mill.sensor("CI", "stock.consistency", lag="3min")
    mill.release("stock.consistency"), mill.specify("stock.dry_flow", "72 t/d")
    mill.controller("CC", "CI", "stock.dry_flow", gain="12 t/d per %", integral_time="3min")
    run = mill.simulate_over("30min", changes={"0min": {"CI": "4 %"}})
    reading = column(run, "CI", "%")
    assert reading.to_numpy() == pytest.approx(4 - np.exp(-reading.index / 6), abs=1e-5)
    assert column(run, "CC.set_point", "%")[0] == pytest.approx(4)


def test_a_saturated_controller_does_not_wind_up():
    """After hours at its limit, the output leaves it as soon as the error changes sign."""
    mill = line(capacity="1000 t")
    mill.controller(
        "LC", "it.level", "pulp.mass_flow", gain="-5 t/h per %", integral_time="10min", limits=("", "110 t/h")
    )
    run = mill.simulate_over(
        "10h", changes={"0min": {"stock.mass_flow": "130 t/h"}, "5h": {"stock.mass_flow": "60 t/h"}}
    )
    output, level = column(run, "LC.output", "t/h"), column(run, "it.level", "%")
    assert output[60:300].to_numpy() == pytest.approx(110)
    back = level[300:].lt(60).idxmax()
    assert output[back - 2] == pytest.approx(110) and output[back + 1] < 109.9


def test_nor_does_a_cascade_whose_inner_loop_is_saturated():
    mill = Flowsheet(Stock("fibre"))
    tank = mill.add(
        "tank", Tank, feed=mill.feed("water", carries=[], mass_flow="100 t/h"), capacity="100 t", height="10 m"
    )
    mill.product("out", mill.add("valve", Valve, feed=tank.discharge, lag="5s").discharge)
    mill.controller(
        "FC", "out.mass_flow", "valve.opening", gain="0.1 % per t/h", integral_time="5s", limits=("", "50 %")
    )
    mill.controller("LC", "tank.level", "FC.set_point", gain="-4 t/h per %", integral_time="30min")
    run = mill.simulate_over("8h", changes={"0min": {"water.mass_flow": "170 t/h for 3h"}})
    assert run.extremes("valve.opening")[1] == pytest.approx(0.5) and run.extremes("tank.level")[0] > 0.5


def valve_line(**given):
    mill = Flowsheet(Stock("fibre"))
    valve = mill.add(
        "valve", Valve, feed=mill.feed("water", carries=[]), inlet_pressure="100 kPag", opening="50 %", **given
    )
    mill.product("out", valve.discharge)
    return mill


@pytest.mark.parametrize(
    ("fault", "expected"),
    [({"stiction": "4.5 %"}, [50, 55, 60, 60, 55, 50]), ({"hysteresis": "2 %"}, [52, 55, 58, 58, 55, 52])],
)
def test_a_valve_that_sticks(fault, expected):
    changes = {"0min": {"valve.opening": "60 % over 10min for 10min"}}
    opening = column(valve_line(**fault).simulate_over("20min", changes=changes), "valve.opening", "%")
    assert opening[[4, 7, 10, 14, 17, 20]].to_numpy() == pytest.approx(expected)


def test_a_valve_lags_and_shuts_tight():
    flow = column(
        valve_line(lag="1min").simulate_over("30min", changes={"0min": {"valve.opening": "0 %"}}), "out.mass_flow"
    )
    assert flow.to_numpy() == pytest.approx(50 * np.exp(-flow.index), abs=1e-4)


def test_noise_is_seeded_and_of_its_stated_size():
    mill = valve_line()
    mill.sensor("FI", "out.mass_flow", noise="2 % of reading")
    first, same, other = (column(mill.simulate_over("400s", "1s", seed=seed), "FI") for seed in (1, 1, 2))
    assert first.equals(same) and not first.equals(other) and first.std() == pytest.approx(1, rel=0.12)


def test_a_tank_drains_through_a_valve_as_torricelli_says():
    mill = Flowsheet(Stock("fibre"))
    tank = mill.add("tank", Tank, feed=mill.feed("water", carries=[]), capacity="50 t", level="80 %", height="10 m")
    mill.product("out", mill.add("valve", Valve, feed=tank.discharge, opening="50 %").discharge)
    with pytest.warns(RuntimeWarning, match="tank ran empty"):
        run = mill.simulate_over(
            "40min", changes={"0min": {"water.mass_flow": 0}}, hold={"water.mass_flow": "tank.level_rate"}
        )
    level, slope = column(run, "tank.level"), 50 * (WEIGHT * 10 / 1e5) ** 0.5 / 50e3 / 2
    assert level.to_numpy() == pytest.approx(np.maximum(0.8**0.5 - slope * 60 * level.index, 0) ** 2, abs=4e-4)


def test_a_network_that_splits_and_joins():
    mill = Flowsheet(Stock("fibre"))
    pump = mill.add("pump", Pump, feed=mill.feed("water", carries=[]), curve=True)
    mill.add("tee", Splitter, feed=pump.discharge, outlets=["a", "b"])
    valves = [
        mill.add(f"valve_{name}", Valve, feed=name, opening=share) for name, share in (("a", "20 %"), ("b", "40 %"))
    ]
    joined = mill.add("join", Mixer, feed=[each.discharge for each in valves]).discharge
    mill.product(
        "out",
        mill.add("pipe", Pipe, feed=joined, length="200 m", diameter="200 mm", friction=True, rise="5 m").discharge,
    )

    def flow_at(opening):
        def surplus(flow):
            head = 45 * 0.81 + 1 - (12 + 2) * (flow / 100) ** 2 - 5
            return WEIGHT * head - 1e5 * (flow / 100 / opening) ** 2 - 20 * 500 * (flow / 1000 / (np.pi * 0.01)) ** 2

        return brentq(surplus, 0, 300)

    run = mill.simulate_over("2min", "10s", {"1min": {"valve_a.opening": "0 %"}})
    assert column(run, "out.mass_flow")[[0, 2]].to_numpy() == pytest.approx([flow_at(0.6), flow_at(0.4)], rel=1e-6)
    assert column(run, "a.mass_flow")[0] == pytest.approx(flow_at(0.6) / 3, rel=1e-6)


@pytest.mark.parametrize("change", ["0 % for 3min", "0 % over 1min for 3min"])
def test_valves_in_series_shut_and_open_again(change):
    mill = valve_line()
    mill.product("end", mill.add("second", Valve, feed=mill.disconnect("out"), opening="50 %").discharge)
    run = mill.simulate_over("6min", "30s", {"1min": {"second.opening": change}})
    assert column(run, "end.mass_flow")[[0, 3, 6]].to_numpy() == pytest.approx([50 / 2**0.5, 0, 50 / 2**0.5], abs=1e-3)
    assert column(run, "second.inlet_pressure", "kPag")[3] == pytest.approx(100, abs=0.01)


def screen_room(consistency="1.5 %", **given):
    mill = Flowsheet(Stock("fibre"))
    feed = mill.feed("feed", mass_flow="300 t/h", consistency=consistency)
    screen = mill.add("screen", CloggingScreen, feed=feed, **{"volume_reject_rate": "30 %"} | given)
    mill.product("accept", screen.accept), mill.product("reject", screen.reject)
    return mill


def rejected(mill, **changed):
    for name, value in changed.items():
        mill.specify(name.replace("__", "."), value)
    return mill.simulate().value("screen.mass_reject_rate", "%")


def held_at(share, **given):
    """With the passage that rejects this share."""
    mill = screen_room(fibre_passage=None, mass_reject_rate=share, **given)
    return screen_room(fibre_passage=mill.simulate().value("screen.fibre_passage"), **given)


def test_dahlquists_figures_for_consistency_and_rotor_speed():
    assert rejected(held_at("58 %", consistency="0.5 %"), feed__consistency="1.5 %") == pytest.approx(81, abs=1.5)
    assert rejected(held_at("90 %", rotor_speed=1 / 1.3), screen__rotor_speed=1) == pytest.approx(71, abs=1.5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_low_reject_flow_plugs_the_screen():
    run = screen_room().simulate_over("1h", changes={"0min": {"screen.volume_reject_rate": "15 % over 30min"}})
    assert "screen is plugged" in run.warnings[0] and "more than its largest_drop" in run.warnings[1]


def test_a_backflush_clears_all_but_the_lasting_clogging():
    run = screen_room("0 %", wash_time="10 h").simulate_over(
        "2h", changes={"30min": {"screen.time_since_flush": "0 s every 30min"}}
    )
    share = column(run, "screen.open_share").iloc[:-1]
    assert share.to_numpy() == pytest.approx(60 / (60 + share.index % 30) * 600 / (600 + share.index), rel=1e-5)


@pytest.mark.parametrize(
    ("loop", "changes", "message"),
    [
        (("pulp.consistency", "pulp.mass_flow"), {}, "there is none for pulp.consistency"),
        (("stock.consistency", "stock.mass_flow"), {}, "would have no effect"),
        (("it.level", "pulp.mass_flow"), {"0min": {"pulp.mass_flow": 1}}, "is set by LC. Change LC.set_point"),
    ],
)
def test_mistakes(loop, changes, message):
    mill = line(capacity="100 t")
    mill.controller("LC", *loop, gain="-2 t/h per %")
    with pytest.raises(InputError, match=message):
        mill.simulate_over("1h", changes=changes)


def test_limits_that_leave_out_the_start_are_refused():
    mill = line(capacity="100 t")
    mill.controller("LC", "it.level", "pulp.mass_flow", gain="-2 t/h per %", limits=("0 t/h", "90 t/h"))
    with pytest.raises(InputError, match="pulp.mass_flow starts at 100 t/h, outside the limits of LC"):
        mill.simulate_over("1h")


def test_a_gain_needs_its_units():
    with pytest.raises(InputError, match="LC: Write the gain '2' with the word 'per', as in '2 t/h per %'"):
        line(capacity="100 t").controller("LC", "it.level", "pulp.mass_flow", gain="2")
