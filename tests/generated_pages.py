"""The pages of the manual that are made from docstrings. `python -m tests.generated_pages` rewrites them."""

import inspect
import re
import textwrap
from functools import cached_property
from pathlib import Path

import cases
import costing
import flowsheet_lib
import reconcile
from cases.report import plots
from cases.study import Study
from flowsheet_lib import Assembly, Flowsheet, Unit, quality, units
from flowsheet_lib.dynamics.run import Run
from flowsheet_lib.quality.fibre_classes import FibreClasses
from flowsheet_lib.quality.regression import QualityModel
from flowsheet_lib.quality.sheet import Sheet
from flowsheet_lib.quality.sheet_laws import SheetLaws
from reconcile.result import Result
from tests.flowsheet_lib.units.examples import EXAMPLES, build

DOCS = Path(__file__).parent.parent / "docs"
WIDTH = 116
# Of these, only the members that are named are public. Of any other class, all that have a docstring are.
MEMBERS = {
    Flowsheet: "add feed product section specify release define variable equation disconnect operating simulate simulate_over sensor controller actuator copy scenario variant draw",
    Unit: "inlet outlet variable share report equation limit balance separate drive integrate changes gives",
    quality.FibreRules: "",
    Assembly: "local report",
    reconcile.Reconciler: "run diagnose",
    cases.Case: "readings_at",
    Study: "plots regime_names typical_period bias_effects",
}


def unit_summary(kind):
    """The last paragraph of a unit's docstring, from the unit as it is built."""
    example = next(each for each in EXAMPLES if each.kind is kind)
    mill, parameters = build(example), list(inspect.signature(kind.define).parameters.values())[1:]
    options = [f"`{each.name}={each.default!r}`" for each in parameters if each.default is not each.empty]
    if unit := mill.units.get("it"):
        inlets, outlets = (
            list(unit.inlets),
            ["those named in `outlets`"] if "outlets" in example.given else unit.outlets,
        )
        options += [f"`{each.name}`" for each in parameters if each.default is each.empty]
        lines = [f"Inlets: {', '.join(inlets)}. Outlets: {', '.join(outlets)}."]
        lines += [f"Options: {', '.join(options)}."] * bool(options)
        lines += [f"Expects: {' or '.join(f'`{key}`' for key in keys)}." for keys in unit.EXPECTS]
        defaults = "; ".join(f"`{key}` {value}" for key, value in unit.defaults.items())
        lines += [f"Defaults: {defaults}."] * bool(defaults)
    else:
        needed = [each.name for each in parameters if each.default is each.empty]
        outlets = [name[3:] for name in mill.piping.by_name if re.fullmatch(r"it\.\w+", name)]
        parts = [name[3:] for name in mill.work_centres() if name.startswith("it.")]
        lines = [f"Needs: {', '.join(needed)}. Outlets: {', '.join(outlets)}."]
        lines += [f"Options: {', '.join(options)}."] * bool(options)
        lines.append(f"Parts, which each take a dict: {', '.join(parts)}.")
    return "\n".join(
        textwrap.fill(f"- {line}", WIDTH, subsequent_indent="  ", break_on_hyphens=False) for line in lines
    )


def unit_page():
    introduction = (
        "# The unit library\n\nImport these from `flowsheet_lib.units`. `help(Washer)` shows the same text. Each unit conserves every component, and"
        "\nheat if the stock has it. Its stock outlets share one temperature unless it says otherwise. Every default is an assumed value,"
        "\nand is held constant until you specify it otherwise; `None` releases it. The defaults listed are those of a unit's first model,"
        "\non the default stock. What a unit expects has no default: give it, or specify something elsewhere that settles it."
    )
    parts = [f"## {name}\n\n{inspect.cleandoc(getattr(units, name).__doc__)}" for name in units.__all__]
    equations = r"\n\n(?![ #\n-])([^\n]*(?: = |:  ).*?)(?=\n\n)"
    return re.sub(equations, _indented, "\n\n".join([introduction, *parts]) + "\n", flags=re.DOTALL)


def _indented(equations):
    return "\n\n" + "\n".join("    " + line for line in equations[1].splitlines())


def api_page():
    parts = [
        "# API reference\n\nThis page is made from the docstrings, which `help()` shows too. The units have [a page of their own](units.md)."
    ]
    for package in (flowsheet_lib, quality, reconcile, costing, cases):
        parts.append(f"## {package.__name__}")
        parts += [part for name in sorted(package.__all__) for part in _entry(name, getattr(package, name))]
    parts.append("## What the calls return")
    for kind in (Result, Run, QualityModel, FibreClasses, Sheet, SheetLaws, Study):
        parts += _entry(kind.__name__, kind, called=False)
    parts.append("### study.plots")
    parts += [
        f"**`{_signature(name, getattr(plots, name), skip=1)}`**\n\n{_markdown(getattr(plots, name))}"
        for name in plots.__all__
    ]
    return "\n\n".join(parts) + "\n"


def _entry(name, item, called=True):
    is_called = called and not (inspect.isclass(item) and issubclass(item, Exception | Unit | Assembly))
    parts = [f"### {name}", *([f"`{_signature(name, item)}`"] if is_called else []), _markdown(item)]
    members = MEMBERS[item].split() if item in MEMBERS else list(vars(item)) if inspect.isclass(item) else []
    for key in (key for key in members if not key.startswith("_")):
        member = inspect.getattr_static(item, key)
        if isinstance(member, property | cached_property) and member.__doc__:
            parts.append(f"**`{name}.{key}`**\n\n{_markdown(member)}")
        elif inspect.isfunction(member) and member.__doc__:
            parts.append(f"**`{_signature(f'{name}.{key}', member, skip=1)}`**\n\n{_markdown(member)}")
    return list(filter(None, parts))


def _signature(name, call, skip=0):
    """With no types, and only those defaults that are plain values."""
    parameters = list(inspect.signature(call).parameters.values())[skip:]
    plain = (str, int, float, tuple, type(None))
    shown = [
        each.replace(
            annotation=each.empty,
            default=each.default if each.default is each.empty or isinstance(each.default, plain) else ...,
        )
        for each in parameters
    ]
    return f"{name}{inspect.Signature(shown)}".replace("Ellipsis", "...")


def _markdown(item):
    text = inspect.cleandoc(item.__doc__ or "")
    return "\n\n".join(map(_section, re.split(r"\n\n(?=\w+:\n)", text))).replace("\n\n\n", "\n\n")


def _section(text):
    heading, _, body = text.partition(":\n")
    if heading not in ("Args", "Returns", "Raises", "Example"):
        return text
    body = textwrap.dedent(body)
    if heading == "Example":
        return f"```pycon\n{body}\n```"
    if heading == "Returns":
        return f"Returns: {body}"
    return re.sub(r"(?m)^(\w+): ", r"- `\1`: " if heading == "Args" else r"- Raises `\1`: ", body)


PAGES = {"units.md": unit_page, "api.md": api_page}

if __name__ == "__main__":
    for name, make in PAGES.items():
        (DOCS / name).write_text(make(), "utf-8")
