import _thread
import json
import multiprocessing
import os
import runpy
import signal
import sys
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest

import faberwave


@pytest.mark.parametrize("method", ["auto", "faber", "krylov"])
def test_results_equal_the_command_lines(case, command, tmp_path, method):
    command("run", case, "-o", "out.h5", "--set", f"solver.method={method}")
    results = faberwave.run(case, solver={"method": method})
    with h5py.File(tmp_path / "out.h5") as file:
        for name in ["traces", "time", "sources", "receivers", "snapshots", "snapshot_times", "velocity", "x", "z"]:
            np.testing.assert_array_equal(getattr(results, name), file[name], strict=True)
        assert json.loads(file.attrs["report"])["operator_applications"] == results.report["operator_applications"]


def test_warnings_are_python_warnings(case):
    with pytest.warns(UserWarning, match="nodes per shortest wavelength"):
        faberwave.plan(config=case, wavelet={"peak_frequency": 30})


def test_memory_order_and_type_do_not_matter(velocity, job):
    expected = faberwave.simulate(velocity, **job).traces
    strided = np.repeat(velocity[::-1], 2, axis=1)[::-1, ::2]
    for same in [np.asfortranarray(velocity), strided, velocity.astype(">f4"), velocity.astype(int), velocity.tolist()]:
        np.testing.assert_array_equal(faberwave.simulate(same, **job).traces, expected)
    turned = faberwave.simulate(velocity.T, **job | {"model": {"spacing": 10, "axes": "zx"}}, shots=[1])
    np.testing.assert_array_equal(turned.traces, expected[1:])


def test_a_wavelet_from_samples(velocity, job):
    a = (np.pi * 15 * (np.arange(120) * 0.002 - 0.1)) ** 2
    wavelet = {"samples": (1 - 2 * a) * np.exp(-a), "sample_interval": 0.002}
    found, expected = (faberwave.simulate(velocity, **tables).traces for tables in (job | {"wavelet": wavelet}, job))
    assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)


def test_plan_gradient_and_born_agree(velocity, job):
    results = faberwave.simulate(velocity, **job)
    assert faberwave.plan(velocity, **job)["operator_applications"] == results.report["operator_applications"]
    change = np.zeros_like(velocity)
    change[10:30, 10:20] = 1
    scattered = faberwave.born(change, velocity, **job).traces
    result = faberwave.gradient(np.zeros_like(scattered), velocity, **job)
    assert result.misfit == pytest.approx(0.002 * np.sum(results.traces**2), rel=1e-4)
    assert np.sum(result.gradient * change) == pytest.approx(0.004 * np.sum(scattered * results.traces), rel=1e-3)
    adjoint = faberwave.born_adjoint(scattered, velocity, **job).gradient
    assert np.sum(adjoint * change) == pytest.approx(np.sum(scattered**2), rel=1e-3)


def test_errors_have_the_command_lines_messages(case, command, velocity, job):
    with pytest.raises(ValueError, match=r"solver\.step = 0\.01 is unstable") as raised:
        faberwave.run(case, solver={"method": "leapfrog", "step": 0.01})
    settings = ["--set", "solver.method=leapfrog", "--set", "solver.step=0.01"]
    assert command("run", case, *settings, status=2).stderr == f"error: {raised.value}\n"
    for bad, message in [(velocity / 1000, "km/s"), (velocity[0], "two axes"), (1j * velocity, "real numbers")]:
        with pytest.raises(ValueError, match=message):
            faberwave.simulate(bad, **job)
    with pytest.raises(ValueError, match="unknown key spacing"):
        faberwave.simulate(velocity, spacing=10, **job)
    velocity[:, :3] = 5500
    unstable = {
        "boundary": {"top": "neumann"},
        "sources": [[200, 150]],
        "time": {"duration": 3, "sample_interval": 0.01},
    }
    with pytest.raises(RuntimeError, match="blew up"):
        faberwave.simulate(velocity, **job | unstable)


def test_ctrl_c_stops_a_run_while_other_threads_go_on(velocity, job):
    # A shell starts its background jobs with this signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer's thread runs only if the GIL is free, and the job would take many minutes.
    endless = {"solver": {"method": "rk4-4", "step": 1e-8}}
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        faberwave.simulate(velocity, **job | endless)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_can_run_too(velocity, job):
    expected = faberwave.simulate(velocity, **job).traces
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(faberwave.simulate, [velocity], job).get(120).traces, expected)


def test_the_example_draws_a_gather(tmp_path, monkeypatch):
    example = Path(__file__).parents[1] / "examples/gather.py"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    gather = runpy.run_path(str(example))["gather"]
    assert gather.shape == (301, 501) and np.abs(gather).max(axis=1).argmax() == 150
    assert os.path.getsize("gather.png") > 20_000 and len(example.read_text().splitlines()) < 30


def test_the_gradient_is_the_slope_of_the_misfit_once_the_fits_are_held(velocity, job):
    job |= {"model": {"spacing": 20}, "grid": {"stencil": "fitted"}, "wavelet": {"peak_frequency": 14}}
    job |= {"boundary": {"pml_cells": 0}, "solver": {"backend": "cpu", "precision": "f64", "tolerance": 1e-9}}
    held = faberwave.hold(velocity, **job)
    observed = faberwave.simulate(velocity * 1.03, **held).traces
    assert np.array_equal(faberwave.simulate(velocity, **held).traces, faberwave.simulate(velocity, **job).traces)
    found = [faberwave.gradient(observed, velocity + change, **held) for change in np.arange(0.0, 41, 4)]
    slopes = np.array([result.gradient.sum() for result in found])
    # Simpson's rule, over steps in which weights fitted to each model would change.
    rises = 4 / 3 * (slopes[:-2] + 4 * slopes[1:-1] + slopes[2:])
    misfits = np.array([result.misfit for result in found])
    np.testing.assert_allclose(misfits[2:] - misfits[:-2], rises, rtol=1e-4)
