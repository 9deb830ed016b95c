"""The report of `millflow simulate --scenario`."""

import pandas as pd
import plotly.graph_objects as go

from cases.jobs.timed import BEST, RAMPS, TimedResults
from cases.report.page import Answer, Block, Figure, plot, provenance, render, table, text
from cases.report.style import GREEN
from flowsheet_lib.dynamics.run import Run
from flowsheet_lib.dynamics.schedule import moment
from flowsheet_lib.support.measures import measure

TITLES = {BEST: "The best moves", RAMPS: "Simultaneous linear ramps"}
MOST_RANGES = 6  # in the answer. The table has them all


def answers(found: TimedResults) -> list[Answer]:
    first = _grade_change(found) if found.grade_change else _size(found) if found.size else _ranges(found)
    trust = Answer("What should I know about this run?", list(found.run.warnings))
    if not found.run.warnings:
        trust.state("No tank ran empty or over, and no unit passed one of its limits.")
    trust.state(f"Mass closes to {abs(found.run.closure()['mass']):.0e} of what entered or was held.")
    trust.state("This is a simulation. It is as good as the flowsheet's capacities, lags and tunings.")
    return [first, trust]


def _span(run: Run, name: str) -> tuple[float, float]:
    least, most = (measure(run.unit(name)).from_si(each) for each in run.extremes(name))
    digits = len(f"{max(abs(least), abs(most)):.0f}")
    return round(least, max(4 - digits, 0)) + 0.0, round(most, max(4 - digits, 0)) + 0.0


def _ranges(found: TimedResults) -> Answer:
    run = found.run
    answer = Answer(f"What happens in {moment(run.index[-1].total_seconds())}? ({found.name})", [])
    for name in found.plotted[:MOST_RANGES]:
        least, most = _span(run, name)
        span = f"{least:,g} {run.unit(name)}" if least == most else f"{least:,g} to {most:,g} {run.unit(name)}"
        answer.state(f"{name}: {span.strip()}.", Figure(name, span))
    return answer


def _grade_change(found: TimedResults) -> Answer:
    assert found.grade_change is not None
    answer, values, money = Answer(f"What does the change cost? ({found.name})", []), found.values, found.case.currency
    for course, each in ((BEST, found.grade_change.best), (RAMPS, found.grade_change.ramps)):
        tonnes, minutes = f"{each.off_spec_tonnes:,.2f} t", f"{each.off_spec_minutes:,.1f} min"
        cost = f"{values.cost_of(each):,.0f} {money}" if values else ""
        sentence = f"{TITLES[course]} make {tonnes} off specification, in {minutes}{f', and cost {cost}' * bool(cost)}."
        answer.state(
            sentence, Figure(TITLES[course].lower(), cost or tonnes, f"{tonnes} off specification, in {minutes}")
        )
    slowed = found.grade_change.best.slowed_tonnes
    answer.state(
        f"The best moves also make {abs(slowed):,.2f} t {'less' if slowed > 0 else 'more'} than the steady rates would."
    )
    if values:
        assumed = " The prices are assumed." * bool(found.case.cost_file and found.case.cost_file.assumed)
        answer.state(
            f"If all paper can be sold, a tonne sent to broke loses {values.off_spec:,.0f} {money} of margin, and one "
            f"not made loses {values.not_made:,.0f}. The costs count both.{assumed}"
        )
    return answer


def _size(found: TimedResults) -> Answer:
    given, size = found.case.studies.timed[found.name].size, found.size
    assert given is not None and size is not None
    answer, capacity = Answer(f"How large must {given.tank} be? ({found.name})", []), f"{size.capacity:,.0f} t"
    opening = f"{100 * size.opening_level:.0f} %"
    answer.state(
        f"It needs {capacity}, and starts at {opening}.", Figure("capacity", capacity, f"It starts at {opening}")
    )
    answer.state("That is the least. The moves know when each upset will come, so operators who do not will need more.")
    return answer


def _with_bands(figure: go.Figure, found: TimedResults) -> go.Figure:
    bands = found.grade_change.bands if found.grade_change else pd.DataFrame()
    for row, name in enumerate(found.plotted, 1):
        if name in bands.index:
            band, unit = bands.loc[name], measure(found.run.unit(name))
            for centre in {round(band["old"], 9), round(band["new"], 9)}:
                low, high = (unit.from_si(centre + side * band["width"]) for side in (-1, 1))
                figure.add_hrect(low, high, fillcolor=GREEN, opacity=0.15, line_width=0, layer="below", row=row, col=1)
    return figure


def timed_page(found: TimedResults) -> str:
    sections: dict[str, list[Block]] = {}
    caption = "Green bands are the two grades." if found.grade_change else "A dashed line is a set-point."
    for course, run in found.runs.items():
        rows = [(name, run.unit(name), *_span(run, name)) for name in found.plotted]
        spans = pd.DataFrame(rows, columns=["quantity", "unit", "least", "greatest"])
        sections[TITLES.get(course, "Through time")] = [
            *map(text, run.warnings),
            plot("", _with_bands(run.plot(found.plotted), found), caption),
            table("Ranges", spans, {name: name.capitalize() for name in spans}),
        ]
    sections["Provenance"] = provenance(found.case, False)
    return render(found.case.name, f"A simulation through time: {found.name}", False, answers(found), sections)
