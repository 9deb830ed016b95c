"""Keeps a failure in one late result from costing the user the others."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from flowsheet_lib.support.errors import SolveError


@dataclass
class Omissions:
    """`notes` say what was left out, and why. `defects` are those of them that a fault in Millflow caused, and no solve."""

    notes: list[str] = field(default_factory=list)
    defects: list[str] = field(default_factory=list)

    @contextmanager
    def making(self, what: str) -> Iterator[None]:
        """If the block fails, that is noted and the work goes on after it."""
        try:
            yield
        except SolveError as error:
            self.notes.append(f"Left out: {what}. {error}")
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"{type(error).__name__} in {Path(place.filename).name}, line {place.lineno}: {error}"
            self.defects.append(f"Left out: {what}, through a fault in Millflow ({cause}). The other results stand.")
            self.notes.append(self.defects[-1])
