"""The workbook that describes a mill, ready to be filled in."""

import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from cases.folder.cost_sheet import KINDS as COST_KINDS
from cases.folder.tags import GRADE, WHERE
from cases.folder.workbook import COSTS, NODES, STREAMS, TAGS
from flowsheet_lib.stock_network import KINDS as NODE_KINDS

Rows = Sequence[Mapping[str, Any]]
LISTED_ROWS = 1000  # that get the drop-down lists, at least


class Column(NamedTuple):
    """`choices` is a list or a range of cells. Anything else may be typed too, unless they are `the_only` ones."""

    hint: str
    choices: Sequence[str] | str = ()
    the_only: bool = False


_STREAMS, _NODES = f"={STREAMS}!$A$2:$A${LISTED_ROWS}", f"={NODES}!$A$2:$A${LISTED_ROWS}"
_FLOWS = ["mass_flow", "volume_flow", "dry_flow"]
_QUANTITIES = [*_FLOWS, "consistency", "moisture", "temperature", "level", "motor_load", GRADE]
_FLOW_UNITS = ["t/h", "t/d", "kg/s", "odt/d", "ADt/d", "L/min", "L/s", "m3/h", "USgpm"]
_SHARES = [f"{share} % of reading" for share in (1, 2, 3, 5, 10)]
_TOLERANCE = "The error that is exceeded one time in twenty: a share such as 2 % of reading, or a number in the value's own unit."
_WHERE = Column("Pick a stream. For a level or a motor load, type a node's name.", _STREAMS)
_CENTRE = Column("Optional. The part of the mill, such as washing.")

COLUMNS = {
    STREAMS: {
        "stream": Column("Its name. Each stream has one row."),
        "from": Column("The node that it leaves. Empty if it comes from outside.", _NODES),
        "to": Column("The node that it enters. Empty if it leaves the mill.", _NODES),
        "consistency": Column("In %. Write 0 for clean water, and nothing if it is not known. A tag on it takes its place."),
        "consistency_tolerance": Column(_TOLERANCE, _SHARES),
        "flow": Column("Only for millflow balance, which needs no export. Empty if it is not measured."),
        "unit": Column("Of the flow.", _FLOW_UNITS),
        "tolerance": Column(_TOLERANCE, _SHARES),
    },
    NODES: {
        "node": Column("A name from the from and to columns. A node that is not listed is a separator."),
        "kind": Column("separator: its outlets may differ. split or tank: they have one make-up. heater: heat is added or lost.", NODE_KINDS, True),
        "capacity": Column("For a tank with a level tag: what it holds from 0 to 100 %, such as 800 m3."),
        "work_centre": _CENTRE,
    },
    TAGS: {
        "tag": Column("Its name in the export."),
        "quantity": Column("What it measures. Empty if it is not to be used.", _QUANTITIES),
        WHERE: _WHERE,
        "unit": Column("Of its values in the export.", [*_FLOW_UNITS, "%", "°C", "°F", "kW", "MW"]),
        "tolerance": Column(_TOLERANCE, _SHARES),
        "key": Column("Optional. Mark the few tags that must be steady for the mill to count as steady.", ["yes", "no"]),
        "note": Column("For your own use."),
    },
    COSTS: {
        "item": Column("What is bought or made, such as wood."),
        "kind": Column("bought: paid by use. fixed: paid by time. by-product: sold for a credit. product: what is costed.", COST_KINDS, True),
        "quantity": Column("How much is used or made. Empty for a fixed cost.", [*_FLOWS, "motor_load"]),
        WHERE: _WHERE,
        "price": Column("A number. A product's selling price is optional."),
        "unit": Column("With your currency, which need not be on the list.", [f"{code}/{per}" for code in ("EUR", "USD") for per in ("t", "ADt", "m3", "MWh", "month", "year")]),
        "work_centre": _CENTRE,
    },
}  # fmt: skip

