"""Which specifications a user most likely left out, or gave once too often. It goes by what each unit expects."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flowsheet_lib.model.boundary import Feed, Product
from flowsheet_lib.model.mill import Mill
from flowsheet_lib.model.naming import keywords_of
from flowsheet_lib.model.probe import Probe
from flowsheet_lib.model.quantity import Specification
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.solver.equations import Equations

MOST_HINTS = 3
STILL = 1e-7  # of the largest relative move: a quantity that moves less is settled already
_FLOWS = ("mass_flow", "dry_flow", "volume_flow")
# How surely an unspecified quantity is missing. A flow or a share is often set from somewhere else, by a consistency.
EXPECTED, RELEASED, OFTEN_SET_ELSEWHERE, POSSIBLE = range(4)


class _Candidate(NamedTuple):
    doubt: int
    unit: Unit
    keyword: str
    name: str

    def __str__(self) -> str:
        """With the keyword of `Flowsheet.add`, if that is not plain from the name."""
        plain = self.name == f"{self.unit.name}.{self.keyword}"
        return self.name if plain else f"{self.name} ({self.keyword} of {self.unit.name})"


def likely_missing(mill: Mill, equations: Equations, point: np.ndarray, move: np.ndarray) -> list[str]:
    """Of those that would settle something. `move` is a change of `point` that no equation notices."""
    found = [each for unit in mill.units.values() for each in _unspecified(mill, unit)]
    if not found:
        return []
    probe = Probe(equations, [mill.quantity(each.name) for each in found])
    with np.errstate(all="ignore"):
        moves = np.nan_to_num(np.abs(probe.slopes(point) @ move / probe.values(point)), posinf=0)
    ranked = sorted(np.flatnonzero(moves > STILL * moves.max()), key=lambda at: (found[at].doubt, -moves[at]))
    return list({found[at].name: str(found[at]) for at in ranked}.values())[:MOST_HINTS]


def _unspecified(mill: Mill, unit: Unit) -> Iterator[_Candidate]:
    names, needs = keywords_of(unit), list(_needs(unit))
    usual = {keyword for doubt, keywords in needs if doubt <= RELEASED for keyword in keywords}
    own = [key for key in names if key in unit.quantities or key.startswith(tuple(unit.outlets))]
    # A thickener whose liquor's share is given has no need of its mat's consistency.
    has_another = not isinstance(unit, Feed) and any(
        names[key] in mill.specifications for key in own if key not in usual
    )
    for doubt, keywords in needs:
        known = [keyword for keyword in keywords if keyword in names]
        if known and not any(mill.specification(names[keyword]) for keyword in known):
            yield _Candidate(max(doubt, OFTEN_SET_ELSEWHERE) if has_another else doubt, unit, known[0], names[known[0]])


def _needs(unit: Unit) -> Iterator[tuple[int, Sequence[str]]]:
    """Groups of keywords. One of each group is usually specified."""
    if isinstance(unit, Feed):
        yield from _needs_of_a_feed(unit)
    if isinstance(unit, Feed | Product):
        return
    expected = {keyword for keywords in unit.EXPECTS for keyword in keywords}
    yield from ((EXPECTED, keywords) for keywords in unit.EXPECTS)
    yield from ((RELEASED, [keyword]) for keyword in unit.defaults if keyword not in expected)
    for port in unit.outlets if unit.split_shares else ():
        yield OFTEN_SET_ELSEWHERE, [f"{port}_{key}" for key in ("share", *_FLOWS)]
    for port in unit.outlets if sum(len(flow.states) for flow in unit.inlets.values()) > 1 else ():
        yield OFTEN_SET_ELSEWHERE if len(unit.outlets) == 1 else POSSIBLE, [f"{port}_consistency"]
    for keyword, quantity in unit.quantities.items():
        is_own_unknown = quantity.is_variable and keyword not in (*expected, *unit.defaults)
        if is_own_unknown and not any(quantity.numerator is share for share in unit.split_shares):
            yield POSSIBLE if unit.EXPECTS else OFTEN_SET_ELSEWHERE, [keyword]


def _needs_of_a_feed(feed: Feed) -> Iterator[tuple[int, Sequence[str]]]:
    (flow,) = feed.outlets.values()
    carried = feed.streams["outlet_stream"][0].source.carries  # type: ignore[union-attr]
    yield OFTEN_SET_ELSEWHERE, _FLOWS
    yield EXPECTED, ["temperature", "superheat", "wetness"]
    yield EXPECTED, ["pressure"]
    solids = [name for name in flow.stock.suspended if name in (carried or ())]
    if solids:
        yield EXPECTED, ["consistency", "moisture", *(f"{name}_fraction" for name in solids)]
    for name in (*solids[1:], *(name for name in flow.stock.solutes if name in (carried or ()))):
        yield EXPECTED, [f"{name}_share", f"{name}_concentration", f"{name}_fraction", name, "dissolved_solids"]


def likely_surplus(mill: Mill, conflicting: Sequence[Specification]) -> list[Specification]:
    """All of them, likeliest first: those that no unit expects, then by how lately each was given. Defaults come last."""
    expected: dict[int, bool] = {}  # by the specification's id: whether it is a default
    for unit in mill.units.values():
        names = keywords_of(unit)
        groups = [keywords for doubt, keywords in _needs(unit) if doubt != POSSIBLE]
        for keywords in groups + [[key] for key in unit.quantities if not any(key in group for group in groups)]:
            given = [found for key in keywords if key in names and (found := mill.specification(names[key]))]
            if len(set(map(id, given))) == 1:
                expected[id(given[0])] = keywords[0] in unit.defaults
    return sorted(reversed(conflicting), key=lambda each: (id(each) in expected, expected.get(id(each), False)))
