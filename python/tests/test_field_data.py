"""Recorded data in the package, SEG-2 beside ObsPy, and sections in other programs' readers."""

import struct
import warnings

import h5py
import numpy as np
import pytest
import segyio
import xarray

import faberwave


def write_seg2(path, traces, code, order):
    def text(*lines):
        return b"".join(struct.pack(order + "H", len(line) + 3) + line.encode() + b"\0" for line in lines).ljust(
            200, b"\0"
        )

    start = struct.pack(order + "HHHHB2sB2s", 0x3A55, 1, 4 * len(traces), len(traces), 1, b"", 1, b"\n").ljust(
        32, b"\0"
    )
    shared = text("ACQUISITION_DATE 21/DEC/2020", "ACQUISITION_TIME 10:00:00", "UNITS METERS")
    blocks = []
    for number, trace in enumerate(traces):
        samples = len(trace) if code != 3 else len(trace) // 5 * 4
        places = "SOURCE_LOCATION 100 0 -20", f"RECEIVER_LOCATION {100 * number} 0 -30"
        header = struct.pack(order + "HHIIB", 0x4422, 232, trace.nbytes, samples, code).ljust(32, b"\0")
        blocks.append(header + text("SAMPLE_INTERVAL 0.004", "DESCALING_FACTOR 0.5", *places) + trace.tobytes())
    pointers = 232 + 4 * len(traces) + len(blocks[0]) * np.arange(len(traces))
    path.write_bytes(start + pointers.astype(order + "u4").tobytes() + shared + b"".join(blocks))


@pytest.mark.parametrize(("code", "kind"), [(1, "<i2"), (2, ">i4"), (3, "<i2"), (4, "<f4"), (5, ">f8")])
def test_seg2_values_equal_obspys(command, tmp_path, code, kind):
    write_seg2(tmp_path / "shot.dat", np.random.default_rng(1).uniform(-3e4, 3e4, (3, 40)).astype(kind), code, kind[0])
    command("export", "shot.dat", "-o", "shot.npy")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import obspy

        expected = [trace.data for trace in obspy.read(tmp_path / "shot.dat", "SEG2")]
    assert np.array_equal(np.load(tmp_path / "shot.npy"), expected)


def test_seg2_headers_place_and_scale_the_shot(velocity, job, tmp_path):
    traces = faberwave.simulate(velocity, **job, shots=[0]).traces[0]
    write_seg2(tmp_path / "shot.sg2", 2 * traces, 4, "<")
    result = faberwave.gradient(tmp_path / "shot.sg2", velocity, model=job["model"], wavelet=job["wavelet"])
    assert result.report["traces"]["used"] == 5 and result.misfit < 1e-8 * np.sum(traces**2)


def test_migrate_and_invert_give_what_the_commands_write(command, tmp_path):
    command("init", "job.toml", "--example", "imaging")
    tables = {
        "grid": {"x": [0, 2000], "z": [0, 800]},
        "time": {"duration": 1.2},
        "sources": {"line": {"to": [1800, 20], "count": 2}},
    }
    tables |= {"receivers": {"line": {"to": [2000, 20], "count": 21}}}
    tables |= {"imaging": {"frequencies": [], "iterations": 2, "wavelet": "estimate-each", "gathers": 3}}
    settings = [word for pair in faberwave._job._settings("", tables) for word in ("--set", "=".join(pair)[1:])]
    command("run", "job.toml", *settings, "-o", "data.npy")
    for name, field in (("migrate", "image"), ("invert", "velocity")):
        command(name, "job.toml", *settings, "--observed", "data.npy", "-o", f"{name}.npy")
        found = getattr(faberwave, name)(np.load(tmp_path / "data.npy"), config=tmp_path / "job.toml", **tables)
        assert np.array_equal(getattr(found, field), np.load(tmp_path / f"{name}.npy"))
        with xarray.open_dataset(tmp_path / f"{name}.npy.h5", engine="netcdf4") as result:
            assert result["wavelet"].dims == ("wavelet_shot", "wavelet_time")
            assert np.array_equal(result["wavelet"], found.wavelet)


def test_a_mask_and_weights_may_be_arrays(velocity, job):
    data, mask = faberwave.simulate(velocity + 20, **job).traces, velocity < 2000
    weights = np.array([[1, 1, 0, 1, 1], [0] * 5])
    found = faberwave.gradient(data, velocity, **job, imaging={"mask": mask, "weights": 2 * weights})
    residual = (faberwave.simulate(velocity, **job).traces - data) * weights[..., None]
    expected = 4 * 0.004 * faberwave.born_adjoint(residual, velocity, **job).gradient * mask
    assert np.linalg.norm(found.gradient - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("model", ["builtin='salt',spacing=62.5", "builtin='dome',spacing=50,rotation=30"])
def test_sections_open_in_segyio_and_come_back(command, tmp_path, model):
    at = "[500, 600, 100]" if "dome" in model else "[500, 100]"
    job = f"wavelet.peak_frequency=2\nsources.positions=[{at}]\nreceivers.positions=[{at}]\ngrid.z=[12.5,700]\n"
    job += "time={duration=0.8,sample_interval=0.1}\n"
    (tmp_path / "job.toml").write_text(f"model={{{model}}}\n{job}")
    command("run", "job.toml")
    with h5py.File(tmp_path / "job.h5") as file:
        velocity, z = file["velocity"][...], file["z"][...]
    for name in ("vp.sgy", "vp.rsf"):
        command("export", "job.h5", "--dataset", "velocity", "-o", name)
        turned = ",rotation=30" if "dome" in model and name == "vp.rsf" else ""
        (tmp_path / "again.toml").write_text(f"model={{file='{name}'{turned}}}\n{job.replace('grid.z', '#')}")
        command("run", "again.toml", "--force")
        with h5py.File(tmp_path / "again.h5") as file:
            assert np.array_equal(file["velocity"], velocity) and np.allclose(file["z"], z)
    with segyio.open(tmp_path / "vp.sgy") as file:
        assert np.array_equal(segyio.tools.cube(file).reshape(velocity.shape), velocity)
