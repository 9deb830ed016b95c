"""An integrated thermomechanical pulp and newsprint mill, sized to the figures in Korbel's thesis (2011).

The design is our own, and so is every value that docs/mills.md does not credit to the thesis. A value with ± is an
assumption that reconciliation may adjust; one marked free is a set-point that the sensors must tell.
"""

from collections.abc import Sequence

from flowsheet_lib import Flowsheet, Stock, Stream, Unit, amount
from flowsheet_lib import units as u

Inlet = Stream | str | Sequence[Stream | str]

COMPONENTS = ("fibre", "fines", "shives", "filler", "dissolved")
mill = Flowsheet(Stock(*COMPONENTS, heat=True), name="newsprint", qualities=["freeness", "brightness"])
PUMPS: dict[str, list[str]] = {}


def pump(name: str, feed: Inlet, rise: str = "300 kPa") -> Stream:
    """A pump's outlet takes the name of what it moves."""
    PUMPS.setdefault(mill.current_section, []).append(f"{name}_pump.power")
    return mill.add(f"{name}_pump", u.Pump, feed=feed, discharge=name, pressure_rise=f"{rise}, free").discharge


def dilute(name: str, feed: Inlet, consistency: str) -> Stream:
    """Thins stock with the stream `<name>_dilution`."""
    feeds = [*(feed if isinstance(feed, list) else [feed]), f"{name}_dilution"]
    return mill.add(f"{name}_mixer", u.Mixer, feed=feeds, discharge_consistency=consistency).discharge


def refining_stage(name: str, feed: Inlet, energy: str, steam: str, consistency: str, **more: str) -> Unit:
    refiner = mill.add(
        name,
        u.Refiner,
        model="ratio",
        feed=feed,
        dilution=f"{name}_dilution",
        specific_energy=f"{energy}, free",
        steam_ratio=steam,
        pressure="350 kPag, free",
        pulp_consistency=consistency,
        **more,
    )
    return mill.add(
        f"{name}_cyclone",
        u.SteamCyclone,
        feed=refiner.pulp,
        blow_steam=refiner.steam,
        pressure="330 kPag, free",
        recovery="92 ± 3 %",
    )


def screen(name: str, feed: Inlet, rate: str, passage: str, **more: str) -> Unit:
    values = {"volume_reject_rate": rate, "fibre_passage": passage, "shives_passage": "12 %"}
    return mill.add(name, u.Screen, model="plug_flow", feed=feed, **values, **more)


with mill.section("chips"):
    chips = mill.feed(
        "chips",
        carries=["fibre"],
        dry_flow="650 t/d, free",
        moisture="48 %, free",
        temperature="10 °C, free",
        brightness="56 %",
    )
    silo = mill.add("chip_silo", u.ChipSilo, feed=chips, steam="silo_steam")
    washer = mill.add(
        "chip_washer", u.ChipWasher, chips=silo.discharge, water="chip_wash", washed_consistency="42 ± 3 %"
    )
    mill.specify("chip_wash.volume_flow", "4000 L/min, free")
    grit = mill.add(
        "grit_screen",
        u.Thickener,
        feed=washer.drain,
        fibre_retention="80 %",
        fines_retention="5 %",
        filler_retention="5 %",
        mat_consistency="15 %, free",
    )
    mill.product("grit", grit.mat)
    mill.add("wash_water_tank", u.Tank, feed=[grit.filtrate, "wash_make_up"], outlets=["wash_water", "wash_purge"])
    mill.specify("wash_make_up.volume_flow", "1500 L/min, free")
    pump("chip_wash", "wash_water", "200 kPa")
    presteamer = mill.add("presteamer", u.ChipSilo, feed=washer.washed, steam="presteam")
    screw = mill.add(
        "plug_screw",
        u.PlugScrew,
        feed=presteamer.discharge,
        mat_consistency="58 ± 4 %",
        specific_energy="25 kWh/t, free",
    )
    mill.add(
        "impregnator",
        u.Impregnator,
        chips=screw.mat,
        liquor="impregnation_liquor",
        discharge="impregnated_chips",
        uptake="0.7 t/t, free",
    )

