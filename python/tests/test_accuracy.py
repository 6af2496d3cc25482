"""grid.accuracy and `check` against exact solutions, on a job of every kind. benches/accuracy.py runs more of them."""

import _thread
import json
import runpy
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

import faberwave

JOBS = runpy.run_path(str(Path(__file__).parents[2] / "tests/generators/random_jobs.py"))


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FABERWAVE_CACHE", str(tmp_path / "cache"))


def modelled(job, **grid):
    results = faberwave.simulate(**job.tables | {"grid": job.tables.get("grid", {}) | grid}, solver={"backend": "cpu"})
    return job.errors(results), results.report


def checked(job, command, tmp_path, setting):
    job.write(tmp_path / "job.toml")
    settings = [word for text in (setting, "solver.backend=cpu") for word in ("--set", text)]
    return json.loads(command("check", "job.toml", "--json", *settings).stdout)


@pytest.mark.parametrize("kind", JOBS["KINDS"])
def test_every_shot_is_within_the_accuracy(kind, command, tmp_path):
    job = JOBS["job"](kind, 1)
    errors, report = modelled(job, accuracy=job.accuracy)
    assert not report["warnings"] and errors.max() <= job.accuracy and report["grid_error"] <= job.accuracy
    if errors.max() > 0.005 and not kind.startswith("3d"):
        assert 1 / 1.5 < checked(job, command, tmp_path, f"grid.accuracy={job.accuracy}")["error"] / errors.max() < 1.5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("kind", "spacing"), [("guide", 16), ("3d-guide", 26)])
def test_check_finds_the_worst_shot_of_a_poor_grid(kind, spacing, command, tmp_path):
    job = JOBS["job"](kind, 1)
    errors, found = modelled(job, spacing=spacing)[0], checked(job, command, tmp_path, f"grid.spacing={spacing}")
    assert errors.max() > 0.1 and errors[found["shot"]] > 0.9 * errors.max()
    assert 1 / 1.5 < found["error"] / errors.max() < 1.5


def test_check_counts_the_fit_of_q(command, tmp_path):
    tables = JOBS["job"]("low-q", 1).tables
    tables = tables | {"model": tables["model"] | {"typical_q": 100}}
    job = JOBS["Job"](tables, JOBS["job"]("low-q", 1).exact, 0.01)
    job.tables["grid"] = {"stencil": "fitted", "resample": "homogenised"}
    error = modelled(job, spacing=4)[0].max()
    assert error > 0.01 and 0.8 < checked(job, command, tmp_path, "grid.spacing=4")["error"] / error < 1.25
    with pytest.warns(match="model.typical_q"):
        faberwave.plan(**tables | {"grid": {"accuracy": 0.01}})


def thin_layers(count, depth, receivers, pml_cells):
    """The error at a spacing, of random solid layers that are given on nodes 1 m apart."""
    random = np.random.default_rng(1)
    tops = np.r_[0, np.cumsum(random.integers(3, 12, count)) - 0.5]
    tables = {
        "model": {
            "shape": {"x": 700, "z": depth},
            "spacing": 1.0,
            "layers": [JOBS["solid"](random.uniform(700, 1500), 1.8) | {"top": top} for top in tops],
        },
        "boundary": {"top": "absorbing", "pml_cells": pml_cells},
        "wavelet": {"peak_frequency": 10},
        "sources": {"positions": [[100, 120]], "kind": "force-z"},
        "receivers": {"positions": receivers, "components": ["vx", "vz"]},
        "time": {"duration": 0.9, "sample_interval": 0.01},
    }
    job, grid = (
        JOBS["Job"](JOBS["gridded"](tables), JOBS["solved"](tables), 0.02),
        {"stencil": "fitted", "rows": "uniform"},
    )
    return lambda spacing, resample="homogenised": modelled(job, spacing=spacing, resample=resample, **grid)[0][0]


@pytest.mark.filterwarnings("ignore")
def test_thin_layers_in_a_file_converge_at_second_order():
    error = thin_layers(24, 300, [[500, 20], [600, 60]], 100)
    coarse, fine = error(8.4), error(4.2)
    assert fine < coarse / 3.5 and fine < 0.2 * error(4.2, "band-limited")


