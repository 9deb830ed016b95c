"""Qualities and age through the towers."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.dynamics import chests_in_series
from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import HeatExchanger, Pipe, Tank


def test_age_is_the_hold_up_over_the_flow_whatever_the_recycle():
    mill = Flowsheet(Stock("fibre"))
    stock = mill.feed("stock", mass_flow="100 t/h", consistency="3 %")
    mill.add("chest", Tank, feed=[stock, "back"], outlets=["pulp", "round"], round_share="60 %", capacity="50 t")
    mill.add("pipe", Pipe, feed="round", discharge="back", delay="4min")
    mill.product("pulp")
    assert mill.simulate_over("1h").age("stock", "pulp")["pulp"].to_numpy() == pytest.approx((30 + 10) / 100 * 3600)


def test_stock_ages_while_it_stands():
    changes = {"10min": {"stock.mass_flow": "0 t/h for 30min"}}
    for plug_flow in (False, True):
        age = (
            chests_in_series(1, plug_flow=plug_flow).simulate_over("2h", changes=changes).age("stock", "pulp")["pulp"]
            / 60
        )
        assert age.iloc[[5, 40, 120]].to_numpy() == pytest.approx(
            [18, 48, 18 + 30 * np.exp(-80 / 18) * (not plug_flow)], abs=0.01
        )
        assert np.isnan(age.iloc[20])


def test_a_traced_quality_moves_as_a_real_component_does():
    mill = Flowsheet(Stock("fibre", "filler"))
    stock = mill.feed("stock", mass_flow="100 t/h", consistency="3 %", filler_share="10 %")
    tower = mill.add("tower", Tank, feed=stock, capacity="60 t", plug_flow=True)
    mill.product("pulp", mill.add("chest", Tank, feed=tower.discharge, capacity="40 t").discharge)
    changes = {"5min": {"stock.filler_share": "20 % over 20min"}, "30min": {"stock.mass_flow": "60 t/h over 10min"}}
    run = mill.simulate_over("2h", changes=changes)
    traced = run.trace("stock.filler_share", "stock", ["pulp"])["pulp"]
    assert traced.to_numpy() == pytest.approx(run.series(["pulp.filler_share"]).to_numpy().ravel(), abs=5e-5)


def test_a_reel_is_tied_to_its_pulp():
    """With a delay of 18 min, the reel from 30 to 60 min was made from 12 to 42 min."""
    run = chests_in_series(1, plug_flow=True).simulate_over("1h", "15s")
    assert run.origin("stock", "pulp", "30min", "1h").to_numpy() == pytest.approx([0, 0.1, 0.5, 0.4, 0], abs=1e-3)
    stirred = chests_in_series(1).simulate_over("1h", "15s").origin("stock", "pulp", "0min", "1h")
    assert stirred.iloc[0] == pytest.approx(
        18 / 60 * (1 - np.exp(-60 / 18)), abs=3e-3
    ) and stirred.sum() == pytest.approx(1)


def test_a_mark_does_not_cross_a_heat_exchanger():
    mill = Flowsheet(Stock("fibre", heat=True))
    hot, cold = (
        mill.feed(name, mass_flow=10, consistency="1 %", temperature=kelvin)
        for name, kelvin in (("hot", 350), ("cold", 300))
    )
    exchanger = mill.add("exchanger", HeatExchanger, hot=hot, cold=cold)
    mill.product("cooled", exchanger.cooled), mill.product("warmed", exchanger.warmed)
    traced = mill.simulate_over("5min").trace(pd.Series([7.0], pd.to_timedelta(["0min"])), "hot", ["cooled", "warmed"])
    assert (traced["cooled"] == 7).all() and traced["warmed"].isna().all()
