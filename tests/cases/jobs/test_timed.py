"""`millflow simulate --scenario`, and `newsprint` through time."""

import numpy as np
import pandas as pd
import pytest

from cases import Case
from cases.jobs.timed import run_timed
from tests.cases.output_columns import undocumented

FLOWSHEET = """from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Mixer, Reel, Tank

mill = Flowsheet(Stock("fibre"))
pulp = mill.feed("pulp", mass_flow="28.2 t/h", moisture="8 %")
reel = mill.add("reel", Reel, sheet=mill.add("machine", Mixer, feed=[pulp, "returned"], discharge="sheet").discharge)
mill.add("tower", Tank, feed=reel.broke, discharge="returned", capacity="20 t")
mill.product("paper", reel.paper)


@mill.scenario
def controlled(mill):
    mill.controller("LC", "tower.level", "returned.mass_flow", gain="-0.05 t/h per %")
"""
COSTS = """currency = "EUR"
resources.pulp.price = "200 EUR/t"
resources.steam.price = "30 EUR/t"
centres.mill = { uses = { pulp = "pulp.mass_flow", steam = "sheet.mass_flow" }, sends.paper = "paper.mass_flow" }
products.paper = { flow = "paper.mass_flow", price = "600 EUR/t" }
"""
STUDIES = """[scenarios.retrofit]

[timed.break]
includes = ["controlled"]
duration = "2h"
changes.10min = { "reel.broke_share" = "100 % for 30min" }

[timed.heavier]
duration = "30min"
hold = { "reel.speed" = "reel.basis_weight" }
grade_change = { to = { "reel.basis_weight" = "50 g/m2" }, product = "paper.mass_flow", bands = { "reel.basis_weight" = "1 g/m2" }, rates = { "reel.speed" = "20 m/min per min" } }

[timed.tower]
duration = "8h"
hold = { "returned.mass_flow" = "tower.level_rate", "sheet.mass_flow" = "pulp.mass_flow" }
changes.2h = { "reel.broke_share" = "100 % for 30min" }
size = { tank = "tower", vary = { "returned.mass_flow" = ["0 t/h", "6 t/h"] } }

[timed.slip]
duration = "1h"
changes.0min = { "reel.broke_shar" = "100 %" }
"""


@pytest.fixture
def machine(tmp_path):
    files = {"case.toml": "format = 1\n", "flowsheet.py": FLOWSHEET, "costs.toml": COSTS, "studies.toml": STUDIES}
    (tmp_path / "machine").mkdir()
    for name, text in files.items():
        (tmp_path / "machine" / name).write_text(text, encoding="utf-8")
    return tmp_path / "machine"


def summary():
    return pd.read_csv("results/summary.csv").set_index(["course", "name"])["value"]


def test_a_break_is_plotted_and_its_overflow_told(millflow, machine):
    done = millflow("simulate", machine, "--scenario", "break")
    assert done.code == 0 and "tower overflowed by" in done.out and undocumented("results") == {}
    series = pd.read_csv("results/series.csv").pivot(index="minutes", columns="quantity", values="value")
    assert (
        series.loc[[9, 10, 40], "reel.broke_share"].tolist() == [6, 100, 6]
        and round(series["tower.level"].max()) == 100
    )
    assert "LC.set_point" in (machine.parent / "results" / "report.html").read_text("utf-8")


def test_a_grade_change_is_costed(millflow, machine):
    """A tonne not made saves its pulp and the steam for 1 / 0.94 t of sheet. One sent to broke saves only the pulp."""
    assert millflow("simulate", machine, "--scenario", "heavier").code == 0 and undocumented("results") == {}
    best = summary()["best"]
    assert best[["slowed_loss", "off_spec_loss"]].tolist() == pytest.approx([400 - 30 / 0.94, 400])
    assert best["cost"] == pytest.approx(400 * best["off_spec_tonnes"])


def test_a_tower_is_sized_beside_other_results(millflow, machine):
    assert millflow("simulate", machine).code == millflow("simulate", machine, "--scenario", "tower").code == 0
    assert summary()["best", "capacity"] == pytest.approx((30 - 6) / 2 / 0.8, rel=1e-3)
    assert len(pd.read_csv("results/moves.csv")) == 10 and len(pd.read_csv("results/streams.csv")) == 5


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("brake", "Did you mean 'break'"),
        ("retrofit", "That is a retrofit"),
        ("slip", "studies.toml, line 19 (timed.slip): The changes at 0min: reel has no quantity 'broke_shar'"),
    ],
)
def test_mistakes(millflow, machine, name, message):
    done = millflow("simulate", machine, "--scenario", name)
    assert done.code == 2 and message in " ".join(done.err.split())


@pytest.fixture(scope="module")
def newsprint():
    return Case("newsprint")


def test_a_day_of_breaks_closes(newsprint):
    run = run_timed(newsprint, "breaks").run
    assert max(map(abs, run.closure().values())) < 1e-6 and run.warnings == []
    paper = run.series(["paper.mass_flow"]).iloc[0, 0]
    assert run.total("paper.mass_flow") == pytest.approx(paper * 23 * 3600, rel=1e-6)
    gained = np.diff(run.series(["broke_tower.dry_contents"]).iloc[[0, -1], 0]).item()
    assert gained == pytest.approx(
        run.total("machine.broke.dry_flow") + run.total("broke_dilution.dry_flow") - run.total("broke_stock.dry_flow"),
        abs=2,
    )


@pytest.mark.filterwarnings("ignore:white_liquor.sulphidity is specified beyond")
@pytest.mark.parametrize(
    ("name", "changed", "ramp"),
    [
        (
            "newsprint",
            {"chips.dry_flow": "600 t/d", "river_water.temperature": "6 °C", "machine.former.fines_retention": "65 %"},
            "",
        ),
        ("kraft", {"white_liquor.sulphidity": "33.5 %", "chips.moisture": "52 %"}, " over 1d"),
    ],
)
def test_a_long_run_ends_at_the_steady_solution(newsprint, name, changed, ramp):
    mill = newsprint.mill if name == "newsprint" else Case(name).mill
    run = mill.simulate_over("600d", "600d", {"0min": {key: value + ramp for key, value in changed.items()}})
    names = [f"{stream}.{key}" for stream, known in mill.stream_quantities().items() for key in known]
    with mill.unchanged():
        for key, value in changed.items():
            mill.specify(key, value)
        steady = mill.simulate().values(names)
    assert run.series(names).iloc[-1].to_numpy() == pytest.approx(steady, rel=1e-6, abs=1e-8, nan_ok=True)


def test_the_best_grade_change_beats_linear_ramps(newsprint):
    change = run_timed(newsprint, "grade_change").grade_change
    assert change.best.off_spec_tonnes < 0.5 * change.ramps.off_spec_tonnes and change.best.run.warnings == []
    last = change.best.run.series(list(change.bands.index)).iloc[-1]
    assert last.to_numpy() == pytest.approx([0.0488, 0.075], rel=2e-3)
