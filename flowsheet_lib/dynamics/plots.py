"""A run as a strip chart."""

import html
from collections.abc import Sequence

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

LINES = [{"color": "#0072b2", "width": 2}, {"color": "#d55e00", "width": 1.5, "dash": "dash"}]
STRIP_HEIGHT = 140  # pixels
FLAT = 1e-6  # of its size: a line that moves less is drawn flat, so that the integrator's error is not blown up
LEAST_SPAN = 0.01  # of its size: the axis of such a line


def strip_chart(strips: Sequence[tuple[pd.DataFrame, str]]) -> go.Figure:
    """Each table, with its unit, is one strip. It is named after its first column, and its second is dashed."""
    length = strips[0][0].index[-1]
    unit = "h" if length > pd.Timedelta("3h") else "min" if length > pd.Timedelta("3min") else "s"
    titles = [html.escape(str(table.columns[0]), quote=False) for table, _ in strips]
    gap = 0.3 / len(strips)
    figure = make_subplots(len(strips), 1, shared_xaxes=True, subplot_titles=titles, vertical_spacing=gap)
    for row, (table, shown_in) in enumerate(strips, 1):
        times = (table.index / pd.Timedelta(1, unit)).to_numpy()
        for (name, values), line in zip(table.items(), LINES, strict=False):
            label = html.escape(str(name), quote=False)
            figure.add_trace(go.Scatter(x=times, y=values.to_numpy(), name=label, mode="lines", line=line), row, 1)
        low, high = table.min().min(), table.max().max()
        size = max(abs(low), abs(high))
        margin = LEAST_SPAN * size or 1.0
        limits = [low - margin, high + margin] if high - low <= FLAT * size else None
        figure.update_yaxes(title_text=html.escape(shown_in), range=limits, nticks=5, automargin=True, row=row, col=1)
    figure.update_annotations(x=0, xanchor="left", font_size=13)
    figure.update_xaxes(title_text=f"Time ({unit})", automargin=True, row=len(strips), col=1)
    return figure.update_layout(
        template="plotly_white",
        height=70 + STRIP_HEIGHT * len(strips),
        margin={"l": 10, "r": 14, "t": 30, "b": 10},
        showlegend=False,
        hovermode="x",
    )
