"""Each public call's docstring names its arguments, and its example runs."""

import doctest
import inspect
import sys

import pytest

import cases
import costing
import flowsheet_lib
import reconcile
from flowsheet_lib import quality

SUBCLASSED_OR_RETURNED = {"Assembly", "Unit", "Stream", "Candidate", "InputError", "MillflowError", "SolveError"}
CALLS = [
    getattr(package, name)
    for package in (flowsheet_lib, quality, reconcile, costing, cases)
    for name in package.__all__
    if name not in SUBCLASSED_OR_RETURNED
]


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)
def test_docstring(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(call)
    assert [name for name in inspect.signature(call).parameters if f"    {name}: " not in text] == []
    example = doctest.DocTestParser().get_doctest(
        text, dict(vars(sys.modules[call.__module__])), call.__name__, None, 0
    )
    assert doctest.DocTestRunner().run(example).failed == 0
