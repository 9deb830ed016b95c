"""The report of `millflow optimize`."""

import pandas as pd
import plotly.graph_objects as go

from cases.jobs.optimize import Comparison
from cases.jobs.steps.appraisal import BASE
from cases.report.page import Answer, Block, plot, provenance, render, table
from cases.report.style import BLUE, ORANGE, SYMBOLS, bars, figure, label, labels
from flowsheet_lib.support.rounding import rounded, with_sigma


def answers(found: Comparison) -> list[Answer]:
    money, listed, scenarios = found.case.currency, [], found.tables["scenarios"]
    if len(scenarios):
        ranked = scenarios.dropna(subset="npv").sort_values("npv", ascending=False)
        answer = Answer(
            "Which option is worth most?",
            [],
            [
                (row.scenario, f"{with_sigma(row.npv / 1e6, row.npv_sigma / 1e6)} M {money}")
                for row in ranked.head(2).itertuples()
            ],
        )
        for row in ranked.itertuples():
            worth = f"has a net present value of {with_sigma(row.npv / 1e6, row.npv_sigma / 1e6)} million {money}, changes EBITDA by {row.ebitda_change / 1e6:+.1f} million a year, and "
            answer.sentences.append(
                f"{'Doing nothing ' if row.scenario == BASE else f'{row.scenario} {worth}'}is best in {100 * row.chance_best:.0f} % of draws."
            )
        listed.append(answer)
    for name, rows in found.tables["optima"].groupby("study", sort=False) if len(found.tables["optima"]) else ():
        goal, binding = rows.iloc[0], rows[rows["active"].fillna("") != ""]
        moved = [f"{row.name} {_amount(row.value)} {row.unit}" for row in rows.query("kind == 'varied'").itertuples()]
        sentences = [
            f"{goal['name']} goes from {rounded(goal['before'])} to {rounded(goal['value'])} {goal['unit']}, with {', '.join(moved)}."
        ]
        sentences += [f"Held back by: {', '.join(binding['name'])}."] * bool(len(binding))
        listed.append(
            Answer(
                f"What is the best setting? ({name})",
                sentences,
                [(goal["name"], f"{rounded(goal['value'])} {goal['unit']}")],
            )
        )
    where = f"Scenarios are weighted over {len(found.points)} regimes, and optimisations start from the commonest, {found.points[0].regime}."
    basis = [
        where
        if found.case.studies.at == "regimes"
        else "Everything is solved at the design point, not at reconciled operation."
    ]
    basis += ["The data are simulated."] * (found.case.simulated and found.case.studies.at == "regimes")
    basis += ["Prices are assumed."] * bool(found.case.cost_file and found.case.cost_file.assumed)
    basis += [
        "Each ± is one sigma, from the ranges of prices and capital and from the sensors. A retrofit's own yields are taken as exact."
    ] * bool(len(scenarios))
    return [*listed, Answer("What does this rest on?", [*basis, *(f"Failed: {failure}" for failure in found.failures)])]


def _amount(value: float) -> str:
    return rounded(value, abs(value) / 100)


def tornado_chart(found: Comparison, scenario: str) -> go.Figure:
    rows = found.tables["tornado"].query("scenario == @scenario").head(8)
    ends = (("at_low", "low end", BLUE), ("at_high", "high end", ORANGE))
    traces = [
        go.Bar(y=labels(rows["source"], 22), x=list(rows[end] / 1e6), name=name, orientation="h", marker_color=colour)
        for end, name, colour in ends
    ]
    return figure(
        traces,
        f"Change in net present value (million {found.case.currency})",
        height=130 + 32 * len(rows),
        barmode="overlay",
        yaxis={"autorange": "reversed", "type": "category"},
    )


def curve(found: Comparison, name: str, quantity: str) -> go.Figure:
    rows, mill = found.curves[name], found.case.mill
    across, *others = found.case.studies.sweeps[name].values if name in found.case.studies.sweeps else rows.columns[:1]
    groups = rows.groupby(others) if others else [((), rows)]
    traces = [
        go.Scatter(
            x=list(part[across]),
            y=list(part[quantity]),
            mode="lines+markers",
            name=label(", ".join(f"{o} {v:.4g}" for o, v in zip(others, key, strict=True))),
        )
        for key, part in groups
    ]
    return figure(
        traces, f"{across} ({mill.quantity(across).unit})", f"{quantity} ({mill.quantity(quantity).unit})", 320
    )


