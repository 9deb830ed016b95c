"""The base of every unit: ports, variables and named equations on an IDAES unit model."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.environ import Constraint, Var

from flowsheet_lib.model.blocks import new_unit_block
from flowsheet_lib.model.holdup import Holdup, PipeHoldup
from flowsheet_lib.model.limit import Limit
from flowsheet_lib.model.meaning import check_quantity, check_relation, with_basis
from flowsheet_lib.model.quality_effects import Effects, add_indices
from flowsheet_lib.model.quantity import Quantity, read_specification
from flowsheet_lib.model.site import Site
from flowsheet_lib.model.stream import End, Flow, Stray, Stream
from flowsheet_lib.properties.dimensions import amount, si_units
from flowsheet_lib.properties.packages import UTILITIES
from flowsheet_lib.properties.qualities import Quality
from flowsheet_lib.properties.stock import Stock
from flowsheet_lib.support.errors import InputError, choose, did_you_mean, suggestion
from flowsheet_lib.support.measures import measure, si_value
from flowsheet_lib.support.pyomo_types import Expr, Relation


class Unit:
    """Subclass this and write `define`. Its keyword arguments are the unit's options.

    Whatever else `Flowsheet.add` was given connects a port or specifies a quantity.
    """

    KEEPS_STRENGTH = False  # whether its outlets all have the liquor of its inlet
    RENEWS_SOLIDS = False  # whether what leaves is so unlike what enters that no quality passes through
    # What it needs and has no default for. Each entry lists keywords of `Flowsheet.add`, of which one will do.
    EXPECTS: tuple[tuple[str, ...], ...] = ()

    def __init__(self, mill: Site, name: str, given: dict[str, Any]) -> None:
        self.mill, self.name, self.stock = mill, name, mill.stock
        self.given = given
        self.inlets: dict[str, Flow] = {}
        self.outlets: dict[str, Flow] = {}
        self.streams: dict[str, list[Stream]] = {}
        self.quantities: dict[str, Quantity] = {}
        self.defaults: dict[str, float | str] = {}
        self.declared_limits: list[Limit] = []
        self.leak: VarData = None
        self.idle_load: VarData = None
        self.stray: Stray | None = None
        self.heat_added: Expr = 0
        self.stored: Expr = 0  # the share of the inflow that builds up inside
        self.holdup: Holdup | None = None
        self.pipe_holdup: PipeHoldup | None = None
        self.rates: list[tuple[VarData, Expr]] = []  # specified variables that move through time, each with its rate
        self.passages: list[tuple[Flow, Flow]] = []  # inlets that reach one outlet alone, each with that outlet
        self.split_shares: list[VarData] = []  # of a division that cannot change the make-up
        self.split_equations: list[ConstraintData | None] = []
        self._inlet_pressures: dict[str, Expr | None] = {}
        self.block = self._placed()
        options = [option for option in inspect.signature(self.define).parameters if option in given]
        self.quality_effects = Effects(add_indices(self.block, mill.qualities))
        self.define(**{option: given.pop(option) for option in options})
        self._take_stated_qualities()

    @property
    def _is_users_own(self) -> bool:
        """The dimensions of the library's units are checked by its tests, and not at every use."""
        return not type(self).__module__.startswith("flowsheet_lib.")

    def new_block(self) -> BlockData:
        return new_unit_block()

    def _placed(self) -> BlockData:
        return self.mill.place(self.name, self.new_block())

    def define(self, *args: Any, **options: Any) -> None:
        raise NotImplementedError

    def __getattr__(self, port: str) -> Stream:
        streams = self.__dict__.get("streams", {})
        if len(streams.get(port, ())) != 1:
            raise AttributeError(f"{self.__dict__.get('name')} has no stream {port!r}.{suggestion(port, streams)}")
        return streams[port][0]

    def __repr__(self) -> str:
        ports = (f"{port}={'+'.join(s.name for s in streams)}" for port, streams in self.streams.items() if streams)
        return f"{type(self).__name__}({self.name}: {', '.join(ports)})"

    def inlet(self, port: str, kind: str = "stock", optional: bool = False) -> Flow:
        """The sum of the streams given for `port`, less a leak and plus stray water and heat. Only diagnosis opens those."""
        given = self.given.pop(port, None)
        given = [] if given is None else [given] if isinstance(given, str | Stream) else list(given)
        if not given and not optional:
            typo = did_you_mean(port, self.given, "Is it a slip in")
            raise InputError(f"The inlet {port!r} needs a stream.{typo}")
        ends = [self._end(f"{port}_{number}", kind, self._stock_of(stream)) for number, stream in enumerate(given, 1)]
        self.streams[port] = [self.mill.attach(stream, target=end) for stream, end in zip(given, ends, strict=True)]
        self.inlets[port] = Flow(self.stock, [end.flow.states[0] for end in ends], kind)
        if self.leak is None:
            self.leak = self._shut("leak", Var(bounds=(0, 1), units=si_units("")))
            warming = self._shut("stray_warming", Var(units=si_units("K"))) if self.stock.heat else 0
            self.stray = Stray(self._shut("stray_water", Var(bounds=(0, None), units=si_units(""))), warming)
        return Flow(self.stock, self.inlets[port].states, kind, 1 - self.leak, self.stray)

    def _shut(self, name: str, variable: VarData) -> VarData:
        self.block.add_component(name, variable)
        variable.fix(0.0)
        return variable

    def outlet(self, port: str, kind: str = "stock", carries: Iterable[str] | None = None, name: str = "") -> Flow:
        """One new stream. Components that it does not carry are held at zero."""
        stream = name or self.given.pop(port, None) or f"{self.name}.{port}"
        own = UTILITIES.get(kind, self.stock.components)
        kept = set(own) if carries is None else {"water", *(choose("component", each, own) for each in carries)}
        end = self._end(port, kind, self._stock_awaited(stream, kept))
        for component, variable in end.flow.states[0].flow_mass_comp.items():
            if component not in kept:
                variable.fix(0)
        end.carries = kept
        if kind == "steam":
            end.flow.wetness.fix(0)
        if kind == "gas":
            margin, which = end.flow.temperature - end.flow.dew_point, "gas" if name else port
            self.limit(f"{which}_dew_point", margin, "K", f"has its {which} {{}} below its dew point", end.flow)
        self.streams[port] = [self.mill.attach(stream, source=end)]
        self.outlets[port] = end.flow
        return end.flow

    def _stock_of(self, stream: Stream | str) -> Stock:
        """A stream from another part of the mill keeps its own make-up, if it carries nothing that is unknown here."""
        found = self.mill.piping.by_name.get(str(getattr(stream, "name", stream)))
        if not (found and found.source):
            return self.stock
        stock = found.flow.stock
        return stock if (found.source.carries or set(stock.components)) <= set(self.stock.components) else self.stock

    def _stock_awaited(self, stream: Stream | str, carried: set[str]) -> Stock:
        """Likewise, a stream that another part of the mill has already named takes that part's make-up."""
        found = self.mill.piping.by_name.get(str(getattr(stream, "name", stream)))
        return (
            found.flow.stock if found and found.target and carried <= set(found.flow.stock.components) else self.stock
        )

    def _end(self, port: str, kind: str, stock: Stock) -> End:
        if choose("kind of stream", kind, ("stock", *UTILITIES)) != "stock":
            self.needs_heat()
        package = self.mill.package(stock if kind == "stock" else kind)
        state = package.build_state_block(self.mill.model.fs.time, defined_state=True)
        self.block.add_component(f"{port}_state", state)
        if kind == "stock" and self.mill.qualities:
            state[0].qualities = add_indices(state[0], self.mill.qualities)
        return End(self.name, self.block.add_port(f"{port}_port", state), Flow(stock, [state[0]], kind))

    def needs(self, *components: str) -> None:
        for name in components:
            choose("component", name, self.stock.components)

    def needs_heat(self) -> None:
        if not self.stock.heat:
            raise InputError("This needs temperatures: build the flowsheet on Stock(..., heat=True).")

    def variable(
        self,
        name: str,
        unit: str,
        start: float | str = 1.0,
        bounds: tuple[float | None, float | None] = (0, None),
        default: float | str | None = None,
    ) -> VarData:
        """An unknown, in SI, shown in `unit`. With a `default` it is specified unless the user says otherwise."""
        value = read_specification(name, measure(unit), start if default is None else default, None, None)[0]
        variable = Var(initialize=value, bounds=bounds, units=si_units(unit))
        self.block.add_component(name, variable)
        return self.report(name, variable, unit, default=default)

    def share(self, name: str, default: float | str | None = None, start: float = 0.5) -> VarData:
        """A variable between 0 and 1."""
        return self.variable(name, "%", start, (0, 1), default)

    def report(
        self, name: str, expression: Expr, unit: str, per: Expr | None = None, default: float | str | None = None
    ) -> Expr:
        """Name `expression`, or its ratio to `per`, so that it can be specified, measured and costed."""
        quantity = Quantity(expression, unit, per)
        if self._is_users_own:
            check_quantity(name, quantity)
            stocks = (
                part for flow in (self.inlets | self.outlets).values() for part in flow.each() if flow.kind == "stock"
            )
            quantity = with_basis(name, quantity, stocks)
        self.quantities[name] = quantity
        if default is not None:
            self.defaults[name] = default
        return expression

    def equation(self, name: str, relation: Relation) -> ConstraintData | None:
        """A name that ends in "balance" marks a conservation law, which holds even while the mill is moving."""
        if relation is True:  # 0 == 0, where a port has no stream
            return None
        if self._is_users_own:
            check_relation(f"The equation {name}", relation)
        constraint = Constraint(expr=relation)
        self.block.add_component(f"{name}_equation", constraint)
        return constraint

    def limit(
        self, name: str, margin: Expr, unit: str, breach: str, running: Flow | None = None, physical: bool = True
    ) -> None:
        """`margin` must not fall below zero while `running` runs. Simulation names a breach, and optimisation avoids one.

        `breach` ends a sentence that begins with the unit's name, with {} for the shortfall in `unit`. A limit that is
        not `physical` marks the edge of a correlation, and optimisation may cross it.
        """
        flow = Quantity(running.mass_flow if running else amount("1 kg/s"), "t/h")
        self.declared_limits.append(Limit(self.name, name, Quantity(margin, unit), breach, flow, physical))

    def balance(self, heat: Expr = 0, made: Mapping[str, Expr] | None = None, mixed: bool = True) -> None:
        """Conserve each component, and heat. `heat` is added from outside and `made` by reaction.

        If `mixed`, every stock outlet has the same temperature.
        """
        inflow = sum(self.inlets.values(), Flow(self.stock, [], stray=self.stray))
        outflow = sum(self.outlets.values(), Flow(self.stock, []))
        self.heat_added, passed = heat, (1 - self.leak) * (1 - self.stored)
        fed, leaving, made = inflow.flows(), outflow.flows(), made or {}
        self.quality_effects.made |= set(made)
        for name in (inflow + outflow).components:
            if name in leaving or (name in fed and name not in made):  # one that is wholly used up needs no balance
                entering = (passed * fed[name] if name in fed else 0) + made.get(name, 0)
                self.equation(f"{name}_balance", entering == outflow[name])
        if not self.stock.heat:
            return
        stocks = {port: flow for port, flow in self.outlets.items() if flow.kind == "stock"}
        first = next(iter(stocks.values()), None)
        if mixed and first is not None:
            for port, flow in list(stocks.items())[1:]:
                self.equation(f"{port}_temperature", flow.temperature == first.temperature)
        changes_phase = any(state.kind != "stock" for state in inflow.states + outflow.states)
        adiabatic = not (changes_phase or made) and type(heat) is int and not heat
        if not (first is not None and mixed and adiabatic and len(inflow.states) == 1):
            self.equation("heat_balance", passed * inflow.enthalpy_flow + heat == outflow.enthalpy_flow)
        elif self.stock.liquor and len(stocks) > 1 and not self.KEEPS_STRENGTH:  # parting a liquor takes heat
            settling = amount("1e-9 W/K") * (first.temperature - inflow.temperature)
            self.equation("heat_balance", passed * inflow.enthalpy_flow == outflow.enthalpy_flow + settling)
        else:
            self.equation("heat_balance", first.temperature == inflow.temperature)  # holds at zero flow too

    def carry(self, feed: Flow, part: Flow, name: str) -> None:
        """Send all of `feed` to `part`, as along one side of a heat exchanger."""
        self.separate(feed, part, {}, 1, f"{name}_balance")
        self.passages.append((feed, part))

    def junctions(self) -> list[tuple[list[str], list[str]]]:
        """The ports of inlets that blend, each lot with those of the outlets that it reaches. The `passages` come last."""
        inlets, outlets, apart = list(self.inlets), list(self.outlets), []
        for feed, part in self.passages:
            inlet = next(port for port, flow in self.inlets.items() if flow.states == feed.states)
            outlet = next(port for port, flow in self.outlets.items() if flow is part)
            apart.append(([inlet], [outlet]))
            inlets.remove(inlet)
            outlets.remove(outlet)
        return [(inlets, outlets), *apart]

    def changes(self, quality: str, law: Callable[[Expr], Expr]) -> None:
        """The outlets have `law(value)` of a quality, in SI, where the inlets blend to `value`.

        Nothing happens in a flowsheet that does not carry the quality.
        """
        if carried := self.mill.qualities.get(quality):
            self._leave_with(carried, law(carried.value(self.quality_effects.index_leaving(carried))))

    def gives(self, quality: str, value: Expr | str) -> None:
        """The outlets have this value of a quality, whatever the inlets had. It is in SI, or text with its unit."""
        if carried := self.mill.qualities.get(quality):
            if isinstance(value, str | int | float):
                value = si_value(value, measure(carried.unit), quality) * si_units(carried.unit)
            self._leave_with(carried, value)
            self.quality_effects.afresh.add(quality)

    def _leave_with(self, quality: Quality, value: Expr) -> None:
        self.quality_effects.leaving[quality.name] = quality.index(value)
        for bound, side, word in zip(quality.bounds, (1, -1), ("below", "above"), strict=True):
            if bound is not None and not getattr(value, "is_variable_type", bool)():
                margin = side * (value - bound * si_units(quality.unit))
                breach = f"gives a {quality.name} {{}} {word} any that can be, so what follows from it is wrong"
                self.limit(quality.name, margin, quality.unit, breach, physical=False)

    def feed_quality(self, quality: str, unit: str, default: float | str, reads: Callable = lambda own: own) -> Expr:
        """A variable `feed_<quality>`, which `reads` as the inlets' blend unless it is specified.

        In a flowsheet that does not carry the quality, it is specified at the `default`.
        """
        name, carried = f"feed_{quality}", self.mill.qualities.get(quality)
        if carried is None:
            return self.variable(name, unit, default=default)
        variable = self.variable(name, unit, start=carried.usual_value)
        blend = carried.value(self.quality_effects.mixed[carried])
        self.quality_effects.ties[name] = self.equation(f"{name}_balance", reads(variable) == blend)
        return variable

    def is_source_of_solids(self) -> bool:
        """Whether its outlets owe their qualities to no inlet."""
        return self.RENEWS_SOLIDS or not self.inlets

    def _take_stated_qualities(self) -> None:
        """A source of solids takes a quality's name as a keyword, and any other unit takes `<quality>_change`."""
        for name in self.mill.qualities:
            if (name if self.is_source_of_solids() else f"{name}_change") in self.given:
                self.open_quality(name)

    def open_quality(self, name: str) -> None:
        """Makes a quantity of what this unit does to a quality, unless it has a law for it, or no stock to act on."""
        quality, (inlets, outlets) = self.mill.qualities[name], self.junctions()[0]
        entering = [state for port in inlets for state in self.inlets[port].states]
        leaving = [flow.states[0] for flow in map(self.outlets.__getitem__, outlets) if flow.kind == "stock"]
        if name in self.quantities or not leaving or any(state is leaving[0] for state in entering):
            return
        before = quality.value(self.quality_effects.index_leaving(quality))
        own = name if self.is_source_of_solids() else f"changed_{name}"
        after = self.variable(own, quality.unit, quality.usual_value, quality.bounds)
        self.gives(name, after)
        if not self.is_source_of_solids():
            self.report(f"{name}_change", after - before, quality.unit)
        elif quality.of_filler and quality.of_filler.name not in self.quantities:
            self.gives(quality.of_filler.name, after)

    def integrate(self, variable: VarData, rate: Expr) -> None:
        """Through time, a specified `variable` starts at its value and moves at `rate` a second. A change resets it."""
        self.rates.append((variable, rate))

    def drive(self, solids: Expr, default: str) -> Expr:
        """A motor whose `motor_load` is its `specific_energy` times a dry flow."""
        work = self.variable("specific_energy", "kWh/t", default=default) * solids
        # Zero in steady running. Over a history it may turn with no stock, and then warms nothing that flows.
        self.idle_load = self._shut("idle_load", Var(units=si_units("MW")))
        self.report("motor_load", work + self.idle_load, "MW")
        return work

    def separate(
        self, feed: Flow, part: Flow, shares: Mapping[str, Expr], liquor: Expr, name: str = "split"
    ) -> list[ConstraintData | None]:
        """Send `shares` of the named components of `feed` to `part`, and the `liquor` share of the others."""
        components = UTILITIES.get(part.kind, self.stock.components)
        return [self.equation(f"{j}_{name}", part[j] == shares.get(j, liquor) * feed[j]) for j in components]

    def shares(
        self, suffix: str, defaults: Mapping[str, str], otherwise: str, of: Sequence[str] = ()
    ) -> dict[str, VarData]:
        """A specified share named `<component>_<suffix>` for each suspended component."""
        return {j: self.share(f"{j}_{suffix}", defaults.get(j, otherwise)) for j in of or self.stock.suspended}

    def pressure_at(self, port: str) -> Expr | None:
        """The pressure of a stock outlet, for a valve or a pipe downstream. Most units pass none on."""
        return None

    def inlet_pressure(self, port: str) -> Expr | None:
        """The pressure that reaches a stock inlet, if any does. The streams that meet there then have the same."""
        if port not in self._inlet_pressures:
            self._inlet_pressures[port] = None  # so that a ring of pipes has an end
            known = [each for each in map(self._pressure_of, self.streams[port]) if each is not None]
            for number, other in enumerate(known[1:], 2):
                self.equation(f"{port}_{number}_pressure", other == known[0])
            self._inlet_pressures[port] = known[0] if known else None
        return self._inlet_pressures[port]

    def _pressure_of(self, stream: Stream) -> Expr | None:
        source = self.mill.units.get(stream.source.unit) if stream.source else None
        if source is None:
            return None
        return source.pressure_at(next(port for port in source.outlets if source.streams[port][0] is stream))

    def when_closed(self, closed: set[str]) -> list[str]:
        """The unit's own specifications that give way when these ports carry nothing."""
        return []
