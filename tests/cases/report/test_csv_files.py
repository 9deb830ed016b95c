"""Cells that are written a column at a time, against Python's and pandas' own."""

import numpy as np
import pandas as pd
import pytest

from cases.report import csv_files
from cases.report.cell_texts import number_texts
from cases.report.csv_files import csv_bytes


@pytest.mark.parametrize("seed", range(3))
def test_numbers_are_written_as_python_writes_them(seed):
    random = np.random.default_rng(seed)
    powers = 10.0 ** np.arange(-12, 14)
    ties = (random.integers(10**9, 10**10, 2000) + 0.5) / 10.0 ** random.integers(0, 15, 2000)
    numbers = np.r_[
        random.standard_normal(20_000) * 10 ** random.uniform(-8, 13, 20_000),
        random.integers(-(10**6), 10**6, 2000) / 10.0 ** random.integers(0, 6, 2000),
        *(powers * (1 + share) for share in (0, 2e-16, -2e-16, -4e-11, -6e-11)),
        *(np.nextafter(ties, towards) for towards in (ties, 0, np.inf)),
        [0.0, -0.0, np.inf, -np.inf, 5e-324, 1.7e308, np.nan],
    ]
    assert number_texts(numbers).to_pylist() == [f"{number:.10g}" for number in numbers[:-1]] + [None]


def as_pandas_writes(table):
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n").encode()


EVERY_KIND = pd.DataFrame(
    {
        "float": [1 / 3, np.nan, -2e-7, 1e12],
        "single": np.array([0.1, 2, np.nan, 3], np.float32),
        "int": [1, -2, 3, 1],
        "some ints": pd.array([1, None, 3, 1], "Int64"),
        "bool": [True, False, True, True],
        "text, quoted": ["a,b", 'say "hi"', None, "two\nlines é"],
        "empty": pd.array([None, "", None, ""], "str"),
        "mixed": [True, 1, 1 / 3, None],
        "time": pd.to_datetime(["2026-03-02 00:00", "2026-03-02 10:30", None, "2026-03-02 00:00"]),
        "day": pd.date_range("2026-03-02", periods=4),
        "zoned": pd.date_range("2026-03-08 00:30", periods=4, freq="h", tz="America/Toronto"),
        "span": pd.to_timedelta(["1h", None, "2D", "1s"]),
    }
)


@pytest.mark.parametrize("columns", [list(EVERY_KIND), *([name] for name in EVERY_KIND)], ids=lambda names: names[-1])
@pytest.mark.parametrize("rows", [0, 4])
def test_a_table_is_written_as_pandas_writes_it(columns, rows):
    table = EVERY_KIND[columns].head(rows)
    assert csv_bytes(table) == as_pandas_writes(table)


def test_a_column_of_objects_that_are_all_numbers_has_ten_digits():
    table = pd.DataFrame({"share": [1 / 3, 100.0, None], "row": [1, 2, 3]}, dtype=object)
    assert csv_bytes(table) == b"share,row\n0.3333333333,1\n100,2\n,3\n"


def test_a_long_table_is_written_in_pieces_and_no_text_is_a_formula(monkeypatch):
    monkeypatch.setattr(csv_files, "ROWS_AT_ONCE", 2)
    table = pd.DataFrame({"=tag": ["=1+1", "-a,b", "c"], "value": [-1.5, 2, 3]})
    assert csv_bytes(table) == b"'=tag,value\n'=1+1,-1.5\n\"'-a,b\",2\nc,3\n"
