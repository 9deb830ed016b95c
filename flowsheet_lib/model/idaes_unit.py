"""Lets IDAES's own unit models, such as its Heater and Pump, stand in a flowsheet."""

from typing import Any

from idaes.core import MomentumBalanceType
from idaes.core.base.control_volume_base import ControlVolumeBlockData
from idaes.core.util.exceptions import IdaesError
from idaes.models.unit_models.mixer import MomentumMixingType
from pyomo.common.log import LoggingIntercept
from pyomo.core import Block, ExternalFunction
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.environ import Var, units
from pyomo.network import Port

from flowsheet_lib.model.quality_effects import add_indices
from flowsheet_lib.model.site import Site
from flowsheet_lib.model.stream import End, Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import DELTA, is_unit

_NO_PRESSURE = {"momentum_mixing_type": MomentumMixingType.none, "momentum_balance_type": MomentumBalanceType.none}
_SIDES = ("hot_side", "cold_side")
_SHOWN_IN = {"kg*m**2/s**3": "MW", "kg/m/s**2": "kPa", "kg/K/s**3": "W/m2/K", "m**2": "m2"}
_REFUSED = {
    **dict.fromkeys(("Feed", "FeedFlash"), "use mill.feed"),
    "Product": "use mill.product",
    "Flash": "it needs two phases in one stream, and ours have one",
    **dict.fromkeys(
        ("CSTR", "PFR", "EquilibriumReactor", "GibbsReactor", "StoichiometricReactor"),
        "it needs a package of reactions. Use flowsheet_lib.units.Reactor",
    ),
    **{name: f"it needs a package of two phases. Use flowsheet_lib.units.{name}" for name in ("Turbine", "Compressor")},
    **dict.fromkeys(
        ("HeatExchanger1D", "ShellAndTube1D", "Pipe", "MSContactor"),
        "it has a state at each point along it, which a flowsheet cannot start",
    ),
    **dict.fromkeys(
        ("HeatExchangerNTU", "HeatExchangerLumpedCapacitance"),
        "it needs heat capacities, which our streams lack. Use its HeatExchanger",
    ),
    **dict.fromkeys(("Translator", "SkeletonUnitModel"), "it has no equations of its own. Subclass flowsheet_lib.Unit"),
    "StreamScaler": "it makes matter from nothing",
}


def is_idaes_unit(kind: object) -> bool:
    return hasattr(kind, "_ComponentDataClass")


