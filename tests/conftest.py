import gc
import os
import sys
import tempfile
from types import SimpleNamespace

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000, 20, 50)  # as the command does


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # parallel workers inherit it, and share the simulated histories
        cache = tempfile.TemporaryDirectory()
        config.add_cleanup(cache.cleanup)
        os.environ["MILLFLOW_CACHE"] = cache.name


@pytest.fixture
def millflow(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, from an empty folder."""
    from cases.cli.app import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["millflow", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stopped.value.code, out=out, err=err)

    return run
