"""The flowsheet with reconciled values on it, for the typical period or for any interval."""

import pandas as pd

from cases.jobs.run import T_PER_HOUR, RunResults
from cases.report.centre_map import STEAM, STOCK, WATER, Link, Service, centre_map
from cases.report.page import Block, drawing, picker
from cases.report.style import GREY, RED
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.drawing import INK, Mark, draw
from flowsheet_lib.model.mill import Mill
from flowsheet_lib.support.rounding import with_sigma

THINNEST_STOCK = 0.6  # % consistency. Anything thinner is white water
FEW_UNITS = 10  # so many fit on one drawing
MOST_FLOWS = 60_000  # that the page holds for its intervals, at about 12 bytes each
_SIGNS = {
    "suspect": "✕",
    "in conflict": "✕",
    "flow on a closed line": "✕",
    "possible suspect": "?",
    "good": "✓",
    "unchecked": "○",
    "barely checked": "○",
}
_COLOURS = {"✕": RED, "?": "#a66f00"}
KEY = (
    "Sensors: ✓ checked and good, ○ unchecked, ? possible suspect, ✕ suspect. Stock is brown, water blue, steam and gas "
    "purple. A dashed stream is unobservable in normal running."
)


def _make_up(study: RunResults) -> pd.DataFrame:
    """Each stream's `service` and `dry_flow`, at the design point if there is one, since that is never unobservable."""
    mill = study.case.mill
    streams = mill.simulate().streams if isinstance(mill, Flowsheet) else study.typical_streams / [1, 1, 24]
    is_thick = 100 * streams["dry_flow"] > THINNEST_STOCK * streams["mass_flow"]

    def service(name: str) -> Service:
        if not isinstance(mill, Mill):
            return STOCK
        return STEAM if mill.piping.find(name).flow.kind in ("steam", "gas") else STOCK if is_thick[name] else WATER

    return pd.DataFrame(
        {"service": [service(name) for name in streams.index], "dry_flow": streams["dry_flow"].fillna(0)}
    )


def _statuses(study: RunResults) -> pd.Series:
    if study.typical:
        return study.typical.sensors["status"]
    surveys = [each.sensors["status"] for each in study.balanced.surveys.values()]
    return pd.concat(surveys, axis=1).mode(axis=1)[0] if surveys else pd.Series(dtype=str)


def _marks(study: RunResults, services: pd.Series) -> dict[str, Mark]:
    mill, status = study.case.mill, _statuses(study)
    streams = study.typical_streams
    signs: dict[str, list[tuple[str, str]]] = {}
    for tag in (tag for tag in study.case.tags.values() if _SIGNS.get(status.get(tag.name, ""))):
        owner = tag.quantity.rpartition(".")[0] or tag.quantity
        key = mill.stream_of(tag.quantity) or f"unit {owner}"
        signs.setdefault(key, []).append((_SIGNS[status[tag.name]], tag.name))
    marks = {}
    for key in [*streams.index, *signs]:
        own = signs.get(key, [])
        names = [f"{sign}{name}" for sign, name in own]
        lines = ["\u2003".join(names[at : at + 2]) for at in range(0, len(names), 2)]
        colour = next((colour for sign, colour in _COLOURS.items() if any(sign == each for each, _ in own)), INK)
        unknown = key in streams.index and pd.isna(streams.at[key, "mass_flow"])
        if key in streams.index:
            lines.insert(0, with_sigma(*streams.loc[key, ["mass_flow", "mass_flow_sigma"]]) + " t/h" * (not unknown))
        look = (services[key].colour, min(services[key].width, 2)) if key in streams.index else (INK, 1)
        marks[key] = Mark("\n".join(lines), GREY if unknown and not own else colour, unknown, *look)
    return marks


def _links(study: RunResults, make_up: pd.DataFrame) -> list[Link]:
    mill, links = study.case.mill, dict[tuple[object, ...], Link]()
    for at, (name, source, target) in enumerate(mill.connections()):
        ends, service = [mill.work_centres().get(unit) for unit in (source, target)], make_up.at[name, "service"]
        if ends[0] != ends[1]:
            link = links.setdefault((*ends, service), Link(ends[0], ends[1], service))
            link.streams.append(at)
            link.flow += study.typical_streams.at[name, "mass_flow"]
            link.dry_flow += make_up.at[name, "dry_flow"]
    return list(links.values())


def _picker(study: RunResults) -> Block:
    streams, tags = [name for name, _, _ in study.case.mill.connections()], study.case.tags
    balanced = study.tables["intervals"].query("kind != 'no data'").set_index("interval")
    offered = balanced.nlargest(max(MOST_FLOWS // len(streams), 1), "hours").sort_index()
    rows = study.tables["balances"].query("interval in @offered.index")
    flows, sigmas = (
        T_PER_HOUR * rows.pivot(index="interval", columns="stream", values=column).reindex(columns=streams)
        for column in ("mass_flow", "mass_flow_sigma")
    )

    def short(values: pd.Series, digits: int) -> list[float | None]:
        return [
            None if pd.isna(value) else float(f"{value:.{digits}g}") if abs(value) > 1e-6 else 0 for value in values
        ]

    first, choices, intervals = "the mean over the logged time", [], []
    if study.good:
        first = f"the typical steady period, from {study.periods.at[study.typical_period, 'start']:%Y-%m-%d %H:%M}"
    for row in offered.itertuples():
        suspects = [name for name in str(row.allowed_for).split("; ") if name in tags]
        choices.append(f"{row.start:%Y-%m-%d %H:%M}, {row.hours:.2g} h {row.kind} (interval {row.Index})")
        intervals.append(
            {"flows": short(flows.loc[row.Index], 5), "sigmas": short(sigmas.loc[row.Index], 2), "suspects": suspects}
        )
    caption = f"The list has the longest {len(offered):,} of {len(balanced):,} intervals." * (
        len(offered) < len(balanced)
    )
    centres = {name: tags[name].work_centre for each in intervals for name in each["suspects"]}  # type: ignore[attr-defined]
    return picker(caption, [first, *choices], {"intervals": intervals, "centres": centres})


def flowsheet_blocks(study: RunResults) -> list[Block]:
    mill, make_up = study.case.mill, _make_up(study)
    marks, centres = _marks(study, make_up["service"]), list(dict.fromkeys(mill.work_centres().values()))
    if len(centres) < 2 or len(mill.work_centres()) <= FEW_UNITS:
        return [_picker(study), drawing("The mill", draw(mill, None, marks), f"Reconciled mass flows. {KEY}")]
    named = [tag for tag, status in _statuses(study).items() if _SIGNS.get(status) == "✕" and tag in study.case.tags]
    suspects = {centre: [tag for tag in named if study.case.tags[tag].work_centre == centre] for centre in centres}
    caption = (
        "Reconciled mass flows in t/h, each at its arrowhead. In and out cross the mill's boundary, ? is unobservable, "
        "and ✕ is a suspect meter. Point at a pipe to trace it. Open a work centre below for its units."
    )
    return [
        _picker(study),
        drawing("Work centres", centre_map(centres, _links(study, make_up), suspects), caption),
        *(drawing(centre or "other units", draw(mill, centre, marks), KEY, folded=True) for centre in centres),
    ]
