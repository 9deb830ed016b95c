"""The report of `millflow calibrate`."""

import plotly.graph_objects as go

from cases.jobs.calibrate import Calibrated
from cases.report.page import Answer, Figure, estimated, plot, provenance, render, table
from cases.report.style import BLUE, GREY, ORANGE, figure
from flowsheet_lib.support.rounding import rounded, with_range

_MODELS = {"assumed": {"color": ORANGE, "symbol": "x"}, "calibrated": {"color": BLUE, "symbol": "circle"}}


def answers(found: Calibrated) -> list[Answer]:
    known, fit = found.parameters.dropna(), found.fit
    values = Answer("What are the parameters?", [])
    for name, row in known.iterrows():
        found_to_be, before = (
            (row["value"], row["sigma"], row["unit"]),
            f"It was taken as {rounded(row['initial'], row['sigma'])}.",
        )
        figure = estimated(str(name), *found_to_be, before)
        values.state(f"{name} is {with_range(*found_to_be)}. {before}", *[figure] * (len(values.figures) < 4))
    values.sentences += [f"The data cannot settle {names}." for names in fit.unidentifiable]
    trust = Answer("Does the calibrated model predict better?", ["The data are simulated."] * found.case.simulated)
    for split, row in found.validation.errors.iterrows() if found.validation else ():
        before, after = f"{row['assumed']:.2f}", f"{row['calibrated']:.2f}"
        trust.state(
            f"On {split} periods that the fit did not see, the error goes from {before} to {after} sigmas.",
            Figure(f"error on unseen {split} periods, in sigmas", f"{before} → {after}"),
        )
    trust.state(
        f"The fit uses {len(found.starts)} periods. Its ranges allow for sensor errors that recur in all of them."
    )
    return [values, trust]


def parity(found: Calibrated, tag: str) -> go.Figure:
    assert found.validation
    rows = found.validation.predictions.query("tag == @tag")
    ends, unit = [rows["measured"].min(), rows["measured"].max()], rows["unit"].iloc[0]
    points = [
        go.Scatter(
            x=list(part["measured"]), y=list(part["predicted"]), name=model, mode="markers", marker=_MODELS[model]
        )
        for model, part in rows.groupby("model")
    ]
    return figure(
        [go.Scatter(x=ends, y=ends, mode="lines", line_color=GREY, name="equal"), *points],
        f"Measured ({unit})",
        f"Predicted ({unit})",
        300,
    )


def residuals(found: Calibrated) -> go.Figure:
    assert found.validation
    rows = found.validation.predictions
    traces = [
        go.Scatter(
            x=list(part["period"].map(found.starts)),
            y=list(part["error"]),
            name=model,
            mode="markers",
            marker=_MODELS[model],
        )
        for model, part in rows.groupby("model")
    ]
    return figure(traces, "Start of period", "Measured less predicted (sigmas)")


def confidence_region(found: Calibrated, first: str, second: str) -> go.Figure:
    outline, shown = found.fit.region(first, second), dict(zip(found.parameters.index, found.fit.measures, strict=True))
    draws = go.Scatter(
        x=list(found.draws[first]),
        y=list(found.draws[second]),
        mode="markers",
        name="bootstrap",
        marker={"color": BLUE, "size": 4},
    )
    ellipse = go.Scatter(
        x=list(shown[first].from_si(outline[first])),
        y=list(shown[second].from_si(outline[second])),
        name="95 % region",
        line_color=ORANGE,
    )
    return figure([draws, ellipse], f"{first} ({shown[first].name})", f"{second} ({shown[second].name})", 400)


def calibrate_page(found: Calibrated) -> str:
    columns = {
        "parameter": "Parameter",
        "unit": "Unit",
        "initial~sigma": "Assumed",
        "value±sigma": "Calibrated",
        "low~sigma": "95 % from",
        "high~sigma": "to",
        "identifiable": "Identifiable",
    }
    known, checked = list(found.parameters.dropna().index), found.validation
    regions = [
        plot(f"{first} and {second}", confidence_region(found, first, second))
        for first, second in list(zip(known, known[1:], strict=False))[:4]
    ]
    sections = {"Parameters": [table("Estimates", found.parameters.reset_index(), columns), *regions]}
    if checked and len(checked.predictions):
        caption = "Each held-out reading is predicted from the model and the other sensors."
        sections["Validation"] = [
            table(
                "Error in sigmas",
                checked.errors.reset_index(),
                {"split": "Periods held out", "assumed": "Assumed model", "calibrated": "Calibrated model"},
                caption,
            ),
            plot("Residuals", residuals(found)),
            *(plot(f"Parity of {tag}", parity(found, tag)) for tag in checked.predictions["tag"].unique()[:9]),
        ]
    return render(
        found.case.name,
        "Calibration",
        found.case.simulated,
        answers(found),
        sections | {"Provenance": provenance(found.case)},
    )
