"""A plant and its sensors, translated together."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.probe import Probe, Probes
from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.solver.checks import FEASIBLE
from flowsheet_lib.solver.program import Options
from flowsheet_lib.solver.scaling import NEGLIGIBLE, row_scales, variable_scales
from reconcile.estimation.instance import DesignReadings, Instance, Reference
from reconcile.estimation.instruments import Instruments, Observations, Readings
from reconcile.estimation.measurement import Measurement
from reconcile.estimation.model_faults import model_faults
from reconcile.estimation.pattern import Factoriser
from reconcile.estimation.shut_streams import CLEAR_FLOW, has_reopened_stream, has_shut_stream

ZERO_SPECIFICATION = 10  # of its own unit: the scale of a specification whose value is zero
ASSUMED_SIGMAS = 3  # an assumption's scale is at least so many of its sigmas
METER_ZERO = 0.01  # assumed: a meter's zero is good to this share of its running peers' flow
WORTH_CHECKING = 1000  # variables. IPOPT solves a smaller model in no time


class Problem:
    """The rows of `system` are the plant's equations, then what each observation reads."""

    def __init__(
        self, plant: Plant, measurements: Sequence[Measurement], correlations: Mapping[tuple[str, str], float]
    ) -> None:
        self.plant, self.revision = plant, plant.revision
        self.instruments = Instruments(plant, measurements, correlations)
        quantities, names = self.instruments.quantities, self.instruments.names
        self.equations = plant.translate([q.expression for q in quantities], names)
        self.system = self.equations.system
        self.sensor_rows = len(self.equations.constraints) + np.arange(len(quantities))
        faults = model_faults(plant, [measurement.quantity for measurement in measurements])
        self.model_faults = {self.system.position(fault.variable): fault for fault in faults}  # by column
        self.specification_columns = {
            name: self.system.position(s.variable) for name, s in plant.specifications.items()
        }
        self._roles = self._role_list()
        self._specified, self._least_scales = np.zeros(self.system.shape[1], dtype=bool), np.zeros(self.system.shape[1])
        for name, specification in plant.specifications.items():
            column, unit = self.specification_columns[name], specification.quantity.measure
            self._specified[column] = specification.role != "constant"
            if_zero = 0.0 if specification.variable.value else ZERO_SPECIFICATION * unit.factor
            self._least_scales[column] = max(if_zero, ASSUMED_SIGMAS * (specification.sigma or 0))
        self._references: dict[bytes, Reference | None] = {}
        self._factorisers: dict[bytes, Factoriser] = defaultdict(Factoriser)
        self._probes = Probes(self.equations, plant.quantity)

    def _role_list(self) -> list[tuple[str, str]]:
        return [(name, specification.role) for name, specification in self.plant.specifications.items()]

    def outdated(self) -> bool:
        return self.revision != self.plant.revision or self._roles != self._role_list() or self.equations.outdated()

    def instance(self, options: Options) -> Instance:
        """The problem in the plant's present mode and with its present constants."""
        equations = self.equations
        free = equations.free() | self._specified
        free[[self.system.position(variable) for variable in self.plant.held]] = False
        rows = np.flatnonzero(equations.running(self.plant.idle))
        mode, at_design = free.tobytes() + rows.tobytes(), False
        if mode not in self._references:
            at_design = self.plant.prepare()
        (lower, upper), (row_lower, row_upper) = equations.continuous_bounds(), equations.limits()
        instance = Instance(
            system=self.system,
            point=equations.point(),
            free=free,
            specified=self._specified,
            least_scales=self._least_scales,
            lower=lower,
            upper=upper,
            rows=rows,
            row_lower=row_lower[rows],
            row_upper=row_upper[rows],
            sensor_rows=self.sensor_rows,
            mode=mode,
            reference=self._references.get(mode),
            factoriser=self._factorisers[mode],
            options=options,
        )
        if at_design:
            instance = instance.with_reference(instance.point.copy(), self.exact_readings(instance.point))
        self._references[mode] = instance.reference
        return instance

    def keep_reference(self, instance: Instance, observations: Observations) -> None:
        """Later runs in the same mode start from this one's reference, unless it would trap them."""
        is_new = instance.reference is not None and instance.reference is not self._references.get(instance.mode)
        # A plant with a make-up balances each component's flow, so no stream's make-up can hold it shut.
        if is_new and (self.plant.has_make_up or not has_shut_stream(instance, observations)):
            self._references[instance.mode] = instance.reference

    def suited_to(self, instance: Instance, observations: Observations) -> Instance:
        """Without its reference, if that would mislead a run on these readings."""
        misleads = instance.reference and not instance.design and has_reopened_stream(instance, observations)
        return replace(instance, reference=None) if misleads else instance

    def forget_references(self) -> None:
        self._references.clear()

    def exact_readings(self, point: np.ndarray) -> DesignReadings:
        """What faultless sensors would read at a point."""
        instruments, values = self.instruments, self.system.values(point)[self.sensor_rows]
        readings = np.nan_to_num(instruments.in_own_units(values), posinf=0, neginf=0)
        return DesignReadings(values, instruments.observe(readings, None, readings, self.plant).sigmas)

    def observe(
        self, instance: Instance, readings: Readings, noise: Readings | None, usual: np.ndarray | None = None
    ) -> Observations:
        """The readings in SI, with their sigmas. Those on what the present mode has stopped are set aside.

        `usual` has what a history shows each sensor to read. Without it, the design point stands in if there is one.
        """
        instruments = self.instruments
        design = instance.design.values if instance.design else np.full(len(instruments.names), np.nan)
        scatter = None if noise is None else instruments.vector(noise, "noise")
        usual = instruments.in_own_units(design) if usual is None else usual
        observations = instruments.observe(instruments.vector(readings), scatter, usual, self.plant)
        stopped, stopped_flows = self._switched_off()
        for at in np.flatnonzero(stopped):
            reading, peers = (
                observations.values[at],
                design[(instruments.factors == instruments.factors[at]) & ~stopped],
            )
            zero = METER_ZERO * float(np.nanmedian(peers)) if len(peers) else 0.0
            shows_flow = stopped_flows[at] and abs(reading) > max(CLEAR_FLOW * observations.sigmas[at], zero)
            observations.closed[int(at)] = reading, bool(shows_flow)
        observations.values[stopped] = np.nan
        return observations

    def started_from(self, instance: Instance, values: np.ndarray) -> Instance:
        """With no solved point yet, each variable that is read directly starts at its observation's value."""
        if instance.reference:
            return instance
        if self._is_solved(instance):
            return instance.with_reference(instance.point.copy())
        point, names = instance.point.copy(), [*self.instruments.given, *(s.name for s in self.instruments.assumed)]
        known = {name: value for name, value in zip(names, values, strict=True) if name and not np.isnan(value)}
        for variable, value in self.plant.guess(known):
            if instance.free[column := self.system.position(variable)]:
                point[column] = np.clip(value, instance.lower[column], instance.upper[column])
        for quantity, value in zip(self.instruments.quantities, values, strict=True):
            if quantity.is_variable and not np.isnan(value):
                column = self.system.position(quantity.numerator)
                if instance.free[column]:
                    point[column] = np.clip(value, instance.lower[column], instance.upper[column])
        return replace(instance, point=point)

    def _is_solved(self, instance: Instance) -> bool:
        """Whether a large model already stands at a solution with flow in it, which spares the first call of IPOPT."""
        values = instance.point[: len(instance.free)]
        if instance.free.sum() < WORTH_CHECKING or not ((instance.lower <= values) & (values <= instance.upper)).all():
            return False
        rows = self.system.values(instance.point)
        sizes = row_scales(self.system, instance.point, variable_scales(values) * instance.free)[instance.rows]
        unmet = np.maximum(instance.row_lower - rows[instance.rows], rows[instance.rows] - instance.row_upper) / sizes
        return bool(unmet.max(initial=0) < FEASIBLE and (np.abs(rows[self.sensor_rows]) > NEGLIGIBLE).all())

    def _switched_off(self) -> tuple[np.ndarray, np.ndarray]:
        """The observations on what the present mode has stopped, and those among them that are flows."""
        plant, (rows, columns) = self.plant, self.system.jacobian_pattern
        off = np.zeros(len(self.sensor_rows), dtype=bool)
        if not plant.held:
            return off, off

        def involves(chosen: np.ndarray) -> np.ndarray:
            return np.bincount(rows, chosen[columns], self.system.shape[0])[self.sensor_rows] > 0

        stopped = np.isin(
            np.arange(self.system.shape[1]), [self.system.position(variable) for variable in plant.stopped]
        )
        off = involves(stopped) & ~involves(self.flows & ~stopped)
        off[len(self.instruments.tags) :] |= np.array(
            [s.name in plant.lifted for s in self.instruments.assumed], dtype=bool
        )
        return off, off & ~involves(~self.flows) & np.array(
            [q.denominator is None for q in self.instruments.quantities]
        )

    @cached_property
    def flows(self) -> np.ndarray:
        return np.array([v.parent_component().local_name == "flow_mass_comp" for v in self.equations.variables])

    @cached_property
    def model_fault_probe(self) -> Probe:
        """Every fault's size, then every fault's base."""
        faults = self.model_faults.values()
        return Probe(self.equations, [fault.size for fault in faults] + [fault.base for fault in faults])

    def probe(self, wanted: Sequence[QuantityLike]) -> Probe:
        return self._probes.get(wanted)
