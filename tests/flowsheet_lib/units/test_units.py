"""One harness for every unit. Each example has a hand calculation, and a specification to solve backwards from."""

import math
from dataclasses import dataclass, field

import numpy as np
import pytest
from iapws import IAPWS97
from idaes.core.util.model_statistics import degrees_of_freedom
from idaes.models import unit_models as idaes
from pyomo.environ import Constraint, units, value
from pyomo.util.check_units import assert_units_consistent

from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib import units as u
from flowsheet_lib.properties import water

STOCK = {
    "consistency": "4 %",
    "fines_share": "20 %",
    "filler_share": "5 %",
    "dissolved_concentration": "1 %",
    "temperature": "50 °C",
}
FEEDS = {
    "stock": (100, STOCK),
    "thin": (100, STOCK | {"consistency": "1 %"}),
    "web": (10, STOCK | {"consistency": "40 %", "dissolved_concentration": "0 %"}),
    "chips": (10, {"carries": ["fibre"], "moisture": "50 %", "temperature": "80 °C"}),
    "water": (30, {"carries": [], "temperature": "80 °C"}),
    "bleach": (0.5, {"carries": ["dissolved"], "dissolved_concentration": "8 %", "temperature": "50 °C"}),
    "steam": (1, {"steam": True, "pressure": "400 kPa", "superheat": "0 K"}),
}
VAPOUR, BOILING = IAPWS97(P=0.4, x=1).h * 1e3, IAPWS97(P=0.4, x=0).h * 1e3


def liquid(celsius):
    return IAPWS97(T=celsius + 273.15, x=0).h * 1e3


@dataclass
class Example:
    kind: type
    inlets: dict
    given: dict
    by_hand: dict
    backwards: tuple  # (the specification to give up, the quantity to hold in its place)
    drawn: str = ""  # an inlet whose flow the unit decides
    idle: dict = field(default_factory=dict)  # by inlet: what changes when it stops, such as a target now out of reach


