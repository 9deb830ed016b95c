"""The report of `millflow run`."""

from collections.abc import Callable

import pandas as pd

from cases.jobs.check import instrument_counts
from cases.jobs.run import RunResults
from cases.jobs.steps.repairs import often_named
from cases.report import plots
from cases.report.answers import answers
from cases.report.diagrams import flowsheet_blocks
from cases.report.fault_words import describe_fault, describe_model_fault
from cases.report.page import Answer, Block, headings, plot, provenance, render, table, text
from cases.report.style import bars
from cases.report.time_plots import EXCLUDED, time_states
from cases.report.totals_section import totals_blocks
from reconcile.result import Result

MOST_INTERVALS = 1000  # rows of the page's table


def run_page(study: RunResults, found: list[Answer] | None = None) -> str:
    """The whole page, under the answers that have been `found`. A section that cannot be made is left out, with a note."""
    found, times = found or answers(study), study.prepared.timeline.index
    makers: dict[str, Callable[[], list[Block]]] = {
        "Timeline": lambda: _timeline(study),
        "Totals": lambda: totals_blocks(study),
        "Flowsheet": lambda: _flowsheet(study) if study.balanced.sums.kept else [],
        "Faults": lambda: _repairs(study) + _trust(study),
        "Sensors": lambda: _sensors(study, study.typical) if study.typical else [],
        "Regimes": lambda: _regimes(study) + _expensive(study) if study.good else [],
        "Costs": lambda: _costs(study) if study.costs else [],
    }
    sections = {}
    for name, make in makers.items():
        with study.omissions.making(f"the report's page {name}"):
            sections[name] = make()
    notes = dict.fromkeys([*study.case.notes, *study.omissions.notes])
    sections["Provenance"] = [*map(text, notes), *provenance(study.case)]
    subtitle = f"Reconciled balance and costs, {times[0]:%d %B %Y} to {times[-1]:%d %B %Y}"
    return render(study.case.name, subtitle, study.case.simulated, found, sections)


def _in_words(study: RunResults, rows: pd.DataFrame) -> pd.DataFrame:
    """With each regime's name in place of its label."""
    return rows.assign(**{key: rows[key].map(study.regime_names) for key in ("regime", "instead") if key in rows})


def _timeline(study: RunResults) -> list[Block]:
    shares = time_states(study).value_counts(normalize=True)
    rest = ", ".join(f"{state} {100 * shares[state]:.1f} %" for state in EXCLUDED if state in shares)
    columns = {"period": "Period", "start": "Start", "hours#": "Hours", "regime": "Regime", "status": "Status"}
    columns |= {
        "cost_per_tonne±cost_per_tonne_sigma": f"Cost ({study.case.currency}/t)",
        "faults": "Faults",
        "moved": "Tags that moved",
        "reason": "Reason",
    }
    removed = study.tables["cleaning"]
    intervals = {"interval": "Interval", "start": "Start", "hours#": "Hours", "kind": "Kind", "status": "Status"}
    intervals |= {"spent±spent_sigma": f"Spent ({study.case.currency})"} if study.case.currency else {}
    intervals |= {"passed": "Global test passes", "allowed_for": "Faults allowed for", "reason": "Reason"}
    steadiness = {"work_centre": "Work centre", "centre_steady_share%": "Centre steady", "tag": "Key tag"}
    steadiness |= {"steady_share%": "Tag steady", "left_out": "Left out as"}
    blocks = [
        plot(
            "Key tags",
            plots.timeline(study),
            f"The strip gives each steady period's regime. The rest of the time: {rest or 'none'}.",
        ),
        table(
            "Steadiness by work centre",
            study.tables["steadiness"],
            steadiness,
            "Storage towers let one centre be steady while another moves.",
            folded=bool(study.good),
        ),
        table("Every steady period", _in_words(study, study.tables["periods"]), columns, folded=True),
        _intervals(study.tables["intervals"], intervals),
        table(
            "Values removed in cleaning",
            removed,
            headings(removed),
            "For steady periods. Totals keep every value that could be real.",
            folded=True,
        ),
    ]
    return [block for block in blocks if block.kind != "table" or block.content["rows"]]


def _flowsheet(study: RunResults) -> list[Block]:
    blocks = flowsheet_blocks(study)
    if (study.typical_streams["dry_flow"] > 0).any():
        caption = "Net dry solids in t/d. Flows that are small or unobservable go under other, with what dissolves and what tanks gain or lose."
        blocks.append(plot("Where the fibre goes", plots.fibre_sankey(study), caption, wide=True))
    return blocks


