"""What a cell with relief or tilt costs beside a level one: `cell_cost.py FABERWAVE [ROUNDS]`.

Each job runs on one thread with nothing skipped, for a long and a short record, so that its set-up drops out. The jobs
take turns, and the least time of each counts.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SOLID, SHALE = ["model.vs.vp_ratio=1.8"], ["model.epsilon=0.2", "model.delta=0.1"]
HILL, SEABED, TILT = "model.surface=hill.npy", "model.seabed=seabed.npy", "model.tilt=30"
ROCKS = {
    "fluid": ([], [HILL]),
    "solid": (SOLID, [HILL, SEABED]),
    "anisotropic fluid": (SHALE, [TILT]),
    "anisotropic solid": (SOLID + SHALE, [TILT]),
}
JOB = """
model = {{ file = "vp.npy", axes = "{axes}", spacing = 10.0, density = 2000.0 }}
boundary.absorber = "stretched"
wavelet = {{ peak_frequency = 5.0, delay = 0.1 }}
sources.positions = [{point}]
receivers.positions = [{point}]
time.sample_interval = 0.004
solver = {{ backend = "cpu", threads = 1, skip_quiet = false, method = "leapfrog", step = 5e-4, tolerance = 0.1 }}
"""


def nanoseconds(program: str, folder: Path, settings: list[str], duration: float) -> float:
    def run(seconds: float) -> tuple[float, float]:
        words = [word for setting in (*settings, f"time.duration={seconds}") for word in ("--set", setting)]
        command = [program, "run", str(folder / "job.toml"), "-o", str(folder / "out.h5"), "--force", "--json", *words]
        report = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        return report["wall_seconds"], report["cell_updates"]

    (short, few), (long, many) = run(0.008), run(duration)
    return 1e9 * (long - short) / (many - few)


def measure(program: str, folder: Path, shape: tuple[int, ...], duration: float, rounds: int) -> None:
    velocity = np.broadcast_to(2000 + 2 * np.arange(shape[-1], dtype="f4"), shape).copy()
    velocity[..., :10] = 1500
    hill = np.broadcast_to(60 + 50 * np.sin(np.arange(shape[0]) / 20), shape[-2::-1]).T
    for name, array in {"vp": velocity, "hill": hill + 100, "seabed": hill + 100}.items():
        np.save(folder / f"{name}.npy", array)
    axes = "xyz" if len(shape) == 3 else "xz"
    (folder / "job.toml").write_text(JOB.format(axes=axes, point=[300.0] * len(shape)))
    for name, (rock, changes) in ROCKS.items():
        jobs = [[*rock, "grid.rows=uniform", f"grid.z=[100,{10 * shape[-1] - 10}]"]]
        jobs += [[*jobs[0], change] if change == TILT else [*rock, change] for change in changes]
        level, *others = np.min(
            [[nanoseconds(program, folder, job, duration) for job in jobs] for _ in range(rounds)], 0
        )
        ratios = ", ".join(f"{change} {time / level:.1f} times" for change, time in zip(changes, others, strict=True))
        print(f"{len(shape)}-D {name}: level {level:.1f} ns, {ratios}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for shape, duration in ((600, 300), 0.3), ((64, 64, 74), 0.06):
            measure(sys.argv[1], Path(name), shape, duration, int(sys.argv[2]) if sys.argv[2:] else 3)
