import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from distributed import Client, LocalCluster

import faberwave
import faberwave.cluster


@pytest.fixture
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def killing_a_worker(client, call):
    """Runs `call`, and kills a worker that has finished a shot and is busy with another."""
    client.wait_for_workers(2)

    def progress(dask_worker):
        return os.getpid(), dask_worker.state.executed_count, dask_worker.state.executing_count

    before = client.run(progress)
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(call)
        while not result.done():
            for address, (pid, finished, running) in client.run(progress).items():
                if running and finished > before[address][1]:
                    os.kill(pid, signal.SIGKILL)
                    return result.result()
            time.sleep(0.005)
    pytest.fail(f"it ended before a worker could be killed: {result.exception()}")


@pytest.mark.parametrize("kill", [False, True])
def test_a_cluster_gives_the_serial_results(client, velocity, job, kill):
    job |= {
        "sources": {"line": {"from": [20, 20], "to": [380, 20], "count": 10}},
        "solver": {"method": "rk4-4", "step": 5e-4, "threads": 1},
        "output": {"snapshots": [0.2]},
    }
    spread = (lambda call: killing_a_worker(client, call)) if kill else (lambda call: call())
    serial = faberwave.simulate(velocity, **job)
    found = spread(lambda: faberwave.cluster.simulate(client, velocity, **job))
    for name in ["traces", "snapshots", "sources", "receivers", "velocity", "time"]:
        np.testing.assert_array_equal(getattr(found, name), getattr(serial, name), strict=True)

    expected = faberwave.gradient(serial.traces, 1.02 * velocity, **job)
    found = spread(lambda: faberwave.cluster.gradient(client, serial.traces, 1.02 * velocity, **job))
    assert np.linalg.norm(found.gradient - expected.gradient) < 2e-7 * np.linalg.norm(expected.gradient)
    assert found.misfit == pytest.approx(expected.misfit, rel=1e-12)


def test_a_workers_error_reaches_the_caller(client, velocity, job):
    observed = np.zeros((2, 5, 101))
    observed[1, 3, 7] = np.nan
    with pytest.raises(ValueError, match="shot 1, trace 3 has NaN"):
        faberwave.cluster.gradient(client, observed, velocity, **job)


def test_a_cluster_takes_volumes(client):
    velocity = 1800 + 20 * np.indices((9, 7, 12)).sum(axis=0).astype("f4")
    job = {
        "model": {"spacing": 10},
        "wavelet": {"peak_frequency": 12},
        "sources": [[40, 30, 30], [15, 45, 60]],
        "receivers": [[10, 50, 20], [75, 5, 60]],
        "time": {"duration": 0.25, "sample_interval": 0.004},
        "output": {"snapshots": [0.2], "snapshot_stride": 2},
    }
    serial, found = faberwave.simulate(velocity, **job), faberwave.cluster.simulate(client, velocity, **job)
    for name in ["traces", "snapshots", "sources", "y", "snapshot_y"]:
        np.testing.assert_array_equal(getattr(found, name), getattr(serial, name), strict=True)
    expected = faberwave.gradient(serial.traces, 1.02 * velocity, **job).gradient
    found = faberwave.cluster.gradient(client, serial.traces, 1.02 * velocity, **job).gradient
    assert np.linalg.norm(found - expected) < 2e-7 * np.linalg.norm(expected)


@pytest.mark.parametrize("kill", [False, True])
def test_shots_go_to_a_file_and_are_inverted_from_it(client, velocity, job, kill, tmp_path):
    job |= {
        "sources": {"line": {"from": [20, 20], "to": [380, 20], "count": 8}},
        "solver": {"precision": "f64", "threads": 1},
    }
    assert faberwave.cluster.run(client, tmp_path / "data.h5", velocity + 30 * (velocity > 2000), **job)["shots"] == 8
    job["imaging"] = {"iterations": 3, "wavelet": "given" if kill else "estimate", "gathers": 2}
    spread = (lambda call: killing_a_worker(client, call)) if kill else (lambda call: call())
    for name, field in [("invert", "velocity"), ("migrate", "gathers")][: 2 - kill]:
        expected = getattr(faberwave, name)(tmp_path / "data.h5", velocity, **job).arrays[field]
        found = spread(partial(getattr(faberwave.cluster, name), client, tmp_path / "data.h5", velocity, **job))
        assert np.linalg.norm(found.arrays[field] - expected) < 1e-8 * np.linalg.norm(expected)


def test_workers_keep_to_their_memory_and_late_ones_get_a_gpu_of_their_own():
    job = {
        "model": {"velocity": 2000, "shape": {"x": 700, "z": 400}, "spacing": 10},
        "wavelet": {"peak_frequency": 18},
        "sources": [[3500, 20]],
        "receivers": [[3000, 20]],
        "time": {"duration": 2, "sample_interval": 0.004},
        "solver": {"skip_quiet": False},
    }
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(memory_limit="400MB", **options) as cluster, Client(cluster) as client:
        report = faberwave.cluster.gradient(client, np.zeros((1, 1, 501)), **job).report
        assert "recomputed" in report["storage"] and report["memory_bytes"] < 300e6

        class Lingering(faberwave.cluster._Pool):
            def submit(self, task):
                cluster.scale(2)
                client.wait_for_workers(2)
                raise LookupError(
                    client.run(lambda dask_worker, job: dask_worker.plugins[job].server.rank(), job=self.job)
                )

        with Lingering(client) as pool, pytest.raises(LookupError) as ranks:
            faberwave._job.build(**job).on(pool).run()
        assert len(set(ranks.value.args[0].values())) == 2
