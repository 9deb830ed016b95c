"""Whether a plant is steady, from what each of its tags says (Thibault and co-workers, 2023)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

USUAL_SHARE = 0.9  # of the tags, where none is marked as key
MOST_LEFT_OUT = 0.25  # of the tags


@dataclass(frozen=True)
class Verdict:
    """One tag, sample by sample. It is steady where it is neither `moving` nor `absent`."""

    moving: np.ndarray
    absent: np.ndarray

    @property
    def share(self) -> float:
        """The part of its own time in which the tag is steady."""
        return 1 - float(self.moving.sum() / (~self.absent).sum()) if not self.absent.all() else 0.0


def restless_tags(verdicts: Mapping[str, Verdict]) -> list[str]:
    """Tags that are steady less than half as often as the median tag, least steady first."""
    shares = {tag: verdict.share for tag, verdict in verdicts.items()}
    usual = np.median(list(shares.values())) if shares else 0.0
    restless = sorted((tag for tag in shares if shares[tag] < usual / 2), key=shares.__getitem__)
    return restless[: int(MOST_LEFT_OUT * len(shares))]


def vote(verdicts: Sequence[Verdict], share: float, window: int, count: int) -> np.ndarray:
    """Where at least `share` of the tags are steady. Below a share of 1, up to half of them may be absent."""
    moving, moving_nearby, present = np.zeros((3, count), dtype=np.int32)
    for verdict in verdicts:
        moving += verdict.moving
        present += ~verdict.absent
        if share < 1:  # one step reaches each tag at another moment, and must still count as one
            moving_nearby += ndimage.maximum_filter1d(verdict.moving, window // 2 | 1)
    if share == 1:
        return (moving == 0) & (present == len(verdicts))
    outvoted = moving_nearby <= (1 - share) * present + 1e-9
    return ((moving == 0) | outvoted) & ((2 * present > len(verdicts)) | (not verdicts))
