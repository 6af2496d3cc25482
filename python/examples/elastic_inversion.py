"""Finds a fast body and a soft one under a seabed, from the velocities that nodes on it record."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import faberwave


def main(spacing: float = 12.5, shots: int = 8, iterations: int = 20) -> dict[str, float]:
    """Gives the share of each parameter's error that is left."""
    x, z = np.meshgrid(np.arange(0, 1501, spacing), np.arange(0, 751, spacing), indexing="ij")
    hard, soft = (np.exp(-(((x - middle) ** 2 + (z - 400) ** 2) ** 2) / 130**4) for middle in (500, 1000))
    start = {"velocity": np.where(z < 150, 1500, 2300 + 0.8 * z), "vs": np.where(z < 150, 0, 1250 + 0.5 * z)}
    true = {"velocity": start["velocity"] * (1 + 0.1 * hard), "vs": start["vs"] * (1 - 0.1 * soft)}

    def job(rock: dict[str, Any]) -> dict[str, Any]:
        return {
            "velocity": rock["velocity"],
            "model": {"spacing": spacing, "vs": rock["vs"], "density": np.where(z < 150, 1000, 2100)},
            "boundary": {"top": "absorbing", "pml_cells": 10},
            "wavelet": {"peak_frequency": 100 / spacing},
            "sources": {"line": {"from": [100, 100], "to": [1400, 100], "count": shots}},
            "receivers": {"line": {"from": [0, 175], "to": [1500, 175], "count": 61}, "components": ["vx", "vz"]},
            "time": {"duration": 1.5, "sample_interval": 0.008},
            "solver": {"tolerance": 1e-2},
        }

    data = faberwave.simulate(**job(true))
    imaging = {"parameters": ["velocity", "vs"], "water_depth": 200, "iterations": iterations}
    found = faberwave.invert(np.stack([data.traces_vx, data.traces_vz], axis=1), imaging=imaging, **job(start))

    figure, rows = plt.subplots(2, 2, figsize=(9, 4.6), sharex=True, sharey=True, layout="constrained")
    for row, name in zip(rows, true, strict=True):
        for axes, (title, values) in zip(row, [("true", true), ("inverted", found.arrays)], strict=True):
            picture = axes.pcolormesh(x, z, values[name] - start[name], cmap="RdBu_r", vmin=-270, vmax=270)
            axes.set(title=f"{name}, {title}", ylim=(750, 0), aspect=1)
    figure.colorbar(picture, ax=rows, label="change from the start (m/s)")
    figure.supxlabel("x (m)")
    figure.supylabel("depth (m)")
    figure.savefig("elastic-inversion.png", dpi=90)
    norm = np.linalg.norm
    return {name: float(norm(found.arrays[name] - true[name]) / norm(start[name] - true[name])) for name in true}


if __name__ == "__main__":
    print(main())