with mill.section("main_refining"):
    primary = refining_stage(
        "primary",
        "impregnated_chips",
        "990 kWh/t",
        "1.03 ± 0.12 t/MWh",
        "40 ± 3 %",
        shives_made="9 %",
        feed_freeness="2500 mL",
        freeness_energy="530 ± 40 kWh/t",
    )
    secondary = refining_stage(
        "secondary", primary.pulp, "620 kWh/t", "1.2 ± 0.12 t/MWh", "40 ± 3 %", freeness_energy="1100 ± 80 kWh/t"
    )
    latency = mill.add(
        "latency_chest",
        u.LatencyChest,
        feed=secondary.pulp,
        dilution="latency_dilution",
        discharge_consistency="4 %, free",
        specific_energy="8 kWh/t, free",
    )
    transfer = mill.add("transfer_chest", u.Tank, feed=latency.discharge, capacity="450 t")
    stock = pump("refined_stock", transfer.discharge)

with mill.section("screening"):
    first = screen(
        "primary_screen",
        pump("screen_feed", dilute("screen", stock, "2.2 %, free")),
        "36 %, free",
        "62 ± 9 %",
        freeness_reject_ratio="2.5",
    )
    feed = pump("secondary_screen_feed", dilute("secondary_screen", first.reject, "2 %, free"))
    second = screen("secondary_screen", feed, "50 %, free", "55 ± 9 %")
    feed = pump(
        "cleaner_feed",
        dilute("cleaner", [first.accept, second.accept, "screened_rejects", "cleaner_return"], "1 %, free"),
    )
    cleaner = mill.add("pulp_cleaner", u.Cleaner, feed=feed, volume_reject_rate="8 %, free", fibre_rejected="10 ± 3 %")
    feed = pump("second_cleaner_feed", dilute("second_cleaner", cleaner.reject, "0.7 %, free"))
    tail = mill.add("second_cleaner", u.Cleaner, feed=feed, accept="cleaner_return", volume_reject_rate="8 ± 3 %")
    thickener = mill.add(
        "pulp_filter",
        u.DiscFilter,
        feed=cleaner.accept,
        mat_consistency="10 %, free",
        fines_retention="92 ± 3 %",
        cloudy_share="40 ± 8 %",
    )

with mill.section("reject_refining"):
    chest = mill.add("reject_chest", u.Tank, feed=[second.reject, tail.reject, "reject_recycle"], capacity="350 t")
    press = mill.add(
        "reject_press",
        u.ScrewPress,
        feed=pump("unrefined_rejects", chest.discharge),
        mat_consistency="38 ± 3 %",
        specific_energy="20 kWh/t, free",
    )
    rejects = refining_stage(
        "reject_refiner", press.mat, "950 kWh/t", "0.95 ± 0.12 t/MWh", "36 ± 3 %", freeness_energy="700 ± 50 kWh/t"
    )
    latency = mill.add(
        "reject_latency",
        u.LatencyChest,
        feed=rejects.pulp,
        dilution="reject_latency_dilution",
        discharge_consistency="3.5 %, free",
        specific_energy="8 kWh/t, free",
    )
    chest = mill.add("refined_reject_chest", u.Tank, feed=latency.discharge, capacity="250 t")
    feed = pump("reject_screen_feed", dilute("reject_screen", pump("refined_rejects", chest.discharge), "1.6 %, free"))
    screen("reject_screen", feed, "14 %, free", "80 ± 9 %", accept="screened_rejects", reject="reject_recycle")

