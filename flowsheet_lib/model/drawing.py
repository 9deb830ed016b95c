"""Draws a flowsheet with Graphviz."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pygraphviz
from pyomo.common.tee import capture_output

from flowsheet_lib.model.plant import Plant
from flowsheet_lib.support.errors import choose

INK, PALE = "#33414e", "#eef3f7"


@dataclass(frozen=True)
class Mark:
    """What to write under a stream's or a unit's name, and in what colour. A stream's `line` has its own, and its `width`."""

    text: str = ""
    colour: str = INK
    dashed: bool = False
    line: str = INK
    width: float = 1.0


def _label(*lines: str) -> str:
    # Graphviz reads backslashes, entities and a leading < as its own.
    safe = (
        re.sub(r"[\x00-\x1f]", " ", line).replace("&", "&amp;").replace("\\", "\\\\").replace("<", "&lt;")
        for line in lines
    )
    return "\\n".join(line for line in safe if line) + " "


def _graph() -> pygraphviz.AGraph:
    graph = pygraphviz.AGraph(directed=True, strict=False, rankdir="TB", nodesep=0.25, ranksep=0.3, bgcolor="white")
    graph.graph_attr.update(fontname="Helvetica", fontsize=13, fontcolor=INK, tooltip=" ")
    graph.node_attr.update(
        shape="box", style="rounded,filled", fillcolor=PALE, color=INK, fontname="Helvetica", fontsize=12, height=0.35
    )
    graph.edge_attr.update(fontname="Helvetica", fontsize=10, color=INK, arrowsize=0.7)
    return graph


def _svg(graph: pygraphviz.AGraph) -> str:
    with capture_output(capture_fd=True):  # Graphviz's own Fontconfig grumbles at a newer system's settings
        text = graph.draw(format="svg", prog="dot").decode()
    return re.sub(r' id="[^"]*"|<title>.*?</title>|<!--.*?-->', "", text[text.index("<svg") :], flags=re.DOTALL)


def draw(mill: Plant, section: str | None = None, marks: Mapping[str, Mark] | None = None) -> str:
    """Every unit, grouped by work centre, or one `section` with its neighbours named at the edge."""
    centres, marks, graph = mill.work_centres(), marks or {}, _graph()
    if section is not None:
        choose("work centre", section, dict.fromkeys(centres.values()))
    shown = {unit: f"unit{at}" for at, unit in enumerate(centres) if section in (None, centres[unit])}
    for unit, node in shown.items():
        mark = marks.get(f"unit {unit}", Mark())
        graph.add_node(node, label=_label(unit, *mark.text.splitlines()), color=mark.colour, fontcolor=mark.colour)
    for at, centre in enumerate(filter(None, dict.fromkeys(centres.values())) if section is None else ()):
        graph.add_subgraph(
            [shown[u] for u in shown if centres[u] == centre], f"cluster{at}", label=_label(centre), color="#b8c4cf"
        )
    for at, (name, source, target) in enumerate(mill.connections()):
        if source not in shown and target not in shown:
            continue
        for end, word in ((source, "from"), (target, "to")):
            if end not in shown:
                beyond = (
                    {"shape": "plain", "style": "", "fontsize": 10, "fontcolor": "#5f6f7e"}
                    if end
                    else {"shape": "point", "height": 0.08}
                )
                graph.add_node(f"edge{at}", label=_label(f"{word} {centres[end]}" if end else ""), **beyond)
        mark = marks.get(name, Mark())
        graph.add_edge(
            shown.get(source, f"edge{at}"),
            shown.get(target, f"edge{at}"),
            key=str(at),
            label=_label(name.removeprefix(f"{source}."), *mark.text.splitlines()),
            color=mark.line,
            penwidth=mark.width,
            fontcolor=mark.colour,
            style="dashed" if mark.dashed else "solid",
            **{"class": f"stream{at}"},
        )
    return _svg(graph)
