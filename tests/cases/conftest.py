import numpy as np
import pandas as pd
import pytest

FLOWSHEET = """from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Splitter

mill = Flowsheet(Stock("fibre"))
stock = mill.feed("stock", mass_flow="100 t/h, free", consistency="4 ± 0.1 %")
mill.add("<b>chest</b>", Splitter, feed=stock, outlets=["pulp", "side"], side_share="20 %, free")
mill.product("pulp")
mill.product("side")
"""
TAGS = """tag,quantity,unit,tolerance
F1,stock.mass_flow,t/h,2 % of reading
F1B,stock.mass_flow,t/h,2 % of reading
F2,pulp.mass_flow,t/h,2 % of reading
"=F2""<img src=x>",pulp.mass_flow,t/h,2 % of reading
F3,side.mass_flow,t/h,2 % of reading
GRADE,,,
"""
COSTS = """currency = "EUR"
resources.wood.price = "100 EUR/t"
centres.mill = { uses.wood = "stock.dry_flow", fixed.wages = "80 EUR/h", sends.pulp = "pulp.dry_flow" }
products.pulp.flow = "pulp.dry_flow"
"""


@pytest.fixture
def history():
    """Six plateaus of ten hours. One meter reads 15 % high."""
    random, rate = np.random.default_rng(0), np.repeat([100, 80, 100, 80, 100, 80], 300)
    columns = {"F1": rate, "F1B": rate, "F2": 0.8 * rate, '=F2"<img src=x>': 0.92 * rate, "F3": 0.2 * rate}
    table = pd.DataFrame(columns, pd.date_range("2026-03-01", periods=1800, freq="2min", name="time")) * random.normal(
        1, 0.004, (1800, 5)
    )
    return table.assign(GRADE="</script><i>A")


@pytest.fixture
def case(tmp_path, history):
    folder = tmp_path / "case"
    (folder / "data").mkdir(parents=True)
    files = {
        "case.toml": 'format = 1\n[regimes]\ngrade = "GRADE"\n',
        "flowsheet.py": FLOWSHEET,
        "tags.csv": TAGS,
        "costs.toml": COSTS,
    }
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    history.to_csv(folder / "data" / "a.csv")
    return folder
