"""What a reasonable person might write, and that could be taken for something else, means what they meant or is refused."""

import pyomo.environ as pyo
import pytest
from idaes.models.unit_models import Compressor

from cases.folder.tags import read_tags
from flowsheet_lib import Flowsheet, InputError, Stock, Unit, amount, solve
from flowsheet_lib import units as u
from flowsheet_lib.support.durations import duration
from flowsheet_lib.support.errors import FlowsheetWarning
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.measures import measure, si_value
from tests.flowsheet_lib.units.examples import EXAMPLES, build

LEVELS = ("temperature", "dew_point", "wet_bulb", "pressure")  # any other in kelvins or pascals is a difference
WITH_WATER = ("mass_flow", "accumulation")


def read(text, mill, name):
    """In SI, or None if it is refused."""
    try:
        return si_value(text, mill.quantity(name).measure, name)
    except InputError:
        return None


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda each: each.kind.__name__)
def test_every_quantity_of_every_unit(example):
    mill = build(example)
    for name in mill.quantity_names():
        (owner, _, key), shown = name.rpartition("."), mill.quantity(name).measure
        stream, wanted = mill.piping.by_name.get(owner), {}
        if shown.dimension == measure("K").dimension:
            wanted = {"15 °C": 288.15, "59 °F": 288.15} if key.endswith(LEVELS) else {"15 °C": 15, "27 °F": 15}
        elif shown.dimension == measure("Pa").dimension:
            wanted = {"2 barg": 301_325 if key.endswith(LEVELS) else 200_000, "200 kPa": 200_000}
        elif key in WITH_WATER and (stream is None or stream.flow.kind == "stock"):
            wanted = {"3.6 t/h": 1, "10 ADt/h": None, "240 BDT/d": None, "1 odt/h": None}
        elif key == "dry_flow":
            wanted = {"4 ADt/h": 1, "3.6 BDt/h": 1}
        elif shown.dimension == measure("m3/h").dimension:
            wanted = {"3600 m3/h": 1, "3600 Nm3/h": None, "100 scfm": None}
        elif key.endswith("humidity"):
            wanted = {"7 g/kg": 0.007, "60 %": None}
        elif shown.name == "%":
            wanted = {"15 %": 0.15, 0.15: 0.15, 15: None, "15": None}
            wanted |= {"0.5 kg/kg": None} if key.endswith("moisture") else {}
        for text, value in wanted.items():
            assert read(text, mill, name) == (value if value is None else pytest.approx(value)), (name, text)


def boiler(superheat="15 K"):
    mill = Flowsheet(Stock("fibre", heat=True))
    water = mill.feed("water", carries=[], temperature="105 °C")
    unit = mill.add("boiler", u.Boiler, feedwater=water, steam_mass_flow="50 t/h", superheat=superheat)
    mill.product("steam", unit.steam), mill.product("blowdown", unit.blowdown)
    return mill


def pulp_line():
    mill = Flowsheet(Stock("fibre"))
    mill.product("pulp", mill.feed("feed", dry_flow="9 t/h", moisture="10 %"))
    return mill


def test_a_difference_of_temperatures_has_no_zero_point():
    mill = boiler("27 ± 9 °F")
    mill.define("rise", mill["steam.temperature"] - mill["water.temperature"], "°C")
    mill.define("mean", (mill["steam.temperature"] + mill["water.temperature"]) / 2, "°C")
    solved, steam = mill.simulate(), boiler().simulate().value("steam.temperature", "°C")
    assert [solved.value("steam.superheat", unit) for unit in ("K", "°C", "°F")] == pytest.approx([15, 15, 27])
    assert list(solved.kpis["value"]) == pytest.approx([steam - 105, (steam + 105) / 2])


def test_a_variable_in_kelvins_could_be_either():
    mill = boiler()
    mill.variable("either", "K"), mill.variable("gap", "ΔK")
    mill.specify("gap", "5 °C")
    assert mill["gap"].value == 5
    with pytest.raises(InputError, match="could be a temperature or a difference"):
        mill.specify("either", "5 °C")


def test_tags_on_a_difference_and_on_a_variable_of_ones_own(tmp_path):
    mill, path = boiler(), tmp_path / "tags.csv"
    mill.variable("drives", "MW")
    path.write_text(
        "tag,stream_or_node,quantity,unit,sigma\nT,steam,superheat,°F,1\nP,,drives,MW,1\nX,,mass_flow,t/h,1\n", "utf-8"
    )
    tags, notes = read_tags(path, mill, Dialect())
    assert (tags["T"].measure.to_si(27.0), tags["P"].quantity) == (pytest.approx(15), "drives")
    assert notes[-1].endswith("are not used: X.")


