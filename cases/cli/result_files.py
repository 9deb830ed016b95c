"""The files that each command writes, and how to know them in a folder that has no manifest."""

import zipfile
from pathlib import Path
from statistics import median

RESULTS = Path("results")
REPORT, WORKBOOK, STORE, STATUS = "report.html", "results.xlsx", "results.sqlite", "status.html"
TIMED = "simulate --scenario"

# Each table with the start of its header. One with none has never been written without a manifest.
TABLES = {
    "simulate": {"streams": "stream,from,to,mass_flow,dry_flow", "kpis": "name,value,unit\n"},
    "scenario": dict.fromkeys(["moves", "series", "summary"], ""),
    "run": {
        "all_in": "grade,product,tonnes",
        "balances": "interval,stream,mass_flow",
        "blind_spots": "fault,kind,size,unit,effect",
        "breakdown": "regime,work_centre,unit,resource",
        "campaigns": "campaign,start,end,grade,steady_hours",
        "charges": "period,from,to,cost_per_hour",
        "cleaning": "tag,missing,shifted_out",
        "costs": "period,work_centre,resource,cost_per_hour",
        "dear_periods": "period,regime,excess_per_tonne",
        "demand": "month,resource,peak",
        "emissions": "regime,resource,product,emissions_per_hour",
        "faults": "period,fault,kind,size",
        "grades": "grade,product,periods,hours",
        "imbalances": "month,around,basis",
        "interval_costs": "interval,product,tonnes",
        "intervals": "interval,start,end,hours,kind",
        "lasting_faults": "fault,kind,form,course",
        "ledger_tie_out": "month,resource,share_of_month",
        "maintenance": "tag,pattern,since,form",
        "months": "month,start,end,steady_hours",
        "periods": "period,start,end,trend_error",
        "price_sensitivity": "resource,per_tonne_for_10_percent",
        "products": "period,product,kind,cost_per_tonne",
        "regimes": "regime,group,set_apart_by",
        "savings": "regime,grade,instead",
        "sensors": "period,tag,measured,sigma",
        "spending": "month,resource,spent",
        "steadiness": "work_centre,centre_steady_share",
        "stocks": "interval,tank,opening_level",
        "tags_learnt": "tag,quantity,unit,sigma",
        "tolerances": "tag,unit,periods,stated_sigma",
        "totals": "month,stream,tonnes,sigma",
        "uncertainty": "source,share",
        "variances": "from,to,work_centre,resource",
        "views": "grade,product,standard",
    },
    "optimize": {
        "curves": "study,point,failure,name,value",
        "forecasts": "scenario,year,revenue",
        "optima": "study,name,kind,before,value",
        "scenario_kpis": "scenario,name,value,unit",
        "scenario_products": "scenario,product,tonnes_per_hour",
        "scenario_regimes": "scenario,regime,product",
        "scenarios": "scenario,status,capital",
        "tornado": "scenario,source,at_low",
        **dict.fromkeys(["base_forecast", "plan_steps", "plans", "prices_used", "years_in_profit"], ""),
    },
    "place": {
        "placement": "study,tag,type,quantity",
        "placement_curve": "study,cost,precision",
        "placement_targets": "study,target,limit,before",
    },
    "calibrate": {"parameters": "parameter,value,sigma,initial", "validation": "split,assumed,calibrated"},
    "watch": {},
}
_EMPTY_TABLES = (b"note\n", b"scenario\n", b"split\n")  # what stands in for a table with no columns
_SUBTITLES = {
    "run": b"Reconciled balance and costs",
    "optimize": b"Retrofits and best operation",
    "place": b"Where to add sensors",
    "calibrate": b"Calibration",
    "scenario": b"A simulation through time",
}
TOGETHER = 600  # s. A file that is newer than the rest of its command's by more has been edited
_WORKBOOK_DATE = b">2000-01-01T00:00:00Z<"  # as both created and modified, until a spreadsheet saves it


def kind_of(command: str) -> str:
    """`report` writes the files of `run`, and either replaces the other's. A timed scenario has files of its own."""
    return {"report": "run", TIMED: "scenario"}.get(command, command)


def written_by(command: str) -> list[str]:
    others = (
        [REPORT] * (command in _SUBTITLES) + [WORKBOOK] * (command == "run") + [STORE, STATUS] * (command == "watch")
    )
    return [*others, *(f"{name}.csv" for name in TABLES[command])]


def unlisted_author(path: Path) -> str | None:
    """The command that wrote a file, told from its contents and its age. A table counts only beside another of its command."""
    for command in TABLES:
        names = written_by(command)
        if path.name in names and _looks_written(path, command):
            others = (path.with_name(name) for name in names if name != path.name)
            ages = [other.stat().st_mtime for other in others if _looks_written(other, command)]
            untouched = path.stat().st_mtime < median(ages) + TOGETHER if ages else path.suffix != ".csv"
            return command if untouched else None
    return None


def _looks_written(path: Path, command: str) -> bool:
    if not path.is_file():
        return False
    if path.name == REPORT:
        return _report_author(path) == command
    if path.name == WORKBOOK:
        return _is_our_workbook(path)
    with path.open("rb") as file:
        header = file.readline(2**16)
        is_empty = header in _EMPTY_TABLES and not file.read(1)
    start = TABLES[command].get(path.stem, "").encode()
    return bool(start) and (is_empty or (header.startswith(start) and not header.endswith(b"\r\n")))


def _report_author(path: Path) -> str | None:
    page = path.read_bytes()
    if b"content=\"default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval';" not in page:
        return None
    return next((command for command, words in _SUBTITLES.items() if b"</h1>\n  <p>" + words in page), None)


def _is_our_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as book:
            return book.read("docProps/core.xml").count(_WORKBOOK_DATE) == 2
    except (zipfile.BadZipFile, KeyError):
        return False
