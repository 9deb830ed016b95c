"""A model and its sensors, translated together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from flowsheet_lib.solver.probe import NOTHING, Probe, Probes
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
    ordinary: np.ndarray  # a size for each variable, for when its value is zero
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
    sigmas: np.ndarray | None = None  # of the observations, at that point
    fills_in: bool = False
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
        self.ratios = np.array([i for i, q in enumerate(quantities) if q.denominator is not None], dtype=int)
        extra = [q.expression for q in quantities] + [quantities[i].denominator for i in self.ratios]
        self.equations = subject.translate(extra, names + [names[i] for i in self.ratios])
        self.system = self.equations.system
        self.sensor_rows = len(self.equations.constraints) + np.arange(len(quantities))
        self.leak_columns = {unit: self.system.position(v) for unit, v in subject.leak_variables.items()}
        self._roles = self._role_list()
        self._released, self._ordinary = np.zeros(self.system.shape[1], dtype=bool), np.ones(self.system.shape[1])
        for specification in subject.specifications.values():
            column = self.system.position(specification.variable)
            self._released[column] = specification.role != "constant"
            if not specification.variable.value:
                self._ordinary[column] = min(1.0, 10 * specification.quantity.measure.factor)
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
            self._ordinary,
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
        return Memory(point, instruments.observe(readings[: len(instruments.tags)], None, values, self.subject).sigmas)

    def usual(self, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
        """Each observed quantity's value in the model, and which are ratios of a flow that is switched off."""
        values = self.system.values(setting.point)
        undefined = np.zeros(len(self.sensor_rows), dtype=bool)
        if self.subject.held:
            undefined[self.ratios] = np.abs(values[len(values) - len(self.ratios) :]) <= NOTHING
        return values[self.sensor_rows], undefined

    def leak_name(self, column: int) -> str:
        return f"leak at {next(unit for unit, own in self.leak_columns.items() if own == column)}"

    def probe(self, wanted: Sequence[Any]) -> Probe:
        return self._probes.get(wanted)