@pytest.mark.parametrize(
    "write, cause",
    [
        (lambda m: m.define("p", m["pulp.mass_flow"] * amount("300 kWh"), "MW"), "cannot be shown in MW"),
        (lambda m: m.define("p", amount("1 MW"), "kWh/ADt", per="pulp.mass_flow"), "counts the water too"),
        (lambda m: m.define("p", m["pulp.water"], "t/h", per=m["pulp.dry_flow"]), "as a plain number"),
        (
            lambda m: m.define("p", m["pulp.water"] + m["pulp.volume_flow"], "t/h"),
            "one term in (kg|m3)/s and another in (kg|m3)/s",
        ),
        (lambda m: m.equation("p", m["pulp.water"] == amount("5 MW")), "one term in kg/s and another in W"),
        (lambda m: m.define("p", m.variable("gas", "Nm3/h") * amount("38 MJ/m3"), "MW"), "Write Nm3 or Sm3"),
        (lambda m: m.define("p", 2 * m["pulp.mass_flow"], "ADt/d"), "counts the water too"),
        (lambda m: m.add("p", u.Tank, feed=m.disconnect("pulp"), capacity="300 ADt"), "counts the water too"),
        (lambda m: m.add("p", Compressor), "Use flowsheet_lib.units.Compressor"),
        (lambda m: duration("1,5h"), "not a length of time"),
    ],
)
def test_slips_are_refused(write, cause):
    with pytest.raises(InputError, match=cause):
        write(pulp_line())


def test_a_plain_factor_is_in_si_with_a_warning():
    mill = pulp_line()
    with pytest.warns(FlowsheetWarning, match="comes out in kg/s"):
        mill.define("volume", mill["pulp.mass_flow"] / 800, "m3/h")
    assert mill.simulate().value("volume", "m3/h") == pytest.approx(12.5)


def test_a_difference_stays_one_under_a_new_name():
    mill = boiler()
    mill.define("stream's", mill["steam.superheat"], "°C"), mill.define("unit's", mill["boiler.superheat"], "°F")
    mill.define("above", mill["water.temperature"] - amount("100 °C"), "°C")
    assert list(mill.simulate().kpis["value"]) == pytest.approx([15, 27, 5])


def test_a_unit_of_ones_own_is_checked_too():
    class Motor(Unit):
        def define(self, energy):
            feed, _ = self.inlet("feed"), self.outlet("discharge")
            self.report("power", feed.dry_flow * amount(energy), "MW")

    mill = pulp_line()
    with pytest.raises(InputError, match="cannot be shown in MW"):
        mill.add("motor", Motor, feed=mill.disconnect("pulp"), energy="300 kWh")


def test_what_is_sound_is_not_refused():
    mill = pulp_line()
    mill.model.share = pyo.Var(initialize=0.5)
    mill.model.share.fix()
    mill.define("power", 0.5 * mill["pulp.mass_flow"] * amount("300 kWh/t") + 1e6, "MW")
    mill.define("no_units", mill.model.share * mill["pulp.mass_flow"], "MW")
    mill.define("fitted", 3 * mill["pulp.dry_flow"] ** 0.7, "kPa")
    mill.define("money", mill["pulp.dry_flow"] * amount("5 EUR/t"), "EUR/h")
    mill.define("dry", mill["pulp.mass_flow"] * (1 - mill["pulp.moisture"]), "ADt/h")
    assert list(mill.simulate().kpis["value"][["power", "money", "dry"]]) == pytest.approx([2.5, 45, 10])


def test_an_optimum_at_which_a_steam_flow_is_zero():
    """A cheap preheater takes over from one of a header's two users."""

    class Preheater(Unit):
        def define(self):
            self.inlet("feed"), self.outlet("discharge", carries=[])
            self.balance(heat=self.variable("duty", "MW", default="4 MW"))

    mill = Flowsheet(Stock("fibre", heat=True))
    cold, other = (mill.feed(name, carries=[], mass_flow="200 t/h", temperature="22 °C") for name in ("cold", "other"))
    for name, feed in (("a", mill.add("pump", Preheater, feed=cold).discharge), ("b", other)):
        heater = mill.add(
            f"{name}_heater", u.SteamHeater, feed=feed, steam=f"{name}_steam", discharge_temperature="50 °C"
        )
        mill.product(name, heater.discharge)
    steam = mill.feed("steam", steam=True, pressure="500 kPag", superheat="5 K")
    mill.add("header", u.Header, feed=steam, outlets=["a_steam", "b_steam"], pressure="350 kPag")
    mill.simulate(), mill.release("pump.duty")
    mill.model.cost = pyo.Objective(expr=1e6 * mill["steam.mass_flow"] + 1e3 * mill["pump.duty"] ** 0.3)
    solve(mill.model)
    assert mill["pump.duty"].value == pytest.approx(200 / 3.6 * 4180 * 28, rel=2e-3)
