"""What an export holds, before it is put on a time grid."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import pandas as pd


@dataclass
class Samples:
    """Each tag's samples, file by file. A NaN among them is a value known to be bad, and each is named after its unit.

    `layouts` says in words how each file was understood. `has_offsets` is true if any stamps came with an offset from UTC.
    """

    series: dict[str, list[pd.Series]] = field(default_factory=lambda: defaultdict(list))
    missing: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    layouts: list[str] = field(default_factory=list)
    has_offsets: bool = False
