"""What all plots share."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from plotly.basedatatypes import BaseTraceType

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#f0e442",
    "#8794a1",
)
COLOURS = [BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, "#33414e"]
SYMBOLS = ["circle", "square", "diamond", "triangle-up", "cross", "x", "star"]
_AXIS = {
    "gridcolor": "#e6ebef",
    "zerolinecolor": "#b8c4cf",
    "automargin": True,
    "title": {"standoff": 8},
    "separatethousands": True,
}
_TEMPLATE = {
    "layout": {
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "colorway": COLOURS,
        "font": {"family": "system-ui, Helvetica, Arial, sans-serif", "size": 12, "color": "#1f2b36"},
    }
}


def label(words: object, width: int = 0) -> str:
    """Plotly reads some HTML in labels, so users' text is escaped."""
    lines = textwrap.wrap(str(words), width, break_long_words=False) if width else [str(words)]
    if width:
        lines = [
            piece
            for line in lines
            for piece in (line.replace(".", ".\n", 1).split("\n") if len(line) > width else [line])
        ]
    return "<br>".join(html.escape(line, quote=False) for line in lines)


def labels(names: Iterable[object], width: int = 0) -> list[str]:
    return [label(name, width) for name in names]


def colours(names: Iterable[str]) -> dict[str, str]:
    return {name: COLOURS[at % len(COLOURS)] for at, name in enumerate(names)}


def figure(traces: Iterable[BaseTraceType], x: str = "", y: str = "", height: int = 360, **layout: Any) -> go.Figure:
    made = go.Figure(
        list(traces), {"template": _TEMPLATE, "height": height, "margin": {"l": 10, "r": 14, "t": 24, "b": 10}}
    )
    made.update_layout(
        xaxis_title=label(x),
        yaxis_title=label(y),
        legend={"orientation": "h", "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
    )
    return made.update_layout(**layout)


def bars(values: pd.Series, x: str, sigmas: pd.Series | None = None, colour: str = BLUE) -> go.Figure:
    """A Series as bars, the first on top."""
    errors = None if sigmas is None else {"array": list(sigmas), "color": "#1f2b36", "thickness": 1.2}
    trace = go.Bar(x=list(values), y=labels(values.index, 26), orientation="h", marker_color=colour, error_x=errors)
    return figure([trace], x, height=90 + 34 * len(values), yaxis={"autorange": "reversed", "type": "category"})
