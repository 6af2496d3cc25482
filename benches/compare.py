"""The figures of docs/performance.md. `compare.sh` installs Devito and Deepwave, and runs this.

faberwave is timed as a whole process, file output included. The peers are timed for their propagation alone.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import costs
import h5py
import matplotlib.pyplot as plt
import numpy as np
from peers import FILE_SHAPE, Array
from timing import FAR, HERE, Row, Run, Runs, Timer

# Deepwave gives each shot one core.
TWO_SHOTS = "sources.positions=[[4608,24],[4632,24]]"
TEN_SHOTS = f"sources.positions={[[4608 + 24 * shot, 24] for shot in range(10)]}"
ADAPTED, WHOLE = "grid.rows=adapted", "solver.skip_quiet=false"
FILTERED = ("grid.resample=band-limited", "grid.stencil=fitted")


class Bench(Timer):
    def beside_devito(self, part: str, *settings: str, finer: tuple[float, int] | None = None) -> None:
        """With a `finer` grid's spacing and absorbing cells, also adapted rows, and the errors against that grid."""
        shot, exact = partial(self.shot, f"{part}.toml", *settings), None
        runs: Runs = {}
        if finer:
            grid = f"grid={{spacing={finer[0]},resample='homogenised',stencil='fitted'}}"
            exact = shot(grid, f"boundary.pml_cells={finer[1]}").values
            runs["adapted rows"] = (partial(shot, ADAPTED), exact)
            runs["adapted rows, band-limited"] = (partial(shot, ADAPTED, FILTERED[0]), exact)
            runs["adapted rows, nothing skipped"] = (partial(shot, ADAPTED, WHOLE), None)
        runs |= {"faberwave auto": (shot, exact), "faberwave auto, nothing skipped": (partial(shot, WHOLE), None)}
        self.in_turn(part, runs | {"Devito": (self.twin, None)}, self.rounds)

    def cube_model(self) -> Array:
        """241 × 241 × 121 nodes of the section, which swings sideways and is squeezed upwards along y."""
        section = np.fromfile(self.model, "<f4").reshape(FILE_SHAPE)
        across, down = 650 + 4 * np.arange(241), np.arange(121)
        swings = [(across + round(120 * np.sin(y / 60)), 4 * down + np.rint(down * y / 240)) for y in range(241)]
        return np.stack([section[np.ix_(columns, rows.astype(int))] for columns, rows in swings], axis=1)

    def cube(self) -> None:
        np.save(self.out / "cube.npy", self.cube_model())
        model = f"model.file={self.out.resolve() / 'cube.npy'}"
        self.beside_devito("cube", model, finer=(11, 20))
        self.job("cube.toml", model, "wavelet.peak_frequency=8", name="observed.h5")
        gradient = ("gradient", "--observed", self.out / "observed.h5")
        runs: Runs = {
            "faberwave auto, forward alone": (lambda: self.job("cube.toml", model), None),
            "gradient, 1GB": (lambda: self.job("cube.toml", model, "solver.memory=1GB", command=gradient), None),
        }
        self.in_turn("cube", runs, self.rounds)

    def elastic_model(self) -> list[str]:
        files = {"file": "vp", "vs": "vs", "density": "density"}
        return [f"model.{key}={self.models}/marmousi2/{name}.npy" for key, name in files.items()]

    def elastic(self) -> None:
        self.beside_devito("elastic", *self.elastic_model(), finer=(5, 70))

    def elastic_gradient(self) -> None:
        job = ("elastic.toml", *self.elastic_model())
        self.job(*job, "wavelet.peak_frequency=2.8", name="observed.h5")
        gradient = ("gradient", "--observed", self.out / "observed.h5")
        keys = ("solver.memory=400MB", "imaging.parameters=['velocity','vs','density']")
        runs: Runs = {
            "faberwave auto, forward alone": (lambda: self.job(*job), None),
            "gradient, 400MB": (lambda: self.job(*job, *keys, command=gradient, name="gradient.h5"), None),
        }
        self.in_turn("elastic", runs, self.rounds)
        self.in_turn("elastic", {"Deepwave's gradient": (lambda: self.twin("gradient"), None)}, 1)

    def lossy(self) -> None:
        model = (f"model.file={self.models}/bp_gas/vp.rsf", f"model.q={self.models}/bp_gas/qmodel.rsf")
        self.beside_devito("lossy", *model, finer=(5, 60))

    def tilted(self) -> None:
        files = {"file": "vp", "epsilon": "epsilon", "delta": "delta", "tilt": "theta"}
        self.beside_devito(
            "tilted", *(f"model.{key}={self.models}/marmousi_tti/{name}.h5" for key, name in files.items())
        )

    def elastic_cube(self) -> None:
        vp, vs = (self.out.resolve() / name for name in ("cube.npy", "cube-vs.npy"))
        np.save(vp, self.cube_model())
        np.save(vs, self.cube_model() / np.float32(1.8))
        self.beside_devito("elastic-cube", f"model.file={vp}", f"model.vs={vs}", finer=(22, 16))

    def exact(self, *settings: str) -> Array:
        return self.ours("solver={method='faber',precision='f64',tolerance=1e-7}", *settings).values

    def rival(self) -> None:
        fine = "grid.spacing=4"
        runs: Runs = {
            "8 m, faberwave auto": (self.ours, self.exact()),
            "8 m, faberwave auto, nothing skipped": (lambda: self.ours(WHOLE), None),
            "8 m, Devito at 0.8 ms": (lambda: self.peer("devito", 8e-4), None),
            "8 m, faberwave auto, two shots": (lambda: self.ours(TWO_SHOTS), None),
            "8 m, Deepwave at 0.8 ms, two shots": (lambda: self.peer("deepwave", 8e-4, shots=2), None),
            "4 m, faberwave auto": (lambda: self.ours(fine), self.exact(fine)),
            "4 m, faberwave auto, nothing skipped": (lambda: self.ours(fine, WHOLE), None),
            "4 m, Devito at 0.4 ms": (lambda: self.peer("devito", 4e-4, 4.0), None),
        }
        self.in_turn("rival", runs, self.rounds)

    def with_accuracy(self, config: Path, accuracy: float, *settings: str) -> dict[str, Callable[[], Run]]:
        """The whole command with an empty cache, the same again, and the shot alone on the grid that they choose."""
        free, result = self.out / f"free-{config.name}", self.out / "accuracy.h5"
        free.write_text(re.sub(r"\[grid]\n(.+\n)*", "", config.read_text("utf-8")), "utf-8")

        def run(job: Path, *keys: str) -> Run:
            done = self.job(job, *keys, name=result.name)
            with h5py.File(result) as file:
                (self.out / "alone.toml").write_text(re.sub("accuracy = .*", "", file.attrs["config"]), "utf-8")
                return replace(done, values=file["traces"][0])

        def again() -> Run:
            return run(free, f"grid.accuracy={accuracy}", *settings)

        def first() -> Run:
            shutil.rmtree(self.out / "cache", ignore_errors=True)
            return again()

        return {"first command": first, "second": again, "the shot alone": lambda: run(self.out / "alone.toml")}

    def calibration(self) -> None:
        jobs = {HERE / "marmousi.toml": [f"model.file={self.model}"], HERE.parent / "configs/land.toml": []}
        for config, settings in jobs.items():
            runs = self.with_accuracy(config, 0.015, *settings).items()
            self.in_turn("calibration", {f"{config.stem}, {name}": (run, None) for name, run in runs}, self.rounds)

    def converged(self) -> Array:
        return self.ours("grid.spacing=4", "boundary.pml_cells=80").values

    def adapted(self) -> None:
        exact = self.converged()
        grids = {
            "12 m": ("grid.spacing=12",),
            "12 m, filtered": ("grid.spacing=12", *FILTERED),
            "8 m, filtered": ("grid.spacing=8", *FILTERED),
            "12 m, ten shots": ("grid.spacing=12", *FILTERED, TEN_SHOTS),
        }
        for name, grid in grids.items():
            runs: Runs = {f"{name}, even": (partial(self.ours, *grid), exact)}
            runs[f"{name}, adapted"] = (partial(self.ours, *grid, ADAPTED), exact)
            self.in_turn("adapted", runs, 7 * self.rounds)

    def total(self) -> None:
        """Each program at its quickest setting that is within 2 % of the solution at 4 m with 80 PML cells."""
        exact, margin = self.converged(), 72
        # A peer repeats the model's edge, so it gets a margin in which the filter's ringing dies away.
        padded = self.out.resolve() / "padded.npy"
        np.save(padded, np.pad(np.fromfile(self.model, "<f4").reshape(FILE_SHAPE), margin // 4, "edge"))

        def peer(name: str, spacing: float, step: float, **options: Any) -> tuple[Callable[[], Run], Array]:
            shape = f"model.shape={{x={FILE_SHAPE[0] + margin // 2},z={FILE_SHAPE[1] + margin // 2}}}"
            self.ours(f"model.file={padded}", shape, FILTERED[0], f"grid.spacing={spacing}")
            model = self.out / f"filtered-{spacing}.npy"
            with h5py.File(self.out / "shot.h5") as file:
                np.save(model, file["velocity"][...])

            def scaled() -> Run:
                """Each peer has another unit of source strength."""
                run = self.peer(name, step, spacing, model=str(model), margin=margin, **options)
                values = run.values.astype(float)
                return Run(run.seconds, run.megabytes, values * np.vdot(values, exact) / np.vdot(values, values))

            return scaled, exact

        def far(run: Callable[[], Run]) -> tuple[Callable[[], Run], Array]:
            return lambda: replace(done := run(), values=done.values[FAR]), exact

        ours = (*FILTERED, "grid.spacing=14", "solver.tolerance=1e-2")
        asked = self.with_accuracy(HERE / "marmousi.toml", 0.02, f"model.file={self.model}")
        runs: Runs = {
            **{f"grid.accuracy, {name}": far(run) for name, run in asked.items()},
            "faberwave": (lambda: self.ours(*ours), exact),
            "faberwave, nothing skipped": (lambda: self.ours(*ours, WHOLE), exact),
            "Devito": peer("devito", 12, 4.5e-4, order=10, layer=180),
            "Devito, corrected": peer("devito", 12, 1.1e-3, order=10, layer=160, corrected=True),
            "faberwave, two shots": (lambda: self.ours(*ours, TWO_SHOTS), exact),
            "Deepwave, two shots": peer("deepwave", 8, 5.2e-4, order=6, layer=8, shots=2),
            "Deepwave, corrected, two shots": peer("deepwave", 8, 8e-4, order=6, layer=6, corrected=True, shots=2),
        }
        self.in_turn("total", runs, self.rounds)

    def limit(self, peer: str, steps: list[float], powers: list[int]) -> Array:
        """A peer's f64 result as its step goes to zero, by Richardson extrapolation."""
        weights = np.linalg.inv(np.power.outer(np.array(steps) / steps[0], powers))[0]
        return np.tensordot(weights, [self.peer(peer, step, precision="float64").values for step in steps], 1)

    def accuracy(self) -> None:
        # Devito's sponge is of first order in time.
        exact = {
            "devito": self.limit("devito", [5e-4, 2.5e-4, 1.25e-4], [0, 1, 2]),
            "deepwave": self.limit("deepwave", [8e-4, 5e-4, 4e-4], [0, 2, 4]),
            "faberwave": self.exact(),
        }

        def peer(name: str, step: float, bits: int) -> tuple[Callable[[], Run], Array]:
            return lambda: self.peer(name, step, precision=f"float{bits}"), exact[name]

        def ours(method: str, tolerance: float) -> tuple[Callable[[], Run], Array]:
            return lambda: self.ours(f"solver.method={method}", f"solver.tolerance={tolerance}"), exact["faberwave"]

        runs: Runs = {}
        runs |= {f"Devito f32, {1e3 * step:g} ms": peer("devito", step, 32) for step in (8e-4, 4e-4, 2e-4)}
        runs |= {f"Devito f64, {1e3 * step:g} ms": peer("devito", step, 64) for step in (1e-4,)}
        runs |= {f"faberwave faber, tolerance {level:g}": ours("faber", level) for level in (1e-3, 1e-4)}
        runs |= {f"Deepwave f32, {1e3 * step:g} ms": peer("deepwave", step, 32) for step in (8e-4, 1e-4)}
        runs |= {f"faberwave auto, tolerance {level:g}": ours("auto", level) for level in (1e-3, 1e-4)}
        self.in_turn("accuracy", runs, 1)
        self.draw([row for row in self.rows if row.part == "accuracy"])

    def draw(self, rows: list[Row]) -> None:
        _, axes = plt.subplots(figsize=(7, 4.4), layout="constrained")
        for name in dict.fromkeys(row.name.split(",")[0] for row in rows):
            points = [(row.seconds, row.error) for row in rows if row.name.startswith(name)]
            axes.loglog(*zip(*points, strict=True), "o-", label=name)
        axes.set(xlabel="time (s)", ylabel="relative time error", title=f"Marmousi at 8 m, {self.threads} threads")
        axes.grid(alpha=0.3, which="both")
        axes.legend()
        plt.savefig(self.out / "error-against-time.png", dpi=110)

    def gradient(self) -> None:
        self.ours("wavelet.peak_frequency=14", name="observed.h5")
        tight, faber = "solver.memory=150MB", "solver.method=faber"
        whole = self.ours(gradient=True).values
        runs: Runs = {
            "faberwave auto, forward alone": (self.ours, None),
            "faberwave auto": (lambda: self.ours(gradient=True), None),
            "faberwave auto, 150MB": (lambda: self.ours(tight, gradient=True), whole),
            "faberwave auto, 75MB": (lambda: self.ours("solver.memory=75MB", gradient=True), whole),
        }
        self.in_turn("gradient", runs, 2 * self.rounds + 1)
        runs = {
            "faberwave faber, forward alone": (lambda: self.ours(faber), None),
            "faberwave faber": (lambda: self.ours(faber, gradient=True), whole),
            "faberwave faber, 150MB": (lambda: self.ours(faber, tight, gradient=True), whole),
            "Devito, all steps kept": (lambda: self.peer("devito", 8e-4, gradient=True), None),
            "Deepwave, every 12th step": (lambda: self.peer("deepwave", 8e-4, gradient=True, subsample=12), None),
            "Deepwave, every 12th step, 8 checkpoints": (
                lambda: self.peer("deepwave", 8e-4, gradient=True, subsample=12, segments=8),
                None,
            ),
        }
        self.in_turn("gradient", runs, 1)

    def small(self) -> None:
        costs.small_grids(self)

    def thin_rows(self) -> None:
        costs.thin_rows(self)

    def memory(self) -> None:
        costs.memory(self)

    def cell_cost(self) -> None:
        subprocess.run([sys.executable, HERE / "cell_cost.py", self.program], check=True)

    def kernels(self) -> None:
        subprocess.run(["cargo", "bench", "--locked", "--bench", "kernels"], cwd=HERE.parent, check=True)


def main() -> None:
    parts = ["total", "rival", "accuracy", "gradient", "cube", "elastic", "elastic-gradient", "lossy", "elastic-cube"]
    parts += ["tilted", "calibration", "adapted", "small", "thin-rows", "memory", "cell-cost", "kernels"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "model", type=Path, help="classic Marmousi: 2301 × 751 float32, z fastest, with the other models beside it"
    )
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("out/compare"))
    parser.add_argument("--program", type=Path, default=HERE.parent / "target/release/faberwave")
    parser.add_argument("--released", type=Path, help="a build of 51370dd, by which to compare with SPECFEM2D")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    out = arguments.out.resolve()
    bench = Bench(arguments.model.resolve(), out, arguments.threads, arguments.rounds, arguments.program)
    if arguments.released:
        costs.beside_specfem(bench, arguments.released)
    for part in arguments.parts:
        getattr(bench, part.replace("-", "_"))()
        (arguments.out / "rows.json").write_text(json.dumps([asdict(row) for row in bench.rows], indent=1))


if __name__ == "__main__":
    main()
