"""A flotation deinking mill with an alkaline and an acid loop, sized to Tables 1 and 2 of Brown and co-workers.

The water flows are theirs. The layout between them, and every ratio, is assumed. As in their study there is one kind
of solids, and the ratios are constants: the share of solids that each separator rejects, and the share of its flow.
The scenario `water_loops` builds the same mill with COD, stickies and heat.
"""

from flowsheet_lib import Flowsheet, Stock, Stream, Unit, amount
from flowsheet_lib import units as u

Streams = list[Stream | str]


def lay_out(stock_kind: Stock) -> Flowsheet:
    mill = Flowsheet(stock_kind, name="deinking")
    drawn: dict[str, dict[str, float]] = {"cloudy": {}, "clarified": {}, "acid": {}, "fresh": {}}

    def water(source: str, use: str, flow: float) -> str:
        """A set flow, in kg/s, from one of the four headers."""
        drawn[source][f"{use}_water"] = flow
        return f"{use}_water"

    def pump(name: str, *feeds: Stream | str) -> Stream:
        return mill.add(
            f"{name}_pump", u.Pump, feed=feeds, discharge=f"{name}_feed", pressure_rise="250 kPa, free"
        ).discharge

    def stage(name: str, kind: type[Unit], feeds: Streams, solids: float, flow: float) -> Unit:
        """A pump and a separator that rejects these percentages of the solids and of the flow."""
        share = "solids_removal" if kind is u.FlotationCell else "solids_rejected"
        return mill.add(name, kind, feed=pump(name, *feeds), volume_reject_rate=f"{flow} %", **{share: f"{solids} %"})

    def disc_filter(name: str, stock: Stream | str, shower: float, retention: str) -> Unit:
        ratios = {"solids_retention": retention, "cloudy_share": "50 %", "cloudy_solids_share": "55 %"}
        return mill.add(
            name,
            u.DiscFilter,
            feed=[pump(name, stock), water("fresh", name, shower)],
            mat_consistency="10 %, free",
            **ratios,
        )

    with mill.section("pulping"):
        paper = mill.feed("paper", carries=["solids"], mass_flow="6.74 kg/s, free", moisture="8 %")
        pulper = mill.add("pulper", u.BrokePulper, feed=paper, dilution=water("cloudy", "pulper", 153.3))
        heavy = stage("heavy_cleaner", u.Cleaner, [pulper.discharge], 1.5, 0.5)

    with mill.section("alkaline_loop"):
        coarse = stage("coarse_cleaner", u.Cleaner, [heavy.accept, water("cloudy", "coarse_cleaner", 53.9)], 1.2, 1)
        cells = stage(
            "flotation",
            u.FlotationCell,
            [coarse.accept, "second_flotation.accept", water("cloudy", "flotation", 78.3)],
            16,
            9,
        )
        froth = stage("second_flotation", u.FlotationCell, [cells.reject], 55, 25)
        fine = stage("fine_cleaner", u.Cleaner, [cells.accept, water("clarified", "fine_cleaner", 99.8)], 1.5, 2)
        feed = pump("washer", fine.accept, water("clarified", "washer", 73.9))
        washer = mill.add("washer", u.Thickener, feed=feed, solids_retention="92 %", liquor_share="57 %")
        first_filter = disc_filter("filter_1", washer.mat, 39.7, "98.5 %")

    with mill.section("acid_loop"):
        chest = mill.add("acid_chest", u.Tank, feed=[pump("thick_stock", first_filter.mat), water("acid", "chest", 80)])
        primary = stage("coarse_screen_1", u.Screen, [chest.discharge, water("acid", "coarse_screen_1", 8.25)], 10, 8)
        secondary = stage("coarse_screen_2", u.Screen, [primary.reject, water("acid", "coarse_screen_2", 0.22)], 8, 5)
        # Two cascades: each stage's accepts go back one stage.
        stock: Streams = [primary.accept, secondary.accept]
        for number, (dilution, solids) in enumerate([(0, 20), (53.65, 20), (31.95, 18)], start=1):
            feeds: Streams = [
                *stock,
                *[f"fine_screen_{number + 1}.accept"] * (number < 3),
                *([water("acid", f"fine_screen_{number}", dilution)] if dilution else []),
            ]
            stock = [stage(f"fine_screen_{number}", u.Screen, feeds, solids, 12).reject]
        stock = ["fine_screen_1.accept"]
        for number, dilution in enumerate([0, 72.93, 27.29, 5.75], start=1):
            feeds = [
                *stock,
                *[f"cleaner_{number + 1}.accept"] * (number < 4),
                *([water("acid", f"cleaner_{number}", dilution)] if dilution else []),
            ]
            stock = [stage(f"cleaner_{number}", u.Cleaner, feeds, 22, 10).reject]
        second_filter = disc_filter("filter_2", "cleaner_1.accept", 38.0, "98.4 %")
        mill.add(
            "storage_tower",
            u.Tank,
            feed=pump("storage", second_filter.mat),
            outlets=["thick_share", "thin_share"],
            thick_share_share="37.3 %",
        )
        mill.product("thick_pulp", pump("thick_pulp", "thick_share"))
        mill.product("thin_pulp", pump("thin_pulp", "thin_share", water("acid", "thin_pulp", 39.4)))

    with mill.section("rejects"):
        drainer = mill.add(
            "reject_drainer",
            u.Thickener,
            feed=[heavy.reject, secondary.reject],
            solids_retention="95 %",
            mat_consistency="30 %, free",
        )
        mill.product("solid_waste", drainer.mat)
        sludges: Streams = [
            coarse.reject,
            froth.reject,
            fine.reject,
            "fine_screen_3.reject",
            "cleaner_4.reject",
            "clarifier.mat",
        ]
        feeds = [pump("belt_press", *sludges), water("clarified", "belt_press", 9.93)]
        press = mill.add("belt_press", u.ScrewPress, feed=feeds, solids_retention="96 %", mat_consistency="52 ± 5 %")
        mill.product("sludge", press.mat)

    with mill.section("water_loops"):
        dirty: Streams = [
            pump("washer_filtrate", washer.filtrate),
            pump("press_filtrate", press.filtrate, drainer.filtrate),
            "cloudy_overflow",
        ]
        clarifier = mill.add(
            "clarifier", u.Thickener, feed=pump("clarifier", *dirty), solids_retention="84 %", liquor_share="4 %"
        )
        supplies: dict[str, tuple[Streams, list[str]]] = {
            "acid": (
                [
                    pump("filter_2_cloudy", second_filter.cloudy),
                    pump("filter_2_clear", second_filter.clear),
                    mill.feed(
                        "white_water",
                        carries=["solids", *stock_kind.solutes],
                        mass_flow="63.57 kg/s, free",
                        consistency="0.05 %, free",
                    ),
                ],
                ["acid_overflow"],
            ),
            "cloudy": (
                [
                    pump("filter_1_cloudy", first_filter.cloudy),
                    pump("filter_1_clear", first_filter.clear),
                    "acid_overflow",
                ],
                ["cloudy_overflow"],
            ),
            "clarified": ([clarifier.filtrate], ["effluent"]),
            "fresh": ([mill.feed("fresh_water", carries=[])], []),
        }
        for source, (feeds, overflow) in supplies.items():
            tank = mill.add(f"{source}_tank", u.Tank, feed=feeds)
            mill.add(
                f"{source}_header",
                u.Splitter,
                feed=pump(f"{source}_header", tank.discharge),
                outlets=[*drawn[source], *overflow],
            )
            for use, flow in drawn[source].items():
                mill.specify(f"{use}.mass_flow", f"{flow} kg/s, free")
        mill.product("effluent")

    for name in (
        "fresh_water",
        "sludge",
        "solid_waste",
        "effluent",
        "thick_pulp",
        "thin_pulp",
        "filter_1.cloudy",
        "filter_2.cloudy",
    ):
        mill.define(f"{name.replace('.', '_')}_flow", f"{name}.mass_flow", "kg/s")
    mill.define("pulp_production", mill["thick_pulp.dry_flow"] + mill["thin_pulp.dry_flow"], "t/d")
    mill.define("pulp_yield", "pulp_production", "%", per="paper.dry_flow")
    return mill