with mill.section("bleaching"):
    hydrosulphite = mill.feed(
        "hydrosulphite", carries=["dissolved"], dissolved_concentration="8 ± 0.3 %", temperature="20 °C"
    )
    tower = mill.add(
        "bleach_tower",
        u.BleachTower,
        feed=pump("thickened_pulp", thickener.mat, "600 kPa"),
        chemical=hydrosulphite,
        dose="7 kg/t, free",
        yield_loss="1.5 ± 0.4 %",
    )
    wash = mill.add(
        "wash_press",
        u.ScrewPress,
        feed=tower.discharge,
        mat_consistency="28 ± 3 %",
        fines_retention="97 %",
        specific_energy="15 kWh/t, free",
    )
    storage = mill.add("pulp_tower", u.Tank, feed=dilute("tower", wash.mat, "6 %, free"), capacity="2500 t")
    post = mill.add(
        "post_refiner",
        u.LowConsistencyRefiner,
        feed=pump("bleached_pulp", storage.discharge),
        specific_energy="90 kWh/t, free",
    )

with mill.section("pulp_water"):
    # Cloudy filtrate dilutes the stock, clear filtrate tops it up, and machine water displaces the rest to the sewer.
    cloudy = mill.add("cloudy_tank", u.Tank, feed=[thickener.cloudy, press.filtrate, "cloudy_top_up"], capacity="900 t")
    uses = ["latency", "screen", "secondary_screen", "cleaner", "second_cleaner", "reject_latency", "reject_screen"]
    mill.add(
        "cloudy_header",
        u.Splitter,
        feed=pump("cloudy_water", cloudy.discharge),
        outlets=[f"{use}_dilution" for use in uses],
    )
    clear = mill.add("clear_tank", u.Tank, feed=[thickener.clear, wash.filtrate, "machine_water"], capacity="900 t")
    uses = ["primary_dilution", "secondary_dilution", "reject_refiner_dilution", "impregnation_liquor", "wash_make_up"]
    mill.add(
        "clear_header",
        u.Splitter,
        feed=pump("clear_water", clear.discharge, "550 kPa"),
        outlets=[*uses, "cloudy_top_up", "pulp_overflow"],
    )

with mill.section("stock_preparation"):
    clay = mill.feed(
        "clay",
        carries=["filler"],
        dry_flow="8 t/d, free",
        consistency="30 ± 1 %",
        temperature="25 °C",
        brightness="80 %",
    )
    furnish = dilute("blend", [post.pulp, "broke_stock", "recovered_stock", clay], "4.1 %, free")
    blend = mill.add("blend_chest", u.Tank, feed=furnish, capacity="300 t")
    chest = mill.add(
        "machine_chest",
        u.Tank,
        feed=dilute("machine_chest", pump("blended_stock", blend.discharge), "3 %, free"),
        capacity="300 t",
    )
    stock = pump("thick_stock", chest.discharge)
    # Three stages of cleaners in cascade. The last two have no instruments, so only what they lose can be assumed.
    losses = {"fibre": "1.5 ± 0.7 t/d", "fines": "0.3 ± 0.15 t/d", "filler": "0.15 ± 0.08 t/d", "water": "5 ± 2 t/h"}
    last = {f"reject_{name}": loss for name, loss in losses.items()} | dict.fromkeys(
        ["fibre_rejected", "fines_rejected", "filler_rejected"]
    )
    for stage, consistency in enumerate(["1.25 %, free", "0.8 %, free", "0.5 %, free"], start=1):
        feeds: Inlet = [stock, f"cleaned_stock_{stage + 1}"] if stage < 3 else [stock]
        feed = pump(f"cleaner_feed_{stage}", dilute(f"stage_{stage}", feeds, consistency))
        values = {"volume_reject_rate": "7 %, free"} if stage < 3 else last
        stock = mill.add(f"cleaner_{stage}", u.Cleaner, feed=feed, accept=f"cleaned_stock_{stage}", **values).reject
    aid = mill.feed(
        "retention_aid",
        carries=["dissolved"],
        dissolved_concentration="0.5 %",
        volume_flow="25 L/min, free",
        temperature="20 °C",
    )
    machine_screen = screen(
        "machine_screen", [pump("thin_stock", "cleaned_stock_1", "350 kPa"), aid], "4 %, free", "90 ± 6 %"
    )
    tailing = screen("tailing_screen", machine_screen.reject, "1 ± 0.5 %", "90 %")

