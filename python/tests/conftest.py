import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def case():
    return Path(__file__).parents[2] / "tests/cases/small/marine-small.toml"


@pytest.fixture
def command(tmp_path):
    """Runs the installed `faberwave` in a temporary directory."""

    def run(*arguments, status=0):
        program = Path(sys.executable).with_name("faberwave")
        done = subprocess.run([program, *map(str, arguments)], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def velocity():
    return 1800.0 + 12.0 * np.arange(31) + 3.0 * np.arange(41)[:, None]


@pytest.fixture
def job():
    return {
        "model": {"spacing": 10},
        "wavelet": {"peak_frequency": 15},
        "sources": np.array([[100, 20], [305.5, 25]]),
        "receivers": {"line": {"from": (0, 30), "to": (400, 30), "count": np.int64(5)}},
        "time": {"duration": 0.4, "sample_interval": 0.004},
        "solver": {"backend": "cpu"},
    }


@pytest.fixture
def example(tmp_path, monkeypatch):
    """The `main` of an example, which draws into a temporary directory."""
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(Path(__file__).parents[1] / f"examples/{name}.py")["main"]
