"""One model as other programs write it. Each file must give its values and its place, or be refused with the cause."""

import gzip
import json
import struct

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import segyio

import faberwave

X, Z = 1000.0 + 10 * np.arange(41), 50.0 + 10 * np.arange(31)
VP = 1800.0 + 12 * np.arange(31) + 4 * np.arange(41)[:, None]
PLACED = {"axes": "xz", "spacing": 10, "origin": [1000, 50]}
RAW = PLACED | {"shape": {"x": 41, "z": 31}}
FOOT = 0.3048
JOB = {
    "sources": [[1200, 100]],
    "receivers": [[1210, 100]],
    "time": {"duration": 0.2, "sample_interval": 0.004},
    "solver": {"backend": "cpu", "tolerance": 0.01},
}

pytestmark = pytest.mark.filterwarnings("ignore:.*(confirm or correct|elevation)")


def load(path, **keys):
    return faberwave.simulate(model={"file": path, **keys}, wavelet={"peak_frequency": 15}, **JOB)


def check(path, **keys):
    results = load(path, **keys)
    np.testing.assert_allclose(results.velocity, VP, rtol=2e-6)
    np.testing.assert_allclose([results.x[[0, -1]], results.z[[0, -1]]], [X[[0, -1]], Z[[0, -1]]], rtol=2e-6)


def netcdf(path, kind, unlimited=False):
    """Packed, in km, with elevation for depth and x falling."""
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for name, values in [("height", -Z / 1000), ("x", X[::-1] / 1000)]:
            file.createDimension(name, None if unlimited and name == "height" else len(values))
            axis = file.createVariable(name, "f4", (name,))
            axis[:], axis.units = values, "km"
        speed = file.createVariable("speed", "i2", ("height", "x"), fill_value=-999)
        speed.scale_factor, speed.add_offset, speed.units = 0.002, 1.5, "km s-1"
        speed[:] = VP[::-1].T / 1000


def segy(path, values, x, interval=10_000, delay=50, **binary):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, np.arange(values.shape[1]), len(values)
    with segyio.create(path, spec) as file:
        file.bin.update(hdt=interval, **binary)
        for index, at in enumerate(x):
            file.header[index] = {segyio.su.cdpx: round(100 * at), segyio.su.scalco: -100, segyio.su.delrt: delay}
            file.trace[index] = values[index].astype("f4")


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("unlimited", [False, True])
def test_netcdf(tmp_path, kind, unlimited):
    netcdf(tmp_path / "vp.nc", kind, unlimited)
    check(tmp_path / "vp.nc")
    with netCDF4.Dataset(tmp_path / "vp.nc", "a") as file:
        file["speed"][3, 4] = np.ma.masked
    with pytest.raises(ValueError, match=r"\[1360, 80\] is NaN"):
        load(tmp_path / "vp.nc")
    with netCDF4.Dataset(tmp_path / "vp.nc", "a") as file:
        file["x"][5] += 0.004
    with pytest.raises(ValueError, match="not evenly spaced"):
        load(tmp_path / "vp.nc", spacing=10)


def plain_netcdf(path, kind, dtype):
    file = netCDF4.Dataset(path, "w", format=kind)
    for name, values in [("x", X), ("depth", Z)]:
        file.createDimension(name, len(values))
        file.createVariable(name, "f4", (name,))[:] = values
    return file, file.createVariable("vp", dtype, ("x", "depth"))


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "i4"])
def test_netcdf_nodes_that_were_never_written_are_gaps(tmp_path, kind, dtype):
    file, speed = plain_netcdf(tmp_path / "vp.nc", kind, dtype)
    with file:
        # So that the default of a short would pass for a velocity.
        speed.scale_factor, speed.add_offset = -0.0625, 2000.0
        speed[:40] = VP[:40]
    with pytest.raises(ValueError, match=r"\[1400, 50\] is NaN"):
        load(tmp_path / "vp.nc")
    with netCDF4.Dataset(tmp_path / "vp.nc", "a") as file:
        file["vp"][40] = VP[40]
    check(tmp_path / "vp.nc")


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(("dtype", "scale"), [("i1", 4.0), ("i2", 1 / 64)])
def test_netcdf_unsigned(tmp_path, kind, dtype, scale):
    file, speed = plain_netcdf(tmp_path / "vp.nc", kind, dtype)
    with file:
        speed.set_auto_maskandscale(False)
        speed.setncatts({"_Unsigned": "true", "scale_factor": scale, "add_offset": 1600.0})
        speed[:] = ((VP - 1600) / scale).astype(dtype.replace("i", "u")).view(dtype)
    with netCDF4.Dataset(tmp_path / "vp.nc") as file:
        np.testing.assert_array_equal(file["vp"][:], VP)
    check(tmp_path / "vp.nc")


