"""An example of every unit, with a hand calculation and a specification to solve backwards from."""

import math
from dataclasses import dataclass, field

from iapws import IAPWS97

from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib import units as u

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
    "cold": (300, {"carries": [], "temperature": "15 °C"}),
    "air": (20, {"kind": "gas", "temperature": "20 °C", "humidity": "0.007 kg/kg"}),
    "gas": (1, {"kind": "gas", "carries": ["dry_gas"], "water": 0, "temperature": "20 °C"}),
    "live steam": (10, {"steam": True, "pressure": "8 MPa", "temperature": "480 °C"}),
    "hot steam": (10, {"steam": True, "pressure": "1200 kPa", "temperature": "260 °C"}),
    "hot": (30, {"carries": ["dissolved"], "dissolved_solids": "15 %", "temperature": "140 °C"}),
    "pulp": (80, {"carries": ["fibre"], "consistency": "12.5 %", "temperature": "80 °C"}),
    "white": (
        9,
        {
            "carries": ["NaOH", "NaHS"],
            "NaOH_concentration": "11 %",
            "NaHS_concentration": "3 %",
            "temperature": "90 °C",
        },
    ),
    "black": (
        10,
        {
            "carries": ["dissolved", "lignin", "spent_alkali", "NaHS"],
            "dissolved_fraction": "25 %",
            "lignin_fraction": "25 %",
            "spent_alkali_fraction": "16 %",
            "NaHS_fraction": "5.6063 %",
            "temperature": "120 °C",
        },
    ),
    "smelt": (4, {"kind": "smelt", "Na2S_fraction": 0.1951, "Na2SO4_fraction": 0, "temperature": "850 °C"}),
    "green": (100, {"carries": ["Na2CO3"], "Na2CO3_concentration": "10.5988 %", "temperature": "80 °C"}),
    "lime": (4, {"carries": ["CaO"], "water": 0, "temperature": "80 °C"}),
    "slurry": (
        100,
        {"carries": ["Na2CO3", "CaOH2"], "Na2CO3_concentration": "10 %", "consistency": "5 %", "temperature": "95 °C"},
    ),
    "mud": (10, {"carries": ["CaCO3"], "consistency": "75 %", "temperature": "60 °C"}),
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
    drawn: str = ""  # the inlets whose flows the unit decides
    idle: dict = field(default_factory=dict)  # by inlet: what changes when it stops, such as a target now out of reach
    stock: Stock = Stock(heat=True)
    within: float = 0  # of the hand calculation, if that is rough
    reacts: bool = False

    @property
    def supplied_by(self):
        """The quantities that bring heat in from outside."""
        return SUPPLIES.get(self.kind.__name__, ())


SUPPLIES = {
    **dict.fromkeys(
        ["PlugScrew", "ScrewPress", "Refiner", "LowConsistencyRefiner", "LatencyChest", "BrokePulper"], ["motor_load"]
    ),
    "Compressor": ["power"],
    "Boiler": ["gas_heat", "bark_heat"],
    "RecoveryBoiler": ["heat_released"],
    "LimeKiln": ["fuel_heat"],
}
SALTS = ["NaOH", "NaHS", "Na2CO3", "Na2SO4"]
KRAFT = {
    "stock": Stock("fibre", solutes=["dissolved", "lignin", "spent_alkali", *SALTS], heat=True, liquor=True),
    "reacts": True,
}
LIME = {"stock": Stock("CaO", "CaOH2", "CaCO3", solutes=SALTS, heat=True, liquor=True), "reacts": True}
LIVE = IAPWS97(P=8, T=753.15)


def expanded(steam, megapascals, efficiency=0.8):
    return IAPWS97(P=megapascals, h=steam.h - efficiency * (steam.h - IAPWS97(P=megapascals, s=steam.s).h))


HOT = IAPWS97(P=1.2, T=533.15)
COMPRESSED = expanded(HOT, 2, efficiency=1 / 0.75)


def black_liquor_rise(solids):
    return 6.173 * solids - 7.48 * solids**1.5 + 32.747 * solids**2