# A screen room and a decker. Each row has its sheet's columns, in order. The prices are assumed.
EXAMPLE: dict[str, list[tuple[Any, ...]]] = {
    STREAMS: [
        ("brown stock", "", "screen", 4.0, "5 % of reading", 5200, "L/min", "2 % of reading"),
        ("dilution", "seal tank", "screen", "", "", 8700, "L/min", "2 % of reading"),
        ("accepts", "screen", "decker", 1.5, "5 % of reading", 13400, "L/min", "2 % of reading"),
        ("rejects", "screen", "", 2.5, "10 % of reading", 500, "L/min", "2 % of reading"),
        ("shower", "", "decker", 0, "", 900, "L/min", "2 % of reading"),
        ("filtrate", "decker", "seal tank", 0.03, 0.01),
        ("overflow", "seal tank", "", "", "", 3900, "L/min", "2 % of reading"),
        ("thick stock", "decker", "tower", 11.5, "5 % of reading"),
        ("pulp", "tower", "", 11.5, "5 % of reading", 1650, "L/min", "2 % of reading"),
    ],
    NODES: [
        ("screen", "separator", "", "screening"),
        ("decker", "separator", "", "washing"),
        ("seal tank", "split", "", "washing"),
        ("tower", "tank", "1500 m3", "washing"),
    ],
    TAGS: [
        ("FI101", "volume_flow", "brown stock", "L/min", "2 % of reading"),
        ("CI101", "consistency", "brown stock", "%", "5 % of reading"),
        ("FI102", "volume_flow", "dilution", "L/min", "2 % of reading"),
        ("FI103", "volume_flow", "accepts", "L/min", "2 % of reading"),
        ("CI103", "consistency", "accepts", "%", "5 % of reading"),
        ("FI104", "volume_flow", "rejects", "L/min", "2 % of reading"),
        ("JI101", "motor_load", "screen", "kW", "1 % of reading"),
        ("FI201", "volume_flow", "shower", "L/min", "2 % of reading"),
        ("FI202", "volume_flow", "overflow", "L/min", "2 % of reading"),
        ("LI201", "level", "tower", "%", 1),
        ("FI203", "volume_flow", "pulp", "L/min", "2 % of reading"),
        ("CI203", "consistency", "pulp", "%", "5 % of reading"),
        ("GRADE", "grade"),
    ],
    COSTS: [
        ("brown stock", "bought", "dry_flow", "brown stock", 310, "EUR/t"),
        ("electricity", "bought", "motor_load", "screen", 80, "EUR/MWh"),
        ("fresh water", "bought", "volume_flow", "shower", 0.3, "EUR/m3"),
        ("wages and upkeep", "fixed", "", "", 150000, "EUR/month"),
        ("screened pulp", "product", "dry_flow", "pulp", 420, "EUR/t"),
    ],
}
GUIDE = [
    "How to describe your mill",
    "1. Streams: a row for each pipe, with the node that it leaves and the node that it enters. A node is any piece of equipment.",
    "2. Nodes: list the splits and the tanks, and any node that you want in a work centre.",
    "3. Tags: for each tag that you want to use, say what it measures and where. Check the drafted units and tolerances, which are guesses.",
    "4. Costs: what the mill buys, its fixed costs, and at least one product. Leave it empty for balances alone.",
    "5. Put your historian's export in the data folder. Then: millflow check FOLDER, and millflow run FOLDER.",
    "Click a cell for a hint. For one balance with no export, give the streams their flows, and use: millflow balance mill.xlsx",
    "The sheet Example has a small mill filled in. It is never read.",
]


def example_rows() -> dict[str, Rows]:
    return {sheet: [dict(zip(COLUMNS[sheet], row, strict=False)) for row in rows] for sheet, rows in EXAMPLE.items()}


def workbook(rows: Mapping[str, Rows]) -> bytes:
    """`rows` has, by sheet, what is filled in already."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"strings_to_formulas": False, "strings_to_urls": False}) as book:
        title, heading = (
            book.add_format({"bold": True, "font_size": 13}),
            book.add_format({"bold": True, "bg_color": "#dde9f2"}),
        )
        guide = book.add_worksheet("Read me")
        guide.set_column(0, 0, 130)
        guide.write_column(0, 0, GUIDE)
        guide.write(0, 0, GUIDE[0], title)
        for name, columns in COLUMNS.items():
            sheet = book.add_worksheet(name)
            _write_table(sheet, 0, list(columns), rows.get(name, []), heading)
            _add_lists(sheet, list(columns.values()), max(LISTED_ROWS, 2 * len(rows.get(name, []))))
            sheet.freeze_panes(1, 1)
        example, top = book.add_worksheet("Example"), 0
        for name, own in example_rows().items():
            example.write(top, 0, name, title)
            _write_table(example, top + 1, list(COLUMNS[name]), own, heading)
            top += len(own) + 3
    return file.getvalue()


def _write_table(sheet: Any, top: int, columns: list[str], rows: Rows, heading: Any) -> None:
    sheet.set_column(0, len(columns) - 1, 22)
    sheet.write_row(top, 0, columns, heading)
    for at, row in enumerate(rows, start=top + 1):
        sheet.write_row(at, 0, [row.get(column, "") for column in columns])


def _add_lists(sheet: Any, columns: list[Column], count: int) -> None:
    for at, (hint, choices, the_only) in enumerate(columns):
        source = choices if isinstance(choices, str) else list(choices)
        rule = {"validate": "list", "source": source, "show_error": the_only} if choices else {"validate": "any"}
        sheet.data_validation(f"{xl_col_to_name(at)}2:{xl_col_to_name(at)}{count}", rule | {"input_message": hint})