with mill.section("paper_machine"):
    machine = mill.add(
        "machine",
        u.PaperMachine,
        stock=[machine_screen.accept, tailing.accept],
        steam="dryer_steam",
        wire_shower=["wire_shower", "clear_shower"],
        press_shower="press_shower",
        former={
            "headbox_consistency": "0.8 %, free",
            "dryness": "20 ± 2 %",
            "fines_retention": "76 ± 6 %",
            "filler_retention": "55 ± 10 %",
        },
        press={"dryness": "44 ± 3 %"},
        dryer={"steam_ratio": "1.25 ± 0.1 t/t"},
        reel={"moisture": "7.5 %, free", "basis_weight": "45 g/m2, free", "broke_share": "6 %, free"},
    )
    mill.product("paper", machine.paper)
    mill.product("dryer_exhaust", machine.exhaust)
    pulper = mill.add(
        "broke_pulper",
        u.BrokePulper,
        feed=machine.broke,
        dilution="broke_dilution",
        discharge_consistency="4 %, free",
        specific_energy="35 kWh/t, free",
    )
    pump("broke_stock", mill.add("broke_tower", u.Tank, feed=pulper.discharge, capacity="600 t").discharge)

with mill.section("machine_water"):
    rich = mill.add("rich_water_chest", u.Tank, feed=[machine.white_water, machine.pressate], capacity="700 t")
    uses = ["stage_1_dilution", "stage_2_dilution", "stage_3_dilution", "broke_dilution", "saveall_feed"]
    mill.add("rich_water_header", u.Splitter, feed=pump("rich_water", rich.discharge), outlets=uses)
    saveall = mill.add(
        "saveall",
        u.DiscFilter,
        feed="saveall_feed",
        mat="recovered_stock",
        mat_consistency="8 ± 2 %",
        fibre_retention="90 %",
        fines_retention="62 ± 12 %",
        filler_retention="45 %",
        cloudy_share="40 ± 8 %",
    )
    lean = mill.add("lean_water_chest", u.Tank, feed=[saveall.cloudy, "lean_top_up"], capacity="500 t")
    uses = ["tower_dilution", "blend_dilution", "machine_chest_dilution", "machine_water"]
    mill.add("lean_water_header", u.Splitter, feed=pump("lean_water", lean.discharge), outlets=uses)
    mill.specify("machine_water.volume_flow", "7500 L/min, free")
    clarified = mill.add("clarified_chest", u.Tank, feed=[saveall.clear, "warm_make_up"], capacity="500 t")
    uses = ["clear_shower", "lean_top_up", "machine_overflow"]
    mill.add("clarified_header", u.Splitter, feed=pump("clarified_water", clarified.discharge, "700 kPa"), outlets=uses)
    mill.specify("clear_shower.volume_flow", "3000 L/min, free")

with mill.section("fresh_water"):
    intake = pump("mill_water", mill.feed("river_water", carries=[], temperature="12 °C, free"), "450 kPa")
    mill.add("mill_water_header", u.Splitter, feed=intake, outlets=["process_water", "cooling_water", "boiler_make_up"])
    mill.specify("cooling_water.volume_flow", "5500 L/min, free")
    exchanger = mill.add(
        "effluent_exchanger", u.HeatExchanger, hot="hot_effluent", cold="process_water", effectiveness="55 ± 10 %"
    )
    heater = mill.add(
        "water_heater", u.SteamHeater, feed=exchanger.warmed, steam="heater_steam", discharge_temperature="55 °C, free"
    )
    warm = mill.add("warm_water_tank", u.Tank, feed=heater.discharge, capacity="400 t")
    mill.add(
        "warm_water_header",
        u.Splitter,
        feed=pump("warm_water", warm.discharge, "800 kPa"),
        outlets=["wire_shower", "press_shower", "warm_make_up"],
    )
    for use, flow in [("wire_shower", 7000), ("press_shower", 4000), ("warm_make_up", 4000)]:
        mill.specify(f"{use}.volume_flow", f"{flow} L/min, free")

