"""The thesis's relative error reduction (RER) on newsprint, with balances only and with the unit equations."""

import pandas as pd

from cases.case import Case
from reconcile import Reconciler

PRODUCTION = [
    "paper.mass_flow",
    "chips.mass_flow",
    "refined_stock.volume_flow",
    "bleached_pulp.volume_flow",
    "thick_stock.volume_flow",
]


def expected_errors(balances_only: bool, tag_list: str) -> pd.DataFrame:
    """For Gaussian errors the mean absolute error is proportional to sigma, so the expected RER needs no sampling."""
    case = Case("newsprint", tag_list=tag_list)
    mill = case.mill
    design = mill.simulate()
    for name, specification in list(mill.specifications.items()) if balances_only else []:
        if specification.variable.value not in (0, 1):  # with its parameter free, a unit's equation says nothing
            mill.specify(name, specification.variable.value, role="free")
    readings = {m.tag: design.value(m.quantity, m.unit) for m in case.measurements}
    table = Reconciler(mill, case.measurements).run(readings).sensors.reindex(list(case.tags)).dropna(subset="measured")
    table["quantity"] = [case.tags[tag].quantity for tag in table.index]
    table["section"] = [case.tags[tag].work_centre for tag in table.index]
    return table.assign(raw=table["sigma"] / table["measured"], left=table["reconciled_sigma"] / table["measured"])


def compare(tag_list: str = "tags.csv") -> pd.DataFrame:
    columns = {}
    for name, table in (
        ("balances only", expected_errors(True, tag_list)),
        ("unit equations", expected_errors(False, tag_list)),
    ):
        flows = table[table["quantity"].str.endswith(("_flow", "consistency"))]
        groups = dict(list(flows.groupby("section", sort=False))) | {"all flows and consistencies": flows}
        groups["production"] = table[table["quantity"].isin(PRODUCTION)]
        columns[name] = {key: 100 * (1 - group["left"].sum() / group["raw"].sum()) for key, group in groups.items()}
        columns[name]["redundant sensors"] = table["redundant"].sum()
    return pd.DataFrame(columns)


def main() -> None:
    for tag_list in ("tags.csv", "tags_sparse.csv"):
        print(tag_list, compare(tag_list).round(0), sep="\n")
