"""Inversions, judged by the model's error; what they warn of; and the pictures that find a start."""

import json
import os
import warnings

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from scipy.optimize import brentq

import faberwave

pytestmark = pytest.mark.filterwarnings("ignore:only .* nodes per shortest wavelength")


def ground_roll(shape, peak=11.0, duration=0.7):
    """Hammer blows on a spread of vertical geophones, over nodes a metre apart."""
    if len(shape) == 2:
        sources = [[x, 0] for x in (5, shape[0] // 2, shape[0] - 6)]
        receivers = [[x, 0] for x in range(2, shape[0] - 2, 2)]
    else:
        sources = [[x, y, 0] for x in (4, shape[0] - 5) for y in (4, shape[1] - 5)]
        receivers = [[x, y, 0] for x in range(2, shape[0] - 2, 3) for y in range(2, shape[1] - 2, 3)]
    return {
        "wavelet": {"peak_frequency": peak},
        "sources": {"positions": sources, "kind": "force-z"},
        "receivers": {"positions": receivers, "components": ["vz"]},
        "time": {"duration": duration, "sample_interval": 0.004},
        "solver": {"backend": "cpu", "tolerance": 1e-2},
    }


def soil(vs):
    return {"spacing": 1, "vs": vs, "density": 1800}


def error_left(found, start, true):
    return np.linalg.norm(found - true) / np.linalg.norm(start - true)


def land(seed):
    """A start, a truth, vp/vs and a survey. The seeds take four kinds of target in turn, and every fifth is 3-D."""
    random = np.random.default_rng(seed)
    shape = (31, 25, 13) if seed % 5 == 4 else (81, 26)
    x, *y, z = np.indices(shape, float)
    top, scale = random.uniform(150, 240), shape[-1] / 26
    change, depth = random.choice([-1, 1]) * random.uniform(0.08, 0.2), random.uniform(3, 9) * scale
    across = np.hypot(x - random.uniform(0.35, 0.65) * shape[0], y[0] - 12 if y else 0) / (
        random.uniform(5, 12) * scale**0.5
    )
    down = (z - depth) / (random.uniform(2, 4) * scale**0.5)
    start = top + random.uniform(2, 9) * z
    if seed % 4 == 2:
        start = top * (1 + 0.35 * (z > random.uniform(4, 8)) + 0.3 * (z > random.uniform(11, 16)))
    body = np.exp(-(across**2) - down**2)
    target = [0.6 * np.exp(-(down**2)), body, body, (across < 1) & (abs(down) < 1)][seed % 4]
    peak = top / 180 * (random.uniform(14, 17) if y else random.uniform(9, 14))
    return start, start * (1 + change * target), random.uniform(1.8, 2.6), ground_roll(shape, peak, 0.32 if y else 0.7)


def test_a_lens_under_ground_roll():
    x, z = np.indices((81, 26), float)
    start, job = 180 + 6 * z, ground_roll(x.shape)
    true = start * (1 - 0.15 * np.exp(-(((x - 40) / 8) ** 2) - ((z - 6) / 3) ** 2))
    data = faberwave.simulate(2.2 * start, model=soil(true), **job).traces
    found = faberwave.invert(
        data, 2.2 * start, model=soil(start), imaging={"parameters": "vs", "iterations": 20}, **job
    )
    assert error_left(found.vs, start, true) < 0.25 and found.report["warnings"] == []
    # No checkerboard, along the surface or down from it.
    wrong = (found.vs / true - 1)[1:-1, :5]
    assert max(abs(np.diff(wrong, 3, axis)).max() / 8 for axis in (0, 1)) < 2e-3
    assert found.coverage[5:-5, :6].min() > 0.8 and found.coverage[:, 22:].max() < 0.3


def test_seeded_land_models_get_better():
    left = []
    for seed in range(max(5, int(os.environ.get("FABERWAVE_SEEDS", 0)))):
        start, true, ratio, job = land(seed)
        data = faberwave.simulate(ratio * start, model=soil(true), **job).traces
        data = data + 0.05 * data.std() * np.random.default_rng(seed).standard_normal(data.shape)
        imaging = {"parameters": "vs", "iterations": 20}
        left.append(
            error_left(faberwave.invert(data, ratio * start, model=soil(start), imaging=imaging, **job).vs, start, true)
        )
        print(seed, start.shape, f"{left[-1]:.2f}")
    assert max(left) < 1 and np.median(left) < 0.5


class Site:
    """A small one, with a fast body."""

    def __init__(self):
        x, z = np.indices((41, 15), float)
        self.start, self.job = 180 + 6 * z, ground_roll(x.shape, duration=0.4)
        self.true = self.start * (1 + 0.15 * np.exp(-(((x - 20) / 6) ** 2) - ((z - 4) / 3) ** 2))
        self.data = faberwave.simulate(2 * self.true, model=soil(self.true), **self.job).traces

    def invert(self, data=None, **imaging):
        imaging = {"parameters": "vs", "iterations": 4} | imaging
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = self.data if data is None else data
            return faberwave.invert(data, 2 * self.start, model=soil(self.start), imaging=imaging, **self.job)


@pytest.fixture(scope="module")
def site():
    return Site()


def warns(findings, phrase):
    return phrase in " ".join(findings.report["warnings"])


def test_each_step_keeps_to_its_cap_and_vp_over_vs_to_its_bounds(site):
    change = abs(site.invert(max_change=0.01).vs / site.start - 1).max()
    assert 0.02 < change < 1.01**4 - 1 + 1e-6 < abs(site.invert(max_change=False).vs / site.start - 1).max()
    for parameters in (["vs"], ["velocity"], ["velocity", "vs"]):
        found = site.invert(parameters=parameters, vp_ratio_bounds=[1.99, 2.01])
        assert abs(found.velocity / found.vs - 2).max() == pytest.approx(0.01, abs=1e-5)
        assert warns(found, "ended on a bound"), parameters
    for imaging, phrase in [
        ({"vp_ratio_bounds": [2.1, 3]}, "Widen them"),
        ({"depth_scaling": 2}, "from 0 to 1"),
        ({"tied_to_vs": "velocity", "parameters": ["velocity", "vs"]}, "follow vs"),
    ]:
        with pytest.raises(ValueError, match=phrase):
            site.invert(**imaging)


def test_vp_and_density_follow_vs(site):
    found = site.invert(tied_to_vs="velocity", iterations=12)
    assert np.allclose(found.velocity, 2 * found.vs, rtol=1e-6) and found.misfit[-1] < 2e-3 * found.misfit[0]
    assert error_left(found.vs, site.start, site.true) < 0.5
    found = site.invert(tied_to_vs=["velocity", "density"])
    assert np.allclose(found.density, 1800 * (found.vs / site.start) ** 0.25, rtol=1e-6)


def test_the_blur_and_the_depth_scaling_can_be_set(site):
    def first_step(**imaging):
        return (site.invert(iterations=1, **imaging).vs / site.start - 1)[1:-1, :-1]

    def roughness(change):
        return np.linalg.norm(np.diff(change, 2, 1)) / np.linalg.norm(change)

    def depth(change):
        return np.sum(change**2 * np.arange(change.shape[1])) / np.sum(change**2)

    usual = first_step()
    assert (
        roughness(first_step(update_smoothing=0)) > 2 * roughness(usual) > 4 * roughness(first_step(update_smoothing=5))
    )
    assert depth(first_step(depth_scaling=1)) > 1.2 * depth(usual)


def test_it_says_when_not_to_believe_it(site):
    noisy = site.data + 2 * site.data.std() * np.random.default_rng(1).standard_normal(site.data.shape)
    assert warns(site.invert(noisy, check_size=False, iterations=1), "explains only")
    slow = faberwave.simulate(1.4 * site.start, model=soil(0.7 * site.start), **site.job).traces
    assert warns(site.invert(slow, check_size=False, iterations=2), "cycles may have been skipped")

    estimate = {"wavelet": "estimate", "iterations": 1, "wavelet_lags": [-0.3, 0.3]}
    assert not warns(site.invert(-30 * site.data, **estimate), "wavelet")
    assert warns(site.invert(**estimate, time_zero=0.2), "starts early")
    longer = site.job | {"time": {"duration": 0.9, "sample_interval": 0.004}}
    data = faberwave.simulate(2 * site.true, model=soil(site.true), **longer).traces
    echoes = sum(np.roll(data, 25 * echo, -1) for echo in range(5))
    with pytest.warns(UserWarning, match="rings"):
        imaging = {"parameters": "vs", "wavelet": "estimate", "iterations": 1}
        faberwave.invert(echoes, 2 * site.start, model=soil(site.start), imaging=imaging, **longer)


def test_travel_times_mend_a_start_that_skips_cycles():
    x, z = 20 * np.indices((151, 41), float)
    true = 1800 + 1.5 * z + 150 * np.exp(-(((x - 1500) / 400) ** 2) - ((z - 250) / 120) ** 2)
    job = {
        "model": {"spacing": 20},
        "boundary": {"top": "absorbing", "pml_cells": 10},
        "wavelet": {"peak_frequency": 7},
        "sources": [[x, 40] for x in range(100, 3000, 560)],
        "receivers": [[x, 40] for x in range(50, 3000, 100)],
        "time": {"duration": 2.0, "sample_interval": 0.008},
        "solver": {"backend": "cpu", "tolerance": 1e-2},
    }
    data, start, lit = faberwave.simulate(true, **job).traces, 0.86 * true, np.s_[15:-15, 1:25]
    with pytest.warns(UserWarning, match="skipped|explains"):
        skipped = faberwave.invert(data, start, imaging={"check_size": False}, **job).velocity
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mended = faberwave.invert(data, start, imaging={"misfit": "traveltime"}, **job).velocity
    assert error_left(mended[lit], start[lit], true[lit]) < 0.25 < 0.7 < error_left(skipped[lit], start[lit], true[lit])


@pytest.mark.filterwarnings("ignore")
def test_water_is_not_smoothed_into_a_sloping_seabed():
    x, z = 10 * np.indices((61, 41), float)
    is_water = z < 80 + 0.15 * x
    true = np.where(is_water, 1480.0, 1700 + 1.2 * z + 200 * (z > 280))
    job = {
        "model": {"spacing": 10},
        "wavelet": {"peak_frequency": 15},
        "sources": [[100, 20], [500, 20]],
        "receivers": [[x, 20] for x in range(0, 601, 30)],
        "time": {"duration": 0.6, "sample_interval": 0.004},
        "solver": {"backend": "cpu", "tolerance": 1e-2},
    }
    data, imaging = faberwave.simulate(true, **job).traces, {"smoothing": 60, "iterations": 3}
    start = faberwave.migrate(data, true, imaging=imaging, **job).velocity
    assert np.all(start[is_water] == 1480) and start[~is_water].min() > true[~is_water].min()
    found = faberwave.invert(data, true, imaging=imaging | {"water_depth": 40}, **job).velocity
    assert np.all(found[is_water] == 1480) and not np.array_equal(found, start)


def test_going_on_from_a_result_warns_of_its_smoothing(command, tmp_path):
    (tmp_path / "job.toml").write_text("""
        model.shape = { x = 41, z = 31 }
        model.spacing = 10.0
        model.layers = [{ top = 0, velocity = 2000 }, { top = 200, velocity = 2400 }]
        wavelet.peak_frequency = 15.0
        sources.positions = [[100.0, 20.0]]
        receivers.line = { from = [0.0, 30.0], to = [400.0, 30.0], count = 11 }
        time = { duration = 0.4, sample_interval = 0.004 }
        imaging = { smoothing = 40.0, iterations = 2 }""")
    command("run", "job.toml", "-o", "data.h5")
    invert = ["invert", "job.toml", "--observed", "data.h5", "--force"]
    assert "blurs away" not in command(*invert, "-o", "a.sgy").stderr
    for name in ("a.sgy", "a.sgy.h5"):
        assert "set imaging.smoothing = 0" in command(*invert, "--set", f"model.file={name}").stderr
    assert "blurs away" not in command(*invert, "--set", "model.file=a.sgy.h5", "--set", "imaging.smoothing=0").stderr

    pictures = []
    for more in ([], ["--no-fade"], ["--what", "coverage"]):
        command("plot", "a.sgy.h5", "-o", "a.png", "--force", *more)
        pictures.append(imread(tmp_path / "a.png"))
    with h5py.File(tmp_path / "a.sgy.h5") as file:
        assert file["coverage"][...].min() == 0 and pictures[0][50:].mean() > pictures[1][50:].mean()


def test_a_dispersion_image_follows_a_love_wave(command, tmp_path):
    (tmp_path / "job.toml").write_text("""
        wavelet.peak_frequency = 14.0
        sources = { positions = [[5.0, 0.0]], kind = "force-y" }
        receivers.line = { from = [25.0, 0.0], to = [145.0, 0.0], count = 41 }
        time = { duration = 1.3, sample_interval = 0.004 }
        solver = { backend = "cpu", tolerance = 1e-3 }
        [model]
        shape = { x = 151, z = 41 }
        spacing = 1.0
        layers = [{ top = 0, velocity = 500, vs = 200, density = 2000 },
                  { top = 6.5, velocity = 900, vs = 400, density = 2000 }]""")

    def love(frequency):
        def mismatch(c):
            inside, below = np.sqrt(200.0**-2 - c**-2), np.sqrt(c**-2 - 400.0**-2)
            return 2 * np.pi * frequency * 6.5 * inside - np.arctan2(4 * below, inside)

        return brentq(mismatch, 200, 400)

    command("run", "job.toml", "-o", "a.sgy")
    curve = json.loads(command("plot", "a.sgy", "--what", "dispersion", "-o", "a.png", "--json").stdout)
    assert curve["frequency"][0] < 9 and curve["frequency"][-1] > 25
    assert np.allclose(curve["observed"], [love(frequency) for frequency in curve["frequency"]], rtol=0.03)
    compare = ["compare", "job.toml", "--observed", "a.sgy", "-o", "b.png", "--force"]
    faster = "model.layers=[{top=0,velocity=500,vs=220,density=2000},{top=6.5,velocity=900,vs=440,density=2000}]"
    both = json.loads(command(*compare, "--dispersion", "--frequencies", "20,28", "--set", faster, "--json").stdout)
    assert np.allclose(both["modelled"], [1.1 * love(frequency / 1.1) for frequency in both["frequency"]], rtol=0.02)
    assert 0.1 < both["largest_difference"] < 0.14
    command(*compare, "--wiggles")
    assert "--dispersion" in command(*compare, "--velocities", "100,500", status=2).stderr
