"""Units, streams and specifications by name, on one Pyomo model."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, overload

from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr.expr_common import ExpressionType
from pyomo.core.expr.visitor import identify_variables
from pyomo.environ import Block, ConcreteModel, Constraint, Var

from flowsheet_lib.model import naming
from flowsheet_lib.model.assembly import Assembly
from flowsheet_lib.model.blocks import new_flowsheet_block
from flowsheet_lib.model.boundary import Feed, Product
from flowsheet_lib.model.drawing import draw
from flowsheet_lib.model.holdup import Holdup
from flowsheet_lib.model.idaes_unit import IdaesUnit, is_idaes_unit
from flowsheet_lib.model.limit import Limit
from flowsheet_lib.model.loops import Loops
from flowsheet_lib.model.meaning import check_quantity, check_relation, with_basis
from flowsheet_lib.model.modes import operating
from flowsheet_lib.model.piping import Piping
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.model.quality_balances import Valueless, refuse_valueless, write_balances
from flowsheet_lib.model.quantity import Quantity, QuantityLike, Specification, read_specification
from flowsheet_lib.model.stream import End, Flow, Stream
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import si_units
from flowsheet_lib.properties.packages import new_package
from flowsheet_lib.properties.qualities import Quality, declared
from flowsheet_lib.properties.stock import Stock
from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.support.errors import InputError, suggestion
from flowsheet_lib.support.measures import measure, si_value
from flowsheet_lib.support.mistakes import Mistakes, located
from flowsheet_lib.support.pyomo_types import Expr, Relation

Part = TypeVar("Part", bound=Unit | Assembly)


class Mill(Plant):
    """All of a flowsheet but its solver. Users meet it as `Flowsheet`."""

    def __init__(self, stock: Stock | None = None, name: str = "mill", qualities: Sequence[Quality | str] = ()) -> None:
        super().__init__(ConcreteModel(name))
        self.stock, self.name = stock or Stock(), name
        taken = [*Flow(self.stock, []).quantities(), "temperature", "pressure"] if qualities else []
        self.qualities = declared(qualities, self.stock, taken)
        self.own_limits: list[Limit] = []  # those of no unit, such as the range of a fitted model
        self._valueless: list[Valueless] = []
        self.model.fs = block = new_flowsheet_block()
        self._packages: dict[Stock | str, BlockData] = {}
        block.specifications, block.own = Block(), Block()
        self.units: dict[str, Unit] = {}
        self.piping, self.loops = Piping(), Loops()
        self.current_section = ""
        self._sections: dict[str, str] = {}
        self._arcs: tuple[list[tuple[VarData, VarData]], list[ConstraintData]] | None = None

    @overload
    def add(self, name: str, kind: type[Part], /, **given: Any) -> Part: ...
    @overload
    def add(self, name: str, kind: type[Block], /, **given: Any) -> Unit: ...
    def add(self, name: str, kind: Any, /, **given: Any) -> Any:
        """Add a unit, an assembly or an IDAES unit model.

        Args:
            name: Its name, which begins the names of its quantities and of its unnamed outlets.
            kind: Its class.
            given: By port, a stream, a stream's name or a list of them. By option, its value. By quantity, a
                specification such as "4 %", "4 ± 0.2 %" or "4 %, free", or None to release a default.

        Returns:
            The unit. Its outlets are attributes, such as `.discharge`.

        Raises:
            InputError: A name is taken or unknown, or a value has the wrong dimension.
        """
        if name in self.units:
            raise InputError(f"There is already a unit {name!r}.")
        with located(name):
            if isinstance(kind, type) and issubclass(kind, Assembly):
                return kind(self, name, given)
            if isinstance(kind, type) and issubclass(kind, Unit):
                unit = kind(self, name, given)
            elif is_idaes_unit(kind):
                unit = IdaesUnit(self, name, given, kind)
            else:
                raise InputError(f"{kind!r} is not a kind of unit.")
            self.units[name] = unit
            if not isinstance(unit, Feed | Product):
                self._sections[name] = self.current_section
            for port in unit.outlets:
                self.piping.by_name.setdefault(f"{name}.{port}", unit.streams[port][0])
            if unit.leak is not None and unit.outlets:
                self._add_openings(unit)
            self._specify_unit(unit, unit.defaults | given)
        if self.piping.is_complete():  # so that IDAES's own tools see the whole model before it is solved
            self._laid()
        return unit

    def _add_openings(self, unit: Unit) -> None:
        name, throughput = unit.name, sum(flow.mass_flow for flow in unit.inlets.values())
        self.throughputs[name] = Quantity(throughput, "t/h")
        self.leaks[name], self.leak_variables[name] = Quantity(unit.leak * throughput, "t/h"), unit.leak
        liquid = [flow["water"] for flow in unit.inlets.values() if flow.kind == "stock" and flow.states]
        if not (liquid and unit.stray):
            return
        kept = (1 - unit.leak) * sum(liquid)
        self.inflows[name], self.inflow_variables[name] = Quantity(unit.stray.water * kept, "t/h"), unit.stray.water
        if self.stock.heat:
            inflow = sum(unit.inlets.values(), Flow(self.stock, [], scale=1 - unit.leak, stray=unit.stray))
            self.stray_heats[name], self.heat_variables[name] = Quantity(inflow.stray_heat, "MW"), unit.stray.warming

    def _specify_unit(self, unit: Unit, values: Mapping[str, float | str | None]) -> None:
        names = {key: f"{unit.name}.{key}" for key in unit.quantities}
        if not values.keys() <= names.keys():
            names = naming.keywords_of(unit)
        mistakes = Mistakes()
        for key, value in values.items():
            with mistakes.at():
                if key not in names:
                    raise InputError(f"It takes no {key!r}.{suggestion(key, [*names, *unit.streams])}")
                if value is not None:
                    self.specify(names[key], value)
        mistakes.raise_if_any()

    def feed(
        self,
        name: str,
        /,
        carries: Iterable[str] | None = None,
        steam: bool = False,
        *,
        kind: str = "stock",
        **values: float | str,
    ) -> Stream:
        """Add a stream from outside, and return it.

        Args:
            name: The stream's name.
            carries: What it holds besides water. By default, every component.
            steam: Whether it is steam and not stock.
            kind: "gas" for air or a fuel gas, or "smelt".
            values: Specifications of its quantities, such as `mass_flow="100 t/h, free"`.
        """
        carries = [carries] if isinstance(carries, str) else carries
        return self.add(name, Feed, carries=carries, kind="steam" if steam else kind, **values).outlet_stream

    def product(self, name: str, stream: Stream | str | None = None, /, **values: float | str) -> Stream:
        """Let a stream leave the mill, and return it.

        Args:
            name: The stream's name from now on.
            stream: The stream, if it does not have that name yet.
            values: Specifications of its quantities, such as `consistency="12 %"`.
        """
        found = self.piping.find(name if stream is None else stream)
        with self.section(self.current_section, found.flow.stock):
            self.add(name, Product, stream=self.rename(found, name), kind=found.flow.kind, **values)
        return found

    @contextmanager
    def section(self, name: str, stock: Stock | None = None) -> Iterator[None]:
        """Units added inside this block form a work centre. It may have a `stock` with other components."""
        outer = self.current_section, self.stock
        for key in ("heat", "liquor"):
            if stock is not None and getattr(stock, key) != getattr(self.stock, key):
                raise InputError(
                    f"The stock of {name} must have {key}={getattr(self.stock, key)}, like the rest of the mill."
                )
        self.current_section, self.stock = name, stock or self.stock
        try:
            yield
        finally:
            self.current_section, self.stock = outer

    def specify(
        self, name: str, value: float | str, role: str | None = None, tolerance: float | str | None = None
    ) -> None:
        """Hold a quantity at a value. Specifying it again changes the value, and keeps its role unless given one.

        Args:
            name: The quantity, such as "stock.consistency".
            value: Text with its unit, such as "4 %", "4 ± 0.2 %" or "4 %, free", or a plain number in SI.
            role: In reconciliation it is "constant" (the default), "assumed" or "free".
            tolerance: The 95 % half-width of an assumed value, as text or in SI.

        Raises:
            InputError: The quantity is unknown, or the value has the wrong dimension or lies beyond a bound.
        """
        old, (owner, _, key) = self.specification(name), name.rpartition(".")
        if not old and key in self.qualities and owner in self.units and self.units[owner].is_source_of_solids():
            self.units[owner].open_quality(key)
            self._arcs = None
        quantity = old.quantity if old else self.quantity(name)
        number, role, sigma = read_specification(name, quantity.measure, value, role, tolerance)
        if old and role in (None, old.role) and sigma is None:
            role, sigma = old.role, old.sigma
        if role == "assumed" and sigma is None:
            raise InputError(f"{name} is assumed, so it needs a tolerance.")
        low, high = quantity.numerator.bounds if quantity.is_variable else (None, None)
        if (low is not None and number < low) or (high is not None and number > high):
            side, limit = ("below", low) if low is not None and number < low else ("above", high)
            raise InputError(f"{name} cannot be {side} {quantity.measure.show(limit or 0.0)}; it was given {value}.")
        variable, equation = (old.variable, old.equation) if old else self._target(name, quantity)
        variable.fix(number)
        name = old.name if old else name
        self.specifications[name] = Specification(name, quantity, variable, equation, role or "constant", sigma)

    def _target(self, name: str, quantity: Quantity) -> tuple[VarData, ConstraintData | None]:
        self.revision += 1
        if (tie := self._tie(name)) is not None:
            tie.deactivate()
        # An inlet's variable is a copy, which must stay free to follow the outlet that feeds it.
        stream = self.piping.by_name.get(name.rpartition(".")[0])
        in_stream = quantity.is_variable and hasattr(quantity.numerator.parent_block(), "flow_mass_comp")
        if (
            quantity.is_variable
            and not quantity.numerator.fixed
            and (not in_stream or (stream and stream.source and self._is_source(stream, quantity)))
        ):
            return quantity.numerator, None
        target = Var(units=si_units(quantity.unit or ""))
        equation = Constraint(expr=None)
        self.model.fs.specifications.add_component(f"{name} target", target)
        self.model.fs.specifications.add_component(f"{name} holds", equation)
        equation.set_value(quantity.numerator == target * (1 if quantity.denominator is None else quantity.denominator))
        return target, equation

    def _tie(self, name: str) -> ConstraintData | None:
        """The equation that settles a quantity only while it is not specified."""
        owner, _, key = name.rpartition(".")
        return self.units[owner].quality_effects.ties.get(key) if owner in self.units else None

    @staticmethod
    def _is_source(stream: Stream, quantity: Quantity) -> bool:
        return quantity.numerator.parent_block() is stream.flow.states[0]

    def specification(self, name: str) -> Specification | None:
        """The specification of a quantity, under whichever of its stream's names it was made."""
        if name in self.specifications:
            return self.specifications[name]
        owner, _, key = name.rpartition(".")
        stream = self.piping.by_name.get(owner)
        owners = [other for other, same in self.piping.by_name.items() if same is stream] if stream else []
        names = [name, *(f"{other}.{key}" for other in owners)]
        return next((self.specifications[each] for each in names if each in self.specifications), None)

    def release(self, name: str) -> None:
        """Remove a specification, so that the equations decide the quantity."""
        found = self.specified(name)
        del self.specifications[found.name]
        self.revision += 1
        found.variable.unfix()
        if (tie := self._tie(found.name)) is not None:
            tie.activate()
        if found.equation is not None:
            self.model.fs.specifications.del_component(found.equation)
            self.model.fs.specifications.del_component(found.variable)

    def define(self, name: str, expression: QuantityLike, unit: str, per: QuantityLike | None = None) -> Expr:
        """Name an expression or another quantity, or its ratio to `per`. It is listed among the KPIs.

        Raises:
            InputError: The name is taken, or the expression cannot be shown in `unit`.
        """
        if name in self.defined:
            raise InputError(f"{name!r} is already defined.")
        top = self.quantity(expression)
        if per is None and top.unit is not None:
            self.defined[name] = replace(top, unit=top.shown_in(unit, name).name)
        else:
            found = Quantity(top.expression, unit, None if per is None else self.quantity(per).expression)
            check_quantity(name, found)
            stocks = (stream.flow for stream in self.piping.streams() if stream.flow.kind == "stock")
            self.defined[name] = with_basis(name, found, stocks)
        return self.defined[name].expression

    def variable(self, name: str, unit: str, start: float | str = 1.0) -> VarData:
        """An unknown of your own, in SI."""
        variable = Var(initialize=si_value(start, measure(unit), name), units=si_units(unit))
        self.define(name, self._own(f"{name} variable", variable), unit)
        return variable

    def equation(self, name: str, relation: Relation) -> None:
        """An equation of your own, such as `mill["a.fibre"] == 2 * mill["b.fibre"]`."""
        if not (hasattr(relation, "is_expression_type") and relation.is_expression_type(ExpressionType.RELATIONAL)):
            raise InputError(f"{name} must be a relation between Pyomo expressions, not {relation!r}.")
        check_relation(name, relation)
        self._own(f"{name}_equation", Constraint(expr=relation))

    def _own(self, name: str, component: Component) -> Component:
        if self.model.fs.own.component(name) is not None:
            raise InputError(f"The name {name.removesuffix('_equation')!r} is taken.")
        self.model.fs.own.add_component(name, component)
        self.revision += 1
        return component

    def disconnect(self, stream: Stream | str) -> Stream:
        """Free a stream's downstream end so that it can go elsewhere. Its inlet then awaits a stream `<name>.return`."""
        found = self.piping.find(stream)
        end, found.target = found.target, None
        if end is not None and isinstance(self.units[end.unit], Product):
            product = self.units.pop(end.unit)
            for variable in [*end.flow.variables(), product.leak]:
                variable.fix()
        elif end is not None:
            awaited = self.attach(f"{found.name}.return", target=end)
            for streams in self.units[end.unit].streams.values():
                streams[:] = [awaited if each is found else each for each in streams]
        self._arcs, self.revision = None, self.revision + 1
        return found

    def operating(self, closed: Iterable[str], released: Iterable[str] = ()) -> AbstractContextManager[None]:
        """Inside this block the `closed` streams and units carry nothing, and the `released` specifications give way."""
        return operating(self, self.piping, self.units, [closed] if isinstance(closed, str) else closed, released)

    def draw(self, path: str | Path | None = None, section: str | None = None) -> str:
        """The flowsheet, or one work centre, as SVG. It is also written to `path`."""
        picture = draw(self, section)
        if path is not None:
            Path(path).write_text(picture, encoding="utf-8")
        return picture

    def _repr_svg_(self) -> str:
        return self.draw()

    def __repr__(self) -> str:
        return f"Flowsheet({self.name}: {len(self.work_centres())} units, {len(self.piping.streams())} streams)"

    # What units and the other packages use.

    def package(self, stock: Stock | str | None) -> BlockData:
        """The IDAES property package of a stock, of another kind of stream, or with none, of steam."""
        stock = stock or "steam"
        if stock not in self._packages:
            name = f"{stock if isinstance(stock, str) else 'stock'}_properties"
            self._packages[stock] = self.place(name, new_package(stock))
        return self._packages[stock]

    def place(self, name: str, block: BlockData) -> BlockData:
        while hasattr(self.model.fs, name) or name == "arcs":
            name += "_"
        self.model.fs.add_component(name, block)
        return block

    def attach(self, stream: Stream | str, source: End | None = None, target: End | None = None) -> Stream:
        self._arcs, self.revision = None, self.revision + 1
        return self.piping.attach(stream, source, target)

    def rename(self, stream: Stream, name: str) -> Stream:
        return self.piping.rename(stream, name)

    def _named(self, name: str) -> Quantity:
        return naming.find_quantity(name, self.piping, self.units, self.defined)

    def quantity_names(self) -> list[str]:
        streams = [f"{s.name}.{key}" for s in self.piping.streams() for key in s.flow.quantities()]
        own = [f"{name}.{key}" for name, unit in self.units.items() for key in unit.quantities]
        return list(dict.fromkeys([*streams, *own, *self.defined]))

    def _laid(self) -> tuple[list[tuple[VarData, VarData]], list[ConstraintData]]:
        if self._arcs is None:
            self._arcs = self.piping.lay(self.model.fs)
            if self.qualities:
                self._valueless = write_balances(self.units, self.qualities.values())
                self._variables = -1, []
        return self._arcs

    def translate(self, extra: Sequence[Expr] = (), labels: Sequence[object] | None = None) -> Equations:
        equations = Equations(self.model, extra, labels, *self._laid(), fold_constants=False)
        refuse_valueless(self._valueless, equations, labels or extra, self.units, self.describe)
        return equations

    def describe(self, component: ComponentData) -> str:
        for specification in self.specifications.values():
            if component is specification.equation or component is specification.variable:
                return f"the specification {specification}"
        if component.is_variable_type() and (name := self.names_of([component])[0]):
            return name
        if component.parent_block() is self.model.component("costing"):
            return f"the cost {component.parent_component().local_name} of {component.index()}"
        return naming.in_words(component, self.units)

    def names_of(self, variables: Sequence[VarData]) -> list[str]:
        names = naming.variable_names(self.piping, self.units, self.defined)
        return [names.get(id(variable), "") for variable in variables]

    def connections(self) -> list[tuple[str, str, str]]:
        inside = self.work_centres()
        ends = ((s.name, s.source and s.source.unit, s.target and s.target.unit) for s in self.piping.streams())
        return [(name, a if a in inside else "", b if b in inside else "") for name, a, b in ends]

    def work_centres(self) -> dict[str, str]:
        return self._sections

    def limits(self) -> list[Limit]:
        return [limit for unit in self.units.values() for limit in unit.declared_limits] + self.own_limits

    def holdups(self) -> dict[str, Holdup]:
        return {name: unit.holdup for name, unit in self.units.items() if unit.holdup is not None}

    def steady_equations(self) -> list[tuple[ConstraintData, list[Flow]]]:
        def is_balance(constraint: ConstraintData) -> bool:
            return constraint.parent_component().local_name.strip("'").endswith("balance_equation")

        blendings = {id(block) for blocks in self.quality_blocks().values() for block in blocks}
        found: list[tuple[ConstraintData, list[Flow]]] = [
            (c, []) for c in self.model.fs.own.component_data_objects(Constraint, active=True) if not is_balance(c)
        ]
        for unit in self.units.values():
            own = list(unit.block.component_data_objects(Constraint, active=True))
            if any(map(is_balance, own)):  # a unit that marks none may have written its balances under other names
                splits = set(map(id, unit.split_equations))
                loose = [c for c in own if not (is_balance(c) or id(c.parent_block()) in blendings or id(c) in splits)]
                found += [(c, list(unit.outlets.values())) for c in loose]
        stated = (s for s in self.specifications.values() if s.equation is not None and s.role != "free")
        return found + [(s.equation, []) for s in stated]

    def idle_loads(self) -> list[tuple[VarData, Quantity]]:
        return [(u.idle_load, u.quantities["motor_load"]) for u in self.units.values() if u.idle_load is not None]

    def split_shares(self) -> list[VarData]:
        return [share for unit in self.units.values() for share in unit.split_shares]

    def stream_quantities(self) -> dict[str, dict[str, Quantity]]:
        wanted, found = ("mass_flow", "dry_flow", "consistency", "temperature"), {}
        for stream in self.piping.streams():
            known = stream.flow.quantities()
            found[stream.name] = {key: known[key] for key in wanted if key in known}
        return found

    def quality_blocks(self) -> dict[str, list[BlockData]]:
        blocks = [unit.quality_effects.blocks for unit in self.units.values()]
        return {name: [own[name] for own in blocks if name in own] for name in self.qualities}

    def has_value(self, name: str) -> bool:
        """False for a quality that nothing upstream states."""
        self._laid()
        valueless = {id(each.variable) for each in self._valueless}
        return not any(id(variable) in valueless for variable in identify_variables(self[name]))

    def stream_qualities(self) -> dict[str, dict[str, Quantity]]:
        return {stream.name: stream.flow.qualities() for stream in self.piping.streams()} if self.qualities else {}

    def stream_of(self, name: str) -> str:
        owner = name.rpartition(".")[0]
        if owner in self.piping.by_name:
            return self.piping.by_name[owner].name
        unit, _, port = owner.rpartition(".")
        inlets = self.units[unit].streams.get(port, []) if unit in self.units else []
        return inlets[0].name if len(inlets) == 1 else ""

    def one_name(self, name: str) -> str:
        """A quantity's name, under the name that its stream has now."""
        stream, key = self.piping.by_name.get(self.stream_of(name)), name.rpartition(".")[2]
        return f"{stream.name}.{key}" if stream and key in stream.flow.quantities() else name

    def unit_of(self, name: str) -> str:
        return naming.unit_of(name, self.piping, self.work_centres())
