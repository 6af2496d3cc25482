"""Random level models at 5 nodes a wavelength, against exact seismograms. FABERWAVE_SEEDS asks for more of them."""

import os
import runpy
from pathlib import Path

import numpy as np
import pytest

import faberwave

seismograms = runpy.run_path(str(Path(__file__).parents[2] / "tests/generators/flat_layers.py"))["seismograms"]


def level_job(seed):
    """Soft soil, a stiff lid, shale or a seabed, with the source on an interface or a receiver on one."""
    between = np.random.default_rng(seed).uniform

    def solid(vs, ratio):
        return {"velocity": vs * ratio, "vs": vs, "density": 1600 + 0.4 * vs}

    soft, rock = solid(between(400, 900), between(1.8, 4)), solid(between(1300, 2000), 1.75)
    shale = solid(between(800, 1100), 2) | {"epsilon": between(0.15, 0.3), "delta": between(-0.1, 0.15)}
    water = {"velocity": 1500.0, "density": 1000.0}
    layers = [[soft, rock], [rock, soft, rock], [shale, rock], [water, rock], [water, soft, rock]][seed % 5]
    tops = np.cumsum([0, *between(12, 70, len(layers) - 1)])
    frequency = min(0.9 * layer.get("vs", np.inf) for layer in layers) / 125
    frequency = min(frequency, 12) if layers[0] is water else frequency
    source, receivers = (tops[-1], [tops[1] - 11, tops[-1] + 14]) if seed % 2 else (tops[-1] + 17, [tops[1], 3])
    return {
        "model": {
            "shape": {"x": 51, "z": int(tops[-1] / 10) + 12},
            "spacing": 10.0,
            "layers": [layer | {"top": top} for layer, top in zip(layers, tops.tolist(), strict=True)],
        },
        "wavelet": {"peak_frequency": frequency},
        "sources": {"positions": [[between(0, 80), source]], "kind": ["pressure", "force-z"][seed // 2 % 2]},
        "receivers": {"positions": [[between(250, 490), depth] for depth in receivers], "components": ["vx", "vz"]},
        "time": {"duration": 8 / frequency, "sample_interval": 0.1 / frequency},
    }


@pytest.mark.parametrize("seed", range(max(10, int(os.environ.get("FABERWAVE_SEEDS", "0")))))
def test_level_models_are_right_without_a_warning(seed):
    job = level_job(seed)
    results = faberwave.simulate(**job, solver={"backend": "cpu", "tolerance": 1e-3})
    assert not results.report["warnings"]
    for name, exact in zip(["vx", "vz"], seismograms(job), strict=True):
        assert np.linalg.norm(results.others[f"traces_{name}"][0] - exact) < 0.1 * np.linalg.norm(exact)


def test_hold_keeps_the_rows_and_the_absorber():
    job = level_job(4)
    held, chosen = faberwave.hold(**job), faberwave.plan(**job)
    assert held["boundary"] == {"absorber": "stretched", "pml_cells": chosen["pml_cells"]}
    held["model"]["layers"][1]["top"] += 1
    assert faberwave.plan(**held)["contacts"] == chosen["contacts"] != []
