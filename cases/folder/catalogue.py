"""catalogue.csv: the sensors that could be bought, and where each fits."""

from collections.abc import Collection
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from cases.folder.tags import accuracy_in
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.support.errors import InputError, suggestion
from flowsheet_lib.support.files.dialect import Dialect
from flowsheet_lib.support.files.table import read_table
from reconcile.placement.plan import Candidate


def matching(patterns: list[str], names: Collection[str]) -> list[str]:
    found = []
    for pattern in patterns:
        if not (own := [name for name in names if name == pattern or fnmatchcase(name, pattern)]):
            raise InputError(f"{pattern!r} matches no quantity that the design point has.{suggestion(pattern, names)}")
        found += own
    return list(dict.fromkeys(found))


def read_catalogue(
    path: Path, dialect: Dialect, mill: Plant, values: pd.Series, currency: str = ""
) -> tuple[dict[str, list[Candidate]], list[str]]:
    """By type, a candidate for each place that it `fits` and whose design value lies between its `low` and `high`.

    `values` has the design values in SI. Notes on the file come second.
    """
    numeric = ["cost", "sigma", "tolerance", "low", "high"]
    table = read_table(path, ["type", "cost", "fits", "unit"], numeric[1:], numeric, dialect)
    table.check_money("cost", currency)
    kinds: dict[str, list[Candidate]] = {}
    for row in table:
        with table.mistakes.at(row.place):
            currency = currency or row["cost"].partition(" ")[2]  # with no costs.toml, the rows must agree
            cost, low, high = row.money("cost", currency), row.number("low"), row.number("high")
            if row["type"] in kinds or cost is None or not row["type"] or not row["fits"]:
                raise InputError("Each row needs a type of its own, a cost and the places that it fits.")
            places = matching(row["fits"].replace(";", " ").split(), values.index)
            unit = mill.quantity(places[0]).shown_in(row["unit"], places[0])
            within = [
                name
                for name in places
                if (-np.inf if low is None else low) <= unit.from_si(values[name]) < (np.inf if high is None else high)
            ]
            kinds[row["type"]] = [
                Candidate(
                    f"{row['type']} on {name}", name, **accuracy_in(row, table.units), unit=row["unit"], cost=cost
                )
                for name in within
            ]
    table.mistakes.raise_if_any()
    return kinds, table.notes
