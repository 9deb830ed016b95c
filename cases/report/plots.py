"""The plots of a study. Each function returns a Plotly figure, so it can be used in a notebook."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from cases.preparing import key_tags
from cases.report.style import BLUE, COLOURS, GREY, ORANGE, RED, SYMBOLS, bars, colours, figure, label, labels
from cases.study import Study
from costing.variances import PARTS, variance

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
POINTS = 900
EXCLUDED = {
    "down": "#33414e",
    "margin around downtime": "#8794a1",
    "no data": "#d9c9a8",
    "not steady": "#dde3e9",
    "rejected": "#7a1f1f",
}


def time_states(study: Study) -> pd.Series:
    """For each moment, its regime or why it has none."""
    timeline, intervals = study.prepared.timeline, study.balanced.logged.intervals
    kinds = intervals["kind"].to_numpy()[intervals["start"].searchsorted(timeline.index, "right") - 1]
    tests = [kinds == "no data", kinds == "down", timeline["margin"]]
    names = np.select(tests, ["no data", "down", "margin around downtime"], "not steady")
    states = pd.Series(names.astype(object), timeline.index)
    for period in study.periods.itertuples():
        states[period.start : period.end] = period.regime if period.status == "reconciled" else "rejected"
    return states


def _naive(times: pd.Series | pd.Index) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times).tz_localize(None)


def _milliseconds(times: pd.Series | pd.Index) -> np.ndarray:
    return _naive(times).as_unit("ms").asi8.astype(float)


def timeline(study: Study, tags: Sequence[str] | None = None) -> go.Figure:
    """Key tags, raw and de-noised, under a strip that gives each moment's regime or why it has none."""
    case, cleaned = study.case, study.prepared.cleaned
    groups = key_tags(case, cleaned.values).values()
    shown = list(
        tags
        or [
            tag
            for rank in range(6)
            for members in groups
            for tag in members[rank : rank + 1]
            if cleaned.values[tag].dtype == float
        ][:6]
    )
    states, size = time_states(study), max(1, len(cleaned.values) // POINTS)
    starts = np.flatnonzero(states != states.shift())
    edges = _milliseconds(states.index)
    edges = np.r_[edges, edges[-1] + (edges[-1] - edges[-2] if len(edges) > 1 else 3.6e6)][np.r_[starts, len(states)]]
    regimes = colours(study.regimes.table.index if study.regimes else [])
    layout: dict[str, Any] = {}
    traces, row = [], 0.93 / max(len(shown), 1)
    for name, colour in (regimes | EXCLUDED).items():
        own = np.flatnonzero(states.iloc[starts] == name)
        x, y = np.c_[edges[own], edges[own], edges[own + 1], edges[own + 1]].ravel(), np.tile([0, 1, 1, 0], len(own))
        if len(own):
            traces.append(
                go.Scatter(
                    x=x,
                    y=y,
                    name=label(name),
                    mode="none",
                    fill="toself",
                    fillcolor=colour,
                    hoverinfo="name",
                    yaxis="y2",
                )
            )
    for at, tag in enumerate(shown):
        raw, bins = case.history[tag], np.arange(len(states)) // size
        x, axis = _milliseconds(states.index[::size]), f"y{at + 3}"
        extremes = np.c_[raw.groupby(bins).min(), raw.groupby(bins).max()].ravel().astype(np.float32)
        smooth = cleaned.denoised(tag).groupby(bins).mean().to_numpy(np.float32)
        common = {"yaxis": axis, "mode": "lines" if len(x) > 3 else "markers", "showlegend": not at}
        traces.append(
            go.Scatter(
                x=np.repeat(x, 2),
                y=extremes,
                name="raw",
                legendgroup="raw",
                line={"color": "#c3ccd5", "width": 1},
                **common,
            )
        )
        traces.append(
            go.Scatter(
                x=x, y=smooth, name="cleaned", legendgroup="cleaned", line={"color": "#1f2b36", "width": 1.2}, **common
            )
        )
        low, high = np.nanmin(np.r_[smooth, np.inf]), np.nanmax(np.r_[smooth, -np.inf])
        limits = [low - 0.3 * (high - low), high + 0.3 * (high - low)] if high > low else None
        title = f"{label(tag, 16)}<br>{label(case.tags[tag].unit)}"
        layout[f"yaxis{at + 3}"] = {
            "domain": [max(0.93 - (at + 1) * row, 0), 0.93 - at * row - 0.02],
            "title": title,
            "range": limits,
            "nticks": 4,
        }
    layout["yaxis2"] = {"domain": [0.94, 1], "visible": False, "range": [0, 1], "fixedrange": True}
    return figure(
        traces, "Time", height=170 + 105 * len(shown), xaxis={"type": "date", "anchor": f"y{len(shown) + 2}"}, **layout
    )


def bias_history(study: Study, tag: str) -> go.Figure:
    """A sensor's error in each steady period, or if it was named in moving time, in each long moving interval."""
    if study.good and "intervals" not in set(study.tables["maintenance"].query("tag == @tag")["found_in"]):
        rows = study.tables["sensors"].query("tag == @tag and status != 'unreliable'")
        starts = rows["period"].map(study.periods["start"])
    else:
        rows = pd.DataFrame({number: each.sensors.loc[tag] for number, each in study.balanced.surveys.items()}).T
        starts = study.balanced.logged.intervals.loc[rows.index, "start"]
    times, named = _naive(starts), (rows["status"] == "suspect").to_numpy()
    gap = rows["measured"] - rows["reconciled"]
    errors = {"array": list(rows["bias_sigma"][named]), "thickness": 1, "width": 0}
    traces = [
        go.Scatter(
            x=times[named],
            y=list(rows["bias"][named]),
            error_y=errors,
            name="bias, where named",
            mode="markers",
            marker_color=RED,
        ),
        go.Scatter(
            x=times[~named],
            y=list(gap[~named]),
            name="adjustment, where not",
            mode="markers",
            marker={"color": BLUE, "symbol": "circle-open"},
        ),
    ]
    return figure(
        traces, "Time", f"Error ({rows['unit'].iloc[0] or 'no unit'})", 260, showlegend=True, yaxis_rangemode="tozero"
    )


def flows(study: Study, streams: Sequence[str]) -> go.Figure:
    """Some streams' reconciled mass flows in every interval, in t/h. Time with no balance is left blank."""
    intervals, balances = study.tables["intervals"].set_index("interval"), study.tables["balances"]
    x = np.c_[_milliseconds(intervals["start"]), _milliseconds(intervals["end"])].ravel()
    traces = []
    for stream in streams:
        own = 3.6 * balances[balances["stream"] == stream].set_index("interval")["mass_flow"].reindex(intervals.index)
        y = np.repeat(own.to_numpy(np.float32), 2)
        traces.append(go.Scatter(x=x, y=y, name=label(stream), mode="lines", line_width=1.2))
    return figure(traces, "Time", "Mass flow (t/h)", 320, xaxis_type="date", showlegend=True, yaxis_rangemode="tozero")


def levels(study: Study) -> go.Figure:
    """Each tank's reconciled level at the ends of every interval."""
    intervals, traces = study.tables["intervals"].set_index("interval"), []
    for at, (tank, part) in enumerate(study.tables["stocks"].groupby("tank", sort=False)):
        own = intervals.loc[part["interval"]]
        x = np.c_[_milliseconds(own["start"]), _milliseconds(own["end"])].ravel()
        ends = part[["opening_level", "closing_level"]].to_numpy(np.float32)
        y = np.where((own["status"] == "reconciled").to_numpy()[:, None], ends, np.nan).ravel()
        line = {"width": 1.2, "dash": "dot" if at >= len(COLOURS) else "solid"}
        traces.append(go.Scatter(x=x, y=y, name=label(tank), line=line, mode="lines"))
    return figure(traces, "Time", "Level (%)", 360, xaxis_type="date", showlegend=True)


def regime_scores(study: Study) -> go.Figure:
    assert study.regimes
    scores, traces = study.regimes.scores, []
    for at, (name, colour) in enumerate(colours(study.regimes.table.index).items()):
        own = scores[study.regimes.labels == name]
        marker = {"color": colour, "symbol": SYMBOLS[at % len(SYMBOLS)], "size": 9}
        traces.append(
            go.Scatter(
                x=list(own["first"]),
                y=list(own["second"]),
                text=[f"period {p}" for p in own.index],
                name=label(name),
                mode="markers",
                marker=marker,
            )
        )
    return figure(
        traces, "First component (standard deviations)", "Second component (standard deviations)", 420, showlegend=True
    )


def _largest(amounts: pd.DataFrame, column: str, most: int) -> pd.Series:
    top = amounts.groupby(column)["cost_per_tonne"].sum().abs().nlargest(most).index
    return amounts[column].where(amounts[column].isin(top), "all other")


def cost_stacks(study: Study, by: str = "work_centre") -> go.Figure:
    """The first product's cost per tonne in each regime, by "work_centre", "unit" or "resource"."""
    rows = study.tables["breakdown"]
    rows = rows[rows["product"] == rows["product"].iloc[0]]
    table = rows.pivot_table("cost_per_tonne", "regime", _largest(rows, by, 7), "sum")
    order = sorted(table, key=lambda name: (name == "all other", -table[name].sum()))
    traces = [
        go.Bar(
            y=labels(table.index, 20),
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


def cost_distribution(study: Study) -> go.Figure:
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


def waterfall(study: Study, first: str, second: str) -> go.Figure:
    """The change in the first product's cost per tonne from one regime to another."""
    periods = study.periods.dropna(subset="cost_per_tonne")
    members = [list(periods.index[periods["regime"] == regime]) for regime in (first, second)]
    parts = variance(periods, study.costs, members[0], members[1], study.tables["grades"]["product"].iloc[0])
    steps = parts.groupby("resource")[PARTS[:2]].sum().stack()
    steps.index = [" ".join(pair) for pair in steps.index]
    steps["volume on fixed costs"] = parts["volume"].sum()
    top = steps[steps.abs().nlargest(6).index].loc[lambda sizes: sizes.abs() > 0.005 * steps.abs().sum()]
    names, sizes = [*top.index, "all other", f"{second} less {first}"], [*top, steps.sum() - top.sum(), steps.sum()]
    trace = go.Waterfall(
        y=labels(names, 22), x=sizes, orientation="h", measure=["relative"] * (len(sizes) - 1) + ["total"], text=[f"{size:+.1f}" for size in sizes], cliponaxis=False,
        increasing_marker_color=ORANGE, decreasing_marker_color=BLUE, totals_marker_color=GREY,
    )  # fmt: skip
    return figure(
        [trace],
        f"Change in cost ({study.case.currency}/t)",
        height=100 + 38 * len(names),
        yaxis={"autorange": "reversed", "type": "category"},
    )


def uncertainty(study: Study) -> go.Figure:
    return bars(100 * study.tables["uncertainty"].set_index("source")["share"].head(10), "Share of the variance (%)")


def _sankey(flows: Mapping[tuple[tuple[str, str], tuple[str, str]], float], unit: str) -> go.Figure:
    """Nodes are (kind, name), since a resource and a work centre may share a name."""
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


def fibre_sankey(study: Study) -> go.Figure:
    """Net dry solids between work centres in the typical period, or with none on average, in t/d."""
    mill = study.case.mill
    net: dict[Any, float] = {}
    centres, streams = mill.work_centres(), study.typical_streams
    for name, source, target in mill.connections():
        ends = [("centre", centres[unit] or unit) if unit else ("outside", name) for unit in (source, target)]
        flow = streams.at[name, "dry_flow"]
        if ends[0] != ends[1] and flow > 0:
            net[ends[0], ends[1]] = net.get((ends[0], ends[1]), 0.0) + flow
    net = {(a, b): flow - net.get((b, a), 0.0) for (a, b), flow in net.items()}
    largest = max(net.values(), default=0)
    outside = {pair for pair in net if "outside" in (pair[0][0], pair[1][0])}
    return _sankey(
        {pair: flow for pair, flow in net.items() if flow > (0.002 if pair in outside else 0.005) * largest}, "t/d"
    )


def cost_sankey(study: Study) -> go.Figure:
    """From resources through the work centres that buy them to the first product, per tonne."""
    rows = study.tables["breakdown"]
    rows = rows[rows["product"] == rows["product"].iloc[0]].query("cost_per_tonne > 0")
    made = study.periods.assign(tonnes=lambda t: t["tonnes_per_hour"] * t["hours"]).groupby("regime")["tonnes"].sum()
    rows = rows.assign(cost_per_tonne=rows["cost_per_tonne"] * rows["regime"].map(made / made.sum()))
    spent = rows.groupby([_largest(rows, "resource", 9), _largest(rows, "work_centre", 9)])["cost_per_tonne"].sum()
    flows = {(("resource", resource), ("centre", centre)): cost for (resource, centre), cost in spent.items()}
    flows |= {
        (("centre", centre), ("product", rows["product"].iloc[0])): cost
        for centre, cost in spent.groupby(level=1).sum().items()
    }
    return _sankey(flows, f"{study.case.currency}/t")
