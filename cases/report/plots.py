"""The plots of a study. Each function returns a Plotly figure, so it can be used in a notebook."""

from collections.abc import Mapping

import pandas as pd
import plotly.graph_objects as go

from cases.jobs.run import RunResults
from cases.report.style import BLUE, COLOURS, GREY, ORANGE, SYMBOLS, bars, colours, figure, label, labels
from cases.report.time_plots import bias_history, flows, levels, timeline
from costing.variances import PARTS, costed_periods, variance
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.rounding import rounded

__all__ = [
    "bias_history",
    "cost_distribution",
    "cost_sankey",
    "cost_stacks",
    "fibre_sankey",
    "flows",
    "levels",
    "regime_scores",
    "timeline",
    "uncertainty",
    "waterfall",
]


SMALL_FLOW = 0.004  # of the largest in a fibre Sankey diagram
Node = tuple[str, str]  # of a Sankey diagram: its kind and its name, since a resource and a work centre may share one


def regime_scores(study: RunResults) -> go.Figure:
    """The steady periods on their first two principal components, by regime."""
    if not study.regimes:
        raise InputError("No steady period was reconciled, so there are no regimes.")
    scores, traces = study.regimes.scores, []
    for at, (name, colour) in enumerate(colours(study.regimes.table.index).items()):
        own = scores[study.regimes.labels == name]
        marker = {"color": colour, "symbol": SYMBOLS[at % len(SYMBOLS)], "size": 9}
        traces.append(
            go.Scatter(
                x=list(own["first"]),
                y=list(own["second"]),
                text=[f"period {p}" for p in own.index],
                name=label(study.regime_names[name]),
                mode="markers",
                marker=marker,
            )
        )
    return figure(
        traces, "First component (standard deviations)", "Second component (standard deviations)", 420, showlegend=True
    )


def _first_product(study: RunResults) -> pd.DataFrame:
    if (rows := study.tables["breakdown"]).empty:
        raise InputError("No steady period was costed, so there is no cost to plot.")
    return rows[rows["product"] == rows["product"].iloc[0]]


def _largest(amounts: pd.DataFrame, column: str, most: int) -> pd.Series:
    top = amounts.groupby(column)["cost_per_tonne"].sum().abs().nlargest(most).index
    return amounts[column].where(amounts[column].isin(top), "all other")


def cost_stacks(study: RunResults, by: str = "work_centre") -> go.Figure:
    """The first product's cost per tonne in each regime, by "work_centre", "unit" or "resource"."""
    rows = _first_product(study)
    table = rows.pivot_table("cost_per_tonne", "regime", _largest(rows, by, 7), "sum")
    order = sorted(table, key=lambda name: (name == "all other", -table[name].sum()))
    traces = [
        go.Bar(
            y=labels(table.index.map(study.regime_names), 20),
            x=list(table[name]),
            name=label(name),
            orientation="h",
            marker_color=GREY if name == "all other" else COLOURS[at],
        )
        for at, name in enumerate(order)
    ]
    return figure(
        traces,
        f"Cost ({study.case.currency}/t)",
        height=190 + 34 * len(table),
        barmode="relative",
        showlegend=True,
        yaxis={"autorange": "reversed", "type": "category"},
    )


def cost_distribution(study: RunResults) -> go.Figure:
    """The steady hours at each cost per tonne, by grade."""
    rows = study.periods.dropna(subset="cost_per_tonne")
    traces = [
        go.Histogram(
            x=list(part["cost_per_tonne"]),
            y=list(part["hours"]),
            histfunc="sum",
            name=label(f"Grade {grade}"),
            nbinsx=30,
            bingroup="cost",
            marker_pattern_shape="/" * (at % 2),
        )
        for at, (grade, part) in enumerate(rows.groupby("grade"))
    ]
    return figure(traces, f"Cost ({study.case.currency}/t)", "Steady time (h)", barmode="stack", bargap=0.05)


def waterfall(study: RunResults, first: str | None = None, second: str | None = None) -> go.Figure:
    """The change in the first product's cost per tonne from one regime to another, at equal prices.

    A regime goes by its label or its name. By default they are the pair at the top of `savings`.
    """
    savings, by_name = study.tables["savings"], {name: regime for regime, name in study.regime_names.items()}
    if not study.comparable or (savings.empty and not (first and second)):
        raise InputError("No grade has two costed regimes to compare.")
    first, second = (
        choose("regime", by_name.get(given, given), study.regime_names) if given else savings[column].iloc[0]
        for given, column in ((first, "instead"), (second, "regime"))
    )
    product, costs = study.tables["grades"]["product"].iloc[0], study.comparable.costs
    periods = costed_periods(study.periods, costs, product)
    members = [list(periods.index[periods["regime"] == regime]) for regime in (first, second)]
    parts = variance(periods, costs, members[0], members[1], product)
    steps = parts.groupby("resource")[PARTS[:2]].sum().stack()
    steps.index = [" ".join(pair) for pair in steps.index]
    steps["volume on fixed costs"] = parts["volume"].sum()
    top = steps[steps.abs().nlargest(6).index].loc[lambda sizes: sizes.abs() > 0.005 * steps.abs().sum()]
    names, sizes = [*top.index, "all other", "in all"], [*top, steps.sum() - top.sum(), steps.sum()]
    trace = go.Waterfall(
        y=labels(names, 22), x=sizes, orientation="h", measure=["relative"] * (len(sizes) - 1) + ["total"], text=[("+" if size >= 0 else "") + rounded(size, max(map(abs, sizes)) / 100) for size in sizes], cliponaxis=False,
        increasing_marker_color=ORANGE, decreasing_marker_color=BLUE, totals_marker_color=GREY,
    )  # fmt: skip
    return figure(
        [trace],
        f"Change in cost ({study.case.currency}/t)",
        height=100 + 38 * len(names),
        yaxis={"autorange": "reversed", "type": "category"},
    )


