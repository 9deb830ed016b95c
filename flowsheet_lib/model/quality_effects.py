"""What one unit does to the qualities of its streams, besides mixing them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.environ import Expression

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.properties.qualities import Quality
from flowsheet_lib.support.pyomo_types import Expr


def add_indices(block: BlockData, qualities: dict[str, Quality]) -> dict[Quality, Expr]:
    """An expression for each quality's index. It is filled in once the flowsheet's piping is known."""
    if not qualities:
        return {}
    block.quality_index = Expression(list(qualities))
    for name, quality in qualities.items():
        block.quality_index[name] = quality.usual_index
    return {quality: block.quality_index[name] for name, quality in qualities.items()}


@dataclass
class Effects:
    """`mixed` has the index of what the inlets blend to. The rest go by the quality's name.

    `leaving` has the outlets' index, where it is not the blend's, and `afresh` names those that owe nothing to the blend.
    `reject_ratios` part a quality between the outlets `accept` and `reject`. `ties` has, by the name of a variable such
    as `feed_freeness`, the equation that holds it to the blend for as long as it is not specified.
    """

    mixed: dict[Quality, Expr]
    leaving: dict[str, Expr] = field(default_factory=dict)
    afresh: set[str] = field(default_factory=set)
    reject_ratios: dict[str, Expr] = field(default_factory=dict)
    ties: dict[str, ConstraintData] = field(default_factory=dict)
    made: set[str] = field(default_factory=set)  # the components that reactions make or use
    blocks: dict[str, BlockData] = field(default_factory=dict)  # where its blends are written

    def index_leaving(self, quality: Quality) -> Expr:
        return self.leaving.get(quality.name, self.mixed[quality])


class HeldQuality(NamedTuple):
    """A quality in a tank or a pipe. `fed` has each inlet's flow of the carrier, with its index."""

    quality: Quality
    fed: list[tuple[Expr, Expr]]
    index: VarData
    mixing: ConstraintData
    opening: ParamData | None  # the index of a tank's opening stock

    def carried_by(self, flow: Flow) -> Expr:
        return flow.total(self.quality.carrier(flow.stock))

    def amount(self, flows: list[tuple[Expr, Expr]]) -> Expr:
        """What is conserved, of some flows of the carrier, each with its index."""
        return sum(flow * self.quality.additive(index) for flow, index in flows)
