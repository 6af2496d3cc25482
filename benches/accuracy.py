"""Whether grid.accuracy and `check` are true of seeded jobs with exact solutions, and what the chosen grids cost.

It needs the installed package. A job's cost is its cell updates. The cheapest grid that passes is sought among coarser
spacings in steps of 5 %, each with the usual absorber and with one as thick as the chosen one.
"""

import argparse
import json
import os
import runpy
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import faberwave

JOBS = runpy.run_path(str(Path(__file__).parents[1] / "tests/generators/random_jobs.py"))


def run(job: Any, **changes: dict[str, Any]) -> tuple[NDArray[Any], dict[str, Any]]:
    """Each shot's error, and the report."""
    tables = job.tables | {name: job.tables.get(name, {}) | table for name, table in changes.items()}
    results = faberwave.simulate(**tables, solver={"backend": "cpu", "tolerance": job.accuracy / 10})
    return job.errors(results), results.report


def cheapest(job: Any, chosen: dict[str, Any]) -> int:
    least: int = chosen["cell_updates"]
    fit: dict[str, Any] = {key: chosen[key] for key in ("typical_q", "relaxations") if key in chosen}
    damping = {"pml_damping": chosen["pml_damping"]} if chosen["absorber"] == "pml" else {}
    for is_usual in (True, False):
        for step in range(15):
            grid = {"stencil": "fitted", "resample": "homogenised", "rows": "adapted"}
            grid["spacing"] = chosen["spacing"] * 1.05**step
            thick = {"absorber": chosen["absorber"], "pml_cells": round(chosen["pml_cells"] / 1.05**step)} | damping
            try:
                errors, report = run(job, grid=grid, model=fit, boundary={} if is_usual else thick)
            except ValueError:
                break
            least = min(least, report["cell_updates"]) if errors.max() <= job.accuracy else least
            if errors.max() > 3 * job.accuracy:
                break
    return least


def checked(job: Any, folder: Path, **grid: float) -> float:
    """What `check` says, over the true error of the worst shot. NaN if that is under 0.5 %, or cannot be had."""
    job.write(folder / "job.toml")
    settings = [f"--set=grid.{key}={value}" for key, value in grid.items()]
    settings += ["--set=solver.backend=cpu", f"--set=solver.tolerance={job.accuracy / 10}"]
    command = [sys.executable, "-m", "faberwave", "check", "job.toml", "--json", "--force", *settings]
    try:
        true: float = run(job, grid=grid)[0].max()
    except ValueError as error:
        # With default settings the last node lies inside the model, and a receiver may lie beyond it.
        if "outside the model" not in str(error):
            raise
        return np.nan
    if true < 0.005:
        return np.nan
    found: float = json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)["error"]
    return found / true


def measure(name: str, seed: int, parts: list[str]) -> dict[str, Any]:
    job = JOBS["job"](name, seed)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["FABERWAVE_CACHE"] = folder
        errors, report = run(job, grid={"accuracy": job.accuracy})
        row = {"job": f"{name} {seed}", "accuracy": job.accuracy, "error": errors.max() / job.accuracy}
        row |= {"estimate": report["grid_error"] / job.accuracy, "calibration": report["calibration_seconds"]}
        if "cost" in parts:
            row["cost"] = report["cell_updates"] / cheapest(job, report)
        if "check" in parts:
            row["check"] = checked(job, Path(folder), accuracy=job.accuracy)
            row["check_plain"] = checked(job, Path(folder), spacing=report["spacing"])
    return row | {"warnings": report["warnings"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--kinds", nargs="+", default=JOBS["KINDS"], choices=JOBS["KINDS"])
    parser.add_argument("--parts", nargs="*", default=["cost", "check"], choices=["cost", "check"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for name, seed in [(name, seed) for seed in arguments.seeds for name in arguments.kinds]:
        rows.append(measure(name, seed, arguments.parts))
        shown = (
            f"{key} {value:.2f}" if isinstance(value, float | np.floating) else str(value)
            for key, value in rows[-1].items()
        )
        print(*shown, sep="  ", flush=True)
    quiet = [row["error"] for row in rows if not row["warnings"]]
    print(
        f"{len(rows)} jobs, of which {len(rows) - len(quiet)} warn. The others reach {max(quiet):.2f} of their accuracy"
    )
    for key in sorted(rows[0].keys() & {"error", "cost", "check", "check_plain"}):
        print(key, "least, median and most:", np.nanpercentile([row[key] for row in rows], [0, 50, 100]).round(2))


if __name__ == "__main__":
    main()
