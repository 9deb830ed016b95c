"""The report of `millflow place`."""

import plotly.graph_objects as go

from cases.jobs.check import instrument_counts, result_at_design
from cases.jobs.place import Placements
from cases.report.page import Answer, Block, Figure, headings, plot, provenance, render, table
from cases.report.style import figure
from flowsheet_lib.support.errors import listing


def answers(found: Placements) -> list[Answer]:
    listed, money = [], found.case.currency
    for name, plan in found.plans.items():
        rows, targets = found.tables["placement"].query("study == @name"), plan.targets
        kinds = listing(f"{count} × {kind}" for kind, count in rows["type"].value_counts().items())
        met = targets["after"].notna() & ~(targets["after"] > targets["limit"] * (1 + 1e-6))
        answer, cost = Answer(f"Which sensors are needed? ({name})", []), f"{rows['cost'].sum():,.0f} {money}"
        sentence = f"Add {kinds}, for {cost}." if len(rows) else "Nothing is added."
        answer.state(sentence, Figure("sensors to add", str(len(rows)), kinds), Figure("cost", cost))
        answer.state(f"That meets {met.sum()} of {len(met)} targets.")
        answer.state(
            "No better set exists." if plan.exact else "A seeded heuristic found this set, so a better one may exist."
        )
        listed.append(answer)
    return listed + [Answer(f"Which sensors are needed? ({name})", [reason]) for name, reason in found.refusals.items()]


def spending_curve(found: Placements, name: str) -> go.Figure:
    """Only from where every target is observable."""
    curve = found.curves[name].query("precision < 1e3")
    spent = (
        "Samples"
        if found.case.studies.placements[name].fewest
        else f"Spending ({found.case.currency or 'catalogue prices'})"
    )
    return figure(
        [go.Scatter(x=list(curve["cost"]), y=list(curve["precision"]), mode="lines+markers", line_shape="hv")],
        spent,
        "Sigma over limit (root mean square)",
        320,
    )


def place_page(found: Placements) -> str:
    sections: dict[str, list[Block]] = {}
    for name in found.plans:
        rows, targets = (
            found.tables[key][lambda table, own=name: table["study"] == own]
            for key in ("placement", "placement_targets")
        )
        sections[f"Plan: {name}"] = [
            table(
                "Sensors to add",
                rows,
                {
                    "type": "Type",
                    "quantity": "On",
                    "work_centre": "Work centre",
                    "cost": f"Cost ({found.case.currency})",
                },
            ),
            plot(
                "Precision against spending",
                spending_curve(found, name),
                "The best found for each budget, from where every target is observable.",
            ),
            table(
                "Targets",
                targets,
                {
                    "target": "Target",
                    "unit": "Unit",
                    "limit": "Largest sigma",
                    "before": "Sigma now",
                    "after": "Sigma after",
                },
                "An empty sigma is unobservable.",
                len(targets) > 10,
            ),
        ]
    counts = instrument_counts(result_at_design(found.case)).reset_index()
    sections["Today's instruments"] = [table("What they can tell", counts, headings(counts))]
    return render(
        found.case.name,
        "Where to add sensors, judged at the design point",
        False,
        answers(found),
        sections | {"Provenance": provenance(found.case, False)},
    )