MAT = {"mat_consistency": "12 %"}
FLASH_HEAT = 5 * 3.42e6 * 0.9 + 5 * (liquid(80) - BOILING) + 5 * 1400 * (80 - 143.61)
EXAMPLES = [
    Example(u.Mixer, {"feed": "stock"}, {}, {"discharge.dry_flow": 4}, ("feed_in.mass_flow", "discharge.fibre")),
    Example(u.Splitter, {"feed": "stock"}, {"outlets": ["a", "b"], "a_share": "30 %"}, {"b.fines": 0.56}, ("a_share", "b.mass_flow")),
    Example(u.Tank, {"feed": "stock"}, {"capacity": "360 t"}, {"discharge.mass_flow": 100}, ("feed_in.mass_flow", "discharge.fibre")),
    Example(u.Pump, {"feed": "water"}, {}, {"power": 0.03 * 3e5 / 0.72}, ("pressure_rise", "power")),
    Example(u.Pump, {"feed": "water"}, {"curve": True}, {"head": 45 * 0.81 - 12 * 0.09, "discharge_pressure": 101325 + 9806.65 * 36.19}, ("speed", "discharge_pressure")),
    Example(u.ChipSilo, {"feed": "chips"}, {}, {"discharge.moisture": 0.5}, ("feed_in.mass_flow", "discharge.fibre")),
    Example(u.ChipWasher, {"chips": "chips", "water": "water"}, {"washed_moisture": "60 %"}, {"washed.mass_flow": 4.99 / 0.4}, ("fibre_retention", "drain.fibre"), idle={"water": {"washed_moisture": "45 %"}}),
    Example(u.Impregnator, {"chips": "chips", "liquor": "water"}, {"dissolution": "3 %"}, {"discharge.dissolved": 0.15, "uptake": 6}, ("dissolution", "discharge.fibre")),
    Example(u.PlugScrew, {"feed": "chips"}, {"mat_consistency": "60 %"}, {"motor_load": 5 * 9e4, "mat.mass_flow": 4.995 / 0.6}, ("specific_energy", "motor_load")),
    Example(u.Refiner, {"feed": "chips"}, {"pressure": "400 kPa", "specific_energy": "600 kWh/t"}, {"steam.mass_flow": (FLASH_HEAT - 5 * 1.26e6 * 0.9) / (VAPOUR - BOILING), "freeness": 2.5e-3 * math.exp(-6 / 7)}, ("specific_energy", "steam.mass_flow")),
    Example(u.Refiner, {"feed": "chips", "dilution": "bleach"}, {"model": "ratio"}, {"steam.mass_flow": 17.1 * 1.03 / 3.6, "pulp.fines": 5 * (1 - math.exp(-950 / 7000))}, ("specific_energy", "freeness")),
    Example(u.Refiner, {"feed": "chips", "dilution": "bleach"}, {"specific_energy": "700 kWh/t"}, {"motor_load": 12.6e6}, ("heat_loss", "pulp.consistency")),
    Example(u.LowConsistencyRefiner, {"feed": "stock"}, {}, {"motor_load": 1.44e6}, ("specific_energy", "pulp.temperature")),
    Example(u.SteamCyclone, {"feed": "bleach", "blow_steam": "steam"}, {"pressure": "400 kPa"}, {"steam.mass_flow": 0.92 * (1 - (0.46 * (BOILING - liquid(50)) + 0.04 * 1400 * 93.61) / (VAPOUR - BOILING))}, ("recovery", "vent.mass_flow")),
    Example(u.LatencyChest, {"feed": "web", "dilution": "water"}, {}, {"discharge.consistency": 0.1}, ("dilution_in.mass_flow", "discharge.consistency")),
    Example(u.BrokePulper, {"feed": "web", "dilution": "water"}, {}, {"motor_load": 4 * 35 * 3600}, ("dilution_in.mass_flow", "discharge.consistency")),
    Example(u.Screen, {"feed": "thin"}, {"volume_reject_rate": "15 %"}, {"reject.fibre": 0.15, "reject.liquor_flow": 14.85}, ("volume_reject_rate", "reject.consistency")),
    Example(u.Screen, {"feed": "thin"}, {"model": "plug_flow", "volume_reject_rate": "20 %"}, {"reject.fibre": 0.75 * 0.2**0.7}, ("volume_reject_rate", "mass_reject_rate")),
    Example(u.Screen, {"feed": "thin"}, {"model": "mixed_flow", "volume_reject_rate": "20 %"}, {"reject.fibre": 0.75 * 0.2 / 0.76}, ("volume_reject_rate", "mass_reject_rate")),
    Example(u.Screen, {"feed": "thin"}, {"model": "dahlquist_slots", "volume_reject_rate": "20 %"}, {"reject.liquor_flow": 19.8}, ("volume_reject_rate", "mass_reject_rate")),
    Example(u.Cleaner, {"feed": "thin"}, {"volume_reject_rate": "8 %"}, {"reject.filler": 0.009}, ("fibre_rejected", "accept.fibre")),
    Example(u.FlotationCell, {"feed": "thin"}, {}, {"reject.dry_flow": 0.0225 + 0.024 + 0.015}, ("filler_removal", "accept.filler_share")),
    Example(u.Thickener, {"feed": "thin"}, MAT, {"mat.mass_flow": (0.74625 + 0.17 + 0.03) / 0.12}, ("fines_retention", "filtrate.consistency")),
    Example(u.ScrewPress, {"feed": "stock"}, MAT, {"motor_load": 288e3}, ("fines_retention", "filtrate.fines")),
    Example(u.DiscFilter, {"feed": "thin"}, MAT, {"cloudy.fines": 0.02 * 0.73}, ("cloudy_share", "clear.consistency")),
    Example(u.Washer, {"stock": "stock", "shower": "water"}, MAT, {"mat.dissolved_concentration": 0.002}, ("displacement_ratio", "mat.dissolved")),
    Example(u.Washer, {"stock": "stock", "shower": "water"}, MAT | {"model": "norden", "norden_efficiency": 1.0}, {"mat.dissolved_concentration": 0.96 / 126}, ("norden_efficiency", "mat.dissolved")),
    Example(u.BleachTower, {"feed": "stock", "chemical": "bleach"}, {}, {"dose": 0.01, "discharge.dissolved": 1.019}, ("chemical_in.mass_flow", "dose")),
    Example(u.Reactor, {"feed": "stock"}, {"reactant": "dissolved", "yields": {"filler": 0.6, "water": 0.4}}, {"discharge.filler": 0.2 + 0.96 * 0.54}, ("conversion", "discharge.dissolved")),
    Example(u.ComponentSeparator, {"feed": "stock"}, {"filler_recovery": "90 %", "water_recovery": "1 %"}, {"extract.mass_flow": 0.18 + 0.9504}, ("filler_recovery", "residue.filler")),
    Example(u.EffluentTreatment, {"feed": "thin"}, {"sludge_consistency": "25 %"}, {"off_gas.mass_flow": 0.85 * (0.99 - 0.0285)}, ("degradation", "treated.dissolved")),
    Example(u.Former, {"stock": "thin", "dilution": "water"}, {}, {"retention": 0.735 + 0.156 + 0.0275}, ("dilution_in.mass_flow", "headbox_consistency")),
    Example(u.Press, {"web": "stock", "shower": "water"}, {}, {"sheet.mass_flow": (3 + 0.792 + 0.196) / 0.44}, ("dryness", "pressate.mass_flow")),
    Example(u.Dryer, {"web": "web", "steam": "steam"}, {}, {"exhaust.mass_flow": 1 / 1.2, "duty": VAPOUR - BOILING}, ("steam_in.mass_flow", "sheet.moisture"), idle={"web": {"steam": 0}}),
    Example(u.Reel, {"sheet": "web"}, {}, {"speed": 10 / 8.5 / 0.045, "paper.mass_flow": 9.4}, ("basis_weight", "speed")),
    Example(u.PaperMachine, {"stock": "thin", "steam": "steam"}, {}, {"paper.moisture": 0.08, "former.headbox_consistency": 0.008}, ("reel.basis_weight", "reel.speed"), drawn="steam"),
    Example(u.SteamHeater, {"feed": "water", "steam": "steam"}, {}, {"discharge.enthalpy_flow": 30 * liquid(80) + VAPOUR}, ("steam_in.mass_flow", "discharge.temperature"), idle={"feed": {"steam": 0}}),
    Example(u.HeatExchanger, {"hot": "water", "cold": "stock"}, {}, {"duty": 0.7 * 30 * 4190 * 30}, ("effectiveness", "warmed.temperature")),
    Example(u.Boiler, {"feedwater": "water"}, {"pressure": "400 kPa", "superheat": "0 K", "fuels": ["gas", "bark"]}, {"gas_heat": 0.8 * 30 * (0.97 * VAPOUR + 0.03 * BOILING - liquid(80)) / 0.82}, ("feedwater_in.mass_flow", "steam.mass_flow")),
    Example(u.Reboiler, {"dirty_steam": "steam", "feedwater": "water"}, {}, {"duty": 0.95 * (VAPOUR - BOILING)}, ("recovery", "clean_steam.mass_flow"), drawn="feedwater"),
    Example(u.Header, {"feed": "steam"}, {"outlets": ["a", "b"], "a_share": "25 %"}, {"b.enthalpy_flow": 0.75 * VAPOUR}, ("a_share", "b.mass_flow")),
    Example(u.LetDown, {"feed": "steam"}, {"pressure": "200 kPa"}, {"discharge.temperature": IAPWS97(P=0.2, h=VAPOUR / 1e3).T}, ("pressure", "discharge.superheat")),
]  # fmt: skip
each_example = pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.kind.__name__)


