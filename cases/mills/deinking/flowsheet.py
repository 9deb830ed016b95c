"""A flotation deinking mill with an alkaline and an acid loop, sized to Tables 1 and 2 of Brown and co-workers.

The water flows are theirs. The layout between them, and every ratio, is assumed. As in their study there is one kind
of solids, and the ratios are constants: the share of solids that each separator rejects, and the share of its flow.
"""

from flowsheet_lib import Flowsheet, Stock, Stream, Unit
from flowsheet_lib import units as u

Streams = list[Stream | str]

mill = Flowsheet(Stock("solids"), name="deinking")
WATER: dict[str, dict[str, float]] = {"cloudy": {}, "clarified": {}, "acid": {}, "fresh": {}}


def water(source: str, use: str, flow: float) -> str:
    """A set flow, in kg/s, from one of the four headers."""
    WATER[source][f"{use}_water"] = flow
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
    paper = mill.feed("paper", mass_flow="6.74 kg/s, free", moisture="8 %")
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
                mill.feed("white_water", mass_flow="63.57 kg/s, free", consistency="0.05 %, free"),
            ],
            ["acid_overflow"],
        ),
        "cloudy": (
            [pump("filter_1_cloudy", first_filter.cloudy), pump("filter_1_clear", first_filter.clear), "acid_overflow"],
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
            outlets=[*WATER[source], *overflow],
        )
        for use, flow in WATER[source].items():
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
