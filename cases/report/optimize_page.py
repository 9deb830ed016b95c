"""The report of `millflow optimize`."""

import pandas as pd
import plotly.graph_objects as go

from cases.jobs.optimize import Comparison
from cases.jobs.steps.appraisal import BASE
from cases.report.optimize_answers import answers
from cases.report.page import Block, plot, provenance, render, table, text
from cases.report.style import BLUE, ORANGE, SYMBOLS, bars, figure, label, labels
from costing.projects.forecast import AS_RUN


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
    rows, units = found.curves[name], found.units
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
    return figure(traces, f"{across} ({units[across]})", f"{quantity} ({units[quantity]})", 320)


def _worth_chart(solved: pd.DataFrame, money: str) -> go.Figure:
    mean = solved["npv_mean"]
    ranges = {"array": list(solved["npv_high"] - mean), "arrayminus": list(mean - solved["npv_low"]), "thickness": 1.2}
    return bars(mean, f"Million {money}: the mean, and nine draws of ten").update_traces(
        error_x=ranges | {"color": "#1f2b36"}
    )


def _forecast(found: Comparison) -> list[Block]:
    years, money = found.tables["base_forecast"], found.case.currency
    names = {
        row.case: row.case if row.case == AS_RUN else f"without {row.without}, {row.case}"
        for row in found.tables["years_in_profit"].itertuples()
    }
    traces = [
        go.Scatter(
            x=list(part["year"]),
            y=list(part["ebitda"] / 1e6),
            name=label(names[case]),
            mode="lines+markers",
            marker_symbol=SYMBOLS[at],
        )
        for at, (case, part) in enumerate(years.groupby("case", sort=False))
    ]
    columns = {"case": "Case", "year": "Year", "revenue": "Revenue", "cost": "Cost", "ebitda": "EBITDA"}
    chart = figure(traces, "Year", f"EBITDA (million {money})", showlegend=True, xaxis_separatethousands=False)
    return [
        plot("The mill's own EBITDA", chart),
        table(f"Year by year ({money})", years.astype({"year": str}), columns, folded=True),
    ]


def plan_chart(found: Comparison, plan: str) -> go.Figure:
    """One panel for each price that moves, each rate and each level. A level is drawn at the end of its step."""
    steps, end = (
        found.tables["plan_steps"].query("plan == @plan"),
        found.tables["plans"].set_index("plan").at[plan, "end"],
    )
    panels = {f"{name} ({unit})": part["value"] for (name, unit), part in steps.groupby(["name", "unit"], sort=False)}
    starts = steps.drop_duplicates("start")
    panels |= {"Regime": starts["regime"].map(found.name_of).map(label)} if len(found.points) > 1 else {}
    times = [moment.tz_localize(None) for moment in (*starts["start"], end)]
    chart = figure([], height=60 + 130 * len(panels), showlegend=False)
    chart.set_subplots(
        len(panels), 1, shared_xaxes=True, subplot_titles=labels(panels), vertical_spacing=0.3 / len(panels)
    )
    for row, (name, values) in enumerate(panels.items(), start=1):
        is_level = name.endswith(".level (%)")
        x, y = (times[1:], list(values)) if is_level else (times, [*values, values.iloc[-1]])
        chart.add_scatter(
            x=x,
            y=y,
            mode="lines",
            line={"shape": "linear" if is_level else "hv", "color": BLUE},
            name="",
            row=row,
            col=1,
        )
    if "Regime" in panels:
        chart.update_yaxes(type="category", row=len(panels))
    return chart.update_annotations(font_size=12)


def _scenarios(found: Comparison) -> list[Block]:
    tables, money = found.tables, found.case.currency
    rows = tables["scenarios"].copy()
    rows[["capital", "ebitda_change", "npv", "npv_mean", "npv_sigma", "npv_low", "npv_high"]] /= 1e6
    rows["digits"] = rows["npv_sigma"] / 4
    columns = {
        "scenario": "Scenario",
        "capital": "Capital",
        "ebitda_change": "EBITDA change a year",
        "npv_mean~digits": "Mean NPV",
        "npv_low~digits": "Low",
        "npv_high~digits": "High",
        "chance_of_loss%": "Chance of loss",
        "npv~digits": "NPV at the stated values",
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
        table(
            "Side by side",
            rows,
            columns,
            f"Money is in millions of {money} unless marked. Low and high span nine draws of ten. IRR and payback are at the stated values.",
        ),
        plot("Net present value", _worth_chart(solved, money)),
        plot("Cash flow", figure(cash, "Year", f"Cumulative cash (million {money})", showlegend=True)),
        *(
            plot(f"What {name} hangs on", tornado_chart(found, name))
            for name in solved.sort_values("npv_mean", ascending=False).index[:3]
        ),
        table("By product", tables["scenario_products"], products),
        table(
            "What changes in the mill",
            kpis.set_axis(list(headings), axis=1).reset_index(),
            {"name": "Quantity", "unit": "Unit"} | headings,
        ),
    ]


def _prices(found: Comparison) -> list[Block]:
    used = found.tables["prices_used"]
    columns = {"name": "Of", "price": "Price", "low": "Low", "high": "High", "unit": "Unit", "basis": "Basis"}
    return [table("Prices used", used, columns, folded=True)] if len(used) else []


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
        "Forecast": _forecast(found) if len(found.tables["base_forecast"]) else [],
        "Plans": [plot(name, plan_chart(found, name)) for name in found.tables["plans"].get("plan", [])],
        "Optimisations": [
            table(name, rows.assign(digits=rows["value"].abs() / 2500), columns)
            for name, rows in optima.groupby("study", sort=False)
        ]
        if len(optima)
        else [],
        "Sweeps and trade-offs": curves,
        "Provenance": [
            *map(text, dict.fromkeys(case.notes)),
            *_prices(found),
            *provenance(case, case.studies.at == "regimes"),
        ],
    }
    return render(
        case.name,
        "Retrofits and best operation",
        case.simulated and case.studies.at == "regimes",
        answers(found),
        sections,
    )
