"""What an hour of operation and a tonne of product cost, as equations on the mill's model."""

from typing import TYPE_CHECKING

from flowsheet_lib.support.exports import on_first_use

if TYPE_CHECKING:
    from costing.economics import irr, npv, payback
    from costing.model import CostModel
    from costing.variances import variance

__all__ = ["CostModel", "irr", "npv", "payback", "variance"]
__getattr__ = on_first_use(
    __name__,
    {"CostModel": "model", "variance": "variances", "npv": "economics", "irr": "economics", "payback": "economics"},
)