with mill.section("steam_recovery"):
    dirty = {"pressure": "320 kPag, free", "feed": [primary.steam, secondary.steam, rejects.steam]}
    mill.add("dirty_steam_header", u.Header, outlets=["dirty_steam"], **dirty)
    vents = [primary.vent, secondary.vent, rejects.vent]
    mill.add(
        "vent_header",
        u.Header,
        feed=vents,
        pressure="30 kPag",
        outlets=["silo_steam", "presteam", "vent_loss"],
        silo_steam_share="45 ± 10 %",
        presteam_share="45 ± 10 %",
    )
    reboiler = mill.add(
        "reboiler",
        u.Reboiler,
        dirty_steam="dirty_steam",
        feedwater="reboiler_feedwater",
        pressure="250 kPag, free",
        recovery="95 %, free",
        heat_loss="2 ± 1 %",
    )
    mill.product("vent_loss")
    mill.product("reboiler_vent", reboiler.vent)

with mill.section("boiler_house"):
    mill.add(
        "condensate_tank",
        u.Tank,
        feed=machine.condensate,
        outlets=["condensate_return", "condensate_loss"],
        condensate_loss_share="15 ± 6 %",
    )
    deaerator = mill.add(
        "deaerator",
        u.SteamHeater,
        feed=["condensate_return", "boiler_make_up"],
        steam="deaerator_steam",
        discharge_temperature="108 °C, free",
    )
    mill.add(
        "feedwater_header",
        u.Splitter,
        feed=pump("feedwater", deaerator.discharge, "1400 kPa"),
        outlets=["boiler_feedwater", "reboiler_feedwater"],
    )
    boiler = mill.add(
        "boiler",
        u.Boiler,
        fuels=["gas", "oil", "electricity"],
        feedwater="boiler_feedwater",
        pressure="1080 kPag, free",
        superheat="15 K, free",
        gas_efficiency="82 ± 3 %",
        oil_efficiency="84 ± 3 %",
        oil_share="15 %, free",
        electricity_share="25 %, free",
    )
    mill.add(
        "high_header", u.Header, feed=boiler.steam, pressure="1070 kPag, free", outlets=["hood_steam", "let_down_steam"]
    )
    valve = mill.add("let_down", u.LetDown, feed="let_down_steam", pressure="245 kPag")
    uses = ["dryer_steam", "heater_steam", "deaerator_steam", "building_steam"]
    mill.add(
        "low_header", u.Header, feed=[reboiler.clean_steam, valve.discharge], pressure="240 kPag, free", outlets=uses
    )
    mill.product("hood_steam", mass_flow="7 t/h, free")
    mill.product("building_steam", mass_flow="15 t/h, free")

with mill.section("effluent"):
    hot = ["pulp_overflow", "machine_overflow", "wash_purge", screw.filtrate, reboiler.condensate]
    pump("hot_effluent", mill.add("hot_sewer", u.Mixer, feed=hot).discharge, "200 kPa")
    others = ["cooling_water", stock, tailing.reject, "condensate_loss", boiler.blowdown, reboiler.blowdown]
    sewer = mill.add("main_sewer", u.Mixer, feed=[exchanger.cooled, *others])
    plant = mill.add(
        "treatment",
        u.EffluentTreatment,
        feed=pump("raw_effluent", sewer.discharge, "150 kPa"),
        sludge_consistency="30 ± 4 %",
        aeration_energy="900 kWh/t, free",
    )
    mill.product("sludge", plant.sludge)
    mill.product("off_gas", plant.off_gas)
    mill.product("treated_effluent", plant.treated)

