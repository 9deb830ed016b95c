"""The tables of results.sqlite. docs/outputs.md describes those whose names have no leading underscore.

`_from` and `_to` are a row's time in microseconds, since text with offsets does not sort. Format 1's tables keep
exactly their columns, so what is new about a period is in `period_details`.
"""

FORMAT, APPLICATION = 2, 0x4D494C4C  # kept in SQLite's user_version and application_id


def _reals(*names: str) -> str:
    return ", ".join(f"{name} REAL" for name in names)


def _with_sigmas(*names: str) -> str:
    return _reals(*(column for name in names for column in (name, f"{name}_sigma")))


FORMAT_1 = {
    "periods": "period INTEGER PRIMARY KEY, start TEXT UNIQUE, end TEXT, decided TEXT, hours REAL, grade TEXT, closed TEXT, "
    "status TEXT, reason TEXT, objective REAL, dof INTEGER, faults TEXT, alternatives TEXT, simulated INTEGER",
    "sensors": "period INTEGER, tag TEXT, measured REAL, sigma REAL, reconciled REAL, reconciled_sigma REAL, z REAL, "
    "bias REAL, bias_sigma REAL, status TEXT, unit TEXT",
    "costs": "period INTEGER, work_centre TEXT, unit TEXT, resource TEXT, cost_per_hour REAL, sigma REAL, note TEXT",
    "products": "period INTEGER, product TEXT, tonnes_per_hour REAL, cost_per_hour REAL, cost_per_tonne REAL, sigma REAL, note TEXT",
    "about": "key TEXT PRIMARY KEY, value TEXT",
}
_PLACE = "month TEXT, _from INTEGER, _to INTEGER"
_ORIGIN = "inputs INTEGER, provisional INTEGER"
_FAULT = "form TEXT, course TEXT, since TEXT, until TEXT, offset REAL, gain REAL, size_sigma REAL, unit TEXT, chance REAL, alternatives TEXT, periods INTEGER, found_in TEXT"
FORMAT_2 = {
    "period_details": f"period INTEGER PRIMARY KEY, regime TEXT, {_ORIGIN}, {_PLACE}",
    # An interval's `_redo_from` and `_redo_to` are those of its period, if it is part of one.
    "intervals": "interval INTEGER PRIMARY KEY, start TEXT, end TEXT, hours REAL, kind TEXT, period INTEGER, status TEXT, "
    "reason TEXT, grade TEXT, closed TEXT, objective REAL, dof REAL, passed INTEGER, allowed_for TEXT, "
    f"{_with_sigmas('spent')}, simulated INTEGER, {_ORIGIN}, {_PLACE}, _redo_from INTEGER, _redo_to INTEGER, _closing TEXT",
    "balances": f"interval INTEGER, stream TEXT, {_with_sigmas('mass_flow', 'dry_flow', 'consistency', 'temperature')}",
    "stocks": "interval INTEGER, tank TEXT, "
    + _reals(
        *(f"{end}_{name}" for name in ("level", "tonnes", "dry_tonnes") for end in ("opening", "closing")), "sigma"
    ),
    "interval_costs": f"interval INTEGER, product TEXT, {_with_sigmas('tonnes', 'cost')}, _covariance REAL",
    "totals": "month TEXT, stream TEXT, "
    + _reals("tonnes", "sigma", "dry_tonnes", "dry_sigma", "hours", "unobservable_hours", "unbalanced_hours")
    + f", unlogged_hours REAL, dry_hours REAL, {_ORIGIN}",
    "months": f"month TEXT, product TEXT, start TEXT, end TEXT, {_with_sigmas('tonnes', 'spent', 'cost', 'cost_per_tonne')}, "
    + _reals("steady_hours", "transient_hours", "down_hours", "unlogged_hours", "uncosted_hours")
    + f", {_ORIGIN}",
    "demand": f"month TEXT, resource TEXT, {_with_sigmas('peak')}, peak_at TEXT, billed REAL, unit TEXT, set_by TEXT, _amount BLOB",
    "regimes": "month TEXT, regime TEXT, name TEXT, description TEXT, product TEXT, periods INTEGER, "
    + _reals("hours", "cost_per_tonne", "sigma", "comparable_cost_per_tonne", "comparable_sigma"),
    "lasting_faults": f"month TEXT, fault TEXT, kind TEXT, {_FAULT}",
    "maintenance": f"month TEXT, tag TEXT, quantity TEXT, pattern TEXT, {_FAULT}, {_reals('frequency', 'severity', 'priority')}",
    "alarms": "fault TEXT, since TEXT, raised TEXT, cleared TEXT, size REAL, sigma REAL, unit TEXT, alternatives TEXT",
    "inputs": "inputs INTEGER PRIMARY KEY, first_used TEXT, version TEXT, currency TEXT, files TEXT",
    "revisions": "revision INTEGER PRIMARY KEY, made TEXT, cause TEXT, start TEXT, end TEXT, inputs INTEGER, "
    + _reals(
        *(f"{name}_{when}" for name in ("hours", "tonnes", "spent", "cost_per_tonne") for when in ("before", "after"))
    ),
    "revised_periods": "revision INTEGER, start TEXT, end TEXT, status TEXT, faults TEXT, cost_per_tonne REAL, sigma REAL, inputs INTEGER",
    "_diagnoses": f"{_PLACE}, start TEXT, named TEXT, tested TEXT",
    "_state": "key TEXT PRIMARY KEY, value",
    "_months": "month TEXT PRIMARY KEY, block TEXT, model TEXT, prices TEXT, inherited TEXT, settled INTEGER, settled_until INTEGER, revised INTEGER, expected_from INTEGER, expected TEXT",
    "_pending": f"{_PLACE}, cause TEXT",
    "_files": "name TEXT PRIMARY KEY, size INTEGER, changed INTEGER, taken INTEGER, checksum INTEGER",
    "_samples": "day INTEGER, file TEXT, _from INTEGER, _to INTEGER, last_stamps BLOB, rows BLOB, UNIQUE (day, file)",
    "_latest": "tag TEXT, day INTEGER, time INTEGER, number REAL, text TEXT, unit TEXT, UNIQUE (tag, day)",
}
TABLES = FORMAT_1 | FORMAT_2

# The first of each family numbers its rows in order of time, and the others follow it.
OF_PERIODS = ("period_details", "periods", "sensors", "costs", "products")
OF_INTERVALS = ("intervals", "balances", "stocks", "interval_costs")
OF_MONTHS = ("totals", "months", "demand")
OF_BLOCKS = ("regimes", "lasting_faults", "maintenance")
INDEXES = [
    *((name, "period") for name in ("sensors", "costs", "products", "intervals")),
    *((name, "interval") for name in OF_INTERVALS[1:]),
    *((name, "month, _from") for name in ("period_details", "intervals", "_diagnoses")),
    *((name, "month") for name in (*OF_MONTHS, *OF_BLOCKS)),
    *((name, "_to") for name in ("period_details", "intervals", "_samples")),
    ("_samples", "file"),
    ("_latest", "day"),
    ("alarms", "cleared"),
]
