"""The scripts of tests/generators give what the project stores."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[2] / "tests"


def differences(script, *arguments):
    command = [sys.executable, TESTS / "generators" / script, *arguments]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [float(figure) for figure in re.findall(r"differs by (\S+)", output)]


def test_flat_layers():
    # The long records of `guides` take minutes.
    folders = ("planes", "volumes", "flat", "strata")
    configs = [path for folder in folders for path in (TESTS / "cases" / folder).glob("*.toml")]
    found = differences("flat_layers.py", *configs)
    assert len(found) == 24 and max(found) < 1e-4


def test_small_cases():
    found = differences("small_cases.py", *(TESTS / "cases/small").glob("*.toml"))
    assert len(found) == 6 and max(found) < 1e-8


@pytest.mark.parametrize("arguments", [["--check"], []])
def test_surface_table(arguments):
    quadratics, speed, radius = differences("surface_table.py", *arguments)
    assert quadratics < 1e-10 and speed < 3.5e-4 and radius < 0.02


@pytest.mark.parametrize("arguments", [["--check"], []])
def test_contact_table(arguments):
    quadratics, speed, radius, phase, shape = differences("contact_table.py", *arguments)
    assert quadratics < 1e-10 and speed < 5e-3 and radius < 0.02 and phase < 0.012 and shape < 0.06
