"""The work centres, one below another along the fibre line, with the pipes between them drawn as headers."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import NamedTuple

from cases.report.style import RED
from flowsheet_lib.model.drawing import INK, PALE
from flowsheet_lib.support.rounding import rounded


class Service(NamedTuple):
    """What a pipe carries, how it is drawn, and on which side of the boxes: -1 is the left."""

    name: str
    colour: str
    width: float
    side: int


STOCK = Service("stock", "#8a5a00", 3.0, 1)
WATER = Service("water and liquor", "#0072b2", 1.4, -1)
STEAM = Service("steam and gas", "#b0409a", 1.4, 1)
SIDE_LINE = 0.05  # of the largest dry flow: a centre that is fed more stands beside the one that feeds it
# In pixels.
BOX_WIDTH, LEAST_HEIGHT, GAP, PORT, LABEL, LANE, ARROW, KEY = 200, 46, 34, 16, 78, 12, 7, 34


@dataclass
class Link:
    """All the streams of one service from one centre to another. None is the outside."""

    source: str | None
    target: str | None
    service: Service
    streams: list[int] = field(default_factory=list)
    flow: float = 0.0
    dry_flow: float = 0.0


def along_the_fibre_line(centres: Sequence[str], links: Sequence[Link]) -> list[str]:
    """From the largest feed of stock, by the largest dry flow each time. Side lines follow their feeders, and the rest come last."""
    dry = {(each.source, each.target): each.dry_flow for each in links if each.service is STOCK and each.dry_flow > 0}
    line: list[str] = []
    while onward := {
        centre: net
        for centre in centres
        if centre not in line
        and (net := dry.get((last := line[-1] if line else None, centre), 0) - dry.get((centre, last), 0) * bool(line))
        > SIDE_LINE * max(dry.values(), default=0)
    }:
        line.append(max(onward, key=onward.__getitem__))
    rest = []
    for centre in (centre for centre in centres if centre not in line):
        feeder = max(line, key=lambda each: dry.get((each, centre), 0), default="")
        if line and dry.get((feeder, centre), 0) > SIDE_LINE * max(dry.values()):
            line.insert(line.index(feeder) + 1, centre)
        else:
            rest.append(centre)
    return line + rest


def centre_map(centres: Sequence[str], links: Sequence[Link], suspects: Mapping[str, Sequence[str]]) -> str:
    """As SVG. Each figure names its streams, and each box its centre, so that a page can change them."""
    order = along_the_fibre_line(centres, links)
    row = {centre: at for at, centre in enumerate(order)}
    down = [each for each in links if each.service is STOCK and _joins_neighbours(each, row)]
    aside = sorted((each for each in links if each not in down), key=lambda each: row.get(each.source, -1))  # type: ignore[arg-type]
    boxes, heights = _stacked(order, aside)
    parts = [_box(centre, *boxes[centre], suspects.get(centre, ())) for centre in order]
    for link in down:
        top, bottom = boxes[link.source or ""][1], boxes[link.target or ""][0]
        parts += [_line(link.service, (0, top), (0, bottom), arrow=True), _figure(link, 9, (top + bottom) / 2 + 3, 1)]
    lanes: dict[int, list[list[tuple[float, float]]]] = {-1: [], 1: []}
    headers: dict[tuple[str | None, Service], list[Link]] = defaultdict(list)
    for link in aside:
        if link.source is None or link.target is None:
            parts += _stub(link, heights[_port(link, link.source is None)])
        else:
            headers[link.source, link.service].append(link)
    spans = {
        key: [heights[_port(own[0], False)], *(heights[_port(each, True)] for each in own)]
        for key, own in headers.items()
    }
    for key in sorted(headers, key=lambda key: max(spans[key]) - min(spans[key])):
        parts += _header(headers[key], spans[key], _free_lane(lanes[key[1].side], min(spans[key]), max(spans[key])))
    left, right = (BOX_WIDTH / 2 + LABEL + LANE * (len(lanes[side]) + 1) for side in (-1, 1))
    width, height = left + right, boxes[order[-1]][1] + 8
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}" height="{height:g}" viewBox="{-left:g} 0 {width:g} {height:g}" '
        f'style="max-width:100%;min-width:{0.8 * width:g}px" font-family="Helvetica, Arial, sans-serif" font-size="11" role="img" aria-label="Work centres">'
        f"{_key({each.service for each in links})}{''.join(parts)}</svg>"
    )


def _joins_neighbours(link: Link, row: Mapping[str, int]) -> bool:
    return link.source is not None and link.target is not None and row[link.target] == row[link.source] + 1


def _port(link: Link, entering: bool) -> tuple[object, ...]:
    """Links from one centre share the port of their header."""
    if entering:
        return link.target, link.service, "from", link.source
    return link.source, link.service, "to", link.target is None


def _stacked(
    order: list[str], aside: list[Link]
) -> tuple[dict[str, tuple[float, float]], dict[tuple[object, ...], float]]:
    """Each box's top and bottom, and each port's height."""
    heights: dict[tuple[object, ...], float] = {}
    boxes, top = {}, float(KEY)
    for centre in order:
        ports = [_port(each, True) for each in aside if each.target == centre]
        ports += dict.fromkeys(_port(each, False) for each in aside if each.source == centre)
        sides = [[port for port in ports if port[1] in services] for services in ((WATER,), (STOCK, STEAM))]
        height = max(LEAST_HEIGHT, PORT * max(map(len, sides)) + PORT / 2)
        for own in sides:
            heights |= {port: top + (height + PORT * (2 * at + 1 - len(own))) / 2 + 2 for at, port in enumerate(own)}
        boxes[centre], top = (top, top + height), top + height + GAP
    return boxes, heights


def _free_lane(lanes: list[list[tuple[float, float]]], top: float, bottom: float) -> int:
    free = (at for at, taken in enumerate(lanes) if all(bottom < start or top > end for start, end in taken))
    at = next(free, len(lanes))
    if at == len(lanes):
        lanes.append([])
    lanes[at].append((top, bottom))
    return at


def _header(links: list[Link], heights: list[float], lane: int) -> list[str]:
    service, (start, *ends) = links[0].service, heights
    edge, x = service.side * BOX_WIDTH / 2, service.side * (BOX_WIDTH / 2 + LABEL + LANE * lane)
    parts = [_line(service, (edge, start), (x, start), (x, end), (edge, end), arrow=True) for end in ends]
    parts += [
        _figure(link, edge + service.side * 11, end - 3, service.side) for link, end in zip(links, ends, strict=True)
    ]
    return ['<g class="header">', f"<title>{service.name} from {escape(links[0].source or '')}</title>", *parts, "</g>"]


def _stub(link: Link, height: float) -> list[str]:
    side, entering = link.service.side, link.source is None
    ends = [(side * BOX_WIDTH / 2, height), (side * (BOX_WIDTH / 2 + LABEL - LANE), height)]
    line = _line(link.service, *(ends[::-1] if entering else ends), arrow=True)
    return [
        line,
        _figure(link, ends[0][0] + side * (11 if entering else 4), height - 3, side, "in " if entering else "out "),
    ]


def _line(service: Service, *points: tuple[float, float], arrow: bool = False) -> str:
    (x0, y0), (x, y) = points[-2:]
    length = math.hypot(x - x0, y - y0)
    dx, dy = ((end - start) / length * ARROW * arrow for start, end in ((x0, x), (y0, y)))
    path = " ".join(f"{a:g},{b:g}" for a, b in (*points[:-1], (x - dx, y - dy)))
    head = f"{x:g},{y:g} {x - dx - 0.6 * dy:g},{y - dy + 0.6 * dx:g} {x - dx + 0.6 * dy:g},{y - dy - 0.6 * dx:g}"
    line = f'<polyline points="{path}" fill="none" stroke="{service.colour}" stroke-width="{service.width}" stroke-linejoin="round"/>'
    return line + f'<polygon points="{head}" fill="{service.colour}"/>' * arrow


def _figure(link: Link, x: float, y: float, side: int, before: str = "") -> str:
    flow = "?" if math.isnan(link.flow) else rounded(link.flow, max(link.flow / 200, 0.05))
    return (
        f'<text x="{x:g}" y="{y:g}" fill="{link.service.colour}" text-anchor="{"start" if side > 0 else "end"}" '
        f'data-streams="{" ".join(map(str, link.streams))}" data-before="{before}">{before}{flow}</text>'
    )


def _box(centre: str, top: float, bottom: float, suspects: Sequence[str]) -> str:
    named = "  ".join(f"✕ {tag}" for tag in suspects[:2]) + f" +{len(suspects) - 2}" * (len(suspects) > 2)
    middle, name = (top + bottom) / 2, escape(centre or "other units")
    return (
        f'<rect x="{-BOX_WIDTH / 2:g}" y="{top:g}" width="{BOX_WIDTH}" height="{bottom - top:g}" rx="7" fill="{PALE}" stroke="{INK}"/>'
        f'<text y="{middle + 1:g}" text-anchor="middle" font-size="14" font-weight="600" fill="{INK}">{name}</text>'
        f'<text y="{middle + 16:g}" text-anchor="middle" fill="{RED}" data-centre="{escape(centre)}">{escape(named)}</text>'
    )


def _key(services: set[Service]) -> str:
    parts, x = [], -170.0
    for service in (each for each in (STOCK, WATER, STEAM) if each in services):
        parts += [
            _line(service, (x, 12), (x + 20, 12)),
            f'<text x="{x + 25:g}" y="16" fill="{service.colour}">{service.name}</text>',
        ]
        x += 48 + 5.6 * len(service.name)
    return "".join(parts)