NTU, COOLED = (
    100 / (1 / 1500 + 2e-4) / (30 * (liquid(80) - liquid(15)) / 65),
    IAPWS97(P=1.2, T=IAPWS97(P=1.2, x=1).T + 10).h,
)
MAT = {"mat_consistency": "12 %"}
FLASH_HEAT = 5 * 3.42e6 * 0.9 + 5 * (liquid(80) - BOILING) + 5 * 1400 * (80 - 143.61)
EXAMPLES = [
    Example(u.Mixer, {"feed": "stock"}, {}, {"discharge.dry_flow": 4}, ("feed_in.mass_flow", "discharge.fibre")),
    Example(u.Splitter, {"feed": "stock"}, {"outlets": ["a", "b"], "a_share": "30 %"}, {"b.fines": 0.56}, ("a_share", "b.mass_flow")),
    Example(u.Tank, {"feed": "stock"}, {"capacity": "360 t"}, {"discharge.mass_flow": 100}, ("feed_in.mass_flow", "discharge.fibre")),
    Example(u.Pump, {"feed": "water"}, {}, {"power": 0.03 * 3e5 / 0.72}, ("pressure_rise", "power")),
    Example(u.Pump, {"feed": "water"}, {"curve": True}, {"head": 45 * 0.81 - 12 * 0.09, "discharge_pressure": 101325 + 9806.65 * 36.19}, ("speed", "discharge_pressure")),
    Example(u.Valve, {"feed": "water"}, {"inlet_pressure": "400 kPag"}, {"opening": 30 / 100 / 2}, ("inlet_pressure", "opening")),
    Example(u.Pipe, {"feed": "water"}, {"length": "50 m", "diameter": "100 mm"}, {"velocity": 0.03 / (math.pi * 0.05**2)}, ("feed_in.mass_flow", "velocity")),
    Example(u.Pipe, {"feed": "water"}, {"length": "50 m", "diameter": "100 mm", "friction": True, "rise": "2 m"}, {"pressure_drop": 10 * 500 * (0.03 / (math.pi * 0.05**2)) ** 2 + 2 * 9806.65}, ("friction_factor", "inlet_pressure")),
    Example(u.CloggingScreen, {"feed": "water"}, {"volume_reject_rate": "20 %", "time_since_flush": "1 h"}, {"open_share": 0.5, "pressure_drop": 20e3 * (24 / 50) ** 2}, ("rotor_speed", "pressure_drop"), within=1e-5),
    Example(u.ChipSilo, {"feed": "chips"}, {}, {"discharge.moisture": 0.5}, ("feed_in.mass_flow", "discharge.fibre")),
    Example(u.ChipWasher, {"chips": "chips", "water": "water"}, {"washed_moisture": "60 %"}, {"washed.mass_flow": 4.99 / 0.4}, ("fibre_retention", "drain.fibre"), idle={"water": {"washed_moisture": "45 %"}}),
    Example(u.Impregnator, {"chips": "chips", "liquor": "water"}, {"dissolution": "3 %"}, {"discharge.dissolved": 0.15, "uptake": 6}, ("dissolution", "discharge.fibre")),
    Example(u.PlugScrew, {"feed": "chips"}, {"mat_consistency": "60 %"}, {"motor_load": 5 * 9e4, "mat.mass_flow": 4.995 / 0.6}, ("specific_energy", "motor_load")),
    Example(u.Refiner, {"feed": "chips"}, {"pressure": "400 kPa", "specific_energy": "600 kWh/t"}, {"steam.mass_flow": (FLASH_HEAT - 5 * 1.26e6 * 0.9) / (VAPOUR - BOILING), "freeness": 1e-6 * (880 - 130**2 / (2500 * math.exp(-6 / 7) - 620))}, ("specific_energy", "steam.mass_flow")),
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
    Example(u.Washer, {"stock": "stock", "shower": "water"}, MAT, {"mat.dissolved_concentration": 0.01 * 0.2 ** (30 / (4 / 0.12 - 4) / 1.35)}, ("displacement_ratio", "mat.dissolved")),
    Example(u.Washer, {"stock": "stock", "shower": "water"}, MAT | {"model": "norden", "norden_efficiency": 1.0}, {"mat.dissolved_concentration": 0.96 / 126}, ("norden_efficiency", "mat.dissolved")),
    Example(u.BleachTower, {"feed": "stock", "chemical": "bleach"}, {}, {"dose": 0.01, "discharge.dissolved": 1.019}, ("chemical_in.mass_flow", "dose")),
    Example(u.Reactor, {"feed": "stock"}, {"reactant": "dissolved", "yields": {"filler": 0.6, "water": 0.4}}, {"discharge.filler": 0.2 + 0.96 * 0.54}, ("conversion", "discharge.dissolved")),
    Example(u.ComponentSeparator, {"feed": "stock"}, {"filler_recovery": "90 %", "water_recovery": "1 %"}, {"extract.mass_flow": 0.18 + 0.9504}, ("filler_recovery", "residue.filler")),
    Example(u.Release, {"feed": "stock"}, {}, {"discharge.dissolved": 0.96 + 0.02 * 3}, ("dissolved_release", "discharge.fibre")),
    Example(u.EffluentTreatment, {"feed": "thin"}, {"sludge_consistency": "25 %"}, {"off_gas.mass_flow": 0.85 * (0.99 - 0.0285)}, ("degradation", "treated.dissolved")),
    Example(u.EffluentTreatment, {"feed": "thin"}, {"biomass": "fines", "liquor_share": "2 %"}, {"sludge.fines": 0.95 * (0.2 + 0.3 * 0.85 * 0.98 * 0.99)}, ("sludge_yield", "off_gas.mass_flow")),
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
    Example(u.LetDown, {"feed": "steam"}, {"pressure": "200 kPa", "wet": True}, {"discharge.temperature": IAPWS97(P=0.2, h=VAPOUR / 1e3).T}, ("pressure", "discharge.superheat")),
    Example(u.Dryer, {"web": "web", "steam": "steam", "air": "air"}, {"dew_point": "60 °C"}, {"exhaust.humidity": 0.622 * 19.946 / (101.325 - 19.946)}, ("steam_in.mass_flow", "sheet.moisture"), "air", {"web": {"steam": 0}}, within=1e-3),
    Example(u.HeatExchanger, {"hot": "water", "cold": "cold"}, {"area": "100 m2", "fouling": "2e-4 m2*K/W"}, {"effectiveness": (1 - math.exp(-0.9 * NTU)) / (1 - 0.1 * math.exp(-0.9 * NTU))}, ("fouling", "cooled.temperature"), within=3e-4),
    Example(u.Desuperheater, {"feed": "hot steam", "spray": "water"}, {}, {"spray.mass_flow": 10 * (IAPWS97(P=1.2, T=533.15).h - COOLED) / (COOLED - liquid(80) / 1e3)}, ("superheat", "spray_in.mass_flow"), "spray", stock=Stock("water", heat=True), within=0.01),
    Example(u.Deaerator, {"feed": "water", "steam": "steam"}, {"pressure": "200 kPa", "vent_share": 0}, {"steam.mass_flow": 30 * (liquid(120.21) - liquid(80)) / (VAPOUR - liquid(120.21))}, ("pressure", "steam_in.mass_flow"), "steam"),
    Example(u.Turbine, {"feed": "live steam"}, {"pressure": "1 MPa"}, {"shaft_power": 1e4 * (LIVE.h - expanded(LIVE, 1).h), "exhaust.temperature": expanded(LIVE, 1).T}, ("efficiency", "power"), within=2e-3),
    Example(u.ExtractionTurbine, {"feed": "live steam"}, {"extraction_pressure": "1.2 MPa", "pressure": "0.5 MPa", "extraction_share": "30 %"}, {"shaft_power": 1e4 * (LIVE.h - 0.3 * expanded(LIVE, 1.2).h - 0.7 * expanded(expanded(LIVE, 1.2), 0.5).h)}, ("extraction_share", "power"), within=2e-3),
    Example(u.CondensingTurbine, {"feed": "live steam", "cooling_water": "cold"}, {"turbine": {"wetness_loss": 0}}, {"power": 0.97e4 * (LIVE.h - expanded(LIVE, 0.008).h), "turbine.exhaust.wetness": 1 - expanded(LIVE, 0.008).x}, ("turbine.efficiency", "power"), "cooling_water", within=5e-3),
    Example(u.Compressor, {"feed": "hot steam"}, {"pressure": "2 MPa"}, {"power": 1e4 * (COMPRESSED.h - HOT.h) / 0.95, "discharge.temperature": COMPRESSED.T}, ("efficiency", "power"), within=5e-3),
    Example(u.Condenser, {"steam": "steam", "cooling_water": "cold"}, {"approach": "100 K"}, {"cooling_water.mass_flow": (VAPOUR - BOILING) / (liquid(43.61) - liquid(15))}, ("approach", "cooling_water_in.mass_flow"), "cooling_water", within=2e-3),
    # Air at 20 °C and 7 g/kg has a wet bulb of 13.5 °C on ASHRAE's chart.
    Example(u.CoolingTower, {"feed": "water", "air": "air"}, {}, {"cooled.temperature": 273.15 + 13.5 + 6}, ("approach", "cooled.temperature"), "air", within=5e-4),
    Example(u.FlashTank, {"feed": "hot"}, {}, {"vapour.mass_flow": (25.5 * (liquid(140) - liquid(100)) + 4.5 * 1400 * 40) / 2256.5e3}, ("pressure", "vapour.mass_flow"), within=2e-3),
    Example(u.BlowTank, {"feed": "hot", "dilution": "water"}, {}, {"vapour.mass_flow": (25.5 * (liquid(140) - liquid(100)) + 4.5 * 1400 * 40) / 2256.5e3}, ("pressure", "vapour.mass_flow"), within=2e-3),
    Example(u.EvaporatorEffect, {"feed": "black", "steam": "steam"}, {"pressure": "0 kPag"}, {"area": (VAPOUR - BOILING) / 1800 / (143.61 - 99.97 - black_liquor_rise(0.8))}, ("steam_in.mass_flow", "area"), idle={"feed": {"steam": 0}}, within=0.05, **KRAFT),
    Example(u.MultipleEffectEvaporator, {"feed": "hot", "steam": "steam"}, {"effects": 2, "area": "300 m2"}, {"effect_2.vapour.pressure": 20e3}, ("effect_1.area", "evaporation"), "steam", {"feed": {"area": "0 m2"}}),
    Example(u.Digester, {"chips": "chips", "white_liquor": "white", "wash_liquor": "water", "steam": "hot steam"}, {"blow_consistency": "10 %", "temperature": "170 °C"}, {"h_factor": 2 * 930, "alkali_charge": 0.198, "blow.fibre": 5 * (0.475 + 0.0015 * 30 * ((1600 / 1860) ** 0.7 * (19.5 / 19.8) ** 2 - 1))}, ("cooking_time", "kappa"), "steam", {"chips": {"white_liquor": 0}, "white_liquor": {"chips": 0}, "wash_liquor": {"blow_consistency": "30 %"}}, within=2e-3, **KRAFT),
    Example(u.OxygenStage, {"feed": "pulp", "alkali": "white", "oxygen": "gas", "steam": "steam"}, {"alkali_charge": "20 kg/t"}, {"discharge.lignin": 10 * 0.0225, "oxygen.mass_flow": 0.8 * 0.225, "discharge.fibre": 10 - 0.225 / 0.7}, ("delignification", "kappa"), "alkali oxygen steam", **KRAFT),
    # 10 mol/s of sulphur and 50 of sodium. Of the 9.8 that reach the smelt, 94 % are sulphide.
    Example(u.RecoveryBoiler, {"liquor": "black", "air": "air", "feedwater": "water"}, {}, {"smelt.Na2S": 9.8 * 0.94 * 0.07804, "smelt.Na2CO3": 15 * 0.105988, "heat_released": 2.5 * 41e6 + 1022e3 * (10 - 9.8 * 0.94)}, ("heat_loss", "steam.mass_flow"), "air feedwater", within=1e-4, **KRAFT),
    Example(u.SmeltDissolver, {"smelt": "smelt", "weak_wash": "water"}, {}, {"green_liquor.NaHS": 0.56058, "green_liquor.NaOH": 0.39997}, ("weak_wash_in.mass_flow", "green_liquor.total_alkali"), idle={"weak_wash": {"smelt": 0}}, within=1e-4, **KRAFT),
    Example(u.Slaker, {"green_liquor": "green", "lime": "lime"}, {}, {"liming_ratio": 4 / 56.077 / 0.1, "discharge.CaO": 0.04}, ("lime_in.mass_flow", "liming_ratio"), idle={"green_liquor": {"lime": 0}}, within=1e-5, **LIME),
    Example(u.Causticizer, {"feed": "slurry"}, {"residence_time": "1000 h"}, {"discharge.NaOH": 2 * 39.997 * 5 / 74.092}, ("feed_in.mass_flow", "discharge.NaOH"), within=1e-4, **LIME),
    Example(u.LimeKiln, {"mud": "mud", "fuel": "gas", "air": "air"}, {}, {"lime.CaO": 7.5 * 0.97 * 56.077 / 100.086}, ("heat_loss", "fuel_in.mass_flow"), "fuel air", within=1e-5, **LIME),
]  # fmt: skip


def build(example, stopped=None, **more):
    mill, changes = Flowsheet(example.stock), dict(example.idle.get(stopped, {}))
    for port, kind in example.inlets.items():
        flow, values = FEEDS[kind]
        flow = None if port in example.drawn.split() else 0 if port == stopped else changes.pop(port, flow)
        mill.feed(f"{port}_in", mass_flow=flow, **values)
    unit = mill.add(
        "it", example.kind, **{port: f"{port}_in" for port in example.inlets}, **example.given | changes | more
    )
    for port in unit.outlets:
        mill.product(f"{port}_out", getattr(unit, port))
    return mill


def full(name):
    return name if "_in." in name else f"it.{name}"
