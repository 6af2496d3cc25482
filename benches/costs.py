"""The parts of `compare.py` that need no peer: small grids, thin rows and memory, and SPECFEM2D by a yardstick."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from timing import HERE, Run, Runs, Timer

CASES = HERE.parent / "tests/cases"
# SPECFEM2D (98741db, one core, f32, mesh and step tuned against the exact answer) meets each case's limit in so many
# times the processor time that faberwave 51370dd takes for a case of strata.
SPECFEM = {
    "strata/weathering": (2.2, "weathering"),
    "strata/nodes": (2.2, "nodes"),
    "relief/hill": (2.3, "weathering"),
}
SMALL = """
model = { file = "small.npy", axes = "xz", spacing = 10.0 }
boundary.top = "absorbing"
wavelet.peak_frequency = 15.0
sources.line = { from = [0.0, 10.0], to = [690.0, 10.0], count = 5 }
receivers.line = { from = [0.0, 10.0], to = [690.0, 10.0], count = 70 }
time = { duration = 0.999, sample_interval = 0.001 }
"""


def beside_specfem(timer: Timer, released: Path) -> None:
    def run(config: Path, program: Path | None = None) -> Run:
        done = timer.job(config, "solver={backend='cpu',threads=1,tolerance=1e-2}", program=program)
        return replace(done, seconds=done.processor_seconds)

    for case, (factor, yardstick) in SPECFEM.items():
        config = CASES / f"{case}.toml"
        runs: Runs = {f"51370dd on {yardstick}": (partial(run, CASES / f"strata/{yardstick}.toml", released), None)}
        old, ours = timer.in_turn("specfem", runs | {case: (partial(run, config), None)}, 7 * timer.rounds)
        text, exact = config.read_text("utf-8"), np.load(config.with_suffix(".npy"))
        with h5py.File(timer.out / "job.h5") as file:
            names = re.findall(r'"(\w+)"', text.partition("components")[2].partition("]")[0])
            traces = [file["traces" if name == "p" else f"traces_{name}"][0] for name in names]
        error = max(np.linalg.norm(got - true) / np.linalg.norm(true) for got, true in zip(traces, exact, strict=True))
        share = ours.seconds / (factor * old.seconds)
        print(f"{case}: {share:.2f} of SPECFEM2D's time, with an error of {error:.3f} for a {text.splitlines()[0][2:]}")


def small_grids(timer: Timer) -> None:
    """The models of machine learning's data sets, beside the Marmousi shot."""
    np.save(timer.out / "small.npy", np.tile(np.repeat([1500, 2200, 2900, 3600, 4500], 14).astype("f4"), (70, 1)))
    (timer.out / "small.toml").write_text(SMALL)
    small = partial(timer.job, timer.out / "small.toml")
    runs: Runs = {
        "Marmousi at 8 m, nothing skipped": (partial(timer.ours, "solver.skip_quiet=false"), None),
        "70 × 70, 5 shots": (small, None),
        "70 × 70, 200 shots": (partial(small, "sources.line.count=200"), None),
    }
    for row in timer.in_turn("small", runs, 7 * timer.rounds):
        updates = row.report["cell_updates"] * row.report["shots"]
        print(f"{row.name}: {1e-9 * updates / row.seconds:.2f}e9 cell updates a second")


def thin_rows(timer: Timer) -> None:
    """How much shorter the strata make the step than even rows do."""
    soil, water = "velocity=1400,density=1800,vs=700", "velocity=1500,density=1000"
    rock = "velocity=3000,density=2300,vs=1600"
    jobs = {name: (name, "") for name in ("weathering", "shallows", "nodes", "3d-nodes")}
    for name, layer in {"soil": soil, "water": water}.items():
        for depth in 5, 2, 1, 0.5:
            jobs[f"{depth} m of {name}"] = ("weathering", f"model.layers=[{{top=0,{layer}}},{{top={depth},{rock}}}]")
    for name, (case, layers) in jobs.items():
        plan = [timer.program, "plan", CASES / f"strata/{case}.toml", "--json", *(["--set", layers] if layers else [])]
        even, strata = (timer.process(plan + keys).report for keys in (["--set", "grid.rows=uniform"], []))
        print(f"{name}: {strata['spectral_radius'] / even['spectral_radius']:.2f} times the steps of even rows")


def memory(timer: Timer) -> None:
    imaging = partial(timer.job, HERE.parent / "configs/imaging.toml")
    long = "time.duration=400", "receivers={positions=[[200,20],[400,20]]}"
    many = "receivers.line.count=5000", "time={duration=1,sample_interval=1e-4}"
    runs: Runs = {
        "Marmousi at 4 m": (partial(timer.ours, "grid.spacing=4"), None),
        "the same by Faber, for 0.3 s": (
            partial(timer.ours, "grid.spacing=4", "solver.method=faber", "time.duration=0.3"),
            None,
        ),
        "400 s on 151 × 71 nodes": (partial(timer.job, CASES / "flat/plain.toml", *long), None),
        "5,000 traces of 10,001 samples": (partial(timer.ours, *many), None),
        "10 shots": (partial(imaging, "sources.line.count=10"), None),
        "200 shots": (partial(imaging, "sources.line.count=200"), None),
    }
    for row in timer.in_turn("memory", runs, 1):
        print(f"{row.name}: {1e-6 * row.report['memory_bytes']:.1f} MB planned, {row.megabytes:.1f} measured")
