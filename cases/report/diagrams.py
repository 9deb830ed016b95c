"""The flowsheet with a period's reconciled values on it."""

import pandas as pd

from cases.jobs.run import RunResults
from cases.report.page import Block, drawing
from cases.report.style import BLUE, GREY, RED
from flowsheet_lib.model.drawing import INK, Mark, draw, draw_overview
from flowsheet_lib.support.rounding import with_sigma

_SIGNS = {
    "suspect": "✕",
    "in conflict": "✕",
    "flow on a closed line": "✕",
    "possible suspect": "?",
    "good": "✓",
    "unchecked": "○",
    "barely checked": "○",
}
_COLOURS = {"✕": RED, "?": "#a66f00", "✓": BLUE, "○": INK}
KEY = "Sensors: ✓ checked and good (blue), ○ unchecked, ? possible suspect (amber), ✕ suspect (red). Unobservable streams are grey and dashed."


def _statuses(study: RunResults) -> pd.Series:
    if study.typical:
        return study.typical.sensors["status"]
    surveys = [each.sensors["status"] for each in study.balanced.surveys.values()]
    return pd.concat(surveys, axis=1).mode(axis=1)[0] if surveys else pd.Series(dtype=str)


def _marks(study: RunResults) -> dict[str, Mark]:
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
        lines = [" ".join(names[at : at + 2]) for at in range(0, len(names), 2)]
        colour = next((colour for sign, colour in _COLOURS.items() if any(sign == each for each, _ in own)), INK)
        unknown = key in streams.index and pd.isna(streams.at[key, "mass_flow"])
        if key in streams.index:
            lines.insert(0, with_sigma(*streams.loc[key, ["mass_flow", "mass_flow_sigma"]]) + " t/h" * (not unknown))
        marks[key] = Mark("\n".join(lines), GREY if unknown and not own else colour, unknown)
    return marks


def flowsheet_blocks(study: RunResults) -> list[Block]:
    mill, marks = study.case.mill, _marks(study)
    centres, when = (
        list(dict.fromkeys(mill.work_centres().values())),
        "Mean reconciled mass flows over the logged time.",
    )
    if study.good:
        start = study.periods.at[study.typical_period, "start"]
        when = f"Reconciled mass flows in period {study.typical_period}, from {start:%Y-%m-%d %H:%M}: the longest of the commonest regime."
    if len(centres) < 2:
        return [drawing("The mill", draw(mill, None, marks), f"{when} {KEY}")]
    overview = drawing(
        "Work centres",
        draw_overview(mill, study.typical_streams["mass_flow"].to_dict(), "t/h"),
        f"{when} Open a work centre below.",
    )
    return [
        overview,
        *(drawing(centre or "other units", draw(mill, centre, marks), KEY, folded=True) for centre in centres),
    ]
