import numpy as np
import pytest
from pylops.utils import dottest
from scipy.sparse.linalg import lsqr

import faberwave
from faberwave.linear import Born

EXACT = {"backend": "cpu", "precision": "f64", "method": "faber", "tolerance": 1e-9}


@pytest.fixture
def solid(velocity, job):
    job["model"] |= {"vs": velocity / 1.7, "density": 2000, "q": 50}
    job["receivers"] |= {"components": ["vx", "vz"]}
    return job | {"wavelet": {"peak_frequency": 8, "delay": 0.25}, "solver": EXACT, "boundary": {"pml_cells": 10}}


def test_pylops_accepts_the_adjoint(velocity, solid):
    born = Born(velocity, ["vs", "velocity", "q"], **solid).pylops()
    assert born.dims == (3, 41, 31) and born.dimsd == (2, 2, 5, 101)
    np.random.seed(1)
    assert dottest(born, rtol=1e-6, atol=0)


def test_born_takes_changes_by_name(velocity, solid):
    change = np.zeros((41, 31))
    change[15:25, 10:14] = 1
    found = faberwave.born({"vs": change}, velocity, **solid).traces_vz
    more, less = (
        faberwave.simulate(velocity, **solid | {"model": solid["model"] | {"vs": velocity / 1.7 + by * change}})
        for by in (0.1, -0.1)
    )
    assert np.linalg.norm((more.traces_vz - less.traces_vz) / 0.2 - found) < 1e-4 * np.linalg.norm(found)


def test_the_hessian_is_the_gradients_derivative_where_the_data_fits(velocity, job):
    job |= {"solver": EXACT, "boundary": {"pml_damping": 300}, "wavelet": {"peak_frequency": 15, "delay": 0.14}}
    change = np.zeros((41, 31))
    change[15:25, 10:14] = 1
    observed, born = faberwave.simulate(velocity, **job).traces, Born(velocity, **job)
    more, less = (faberwave.gradient(observed, velocity + by * change, **job).gradient for by in (0.05, -0.05))
    found = born.hessian(0.004) @ change.ravel()
    assert np.linalg.norm((more - less).ravel() / 0.1 - found) < 1e-4 * np.linalg.norm(found)
    data = born @ change.ravel()
    assert np.linalg.norm(born @ lsqr(born, data, iter_lim=4)[0] - data) < 0.7 * np.linalg.norm(data)


def test_the_example_of_elastic_inversion(example):
    left = example("elastic_inversion")(spacing=25, shots=4, iterations=8)
    assert max(left.values()) < 0.85, left


def test_the_example_of_least_squares_migration(example):
    assert example("least_squares_migration")(spacing=20, shots=4, iterations=10) < 0.33
