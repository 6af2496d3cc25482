"""3-D models from other programs' files, 3-D results in their readers, and 3-D arrays in the package."""

import subprocess
import sys
import warnings
import xml.etree.ElementTree as ElementTree

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import segyio
import xarray

import faberwave

X, Y, Z = 1000 + 10.0 * np.arange(9), 500 + 10.0 * np.arange(7), 10.0 * np.arange(12)
VP = (1500 + (X[:, None, None] - 1000) + 2 * (Y[:, None] - 500) + 20 * Z).astype("f4")
PLACED = {"spacing": 10, "origin": [1000, 500, 0]}
JOB = {"wavelet": {"peak_frequency": 12}, "time": {"duration": 0.25, "sample_interval": 0.004}}
POINTS = {"sources": [[1040, 530, 30]], "receivers": [[1010, 550, 20], [1075, 505, 60]]}


def load(path, points=POINTS, **model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return faberwave.simulate(model={"file": path, **model}, **JOB, **points)


def check(path, **model):
    results = load(path, **model)
    np.testing.assert_allclose(results.velocity, VP, rtol=1e-6)
    for found, expected in zip((results.x, results.y, results.z), (X, Y, Z), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_arrays_in_any_order_of_axes(tmp_path):
    for axes in ("xyz", "zyx", "yzx"):
        stored = VP.transpose(["xyz".index(axis) for axis in axes])
        shaped = PLACED | {"axes": axes, "shape": {"x": 9, "y": 7, "z": 12}}
        np.save(tmp_path / "vp.npy", np.asfortranarray(stored / 1000))
        check(tmp_path / "vp.npy", units="km/s", **shaped)
        stored.tofile(tmp_path / "vp.bin")
        check(tmp_path / "vp.bin", **shaped)
        np.savetxt(tmp_path / "vp.txt", stored.reshape(-1, stored.shape[2]))
        check(tmp_path / "vp.txt", **shaped)
        scipy.io.savemat(tmp_path / "vp.mat", {"vp": stored})
        check(tmp_path / "vp.mat", axes=axes, **PLACED)
        with scipy.io.FortranFile(tmp_path / "vp.dat", "w") as file:
            file.write_record(stored.ravel())
        check(tmp_path / "vp.dat", **shaped)
    np.savez(tmp_path / "batch.npz", vp=np.stack([VP + 5, VP]))
    check(tmp_path / "batch.npz", index=1, axes="xyz", **PLACED)
    with pytest.raises(ValueError, match=r"model\.axes is missing.*xyz"):
        load(tmp_path / "vp.npy", **PLACED)


def test_files_that_name_their_axes(tmp_path):
    cube = xarray.DataArray(VP, {"x": X, "y": Y, "depth": Z}, name="vp")
    for kind in ("NETCDF4", "NETCDF3_CLASSIC"):
        cube.transpose("depth", "y", "x")[:, ::-1].to_netcdf(tmp_path / "vp.nc", format=kind)
        check(tmp_path / "vp.nc")
    cube.to_dataframe().sample(frac=1, random_state=1).to_csv(tmp_path / "vp.csv")
    check(tmp_path / "vp.csv")
    VP.transpose(1, 0, 2).tofile(tmp_path / "vp.rsf@")
    for labels in ("", 'label1="Depth" label2="Distance" label3="Distance"', "label2=x label3=y"):
        (tmp_path / "vp.rsf").write_text(f"n1=12 d1=10 n2=9 d2=10 o2=1000 n3=7 d3=10 o3=500 in=vp.rsf@ {labels}")
        check(tmp_path / "vp.rsf")


def on_map(x, y, degrees):
    turned = (x + 1j * y) * np.exp(1j * np.radians(degrees))
    return 612345.5 + turned.real, 6074000.25 + turned.imag


def write_cube(path, columns, degrees, numbered=True):
    """`columns` are (inline, crossline, x index, y index), in the order of the file."""
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 1, Z, len(columns)
    with segyio.create(path, spec) as file:
        for trace, (inline, crossline, i, j) in enumerate(columns):
            east, north = on_map(10 * i, 10 * j, degrees)
            lines = {189: inline, 193: crossline} if numbered else {}
            file.header[trace] = {71: -100, 181: round(100 * east), 185: round(100 * north), **lines}
            file.trace[trace] = VP[i, j]


@pytest.mark.parametrize("degrees", [0, 31.5, -20])
def test_segy_cubes_in_either_sorting_lie_on_the_map(tmp_path, degrees):
    points = {name: [[*on_map(x - 1000, y - 500, degrees), z] for x, y, z in at] for name, at in POINTS.items()}
    expected = faberwave.simulate(VP, model=PLACED, **JOB, **POINTS).traces
    along_x = [(100 + i, 2 * j, i, j) for i in range(9) for j in range(7)]
    left_handed = [(100 + j, 50 - i, i, j) for j in range(7) for i in reversed(range(9))]
    by_crossline = sorted(along_x, key=lambda column: column[1::-1])
    for columns, numbered in [(along_x, True), (by_crossline, True), (left_handed, True), (left_handed, False)]:
        write_cube(tmp_path / "vp.sgy", columns, degrees, numbered)
        results = load(tmp_path / "vp.sgy", points)
        np.testing.assert_array_equal(results.velocity, VP)
        np.testing.assert_array_equal(results.sources, points["sources"])
        assert np.linalg.norm(results.traces - expected) < 2e-3 * np.linalg.norm(expected)
    check(tmp_path / "vp.sgy", **PLACED)


def test_cubes_with_holes_or_offsets_are_refused(tmp_path):
    columns = [(i, j, i, j) for i in range(9) for j in range(7)]
    for flawed, why in [(columns[:-2], "do not fill"), (columns + columns, "several traces")]:
        write_cube(tmp_path / "vp.sgy", flawed, 10)
        with pytest.raises(ValueError, match=why):
            load(tmp_path / "vp.sgy", **PLACED)


@pytest.fixture
def result(tmp_path):
    np.save(tmp_path / "vp.npy", VP)
    (tmp_path / "job.toml").write_text(
        """model = { file = "vp.npy", axes = "xyz", spacing = 10, origin = [1000, 500, 0] }
        wavelet.peak_frequency = 12
        time = { duration = 0.25, sample_interval = 0.004 }
        sources.positions = [[1040, 530, 30], [1020, 520, 40]]
        receivers.positions = [[1010, 550, 20], [1075, 505, 60], [1080, 560, 20]]
        output = { snapshots = [0.2, 0.15], snapshot_stride = 2 }"""
    )
    for name in ("a&b.h5", "out.sgy"):
        subprocess.run([sys.executable, "-m", "faberwave", "run", "job.toml", "-o", name], cwd=tmp_path, check=True)
    return tmp_path / "a&b.h5"


def test_a_result_opens_in_xarray_with_named_axes(result):
    with xarray.open_dataset(result, engine="netcdf4", decode_timedelta=False) as data:
        assert data.traces.dims == ("shots", "receiver", "time")
        assert data.velocity.sel(x=1020, y=540, z=70) == VP[2, 4, 7]
        assert data.snapshots.sel(shots=1, snapshot_times=0.15, snapshot_z=40).shape == (5, 4)
    with netCDF4.Dataset(result) as file:
        assert not any("phony" in name for name in file.dimensions)
    with h5py.File(result) as file:
        assert [axis[0].name for axis in file["velocity"].dims] == ["/x", "/y", "/z"]
    check(result)


def test_its_xdmf_points_at_arrays_of_the_stated_shapes(result):
    tree = ElementTree.parse(result.with_suffix(".xdmf"))
    assert [time.get("Value") for time in tree.iter("Time")] == ["0.15", "0.2"] * 2
    with h5py.File(result) as file:
        for item in tree.iterfind(".//DataItem[@Format='HDF']"):
            name, path = item.text.split(":")
            assert name == result.name
            assert file[path].shape == tuple(map(int, item.get("Dimensions").split()))
            assert file[path].dtype.itemsize == int(item.get("Precision"))


def test_segyio_reads_y(result):
    with segyio.open(result.with_name("out.sgy"), ignore_geometry=True) as file:
        assert [file.header[4][byte] for byte in (71, 73, 77, 81, 85, 37)] == [-1000, 1020e3, 520e3, 1075e3, 505e3, 57]


def test_gradients_and_born_take_volumes():
    job = {"model": PLACED, **JOB, **POINTS}
    change = np.zeros(VP.shape)
    change[3:6, 2:5, 4:8] = 1
    traces = faberwave.born(change, VP, **job).traces
    gradient = faberwave.born_adjoint(traces, VP, **job).gradient
    assert np.vdot(gradient, change) == pytest.approx(np.vdot(traces, traces), rel=1e-3)
