"""The installed package stands alone, and says what it is made of."""

import importlib.metadata
import multiprocessing

import numpy as np
import pytest

import faberwave


def test_it_bundles_no_library_and_carries_the_notices():
    files = importlib.metadata.files("faberwave")
    assert [file.name for file in files if ".so" in file.name] == ["_native.abi3.so"]
    notices = next(file for file in files if file.name == "THIRD-PARTY-NOTICES.txt").read_text("utf-8")
    assert all(name in notices for name in ["The HDF Group", "Mark Adler", "Bitstream", "wgpu-core", "pyo3"])


def in_a_child(velocity, job):
    with pytest.raises(ValueError, match="forked"):
        faberwave.simulate(velocity, **job | {"solver": {"backend": "gpu"}})
    assert np.abs(faberwave.simulate(velocity, **job | {"solver": {}}).traces).max() > 0


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_that_is_forked_after_a_gpu_run_does_not_hang(velocity, job):
    job["model"]["density"] = velocity
    faberwave.simulate(velocity, **job | {"solver": {"backend": "gpu", "tolerance": 1e-2}}, shots=[0])
    child = multiprocessing.get_context("fork").Process(target=in_a_child, args=(velocity, job), daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
