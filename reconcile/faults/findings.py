"""What a diagnosis leaves open, as numbers that other stretches of time can allow for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from flowsheet_lib.solver.scaling import TINY
from flowsheet_lib.support.measures import is_flow
from reconcile.estimation.instruments import Observations
from reconcile.estimation.problem import Problem
from reconcile.faults.evidence import Evidence
from reconcile.faults.rivals import MOST_TRIED, relative_odds
from reconcile.faults.search import Explanation

LEAST_CHANCE = 0.05  # a fault less likely than this is dropped
LEAST_AVERAGED = 0.01  # and so is an explanation with lower odds against the best
LEAST_READING = 0.25  # of its bias. A meter that read less tells nothing of its gain
MOST_SCALED = 3  # times the reading at which a fault was sized
CLEAR = 5.0  # sigmas
NEIGHBOURS = 4  # diagnoses on each side in which a fault can recur
NEXT_DOOR = pd.Timedelta(days=1)  # how far a single diagnosis reaches
FARTHEST = pd.Timedelta(days=14)  # and a fault that recurs


@dataclass(frozen=True)
class Finding:
    """One possible fault, in SI: its `chance`, and the `mean` and root mean square (`spread`) of its size, zero included.

    A reading is corrected by the mean, and its sigma grows by the spread. A sure fault so loses nearly all its
    weight. Two rivals at even odds share the gap, and the result's sigma is half of it. `reading` is what a flow meter
    read, for scaling the fault to another rate.
    """

    chance: float
    mean: float
    spread: float
    reading: float = np.nan
    z: float = np.inf  # its size in its own sigmas

    def at_reading(self, reading: float) -> "Finding":
        """The fault as a gain."""
        if not abs(self.reading) > LEAST_READING * abs(self.mean) or np.isnan(reading):
            return self
        ratio = float(np.clip(reading / self.reading, 0, MOST_SCALED))
        return replace(self, mean=self.mean * ratio, spread=self.spread * max(ratio, 1), reading=reading)


Findings = Mapping[str, Finding]


class Suspect(NamedTuple):
    """A possible fault's name, the SI size of the unit that the evidence sizes it in, and its flow meter's reading."""

    name: str
    unit: float
    reading: float


def suspects_of(
    problem: Problem, observations: Observations, evidence: Evidence, scales: np.ndarray
) -> Callable[[int], Suspect]:
    """Looks a fault up by its position in the evidence. `scales` are the variables'."""

    def suspect(at: int) -> Suspect:
        index, instruments = evidence.faults[at].index, problem.instruments
        if evidence.is_leak[at]:
            return Suspect(problem.leak_name(index), scales[index], np.nan)
        reading = observations.values[index] if is_flow(instruments.quantities[index].unit) else np.nan
        return Suspect(instruments.names[index], observations.sigmas[index], reading)

    return suspect


def findings_of(
    evidence: Evidence, ranked: Sequence[Explanation], best: Explanation, suspects: Callable[[int], Suspect]
) -> dict[str, Finding]:
    """Each fault, averaged over the explanations by their odds."""
    ranked = ranked[:MOST_TRIED]
    odds = relative_odds(ranked, best)
    # A set that only adds to the best is no other explanation: what it adds is sized from noise.
    odds[(odds < LEAST_AVERAGED) | [set(each.chosen) > set(best.chosen) for each in ranked]] = 0
    moments: dict[int, np.ndarray] = {}
    for explanation, chance in zip(ranked, odds / (odds.sum() or 1), strict=True):
        if not (chance and (chosen := explanation.chosen)):
            continue
        sizes, variances = evidence.sizes(chosen), np.diag(np.linalg.pinv(evidence.information(chosen)[chosen]))
        for at, size, z in zip(chosen, sizes, np.abs(sizes) / np.sqrt(variances.clip(TINY)), strict=True):
            moments[at] = moments.get(at, 0) + chance * np.array([1, size, size**2, z])
    found = {}
    for at, (chance, mean, square, z) in moments.items():
        name, unit, reading = suspects(at)
        if chance >= LEAST_CHANCE:
            found[name] = Finding(chance, mean * unit, np.sqrt(square) * unit, reading, z / chance)
    return found


@dataclass(frozen=True)
class Diagnosed:
    start: pd.Timestamp
    end: pd.Timestamp
    findings: Findings


def without_false_alarms(family: Sequence[Diagnosed], sharper: Sequence[Diagnosed] = ()) -> list[Diagnosed]:
    """Among hundreds of diagnoses, a fault that only just shows, and in neither neighbour, is a false alarm.

    The `sharper` ones, of steady periods, count as neighbours too, since they would have shown it more clearly.
    """
    in_order, kept = sorted([*family, *sharper], key=lambda each: each.start), []
    place = {id(each): at for at, each in enumerate(in_order)}
    for each in family:
        at = place[id(each)]
        beside = [other.findings for other in (*in_order[max(at - 1, 0) : at], *in_order[at + 1 : at + 2])]
        findings = {
            name: finding
            for name, finding in each.findings.items()
            if finding.z >= CLEAR or not beside or any(name in findings for findings in beside)
        }
        kept.append(replace(each, findings=findings))
    return kept


def allowances(start: pd.Timestamp, end: pd.Timestamp, *families: Sequence[Diagnosed]) -> list[Findings]:
    """The findings that bear on a stretch of time, from each family of diagnoses. Those are in order of time.

    They are its own diagnosis, or else the two beside it, and any fault that recurs nearby. A fault that is named
    only now and then is seldom there only now and then.
    """
    found: list[Findings] = []
    middle = start + (end - start) / 2
    for family in families:
        after = int(np.searchsorted([each.start.value for each in family], middle.value, "right"))

        def within(
            reach: pd.Timedelta, count: int, family: Sequence[Diagnosed] = family, after: int = after
        ) -> list[Findings]:
            near = family[max(after - count, 0) : after + count]
            return [each.findings for each in near if each.end + reach >= start and each.start - reach <= end]

        inside = after and family[after - 1].end >= middle
        found.append(family[after - 1].findings if inside else _averaged(within(NEXT_DOOR, 1), 1))
        found.append(_averaged(within(FARTHEST, NEIGHBOURS), 2))
    return found


def _averaged(group: Sequence[Findings], fewest: int) -> dict[str, Finding]:
    found = {}
    for name in dict.fromkeys(name for findings in group for name in findings):
        named = [findings[name] for findings in group if name in findings]
        chance, mean, square = np.sum([(each.chance, each.mean, each.spread**2) for each in named], axis=0) / len(group)
        if len(named) >= fewest and chance >= LEAST_CHANCE * fewest:
            found[name] = Finding(chance, mean, np.sqrt(square), sum(each.reading for each in named) / len(named))
    return found


def widest(sources: Sequence[Findings], readings: Mapping[str, float]) -> dict[str, Finding]:
    """For each fault, the finding that trusts its sensor least, scaled to these readings."""
    found: dict[str, Finding] = {}
    for name, finding in (pair for findings in sources for pair in findings.items()):
        scaled = finding.at_reading(readings.get(name, np.nan))
        if name not in found or scaled.spread > found[name].spread:
            found[name] = scaled
    return found
