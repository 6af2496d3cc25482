"""Density, Q, shear and components in the package, and in other programs' readers."""

import numpy as np
import pytest
import segyio
import xarray

import faberwave


def test_arrays_files_and_numbers_give_one_model(velocity, job, tmp_path):
    vs = np.where(np.arange(31) < 8, 0, velocity / 1.8)
    np.save(tmp_path / "vs.npy", vs)
    job["receivers"]["components"] = ["vz", "p"]
    arrays = {"vs": np.asfortranarray(vs), "density": np.full(vs.shape, 2000), "q": np.full(vs.shape, 40.0)}
    others = {"vs": tmp_path / "vs.npy", "density": {"values": np.full(vs.shape, 2.0), "units": "g/cm3"}, "q": 40}
    a, b = (faberwave.simulate(velocity, **job | {"model": job["model"] | more}) for more in (arrays, others))
    assert a.report["physics"].startswith("elastic, Q")
    assert np.array_equal(a.traces, a.traces_vz) and np.allclose(a.vs, vs)
    assert np.linalg.norm(a.traces_p - b.traces_p) < 1e-5 * np.linalg.norm(a.traces_p)
    with pytest.raises(AttributeError, match="traces_vz"):
        _ = a.traces_vx


@pytest.mark.parametrize(
    ("model", "phrase"),
    [({"vs": np.ones((31, 40))}, "shape"), ({"density": np.full((41, 31), 2.2)}, "g/cm³"), ({"q": -1}, "positive")],
)
def test_impossible_rock_is_refused(velocity, job, model, phrase):
    with pytest.raises(ValueError, match=phrase):
        faberwave.plan(velocity, **job | {"model": job["model"] | model})


def test_other_readers_find_each_component(case, command, tmp_path):
    settings = ["--set", "model.density=1000", "--set", "receivers.components=['p','vz']", "--set", "time.duration=0.4"]
    for name in ("out.h5", "out.sgy", "out.npy"):
        command("run", case, *settings, "--set", "output.snapshots=[]", "-o", name)
    with xarray.open_dataset(tmp_path / "out.h5", engine="netcdf4") as result:
        vz = result["traces_vz"].values[0]
    assert np.array_equal(np.load(tmp_path / "out.npy")[0, 1], vz)
    with segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as file:
        codes = file.attributes(segyio.TraceField.TraceIdentificationCode)[:]
        assert np.array_equal(file.trace.raw[:][codes == 12], vz)


def test_the_ground_and_the_tilt_may_be_arrays(velocity, job):
    ground = 20 + 15 * np.sin(np.arange(41) / 6)
    model = {"spacing": 10, "surface": ground, "epsilon": 0.1, "delta": 0.1, "tilt": np.full_like(velocity, 30)}
    points = {name: {"positions": [[100, 20]], "datum": "surface"} for name in ("sources", "receivers")}
    results = faberwave.simulate(velocity, **job | points | {"model": model})
    # The ground is curved where it ends, so the filter for ripples moves the last column but one by 1.9 cm.
    most = np.where(np.arange(41) == 39, 0.02, 0.01)
    assert np.all(np.abs(results.surface - ground) <= most) and results.report["physics"] == "pseudo-acoustic TTI"
    assert np.allclose(results.sources, [[100, 20 + ground[10]]])