mill = lay_out(Stock("solids"))


# Closing the water loops, after Kappen and Dietz. They give no figures, so every value below is assumed.

LOOP_STOCK = Stock("solids", "macro_stickies", "micro_stickies", "biomass", solutes=["cod"], heat=True)
FEED_TEMPERATURES = {"paper": "15 °C", "fresh_water": "12 °C", "white_water": "50 °C"}
MACRO_SHARES: dict[type[Unit], str] = {
    u.Screen: "70 %",
    u.Cleaner: "30 %",
    u.FlotationCell: "40 %",
}  # that each kind of unit rejects
MICRO_RETENTIONS = {"washer": "60 %", "filter_1": "25 %", "filter_2": "25 %", "clarifier": "20 %"}
CORNER = amount("0.01 kg/s")  # over which a surplus of fresh water turns into a shortage


class OpenTank(Unit):
    """Stands for all the surfaces through which a loop loses heat."""

    def define(self) -> None:
        self.inlet("feed")
        above_air = self.outlet("discharge").temperature - self.variable("air_temperature", "°C", default="20 °C")
        self.balance(-self.report("heat_lost", self.variable("conductance", "kW/K") * above_air, "MW"))


def insert(mill: Flowsheet, stream: str, name: str, kind: type[Unit], **values: object) -> None:
    mill.add(name, kind, feed=mill.disconnect(stream), discharge=f"{stream}.return", **values)


