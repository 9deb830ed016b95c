"""What one diagnosis keeps of its evidence, so that a whole history can be weighed at once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from flowsheet_lib.solver.scaling import TINY
from flowsheet_lib.support.measures import is_flow
from reconcile.faults.evidence import Evidence
from reconcile.faults.findings import Findings
from reconcile.faults.priors import Priors
from reconcile.faults.search import confounded_below
from reconcile.faults.suspects import BIAS, Suspects

MOST_COUPLED = 80  # faults whose information on each other is kept
MOST_RESIZED = 2.0  # times its sigma. A reading that is further off is wild, and its noise does not matter
KEEP_ALL = 1e-30  # `rcond`: a small singular value is no sign of dependence, since the search refuses that
PRIOR_COLUMNS = list(Priors._fields)


@dataclass(frozen=True)
class Testimony:
    """`faults` has each one's `kind`, `score`, `diagonal`, `limit` and priors, and its `step`, `base`, `reading` and `unit`.

    `step` is what a size of one is in that unit, and `resized` how many of the period's own sigmas it is. G is too
    large to keep whole: `of_named` has its columns for the best set, and `coupled` its block among the faults that
    stand out most. `flows` has the model's value of each flow meter's reading, and `misfit` the objective per degree of
    freedom.
    """

    faults: pd.DataFrame
    of_named: pd.DataFrame
    coupled: pd.DataFrame
    findings: Findings
    flows: pd.Series
    misfit: float

    @property
    def named(self) -> list[str]:
        return list(self.of_named.columns)

    def information(self, names: list[str]) -> np.ndarray:
        """G among some faults. Outside the kept block, two are coupled only through the named ones."""
        columns = self.of_named.reindex(names, fill_value=0.0).to_numpy(float)
        through_named = (
            columns @ np.linalg.pinv(self.of_named.loc[self.named].to_numpy(float), rcond=KEEP_ALL) @ columns.T
        )
        kept = self.coupled.reindex(index=names, columns=names).to_numpy(float)
        found = np.where(np.isnan(kept), through_named, kept)
        np.fill_diagonal(found, self.faults["diagonal"].reindex(names, fill_value=0.0))
        return _semidefinite(found)


def _semidefinite(information: np.ndarray) -> np.ndarray:
    """The nearest that could be an information matrix. One that is pieced together, or from a poor factor, may not be."""
    norms = np.sqrt(np.maximum(information.diagonal(), 0))
    sizes = np.outer(norms, norms)
    strengths, directions = np.linalg.eigh(np.clip(information / (sizes + TINY), -1, 1))
    return directions * strengths.clip(min=0) @ directions.T * sizes


def testimony_of(
    evidence: Evidence, suspects: Suspects, limits: np.ndarray, named: list[int], findings: Findings, dof: int
) -> Testimony:
    """The `evidence` is at the stated sigmas."""
    names, (steps, bases) = pd.Index(suspects.names, dtype=object), suspects.as_reported
    resized = _at_model_value(suspects)
    columns = {
        "kind": suspects.kinds,
        "score": evidence.scores * resized,
        "diagonal": evidence.diagonal * resized**2,
        "limit": limits,
    }
    faults = pd.DataFrame(
        columns
        | {
            "step": steps * resized,
            "resized": resized,
            "base": bases,
            "reading": bases + steps * _adjustments(suspects),
            "unit": [shown.name for shown in suspects.measures],
        }
        | suspects.priors._asdict(),
        names,
    )
    scores, diagonal = evidence.given(named)
    left_over = np.abs(scores) / np.sqrt(np.maximum(diagonal, confounded_below(evidence)))
    standing = np.where(names.isin(list(findings)), np.inf, left_over)
    kept = sorted({*named, *np.argsort(-standing)[:MOST_COUPLED].tolist()})
    coupled = pd.DataFrame(
        evidence.information(kept)[kept] * np.outer(resized[kept], resized[kept]), names[kept], names[kept]
    )
    sensors = suspects.biased[: int((suspects.kinds == BIAS).sum())]
    units = [suspects.problem.instruments.quantities[at].unit for at in sensors]
    meters = [at for at, unit in enumerate(units) if unit is None or is_flow(unit)]  # with no unit, any may be a flow
    of_named = pd.DataFrame(evidence.information(named) * np.outer(resized, resized[named]), names, names[named])
    misfit = evidence.objective_with(named) / max(dof - len(named), 1)
    return Testimony(faults, of_named, coupled, findings, faults["base"].iloc[meters], misfit)


def _adjustments(suspects: Suspects) -> np.ndarray:
    """Each sensor's reading less the model's value, in sigmas. It is NaN for other faults."""
    observations, sensors = suspects.observations, suspects.biased[suspects.kinds[: len(suspects.biased)] == BIAS]
    found = ((observations.values - suspects.modelled) / observations.sigmas)[sensors]
    return np.r_[found, np.full(len(suspects.names) - len(sensors), np.nan)]


def _at_model_value(suspects: Suspects) -> np.ndarray:
    """Each sensor's sigma at the model's value, over its sigma at the reading. It is one for other faults.

    A standing error that was a share of the reading would scale the reading's noise too, and seem to explain it.
    """
    instruments, observations = suspects.problem.instruments, suspects.observations
    sensors = suspects.biased[suspects.biased < len(instruments.tags)]
    read, modelled = (np.abs(each - instruments.offsets)[sensors] for each in (observations.values, suspects.modelled))
    growth = instruments.relative[sensors] * observations.systematic[sensors] * np.nan_to_num(modelled - read)
    ratios = np.clip(1 + growth / observations.sigmas[sensors], 1 / MOST_RESIZED, MOST_RESIZED)
    return np.r_[ratios, np.ones(len(suspects.names) - len(sensors))]
