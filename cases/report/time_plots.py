"""The plots of a study that have time along the bottom."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from cases.jobs.run import RunResults
from cases.jobs.steps.cleaning import key_tags
from cases.report.style import BLUE, COLOURS, RED, colours, figure, label
from cases.report.totals_answer import main_streams
from flowsheet_lib.support.errors import choose

POINTS = 900
EXCLUDED = {
    "down": "#33414e",
    "margin around downtime": "#8794a1",
    "no data": "#d9c9a8",
    "not steady": "#dde3e9",
    "rejected": "#7a1f1f",
}


MOST_TAGS, MOST_STREAMS = 6, 4


def time_states(study: RunResults) -> pd.Series:
    """For each moment, its regime or why it has none."""
    timeline, intervals = study.prepared.timeline, study.balanced.logged.intervals
    kinds = intervals["kind"].to_numpy()[intervals["start"].searchsorted(timeline.index, "right") - 1]
    tests = [kinds == "no data", kinds == "down", timeline["margin"]]
    names = np.select(tests, ["no data", "down", "margin around downtime"], "not steady")
    states = names.astype(object)
    for period in study.periods.itertuples():
        rows = timeline.index.slice_indexer(period.start, period.end)
        states[rows] = period.regime if period.status == "reconciled" else "rejected"
    return pd.Series(states, timeline.index)


def _naive(times: pd.Series | pd.Index) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times).tz_localize(None)


def _milliseconds(times: pd.Series | pd.Index) -> np.ndarray:
    return _naive(times).as_unit("ms").asi8.astype(float)


def timeline(study: RunResults, tags: Sequence[str] | None = None) -> go.Figure:
    """Key tags, raw and de-noised, under a strip that gives each moment's regime or why it has none."""
    shown, traces = list(tags or _leading_tags(study)), _strip(study)
    layout: dict[str, Any] = {"annotations": []}
    height = 0.93 / max(len(shown), 1)
    for at, tag in enumerate(shown):
        lines, limits = _tag_lines(study, tag, axis=f"y{at + 3}", in_legend=not at)
        traces += lines
        place = {"xref": "paper", "x": 0, "yref": f"y{at + 3} domain", "y": 1, "yanchor": "top", "showarrow": False}
        layout["annotations"].append(
            place | {"text": label(study.case.tags[tag].quantity), "bgcolor": "rgba(255,255,255,0.7)"}
        )
        layout[f"yaxis{at + 3}"] = {
            "domain": [max(0.93 - (at + 1) * height, 0), 0.93 - at * height - 0.02],
            "title": f"{label(tag, 16)}<br>{label(study.case.tags[tag].unit)}",
            "range": limits,
            "nticks": 4,
        }
    layout["yaxis2"] = {"domain": [0.94, 1], "visible": False, "range": [0, 1], "fixedrange": True}
    time_axis = {"type": "date", "anchor": f"y{len(shown) + 2}"}
    return figure(traces, "Time", height=170 + 105 * len(shown), xaxis=time_axis, **layout)


def _leading_tags(study: RunResults) -> list[str]:
    """Each work centre's first key tag, then each one's second, and so on."""
    cleaned = study.prepared.cleaned
    groups = key_tags(study.case.tags, cleaned).values()
    in_turn = [tag for rank in range(MOST_TAGS) for members in groups for tag in members[rank : rank + 1]]
    return [tag for tag in in_turn if cleaned.raw[tag].dtype == float][:MOST_TAGS]


def _strip(study: RunResults) -> list[go.Scatter]:
    states = time_states(study)
    starts, times = np.flatnonzero(states != states.shift()), _milliseconds(states.index)
    end = times[-1] + (times[-1] - times[-2] if len(times) > 1 else 3.6e6)
    edges, traces = np.r_[times[starts], end], []
    for name, colour in (colours(study.regimes.table.index if study.regimes else []) | EXCLUDED).items():
        if len(own := np.flatnonzero(states.iloc[starts] == name)):
            x, y = (
                np.c_[edges[own], edges[own], edges[own + 1], edges[own + 1]].ravel(),
                np.tile([0, 1, 1, 0], len(own)),
            )
            look = {"mode": "none", "fill": "toself", "fillcolor": colour, "hoverinfo": "name"}
            traces.append(go.Scatter(x=x, y=y, name=label(study.regime_names.get(name, name)), yaxis="y2", **look))
    return traces


