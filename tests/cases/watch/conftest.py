import pytest

from benchmarks.watched_line import write_case


@pytest.fixture
def line(tmp_path):
    return write_case(tmp_path / "line")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
