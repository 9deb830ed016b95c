"""The report's section on all of the time: tonnes, money, stocks and imbalances."""

import re

import numpy as np

from cases.jobs.run import RunResults
from cases.report import plots
from cases.report.page import Block, plot, table
from cases.report.totals_answer import main_streams, tie_out_sentences
from costing.totals import METHOD


def totals_blocks(study: RunResults) -> list[Block]:
    tables = study.tables
    blocks: list[Block] = []
    if not study.balanced.sums.kept:
        return blocks
    if main_streams(study, 1):
        blocks.append(plot("Reconciled flows", plots.flows(study), "Each step is one interval's mean."))
    if len(tables["months"]):
        blocks += _money(study)
    if len(tables["stocks"]):
        blocks.append(
            plot("Stocks", plots.levels(study), "Each interval opens at the level where the last one closed.")
        )
    columns = {"month": "Month", "stream": "Stream", "tonnes±sigma": "Tonnes"}
    extras = {"dry_tonnes±dry_sigma": "Dry tonnes", "estimated_tonnes~sigma": "Of the tonnes, estimated"}
    extras |= {
        "hours#": "Counted (h)",
        "unbalanced_hours#": "Of those, unbalanced",
        "unlogged_hours#": "Not logged (h)",
    }
    columns |= {key: heading for key, heading in extras.items() if tables["totals"][re.split("[±~#]", key)[0]].any()}
    blocks.append(
        table(
            "Every stream, by month",
            tables["totals"],
            columns,
            "An empty total is unobservable.",
            folded=len(tables["totals"]) > 16,
        )
    )
    if len(tables["imbalances"]):
        columns = {"month": "Month", "around": "Around", "basis": "Basis", "throughput~sigma": "In (t)"}
        columns |= {"imbalance±sigma": "In less out (t)", "explained~sigma": "Put down to named faults (t)"}
        columns |= {"unexplained~sigma": "Unexplained (t)", "conflict_hours#": "In conflict (h)", "meters": "Meters"}
        caption = "The raw meters, after what the tanks kept. The ± is what their tolerances allow."
        blocks.append(table("Imbalances", tables["imbalances"], columns, caption, folded=len(tables["imbalances"]) > 8))
    return blocks


def _money(study: RunResults) -> list[Block]:
    tables, money = study.tables, study.case.currency
    totals = {
        "product": "Product",
        "steady_hours#": "Steady (h)",
        "transient_hours#": "Transient (h)",
        "down_hours#": "Down (h)",
        "unlogged_hours#": "Not logged (h)",
        "tonnes±tonnes_sigma": "Tonnes",
        "cost±cost_sigma": f"Cost ({money})",
        "fixed_cost~cost_sigma": "Of which fixed",
        "unlogged_cost": f"Fixed cost of hours not logged ({money})",
        "cost_per_tonne±cost_per_tonne_sigma": f"{money}/t",
        "margin_per_tonne~margin_per_tonne_sigma": f"Margin ({money}/t)",
    }
    if not tables["months"]["unlogged_cost"].any():
        del totals["unlogged_cost"]
    views = {
        "grade": "Grade",
        "standard~all_time_sigma": "Standard",
        "traditional_actual~all_time_sigma": "Traditional actual",
        "with_transients_and_downtime±all_time_sigma": "All-in, with transients and downtime",
        "operations_driven±sigma": "Operations-driven, in steady running",
    }
    blocks = [
        table("Months", tables["months"], {"month": "Month"} | totals, METHOD),
        table(f"Three views of cost ({money}/t)", tables["views"], views),
        table("Campaigns", tables["campaigns"], {"start": "Start", "grade": "Grade"} | totals, folded=True),
    ]
    if len(tables["stocks"]):
        columns = {
            "month": "Month",
            "spent±spent_sigma": f"Spent ({money})",
            "opening_stock#": "Opening stock (dry t)",
            "closing_stock#": "Closing stock (dry t)",
            "opening_stock_value": f"Opening value ({money})",
            "closing_stock_value": f"Closing value ({money})",
        }
        caption = "Only the tanks that costs.toml sends to an inventory have a value."
        blocks.append(table("Spending and stocks", tables["months"].drop_duplicates("month"), columns, caption))
    blocks += _by_resource(study)
    if len(tie := tables["ledger_tie_out"]):
        columns = {
            "month": "Month",
            "resource": "Resource",
            "share_of_month%": "Of the month",
            "ledger": f"Ledger ({money})",
            "modelled±sigma": "Modelled",
            "unexplained": "Unexplained",
        }
        caption = " ".join(tie_out_sentences(study))
        blocks.append(table("Tie-out to the ledger", tie, columns, caption, folded=True))
    return blocks


def _by_resource(study: RunResults) -> list[Block]:
    spending, demand = study.tables["spending"], study.tables["demand"]
    columns = {"month": "Month", "resource": "Resource", "spent±spent_sigma": f"Spent ({study.case.currency})"}
    parts = {"estimated": "Of which estimated", "unlogged": "Of which in hours not logged"}
    columns |= {name: heading for name, heading in parts.items() if spending[name].any()}
    if spending["emissions"].any():
        columns["emissions±emissions_sigma"] = "Emitted (t CO₂e)"
    blocks = [table("Spending by resource", spending.replace({"emissions": {0: np.nan}}), columns, folded=True)]
    if len(demand):
        columns = {"month": "Month", "resource": "Resource", "peak±peak_sigma": "Peak", "peak_at": "At"}
        columns |= {"billed~peak_sigma": "Billed", "unit": "Unit", "set_by": "Set by"}
        blocks.append(table("Demand", demand, columns, "A peak is that of the hours that were logged."))
    return blocks
