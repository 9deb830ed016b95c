"""Runs the manual's examples. A `text` block right after a `python` block is what it must print."""

import inspect
import re
from pathlib import Path

import pytest

from flowsheet_lib import units
from tests import generated_pages

ROOT = Path(__file__).parent.parent
PAGES = sorted((ROOT / "docs").glob("*.md"))
BLOCK = re.compile(r"```(python|toml|csv)(?: title=(\S+))?\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)


def run_examples(page, capsys):
    names = {}
    for language, title, code, printed in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            with open(title, "a", encoding="utf-8") as file:
                file.write(code)
        elif language == "python":
            exec(code, names)
            assert capsys.readouterr().out.split() == printed.split()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.stem
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_examples(page, capsys)


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in [ROOT / "README.md", *PAGES]
        for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    ]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("name", generated_pages.PAGES)
def test_a_generated_page_is_current(name):
    assert (ROOT / "docs" / name).read_text("utf-8") == generated_pages.PAGES[name]()


@pytest.mark.parametrize("name", units.__all__)
def test_help_shows_a_units_ports_options_and_defaults(name):
    kind = getattr(units, name)
    assert inspect.getdoc(kind).rpartition("\n\n")[2] == generated_pages.unit_summary(kind)
