from types import SimpleNamespace

import pytest

from benchmarks.watched_line import FILES, write_case
from reconcile.history.sources import fetching


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that would have been slept between tries."""
    slept = []
    monkeypatch.setattr(fetching, "time", SimpleNamespace(sleep=slept.append))
    monkeypatch.delenv("MILLFLOW_PASSWORD", raising=False)
    return slept


@pytest.fixture
def sourced(tmp_path):
    """Writes the line's case with these keys under [source], and any other text of case.toml."""
    folder = write_case(tmp_path / "line")

    def write(more="", **keys):
        lines = [
            f"{key} = {value}" if key in ("start", "end", "unencrypted") else f"{key} = '''{value}'''"
            for key, value in ({"start": "2026-03-01"} | keys).items()
        ]
        (folder / "case.toml").write_text(FILES["case.toml"] + more + "\n[source]\n" + "\n".join(lines) + "\n")
        return folder

    return write
