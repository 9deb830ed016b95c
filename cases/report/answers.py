"""The answers that head the report and the terminal's output."""

from typing import Any

import pandas as pd

from cases.jobs.run import RunResults
from cases.jobs.steps.balance_tables import UNBALANCED
from cases.jobs.steps.cleaning import ONE_GRADE
from cases.jobs.steps.plausibility import WRONG_TABLE
from cases.jobs.steps.repairs import often_named
from cases.report.fault_words import describe_fault, describe_model_fault, trust_sentences, what_it_reads
from cases.report.page import Answer, Figure, check_first, estimated
from cases.report.totals_answer import hours, imbalance_sentences, made_and_spent
from flowsheet_lib.support.errors import listing
from flowsheet_lib.support.rounding import rounded, with_range

MANY_PERIODS = 10
MUCH_OF_THE_TIME = 0.1
UNOBSERVABLE = "The sensors do not tell its tonnes, or one of its drivers."


def answers(study: RunResults) -> list[Answer]:
    makers = {"cost": _cost, "totals": made_and_spent, "sensors": _sensors, "trust": _trust, "regimes": _regimes}
    found = []
    for subject, make in makers.items():
        with study.omissions.making(f"the summary on {subject}"):
            found.append(make(study))
    return found


def _contradictions(study: RunResults) -> list[str]:
    """Where no fault explains the readings for much of the time, the model itself is likely to be wrong."""
    running = study.tables["intervals"].query("kind not in ('down', 'no data')")
    far_off = running.loc[running["status"] == UNBALANCED, "hours"].sum()
    if not far_off > MUCH_OF_THE_TIME * running["hours"].sum():
        return []
    return [f"For {hours(far_off)} the readings are far from any balance. {WRONG_TABLE}"]


def _cost(study: RunResults) -> Answer:
    """Each grade's money over its tonnes comes first, and then what it costs in steady running."""
    answer = Answer("What does a tonne cost?", check_first([*_contradictions(study), *study.remarks]))
    all_in, grades, currency = study.tables["all_in"], study.tables["grades"], study.case.currency
    if all_in.empty:
        answer.sentences.append(
            "No time could be costed." if currency else "The case has no costs.toml, so nothing is costed."
        )
        return answer
    basis = "On average over the periods" if study.case.settings.periods.method == "interval" else "In steady running"
    steady = {(row.grade, row.product): row for row in grades.itertuples()}
    for row in all_in.itertuples():
        name = row.product if row.grade == ONE_GRADE else f"{row.product}, grade {row.grade}"
        own = steady.get((row.grade, row.product))
        second = _in_steady_running(own, basis, currency) if own and pd.notna(own.cost_per_tonne) else ""
        if pd.notna(row.cost_per_tonne):
            cost = row.cost_per_tonne, row.cost_per_tonne_sigma, f"{currency}/t"
            first = f"Over all of the logged time, {name} costs {with_range(*cost)}."
            is_repeated = second.endswith(with_range(*cost))
            figure = estimated(f"{name}, all-in", *cost, "" if is_repeated else second)
        else:
            why = (
                "Too little was made to tell from none."
                if pd.notna(row.cost + row.tonnes)
                else (own and own.note) or UNOBSERVABLE
            )
            first, figure = (
                f"The cost of {name} is not known. {why}",
                Figure(name, "unknown", f"{why} {second}".strip()),
            )
        answer.state(f"{first} {second}." if second else first, figure)
    answer.sentences.append("The ranges allow for the errors of sensors and model. Prices are taken as exact.")
    return answer


def _in_steady_running(row: Any, basis: str, currency: str) -> str:
    words = f"{basis} it costs {with_range(row.cost_per_tonne, row.sigma, f'{currency}/t')}"
    if row.periods < MANY_PERIODS:
        return words
    return f"{words}, and nine tonnes of ten cost {rounded(row.low, row.sigma)} to {rounded(row.high, row.sigma)}"


def _regimes(study: RunResults) -> Answer:
    answer, currency = Answer("Which regimes are expensive?", []), study.case.currency
    savings, expensive = study.tables["savings"], study.tables["dear_periods"]
    clear = savings[savings["per_tonne"] > 2 * savings["sigma"]] if len(savings) else savings
    for row in (
        clear.sort_values("per_year_if_sold", ascending=False, kind="stable").head(2).itertuples() if len(clear) else ()
    ):
        _add_saving(answer, row, study.regime_names, currency)
    if len(clear) and study.comparable:
        answer.sentences.append(f"Regimes are compared at the prices of {study.comparable.day:%d %B %Y}.")
    if clear.empty:
        answer.sentences.append(
            "Regimes cannot be compared at equal prices, since the use of some resource is unobservable."
            if study.costs and study.tables["regimes"]["comparable_cost_per_tonne"].isna().all()
            else "No regime costs clearly more than another of its grade."
            if len(study.tables["price_sensitivity"])
            else "Without costs, regimes cannot be compared."
            if study.good
            else "Regimes are compared in steady periods, and none was reconciled."
        )
    if len(expensive):
        cause = expensive["cause"].mode().iloc[0]
        spell = study.periods.loc[expensive.loc[expensive["cause"] == cause, "period"]]
        first, last = f"{spell['start'].min():%d %b}", f"{spell['end'].max():%d %b}"
        when = f"on {first}" if first == last else f"from {first} to {last}"
        which = f"{len(spell) if len(spell) < len(expensive) else 'all'} of them"
        answer.sentences.append(
            f"One period, {when}, was expensive for its regime. The main cause was {cause}."
            if len(expensive) == 1
            else f"{len(expensive)} periods were expensive for their regime. In {which}, {when}, the main cause was {cause}."
        )
    return answer