def uncertainty(study: RunResults) -> go.Figure:
    """The sensors and assumptions that give most of the variance of the cost per tonne."""
    _first_product(study)
    shares, tags = study.tables["uncertainty"].set_index("source")["share"].head(10), study.case.tags
    named = shares.rename(lambda name: f"{name} ({tags[name].quantity})" if name in tags else name)
    return bars(100 * named, "Share of the variance (%)")


def _sankey(flows: Mapping[tuple[Node, Node], float], unit: str) -> go.Figure:
    nodes = list(dict.fromkeys(node for pair in flows for node in pair))
    link = {
        "source": [nodes.index(a) for a, _ in flows],
        "target": [nodes.index(b) for _, b in flows],
        "value": list(flows.values()),
        "color": "rgba(86,180,233,0.3)",
    }
    sizes = [max(sum(v for pair, v in flows.items() if pair[end] == node) for end in (0, 1)) for node in nodes]
    names = [label(f"{name} {float(f'{size:.3g}'):,g}") for (_, name), size in zip(nodes, sizes, strict=True)]
    node = {
        "label": names,
        "pad": 18,
        "thickness": 12,
        "color": [BLUE if kind == "centre" else ORANGE for kind, _ in nodes],
    }
    return figure(
        [
            go.Sankey(
                node=node, link=link, valuesuffix=label(f" {unit}"), valueformat=",.3r", textfont={"shadow": "none"}
            )
        ],
        height=480,
    )


def fibre_sankey(study: RunResults) -> go.Figure:
    """Net dry solids between work centres in the typical period, or with none on average, in t/d.

    Whatever else enters or leaves a centre is shown as one flow, so that the diagram closes.
    """
    net = _net_dry_flows(study)
    largest = max(net.values(), default=0)
    shown = {pair: flow for pair, flow in net.items() if flow > SMALL_FLOW * largest}
    for centre in dict.fromkeys(node for pair in net for node in pair if node[0] == "centre"):
        left = sum(flow * ((b == centre) - (a == centre)) for (a, b), flow in shown.items())
        if abs(left) > SMALL_FLOW**2 * largest:
            shown[
                (centre, ("outside", "dissolved, stored or other"))
                if left > 0
                else (("outside", "made, drawn or other"), centre)
            ] = abs(left)
    return _sankey(shown, "t/d")


def _net_dry_flows(study: RunResults) -> dict[tuple[Node, Node], float]:
    mill, gross = study.case.mill, dict[tuple[Node, Node], float]()
    centres, dry = mill.work_centres(), study.typical_streams["dry_flow"]
    for name, source, target in mill.connections():
        outside = "outside", f"{name}, {'out' if source else 'in'}"
        a, b = (("centre", centres[unit] or unit) if unit else outside for unit in (source, target))
        if a != b and dry[name] > 0:
            gross[a, b] = gross.get((a, b), 0.0) + dry[name]
    return {(a, b): flow - gross.get((b, a), 0.0) for (a, b), flow in gross.items()}


def cost_sankey(study: RunResults) -> go.Figure:
    """From resources through the work centres that buy them to the first product, per tonne."""
    rows = _first_product(study).query("cost_per_tonne > 0")
    made = study.periods.assign(tonnes=lambda t: t["tonnes_per_hour"] * t["hours"]).groupby("regime")["tonnes"].sum()
    rows = rows.assign(cost_per_tonne=rows["cost_per_tonne"] * (made / made.sum()).reindex(rows["regime"]).to_numpy())
    spent = rows.groupby([_largest(rows, "resource", 9), _largest(rows, "work_centre", 9)])["cost_per_tonne"].sum()
    flows = {(("resource", resource), ("centre", centre)): cost for (resource, centre), cost in spent.items()}
    flows |= {
        (("centre", centre), ("product", rows["product"].iloc[0])): cost
        for centre, cost in spent.groupby(level=1).sum().items()
    }
    return _sankey(flows, f"{study.case.currency}/t")