mill.define("paper_production", "paper.mass_flow", "t/d")
mill.define("recovered_steam", "reboiler.clean_steam.enthalpy_flow", "GJ/d")
mill.define("boiler_steam", "boiler.steam.enthalpy_flow", "GJ/d")
mill.define("effluent", "treated_effluent.volume_flow", "m3/d")
mill.define("heating_steam", "building_steam.enthalpy_flow", "MW")
mill.define("refining_energy", mill["primary.specific_energy"] + mill["secondary.specific_energy"], "kWh/t")
mill.define("pulp_yield", "bleached_pulp.dry_flow", "%", per="chips.dry_flow")
mill.define("primary_load", "primary.motor_load", "MW")
mill.define("primary_steam", "primary.steam.mass_flow", "t/h")
mill.define("secondary_load", "secondary.motor_load", "MW")
mill.define("rejects_line", "unrefined_rejects.dry_flow", "t/d")
mill.define("freeness", "post_refiner.freeness", "mL")
mill.define("brightness", "paper.brightness", "%")
mill.define("shives", "paper.shives_share", "%")
for water in ("rich_water", "saveall.cloudy", "saveall.clear"):
    mill.define(f"{water.replace('.', '_')}_consistency", f"{water}.consistency", "%")
for section, pumps in PUMPS.items():
    mill.define(f"{section}_pumping", sum(mill[power] for power in pumps), "kW")


# The thesis's three retrofits. studies.toml gives their effects on refining, their costs and their capital.


def branch(mill: Flowsheet, name: str, supply: Stream | str, outlets: list[str]) -> None:
    """A header at whatever pressure its supply has."""
    header = mill.add(name, u.Header, feed=supply, outlets=outlets, pressure=None)
    mill.equation(f"{name}_pressure", mill[f"{name}.pressure"] == header.inlets["feed"].pressure)


def draw_steam(mill: Flowsheet, use: str) -> str:
    """Takes a new user's steam from the line that heats the buildings."""
    line = [name for name in mill.specifications if name.endswith("building_steam.mass_flow")][0]
    heating = mill.specifications[line].variable.value
    mill.release(line)
    stream = mill.disconnect(line.removesuffix(".mass_flow"))
    branch(mill, f"{use}_header", stream, [f"{use}_steam", f"{use}.building_steam"])
    mill.product(f"{use}.building_steam", mass_flow=heating)
    mill.defined["heating_steam"] = mill.quantity(f"{use}.building_steam.enthalpy_flow")
    return f"{use}_steam"


def with_more(*solutes: str, solids: tuple[str, ...] = ()) -> Stock:
    return Stock(*COMPONENTS, *solids, solutes=solutes, heat=True)


@mill.scenario
def extraction(mill: Flowsheet) -> None:
    """Oxalic acid frees hemicellulose in the impregnator, and a washer takes it out before the refiner."""
    mill.specify("impregnator.dissolution", "3 %")
    with mill.section("biorefinery"):
        shower = mill.feed("extraction_water", carries=[], temperature="70 °C")
        washer = {"displacement_ratio": "96 %", "mat_consistency": "42 %", "dilution_factor": "0.6 t/t"}
        chips = mill.disconnect("impregnated_chips")
        mill.add(
            "extractor",
            u.Washer,
            stock=chips,
            shower=shower,
            mat="impregnated_chips.return",
            filtrate="hydrolysate",
            **washer,
        )


