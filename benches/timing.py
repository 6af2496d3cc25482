"""Runs faberwave and its peers as processes, in turn, and keeps their times, memory and errors."""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from peers import RECEIVERS_X, SOURCES_X, Array

HERE = Path(__file__).resolve().parent
# Errors count from this offset on, in metres.
OFFSET = 500
FAR = np.abs(RECEIVERS_X - SOURCES_X[0]) >= OFFSET


@dataclass
class Run:
    seconds: float
    megabytes: float
    values: Array
    processor_seconds: float = 0.0
    report: dict[str, Any] = field(default_factory=dict)


# By name: how to run each, and the values that it should have.
Runs = dict[str, tuple[Callable[[], Run], Array | None]]


@dataclass
class Row:
    part: str
    name: str
    seconds: float
    megabytes: float
    error: float | None
    report: dict[str, Any]


class Timer:
    def __init__(self, model: Path, out: Path, threads: int, rounds: int, program: Path) -> None:
        self.model, self.out, self.threads, self.rounds, self.program = model, out, threads, rounds, program
        self.models = model.parent
        self.rows: list[Row] = []

    def process(self, command: list[Any]) -> Run:
        """Its report is what it prints as JSON, on the last line."""
        threads = {"OMP_NUM_THREADS": str(self.threads), "RAYON_NUM_THREADS": str(self.threads)}
        environment = os.environ | threads | {"DEVITO_LANGUAGE": "openmp", "DEVITO_LOGGING": "PERF"}
        environment["FABERWAVE_CACHE"] = str(self.out / "cache")
        # A child's peak starts from its parent's size, so a small process stands between.
        command = ["/usr/bin/time", "-f", "%M", "-o", self.out / "peak", *command]
        before, started = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        seconds, busy = time.perf_counter() - started, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        if done.returncode:
            sys.exit(done.stderr)
        megabytes = 1.024e-3 * float((self.out / "peak").read_text())
        return Run(seconds, megabytes, np.empty(0), busy, json.loads(done.stdout.splitlines()[-1]))

    def job(
        self,
        config: str | Path,
        *settings: str,
        command: tuple[Any, ...] = ("run",),
        name: str = "job.h5",
        program: Path | None = None,
    ) -> Run:
        words = [word for setting in settings for word in ("--set", setting)]
        words += ["-o", str(self.out / name), "--force", "--json"]
        return self.process([program or self.program, *command, HERE / config, *words])

    def shot(self, config: str | Path, *settings: str, name: str = "job.h5") -> Run:
        """With the first shot's far traces."""
        run = self.job(config, *settings, name=name)
        with h5py.File(self.out / name) as file:
            offsets = np.linalg.norm((file["receivers"][0] - file["sources"][0])[:, :-1], axis=-1)
            traces = next(file[key] for key in file if key.startswith("traces"))
            return replace(run, values=traces[0][offsets >= OFFSET])

    def ours(self, *settings: str, gradient: bool = False, name: str = "shot.h5") -> Run:
        """The Marmousi shot, or its gradient."""
        job = ("marmousi.toml", f"model.file={self.model}", *settings)
        if not gradient:
            return self.shot(*job, name=name)
        run = self.job(*job, command=("gradient", "--observed", self.out / "observed.h5"), name=name)
        with h5py.File(self.out / name) as file:
            return replace(run, values=file["gradient"][...])

    def peer(self, peer: str, step: float, spacing: float = 8.0, **options: Any) -> Run:
        """A peer on the Marmousi shot."""
        job = {"peer": peer, "step": step, "spacing": spacing, "model": str(self.model), **options}
        job["traces"] = str(self.out / "traces.npy")
        run = self.process([sys.executable, HERE / "peers.py", json.dumps(job)])
        return Run(run.report["wall_seconds"], run.megabytes, np.load(job["traces"])[FAR])

    def twin(self, *words: str) -> Run:
        """A peer on the latest job."""
        run = self.process([sys.executable, HERE / "twin.py", self.out / "job.h5", *words])
        return replace(run, seconds=run.report["wall_seconds"])

    def in_turn(self, part: str, runs: Runs, rounds: int) -> list[Row]:
        """Takes the runs in turn, so that all meet the same load, and keeps their medians."""
        results = [[run() for run, _ in runs.values()] for _ in range(rounds)]
        for (name, (_, exact)), column in zip(runs.items(), zip(*results, strict=True), strict=True):
            error = None if exact is None else float(np.linalg.norm(column[0].values - exact) / np.linalg.norm(exact))
            seconds, report = statistics.median(run.seconds for run in column), column[0].report
            self.rows.append(Row(part, name, seconds, column[0].megabytes, error, report))
            shown = "" if error is None else f"{error:.2e}"
            work = f"{report['rows']} rows, {report['steps']} steps" if {"rows", "steps"} <= report.keys() else ""
            print(f"{part:12} {name:42} {seconds:7.3f} s {column[0].megabytes:6.0f} MB {shown:>9}  {work}", flush=True)
        return self.rows[-len(runs) :]
