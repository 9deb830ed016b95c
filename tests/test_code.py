"""What docs/contributing.md says of the code."""

import ast
import re
from pathlib import Path

from benchmarks import mutations

ROOT = Path(__file__).parent.parent
NUMERICAL = ["flowsheet_lib/solver", "flowsheet_lib/simulation", "flowsheet_lib/studies", "flowsheet_lib/dynamics/model", "flowsheet_lib/dynamics/stepping", "flowsheet_lib/dynamics/smooth", "reconcile/dynamic", "reconcile/estimation", "reconcile/faults", "reconcile/placement", "reconcile/calibration"]  # fmt: skip


def test_every_tolerance_has_a_name():
    unnamed = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for folder in NUMERICAL
        for path in (ROOT / folder).rglob("*.py")
        for function in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(function, ast.FunctionDef)
        for statement in function.body
        for node in ast.walk(statement)
        if isinstance(node, ast.Constant)
        and isinstance(node.value, float)
        and not (node.value == 0 or 0.5 <= node.value <= 2)
    ]
    assert unnamed == []


def test_the_contributors_page_names_files_that_exist():
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", (ROOT / "docs" / "contributing.md").read_text("utf-8"))
    assert (
        len(paths) > 40
        and [path for path in paths if not ((ROOT / path).exists() or (ROOT / "cases" / path).exists())] == []
    )


def test_each_mutation_still_applies():
    assert [right for file, right, _ in mutations.BREAKS if (ROOT / file).read_text("utf-8").count(right) != 1] == []
