"""What a diagnosis leaves open, as numbers that other stretches of time can allow for."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
import pandas as pd

from flowsheet_lib.solver.scaling import TINY
from reconcile.faults.ranking import Ranking
from reconcile.faults.rivals import LEAST_CHANCE, still_open
from reconcile.faults.search import Explanation
from reconcile.faults.suspects import Suspects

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

    def rounded(self) -> "Finding":
        """Without the round-off, which differs from one process to the next. A brief interval's solve can magnify it."""
        return Finding(*(float(f"{each:.6g}") for each in astuple(self)))

    def at_reading(self, reading: float) -> "Finding":
        """The fault as a gain."""
        if not abs(self.reading) > LEAST_READING * abs(self.mean) or np.isnan(reading):
            return self
        ratio = float(np.clip(reading / self.reading, 0, MOST_SCALED))
        return replace(self, mean=self.mean * ratio, spread=self.spread * max(ratio, 1), reading=reading)


Findings = Mapping[str, Finding]


def findings_of(ranking: Ranking, best: Explanation, suspects: Suspects) -> dict[str, Finding]:
    """Each fault, averaged over the explanations by their odds."""
    evidence, moments = ranking.evidence, np.zeros((len(suspects.names), 4))
    for chosen, chance in still_open(ranking.explanations, best):
        if chosen:
            sizes, variances = evidence.sizes(chosen), np.diag(np.linalg.pinv(evidence.information(chosen)[chosen]))
            z = np.abs(sizes) / np.sqrt(variances.clip(TINY))
            moments[chosen] += chance * np.c_[np.ones(len(chosen)), sizes, sizes**2, z]
    found = {}
    for at in np.flatnonzero(moments[:, 0] >= LEAST_CHANCE).tolist():
        (chance, mean, square, summed_z), unit = moments[at], suspects.units[at]
        found[suspects.names[at]] = Finding(
            chance, mean * unit, np.sqrt(square) * unit, suspects.flow_reading(at), summed_z / chance
        )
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
        after = bisect_right(family, middle, key=lambda each: each.start)

        def within(
            reach: pd.Timedelta, count: int, family: Sequence[Diagnosed] = family, after: int = after
        ) -> list[Findings]:
            near = family[max(after - count, 0) : after + count]
            return [each.findings for each in near if each.end + reach >= start and each.start - reach <= end]

        inside = after and family[after - 1].end >= middle
        found.append(family[after - 1].findings if inside else _averaged(within(NEXT_DOOR, 1), 1))
        found.append(_averaged(within(FARTHEST, NEIGHBOURS), 2))
    return found


def lasting_findings(*families: Sequence[Diagnosed]) -> list[Findings]:
    """Those that bear on the mean of the whole history."""
    return [_averaged([each.findings for each in family], 1) for family in families]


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
