"""The process alone: the flowsheet's equations and its vessels', with nothing yet said of what sets its specifications."""

from collections.abc import Collection, Sequence

import casadi
import numpy as np
from casadi import SX

from flowsheet_lib.dynamics.model.dae import Draft, row_sizes, symbols_of
from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.dynamics.model.symbolic import NO_SIZE, SymbolicFlowsheet
from flowsheet_lib.dynamics.model.vessels import Vessel
from flowsheet_lib.simulation.simulator import Solved
from flowsheet_lib.solver.rank import Elimination, eliminate
from flowsheet_lib.solver.system import column_of


class Process:
    """`driven` has the value of each specification that something is still to set.

    `lateness` has each specification that is met ahead of a vessel, with how far it is from its value, in its scale.
    `fed_forward` names what is moved for those.
    """

    def __init__(self, roles: Roles, solved: Solved, driven: Collection[str], smooth: bool) -> None:
        self.draft, mill = Draft(), roles.mill
        self.flowsheet = flowsheet = SymbolicFlowsheet(roles, *solved, self.draft, driven)
        self.driven, self._mill = dict(flowsheet.driven), mill
        self.lateness: dict[str, SX] = {}
        self.fed_forward: list[object] = []
        holding = [unit for unit in mill.units.values() if unit.holdup or unit.pipe_holdup]
        self.vessels = {unit.name: Vessel(unit, flowsheet, self.draft) for unit in holding}
        flowsheet.write_equations(row for vessel in self.vessels.values() for row in vessel.replaced)
        for vessel in self.vessels.values():
            vessel.write(smooth)
        rates = {id(variable): rate for unit in mill.units.values() for variable, rate in unit.rates}
        for name in roles.integrated:
            (self.draft.rates[name],) = flowsheet.expressions([rates[id(roles.specified[name].variable)]])

    def _rows_if(self, form: str) -> list[SX]:
        """With each vessel's discharge in another of its forms."""
        rows = list(self.draft.rows)
        for vessel in self.vessels.values():
            rows[vessel.rows] = vessel.other_forms[form]
        return rows

    def _columns_of(self, names: Collection[str]) -> np.ndarray:
        values = column_of([self.driven[name] for name in names])
        return np.array(casadi.jacobian_sparsity(values, symbols_of(self.draft.unknowns)).T.row(), dtype=int)

    def _eliminated(
        self, held: Collection[int], last: Collection[int] = (), kept: Collection[int] = (), form: str = "closed"
    ) -> Elimination:
        """At the start, since only there does a specification agree with the contents. The `held` unknowns stand still."""
        slopes, columns = self.draft.slopes(self._rows_if(form)), np.arange(len(self.draft.unknowns))
        scaled = slopes / row_sizes(slopes)[:, None] * ~np.isin(columns, [*held])
        return eliminate(scaled, np.isin(columns, [*last, *held]), np.isin(columns, [*kept]))

    def is_open(self) -> bool:
        """Whether something is left undecided, for want of a quick way through some vessel."""
        return bool(self.vessels) and bool(len(self._eliminated(self._columns_of(self.driven)).open_columns))

    def beyond_vessels(self) -> list[str]:
        """The driven specifications that only repeat what some vessel's contents say. A stream's are taken first."""
        names = dict(zip(self._columns_of(self.driven).tolist(), self.driven, strict=True))
        found = self._eliminated((), names, [at for at, name in names.items() if not self._mill.stream_of(name)])
        return [names[pivot.column] for pivot in found.pivots[len(found.pivots) - found.checks :]]

    def feed_forward(self, beyond: Collection[str]) -> None:
        """Meets these specifications ahead of their vessels.

        A second copy of the equations, whose vessels pass their feeds straight on, works out the flows that would meet
        them. The process takes those flows, and so reaches the specifications as its vessels turn over.
        """
        draft, tied = self.draft, self._columns_of(beyond)
        shared = set(self._columns_of(self.driven)) - set(tied)
        stopped = self._eliminated([*shared, *tied], form="steady").open_columns  # such as a shut line's temperature
        moved: list[int] = []
        for _ in beyond:  # what moves most for its size, such as the dilution and not the diluted stock
            moves = np.abs(self._eliminated([*shared, *tied, *stopped, *moved]).direction(len(draft.unknowns)))
            moves *= [abs(each.start) > NO_SIZE and at not in tied for at, each in enumerate(draft.unknowns)]
            moved.append(int(moves.argmax()))
        own = [each for at, each in enumerate(draft.unknowns) if at not in shared]
        rows, labels, taken = self._rows_if("steady"), list(draft.labels), [draft.unknowns[at] for at in moved]
        copies = [
            draft.unknown(each.name, each.start, each.scale, (-np.inf, np.inf), each.is_flow) / each.scale
            for each in own
        ]
        originals = [column_of(rows), column_of([self.driven[name] for name in beyond]), symbols_of(taken)]
        copied, specified, wanted = map(
            casadi.vertsplit, casadi.substitute(originals, [symbols_of(own)], [column_of(copies)])
        )
        for label, row in zip(labels, copied, strict=True):
            draft.equation(label, row)
        for each, value in zip(taken, wanted, strict=True):
            draft.equation(each.name, each.symbol - value)
        for name, value in zip(beyond, specified, strict=True):
            self.lateness[name] = (self.driven[name] - value) / self.flowsheet.scale_of(name)
            self.driven[name] = value
        self.fed_forward = [each.name for each in taken]


def process_of(roles: Roles, solved: Solved, driven: Sequence[str], smooth: bool) -> Process:
    """If some specifications cannot be met at once, it is written again with all of them driven, to see which."""
    process = Process(roles, solved, dict.fromkeys(driven), smooth)
    if not process.is_open():
        return process
    others = [name for name in roles.specified if name not in roles.levels and name not in roles.integrated]
    if beyond := Process(roles, solved, dict.fromkeys([*driven, *others]), smooth).beyond_vessels():
        process = Process(roles, solved, dict.fromkeys([*driven, *beyond]), smooth)
        process.feed_forward(beyond)
    return process
