"""A simulated handsheet, and its picture."""

from dataclasses import dataclass, field

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

WALL_DENSITY = 1540.0  # kg/m³, as in the paper
CELL = 3e-6  # m: the side of a cell of the sheet's grid, and the paper's spacing along a fibre
SHOWN = 1e-3  # m: the side of the piece that is drawn
MICROMETRE = 1e-6
FIBRE_COLOURS = ("#8c6d46", "#c9a66b", "#5f7f8f", "#a9b8a0")


@dataclass(frozen=True, eq=False)
class Sheet:
    """What `handsheet` returns, in SI.

    `density` is `grammage` over `thickness`, which is the mean height of the surface. `porosity` is the share of that
    volume which is air. `bonded_area` is the share of the fibres' two faces that touches another fibre. `heights` has
    the surface on a grid of 3 µm.
    """

    grammage: float
    thickness: float
    bonded_area: float
    fibres: int
    heights: np.ndarray = field(repr=False)
    _cut: np.ndarray = field(repr=False)  # along one line: a cell, a fibre's number, its underside and its top

    @property
    def density(self) -> float:
        return self.grammage / self.thickness

    @property
    def porosity(self) -> float:
        return 1 - self.density / WALL_DENSITY

    def __repr__(self) -> str:
        return (
            f"Sheet({self.fibres:,} simulated fibres, {1000 * self.grammage:.1f} g/m², {self.thickness / MICROMETRE:.1f} µm, "
            f"{self.density:.0f} kg/m³, porosity {self.porosity:.1%}, bonded area {self.bonded_area:.1%})"
        )

    def plot(self) -> go.Figure:
        """A square millimetre from above, and a cut along its lower edge, as a Plotly figure."""
        count, step = min(len(self.heights), round(SHOWN / CELL)), CELL / MICROMETRE
        figure = make_subplots(2, 1, shared_xaxes=True, row_heights=[0.78, 0.22], vertical_spacing=0.03)
        surface = (self.heights[:count, :count] / MICROMETRE).astype(np.float32)
        bar = {"title": "Height (µm)", "len": 0.7, "y": 0.62}
        figure.add_heatmap(z=surface, dx=step, dy=step, colorscale="gray", colorbar=bar, row=1, col=1)
        cells, numbers, below, above = self._cut[self._cut[:, 0] < count].T
        for at, colour in enumerate(FIBRE_COLOURS):
            own = numbers % len(FIBRE_COLOURS) == at
            sizes = {"base": below[own] / MICROMETRE, "y": (above - below)[own] / MICROMETRE, "width": step}
            figure.add_bar(x=cells[own] * step, marker={"color": colour, "line_width": 0}, row=2, col=1, **sizes)
        figure.update_xaxes(title="µm", range=[0, count * step], row=2)
        figure.update_yaxes(title="µm", row=1).update_yaxes(title="Height (µm)", row=2)
        title = f"A simulated handsheet of {self.density:.0f} kg/m³, with {self.bonded_area:.0%} bonded area"
        layout = {"width": 720, "height": 860, "margin": {"t": 60, "b": 60, "l": 70, "r": 130}}
        return figure.update_layout(title=title, barmode="overlay", showlegend=False, template="simple_white", **layout)
