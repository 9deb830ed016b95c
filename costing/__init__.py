"""What an hour of operation and a tonne of product cost, as equations on the mill's model."""

from typing import TYPE_CHECKING

from flowsheet_lib.exports import on_first_use

if TYPE_CHECKING:
    from costing.model import CostModel
    from costing.variances import variance
    from costing.economics import npv, irr, payback

__all__ = ['CostModel', 'irr', 'npv', 'payback', 'variance']
__getattr__ = on_first_use(__name__, {'CostModel': 'model', 'variance': 'variances', 'npv': 'economics', 'irr': 'economics', 'payback': 'economics'})
