"""The answers that head the report of `millflow optimize`, and the terminal's output."""

from typing import Any

import numpy as np
import pandas as pd

from cases.case import flowsheet_of
from cases.jobs.optimize import YEARLY_MARGIN, Comparison
from cases.jobs.steps.appraisal import BASE
from cases.jobs.steps.product_quality import product_qualities
from cases.report.page import Answer, Figure, check_first
from costing.projects.forecast import AS_RUN, SAME_HOURS, SAME_TONNES
from flowsheet_lib.support.errors import listing
from flowsheet_lib.support.rounding import rounded

UNCHANGED = 1e-6  # of a value


def answers(found: Comparison) -> list[Answer]:
    tables, listed = found.tables, []
    if len(tables["scenarios"]):
        listed.append(_options(found))
    if len(tables["years_in_profit"]):
        listed.append(_forecast(found))
    listed += [_plan(found, row) for row in tables["plans"].itertuples()]
    for name, rows in tables["optima"].groupby("study", sort=False) if len(tables["optima"]) else ():
        listed.append(_optimum(found, str(name), rows))
    sweeps = found.case.studies.sweeps
    listed += [_swept(found, name) for name in found.curves if name in sweeps and len(sweeps[name].values) == 1]
    listed.append(_basis(found))
    listed[0].sentences[:0] = check_first(found.remarks)
    return listed


def _amount(value: float) -> str:
    return rounded(value, abs(value) / 100)


def _change(before: float, after: float, unit: str | None) -> str:
    moves = f"{'falls' if after < before else 'rises'} from {_amount(before)} to"
    return f"{'stays at' if _amount(after) == _amount(before) else moves} {_amount(after)} {unit or ''}".strip()


def _options(found: Comparison) -> Answer:
    money, answer = found.case.currency, Answer("Which option is worth most?", [])
    ranked = found.tables["scenarios"].dropna(subset="npv").sort_values("npv_mean", ascending=False)
    for row in ranked.itertuples():
        best = f"is best in {100 * row.chance_best:.0f} % of draws."
        if row.scenario == BASE:
            answer.sentences.append(f"Doing nothing {best}")
            continue
        mean, low, high = (
            rounded(each / 1e6, row.npv_sigma / 4e6) for each in (row.npv_mean, row.npv_low, row.npv_high)
        )
        risk = f"from {low} to {high} in nine draws of ten, and a {100 * row.chance_of_loss:.0f} % chance of a loss"
        change = f"It changes EBITDA by {row.ebitda_change / 1e6:+,.2f} million a year, and {best}"
        figure = Figure(
            f"{row.scenario}, mean net present value", f"{mean} M {money}", f"{risk.capitalize()}. {change}"
        )
        sentence = f"{row.scenario} has a mean net present value of {mean} million {money}, {risk}. {change}"
        answer.state(sentence, *[figure] * (len(answer.figures) < 2))
    return answer


def _forecast(found: Comparison) -> Answer:
    assert found.case.studies.forecast
    cases, horizon = found.tables["years_in_profit"].set_index("case"), found.case.studies.forecast.years

    def lasts(case: str) -> str:
        years = cases.at[case, "years"]
        return f"over {horizon} years" if np.isinf(years) else f"{years:.1f} years"

    ebitda = f"{cases.at[AS_RUN, 'ebitda'] / 1e6:,.1f} million {found.case.currency}"
    lasting = (
        f"and stays above zero for {lasts(AS_RUN)}" if cases.at[AS_RUN, "years"] else "so the mill is not in profit"
    )
    answer = Answer("How long does the mill stay in profit?", [])
    answer.state(
        f"EBITDA is {ebitda} this year, {lasting}.",
        Figure("as it runs", lasts(AS_RUN), f"EBITDA is {ebitda} this year."),
    )
    if SAME_TONNES in cases.index:
        without, instead = (f"“{found.name_of(regime)}”" for regime in cases.loc[SAME_TONNES, ["without", "instead"]])
        swap = f"With {instead} in place of {without}, its most expensive regime"
        if_sold = f"{lasts(SAME_HOURS)} if whatever it makes in the same hours sells."
        answer.state(
            f"{swap}, that is {lasts(SAME_TONNES)} on the same tonnes, and {if_sold}",
            Figure(f"without {without}", lasts(SAME_TONNES), f"{swap}, on the same tonnes. It is {if_sold}"),
        )
    return answer


