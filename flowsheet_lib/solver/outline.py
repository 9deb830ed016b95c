"""Notices when a Pyomo model's structure has changed, much faster than walking it again."""

from itertools import chain

from pyomo.core import Constraint
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from flowsheet_lib.solver.snapshots import Attribute, Snapshot, same_objects


class Outline:
    """A snapshot of every block's components, of the members of those that can be switched off, and of each constraint."""

    def __init__(self, model: BlockData) -> None:
        self._maps = [block.component_map() for block in model.block_data_objects(active=None)]
        self._components = list(chain.from_iterable(each.values() for each in self._maps))
        kinds = {kind for kind in model.collect_ctypes() if _has_equations(kind)}
        holders = [each for each in self._components if each.ctype in kinds]
        self._holders, self._sizes = holders, list(map(len, holders))
        self._indexed = [each for each in holders if each.is_indexed()]
        self._members = _members_of(self._indexed)
        self._switches = Attribute([model, *filter(len, holders), *self._members], "active")
        self._switched_on = self._switches.read()
        self._relations = Snapshot(list(model.component_data_objects(Constraint, active=True)), "expr")

    def outdated(self) -> bool:
        """Each test is safe only if those before it have passed."""
        return (
            not same_objects(list(chain.from_iterable(each.values() for each in self._maps)), self._components)
            or list(map(len, self._holders)) != self._sizes
            or _members_of(self._indexed) != self._members  # blocks and constraints are equal only to themselves
            or self._switches.read() != self._switched_on
            or self._relations.outdated()
        )


def _members_of(indexed: list[ActiveComponent]) -> list[object]:
    """Straight from Pyomo's own table of them, since `values()` looks each up by its index."""
    return list(chain.from_iterable(getattr(each, "_data", each).values() for each in indexed))


def _has_equations(kind: type) -> bool:
    """Blocks and constraints of every sort. An objective is chosen afresh for each solve."""
    return issubclass(kind, ActiveComponent) and kind.__name__ not in ("Objective", "Suffix")
