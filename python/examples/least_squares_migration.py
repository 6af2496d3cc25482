"""Migrates by least squares, with Born modelling as a PyLops operator."""

import matplotlib.pyplot as plt
import numpy as np
import pylops

from faberwave.linear import Born


def main(spacing: float = 10.0, shots: int = 8, iterations: int = 15) -> float:
    """Gives the share of the data that is left unexplained."""
    x, z = np.meshgrid(np.arange(0, 1501, spacing), np.arange(0, 801, spacing), indexing="ij")
    depths = [250 + 0 * x, 430 + 60 * np.sin(x / 200), 560 + 0.1 * x - 70 * (x > 800)]
    reflectors = sum(100 * np.exp(-(((z - depth) / spacing) ** 2)) for depth in depths)
    born = Born(
        1800 + 0.7 * z,
        model={"spacing": spacing},
        boundary={"top": "absorbing"},
        wavelet={"peak_frequency": 170 / spacing},
        sources={"line": {"from": [100, 20], "to": [1400, 20], "count": shots}},
        receivers={"line": {"from": [0, 20], "to": [1500, 20], "count": 76}},
        time={"duration": 1.2, "sample_interval": 0.004},
        solver={"tolerance": 1e-3},
    ).pylops()

    data = born @ np.ravel(reflectors)
    # Depth makes up for spreading, and a unit size suits the solver's tolerances.
    weights = pylops.Diagonal((np.sqrt(z) / np.linalg.norm(data)).ravel())
    fit = pylops.optimization.basic.lsqr(born @ weights, data / np.linalg.norm(data), niter=iterations)[0]
    image = np.linalg.norm(data) * (weights @ fit)

    figure, panels = plt.subplots(1, 3, figsize=(11, 2.7), sharey=True, layout="constrained")
    images = {"true": reflectors, "adjoint": z.ravel() * (born.H @ data).ravel(), f"{iterations} iterations": image}
    for axes, (title, values) in zip(panels, images.items(), strict=True):
        clip = np.percentile(np.abs(values), 99.5)
        axes.pcolormesh(x, z, np.reshape(values, x.shape), cmap="gray", vmin=-clip, vmax=clip)
        axes.set(title=title, xlabel="x (m)", ylim=(800, 0), aspect=1)
    panels[0].set_ylabel("depth (m)")
    figure.savefig("least-squares-migration.png", dpi=90)
    return float(np.linalg.norm(born @ image - data) / np.linalg.norm(data))


if __name__ == "__main__":
    print(main())