@pytest.mark.parametrize("dtype", ["f8", "f4", "i4", "u2"])
@pytest.mark.parametrize("compressed", [False, True])
def test_matlab(tmp_path, dtype, compressed):
    variables = {"note": "text", "dx": 10.0, "settings": {"a": 1}, "c": VP.T.astype(dtype), "x": X}
    scipy.io.savemat(tmp_path / "vp.mat", variables, do_compression=compressed)
    check(tmp_path / "vp.mat", **PLACED | {"axes": "zx"})


def test_matlab_7_3_has_the_shape_that_matlab_shows(tmp_path):
    with h5py.File(tmp_path / "vp.mat", "w", userblock_size=512) as file:
        file["c"], file["dx"] = VP.T, [[10.0]]
    with open(tmp_path / "vp.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    check(tmp_path / "vp.mat", **PLACED)


def test_hdf5_with_lzf_links_and_half_precision(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file.create_dataset("rock/c", data=VP.astype("f2"), compression="lzf", shuffle=True)
        file["alias"], file["rock/loop"] = h5py.SoftLink("/rock/c"), h5py.SoftLink("/rock")
        file["gone"] = h5py.ExternalLink("missing.h5", "/c")
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["there"] = h5py.ExternalLink("data.h5", "/rock/c")
    check(tmp_path / "data.h5", **PLACED)
    check(tmp_path / "data.h5", dataset="rock/c", **PLACED)
    check(tmp_path / "link.h5", **PLACED)


def test_numpy_archives_batches_and_other_units(tmp_path):
    np.savez(tmp_path / "vp.npz", dx=10.0, name="model", c=VP.astype("f2"), x=X)
    check(tmp_path / "vp.npz", **PLACED)
    np.save(tmp_path / "batch.npy", np.stack([VP.T + 7, VP.T, VP.T + 9])[:, None])
    check(tmp_path / "batch.npy", index=1, **PLACED | {"axes": "zx"})
    with pytest.raises(ValueError, match=r"model\.index"):
        load(tmp_path / "batch.npy", **PLACED | {"axes": "zx"})
    for units, values in [("s/m", 1 / VP), ("s/km", 1e3 / VP), ("s^2/km^2", 1e6 / VP**2), ("ft/s", VP / FOOT)]:
        np.save(tmp_path / "vp.npy", values)
        check(tmp_path / "vp.npy", units=units, **PLACED)


def test_raw_numbers_and_fortran_records(tmp_path):
    for dtype, name in [("<f2", "f16"), (">i2", "int16"), ("<u4", "u32")]:
        VP.astype(dtype).tofile(tmp_path / "vp.bin")
        check(tmp_path / "vp.bin", dtype=name, byte_order="big" if ">" in dtype else "little", **RAW)
    for order, records in [("<", [VP]), (">", [np.array([41, 31]), *VP])]:
        with scipy.io.FortranFile(tmp_path / "vp.bin", "w", header_dtype=f"{order}u4") as file:
            for record in records:
                file.write_record(record.astype(f"{order}f4"))
        check(tmp_path / "vp.bin", **RAW)


def test_text_and_gzip(tmp_path):
    np.savetxt(tmp_path / "grid.csv.gz", VP.T, delimiter=",", header="velocity in m/s")
    check(tmp_path / "grid.csv.gz", **PLACED | {"axes": "zx"})
    np.savetxt(tmp_path / "list.dat", VP.ravel())
    check(tmp_path / "list.dat", **RAW)
    x, z = np.meshgrid(X, Z)
    np.savetxt(tmp_path / "vp.xyz", np.c_[x.ravel(), z.ravel(), VP.T.ravel()])
    check(tmp_path / "vp.xyz")
    columns = np.c_[VP.T.ravel() / 1e3, -z.ravel(), x.ravel() / 1e3][::-1]
    np.savetxt(tmp_path / "vp.csv", columns, delimiter=",", header="Vp (km/s),elevation,x_km", comments="")
    check(tmp_path / "vp.csv")
    netcdf(tmp_path / "vp.nc", "NETCDF4")
    segy(tmp_path / "vp.sgy", VP, X)
    for name in ["vp.nc", "vp.sgy"]:
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
        check(tmp_path / f"{name}.gz")


def test_segy_in_feet_with_falling_x_and_a_trailer(tmp_path):
    segy(tmp_path / "vp.sgy", VP[::-1], X[::-1])
    check(tmp_path / "vp.sgy")
    whole = bytearray((tmp_path / "vp.sgy").read_bytes() + b"((SEG: User Data))".ljust(3200) * 2)
    for count in [2, -1]:
        whole[3500], whole[3528:3532] = 2, struct.pack(">i", count)
        (tmp_path / "trailer.sgy").write_bytes(whole)
        check(tmp_path / "trailer.sgy")
    segy(tmp_path / "feet.sgy", VP / FOOT, 3300 + 30 * np.arange(41), interval=30_000, delay=100, mfeet=2)
    results = load(tmp_path / "feet.sgy")
    np.testing.assert_allclose(results.velocity, VP, rtol=1e-6)
    np.testing.assert_allclose([results.x[1], results.z[1]], [3330 * FOOT, 130 * FOOT])
    segy(tmp_path / "mixed.sgy", VP, 3300 + 30 * np.arange(41), interval=30_000, mfeet=2)
    with pytest.raises(ValueError, match="m/s or ft/s"):
        load(tmp_path / "mixed.sgy")


def test_su_axes(tmp_path):
    header = struct.pack(">114xH64x4f44x", 31, 10, 50, 10, 1000)
    (tmp_path / "vp.su").write_bytes(b"".join(header + column.astype(">f4").tobytes() for column in VP))
    check(tmp_path / "vp.su")


def test_rsf(tmp_path):
    def write(keys, values=VP, surplus=b""):
        (tmp_path / "vp.rsf").write_text(f'n1=31 n2=41 d1=10 d2=10 o1=50 o2=1000 in="vp.rsf@" {keys}')
        (tmp_path / "vp.rsf@").write_bytes(values.astype("<f4").tobytes() + surplus)
        return tmp_path / "vp.rsf"

    check(write('unit="km/s" o2=1400 d2=-10', VP[::-1] / 1000))
    feet = f"unit1=ft unit2=ft d1={10 / FOOT} d2={10 / FOOT} o1={50 / FOOT} o2={1000 / FOOT}"
    check(write(feet, VP / FOOT))
    with pytest.raises(ValueError, match="5248 bytes"):
        load(write("", surplus=bytes(164)))
    with pytest.raises(ValueError, match="labelled as time"):
        load(write("label1=Time unit1=s d1=0.004"), spacing=10)


def test_wavelets_from_trace_files(tmp_path):
    a = (np.pi * 15 * (0.002 * np.arange(101) - 0.1)) ** 2
    samples = ((1 - 2 * a) * np.exp(-a)).astype("f4")
    segy(tmp_path / "w.sgy", np.stack([0 * samples, samples]), [0, 0], interval=2000, delay=-20)
    (tmp_path / "w.su").write_bytes(struct.pack(">108xh4x2H122x", -20, 101, 2000) + samples.astype(">f4").tobytes())

    def traces(**wavelet):
        return faberwave.simulate(VP, model=PLACED, wavelet=wavelet, **JOB | {"solver": {"backend": "cpu"}}).traces

    expected = traces(peak_frequency=15, delay=0.08)
    for found in [traces(file=tmp_path / "w.sgy", trace=1), traces(file=tmp_path / "w.su")]:
        assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)
    with pytest.raises(ValueError, match=r"wavelet\.trace"):
        traces(file=tmp_path / "w.sgy")


def test_big_endian_su(case, command, tmp_path):
    command("run", case, "-o", "big.su", "--byte-order", "big")
    command("run", case, "-o", "out.npy")
    with segyio.su.open(tmp_path / "big.su", ignore_geometry=True, endian="big") as file:
        np.testing.assert_array_equal(file.trace.raw[:], np.load(tmp_path / "out.npy")[0])
    assert json.loads(command("info", "big.su", "--json").stdout)["receivers"] == 12
