"""One harness, which every unit passes."""

import math
import warnings

import numpy as np
import pytest
from iapws import IAPWS97
from idaes.core.util.model_statistics import degrees_of_freedom
from idaes.models import unit_models as idaes
from pyomo.environ import Constraint, units
from pyomo.util.check_units import assert_units_consistent

from flowsheet_lib import Flowsheet, MillflowError, SolveError, Stock
from flowsheet_lib import units as u
from flowsheet_lib.simulation import simulator
from tests.flowsheet_lib.units.examples import EXAMPLES, build, full, liquid

DRAWS = 10
each_example = pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.kind.__name__)


def test_every_unit_has_an_example():
    assert {example.kind.__name__ for example in EXAMPLES} == set(u.__all__)


@each_example
def test_dimensions_freedom_conservation_hand_calculation_and_reverse(example):
    mill = build(example)
    forwards = mill.simulate()
    for constraint in mill.model.component_data_objects(Constraint, active=True):
        assert_units_consistent(constraint)
    for quantity in (q for unit in mill.units.values() for q in unit.quantities.values()):
        units.convert(quantity.expression, mill.variable(f"like {id(quantity)}", quantity.unit).get_units())
    assert degrees_of_freedom(mill.model) == 0
    closure = forwards.closure()
    assert {"mass", "energy"} <= closure.keys() and closure == pytest.approx(dict.fromkeys(closure, 0), abs=1e-9)
    assert forwards.warnings == []
    for name, expected in example.by_hand.items():
        steam = "steam" in name or "heat" in name or name.endswith(("duty", "enthalpy_flow", "temperature"))
        assert forwards.value(full(name)) == pytest.approx(expected, rel=example.within or (2e-3 if steam else 1e-7)), (
            name
        )
    given_up, held = map(full, example.backwards)
    cold = build(example)
    cold.release(given_up)
    cold.specify(held, forwards.value(held))
    assert cold.simulate().value(given_up) == pytest.approx(forwards.value(given_up), rel=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@each_example
def test_each_inlet_at_zero(example):
    for port in example.inlets.keys() - example.drawn.split():
        simulation = build(example, stopped=port).simulate()
        streams = simulation.streams
        assert streams.loc[streams["to"] == "", "mass_flow"].sum() == pytest.approx(
            streams.loc[streams["from"] == "", "mass_flow"].sum(), abs=1e-7
        )
        assert streams.at[f"{port}_in", "mass_flow"] == pytest.approx(0, abs=1e-9)


def entropy_flow(solved, name, row):
    """From IAPWS-IF97 and constant heat capacities, with no part of the library's own."""
    kelvin, flow = row["temperature"] + 273.15, row["mass_flow"]
    if row.get("dry_gas", 0) > 0:
        moles = row["water"] / 18.015 / (row["water"] / 18.015 + row["dry_gas"] / 28.965)
        vapour = (
            IAPWS97(P=0.001, T=400).s * 1e3
            + 1890 * math.log(kelvin / 400)
            - 461.5 * math.log(max(moles, 1e-12) * 101.325)
        )
        return row["water"] * vapour + row["dry_gas"] * (1006 * math.log(kelvin / 273.15) - 287 * math.log(1 - moles))
    if row.get("pressure", 0) > 0:
        wetness = solved.value(f"{name}.wetness")
        saturated = IAPWS97(P=row["pressure"] / 1e3, x=1 - wetness)
        return flow * 1e3 * (saturated if kelvin < saturated.T + 0.02 else IAPWS97(P=saturated.P, T=kelvin)).s
    return row["water"] * IAPWS97(T=kelvin, x=0).s * 1e3 + (flow - row["water"]) * 1400 * math.log(kelvin / 273.15)


def impossibilities(example, mill, solved):
    """What an onlooker finds, from the streams alone."""
    streams = solved.streams.query("mass_flow > 1e-6")
    feeds, products = streams[streams["from"] == ""], streams[streams["to"] == ""]
    heat = sum(solved.value(unit.heat_added) for unit in mill.units.values())
    supplied = sum(solved.value(f"it.{name}") for name in example.supplied_by)
    if example.kind in (u.Slaker, u.Causticizer):  # no more than if all their lime slaked and reacted
        supplied = 69e3 * (feeds["CaO"].sum() / 0.056 + feeds["CaOH2"].sum() / 0.074)
    found = {
        "heat from nowhere": heat
        > supplied + 1e-6 * solved.values([f"{name}.enthalpy_flow" for name in feeds.index]).sum()
    }
    if not (example.supplied_by or example.reacts):
        entering, leaving = (sum(entropy_flow(solved, *each) for each in part.iterrows()) for part in (feeds, products))
        lost = (
            0 if "Turbine" in example.kind.__name__ else -heat / 278
        )  # to the coldest surroundings. Work carries none
        found["less entropy"] = leaving + lost < entering * (1 - 1e-3)
    if "pressure" in streams and example.kind not in (u.Dryer, u.Compressor):
        found["higher pressure"] = products["pressure"].max() > 1.001 * feeds["pressure"].max()
    if example.kind is u.Washer:
        strengths = [part["dissolved"] / (part["dissolved"] + part["water"]) for part in (feeds, products)]
        found["a stronger liquor"] = strengths[1].max() > strengths[0].max() * (1 + 1e-6)
    return [name for name, is_so in found.items() if is_so]


@each_example
def test_nothing_impossible_passes_in_silence(example, monkeypatch):
    """The inlets and the unit's own values are drawn far and wide. Whatever an onlooker objects to, simulation must name."""
    mill, random, solved_count = build(example), np.random.default_rng(0), 0
    assert not impossibilities(example, mill, mill.simulate())
    monkeypatch.setattr(simulator, "COLD_STARTS", [])  # a draw that Newton's method cannot reach is passed over
    monkeypatch.setattr(simulator, "minimise", give_up)
    design = {name: each.variable.value for name, each in mill.specifications.items()}
    for _ in range(DRAWS):
        with mill.unchanged(), warnings.catch_warnings(action="ignore"):
            for name, usual in design.items():
                stated = mill.specifications[name]
                reach = 0.12 if name.endswith("temperature") else 1.0
                drawn = usual * math.exp(reach * random.uniform(-1, 1) * (random.random() < 0.4))
                stated.variable.set_value(min(drawn, stated.variable.ub or math.inf), skip_validation=True)
            if (solved := quickly(mill)) is not None:
                solved_count += 1
                assert solved.warnings or not impossibilities(example, mill, solved), [
                    str(each) for each in mill.specifications.values()
                ]
    assert solved_count >= 2


def give_up(program):
    raise SolveError("Passed over.")


def quickly(mill):
    try:
        return mill.simulate()
    except MillflowError:
        return None


def test_idaes_mixer_and_heater():
    mill = Flowsheet(Stock("fibre", heat=True))
    feeds = {f"inlet_{n}": mill.feed(f"f{n}", carries=[], mass_flow=10, temperature=f"{20 * n} °C") for n in (1, 2)}
    heater = mill.add("heater", idaes.Heater, inlet=mill.add("mixer", idaes.Mixer, **feeds).outlet)
    mill.product("hot", heater.outlet, temperature="70 °C")
    simulation = mill.simulate()
    assert simulation.value("heater.heat_duty") == pytest.approx(
        20 * liquid(70) - 10 * (liquid(20) + liquid(40)), rel=1e-3
    )
    assert simulation.closure()["energy"] == pytest.approx(0, abs=1e-10)


def test_drawing_keeps_names_as_text():
    mill = Flowsheet(Stock("fibre"))
    mill.product("out", mill.add('<b>"A&B"</b>', u.Mixer, feed=mill.feed("in\\N")).discharge)
    assert "&lt;b&gt;&quot;A&amp;B&quot;&lt;/b&gt;" in mill.draw() and "in\\N" in mill._repr_svg_()
