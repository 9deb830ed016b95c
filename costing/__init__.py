"""What an hour of operation and a tonne of product cost, as equations on the mill's model."""

from costing.model import CostModel

__all__ = ["CostModel"]