def _repairs(study: RunResults) -> list[Block]:
    repairs, blocks = study.tables["maintenance"], []
    if len(repairs):
        columns = {
            "tag": "Tag",
            "quantity": "Quantity",
            "pattern": "Pattern",
            "form": "Form",
            "course": "Course",
            "since": "Since",
            "frequency%": "How often named",
            "found_in": "Among the",
        }
        columns |= {
            "severity#": "Bias (sigmas)",
            "cost_per_tonne_if_left": f"Effect if left in ({study.case.currency}/t)",
            "alternatives": "Could instead be",
        }
        columns = {key: heading for key, heading in columns.items() if key.rstrip("%#") in repairs}
        blocks.append(
            table("Maintenance list", repairs, columns, "Worst first. A tag named once or twice may be a false alarm.")
        )
        blocks += [
            plot(f"Bias of {row['tag']}", plots.bias_history(study, row["tag"]), describe_fault(row))
            for _, row in often_named(repairs).head(30).iterrows()
        ]
    return blocks


def _trust(study: RunResults) -> list[Block]:
    tables, money = study.tables, study.case.currency
    in_model = tables["lasting_faults"].query("kind != 'bias'")
    blocks = [text(describe_model_fault(row)) for _, row in in_model.iterrows()]
    if len(spots := tables["blind_spots"]):
        columns = {"fault": "Error in", "size~size": "Size", "unit": "Unit", "effect~effect": f"Effect ({money}/t)"}
        caption = "Each is as large as could pass every test, or as is plausible. The error bars do not cover them."
        blocks.append(table("What could go unseen", spots.head(8), columns, caption))
    if len(learnt := tables["tolerances"].dropna(subset="ratio")):
        columns = {
            "tag": "Tag",
            "unit": "Unit",
            "stated_sigma~stated_sigma": "Stated sigma",
            "scatter~scatter": "Scatter",
        }
        columns |= {"offset±offset_sigma": "Standing offset", "learnt_sigma~learnt_sigma": "Learnt sigma"}
        caption = "Worst first. To adopt them, give tags_learnt.csv as --tag-list, or put it in place of tags.csv."
        learnt = learnt.sort_values("ratio", ascending=False)
        blocks.append(table("Tolerances learnt from the history", learnt, columns, caption, folded=True))
    return blocks


def _sensors(study: RunResults, result: Result) -> list[Block]:
    columns = {
        "tag": "Tag",
        "quantity": "Quantity",
        "unit": "Unit",
        "measured±sigma": "Measured",
        "reconciled±reconciled_sigma": "Reconciled",
    }
    columns |= {"z~one": "z", "detectable_bias~detectable_bias": "Detectable bias", "status": "Status"}
    typical = study.tables["sensors"].query("period == @study.typical_period").assign(one=1.0)
    caption = f"In period {study.typical_period}. A smaller bias than the detectable one can pass as good. Click a heading to sort."
    blocks = [table("All sensors", typical, columns, caption)]
    assumed = result.assumptions.reset_index().assign(one=1.0)
    if len(assumed):
        columns = {
            "specification": "Assumption",
            "unit": "Unit",
            "assumed±sigma": "Assumed",
            "reconciled±reconciled_sigma": "Reconciled",
            "z~one": "z",
            "status": "Status",
        }
        blocks.append(table("Assumptions", assumed, columns, folded=True))
    counts = instrument_counts(result).reset_index()
    return [*blocks, table("What the instruments can tell", counts, headings(counts), folded=True)]


def _regimes(study: RunResults) -> list[Block]:
    per_tonne, rows = f"{study.case.currency}/t", study.tables["regimes"]
    columns = {
        "name": "Regime",
        "hours#": "Hours",
        "probability%" if "probability" in rows else "share%": "Share of time",
    }
    if study.costs:
        columns |= {
            "product": "Product",
            "cost_per_tonne±sigma": f"Cost ({per_tonne})",
            "comparable_cost_per_tonne±comparable_sigma": "At equal prices",
            "low~sigma": "Low",
            "high~sigma": "High",
            "margin_per_tonne~sigma": f"Margin ({per_tonne})",
        }
    apart = {"name": "Regime", "description": "Against its grade's mean", "regime": "In the CSV files"}
    caption = (
        "Cost is at the prices paid, and its low and high span nine tonnes of ten. Compare regimes at equal prices."
    )
    return [
        table("Time and cost" if study.costs else "Time", rows, columns, caption * bool(study.costs)),
        table("What sets each apart", rows.drop_duplicates("regime"), apart),
        plot("Periods on their first two principal components", plots.regime_scores(study)),
    ]