class Purifier(Unit):
    """Takes a `product` out of a broth with steam, which grows with the broth's flow as well as the product's."""

    def define(self, product: str = "") -> None:
        broth, steam = self.inlet("broth"), self.inlet("steam", "steam")
        pure, spent = self.outlet("pure", carries=[product]), self.outlet("spent")
        self.equation("recovering", pure[product] == self.share("recovery") * broth[product])
        self.equation("purifying", pure[product] == self.share("purity") * pure.mass_flow)
        needed = (
            self.variable("broth_steam", "t/t") * broth.mass_flow
            + self.variable("product_steam", "t/t") * pure.mass_flow
        )
        self.equation("boiling", steam.mass_flow == needed)
        condensate = self.outlet("condensate", carries=[])
        self.equation("steam_side_balance", condensate.mass_flow == steam.mass_flow)
        self.equation("condensing", condensate.temperature == steam.temperature - steam.superheat)
        self.equation("product_cooling", pure.temperature == broth.temperature)
        self.equation(
            "heat_recovery", spent.temperature == broth.temperature + self.variable("approach", "ΔK", default="20 K")
        )
        cooling = self.variable("cooling", "MW", "1 MW", (None, None))
        self.limit("cooling", cooling, "MW", "needs {} more heat than its steam gives")
        self.balance(-cooling, mixed=False)


def cooling_water(mill: Flowsheet, use: str) -> Stream:
    return mill.feed(f"{use}_water", carries=[], temperature="15 °C")


def ferment(mill: Flowsheet, yields: dict[str, float], conversion: str, heat: str) -> Stream:
    """The extract is evaporated to a strength that is worth fermenting, then hydrolysed and cooled."""
    branch(mill, "biorefinery_users", draw_steam(mill, "biorefinery"), ["evaporator_steam", "purifier_steam"])
    evaporators = mill.add(
        "evaporators", u.MultipleEffectEvaporator, feed="hydrolysate", steam="evaporator_steam", effects=5, cascade=True
    )
    mill.specify("evaporators.concentrate.dissolved_solids", "14 %")
    condenser = mill.add(
        "evaporator_condenser",
        u.Condenser,
        steam=evaporators.vapour,
        cooling_water=cooling_water(mill, "condenser"),
        approach="15 K",
    )
    sugars = mill.add(
        "hydrolyser",
        u.Reactor,
        feed=evaporators.concentrate,
        reactant="dissolved",
        yields={"sugar": 1.12, "water": -0.12},
        conversion="98 %",
    )
    cooler = mill.add(
        "sugar_cooler",
        u.HeatExchanger,
        hot=sugars.discharge,
        cold=cooling_water(mill, "sugar_cooler"),
        cold_mass_flow="40 t/h",
        effectiveness=None,
        cooled_temperature="32 °C",
    )
    fermenter = mill.add(
        "fermenter",
        u.Reactor,
        feed=cooler.cooled,
        reactant="sugar",
        yields=yields,
        conversion=conversion,
        heat_of_reaction=heat,
        duty=None,
        discharge_temperature="32 °C",
    )
    mill.product("evaporator_condensate", evaporators.condensate)
    drains = [evaporators.foul_condensate, condenser.condensate, condenser.warmed, cooler.warmed]
    mill.product("biorefinery_drain", mill.add("biorefinery_sewer", u.Mixer, feed=drains).discharge)
    return fermenter.discharge


def purify(mill: Flowsheet, name: str, broth: Stream, **values: str) -> Unit:
    unit = mill.add(name, Purifier, broth=broth, steam="purifier_steam", **values)
    mill.product(f"{name}_condensate", unit.condensate)
    return unit


@mill.scenario
def ethanol(mill: Flowsheet) -> None:
    """Columns take the beer to the azeotrope, and a molecular sieve to 99 %."""
    with mill.section("biorefinery", with_more("sugar", "alcohol", "carbon_dioxide")):
        beer = ferment(mill, {"alcohol": 0.511, "carbon_dioxide": 0.489}, "92 %", "0.55 MJ/kg")
        vent = mill.add("fermenter_vent", u.ComponentSeparator, feed=beer, carbon_dioxide_recovery="100 %")
        still = purify(
            mill,
            "still",
            vent.residue,
            product="alcohol",
            recovery="99 %",
            purity="99 %",
            broth_steam="0.17 t/t",
            product_steam="1.2 t/t",
        )
        mill.product("fermenter_gas", vent.extract)
        mill.product("ethanol", still.pure)
        mill.product("stillage", still.spent)
    mill.define("ethanol_production", mill["ethanol.mass_flow"] / amount("789 kg/m3"), "igal/d")


