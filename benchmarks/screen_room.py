"""The screen room and decker of the manual's first walk-through, simulated by plain arithmetic.

`python -m benchmarks.screen_room` rewrites its export in docs/.
"""

from pathlib import Path

import numpy as np
import pandas as pd

EXPORT = Path(__file__).parents[1] / "docs" / "screen_room.csv"
STEP_MINUTES, DAYS = 10, 4
TOWER_TONNES, SOLIDS_DENSITY = 1500.0, 1.5  # t, and t/m³
BIASED, GAIN = "FI103", 1.12
NOISE, STANDING = 0.004, 0.4  # of a reading: from row to row, and the share of a sensor's sigma that persists


def litres_a_minute(mass: np.ndarray, dry: np.ndarray) -> np.ndarray:
    """From t/h."""
    return (mass - dry + dry / SOLIDS_DENSITY) * 1000 / 60


def truth() -> pd.DataFrame:
    """Every tag's true value, with the dry flows that are bought and made in t/h."""
    times = pd.date_range("2026-03-02", periods=DAYS * 24 * 60 // STEP_MINUTES, freq=f"{STEP_MINUTES}min", name="Time")
    hours = np.arange(len(times)) * STEP_MINUTES / 60
    knots = [0, 15, 16, 31, 32, 47, 48, 63, 64, 79, 80, 96]
    rate = np.interp(hours, knots, np.repeat([1.0, 0.82, 1.0, 0.95, 0.8, 0.95], 2))
    draw = np.interp(hours, knots, np.repeat([0.95, 0.9, 0.95, 0.95, 0.85, 0.92], 2))
    stock, stock_dry = 316.0 * rate, 12.64 * rate
    dilution, shower, rejects = 522.0 * rate, 54.0 * rate, 30.0 * rate
    accepts, rejects_dry = stock + dilution - rejects, 0.025 * rejects
    accepts_dry = stock_dry + 0.0003 * dilution - rejects_dry
    thick = (accepts_dry - 0.0003 * (accepts + shower)) / (0.115 - 0.0003)
    overflow, pulp = accepts + shower - thick - dilution, thick / rate * draw
    gained = (thick - pulp) * STEP_MINUTES / 60
    columns = {
        "FI101 [L/min]": litres_a_minute(stock, stock_dry),
        "CI101 [%]": 100 * stock_dry / stock,
        "FI102 [L/min]": litres_a_minute(dilution, 0.0003 * dilution),
        "FI103 [L/min]": litres_a_minute(accepts, accepts_dry),
        "CI103 [%]": 100 * accepts_dry / accepts,
        "FI104 [L/min]": litres_a_minute(rejects, rejects_dry),
        "JI101 [kW]": 180 + 140 * rate,
        "FI201 [L/min]": litres_a_minute(shower, 0 * shower),
        "FI202 [L/min]": litres_a_minute(overflow, 0.0003 * overflow),
        "LI201 [%]": 50 + 100 * (np.cumsum(gained) - gained) / TOWER_TONNES,
        "FI203 [L/min]": litres_a_minute(pulp, 0.115 * pulp),
        "CI203 [%]": np.full(len(times), 11.5),
        "bought": stock_dry,
        "made": 0.115 * pulp,
        "screened": 0.115 * thick,
    }
    return pd.DataFrame(columns, times)


def export(seed: int = 0) -> pd.DataFrame:
    random, table = np.random.default_rng(seed), truth().drop(columns=["bought", "made", "screened"])
    for heading in table:
        sigma = {"F": 0.01, "C": 0.025, "J": 0.005, "L": 0.0}[heading[0]]
        gain = (GAIN if heading.startswith(BIASED) else 1) + STANDING * sigma * random.normal()
        table[heading] *= gain + NOISE * random.normal(size=len(table))
    table["GRADE"] = np.where(np.arange(len(table)) < len(table) / 2, "softwood", "hardwood")
    return table


if __name__ == "__main__":
    export().to_csv(EXPORT, float_format="%.5g", date_format="%Y-%m-%d %H:%M", lineterminator="\n")
