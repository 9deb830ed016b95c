"""Radau collocation: a smooth model at many moments, as one system of equations.

`pyomo.dae` lays out an element's points and its derivatives. The flowsheet is not copied for each point: its one
translation is evaluated at all of them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.environ import ConcreteModel, TransformationFactory, Var
from pyomo.repn import generate_standard_repn
from scipy import sparse

from flowsheet_lib.dynamics.model.dae import Dae, Variable, scaled_starts, symbols_of
from flowsheet_lib.solver.repeated import Repeated
from flowsheet_lib.solver.system import Compiled, column_of

LENGTH = "the element's length"  # the name of that input


class Element(NamedTuple):
    """Of length one. `derivatives` takes a state at its start and its `points` to the slopes at those points."""

    points: np.ndarray
    derivatives: np.ndarray
    weights: np.ndarray  # for an integral


@cache
def radau(points: int) -> Element:
    """Its order is twice its points, less one."""
    model = ConcreteModel()
    model.time = ContinuousSet(bounds=(0, 1))
    model.state = Var(model.time)
    model.slope = DerivativeVar(model.state)
    TransformationFactory("dae.collocation").apply_to(model, nfe=1, ncp=points, scheme="LAGRANGE-RADAU")
    times, derivatives = list(model.time), np.zeros((points, points + 1))
    for row, equation in zip(derivatives, model.slope_disc_eq.values(), strict=True):
        terms = generate_standard_repn(equation.body)
        for variable, coefficient in zip(terms.linear_vars, terms.linear_coefs, strict=True):
            if variable.parent_component() is model.state:
                row[times.index(variable.index())] = -coefficient
    inverse = np.linalg.inv(derivatives[:, 1:])
    return Element(inverse.sum(axis=1), derivatives, inverse[-1])


class Moment:
    """The model at one point of time, which a study extends with inputs, states and `outputs` of its own. All are scaled.

    `length` is the element's, in multiples of `usual_length` seconds. It is an input, so that it can be optimised.
    """

    def __init__(self, dae: Dae, usual_length: float) -> None:
        self.states, self.unknowns, self.inputs = [*dae.states], dae.unknowns, [*dae.inputs]
        self.rates, self._rows = casadi.vertsplit(dae.rates), dae.anchored_rows(dae.start[dae.z])
        self.usual_length, self.length = usual_length, self.new_input(LENGTH, 1.0)
        self.outputs: list[SX] = []

    def new_input(self, name: str, start: float = 0.0) -> SX:
        self.inputs.append(Variable(name, SX.sym("u"), start, 1.0))
        return self.inputs[-1].symbol

    def input(self, name: str) -> Variable:
        return next(each for each in self.inputs if each.name == name)

    def integrate(self, name: str, rate: SX, low: float = -np.inf, high: float = np.inf) -> None:
        """Makes an input a state, within bounds in SI. Its `rate` is in its scales a second."""
        variable = self.input(name)
        self.inputs.remove(variable)
        self.states.append(replace(variable, low=low, high=high))
        self.rates.append(rate)

    def add_outputs(self, outputs: Sequence[SX]) -> np.ndarray:
        """Returns their numbers."""
        self.outputs += outputs
        return np.arange(len(self.outputs) - len(outputs), len(self.outputs))

    @property
    def variables(self) -> list[Variable]:
        return [*self.states, *self.unknowns, *self.inputs]

    @cached_property
    def system(self) -> Compiled:
        """Its rates times the element's length, its equations, and its outputs. Nothing can be added afterwards."""
        rows = casadi.vertcat(-self.usual_length * self.length * column_of(self.rates), self._rows, *self.outputs)
        return Compiled(symbols_of(self.variables), len(self.variables), rows)


class Collocation:
    """Node 0 is the start, and each element has `points` more. `places` has each node's variables, and `rows` its rows.

    The `equations` decide every node's unknowns, and its states but for the first node's. `start`, `lower` and `upper`
    are by variable, as is `chosen`, which marks the inputs that are left to an optimiser.
    """

    def __init__(self, moment: Moment, lengths: np.ndarray, points: int) -> None:
        self.points, self._element = points, radau(points)
        self.moment, self.states, nodes = moment, len(moment.states), 1 + points * len(lengths)
        self.decided = self.states + len(moment.unknowns)  # so many of a node's variables, and of its rows
        self._positions = {each.name: at for at, each in enumerate(moment.variables) if isinstance(each.name, str)}
        self.rows, self.places = (np.arange(nodes * size).reshape(nodes, -1) for size in moment.system.shape)
        self.equations = np.r_[self.rows[0, self.states : self.decided], self.rows[1:, : self.decided].ravel()]
        self.edges = np.arange(0, nodes, points)
        self.element_of = np.maximum(np.arange(nodes) - 1, 0) // points
        self.weights = np.r_[0, np.tile(self._element.weights, len(lengths))]
        self.start = np.tile(scaled_starts(moment.variables), nodes)
        self.start[self.columns(LENGTH)] = lengths[self.element_of] / moment.usual_length
        bounds = np.array([(each.low / each.scale, each.high / each.scale) for each in moment.variables]).T
        self.lower, self.upper = np.tile(bounds, nodes)
        self.chosen = np.zeros(self.places.size, dtype=bool)

    def columns(self, name: str) -> np.ndarray:
        """By node."""
        return self.places[:, self._positions[name]]

    def output_rows(self, numbers: int | np.ndarray) -> np.ndarray:
        """By node."""
        return self.rows[:, self.decided + numbers]

    def choose(self, name: str, groups: np.ndarray, low: float = -np.inf, high: float = np.inf) -> None:
        """Leaves an input open. The nodes of each of the `groups` share one value, and those of group -1 keep theirs."""
        column = self.columns(name)
        for group in np.unique(groups[groups >= 0]):
            column[groups == group] = shared = column[groups == group][0]
            self.chosen[shared], self.lower[shared], self.upper[shared] = True, low, high

    def times(self, point: np.ndarray) -> np.ndarray:
        """In seconds, by node."""
        lengths = point[self.columns(LENGTH)][self.edges[1:]] * self.moment.usual_length
        return np.r_[0, ((np.cumsum(lengths) - lengths)[:, None] + np.outer(lengths, self._element.points)).ravel()]

    @cached_property
    def derivatives(self) -> sparse.csr_array:
        """What each element's polynomial adds to the rows of the rates."""
        edges, points, others = np.meshgrid(
            self.edges[:-1], np.arange(self.points), np.arange(self.points + 1), indexing="ij"
        )
        rows = self.rows[(edges + 1 + points).ravel(), : self.states].ravel()
        columns = self.places[(edges + others).ravel(), : self.states].ravel()
        slopes = np.repeat(self._element.derivatives[points, others].ravel(), self.states)
        return sparse.csr_array((slopes, (rows, columns)), shape=(self.rows.size, self.places.size))

    def system(self, nodes: slice = slice(None)) -> Repeated:
        """The rows of some nodes, in the variables of all."""
        return Repeated(self.moment.system, self.places[nodes], self.derivatives[self.rows[nodes].ravel()])
