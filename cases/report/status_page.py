"""The page that `millflow watch` keeps current beside its store."""

import pandas as pd

from cases.jobs.watch.status import Figures, Spell, Status
from cases.jobs.watch.words import fault_words, how_long, minute
from cases.report.page import Answer, Block, Figure, estimated, render, table
from flowsheet_lib.support.errors import listing

MOST_ALARMS, MOST_PROBLEMS = 6, 5
LEFT_OUT = {"no data": "were not logged", "unbalanced": "could not be balanced"}


def status_page(status: Status) -> str:
    case, figures = status.case, status.figures
    answers, sections = [_feed(status)], {}
    if figures:
        shift = _spell(f"This shift, from {figures.shift.start:%H:%M on %d %B}", figures.shift, case.currency)
        month = _spell(f"This month, {figures.month.start:%B %Y}", figures.month, case.currency)
        answers, sections = [shift, month, _sensors(status, figures), *answers], _sections(figures, case.currency)
    subtitle = f"Written at {status.now:%H:%M:%S on %d %B %Y}" + ", by a watch that then stopped" * (
        status.next_by is None
    )
    return render(case.name, subtitle, case.simulated, answers, sections, status.next_by)


def _spell(heading: str, spell: Spell, currency: str) -> Answer:
    answer = Answer(heading, [])
    for product, row in spell.money.head(3).iterrows():
        cost = row["cost_per_tonne"], row["cost_per_tonne_sigma"], f"{currency}/t"
        is_idle = pd.isna(cost[0]) and pd.notna(row["cost"]) and pd.notna(row["tonnes"])
        answer.figures.append(
            Figure(f"a tonne of {product}", "none made") if is_idle else estimated(f"a tonne of {product}", *cost)
        )
        answer.figures += [estimated(f"{product} made", row["tonnes"], row["tonnes_sigma"], "t")] * (not is_idle)
    costed, balanced = 0.0, spell.hours.get("reconciled", 0.0)
    if len(spell.money):
        first = spell.money.iloc[0]
        answer.figures.append(estimated("spent", first["spent"], first["spent_sigma"], currency))
        costed = first["hours"]
    parts = [f"{balanced:,.1f} h are balanced"]
    parts += [f"{spell.hours[status]:,.1f} h {words}" for status, words in LEFT_OUT.items() if status in spell.hours]
    parts += [f"{balanced - costed:,.1f} h could not be costed"] * bool(currency and balanced - costed > 0.05)
    answer.sentences.append(f"So far {', and '.join(parts)}." + " The case has no costs." * (not currency))
    if spell.is_provisional and len(spell.money):
        answer.sentences.append("These figures are provisional.")
    return answer


def _sensors(status: Status, figures: Figures) -> Answer:
    answer, tags = Answer("Which sensors need checking?", []), status.case.tags
    for row in figures.alarms.head(MOST_ALARMS).itertuples():
        label = tags[row.fault].quantity if row.fault in tags else "not a sensor"
        answer.figures.append(Figure(label, row.fault, f"It {fault_words(row, row.fault in tags)}"))
    if len(rest := figures.alarms["fault"].iloc[MOST_ALARMS:]):
        answer.sentences.append(f"Also: {listing(rest)}.")
    if figures.silent:
        named = (
            f"{tag} ({'never' if last is None else f'since {minute(last)}'})" for tag, last in figures.silent.items()
        )
        answer.sentences.append(f"Giving no values: {listing(named, 6)}.")
    if figures.alarms.empty:
        answer.sentences.append(
            "No sensor is in conflict with the others."
            if figures.is_diagnosed
            else "No stretch of time has been diagnosed yet."
        )
    return answer


def _feed(status: Status) -> Answer:
    answer, count = Answer("Is the feed healthy?", []), len(status.problems)
    if status.newest is None or status.age is None:
        answer.figures.append(Figure("newest data", "none yet"))
    else:
        answer.figures.append(
            Figure("age of the newest data", how_long(status.age), f"They are from {minute(status.newest)}")
        )
    if status.waited is not None:
        answer.figures.append(Figure("last delivery", f"{how_long(status.waited)} ago"))
    answer.figures.append(Figure("problems", str(count or "none")))
    answer.sentences += status.problems[:MOST_PROBLEMS] + [f"The log has {count - MOST_PROBLEMS} more."] * (
        count > MOST_PROBLEMS
    )
    answer.sentences.append(
        f"The results reach {minute(status.figures.worked_until)}." if status.figures else "Nothing is stored yet."
    )
    answer.sentences += [f"The watch is {status.doing}."] * bool(status.doing)
    return answer


def _sections(figures: Figures, currency: str) -> dict[str, list[Block]]:
    months = {
        "month": "Month",
        "product": "Product",
        "tonnes±tonnes_sigma": "Made (t)",
        "spent±spent_sigma": f"Spent ({currency})",
    }
    months |= {
        "cost_per_tonne±cost_per_tonne_sigma": f"Cost ({currency}/t)",
        "unlogged_hours#": "Hours not logged",
        "provisional": "Provisional",
    }
    intervals = {"start": "Start", "hours#": "Hours", "kind": "Kind", "status": "Status"}
    intervals |= {"tonnes±tonnes_sigma": "Made (t)", "spent±spent_sigma": f"Spent ({currency})"} if currency else {}
    intervals |= {"allowed_for": "Faults allowed for", "provisional": "Provisional"}
    revisions = {"revision": "Revision", "cause": "Cause", "start": "From", "end": "To"}
    revisions |= {"hours_before#": "Hours balanced before", "hours_after#": "After"}
    revisions |= (
        {"cost_per_tonne_before#": f"Cost before ({currency}/t)", "cost_per_tonne_after#": "After"} if currency else {}
    )
    tables = {
        "Months": ("Each month", figures.months, months),
        "Latest": ("The latest intervals", figures.intervals, intervals),
        "Revisions": ("The latest changes to what was stored", figures.revisions, revisions),
    }
    return {name: [table(title, _shown(rows), columns)] for name, (title, rows, columns) in tables.items() if len(rows)}


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    times = {name: rows[name].map(minute) for name in ("start", "end")}
    return rows.assign(**times, **({"provisional": rows["provisional"].astype(bool)} if "provisional" in rows else {}))
