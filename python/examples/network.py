"""Inverts for a velocity that a small network gives at each place, so that its weights are the unknowns."""

import matplotlib.pyplot as plt
import torch

from faberwave.torch import propagate


def main(spacing: float = 12.5, shots: int = 6, iterations: int = 200) -> float:
    """Gives the share of the velocity's error that is left."""
    torch.manual_seed(0)
    x, z = torch.meshgrid(torch.arange(0.0, 1001, spacing), torch.arange(0.0, 501, spacing), indexing="ij")
    start = 2000 + 0.6 * z
    true = start + 200 * torch.exp(-(((x - 500) / 160) ** 2) - ((z - 240 - 0.3 * (x - 500)) / 60) ** 2)
    job = {
        "model": {"spacing": spacing},
        "boundary": {"top": "absorbing", "pml_cells": 10, "pml_damping": 4000 / spacing},
        "wavelet": {"peak_frequency": 150 / spacing},
        "sources": {"line": {"from": [50, 25], "to": [950, 25], "count": shots}},
        "receivers": [[along, depth] for along in range(0, 1001, 50) for depth in (25, 475)],
        "time": {"duration": 0.8, "sample_interval": 0.008},
        "solver": {"tolerance": 1e-3},
    }
    observed = propagate(true, **job)

    phases = torch.stack([x, z], dim=-1) @ torch.randn(2, 32) / 130
    features = torch.cat([phases.sin(), phases.cos()], dim=-1)
    last = torch.nn.Linear(64, 1, bias=False)
    torch.nn.init.zeros_(last.weight)
    network = torch.nn.Sequential(torch.nn.Linear(64, 64), torch.nn.Tanh(), last)
    # The PML repeats the edges, and is held fixed.
    inside = torch.nn.functional.pad(torch.ones_like(x[2:, 2:]), (1, 1, 1, 1))
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
    for _ in range(iterations):
        optimiser.zero_grad()
        velocity = start + 100 * inside * network(features)[..., 0]
        ((propagate(velocity, **job) - observed).square().sum() / observed.square().sum()).backward()
        optimiser.step()

    figure, panels = plt.subplots(1, 2, figsize=(9, 2.7), sharey=True, layout="constrained")
    for axes, (title, values) in zip(panels, [("true", true), ("the network's", velocity.detach())], strict=True):
        picture = axes.pcolormesh(x, z, values, vmin=2000, vmax=2400)
        axes.set(title=title, xlabel="x (m)", ylim=(500, 0), aspect=1)
    panels[0].set_ylabel("depth (m)")
    figure.colorbar(picture, ax=panels, label="velocity (m/s)")
    figure.savefig("network.png", dpi=90)
    return float((velocity.detach() - true).norm() / (start - true).norm())


if __name__ == "__main__":
    print(main())
