"""Rows that thicken where the rock is fast, against exact seismograms, even rows and differences."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import faberwave

seismograms = runpy.run_path(str(Path(__file__).parents[2] / "tests/generators/flat_layers.py"))["seismograms"]
ADAPTED = {"rows": "adapted"}
KINDS = [
    "acoustic",
    "rigid",
    "absorbing",
    "3-D",
    "density",
    "lossy",
    "elastic",
    "seabed",
    "tilted",
    "sh",
    "3-D elastic",
]


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def traces(results):
    return np.stack(
        [values for name, values in results.others.items() if name.startswith("traces")] or [results.traces]
    )


def rock(kind, seed=0, rough=0.05):
    """A velocity that triples with depth, over dipping beds, and a job that records above them and in a well."""
    random = np.random.default_rng(seed)
    shape = (23, 15, 70) if "3-D" in kind else (61, 90)
    x, *y, z = np.indices(shape, float)
    beds = np.sin((z + random.uniform(-0.2, 0.2) * x) / random.uniform(2.5, 4))
    speed = (1 + 2 * np.clip((z - 14) / 50, 0, 1)) * (1 + rough * beds * (z > 16))
    is_solid = kind in ("elastic", "seabed", "sh", "3-D elastic")
    velocity, model = 1500 * speed, {"spacing": 10}
    if is_solid:
        model |= {"vs": 850 * speed, "density": 2000.0}
    if kind == "seabed":
        velocity[:, :6], model["vs"][:, :6] = 1500, 0
        model["density"] = np.where(z < 6, 1000.0, 2000.0)
    extras = {
        "density": {"density": 1500 * speed**0.25},
        "lossy": {"q": 30 * speed},
        "tilted": {"epsilon": 0.1 * (speed - 1), "delta": 0.05 * (speed - 1), "tilt": 20 + 0.2 * x},
    }
    aside = [64.0] if y else []
    width, depth = 10 * (shape[0] - 1), 10 * (shape[-1] - 1)
    receivers = [[0.9 * width, *aside, 23.0], *([0.7 * width, *aside, share * depth] for share in (0.31, 0.62, 0.97))]
    job = {
        "model": model | extras.get(kind, {}),
        "boundary": {"top": kind} if kind in ("rigid", "absorbing") else {},
        "wavelet": {"peak_frequency": 6 if is_solid else 11},
        "sources": {"positions": [[0.2 * width, *aside, 37.0]], "kind": "force-y" if kind == "sh" else "pressure"},
        "receivers": {"positions": receivers, "components": ["vy" if kind == "sh" else "vz" if is_solid else "p"]},
        "time": {"duration": 1.1 if is_solid else 0.7, "sample_interval": 0.008},
        "solver": {"backend": "cpu", "tolerance": 1e-3},
    }
    return velocity, job


@pytest.mark.parametrize("kind", KINDS)
def test_traces_and_snapshots_are_those_of_even_rows_for_less_work(kind):
    velocity, job = rock(kind, KINDS.index(kind))
    job["output"] = {"snapshots": [0.4 * job["time"]["duration"]]}
    even, adapted = (faberwave.simulate(velocity, **job, grid=grid) for grid in ({}, ADAPTED))
    assert adapted.report["warnings"] == even.report["warnings"]
    assert adapted.report["rows"] < 0.8 * even.report["rows"] and adapted.report["grid"] == even.report["grid"]
    assert adapted.report["leapfrog_limit"] > 1.08 * even.report["leapfrog_limit"]
    np.testing.assert_array_equal(adapted.velocity, even.velocity)
    for found, expected in zip(traces(adapted)[0, 0], traces(even)[0, 0], strict=True):
        assert error(found, expected) < 0.015
    assert error(adapted.snapshots, even.snapshots) < 0.015


def layered_job(seed):
    """Soil or water over faster layers, with points on their interfaces and deep in the fastest."""
    between = np.random.default_rng(seed).uniform
    speeds = np.cumprod([1, between(1.5, 2.2), between(1.3, 1.9)])
    layers = [{"velocity": 1500 * speed, "density": 1700 + 200 * speed} for speed in speeds]
    for layer in layers[[3, 0, 1][seed % 3] :]:
        layer["vs"] = layer["velocity"] / between(1.7, 2)
    if seed % 3 == 2:
        layers[0]["density"], layers[1]["vs"] = 1000, between(500, 700)
    tops = np.cumsum([0, between(30, 90), between(40, 300)])
    frequency = min(0.9 * layer.get("vs", layer["velocity"]) for layer in layers) / 125
    source, depths = (tops[1], [17, tops[2], 1100]) if seed % 2 else (900, [11, tops[1], 600])
    return {
        "model": {
            "shape": {"x": 61, "z": 121},
            "spacing": 10.0,
            "layers": [layer | {"top": top} for layer, top in zip(layers, tops.tolist(), strict=True)],
        },
        "wavelet": {"peak_frequency": frequency},
        "sources": {"positions": [[between(0, 80), source]]},
        "receivers": {"positions": [[between(300, 590), depth] for depth in depths], "components": ["vx", "vz"]},
        "time": {"duration": 10 / frequency, "sample_interval": 0.1 / frequency},
    }


@pytest.mark.parametrize("seed", range(6))
def test_level_layers_are_right(seed):
    job = layered_job(seed)
    solver = {"backend": "cpu", "tolerance": 1e-3}
    even, adapted = (faberwave.simulate(**job, grid=grid, solver=solver) for grid in ({}, ADAPTED))
    assert adapted.report["rows"] < 0.8 * even.report["rows"] and not adapted.report["warnings"]
    for component, exact in enumerate(seismograms(job)):
        errors = [error(traces(results)[component, 0], exact) for results in (even, adapted)]
        assert errors[1] < max(0.01, 1.3 * errors[0]), errors


@pytest.mark.parametrize("kind", ["acoustic", "3-D", "lossy", "seabed"])
def test_the_gradient_is_the_derivative_and_the_adjoint_of_born_modelling(kind):
    velocity, job = rock(kind, rough=0.1)
    job["solver"] |= {"precision": "f64", "tolerance": 1e-6}
    job["boundary"] = {"absorber": "pml"}
    job = faberwave.hold(velocity, **job, grid=ADAPTED)
    # The absorber is held fixed, and the last row filters the last nodes.
    change = np.zeros_like(velocity)
    inside = (slice(4, -4),) * (velocity.ndim - 1) + (slice(9, -20),)
    change[inside] = np.random.default_rng(1).normal(size=change[inside].shape)
    more, less = (faberwave.simulate(velocity + step * change, **job).traces for step in (0.5, -0.5))
    born = faberwave.born(change, velocity, **job).traces
    # A solid's rows have Backus's averages, which the derivative holds fixed.
    assert error(born, more - less) < (0.03 if kind == "seabed" else 1e-3)
    gradient = faberwave.born_adjoint(born, velocity, **job).gradient
    assert np.vdot(gradient, change) == pytest.approx(np.vdot(born, born), rel=1e-4)


def test_an_image_is_as_smooth_as_on_even_rows():
    velocity, job = rock("acoustic", rough=0)
    job |= {"sources": [[x, 30] for x in (100, 300, 500)], "receivers": [[x, 30] for x in range(0, 601, 20)]}
    job |= {"time": {"duration": 0.9, "sample_interval": 0.008}, "imaging": {"gathers": 2}}
    observed = faberwave.simulate(velocity * (1 + 0.1 * (np.arange(90) > 60)), **job).traces
    even, adapted = (faberwave.migrate(observed, velocity, **job, grid=grid) for grid in ({}, ADAPTED))
    assert error(adapted.image[:, 40:80], even.image[:, 40:80]) < 0.05
    assert error(adapted.gathers[..., 40:80], even.gathers[..., 40:80]) < 0.05


@pytest.mark.parametrize("kind", ["acoustic", "density"])
def test_an_inversion_with_coarse_stages_recovers_as_much_as_on_even_rows(kind):
    start, job = rock(kind, rough=0)
    x, z = np.indices(start.shape)
    true = start * (1 - 0.1 * np.exp(-(((x - 30) / 8) ** 2) - ((z - 52) / 9) ** 2))
    job["sources"] = [[20, depth] for depth in (150, 400, 600, 800)]
    job["receivers"] = [[580, depth] for depth in range(60, 860, 25)]
    observed = faberwave.simulate(true, **job).traces
    job["imaging"] = {"frequencies": [5, 9, 25], "iterations": 4}
    left = [error(faberwave.invert(observed, start, **job, grid=grid).velocity, true) for grid in ({}, ADAPTED)]
    assert left[1] < min(1.1 * left[0], 0.7 * error(start, true)), left


def test_initial_fields_and_final_states():
    velocity, job = rock("acoustic")
    x, z = np.indices(velocity.shape)
    pulse = {"p": np.exp(-(((x - 30) / 11) ** 2) - ((z - 52) / 11) ** 2)}
    del job["sources"], job["wavelet"]
    even, whole = (faberwave.simulate(velocity, **job, initial=pulse, grid=grid) for grid in ({}, ADAPTED))
    assert whole.report["rows"] < 70 and error(whole.traces, even.traces) < 0.01
    job["time"]["duration"] = 0.16
    first = faberwave.simulate(velocity, **job, initial=pulse, grid=ADAPTED, output={"final_state": True})
    second = faberwave.simulate(velocity, **job, initial={"state": first})
    assert error(second.traces, whole.traces[..., 20:41]) < 0.005
    with pytest.raises(ValueError, match="computed on adapted rows"):
        faberwave.simulate(velocity, **job, initial={"state": first}, grid={"rows": "auto"})


@pytest.mark.parametrize("stencil", ["taylor", "fitted"])
def test_nothing_grows_in_a_long_record_over_a_slow_layer(stencil):
    velocity, job = rock("acoustic")
    velocity[:, 62:70] = 1700
    job["time"] = {"duration": 60, "sample_interval": 0.016}
    results = faberwave.simulate(velocity, **job, grid=ADAPTED | {"stencil": stencil})
    first, middle, last = (abs(part).max() for part in np.array_split(results.traces, 3, axis=-1))
    assert results.report["rows"] < 80 and last <= 1.2 * middle < 1e-3 * first


def test_accuracy_takes_them_and_a_model_that_is_alike_at_all_depths_keeps_even_rows():
    velocity, job = rock("acoustic")
    plan = faberwave.plan(velocity, **job, grid={"accuracy": 0.03})
    assert plan["rows"] < plan["grid"][-1] and "for fast rock" in plan["rows_reason"]
    plan = faberwave.plan(np.full_like(velocity, 2000), **job, grid=ADAPTED)
    assert (plan["rows"], plan["row_thicknesses"]) == (90, [1.0])


def test_rows_that_are_held_for_another_model_are_warned_of():
    velocity, job = rock("acoustic")
    held = faberwave.hold(velocity, **job, grid=ADAPTED)
    assert faberwave.plan(1.02 * velocity, **held)["rows"] == faberwave.plan(velocity, **job, grid=ADAPTED)["rows"]
    with pytest.warns(UserWarning, match="too thick for the rock there"):
        faberwave.plan(np.full_like(velocity, 1500), **held)
    with pytest.raises(ValueError, match="only adapted rows have them"):
        faberwave.plan(velocity, **job, grid={"row_thicknesses": [1, 2]})
    with pytest.raises(ValueError, match="numbers from 1 to 4"):
        faberwave.plan(velocity, **job, grid=ADAPTED | {"row_thicknesses": [0.5]})


def test_rows_under_a_hill_do_not_thicken_and_say_so():
    velocity, job = rock("acoustic")
    job["model"]["surface"] = 10 + 8 * np.sin(np.arange(61) / 9)
    with pytest.warns(UserWarning, match="saves nothing here"):
        assert faberwave.plan(velocity, **job, grid=ADAPTED)["rows"] == faberwave.plan(velocity, **job)["rows"]
    with pytest.raises(ValueError, match="do not thicken"):
        faberwave.plan(velocity, **job, grid=ADAPTED | {"row_thicknesses": [1, 2]})
