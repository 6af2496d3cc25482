"""The operator, initial fields and states."""

import os

import h5py
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import faberwave


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def ricker(time):
    a = (np.pi * 15 * (time - 0.1)) ** 2
    return (1 - 2 * a) * np.exp(-a)


@pytest.mark.parametrize(("backend", "rock"), [("cpu", {}), ("gpu", {}), ("cpu", {"vs": 1250, "q": 40})])
def test_runge_kutta_on_the_operator_matches_simulate(velocity, job, backend, rock):
    job |= {"model": job["model"] | rock, "solver": {"backend": backend}, "shots": [1]}
    H, step = faberwave.operator(velocity, **job), 5e-4
    assert isinstance(H, LinearOperator) and H.report["backend"] == backend
    state, traces = np.zeros(H.shape[1]), []
    for tick in range(801):
        traces.append(H.sampling @ state)
        k1 = H @ state + H.source * ricker(tick * step)
        k2 = H @ (state + step / 2 * k1) + H.source * ricker((tick + 0.5) * step)
        k3 = H @ (state + step / 2 * k2) + H.source * ricker((tick + 0.5) * step)
        k4 = H @ (state + step * k3) + H.source * ricker((tick + 1) * step)
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    found = error(np.transpose(traces[::8]), faberwave.simulate(velocity, **job).traces[0])
    print(f"{backend} {rock}: {found:.1e}")
    assert found < 1e-4
    assert np.allclose(H.wavelet([0.07, 0.1]), ricker(np.array([0.07, 0.1])))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rock", [{}, {"density": 2000, "q": 30}])
def test_the_ellipse_holds_the_eigenvalues(job, rock):
    job |= {"sources": [[30, 20]], "receivers": [[50, 30]], "boundary": {"pml_cells": 3}, "model": job["model"] | rock}
    H = faberwave.operator(np.linspace(1500, 2500, 56).reshape(8, 7), **job | {"solver": {"precision": "f64"}})
    values, (centre, real, imaginary) = np.linalg.eigvals(H @ np.eye(H.shape[0])), H.ellipse
    assert np.hypot((values.real - centre) / real, values.imag / imaginary).max() < 1.001
    assert values.imag.max() > 0.5 * imaginary
    vector = np.arange(H.shape[0]) * 1e-35
    assert error(H @ (vector * (1 + 2j)), (H @ vector) * (1 + 2j)) < 1e-12


def test_an_initial_gaussian_matches_its_fourier_solution(tmp_path):
    x, z = np.meshgrid(10.0 * np.arange(128), 10.0 * np.arange(120), indexing="ij")
    start = np.exp(-((x - 633) ** 2 + (z - 600) ** 2) / (2 * 30**2))
    kx, kz = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(side, 10) for side in start.shape), indexing="ij")
    exact = np.fft.ifft2(np.fft.fft2(start) * np.cos(2000 * np.hypot(kx, kz) * 0.2)).real
    np.save(tmp_path / "start.npy", start)
    for given in (start, {"file": tmp_path / "start.npy", "axes": "xz"}):
        results = faberwave.simulate(
            np.full(start.shape, 2000.0),
            model={"spacing": 10},
            initial={"p": given},
            receivers=[[900, 600]],
            time={"duration": 0.2, "sample_interval": 0.004},
            output={"snapshots": [0.2]},
        )
        print(f"{error(results.snapshots[0, 0], exact):.1e}")
        assert error(results.snapshots[0, 0], exact) < 2e-3 and not results.report["warnings"]


def test_a_run_goes_on_from_results(velocity, job):
    whole = faberwave.simulate(velocity, **job)
    job["time"]["duration"] = 0.2
    first = faberwave.simulate(velocity, **job, output={"final_state": True})
    second = faberwave.simulate(velocity, **job | {"solver": {"method": "rk4-4"}}, initial={"state": first})
    found = error(np.concatenate([first.traces[..., :-1], second.traces], axis=-1), whole.traces)
    print(f"{found:.1e}")
    assert found < 1e-4
    assert np.array_equal(faberwave.operator(velocity, **job, initial={"state": first}).initial, first.final_state[0])
    for state, words in [(whole, "no final state"), (first.final_state, "whole results")]:
        with pytest.raises(ValueError, match=words):
            faberwave.simulate(velocity, **job, initial={"state": state})


def test_a_run_goes_on_from_a_file(case, command, tmp_path):
    command("run", case, "--set", "output.final_state=true", "-o", "first.h5")
    with h5py.File(tmp_path / "first.h5") as file:
        last, state = file["traces"][..., -1], file["final_state"][0]
    second = faberwave.run(case, initial={"state": tmp_path / "first.h5"})
    assert error(second.traces[..., 0], last) < 1e-5
    assert error(faberwave.operator(config=case).sampling @ state, last[0]) < 1e-5


def test_the_example_of_an_integrator(example):
    curves = example("integrator")()
    errors = [error for _, error in curves["Runge-Kutta in Python"]]
    assert np.allclose(np.diff(np.log2(errors)), -4, atol=0.2)
    assert curves["Faber, in steps of 8 ms"][-1][1] < errors[-1] and os.path.getsize("integrator.png") > 10_000
