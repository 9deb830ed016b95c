"""The ledger, and the model's spending beside it."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from costing.amounts import sigma_of
from costing.prices.calendar import bounds
from costing.totals import Accounts
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.money import check_currency
from flowsheet_lib.support.files.table import Row, read_table
from flowsheet_lib.support.files.times import to_months

_TOTAL = r"(grand |sub-? ?|sous-)?(totals?|totaux|sum|(gesamt|zwischen)?summe|summa|gesamt|yhteensä|soma)"
ROUNDING = 0.51  # of a unit of money for each row, by which a total may miss its sum


def read_ledger(path: Path, dialect: Dialect, currency: str = "") -> tuple[pd.DataFrame, list[str]]:
    """The ledger, and notes on its file. Rows of totals are left out."""
    table = read_table(path, ["month", "resource", "amount"], ["currency"], ["amount"], dialect)
    table.check_money("amount", currency)
    totals = [row for row in table if _is_plainly_a_total(row)]
    table.rows = [row for row in table if row not in totals]
    rows: list[tuple[str, str, float]] = []
    for row, stamp in zip(table, to_months(table.texts("month"), table.place, dialect), strict=True):
        with table.mistakes.at(row.place):
            if pd.isna(stamp) or not row["resource"] or (amount := row.money("amount", currency)) is None:
                raise InputError("The row needs a month such as 2026-03, a resource and an amount.")
            check_currency(row["currency"], currency)
            if re.search(rf"(?i)\b{_TOTAL}\b", row["resource"]) and _sums_rows_above(amount, rows):
                totals.append(row)
            else:
                rows.append((f"{stamp:%Y-%m}", row["resource"], amount))
    table.mistakes.raise_if_any()
    notes = [f"{totals[0].place}: Rows of totals are left out: {len(totals)} in all."] if totals else []
    return pd.DataFrame(rows, columns=["month", "resource", "amount"]), table.notes + notes


def _is_plainly_a_total(row: Row) -> bool:
    beside_a_date = rf"(?i){_TOTAL}:?|{_TOTAL}:? .*\d.*|.*\d.* {_TOTAL}"
    return bool(re.search(rf"(?i)\b{_TOTAL}\b", row["month"]) or re.fullmatch(beside_a_date, row["resource"]))


def _sums_rows_above(amount: float, rows: list[tuple[str, str, float]]) -> bool:
    """Tells "Total costs" from a supplier called Total."""
    sums = np.cumsum([each for _, _, each in reversed(rows)])
    return bool((np.abs(sums - amount) <= ROUNDING * np.arange(1, len(rows) + 1)).any())


def tie_out(accounts: Accounts, ledger: pd.DataFrame) -> pd.DataFrame:
    """The ledger beside the model. Where the model has a resource for part of a month, that share of its ledger is compared.

    It has variable cost for the logged hours, and fixed cost for all of the history's.
    """
    intervals, rows = accounts.intervals, []
    for month, part in intervals[intervals["month"].isin(ledger["month"])].groupby("month"):
        if not (logged := part.loc[part["kind"] != "no data", "hours"].sum()):
            continue
        entry = accounts.summed(part)
        spent, while_logged = entry.spent[:, 0], entry.spent[:, 0] - entry.unlogged
        hours = logged * np.divide(spent, while_logged, out=np.ones(len(spent)), where=while_logged > 0)
        modelled = pd.DataFrame({"modelled": spent, "sigma": sigma_of(entry.spent), "hours": hours}, accounts.resources)
        booked = ledger[ledger["month"] == month].groupby("resource")["amount"].sum()
        first, following = bounds(part["start"].iloc[0])
        for resource in booked.index.union(modelled.index):
            amount, sigma, counted = modelled.loc[resource] if resource in modelled.index else (0.0, 0.0, logged)
            entered, share = booked.get(resource, 0.0), min(pd.Timedelta(hours=counted) / (following - first), 1.0)
            rows.append((month, resource, share, entered, amount, entered * share - amount, sigma))
    return pd.DataFrame(
        rows, columns=["month", "resource", "share_of_month", "ledger", "modelled", "unexplained", "sigma"]
    )


class Gaps(NamedTuple):
    """What the ledger holds `over` and `under` the model, each added up apart so that neither hides the other."""

    over: float
    under: float
    modelled: float
    largest: pd.Series


def gaps(tie: pd.DataFrame) -> Gaps | None:
    """None if no row of a tie-out is known."""
    known = tie.dropna(subset="unexplained")
    if known.empty:
        return None
    sizes = known["unexplained"]
    largest = known.loc[sizes.abs().idxmax()]
    return Gaps(sizes.clip(lower=0).sum(), abs(sizes.clip(upper=0).sum()), known["modelled"].abs().sum(), largest)
