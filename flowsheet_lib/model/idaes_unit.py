"""Lets IDAES's own unit models, such as its Mixer and Heater, stand in a flowsheet."""

from typing import Any

from idaes.core import MomentumBalanceType
from idaes.models.unit_models.mixer import MomentumMixingType
from pyomo.core import Block
from pyomo.core.base.block import BlockData
from pyomo.environ import Var, units
from pyomo.network import Port

from flowsheet_lib.model.site import Site
from flowsheet_lib.model.stream import End, Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.support.errors import InputError

_NO_PRESSURE = {"momentum_mixing_type": MomentumMixingType.none, "momentum_balance_type": MomentumBalanceType.none}


def is_idaes_unit(kind: object) -> bool:
    return hasattr(kind, "_ComponentDataClass")


class IdaesUnit(Unit):
    def __init__(self, mill: Site, name: str, given: dict[str, Any], kind: type[Block]) -> None:
        self.kind = kind
        super().__init__(mill, name, given)

    def new_block(self) -> BlockData:
        known = self.kind._ComponentDataClass.CONFIG
        config = {key: value for key, value in _NO_PRESSURE.items() if key in known}
        config |= {key: self.given.pop(key) for key in list(self.given) if key in known}
        return self.kind(property_package=self.mill.package(self.stock), **config)

    def define(self) -> None:
        for port in self.block.component_objects(Port, descend_into=False):
            name, state = port.local_name, next(port.iter_vars()).parent_block()
            end = End(self.name, port, Flow(self.stock, [state]))
            if not state.config.defined_state:
                self.streams[name] = [self.mill.attach(self.given.pop(name, f"{self.name}.{name}"), source=end)]
                self.outlets[name] = end.flow
            elif name in self.given:
                self.streams[name] = [self.mill.attach(self.given.pop(name), target=end)]
                self.inlets[name] = end.flow
            else:
                raise InputError(f"The inlet {name!r} needs a stream.")
        self.__dict__ |= {name: streams[0] for name, streams in self.streams.items()}  # `outlet` is a stream here
        for variable in self.block.component_objects(Var, descend_into=False):
            if len(variable) == 1 and not variable.local_name.startswith("_"):
                only = next(iter(variable.values()))
                self.report(variable.local_name, only, str(units.get_units(only)))
        if "heat_duty" in self.quantities:
            self.heat_added = self.report("heat_duty", self.quantities["heat_duty"].numerator, "MW")
