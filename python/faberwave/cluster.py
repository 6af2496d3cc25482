"""Shots over a Dask cluster, a few to a task. Dask does the scheduling, and reruns the tasks of a worker that dies.

Files are read here, so the workers need not see them.
"""

import time
import uuid
from collections import deque
from typing import Any

import psutil
from distributed import Client, Future, Worker, WorkerPlugin, get_worker
from numpy.typing import ArrayLike

from ._api import Findings, Gradient, Results, differentiated, read_report, results
from ._job import Observed, Path, build, build_as_begun, build_imaging
from ._native import Server

__all__ = ["gradient", "invert", "migrate", "run", "simulate"]

# Dask starts to spill at 70 % of a worker's limit, and pauses it at 80 %.
_MEMORY_SHARE = 0.7
_LONGEST_WAIT = 0.1


class _Job(WorkerPlugin):
    """Carries the model to each worker once, also to those that join or restart later."""

    def __init__(self, request: bytes) -> None:
        self.request = request

    def setup(self, worker: Worker) -> None:
        self.server = Server(self.request)
        self.idle_bytes = psutil.Process().memory_info().rss

    def teardown(self, worker: Worker) -> None:
        del self.server

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, (self.request,)


def _answer(job: str, task: bytes) -> bytes:
    worker = get_worker()
    plugin: Any = worker.plugins[job]
    limit = worker.memory_manager.memory_limit
    room = max(_MEMORY_SHARE * limit - plugin.idle_bytes, 0.1 * limit) / worker.state.nthreads if limit else None
    server: Server = plugin.server
    return server.answer(task, None if room is None else int(room))


class _Pool:
    """What the library sends its messages through."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.job: str | None = None
        self.futures: deque[Future[bytes]] = deque()

    def open(self, request: bytes) -> int:
        self.close()
        self.job = f"faberwave-{uuid.uuid4().hex}"
        self.client.register_plugin(_Job(request), name=self.job)
        # A cluster that is still starting gets a few tasks to scale by.
        return max(sum(self.client.nthreads().values()), 2)

    def submit(self, task: bytes) -> None:
        self.futures.append(self.client.submit(_answer, self.job, task, pure=False))

    def answer(self) -> bytes | None:
        started = time.monotonic()
        while not self.futures[0].done():
            if time.monotonic() > started + _LONGEST_WAIT:
                return None
            time.sleep(0.002)
        answer: bytes = self.futures.popleft().result()
        return answer

    def close(self) -> None:
        self.client.cancel(list(self.futures))
        self.futures.clear()
        if self.job is not None:
            self.client.unregister_worker_plugin(self.job)
        self.job = None

    def __enter__(self) -> "_Pool":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def simulate(client: Client, velocity: ArrayLike | None = None, **tables: Any) -> Results:
    """`faberwave.simulate` on the cluster."""
    with _Pool(client) as pool:
        arrays, report = build(velocity, **tables).on(pool).run()
    return results(arrays, read_report(report))


def run(
    client: Client,
    output: Path,
    velocity: ArrayLike | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    **tables: Any,
) -> dict[str, Any]:
    """The `run` command on the cluster: each shot goes to disk as it arrives. Gives the report."""
    simulation = build_as_begun(output if resume else None, velocity, **tables)
    with _Pool(client) as pool:
        return read_report(simulation.on(pool).run_into(output, force, resume))


def gradient(client: Client, observed: Observed, velocity: ArrayLike | None = None, **tables: Any) -> Gradient:
    """`faberwave.gradient` on the cluster. Workers sum a task's shots, and tasks are summed in order, in float64."""
    with _Pool(client) as pool:
        arrays, report = build_imaging(observed, velocity, **tables).on(pool).gradient()
    return differentiated(arrays, read_report(report))


def migrate(client: Client, observed: Observed, velocity: ArrayLike | None = None, **tables: Any) -> Findings:
    """`faberwave.migrate` on the cluster."""
    with _Pool(client) as pool:
        arrays, report = build_imaging(observed, velocity, **tables).on(pool).migrate()
    return Findings(arrays, read_report(report))


def invert(client: Client, observed: Observed, velocity: ArrayLike | None = None, **tables: Any) -> Findings:
    """`faberwave.invert` on the cluster."""
    with _Pool(client) as pool:
        arrays, report = build_imaging(observed, velocity, **tables).on(pool).invert()
    return Findings(arrays, read_report(report))
