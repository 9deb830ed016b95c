"""What a solved flowsheet gives: its streams, its KPIs and their slopes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from flowsheet_lib.model.limit import Limit
from flowsheet_lib.model.mill import Mill
from flowsheet_lib.model.probe import NOTHING, Probe, Probes
from flowsheet_lib.model.quantity import Quantity, QuantityLike
from flowsheet_lib.model.state import State
from flowsheet_lib.properties.chemicals import ATOMS
from flowsheet_lib.simulation.breaches import breaches, out_of_range
from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.solver.newton import shortest_step
from flowsheet_lib.solver.scaling import TINY, row_scales, variable_scales
from flowsheet_lib.solver.system import jacobian
from flowsheet_lib.support.measures import measure

ROUND_OFF = 1e-12  # in SI: a flow below this is shown as zero
STREAM_COLUMNS = {"mass_flow": "kg/s", "dry_flow": "kg/s", "consistency": "%", "temperature": "°C", "pressure": "kPa"}


class Simulation(State):
    """A snapshot of a solved flowsheet. `warnings` names each unit that does the impossible, or is far from its data."""

    def __init__(self, mill: Mill, equations: Equations, point: np.ndarray, probes: Probes) -> None:
        super().__init__(point, probes)
        self._mill, self._equations = mill, equations
        self._connections, self._defined = mill.connections(), dict(mill.defined)
        broken = self.broken(mill.limits())
        self.warnings = [limit.in_words(margin) for limit, margin in broken.items()] + out_of_range(
            mill, equations, point
        )

    def broken(self, limits: list[Limit]) -> dict[Limit, float]:
        return breaches(limits, self._probes, self._point)

    @cached_property
    def streams(self) -> pd.DataFrame:
        """Flows in kg/s, consistency in %, temperature in °C, absolute pressure in kPa, and qualities in their own units."""
        columns = STREAM_COLUMNS | {
            name: "kg/s" for unit in self._mill.units.values() for name in unit.stock.components
        }
        columns |= {"dry_gas": "kg/s", "Na2S": "kg/s", "wetness": "%"}
        columns |= {name: quality.unit for name, quality in self._mill.qualities.items()}
        cells: dict[tuple[str, str], Quantity] = {}
        for name, _, _ in self._connections:
            known = self._mill.piping.find(name).flow.quantities()
            cells |= {(name, column): known[column] for column in columns if column in known}
        values = Probe(self._equations, list(cells.values())).values(self._point)
        numbers = pd.Series(values, index=pd.MultiIndex.from_tuples(cells)).unstack()
        table = pd.DataFrame(self._connections, columns=["stream", "from", "to"]).set_index("stream")
        for column, unit in columns.items():
            if column in numbers:
                table[column] = measure(unit).from_si(numbers[column].mask(numbers[column].abs() < ROUND_OFF, 0.0))
        if "temperature" in table:
            table.loc[table["mass_flow"] < NOTHING, "temperature"] = np.nan
        return table

    @cached_property
    def kpis(self) -> pd.DataFrame:
        values = Probe(self._equations, list(self._defined.values())).values(self._point)
        rows = [
            (name, q.measure.from_si(v), q.unit) for (name, q), v in zip(self._defined.items(), values, strict=True)
        ]
        return pd.DataFrame(rows, columns=["name", "value", "unit"]).set_index("name")

    def sensitivities(self, quantities: Sequence[QuantityLike]) -> pd.DataFrame:
        """The slope of each quantity against each specification, all in SI."""
        equations, system, point = self._equations, self._equations.system, self._point
        columns = {name: system.position(s.variable) for name, s in self._mill.specifications.items()}
        free, (low, high) = equations.free() & equations.used(), equations.limits()
        scales, rows = (
            variable_scales(point[: len(free)]),
            np.flatnonzero(equations.running(self._mill.idle) & (low == high)),
        )
        matrix = (jacobian(system, point) / row_scales(system, point, scales * free)[:, None])[rows].tocsc()
        slopes, inner = (
            self._probes.get(quantities).slopes(point).toarray(),
            (matrix * scales).tocsc()[:, free].T.tocsc(),
        )
        sizes = np.abs(slopes * scales * free).max(axis=1) + TINY
        adjoints = [
            shortest_step(inner, (row * scales)[free] / size, 0.0) for row, size in zip(slopes, sizes, strict=True)
        ]
        through = (
            np.array([np.full(len(rows), np.nan) if each is None else each for each in adjoints])
            * sizes[:, None]
            @ matrix
        )
        return pd.DataFrame((slopes - through)[:, list(columns.values())], list(quantities), list(columns))

    def closure(self) -> dict[str, float]:
        """What enters the whole mill less what leaves, as a share of what enters.

        It has `mass`, and where they are modelled `energy`, `sodium` and `sulphur`. Energy counts the heat that units
        take in or lose, and `warnings` names any that has heat from nowhere.
        """
        mill = self._mill
        feeds = [mill.piping.find(name).flow.quantities() for name, source, _ in self._connections if not source]
        products = [mill.piping.find(name).flow.quantities() for name, _, target in self._connections if not target]
        gaps = {}
        for name, key in {"mass": "mass_flow", "energy": "enthalpy_flow", **{each: each for each in ATOMS}}.items():
            if any(key in stream for stream in feeds) and name not in mill.stock.components:
                entering, leaving = (
                    self.values([each[key] for each in streams if key in each]).sum() for streams in (feeds, products)
                )
                heat = self.values([unit.heat_added for unit in mill.units.values()]).sum() if name == "energy" else 0
                gaps[name] = float((entering + heat - leaving) / (entering or 1))
        return gaps

    def __repr__(self) -> str:
        tables = (table for table in (self.streams, self.kpis) if len(table))
        return "\n\n".join(table.to_string(float_format="{:.5g}".format, na_rep="") for table in tables)

    def _repr_html_(self) -> str:
        return "".join(table.to_html(na_rep="") for table in (self.streams, self.kpis) if len(table))