def sort_stickies(mill: Flowsheet) -> None:
    """Micro stickies follow the water, except where froth or a mat catches some."""
    for name, unit in mill.units.items():
        if type(unit) in MACRO_SHARES:
            floats = isinstance(unit, u.FlotationCell)
            ending, water_share = "removal" if floats else "rejected", mill[f"{name}.volume_reject_rate"].value
            mill.specify(f"{name}.macro_stickies_{ending}", MACRO_SHARES[type(unit)])
            mill.specify(f"{name}.micro_stickies_{ending}", "30 %" if floats else water_share)
        elif isinstance(unit, u.Thickener | u.DiscFilter):
            mill.specify(f"{name}.macro_stickies_retention", "97 %")
            mill.specify(f"{name}.micro_stickies_retention", MICRO_RETENTIONS.get(name, "30 %"))


def ration_fresh_water(mill: Flowsheet) -> None:
    """Clarified water makes up what the showers lack. Any fresh water that they do not need goes to the cloudy tank."""
    filtrate = mill.disconnect("clarifier.filtrate")
    mill.add("reuse_tee", u.Splitter, feed=filtrate, outlets=["reused_water", "clarifier.filtrate.return"])
    supplies = [mill.disconnect("fresh_water"), "reused_water"]
    mill.add("shower_tank", u.Tank, feed=supplies, outlets=["spare_water", "fresh_water.return"])
    overflows = [mill.disconnect("acid_overflow"), "spare_water"]
    mill.add("overflow_tee", u.Mixer, feed=overflows, discharge="acid_overflow.return")
    shortage = mill["fresh_water.return.mass_flow"] - mill["fresh_water.mass_flow"]
    mill.equation("make_up", mill["reused_water.mass_flow"] == (shortage + (shortage**2 + CORNER**2) ** 0.5) / 2)
    mill.define("fresh_water_use", "fresh_water.mass_flow", "t/t", per="pulp_production")
    mill.specify("fresh_water_use", "15 t/t")


@mill.scenario
def water_loops(plain: Flowsheet) -> Flowsheet:
    mill = lay_out(LOOP_STOCK)
    for name, specification in plain.specifications.items():
        mill.specify(name, specification.variable.value)
    for name, temperature in FEED_TEMPERATURES.items():
        mill.specify(f"{name}.temperature", temperature)
    mill.specify("white_water.cod_concentration", "0.06 %")
    sort_stickies(mill)
    with mill.section("pulping"):
        releases = {"cod": "18 kg/t", "macro_stickies": "0.5 kg/t", "micro_stickies": "2 kg/t"}
        rates = {f"{name}_release": rate for name, rate in releases.items()}
        insert(mill, "paper", "furnish", u.Release, releases=list(releases), source="solids", **rates)
    with mill.section("acid_loop"):  # the fall in pH clots some of the micro stickies
        clotting = {"reactant": "micro_stickies", "yields": {"macro_stickies": 1.0}, "conversion": "5 %"}
        insert(mill, "acid_chest.discharge", "acid_shock", u.Reactor, **clotting)
    with mill.section("water_loops"):
        insert(mill, "cloudy_tank.discharge", "alkaline_surfaces", OpenTank, conductance="40 kW/K")
        insert(mill, "acid_tank.discharge", "acid_surfaces", OpenTank, conductance="25 kW/K")
        ration_fresh_water(mill)
        options = {"solute": "cod", "biomass": "biomass", "sludge_consistency": "20 %"}
        plant = mill.add("treatment", u.EffluentTreatment, feed=mill.disconnect("effluent"), **options)
        for name, stream in {"biosludge": plant.sludge, "off_gas": plant.off_gas, "outfall": plant.treated}.items():
            mill.product(name, stream)

    pulps = ("thick_pulp", "thin_pulp")
    mill.define("loop_cod", "cloudy_tank.discharge.cod", "mg/L", per="cloudy_tank.discharge.volume_flow")
    mill.define("loop_temperature", "cloudy_tank.discharge.temperature", "°C")
    for name, unit in {"cod": "kg/t", "macro_stickies": "g/t", "micro_stickies": "g/t"}.items():
        mill.define(f"{name}_in_pulp", sum(mill[f"{pulp}.{name}"] for pulp in pulps), unit, per="pulp_production")
    mill.define("sludge_grown", "treatment.growth", "t/d")
    return mill