@mill.scenario
def pla(mill: Flowsheet) -> None:
    with mill.section("biorefinery", with_more("sugar", "lactic_acid", solids=("polymer",))):
        broth = ferment(mill, {"lactic_acid": 1.0}, "78 %", "0.6 MJ/kg")
        purifier = purify(
            mill,
            "purifier",
            broth,
            product="lactic_acid",
            recovery="88 %",
            purity="88 %",
            broth_steam="0.4 t/t",
            product_steam="1.5 t/t",
        )
        reactor = mill.add(
            "polymeriser",
            u.Reactor,
            feed=purifier.pure,
            reactant="lactic_acid",
            yields={"polymer": 0.8, "water": 0.2},
            conversion="96 %",
        )
        pellets = mill.add("pelletiser", u.ComponentSeparator, feed=reactor.discharge, polymer_recovery="100 %")
        mill.product("pla", pellets.extract)
        mill.product("spent_broth", purifier.spent)
        mill.product("polymer_water", pellets.residue)
    mill.define("pla_production", "pla.mass_flow", "t/d")


@mill.scenario
def biocomposite(mill: Flowsheet) -> None:
    """Some refined fibre is dried and compounded with polypropylene."""
    with mill.section("compounding"):
        mill.add(
            "fibre_tap",
            u.Splitter,
            feed=mill.disconnect("secondary_cyclone.pulp"),
            outlets=["wet_fibre", "secondary_cyclone.pulp.return"],
        )
        blown = mill.add("fibre_flash", u.FlashTank, feed="wet_fibre")
        mill.product("fibre_flash_vent", blown.vapour)
        dryer = mill.add(
            "fibre_dryer",
            u.Dryer,
            web=blown.discharge,
            steam=draw_steam(mill, "compounding"),
            sheet_moisture="2 %",
            warming_share="0.5 %",
        )
        mill.product("fibre_dryer_exhaust", dryer.exhaust)
        mill.product("fibre_dryer_condensate", dryer.condensate)
    with mill.section("compounding", with_more(solids=("polypropylene",))):
        resin = mill.feed("resin", carries=["polypropylene"], water=0, temperature="20 °C")
        extruder = mill.add("extruder", u.Mixer, feed=[dryer.sheet, resin])
        mill.product("pellets", extruder.discharge, mass_flow="80 t/d", polypropylene_fraction="60 %")
    mill.define("pellet_production", "pellets.mass_flow", "t/d")


# For the timed scenarios in studies.toml. Every tuning and lag is assumed.


@mill.scenario
def broke_control(mill: Flowsheet) -> None:
    """Broke goes back to the furnish faster as its tower fills, up to about a quarter of it."""
    level, flow = "broke_tower.level", "broke_stock.dry_flow"
    mill.controller("broke_level", level, flow, gain="-2 t/d per %", integral_time="8h", limits=("0 t/d", "170 t/d"))


@mill.scenario
def water_control(mill: Flowsheet) -> None:
    """The rich water chest gives what the pulper needs in a break, and is filled again slowly."""
    level, flow = "rich_water_chest.level", "saveall_feed.mass_flow"
    mill.controller("rich_water_level", level, flow, gain="-2 t/h per %", integral_time="8h")


@mill.scenario
def machine_lags(mill: Flowsheet) -> None:
    """Stock takes a while to reach the reel, and the cylinders to warm."""
    mill.actuator("thick_stock.dry_flow", lag="1min")
    mill.actuator("dryer_steam.mass_flow", lag="2.5min")