def _plan(found: Comparison, row: Any) -> Answer:
    money, steps = found.case.currency, found.tables["plan_steps"].query("plan == @row.plan")
    step_hours = (row.end - row.start) / pd.Timedelta(hours=1) / steps["start"].nunique()
    answer, gain = Answer(f"What is the best plan? ({row.plan})", []), row.margin - row.steady_margin
    span, margin = f"From {row.start:%d %b %H:%M} to {row.end:%d %b %H:%M}", f"{row.margin:,.0f} {money}"
    answer.state(f"{span}, the margin is {margin}.", Figure("margin", margin, span))
    if np.isnan(gain):
        answer.state("No plan with steady rates keeps to its limits and orders.")
    else:
        figure = Figure("more than with steady rates and still towers", f"{gain:,.0f} {money}")
        answer.state(f"That is {gain:,.0f} {figure.label}.", figure)
    if len(found.points) > 1:
        hours = step_hours * steps.drop_duplicates("start")["regime"].value_counts()
        answer.sentences.append(
            f"It runs {listing(f'“{found.name_of(name)}” for {each:g} h' for name, each in hours.items())}."
        )
    for name in found.case.studies.plans[row.plan].may_stop:
        stopped = step_hours * (steps.loc[steps["name"] == name, "value"].abs() < UNCHANGED).sum()
        answer.sentences += [f"{name} is stopped for {stopped:g} h."] * bool(stopped)
    if row.checked_share:
        answer.sentences.append(
            f"Solving the flowsheet again for {100 * row.checked_share:.0f} % of the time moves the margin by {round(row.linear_error):+,}."
        )
    if row.checked_share < 1:
        answer.sentences.append(
            f"{100 * (1 - row.checked_share):.0f} % of the time rests on straight lines from the regimes alone."
        )
    answer.sentences += [f"Time ran out, so a plan up to {row.gap:,.0f} {money} better may exist."] * bool(row.gap)
    return answer


def _optimum(found: Comparison, name: str, rows: pd.DataFrame) -> Answer:
    goal, binding = rows.iloc[0], rows[rows["active"].fillna("") != ""]
    moved = [f"{row.name} {_amount(row.value)} {row.unit}" for row in rows.query("kind == 'varied'").itertuples()]
    answer, best = Answer(f"What is the best setting? ({name})", []), f"{rounded(goal['value'])} {goal['unit']}"
    before, settings = rounded(goal["before"]), ", ".join(moved)
    answer.state(
        f"{goal['name']} goes from {before} to {best}, with {settings}.",
        Figure(goal["name"], best, f"From {before}, with {settings}."),
    )
    answer.sentences += [f"Held back by: {', '.join(binding['name'])}."] * bool(len(binding))
    outcomes = rows.drop_duplicates("name").set_index("name")
    for product in found.case.cost_file.products if found.case.cost_file else ():
        if (key := f"{product}.production") in outcomes.index:
            before, after, unit = outcomes.loc[key, ["before", "value", "unit"]]
            answer.sentences.append(f"Production of {product} {_change(before, after, unit)}.")
    for key in product_qualities(flowsheet_of(found.case), found.case.cost_file):
        before, after, unit = outcomes.loc[key, ["before", "value", "unit"]]
        if np.isfinite([before, after]).all():
            answer.sentences.append(f"{key} {_change(before, after, unit)}.")
    if YEARLY_MARGIN in outcomes.index:
        yearly = outcomes.at[YEARLY_MARGIN, "value"] - outcomes.at[YEARLY_MARGIN, "before"]
        money = found.case.currency
        answer.state(
            f"The margin {'falls' if yearly < 0 else 'rises'} by {_amount(abs(yearly))} {money} a year, if all that is made sells.",
            Figure("margin a year", f"{'+' * bool(yearly > 0)}{_amount(yearly)} {money}", "If all that is made sells."),
        )
    else:
        answer.sentences.append("The effect on the margin is not known, since no product has a price.")
    return answer


def _swept(found: Comparison, name: str) -> Answer:
    """From the first point that solved to the last."""
    study, rows, units = found.case.studies.sweeps[name], found.curves[name], found.units
    solved, (across,) = rows[rows["failure"] == ""], study.values
    answer = Answer(f"What does the sweep show? ({name})", [])
    if len(solved) > 1:
        first, last = solved.iloc[0], solved.iloc[-1]
        answer.sentences.append(f"{across} {_change(first[across], last[across], units[across])}. Over that range:")
        known = [key for key in study.report if np.isfinite([first[key], last[key]]).all()]
        answer.sentences += [f"{key} {_change(first[key], last[key], units[key])}." for key in known]
    if failed := len(rows) - len(solved):
        answer.sentences.append(f"{failed} of its {len(rows)} points failed. curves.csv gives the reasons.")
    return answer if answer.sentences else Answer(answer.question, ["It has one point, which is in curves.csv."])


def _basis(found: Comparison) -> Answer:
    case, used = found.case, found.tables["prices_used"]
    if case.studies.at == "regimes":
        basis = [
            f"Scenarios are weighted over {len(found.points)} regimes, and optimisations start from the commonest, “{found.name_of(found.points[0].regime)}”."
        ]
        basis += ["The data are simulated."] * case.simulated
    else:
        basis = ["Everything is solved at the design point, not at reconciled operation."]
    if len(used):
        moved = used[used["basis"].str.contains("since|mean")]
        which = listing((f"{row.name} {row.price:.4g} {row.unit} ({row.basis})" for row in moved.itertuples()), 4)
        basis.append(f"Prices are those in force on {found.points[0].date:%d %B %Y}{': ' * bool(which)}{which}.")
    basis += ["Prices are assumed."] * bool(case.cost_file and case.cost_file.assumed)
    if len(found.tables["scenarios"]):
        basis.append(
            "The draws cover the stated ranges of prices, capital and yields, and the errors of sensors and assumed values. All else is taken as exact."
        )
    return Answer("What does this rest on?", [*basis, *(f"Failed: {failure}" for failure in found.failures)])
