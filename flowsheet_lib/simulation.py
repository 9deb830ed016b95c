"""Solves a flowsheet at its specifications, from cold if need be."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from flowsheet_lib.errors import SolveError, listing
from flowsheet_lib.failure import explain
from flowsheet_lib.freedom import check_solution, check_specifications
from flowsheet_lib.measures import measure
from flowsheet_lib.properties import water
from flowsheet_lib.quantity import Quantity
from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.solver.ipopt import minimise
from flowsheet_lib.solver.newton import SOLVED, newton, shortest_step
from flowsheet_lib.solver.probe import NOTHING, Probe, Probes
from flowsheet_lib.solver.program import Program
from flowsheet_lib.solver.scaling import row_scales, variable_scales
from flowsheet_lib.solver.system import jacobian
from flowsheet_lib.start import passes

if TYPE_CHECKING:
    from flowsheet_lib.flowsheet import Flowsheet

STREAM_COLUMNS = {"mass_flow": "kg/s", "dry_flow": "kg/s", "consistency": "%", "temperature": "°C", "pressure": "kPa"}


class Simulation:
    """A snapshot of a solved flowsheet."""

    def __init__(self, mill: "Flowsheet", equations: Equations, point: np.ndarray, probes: Probes) -> None:
        self._mill, self._equations, self._point, self._probes = mill, equations, point, probes
        self._connections, self._defined = mill.connections(), dict(mill.defined)
        self.warnings = out_of_range(mill, equations, point)

    def value(self, quantity: Any, unit: str | None = None) -> float:
        """A quantity in SI, or in `unit`."""
        probe = self._probes.get([quantity])
        return float(probe.quantities[0].shown_in(unit).from_si(probe.values(self._point)[0]))

    def values(self, quantities: Sequence[Any]) -> np.ndarray:
        """Many quantities at once, in SI."""
        return self._probes.get(quantities).values(self._point)

    @cached_property
    def streams(self) -> pd.DataFrame:
        """Flows in kg/s, consistency in %, temperature in °C and absolute pressure in kPa."""
        columns = STREAM_COLUMNS | {
            name: "kg/s" for unit in self._mill.units.values() for name in unit.stock.components
        }
        cells: dict[tuple[str, str], Quantity] = {}
        for name, _, _ in self._connections:
            known = self._mill.piping.find(name).flow.quantities()
            cells |= {(name, column): known[column] for column in columns if column in known}
        values = Probe(self._equations, list(cells.values())).values(self._point)
        numbers = pd.Series(values, index=pd.MultiIndex.from_tuples(cells)).unstack()
        table = pd.DataFrame(self._connections, columns=["stream", "from", "to"]).set_index("stream")
        for column, unit in columns.items():
            if column in numbers:
                table[column] = measure(unit).from_si(numbers[column].mask(numbers[column].abs() < 1e-12, 0.0))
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

    def sensitivities(self, quantities: Sequence[str]) -> pd.DataFrame:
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
        sizes = np.abs(slopes * scales * free).max(axis=1) + 1e-300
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
        """What enters the whole mill less what leaves, as a share of what enters: mass, and energy if modelled."""
        mill, gaps = self._mill, {}
        for name, key in {"mass": "mass_flow", "energy": "enthalpy_flow"}.items():
            if name == "mass" or mill.stock.heat:
                entering = self.values(
                    [f"{stream}.{key}" for stream, source, _ in self._connections if not source]
                ).sum()
                leaving = self.values(
                    [f"{stream}.{key}" for stream, _, target in self._connections if not target]
                ).sum()
                heat = self.values([unit.heat_added for unit in mill.units.values()]).sum() if name == "energy" else 0
                gaps[name] = float((entering + heat - leaving) / (entering or 1))
        return gaps

    def __repr__(self) -> str:
        tables = (table for table in (self.streams, self.kpis) if len(table))
        return "\n\n".join(table.to_string(float_format="{:.5g}".format, na_rep="") for table in tables)

    def _repr_html_(self) -> str:
        return "".join(table.to_html(na_rep="") for table in (self.streams, self.kpis) if len(table))


def out_of_range(mill: "Flowsheet", equations: Equations, point: np.ndarray) -> list[str]:
    """A sentence on the streams, if any, that lie outside the range of the water and steam fits."""
    outside = []
    for stream in mill.piping.streams() if mill.stock.heat else []:
        flow, position = stream.flow, equations.system.position
        if point[position(flow["water"])] > NOTHING:
            temperature = point[position(flow.temperature)]
            checks = [(temperature, water.TEMPERATURES)]
            if flow.kind == "steam":
                pressure = point[position(flow.pressure)]
                checks = [(pressure, water.PRESSURES), (temperature - water.boiling_point(pressure), water.SUPERHEATS)]
            if any(not low - 0.05 <= value <= high + 0.05 for value, (low, high) in checks):
                outside.append(stream.name)
    ranges = "water at 5-220 °C; steam at 20-2,200 kPa with 0-120 K of superheat"
    return [f"Enthalpies are extrapolated for {listing(outside)}. The fits hold for {ranges}."] if outside else []


class Simulator:
    """Keeps a flowsheet's translation between solves."""

    def __init__(self, mill: "Flowsheet", started: bool = False) -> None:
        self.mill, self.started = mill, started
        self.equations: Equations | None = None
        self._revision = -1
        self._checked: set[bytes] = set()

    def run(self) -> Simulation:
        simulation = Simulation(self.mill, *self.solve(), self._probes)
        for warning in simulation.warnings:
            warnings.warn(warning, RuntimeWarning, stacklevel=3)
        return simulation

    def solve(self) -> tuple[Equations, np.ndarray]:
        mill = self.mill
        if self.equations is None or self._revision != mill.revision or self.equations.outdated():
            self.equations, self._revision, self._checked = mill.translate(), mill.revision, set()
            self._probes = Probes(self.equations, mill.quantity)
        equations = self.equations
        low, high = equations.limits()
        rows = np.flatnonzero(equations.running(mill.idle) & (low == high))
        free = equations.free() & equations.used()
        program = Program(equations.system, equations.point(), free, *equations.bounds(), rows, low[rows], high[rows])
        fresh = free.tobytes() not in self._checked
        doubt = check_specifications(mill, equations, program) if fresh and not mill.held else None
        try:
            point = self._search(equations, program)
        except SolveError as error:
            raise doubt if doubt and "no physical solution" not in str(error) else error from None
        if fresh:
            check_solution(mill, equations, program, point)
        values = equations.system.values(point)[: len(low)]
        slack = 1e-8 * np.maximum(1, np.abs(values))
        if broken := list(np.flatnonzero((low < high) & ((values < low - slack) | (values > high + slack)))):
            raise SolveError(f"The solution breaks {listing(mill.describe(equations.constraints[r]) for r in broken)}.")
        equations.store(point)
        self._checked.add(free.tobytes())
        self.started = True
        return equations, point

    def _search(self, equations: Equations, program: Program) -> np.ndarray:
        """Newton's method settles most flowsheets, and its answer is checked against every equation and bound."""
        best = (program.start, np.inf)
        for count, damping in [(0, 0.0)] * self.started + [(3, 0.0), (3, 1e-3), (12, 0.0), (12, 0.1)]:
            start = passes(self.mill, equations, program, count) if count else program.start
            found = newton(replace(program, start=start), damping=damping)
            if found[1] < SOLVED:
                return found[0]
            best = min(best, found, key=lambda pair: pair[1])
        solution = minimise(replace(program, start=best[0], options={"max_iter": 300}))
        if not solution.converged:
            raise SolveError(explain(self.mill, equations, program, solution))
        point, error = newton(replace(program, start=solution.point))
        return point if error < SOLVED else solution.point