@pytest.mark.filterwarnings("ignore")
def test_thin_layers_whose_error_falls_unevenly_converge_over_two_halvings():
    error = thin_layers(40, 400, [[600, 200]], 80)
    coarse, middle, fine = error(8.4), error(4.2), error(2.1)
    assert middle < coarse and fine < middle / 3 and fine < coarse / 9 and fine < 0.2 * error(2.1, "band-limited")


@pytest.mark.filterwarnings("ignore")
def test_soil_on_rock_in_a_file_converges_wherever_the_interface_lies_between_even_rows():
    layers = [JOBS["solid"](vs, 1.9) | {"top": top} for vs, top in [(400, 0), (1000, 20.1)]]
    tables = {
        "model": {"shape": {"x": 1501, "z": 301}, "spacing": 0.2, "layers": layers},
        "boundary": {"top": "pressure-release", "absorber": "pml", "pml_cells": 40},
        "wavelet": {"peak_frequency": 12},
        "sources": {"positions": [[40, 2]], "kind": "force-z"},
        "receivers": {"positions": [[x, 0] for x in range(90, 300, 40)], "components": ["vx", "vz"]},
        "time": {"duration": 0.96, "sample_interval": 0.008},
    }
    job = JOBS["Job"](JOBS["gridded"](tables), JOBS["solved"](tables), 0.01)
    for spacing in (1.5, 1.3, 1.15, 1.0, 0.85):
        error = modelled(job, spacing=spacing, stencil="fitted", resample="homogenised", rows="uniform")[0][0]
        assert error < 0.006 * spacing**2, spacing


def test_a_long_calibration_says_so_and_stops_at_ctrl_c(job, capsys):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    vast = {"model": {"velocity": 2000, "shape": {"x": 6001, "z": 3001}, "spacing": 10}, "grid": {"accuracy": 0.01}}
    far = {"receivers": [[50000, 30]], "time": {"duration": 40, "sample_interval": 0.004}}
    threading.Timer(2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        faberwave.plan(**job | vast | far)
    assert "calibrating grid.accuracy will take about" in capsys.readouterr().err


def patchy(edges, scale=1.0):
    """A line of 30 shots over slow ground between two `edges`, into a well."""
    x, z = np.meshgrid(np.arange(0, 3001, 5.0), np.arange(0, 501, 5.0), indexing="ij")
    velocity = np.where(((x > edges[0]) & (x < edges[1]) & (z < 80)) | (x + z < 60), 1500, 2300 + z)
    return {
        "velocity": scale * velocity,
        "model": {"spacing": 5},
        "wavelet": {"peak_frequency": 12},
        "sources": {"positions": [[100 + 80 * shot, 30] for shot in range(30)]},
        "receivers": {"positions": [[2900, depth] for depth in range(20, 500, 60)]},
        "time": {"duration": 1.9, "sample_interval": 0.008},
        "solver": {"backend": "cpu"},
    }


@pytest.mark.filterwarnings("ignore:the model file is too coarse")
def test_the_shots_beside_a_contrast_are_tried():
    tables = patchy([978, 1622])
    found = faberwave.simulate(**tables, grid={"accuracy": 0.03})
    fine = {"spacing": found.report["spacing"] / 2, "stencil": "fitted", "resample": "homogenised"}
    expected = faberwave.simulate(**tables, grid=fine, boundary={"pml_cells": 80}).traces
    errors = np.linalg.norm(found.traces - expected, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2))
    assert {11, 19, errors.argmax()} <= set(found.report["calibration_shots"]) and errors.max() < 0.03


@pytest.mark.filterwarnings("ignore:the model file is too coarse")
def test_only_a_like_model_takes_over_a_calibration():
    def inherited(*model):
        """What is not measured again for a like model."""
        report = faberwave.plan(**patchy(*model), grid={"accuracy": 0.03})
        return report["calibration_shots"], report["error_parts"]["boundary"]

    first = inherited([0, 0])
    assert inherited([0, 0], 1.03) == first
    drifted = inherited([0, 0], 1.06)
    assert drifted != first and inherited([978, 1222], 1.06) != drifted