def _costs(study: RunResults) -> list[Block]:
    tables, money = study.tables, study.case.currency
    lines = {
        "work_centre": "Work centre",
        "resource": "Resource",
        "driver": "Driver",
        "quantity": "Quantity",
        "quantity_unit": "Unit",
        "price": "Price",
    }
    lines |= {"price_unit": "Per", "cost_per_hour±sigma": f"Cost ({money}/h)", "note": "Note"}
    trace = table(
        "Every cost line, with its driver and price",
        tables["costs"].query("period == @study.typical_period"),
        lines,
        f"In period {study.typical_period}.",
        folded=True,
    )
    if tables["price_sensitivity"].empty:
        return [text(tables["grades"]["note"].iloc[0]), trace]
    blocks = [
        plot(
            "By work centre",
            plots.cost_stacks(study),
            "Where the money is spent, before overheads and services are passed on.",
        ),
        plot("By resource", plots.cost_stacks(study, "resource")),
        plot("From resource to product", plots.cost_sankey(study), f"In {money}/t, before credits.", wide=True),
        plot("Each grade's distribution", plots.cost_distribution(study)),
    ]
    if len(emitted := tables["emissions"]):
        columns = {"regime": "Regime", "product": "Product", "resource": "Resource"}
        columns |= {"emissions_per_hour": "Whole mill (t CO₂e/h)", "kg_per_tonne": "kg/t of product"}
        blocks.append(
            table(
                "Emissions",
                _in_words(study, emitted),
                columns,
                "They are shared among the products as cost is.",
                folded=True,
            )
        )
    if len(tables["uncertainty"]):
        blocks.append(
            plot(
                "Sources of uncertainty",
                plots.uncertainty(study),
                "Better instruments here would narrow the cost per tonne most.",
            )
        )
    prices = tables["price_sensitivity"].set_index("resource").iloc[:8, 0]
    blocks.append(plot("If a price rose by 10 %", bars(prices, f"Rise in cost ({money}/t)")))
    return [*blocks, trace]


def _expensive(study: RunResults) -> list[Block]:
    tables, money, blocks = study.tables, study.case.currency, []
    if len(savings := tables["savings"]):
        savings = _in_words(study, savings)
        cheap, expensive = savings.iloc[0][["instead", "regime"]]
        columns = {
            "regime": "Avoid",
            "instead": "Run instead",
            "per_tonne±sigma": f"Saving ({money}/t)",
            "variable_per_tonne~sigma": "Of which variable",
        }
        columns |= {
            "per_year±per_year_sigma": f"On the same tonnes ({money}/year)",
            "hours_freed#": "Hours freed a year",
            "per_year_if_sold±per_year_if_sold_sigma": f"If extra tonnes sell ({money}/year)",
        }
        caption = "At equal prices. Fixed cost is paid either way, so the same tonnes save only variable cost."
        blocks.append(plot(f"Why “{expensive}” costs more than “{cheap}”", plots.waterfall(study)))
        blocks.append(table("Savings", savings, columns, caption))
    if len(periods := tables["dear_periods"]):
        columns = {
            "period": "Period",
            "start": "Start",
            "regime": "Regime",
            "excess_per_tonne": f"Excess ({money}/t)",
            "cause": "Main cause",
            "cause_per_tonne": f"Its part ({money}/t)",
        }
        blocks.append(
            table(
                "Periods that were expensive for their regime",
                _in_words(study, periods).join(study.periods["start"], on="period"),
                columns,
            )
        )
    return blocks


def _intervals(rows: pd.DataFrame, columns: dict[str, str]) -> Block:
    if len(rows) <= MOST_INTERVALS:
        return table("Every interval", rows, columns, folded=True)
    order = rows.assign(fine=rows["status"] == "reconciled").sort_values(["fine", "hours"], ascending=[True, False])
    caption = f"Those that are not balanced, and the longest of the rest. intervals.csv has all {len(rows):,}."
    return table("Intervals", order.head(MOST_INTERVALS).sort_index(), columns, caption, folded=True)