def build(example, stopped=None, **more):
    mill, changes = Flowsheet(Stock(heat=True)), dict(example.idle.get(stopped, {}))
    for port, kind in example.inlets.items():
        flow, values = FEEDS[kind]
        flow = None if port == example.drawn else 0 if port == stopped else changes.pop(port, flow)
        mill.feed(f"{port}_in", mass_flow=flow, **values)
    unit = mill.add(
        "it", example.kind, **{port: f"{port}_in" for port in example.inlets}, **example.given | changes | more
    )
    for port in unit.outlets:
        mill.product(f"{port}_out", getattr(unit, port))
    return mill


def full(name):
    return name if "_in." in name else f"it.{name}"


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
    assert forwards.closure() == pytest.approx({"mass": 0, "energy": 0}, abs=1e-9)
    for name, expected in example.by_hand.items():
        steam = "steam" in name or "heat" in name or name.endswith(("duty", "enthalpy_flow", "temperature"))
        assert forwards.value(full(name)) == pytest.approx(expected, rel=2e-3 if steam else 1e-7), name
    given_up, held = map(full, example.backwards)
    cold = build(example)
    cold.release(given_up)
    cold.specify(held, forwards.value(held))
    assert cold.simulate().value(given_up) == pytest.approx(forwards.value(given_up), rel=1e-6)