def _scenarios(found: Comparison) -> list[Block]:
    tables, money = found.tables, found.case.currency
    rows = tables["scenarios"].copy()
    rows[["capital", "ebitda_change", "npv", "npv_sigma"]] /= 1e6
    columns = {
        "scenario": "Scenario",
        "capital": "Capital",
        "ebitda_change": "EBITDA change a year",
        "npv±npv_sigma": "Net present value",
        "irr%": "IRR",
        "payback_years": "Payback (years)",
    }
    columns |= {
        "chance_best%": "Chance best",
        "cost_per_tonne": f"Main product ({money}/t)",
        "break_even_price": f"Break-even price ({money}/t)",
        "reason": "Failure",
    }
    solved = rows[(rows["status"] == "solved") & (rows["scenario"] != BASE)].set_index("scenario")
    cash = [
        go.Scatter(
            x=list(part["year"]),
            y=list(part["cash_flow"].cumsum() / 1e6),
            name=label(name),
            marker_symbol=SYMBOLS[at % len(SYMBOLS)],
            mode="lines+markers",
        )
        for at, (name, part) in enumerate(tables["forecasts"].groupby("scenario", sort=False))
    ]
    kpis = tables["scenario_kpis"].pivot_table("value", ["name", "unit"], "scenario", sort=False)
    headings = {f"column {at}": name for at, name in enumerate(kpis)}
    products = {
        "scenario": "Scenario",
        "product": "Product",
        "tonnes_per_hour": "t/h",
        "cost_per_tonne": f"Cost ({money}/t)",
        "ebitda": f"EBITDA ({money}/year)",
    }
    return [
        table("Side by side", rows, columns, f"Money is in millions of {money} unless marked."),
        plot("Net present value", bars(solved["npv"], f"Million {money}, with one sigma", solved["npv_sigma"])),
        plot("Cash flow", figure(cash, "Year", f"Cumulative cash (million {money})", showlegend=True)),
        *(
            plot(f"What {name} hangs on", tornado_chart(found, name))
            for name in solved.sort_values("npv", ascending=False).index[:3]
        ),
        table("By product", tables["scenario_products"], products),
        table(
            "What changes in the mill",
            kpis.set_axis(list(headings), axis=1).reset_index(),
            {"name": "Quantity", "unit": "Unit"} | headings,
        ),
    ]


def optimize_page(found: Comparison) -> str:
    case, optima = found.case, found.tables["optima"]
    columns = {
        "name": "Quantity",
        "kind": "Role",
        "before~digits": "Before",
        "value~digits": "Best",
        "unit": "Unit",
        "low": "Low",
        "high": "High",
        "active": "At its limit",
        "shadow_price": "Shadow price",
        "shadow_unit": "In",
    }
    curves: list[Block] = []
    for name, rows in found.curves.items():
        shown = case.studies.sweeps[name].report if name in case.studies.sweeps else rows.columns[1:2]
        curves += [plot(f"{name}: {quantity}", curve(found, name, quantity)) for quantity in shown]
        curves.append(
            table(f"The points of {name}", pd.DataFrame(rows), {column: column for column in rows}, folded=True)
        )
    sections = {
        "Scenarios": _scenarios(found) if len(found.tables["scenarios"]) else [],
        "Optimisations": [
            table(name, rows.assign(digits=rows["value"].abs() / 2500), columns)
            for name, rows in optima.groupby("study", sort=False)
        ]
        if len(optima)
        else [],
        "Sweeps and trade-offs": curves,
        "Provenance": provenance(case, case.studies.at == "regimes"),
    }
    return render(
        case.name,
        "Retrofits and best operation",
        case.simulated and case.studies.at == "regimes",
        answers(found),
        sections,
    )
