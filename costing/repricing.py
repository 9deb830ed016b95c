"""What a reconciled state would have cost at other prices, with the sigmas that reconciling it again would give."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from costing.amounts import terms_of
from costing.costs import Costs, estimates_of
from costing.estimates import INPUTS, Estimates, Groups, results_of
from costing.plan import Plan

ASSUMED = "assumed "  # begins the name of a source of error that is no sensor
FINER = 1e-3  # than an amount's usual nudge. The inputs' errors mostly cancel, which magnifies what is not linear


class InputErrors(NamedTuple):
    """Of the drivers, bases and flows, in that order. Unlike a state's terms, these have the faults that are still open.

    The `values` are those where the model was linearised, and the `covariance` is among those that are `moving`.
    """

    values: np.ndarray
    moving: np.ndarray
    covariance: np.ndarray


def input_errors(values: np.ndarray, covariance: np.ndarray) -> InputErrors | None:
    """None if any input is unobservable."""
    variances = np.diag(covariance)
    moving = np.flatnonzero(variances > 0)
    return InputErrors(values, moving, covariance[np.ix_(moving, moving)]) if np.isfinite(variances).all() else None


def repriced(plan: Plan, costs: Costs, prices: Mapping[str, float], errors: InputErrors | None) -> Costs | None:
    """None if the prices have changed and there are no `errors`. The sensors' own errors must be independent."""
    old, stated = estimates_of(costs), np.array([prices[name] for name in plan.prices])
    if np.array_equal(old.value["prices"], stated):
        return Costs(plan, old)
    if errors is None:
        return None
    new = replace(old, value=old.value | {"prices": stated})
    linearised = replace(new, value=new.value | _by_group(plan, errors.values))
    plain = replace(new, terms={group: terms[:, :0] for group, terms in old.terms.items()})
    terms = _moves(plan, linearised, old.terms)["per_tonne"]
    is_assumed = np.array([name.startswith(ASSUMED) for name in old.sources], dtype=bool)
    variances = (terms**2).sum(axis=1)
    found = replace(
        new,
        value=new.value | {group: amounts[:, 0] for group, amounts in results_of(plan, plain).items()},
        sigma=old.sigma | _sigmas(plan, linearised, errors),
        assumed=old.assumed | {"per_tonne": terms**2 @ is_assumed / np.where(variances > 0, variances, 1)},
        terms=old.terms | {"per_tonne": terms},
    )
    return Costs(plan, found)


def _by_group(plan: Plan, rows: np.ndarray) -> Groups:
    return dict(zip(INPUTS, np.split(rows, np.cumsum([len(plan.lines), len(plan.links)])), strict=True))


def _moves(plan: Plan, found: Estimates, of_inputs: Groups) -> Groups:
    """How every result moves with each column of the inputs' moves."""
    small = {group: FINER * of_inputs[group].astype(float) for group in INPUTS}
    return {
        group: terms_of(amounts) / FINER for group, amounts in results_of(plan, replace(found, terms=small)).items()
    }


def _sigmas(plan: Plan, found: Estimates, errors: InputErrors) -> Groups:
    """Each input is moved by its sigma in turn, and their correlation joins the moves."""
    sigmas, moves = np.sqrt(np.diag(errors.covariance)), np.zeros((len(errors.values), len(errors.moving)))
    moves[errors.moving] = np.diag(sigmas)
    correlation = errors.covariance / np.outer(sigmas, sigmas)
    terms = _moves(plan, found, _by_group(plan, moves))
    return {group: np.sqrt((each @ correlation * each).sum(axis=1).clip(0)) for group, each in terms.items()}