def _tag_lines(study: RunResults, tag: str, axis: str, in_legend: bool) -> tuple[list[go.Scatter], list[float] | None]:
    """The raw extremes and the cleaned trend, and a range for the axis that spikes do not stretch."""
    raw, cleaned = study.case.history[tag], study.prepared.cleaned
    size = max(1, len(raw) // POINTS)
    bins, x = np.arange(len(raw)) // size, _milliseconds(raw.index[::size])
    extremes = np.c_[raw.groupby(bins).min(), raw.groupby(bins).max()].ravel().astype(np.float32)
    smooth = cleaned.denoised(tag).groupby(bins).mean().to_numpy(np.float32)
    common = {"yaxis": axis, "mode": "lines" if len(x) > 3 else "markers", "showlegend": in_legend}
    lines = [
        go.Scatter(
            x=np.repeat(x, 2),
            y=extremes,
            name="raw",
            legendgroup="raw",
            line={"color": "#c3ccd5", "width": 1},
            **common,
        ),
        go.Scatter(
            x=x, y=smooth, name="cleaned", legendgroup="cleaned", line={"color": "#1f2b36", "width": 1.2}, **common
        ),
    ]
    low, high = np.nanmin(np.r_[smooth, np.inf]), np.nanmax(np.r_[smooth, -np.inf])
    return lines, [low - 0.3 * (high - low), high + 0.3 * (high - low)] if high > low else None


def bias_history(study: RunResults, tag: str | None = None) -> go.Figure:
    """A sensor's error in each steady period, or if it was named in moving time, in each long moving interval.

    By default it is the one at the top of the maintenance list, or else the first.
    """
    sensors = [each.tag for each in study.case.measurements]
    tag = choose("sensor", tag, sensors) if tag else [*study.tables["maintenance"]["tag"], *sensors][0]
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


def flows(study: RunResults, streams: str | Sequence[str] | None = None) -> go.Figure:
    """Some streams' reconciled mass flows in every interval, in t/h. By default they are the products'."""
    known = [name for name, _, _ in study.case.mill.connections()]
    wanted = [streams] if isinstance(streams, str) else streams or main_streams(study, MOST_STREAMS)
    intervals, balances = study.tables["intervals"].set_index("interval"), study.tables["balances"]
    x = np.c_[_milliseconds(intervals["start"]), _milliseconds(intervals["end"])].ravel()
    traces = []
    for stream in (choose("stream", name, known) for name in wanted):
        own = 3.6 * balances[balances["stream"] == stream].set_index("interval")["mass_flow"].reindex(intervals.index)
        y = np.repeat(own.to_numpy(np.float32), 2)
        traces.append(go.Scatter(x=x, y=y, name=label(stream), mode="lines", line_width=1.2))
    return figure(traces, "Time", "Mass flow (t/h)", 320, xaxis_type="date", showlegend=True, yaxis_rangemode="tozero")


def levels(study: RunResults) -> go.Figure:
    """Each tank's reconciled level at the ends of every interval."""
    intervals, traces = study.tables["intervals"].set_index("interval"), []
    for at, (tank, part) in enumerate(study.tables["stocks"].groupby("tank", sort=False)):
        own = intervals.loc[part["interval"]]
        x = np.c_[_milliseconds(own["start"]), _milliseconds(own["end"])].ravel()
        ends = part[["opening_level", "closing_level"]].to_numpy(np.float32)
        y = np.where((own["kind"] != "no data").to_numpy()[:, None], ends, np.nan).ravel()
        is_new = np.r_[True, (x[1:] != x[:-1]) | (y[1:] != y[:-1])]  # an interval opens where the last one closed
        x, y = x[is_new], y[is_new]
        line = {"width": 1.2, "dash": "dot" if at >= len(COLOURS) else "solid"}
        traces.append(go.Scatter(x=x, y=y, name=label(tank), line=line, mode="lines"))
    return figure(traces, "Time", "Level (%)", 360, xaxis_type="date", showlegend=True)
