"""A mill and its results can be pickled and deep-copied, as notebooks and parallel work need."""

import copy
import pickle
import subprocess
import sys

import pandas as pd
import pytest
from idaes.models.unit_models import Heater

from cases import Case
from flowsheet_lib import Flowsheet, Stock, Unit, amount
from reconcile import Measurement, Reconciler

WAYS = pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))], ids=["deepcopy", "pickle"]
)


def line():
    class Agitator(Unit):
        def define(self):
            feed, _ = self.inlet("feed"), self.outlet("discharge")
            self.balance(self.report("power", feed.dry_flow * amount("20 kWh/t"), "kW"))

    mill = Flowsheet(Stock("fibre", heat=True))
    feed = mill.feed("feed", mass_flow="100 t/h, free", consistency="4 %", temperature="40 °C")
    heater = mill.add("heater", Heater, inlet=mill.add("chest", Agitator, feed=feed).discharge, heat_duty="1 MW")
    mill.product("pulp", heater.outlet)
    mill.scenario(lambda twin: twin.specify("feed.mass_flow", "50 t/h"))
    return mill


@WAYS
def test_a_copy_of_a_mill_goes_its_own_way(copied):
    mill = line()
    mill.simulate()
    twin = copied(mill)
    twin.specify("feed.mass_flow", "200 t/h")
    found = [each.simulate().value("chest.power", "kW") for each in (mill, twin, twin.variant("<lambda>"))]
    assert found == pytest.approx([80, 160, 40])


@WAYS
def test_a_copy_of_a_simulation_keeps_its_values_after_the_mill_has_moved_on(copied):
    mill = line()
    solved = mill.simulate()
    mill.specify("feed.mass_flow", "200 t/h"), mill.simulate()
    twin = copied(solved)
    assert twin.value("chest.power", "kW") == pytest.approx(80)
    pd.testing.assert_frame_equal(twin.streams, solved.streams)
    pd.testing.assert_frame_equal(twin.sensitivities(["chest.power"]), solved.sensitivities(["chest.power"]))


@WAYS
def test_a_copy_of_a_result_gives_new_estimates(copied):
    meters = [
        Measurement(tag, f"{stream}.mass_flow", 1.0, unit="t/h") for tag, stream in (("a", "feed"), ("b", "pulp"))
    ]
    reconciler = Reconciler(line(), meters)
    result = copied(reconciler.run({"a": 101, "b": 99}))
    found = result.estimate("chest.power", "kW")
    assert (found.value, found.sigma) == pytest.approx((80, 0.8 / 2**0.5))
    assert copied(reconciler).run({"a": 51, "b": 49}).estimate("chest.power", "kW").value == pytest.approx(40)


def test_a_whole_mill_with_its_costs_opens_in_another_process(tmp_path):
    case = Case("newsprint")
    assert case.cost_model
    solved = case.mill.simulate()
    (tmp_path / "mill.pickle").write_bytes(pickle.dumps([case.mill, solved]))
    program = "import pickle, sys; a, b = pickle.load(open(sys.argv[1], 'rb')); print(a.simulate().value('margin'), b.value('margin'))"
    printed = subprocess.run([sys.executable, "-c", program, tmp_path / "mill.pickle"], capture_output=True, text=True)
    assert [*map(float, printed.stdout.split())] == pytest.approx([solved.value("margin")] * 2), printed.stderr
