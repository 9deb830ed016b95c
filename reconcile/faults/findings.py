"""What a diagnosis leaves open, as numbers that other stretches of time can allow for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from reconcile.evidence import Evidence, Fault
from reconcile.search import Explanation

FAINTEST = 0.05  # a fault less likely than this is dropped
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
        """The fault as a gain. A meter that read next to nothing tells nothing of its gain."""
        if not abs(self.reading) > 0.25 * abs(self.mean) or np.isnan(reading):
            return self
        ratio = float(np.clip(reading / self.reading, 0, 3))
        return replace(self, mean=self.mean * ratio, spread=self.spread * max(ratio, 1), reading=reading)


Findings = Mapping[str, Finding]


def findings_of(
    evidence: Evidence,
    ranked: Sequence[Explanation],
    best: Explanation,
    about: Callable[[Fault], tuple[str, float, float]],
) -> dict[str, Finding]:
    """Every explanation, by its odds. `about` gives a fault's name, the SI size of its unit, and its meter's reading."""
    odds = np.exp(np.minimum([each.score - best.score for each in ranked[:60]], 0))
    # A set that only adds to the best is no other explanation: what it adds is sized from noise.
    odds[(odds < 0.2 * FAINTEST) | [set(each.chosen) > set(best.chosen) for each in ranked[:60]]] = 0
    moments: dict[int, np.ndarray] = {}
    for explanation, chance in zip(ranked, odds / (odds.sum() or 1), strict=False):
        if not (chance and (chosen := explanation.chosen)):
            continue
        sizes, variances = evidence.sizes(chosen)[0], np.diag(np.linalg.pinv(evidence.columns(chosen)[chosen]))
        for at, size, z in zip(chosen, sizes, np.abs(sizes) / np.sqrt(variances.clip(1e-300)), strict=True):
            moments[at] = moments.get(at, 0) + chance * np.array([1, size, size**2, z])
    found = {}
    for at, (chance, mean, square, z) in moments.items():
        name, unit, reading = about(evidence.faults[at])
        if chance >= FAINTEST:
            found[name] = Finding(chance, mean * unit, np.sqrt(square) * unit, reading, z / chance)
    return found


@dataclass(frozen=True)
class Diagnosed:
    start: pd.Timestamp
    end: pd.Timestamp
    findings: Findings


def without_false_alarms(family: Sequence[Diagnosed]) -> list[Diagnosed]:
    """Among hundreds of diagnoses, a fault that only just shows, and in neither neighbour, is a false alarm."""
    kept = []
    for at, each in enumerate(family):
        beside = [other.findings for other in (*family[max(at - 1, 0) : at], *family[at + 1 : at + 2])]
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
        if len(named) >= fewest and chance >= FAINTEST * fewest:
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
