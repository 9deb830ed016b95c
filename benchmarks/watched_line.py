"""A simulated line to watch, and ways to drive a watch on it from Python.

A chest stands between a feed and a splitter. It runs at two rates, and the grade changes every three days.
"""

import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from cases import Case
from cases.jobs.watch.editions import read_edition
from cases.jobs.watch.store import open_store
from cases.jobs.watch.watcher import Watcher

CAPACITY, STEP = 2000, "10min"
FILES = {
    "case.toml": 'format = 1\nname = "Line"\nsimulated = true\n[regimes]\ngrade = "GRADE"\n',
    "flowsheet.py": f"""from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Tank

mill = Flowsheet(Stock("fibre"))
stock = mill.feed("stock", mass_flow="100 t/h, free", consistency="4 ± 0.1 %")
mill.add("chest", Tank, feed=stock, outlets=["pulp", "side"], side_share="20 %, free", capacity="{CAPACITY} t")
mill.product("pulp")
mill.product("side")
""",
    "tags.csv": """tag,quantity,unit,tolerance
F1,stock.mass_flow,t/h,2 % of reading
F1B,stock.mass_flow,t/h,2 % of reading
L1,chest.level,%,0.5
F2,pulp.mass_flow,t/h,2 % of reading
F2B,pulp.mass_flow,t/h,2 % of reading
F3,side.mass_flow,t/h,2 % of reading
GRADE,,,
""",
    "costs.toml": """currency = "EUR"
inventories = ["stock"]
resources.wood.price = "100 EUR/t"
products.pulp.flow = "pulp.dry_flow"

[centres.mill]
uses.wood = "stock.dry_flow"
fixed.wages = "80 EUR/h"
sends = { pulp = "pulp.dry_flow", stock = "chest.dry_accumulation" }
""",
}
AREAS = {"wet": ["F1", "F1B", "L1", "GRADE"], "dry": ["F2", "F2B", "F3"]}


def write_case(folder):
    (folder / "data").mkdir(parents=True)
    for name, text in FILES.items():
        (folder / name).write_text(text, "utf-8")
    return folder


def readings(days, start="2026-03-01", seed=0, stops=(), step=STEP, hold=12):
    """Each rate holds for so many hours. After each change the feed lags, and the level moves."""
    random = np.random.default_rng(seed)
    times = pd.date_range(
        start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=step, inclusive="left", name="time"
    )
    hours = ((times - times[0]) / pd.Timedelta(hours=1)).to_numpy()
    drawn = pd.Series(np.where(hours // hold % 2, 80.0, 100.0), times)
    fed = drawn.shift(freq="30min").reindex(times).fillna(drawn)
    for first, last in stops:
        drawn[first:last] = fed[first:last] = 0.0
    level = 50 + 100 * ((fed - drawn) * hours[1]).cumsum() / CAPACITY
    table = pd.DataFrame({"F1": fed, "F1B": fed, "F2": 0.8 * drawn, "F2B": 0.8 * drawn, "F3": 0.2 * drawn})
    table = table * random.normal(1, 0.004, table.shape)
    table.insert(2, "L1", level + random.normal(0, 0.05, len(times)))
    return table.round(3).assign(GRADE=np.where(hours // 72 % 2, "B", "A"))


def true_cost(rate):
    """EUR/t in steady running."""
    return (100 * 0.04 * rate + 80) / (0.8 * 0.04 * rate)


@contextmanager
def watching(folder, out, interval=30.0):
    """The watcher gets `lines`, with all that it has said, and `status`, the last that it showed."""
    Path(out).mkdir(exist_ok=True)
    log, case = [], Case(folder)
    with open_store(Path(out, "results.sqlite"), case.name, log.append) as store:
        watcher = Watcher(
            read_edition(case, False), store, log.append, lambda status: setattr(watcher, "status", status), interval
        )
        watcher.lines = log
        yield watcher


def catch_up(folder, out):
    """As `watch --once` does."""
    with watching(folder, out, None) as watcher:
        watcher.poll()
    return watcher


def stored(out, query):
    """A table, by its name or by a query."""
    with closing(sqlite3.connect(Path(out, "results.sqlite"))) as store:
        return pd.read_sql(query if " " in query else f"SELECT * FROM {query}", store)
