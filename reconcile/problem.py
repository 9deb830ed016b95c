"""A model and its sensors, translated together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from flowsheet_lib.solver.probe import Probe, Probes
from flowsheet_lib.solver.system import Functions
from flowsheet_lib.subject import Subject
from reconcile.instruments import Instruments
from reconcile.measurement import Measurement


@dataclass
class Setting:
    """The model as it stands for one run. `point` holds its constants, and a start for the `free` variables."""

    system: Functions
    point: np.ndarray
    free: np.ndarray
    spare: np.ndarray  # specifications: where something is unobservable, these are what is held still
    least: np.ndarray  # a size for specifications whose value says too little of it, such as a level's rate
    lower: np.ndarray
    upper: np.ndarray
    rows: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    sensor_rows: np.ndarray
    memory: "Memory"
    options: dict[str, Any] = field(default_factory=dict)

    def releasing(self, columns: Sequence[int]) -> "Setting":
        free = self.free.copy()
        free[list(columns)] = True
        return replace(self, free=free)


@dataclass
class Memory:
    """What runs in one operating mode share: a solved point to start from, and what was learnt there."""

    reference: np.ndarray | None = None
    usual: np.ndarray | None = None  # the observed quantities there, if it is a design point
    sigmas: np.ndarray | None = None
    fills_in: bool = False
    reductions: dict[int, Any] = field(default_factory=dict)
    freedom: Any = None
    pinned: np.ndarray | None = None
    structures: dict[bytes, Any] = field(default_factory=dict)


class Problem:
    def __init__(
        self, subject: Subject, measurements: Sequence[Measurement], correlations: Mapping[tuple[str, str], float]
    ) -> None:
        self.subject, self.revision = subject, subject.revision
        self.instruments = Instruments(subject, measurements, correlations)
        quantities, names = self.instruments.quantities, self.instruments.names
        self.equations = subject.translate([q.expression for q in quantities], names)
        self.system = self.equations.system
        self.sensor_rows = len(self.equations.constraints) + np.arange(len(quantities))
        self.leak_columns = {unit: self.system.position(v) for unit, v in subject.leak_variables.items()}
        self.specified = {name: s.variable for name, s in subject.specifications.items()}
        self._roles = self._role_list()
        self._released, self._least = np.zeros(self.system.shape[1], dtype=bool), np.zeros(self.system.shape[1])
        for specification in subject.specifications.values():
            column = self.system.position(specification.variable)
            self._released[column] = specification.role != "constant"
            idle = 0.0 if specification.variable.value else 10 * specification.quantity.measure.factor
            self._least[column] = max(idle, 3 * (specification.sigma or 0))
        self._memories: dict[bytes, Memory] = {}
        self._probes = Probes(self.equations, subject.quantity)

    def _role_list(self) -> list[tuple[str, str]]:
        return [(name, specification.role) for name, specification in self.subject.specifications.items()]

    def outdated(self) -> bool:
        return self.revision != self.subject.revision or self._roles != self._role_list() or self.equations.outdated()

    def setting(self, options: dict[str, Any]) -> Setting:
        equations = self.equations
        free = equations.free() | self._released
        free[[self.system.position(variable) for variable in self.subject.held]] = False
        rows = np.flatnonzero(equations.running(self.subject.idle))
        key = free.tobytes() + rows.tobytes()
        if key not in self._memories:
            equations.refuse_integers()
            solved = self.subject.prepare()
            self._memories[key] = self._at_design() if solved else Memory()
        low, high = (limit[rows] for limit in equations.limits())
        bounds = equations.bounds()
        memory = self._memories[key]
        return Setting(
            self.system,
            equations.point(),
            free,
            self._released,
            self._least,
            *bounds,
            rows,
            low,
            high,
            self.sensor_rows,
            memory,
            options,
        )

    def _at_design(self) -> Memory:
        point, instruments = self.equations.point(), self.instruments
        values = self.system.values(point)[self.sensor_rows]
        readings = np.nan_to_num((values - instruments.offsets) / instruments.factors, posinf=0, neginf=0)
        return Memory(
            point, values, instruments.observe(readings[: len(instruments.tags)], None, values, self.subject).sigmas
        )

    def switched_off(self) -> tuple[np.ndarray, np.ndarray]:
        """The observations on what the present mode has stopped, and those among them that are flows."""
        subject, (rows, columns) = self.subject, self.system.jacobian_pattern
        off = np.zeros(len(self.sensor_rows), dtype=bool)
        if not subject.held:
            return off, off

        def involves(chosen: np.ndarray) -> np.ndarray:
            return np.bincount(rows, chosen[columns], self.system.shape[0])[self.sensor_rows] > 0

        stopped = np.isin(
            np.arange(self.system.shape[1]), [self.system.position(variable) for variable in subject.stopped]
        )
        off = involves(stopped) & ~involves(self.flows & ~stopped)
        off[len(self.instruments.tags) :] |= np.array(
            [s.name in subject.lifted for s in self.instruments.assumed], dtype=bool
        )
        return off, off & ~involves(~self.flows) & np.array(
            [q.denominator is None for q in self.instruments.quantities]
        )

    @cached_property
    def flows(self) -> np.ndarray:
        return np.array([v.parent_component().local_name == "flow_mass_comp" for v in self.equations.variables])

    def leak_name(self, column: int) -> str:
        return f"leak at {next(unit for unit, own in self.leak_columns.items() if own == column)}"

    def probe(self, wanted: Sequence[Any]) -> Probe:
        return self._probes.get(wanted)