class IdaesUnit(Unit):
    """Each side takes the properties of the stream that feeds it. Its scalar variables become its quantities."""

    def __init__(self, mill: Site, name: str, given: dict[str, Any], kind: type[Block]) -> None:
        self.kind = kind
        if kind.__module__.startswith("idaes.") and kind.__name__ in _REFUSED:
            raise self._refusal(_REFUSED[kind.__name__])
        super().__init__(mill, name, given)

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"IDAES's {self.kind.__name__} cannot stand in a flowsheet: {reason}.")

    def new_block(self) -> BlockData:
        known = self.kind._ComponentDataClass.CONFIG
        if "thermodynamic_assumption" in known or _SIDES[0] in known:
            self.needs_heat()
        config = {key: self.given.pop(key) for key in list(self.given) if key in known}
        if _SIDES[0] in known:
            config |= {side: self._side(known[side], f"{side}_inlet") | dict(config.get(side, {})) for side in _SIDES}
        else:
            config = self._side(known, "") | config
        return self.kind(**config)

    def _side(self, known: Any, port: str) -> dict[str, Any]:
        """Stock has no pressure, unless the unit is there to change it."""
        named = (str(getattr(each, "name", each)) for key, each in self.given.items() if key.startswith(port))
        feeds = [self.mill.piping.by_name[name].flow for name in named if name in self.mill.piping.by_name]
        is_steam = any(flow.kind == "steam" for flow in feeds)
        keeps_pressure = is_steam or "thermodynamic_assumption" in known
        config = {} if keeps_pressure else {key: value for key, value in _NO_PRESSURE.items() if key in known}
        return config | {"property_package": self.mill.package(None if is_steam else self.stock)}

    def _placed(self) -> BlockData:
        """IDAES builds a unit as it is placed, and tells of what it lacks in many ways."""
        try:
            with LoggingIntercept(module="pyomo"), LoggingIntercept(module="idaes"):
                block = self.new_block()
                self.mill.place(self.name, block)
        except InputError:
            raise
        except (IdaesError, AttributeError, KeyError, NotImplementedError, TypeError, ValueError) as error:
            reason = " ".join(str(error).split()).rstrip(".")
        else:
            if not any(block.component_objects(ExternalFunction)):
                return block
            reason = "with these options it calls compiled functions, which pip does not install"
        for each in list(self.mill.model.fs.component_objects(Block, descend_into=False)):
            if isinstance(each, self.kind) and each.local_name.rstrip("_") == self.name:
                self.mill.model.fs.del_component(each)
        raise self._refusal(reason)

    def define(self) -> None:
        ports: dict[tuple[int, bool], Port] = {}
        for port in self.block.component_objects(Port, descend_into=False):
            ports.setdefault((id(_state_of(port)), _is_outlet(port)), port)  # a second name for a port is left out
        for port in ports.values():
            self._connect(port)
        for side in (side for side in _SIDES if f"{side}_inlet" in self.inlets):
            self.passages.append((self.inlets[f"{side}_inlet"], self.outlets[f"{side}_outlet"]))
        self.__dict__ |= {name: streams[0] for name, streams in self.streams.items()}  # `outlet` is a stream here
        for variable in self.block.component_objects(Var, descend_into=False):
            for name, each in _named(variable, self.mill.model.fs.time.first()):
                self.report(name, each, _unit_of(name, each), default=each.value if each.fixed else None)
                each.unfix()  # what IDAES fixes is a default, which the user may change or release
        self._pressures()
        volumes = [each for each in self.block.block_data_objects() if isinstance(each, ControlVolumeBlockData)]
        added = [volume.component(name) for volume in volumes for name in ("heat", "work")]
        self.heat_added = sum(each for variable in added if variable is not None for each in variable.values())

    def _connect(self, port: Port) -> None:
        name, state = port.local_name, _state_of(port)
        if state.kind == "stock" and self.mill.qualities and not state.qualities:
            state.qualities = add_indices(state, self.mill.qualities)
        end = End(self.name, port, Flow(self.stock, [state], state.kind))
        if _is_outlet(port):
            self.streams[name] = [self.mill.attach(self.given.pop(name, f"{self.name}.{name}"), source=end)]
            self.outlets[name] = end.flow
        elif name in self.given:
            self.streams[name] = [self.mill.attach(self.given.pop(name), target=end)]
            self.inlets[name] = end.flow
            if state.kind == "steam":
                self.limit(
                    "wetness",
                    -state.wetness,
                    "%",
                    "is an IDAES unit, which cannot pass on the {} of water in its steam",
                    end.flow,
                )
        else:
            raise InputError(f"The inlet {name!r} needs a stream.")

    def _pressures(self) -> None:
        """Where stock has a pressure inside the unit, it enters at the atmosphere's unless the user says otherwise."""
        for name, flow in (self.inlets | self.outlets).items():
            if flow.kind == "stock" and (pressure := flow.states[0].component("pressure")) is not None:
                self.report(f"{name}_pressure", pressure, "kPa", default="0 kPag" if name in self.inlets else None)


def _unit_of(name: str, variable: VarData) -> str:
    """IDAES begins the name of a difference with "delta"."""
    own = str(units.get_units(variable))
    unit = _SHOWN_IN.get(own, own if is_unit(own) else "")
    return DELTA + unit if name.startswith("delta") and unit in ("K", "kPa") else unit


def _state_of(port: Port) -> BlockData:
    return next(port.iter_vars()).parent_block()


def _is_outlet(port: Port) -> bool:
    return not _state_of(port).config.defined_state or "outlet" in port.local_name


def _named(variable: Var, now: float) -> list[tuple[str, VarData]]:
    """One that is indexed by more than time has the rest in its name, as `split_fraction_outlet_1` has."""
    found = []
    for index, each in variable.items() if not variable.local_name.startswith("_") else ():
        keys = [str(key) for key in (index if isinstance(index, tuple) else [index]) if key not in (None, now)]
        found.append(("_".join([variable.local_name, *keys]), each))
    return found
