"""Draws a plant's pipes and equipment: one main line that grows a piece at a time, with what branches off it."""

from dataclasses import dataclass, field

import numpy as np

MIXER, TEE, SCREEN, TANK = "mixer", "tee", "screen", "tank"
STEADY, TURNS, STANDBY, BREAKS = "steady", "turns", "standby", "breaks"  # how a node's outlets share its discharge
FEWEST_STREAMS, MOST_STREAMS, MOST_RECYCLES = 3, 60, 3


@dataclass
class Feed:
    """`flow` is its usual t/h. It runs when its `section` does, and a `batch` only now and then."""

    flow: float
    consistency: float
    section: int
    batch: bool = False


@dataclass
class Node:
    """`shares` has each outlet's usual share of the discharge. The first outlet is the main line.

    A screen sends `rejected` of its solids to the second outlet. A tank's discharge runs when its `section` does.
    """

    kind: str
    inlets: list[str]
    shares: dict[str, float]
    section: int
    pattern: str = STEADY
    rejected: float = 0.0
    has_motor: bool = False


@dataclass
class Layout:
    """A plant that is not `stock` carries water alone."""

    stock: bool
    feeds: dict[str, Feed] = field(default_factory=dict)
    nodes: dict[str, Node] = field(default_factory=dict)
    product: str = ""

    @property
    def streams(self) -> list[tuple[str, str, str]]:
        """Each with the node that it leaves and the one that it enters, or "" for the outside."""
        sources = dict.fromkeys(self.feeds, "") | {out: name for name, n in self.nodes.items() for out in n.shares}
        targets = {inlet: name for name, node in self.nodes.items() for inlet in node.inlets}
        return [(stream, source, targets.get(stream, "")) for stream, source in sources.items()]

    @property
    def tanks(self) -> list[str]:
        return [name for name, node in self.nodes.items() if node.kind == TANK]


def draw_layout(random: np.random.Generator, stock: bool, bare: bool) -> Layout:
    """A `bare` plant has no tank and no motor, so a table of flows alone describes it."""
    size = round(np.exp(random.uniform(np.log(FEWEST_STREAMS), np.log(MOST_STREAMS))))
    line = _Line(random, Layout(stock), bare)
    pieces = {line.dilution: 3, line.dose: 2, line.batch: 1, line.tee: 3, line.pumps: 1.5, line.pipe: 1}
    pieces |= ({line.screen: 3} if stock else {}) | ({} if bare else {line.tank: 3})
    odds, breaks = np.array(list(pieces.values())) / sum(pieces.values()), size > 4 and random.random() < 0.5
    while line.count < size - 2 * breaks:
        room = size - line.count
        (list(pieces)[random.choice(len(odds), p=odds)] if room > 1 else line.pipe)(room)
    if breaks:
        line.machine()
    line.layout.product = line.tip
    return line.layout


class _Line:
    """`tip` is the main line's open end, which carries about `flow` t/h. Each piece adds at most `room` streams."""

    def __init__(self, random: np.random.Generator, layout: Layout, bare: bool) -> None:
        self.random, self.layout, self.bare = random, layout, bare
        self.count, self.section, self.recycles = 0, 0, 0
        self.flow = float(np.exp(random.uniform(np.log(20), np.log(3000))))
        self.bypasses: list[str] = []  # they join the line again at its next mixer
        self.tip = self._feed(self.flow, random.uniform(0.02, 0.06) * layout.stock)

    def _stream(self) -> str:
        self.count += 1
        return f"s{self.count}"

    def _feed(self, flow: float, consistency: float = 0.0, batch: bool = False) -> str:
        self.layout.feeds[name := self._stream()] = Feed(flow, consistency, self.section, batch)
        return name

    def _add(self, kind: str, inlets: list[str], shares: list[float], **more: object) -> list[str]:
        outlets = {self._stream(): share for share in shares}
        self.layout.nodes[f"{kind}{len(self.layout.nodes) + 1}"] = Node(kind, inlets, outlets, self.section, **more)
        return list(outlets)

    def _mix(self, *others: str) -> None:
        inlets, self.bypasses = [self.tip, *others, *self.bypasses], []
        (self.tip,) = self._add(MIXER, inlets, [1.0], has_motor=not self.bare and self.random.random() < 0.3)

    def _branch(self, kind: str, shares: list[float], **more: object) -> None:
        """Each side stream leaves the plant, goes back upstream, or joins the line further on."""
        upstream = [node for node in self.layout.nodes.values() if node.kind in (MIXER, TANK)]
        self.tip, *sides = self._add(kind, [self.tip], shares, **more)
        for side, share in zip(sides, shares[1:], strict=True):
            chance, whole = self.random.random(), more.get("pattern") == TURNS
            if chance < 0.35 and upstream and self.recycles < MOST_RECYCLES and not whole:
                # What a break sends back has nowhere else to go, so it needs a tank.
                ends = [node for node in upstream if node.kind == TANK or more.get("pattern") != BREAKS]
                if ends:
                    ends[self.random.integers(len(ends))].inlets.append(side)
                    self.recycles += 1
                    continue
            if chance > 0.75:
                self.bypasses.append(side)
            else:
                self.flow *= 1 - share

    def _shares(self, room: int) -> list[float]:
        sides = self.random.uniform(0.03, 0.3, self.random.integers(1, min(room, 3)))
        return [1 - sides.sum(), *sides]

    def dilution(self, room: int) -> None:
        added = self.flow * self.random.uniform(0.1, 1.2)
        self._mix(self._feed(added))
        self.flow += added

    def dose(self, room: int) -> None:
        self._mix(self._feed(self.flow * 10 ** self.random.uniform(-3.3, -1.7)))

    def batch(self, room: int) -> None:
        consistency = self.random.uniform(0.03, 0.1) * self.layout.stock
        self._mix(self._feed(self.flow * self.random.uniform(0.02, 0.2), consistency, batch=True))

    def pipe(self, room: int) -> None:
        self._mix()

    def tee(self, room: int) -> None:
        self._branch(TEE, self._shares(room), pattern=STANDBY if self.random.random() < 0.25 else STEADY)

    def screen(self, room: int) -> None:
        share = self.random.uniform(0.05, 0.35)
        self._branch(SCREEN, [1 - share, share], rejected=share * self.random.uniform(0.05, 1.6))

    def tank(self, room: int) -> None:
        self.section += 1
        shares = [1.0] if self.random.random() < 0.55 else self._shares(room)
        self._branch(TANK, shares, pattern=str(self.random.choice([STEADY, TURNS, STANDBY])))

    def pumps(self, room: int) -> None:
        """Two or three side by side, which take turns or stand by."""
        if room < 5:
            return self.pipe(room)
        count, pattern = 3 if room > 6 and self.random.random() < 0.4 else 2, str(self.random.choice([TURNS, STANDBY]))
        suctions = self._add(TEE, [self.tip], [1 / count] * count, pattern=pattern)
        self.tip, *others = (self._add(MIXER, [each], [1.0], has_motor=not self.bare)[0] for each in suctions)
        return self._mix(*others)

    def machine(self) -> None:
        trim = self.random.choice([0.0, 0.04])
        self._branch(TEE, [1 - trim, trim], pattern=BREAKS)
