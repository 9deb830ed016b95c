"""How likely each kind of fault is before the readings are seen, and how big. Every figure here is assumed."""

from typing import NamedTuple

import numpy as np

from flowsheet_lib.solver.scaling import TINY
from flowsheet_lib.support.measures import measure
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.model_faults import CONSTANT, HEAT, INFLOW, LEAK, ModelFault
from reconcile.estimation.problem import Problem
from reconcile.faults.evidence import Evidence

# The sigmas of sizes.
PLAUSIBLE = 0.3  # of the reading, for an ordinary bias, so that few exceed 60 %. Likewise of a constant
ORDINARY = (5, 30)  # the least and the most that this may be, in the sensor's sigmas
ASSUMPTION_SPREAD = 8  # in the assumption's sigmas
WILD_SENSOR, WILD_ASSUMPTION, WILD_MODEL = 20, 5, 5  # times the ordinary spread, at least
OPENING_SPREADS = {LEAK: 0.1, INFLOW: 0.1}  # of the unit's throughput
TEMPERATURE_SPREAD, WARMING_SPREAD = 10.0, 2.0  # K: for a constant, and for what stray heat does to a unit's feed

# Odds, against an ordinary bias.
WILD_ODDS = 0.03
MODEL_ODDS = {LEAK: 0.2, INFLOW: 0.2, HEAT: 0.2, CONSTANT: 0.2}
RATE_ODDS, MEASURED_ODDS = 30.0, 3.0  # for a constant that sets a flow, and for one that the mill measures

# What a size loses in log odds.
IMPOSSIBLE = 1e3  # past a bound, as for a leak inwards
BOUND_MARGIN = 1.2  # times a bias's bound, and one sigma more: the screening sizes a bias only roughly
SIGN_CHANGE = 8.0  # for a bias that would make a positive reading negative
CLEARLY_POSITIVE, CLEARLY_MORE = 10, 3  # sigmas: of that reading, and of the bias beyond it
OVERWHELMING, MANY_TIMES = 20.0, 3  # the first, for a bias of the second times its reading and its design value

DEAD_READING = 100  # sigmas. A meter that reads less may be dead,
MOSTLY_SYSTEMATIC = 0.5  # unless noise gives it most of its sigma


class Priors(NamedTuple):
    """By fault, with sizes as the evidence has them. `log_odds` is against an ordinary bias.

    A size is normal about zero, with the sigma `spread` or, if it is wild, `wild_spread`. Zero there means never.
    """

    log_odds: np.ndarray
    spread: np.ndarray
    wild_spread: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    credible: np.ndarray  # the largest size, of either sign, that needs no overwhelming evidence
    changes_sign: np.ndarray  # above this

    def take(self, chosen: np.ndarray) -> "Priors":
        return Priors(*np.array(self)[:, chosen])

    def penalties(self, at: np.ndarray | slice, sizes: np.ndarray) -> np.ndarray:
        """The log odds that the faults `at` lose by these sizes."""
        impossible = (sizes < self.lowest[at]) | (sizes > self.highest[at])
        incredible, changes_sign = np.abs(sizes) > self.credible[at], sizes > self.changes_sign[at]
        return IMPOSSIBLE * impossible + OVERWHELMING * incredible + SIGN_CHANGE * changes_sign


def joined(first: Priors, second: Priors) -> Priors:
    return Priors(*np.hstack([first, second]))


def ordinary_spreads(observations: Observations, biased: np.ndarray, sensors: int) -> np.ndarray:
    """Of the observations, the first `sensors` are sensors and the rest assumptions."""
    readings = np.abs(observations.values / observations.sigmas)[biased]
    return np.where(biased < sensors, np.clip(PLAUSIBLE * readings, *ORDINARY), ASSUMPTION_SPREAD)


def bias_priors(
    problem: Problem,
    observations: Observations,
    biased: np.ndarray,
    evidence: Evidence,
    modelled: np.ndarray,
    design: np.ndarray | None,
) -> Priors:
    """For the evidence's first faults. `modelled` and `design` have the model's value of every observation, in SI."""
    sigmas, is_sensor = observations.sigmas[biased], biased < len(problem.instruments.tags)
    signed, diagonal = observations.values[biased] / sigmas, evidence.diagonal[: len(biased)] + TINY
    readings = np.abs(signed)
    ordinary = ordinary_spreads(observations, biased, len(problem.instruments.tags))
    # A meter that reads nothing may hide any flow at all. Other readings and assumptions are off by about their size.
    # With no design point to contradict it, so may a value that was typed with its decimal point astray.
    dead = (
        (is_sensor | (design is None))
        & (readings < DEAD_READING)
        & (observations.systematic[biased] > MOSTLY_SYSTEMATIC)
    )
    needed = np.abs(evidence.z[: len(biased)]) / np.sqrt(diagonal)
    sizes = [np.nan_to_num(np.abs(modelled[biased] / sigmas)), readings, needed * dead]
    wild = np.maximum.reduce([np.where(is_sensor, WILD_SENSOR, WILD_ASSUMPTION) * ordinary, *sizes])
    usual = np.where(dead, np.inf, 0) if design is None else np.nan_to_num(np.abs(design[biased] / sigmas))
    credible = MANY_TIMES * np.maximum.reduce([readings, usual, ordinary])
    bound = BOUND_MARGIN * problem.instruments.largest_biases[biased] / sigmas + 1
    changes_sign = np.where(signed > CLEARLY_POSITIVE, signed + CLEARLY_MORE / np.sqrt(diagonal), np.inf)
    return Priors(np.zeros(len(biased)), ordinary, wild, -bound, bound, credible, changes_sign)


def model_priors(
    problem: Problem, instance: Instance, columns: np.ndarray, scales: np.ndarray, throughputs: np.ndarray
) -> Priors:
    """`scales` are those of all the variables, and `throughputs` is by fault."""
    odds, spreads, wild = np.zeros((3, len(columns)))
    for at, column in enumerate(columns):
        fault = problem.model_faults[column]
        odds[at] = RATE_ODDS if fault.is_rate else MEASURED_ODDS if fault.is_measured else MODEL_ODDS[fault.kind]
        if fault.kind == CONSTANT:
            spreads[at] = _constant_spread(fault, instance.point[column]) / scales[column]
        elif fault.kind == HEAT:
            spreads[at] = WARMING_SPREAD / scales[column]
        else:
            spreads[at] = OPENING_SPREADS[fault.kind] * throughputs[at]
        wild[at] = WILD_MODEL * spreads[at]
        if (
            fault.kind == CONSTANT and spreads[at] and not fault.size.measure.offset
        ):  # a share near one may be far from it
            wild[at] = max(wild[at], PLAUSIBLE * abs(instance.point[column]) / scales[column])
    stated, never = instance.point[columns], np.full(len(columns), np.inf)
    lower = np.where(stated > 0, np.maximum(instance.lower[columns], 0), instance.lower[columns])
    lowest, highest = ((bound - stated) / scales[columns] for bound in (lower, instance.upper[columns]))
    return Priors(np.log(odds), spreads, wild, lowest, highest, never, never)


def _constant_spread(fault: ModelFault, stated: float) -> float:
    """A constant of zero, or a share of exactly one, is part of the mill's layout and is never in doubt."""
    shown = fault.size.measure
    if shown.offset and shown.dimension == measure("K").dimension:
        return TEMPERATURE_SPREAD
    is_share = shown.name == "%" and 0 <= stated <= 1
    return PLAUSIBLE * (min(stated, 1 - stated) if is_share else abs(stated))
