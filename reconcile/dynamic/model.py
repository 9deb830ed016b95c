"""A flowsheet through time as an estimator sees it: what is free wanders, and each sensor's error drifts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from casadi import SX
from scipy.linalg import block_diag

from flowsheet_lib.dynamics.model.dae import scaled_starts
from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.dynamics.model.vessels import DOUBTS
from flowsheet_lib.dynamics.smooth.collocation import Moment
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.loops import Loops
from flowsheet_lib.model.quantity import QuantityLike

VAGUE = 100.0  # scales: the sigma of a free specification before any reading
VAGUE_LEVEL = 1.0  # of the capacity
MAKE_UP = 0.3  # of each amount in a vessel: its sigma at the start, beyond what the level explains
TANK_SIGMAS = dict(zip(DOUBTS, (0.1, 0.03, 0.1), strict=True))  # assumed
MINUTE = 60.0
SENSOR_INPUTS = ("reading", "sigma", "share", "noise", "widening")


class Prior(NamedTuple):
    """Of the scaled states. `vague` is the part of the `covariance` that only says that nothing is known."""

    mean: np.ndarray
    covariance: np.ndarray
    vague: np.ndarray


class EstimationModel:
    """Every unknown that persists is a state, driven by a shock of sigma one in each element.

    A free specification is a random walk, whose sigma grows by `movement` of its design value in a minute. A sensor's error,
    in its sigmas, and an assumed value each drift, and forget their past over `drift` seconds. Controllers are left
    out: the readings tell what they did. `zeros` has the SI value at which each sensor reads zero.
    """

    def __init__(
        self,
        mill: Flowsheet,
        measured: Sequence[QuantityLike],
        zeros: Sequence[float],
        reported: Sequence[QuantityLike],
        step: float,
        drift: float,
        movement: float,
    ) -> None:
        roles = Roles(mill, Loops(), {})
        uncertain = {
            name: each
            for name, each in roles.specified.items()
            if each.role != "constant" and name not in roles.levels and name not in roles.integrated
        }
        self.plant = plant = DynamicPlant(roles, mill.solved(), uncertain, smooth=True)
        self.moment, self._drift = Moment(plant.dae, step), drift
        self.shocks: list[str] = []
        self.moves: list[int] = []  # the numbers of the free specifications' shocks
        self.bends: list[str] = []  # the inputs that let each of those stray from a straight line between two readings
        self._shock_symbols: list[SX] = []
        spreads = [self._let_move(name, each.sigma, movement) for name, each in uncertain.items()]
        spreads += [self._let_differ(f"{tank}.{doubt}", doubt) for tank in plant.tanks for doubt in DOUBTS]
        is_free = np.r_[[not each.sigma for each in uncertain.values()], np.zeros(len(spreads) - len(uncertain))] > 0
        values = [each.smooth for each in plant.readings(measured)]
        self.usual = plant.dae.reader(values)(plant.dae.start)
        errors = [self._new_error(number) for number in range(len(measured))]
        sensors = [self._sensor(number, *each) for number, each in enumerate(zip(values, errors, zeros, strict=True))]
        biases, misfits = zip(*sensors, strict=True)
        make_ups, levels = self._vessels_prior()
        known = block_diag(make_ups, np.diag(np.r_[np.square(spreads) * ~is_free, np.ones(len(errors))]))
        vague = block_diag(levels, np.diag(np.r_[np.square(spreads) * is_free, np.zeros(len(errors))]))
        self.prior = Prior(scaled_starts(self.moment.states), known + vague, vague)
        add = self.moment.add_outputs
        self.misfit_outputs, self.shock_outputs = add(misfits), add(self._shock_symbols)
        self.state_outputs = add([state.symbol for state in self.moment.states])
        self.estimate_outputs = add([*(each.smooth for each in plant.readings(reported)), *biases, *errors])

    def _vessels_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Over the plant's own states. One that is in no vessel, such as the time since a backflush, is as specified."""
        dae = self.plant.dae
        known, vague = np.zeros((2, dae.x.stop, dae.x.stop))
        for vessel in self.plant.vessels.values():
            own = np.array([[dae.position(name) for name in cell] for cell in vessel.cells])
            full = vessel.capacity / len(own) * vessel.make_up / dae.scales[own]
            for amount in vessel.amounts[1:]:
                shift = np.zeros(dae.x.stop)
                shift[own] = MAKE_UP * vessel.capacity / len(own) * vessel.more_of(amount) / dae.scales[own]
                known += np.outer(shift, shift)
            if vessel.tank:
                vague[np.ix_(own.ravel(), own.ravel())] = VAGUE_LEVEL**2 * np.outer(full, full)
        return known, vague

    def _let_move(self, name: str, sigma: float | None, movement: float) -> float:
        """Returns its scaled sigma before any reading. A level's rate moves as much as its flows make it."""
        scale, tank = self.moment.input(name).scale, self.plant.tanks.get(name.removesuffix(".level_rate"))
        if sigma:
            self._drifting(name, sigma / scale)
            return sigma / scale
        size = 1 / tank.residence / scale if tank else 1.0
        self.moves.append(len(self.shocks))
        self.bends.append(f"the bend of {name}")
        shock = self._shock(name) + self.moment.new_input(self.bends[-1]) * self._shock(self.bends[-1])
        self.moment.integrate(name, movement * size / MINUTE**0.5 * shock)
        return VAGUE * size

    def _let_differ(self, name: str, doubt: str) -> float:
        """A tank differs from its model in ways that last. Returns the sigma."""
        self.moment.integrate(name, SX(0))
        return TANK_SIGMAS[doubt]

    def _shock(self, name: str) -> SX:
        """Its integral over an element has the variance of that element's seconds."""
        self.shocks.append(f"the shock to {name}")
        self._shock_symbols.append(self.moment.new_input(self.shocks[-1]))
        return self._shock_symbols[-1] / (self.moment.usual_length * self.moment.length) ** 0.5

    def _drifting(self, name: str, sigma: float) -> None:
        variable = self.moment.input(name)
        pull = (variable.start / variable.scale - variable.symbol) / self._drift
        self.moment.integrate(name, pull + sigma * (2 / self._drift) ** 0.5 * self._shock(name))

    def _new_error(self, number: int) -> SX:
        error = self.moment.new_input(f"error {number}")
        self._drifting(f"error {number}", 1.0)
        return error

    def _sensor(self, number: int, value: SX, error: SX, zero: float) -> tuple[SX, SX]:
        """Its bias in SI, and its misfit in the sigmas of its noise.

        Its sigma is `sigma`, or a `share` of what it would read with no noise. A share of the noisy reading would
        reward an error of gain for shrinking the noise.
        """
        reading, sigma, share, noise, widening = (
            self.moment.new_input(f"{what} {number}", 0.0 if what == "share" else 1.0) for what in SENSOR_INPUTS
        )
        bias = widening * error * (sigma + share * (value - zero) / (1 - share * error))
        return bias, (value + bias - reading) / noise
