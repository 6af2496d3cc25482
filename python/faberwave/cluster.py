"""Shots over a Dask cluster, one task each. Dask does the scheduling, and reruns the tasks of a worker that dies."""

import json
import time
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from distributed import Client, Worker, WorkerPlugin, get_worker
from numpy.typing import ArrayLike, NDArray

from ._api import Gradient, Results, read_report, results
from ._job import build, floats
from ._native import Simulation

__all__ = ["gradient", "simulate"]

_PER_SHOT = ("traces", "sources", "receivers", "snapshots")


class _Job(WorkerPlugin):
    """Carries the model to each worker once, also to those that join or restart later."""

    def __init__(self, message: bytes, ranks: dict[Any, int]) -> None:
        self.message = message
        self.ranks = ranks

    def setup(self, worker: Worker) -> None:
        self.simulation = Simulation.from_bytes(self.message, self.ranks.get(worker.name, 0))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, (self.message, self.ranks)


def _ranks(client: Client) -> dict[Any, int]:
    """Numbers the workers of each machine, so that each takes another GPU."""
    workers = client.run(lambda dask_worker: (dask_worker.ip, dask_worker.name))
    seen: Counter[str] = Counter()
    ranks = {}
    for host, name in sorted(workers.values(), key=str):
        ranks[name] = seen[host]
        seen[host] += 1
    return ranks


def _shot(job: str, shot: int) -> Simulation:
    plugin: Any = get_worker().plugins[job]
    simulation: Simulation = plugin.simulation
    return simulation.select([shot])


def _model(shot: int, with_grid: bool, job: str) -> tuple[dict[str, NDArray[Any]], str]:
    arrays, report = _shot(job, shot).run()
    return (arrays if with_grid else {name: arrays[name] for name in arrays if name.startswith(_PER_SHOT)}), report


def _differentiate(shot: int, observed: NDArray[Any], job: str) -> tuple[NDArray[Any], float, str]:
    arrays, report = _shot(job, shot).gradient(observed[None])
    return arrays["gradient"], json.loads(report)["misfit"], report


@contextmanager
def _spread(client: Client, simulation: Simulation, task: Any, extras: Sequence[Any]) -> Iterator[Iterator[Any]]:
    """The results of `task(shot, extra)` in the order of the shots, each freed once it is taken."""
    job = f"faberwave-{uuid.uuid4().hex}"
    client.register_plugin(_Job(simulation.to_bytes(), _ranks(client)), name=job)
    futures = []
    try:
        futures = client.map(task, simulation.shots(), extras, job=job, pure=False)
        yield (futures.pop(0).result() for _ in range(len(futures)))
    finally:
        client.cancel(futures)
        client.unregister_worker_plugin(job)


def _joined(reports: Sequence[str], started: float) -> str:
    """The first shot's report, with what any shot warns of."""
    parts = [json.loads(report) for report in reports]
    totals = {
        "shots": len(parts),
        "reruns": sum(part["reruns"] for part in parts),
        "warnings": list(dict.fromkeys(warning for part in parts for warning in part["warnings"])),
        "wall_seconds": time.perf_counter() - started,
    }
    return json.dumps(parts[0] | totals)


def simulate(client: Client, velocity: ArrayLike | None = None, **tables: Any) -> Results:
    """`faberwave.simulate` on the cluster. Files are read here, so the workers need not see them."""
    simulation, started = build(velocity, **tables), time.perf_counter()
    is_first = [place == 0 for place, _ in enumerate(simulation.shots())]
    with _spread(client, simulation, _model, is_first) as shots:
        parts = list(shots)
    names = [name for name in parts[0][0] if name.startswith(_PER_SHOT)]
    arrays = {**parts[0][0], **{name: np.concatenate([part[name] for part, _ in parts]) for name in names}}
    return results(arrays, read_report(_joined([report for _, report in parts], started)))


def gradient(client: Client, observed: ArrayLike, velocity: ArrayLike | None = None, **tables: Any) -> Gradient:
    """`faberwave.gradient` on the cluster. Shots are summed in their order, in float64."""
    simulation, data, started = build(velocity, **tables), floats(observed), time.perf_counter()
    shots = len(simulation.shots())
    if data.ndim != 3 or len(data) != shots:
        raise ValueError(f"the data has the shape {data.shape}. Give [shot, receiver, sample] for {shots} shots")
    with _spread(client, simulation, _differentiate, list(data)) as parts:
        first, misfit, report = next(parts)
        total, reports = first.astype(np.float64), [report]
        for values, part, report in parts:
            total += values
            misfit += part
            reports.append(report)
    return Gradient(total.astype(first.dtype), misfit, read_report(_joined(reports, started)) | {"misfit": misfit})
