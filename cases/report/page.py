"""The look that all reports share: one file that needs no network."""

import json
import math
import platform
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
import plotly.graph_objects as go
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from cases.case import Case
from cases.jobs.inputs import digest
from flowsheet_lib.support.rounding import range_of, rounded, with_sigma
from reconcile.history.exports import data_files

MOST_REMARKS = 2
HERE = Path(__file__).parent
PACKAGES = ["millflow", "pyomo", "idaes-pse", "casadi", "numpy", "scipy", "pandas", "scikit-learn"]


class Figure(NamedTuple):
    label: str
    value: str
    note: str = ""


@dataclass
class Answer:
    """The terminal prints all of its `sentences`. A card shows its `figures` large, and then the `remaining` ones."""

    question: str
    sentences: list[str]
    figures: list[Figure] = field(default_factory=list)
    _shown: set[str] = field(default_factory=set)

    def state(self, sentence: str, *figures: Figure) -> None:
        """Adds a sentence, and the figures that say all of it."""
        self.sentences.append(sentence)
        self.figures += figures
        self._shown |= {sentence} if figures else set()

    @property
    def remaining(self) -> list[str]:
        return [sentence for sentence in self.sentences if sentence not in self._shown]


def estimated(label: str, value: float, sigma: float, unit: str, more: str = "") -> Figure:
    """With its 95 % range."""
    if not math.isfinite(value):
        return Figure(label, "unobservable", more)
    return Figure(
        label, f"{rounded(value, sigma)} {unit}".strip(), ". ".join(filter(None, [range_of(value, sigma), more]))
    )


@dataclass
class Block:
    kind: str
    title: str = ""
    caption: str = ""
    content: Any = None
    folded: bool = False
    wide: bool = False


def check_first(remarks: Sequence[str]) -> list[str]:
    """Sentences to head an answer that rests on inputs which look wrong."""
    more = [f"The notes have {len(remarks) - MOST_REMARKS} more."] * (len(remarks) > MOST_REMARKS)
    shown = [
        re.sub(r"^.*[/\\](?=[^/\\]+\.toml\b)", "", remark) for remark in remarks[:MOST_REMARKS]
    ]  # without the folder
    return [f"Check this first: {remark}" for remark in shown] + more


def text(words: str) -> Block:
    return Block("text", caption=words)


def plot(title: str, figure: go.Figure, caption: str = "", wide: bool = False) -> Block:
    """A `wide` plot scrolls sideways on a phone."""
    return Block("plot", title, caption, _in_script(figure.to_json()), wide=wide)


def _in_script(data: str) -> Markup:
    return Markup(data.replace("<", "\\u003c"))


def picker(caption: str, choices: Sequence[str], data: Mapping[str, object]) -> Block:
    """Chooses what the section's drawings show. page.js reads the `data`."""
    content = {"choices": choices, "data": _in_script(json.dumps(data, separators=(",", ":"), allow_nan=False))}
    return Block("picker", caption=caption, content=content)


def drawing(title: str, svg: str, caption: str = "", folded: bool = False) -> Block:
    return Block("drawing", title, caption, Markup(svg), folded)


def headings(rows: pd.DataFrame) -> dict[str, str]:
    """Every column, headed by its own name in words."""
    return {name: name.replace("_", " ").capitalize() for name in rows.columns}


def table(title: str, rows: pd.DataFrame, columns: Mapping[str, str], caption: str = "", folded: bool = False) -> Block:
    """`columns` maps names to headings. "a±b" shows a with its sigma b, "a~b" rounds a by b, "a%" is a share, and "a#" has one decimal."""
    places = {
        key: _shared_decimals(rows[key])
        for key in columns
        if key in rows and "unit" not in columns and "quantity_unit" not in columns
    }
    cells = [[_cell(row, key, places.get(key)) for key in columns] for row in rows.to_dict("records")]
    numeric = [any(row[at][1] != "" for row in cells) for at in range(len(columns))]
    return Block(
        "table", title, caption, {"headings": list(columns.values()), "rows": cells, "numeric": numeric}, folded
    )


def _shared_decimals(column: pd.Series) -> int | None:
    """For a column in one unit: three digits of its largest number."""
    largest = column[np.isfinite(column)].abs().max() if column.dtype == float else 0
    return 2 - math.floor(math.log10(largest)) if largest > 0 else None


def _cell(row: dict[str, Any], key: str, places: int | None) -> tuple[str, Any]:
    """What to show, and the number to sort by."""
    name, _, sigma = key.replace("~", "±").rstrip("%#").partition("±")
    value = row.get(name)
    if value is None or pd.isna(value):
        return "unobservable" * (
            "±" in key and row.get(sigma) is not None and name.startswith(("cost", "reconciled"))
        ), ""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M}", ""
    if isinstance(value, str | bool):
        return {True: "yes", False: "no"}.get(value, str(value)), ""  # type: ignore[arg-type]
    if key.endswith("%"):
        return f"{100 * value:.0f} %" if abs(value) >= 0.01 or not value else f"{100 * value:.1f} %", value
    if key.endswith("#"):
        return f"{value:,.1f}", value
    if sigma:
        return (with_sigma if "±" in key else rounded)(value, row[sigma]), value
    if places is not None:
        return f"{round(value, max(places, 0)) + 0.0:,.{max(places, 0)}f}", value
    return f"{value:,}" if isinstance(value, int) else rounded(value, abs(value) / 100), value


def provenance(case: Case, with_data: bool = True) -> list[Block]:
    files = [path for path in sorted(case.folder.iterdir()) if path.is_file()] + (
        [case.parameters] if case.parameters else []
    )
    named = {path.name: path for path in files}
    store = with_data and case.history.attrs.get("store")
    if with_data and not store:
        folder = case.data.relative_to(case.folder).as_posix() if case.settings.source else "data"
        named |= {f"{folder}/{path.relative_to(case.data).as_posix()}": path for path in data_files(case.data)}
    hashes = [(name, digest(path)) for name, path in named.items()]
    versions = ", ".join([f"{name} {version(name)}" for name in PACKAGES] + [f"Python {platform.python_version()}"])
    settings = pd.json_normalize(case.settings.model_dump(mode="json", exclude_none=True)).iloc[0].astype(str)
    return [
        text(f"Made with {versions}." + f" The readings are those kept in {store}." * bool(store)),
        table("Inputs", pd.DataFrame(hashes, columns=["file", "hash"]), {"file": "File", "hash": "SHA-256"}),
        table("Settings", settings.rename("value").reset_index(), {"index": "Setting", "value": "Value"}, folded=True),
    ]


def render(
    title: str,
    subtitle: str,
    simulated: bool,
    answers: Sequence[Answer],
    sections: Mapping[str, Sequence[Block]],
    stale_after: float | None = None,
) -> str:
    """A page that is kept current reloads itself, and warns its reader once it is `stale_after` so many seconds."""
    style, script = (Markup((HERE / name).read_text("utf-8")) for name in ("page.css", "page.js"))
    shown = {name: blocks for name, blocks in sections.items() if blocks}
    has_plots = any(block.kind == "plot" for blocks in shown.values() for block in blocks)
    return _template().render(
        title=title,
        subtitle=subtitle,
        simulated=simulated,
        answers=answers,
        sections=shown,
        style=style,
        script=script,
        plotly=Markup(get_plotlyjs()) if has_plots else "",
        stale_at=stale_after and round(1000 * (time.time() + stale_after)),
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string((HERE / "page.html").read_text("utf-8"))