def _add_saving(answer: Answer, row: Any, names: dict[str, str], currency: str) -> None:
    def yearly(amount: float, sigma: float) -> str:
        return f"{'gains' if amount >= 0 else 'loses'} {with_range(abs(amount), sigma, f'{currency} a year')}"

    expensive, cheap, gap = (
        f"“{names[row.regime]}”",
        f"“{names[row.instead]}”",
        (row.per_tonne, row.sigma, f"{currency}/t"),
    )
    variable = f"Of that, {rounded(row.variable_per_tonne, row.sigma)} is variable cost" * pd.notna(row.per_year)
    answer.state(
        f"{expensive} costs more than {cheap}, by {with_range(*gap)}." + f" {variable}." * bool(variable),
        estimated(f"extra cost of {expensive} against {cheap}", *gap, variable),
    )
    if pd.isna(row.per_year):
        return
    sentence = (
        f"On the same tonnes, running {cheap} in place of {expensive} {yearly(row.per_year, row.per_year_sigma)}."
    )
    if pd.notna(row.per_year_if_sold):
        case = "If the extra tonnes sell, running it" if row.hours_freed >= 0 else "It is slower, so running it"
        sentence += f" {case} for the same hours {yearly(row.per_year_if_sold, row.per_year_if_sold_sigma)}."
    answer.state(sentence)


def _sensors(study: RunResults) -> Answer:
    repairs, tables = study.tables["maintenance"], study.tables
    likely = often_named(repairs).query("pattern != 'repaired'")
    answer = Answer("Which sensors need checking first?", [])
    for _, row in likely.head(3).iterrows():
        answer.state(describe_fault(row), Figure(str(row["quantity"]), row["tag"], f"It {what_it_reads(row)}"))
    if not study.good and not study.balanced.surveys:
        answer.sentences.append("No stretch of time was diagnosed, so no sensor can be judged.")
    elif likely.empty:
        answer.sentences.append(
            "No sensor is named often enough to single out."
            if len(repairs) or imbalance_sentences(study)
            else "No sensor is in conflict with the others."
        )
    in_model = tables["lasting_faults"].query("kind != 'bias'")
    answer.sentences += [
        describe_model_fault(row) for _, row in in_model.query("course != 'repaired'").head(2).iterrows()
    ]
    answer.sentences += imbalance_sentences(study)
    others = tables["faults"].query("kind != 'bias' and fault not in @in_model.fault")["fault"].value_counts()
    lists = {
        "Frozen for a time": tables["cleaning"].query("frozen > 0")["tag"],
        "Showing flow on a closed line": tables["sensors"].query("status == 'flow on a closed line'")["tag"].unique(),
        "Also often in the way": others.index[others >= max(1, 0.25 * len(study.good))],
    }
    answer.sentences += [f"{heading}: {listing(names, 4)}." for heading, names in lists.items() if len(names)]
    return answer


def _trust(study: RunResults) -> Answer:
    case, periods, answer = study.case, study.periods, Answer("How far can this be trusted?", [])
    if case.simulated:
        answer.sentences.append("The data are simulated, and describe no real mill.")
    rejected, intervals = len(periods) - len(study.good), study.tables["intervals"]
    logged = intervals[intervals["kind"] != "no data"]
    if study.prepared.why_no_periods:
        answer.figures.append(Figure("time steady", "0 %"))
        answer.sentences.append(f"There is no steady period. {study.prepared.why_no_periods}")
    else:
        if case.settings.periods.method != "rows":
            share = logged.loc[logged["period"].notna(), "hours"].sum() / (logged["hours"].sum() or 1)
            word = "in periods" if case.settings.periods.method == "interval" else "steady"
            figure = Figure(f"time {word}", f"{100 * share:.0f} %")
            answer.state(f"The mill was {word} {figure.value} of the logged time.", figure)
        sentence = f"{rejected or 'None'} of the {len(periods)} periods {'was' if rejected < 2 else 'were'} rejected."
        answer.state(sentence, Figure("periods rejected", f"{rejected} of {len(periods)}"))
    if study.typical:
        status = study.typical.sensors["status"]
        answer.sentences.append(
            f"{status.isin(['good', 'suspect', 'possible suspect', 'in conflict']).sum()} of the {len(status)} readings are checked against others."
        )
    if study.costs and (grades := study.tables["grades"].dropna(subset="assumed_share")).size:
        assumed = 100 * grades["assumed_share"].mean()
        figure = Figure("cost variance from assumed values", f"{assumed:.0f} %")
        answer.state(f"Assumed values give {figure.value} of the variance of the cost per tonne.", figure)
        if case.cost_model and any(price.assumed for price in case.cost_model.plan.prices.values()):
            answer.sentences.append("Some or all prices are assumed.")
    answer.sentences += trust_sentences(study)
    return answer