@each_example
def test_each_inlet_at_zero(example):
    for port in example.inlets.keys() - {example.drawn}:
        simulation = build(example, stopped=port).simulate()
        streams = simulation.streams
        assert streams.loc[streams["to"] == "", "mass_flow"].sum() == pytest.approx(
            streams.loc[streams["from"] == "", "mass_flow"].sum(), abs=1e-7
        )
        assert streams.at[f"{port}_in", "mass_flow"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "model", "tests"),
    [  # (Rv, accept in L/m²s or feed in L/min, length in mm, share rejected), from Dahlquist's tables
        (u.Screen, "dahlquist_holes", [(0.4, 99, 0.25, 0.748), (0.4, 99, 0.75, 0.805), (0.4, 99, 3.5, 0.92), (0.7, 16.5, 0.25, 0.893), (0.7, 16.5, 0.75, 0.923), (0.7, 16.5, 3.5, 0.976)]),
        (u.Screen, "dahlquist_slots", [(0.4, 50, 0.7, 0.61), (0.4, 100, 0.7, 0.52), (0.29, 200, 0.7, 0.33), (0.09, 50, 0.7, 0.27), (0.09, 100, 0.7, 0.18), (0.09, 200, 0.7, 0.12)]),
        (u.Cleaner, "dahlquist", [(0.1, 270, size, e) for size, e in [(0.25, 0.24), (0.75, 0.29), (1.75, 0.32), (3.5, 0.32)]] + [(0.26, 500, size, e) for size, e in [(0.25, 0.56), (0.75, 0.67), (1.75, 0.74), (3.5, 0.77)]]),
    ],
)  # fmt: skip
def test_dahlquist_fits_meet_their_stated_error(kind, model, tests):
    mill = Flowsheet(Stock("fibre"))
    unit = mill.add("it", kind, model=model, feed=mill.feed("stock", consistency="0.5 %"))
    mill.product("accept", unit.accept), mill.product("reject", unit.reject)
    for rate, flow, length, rejected in tests:
        mill.specify("it.volume_reject_rate", rate)
        mill.specify("it.fibre_length", f"{length} mm")
        mill.specify(
            *(
                ("stock.volume_flow", f"{20 * flow} L/min")
                if kind is u.Cleaner
                else ("accept.volume_flow", f"{flow} L/s")
            )
        )
        assert mill.simulate().value("it.mass_reject_rate") == pytest.approx(rejected, abs=0.035)


def test_water_and_steam_against_iapws():
    for kelvin in np.linspace(*water.TEMPERATURES, 25):
        assert value(water.liquid_enthalpy(kelvin)) == pytest.approx(liquid(kelvin - 273.15), rel=2e-3)
    for pascal in np.geomspace(*water.PRESSURES, 15):
        boiling = IAPWS97(P=pascal / 1e6, x=1).T
        assert water.boiling_point(pascal) == pytest.approx(boiling, abs=0.02)
        for kelvin in boiling + np.linspace(0.01, water.SUPERHEATS[1], 7):
            assert value(water.vapour_enthalpy(pascal, kelvin)) == pytest.approx(
                IAPWS97(P=pascal / 1e6, T=kelvin).h * 1e3, rel=2e-3
            )


def test_use_outside_the_fits_is_announced():
    with pytest.warns(RuntimeWarning, match="extrapolated for steam_out"):
        build(next(e for e in EXAMPLES if e.kind is u.Boiler), superheat="200 K").simulate()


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
