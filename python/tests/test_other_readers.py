"""Our files through segyio, h5py and NumPy, and theirs through us."""

import json

import h5py
import numpy as np
import pytest
import segyio

SURVEY = ["--set", "sources.positions=[[150.25, 20], [400, 35.5]]", "--set", "solver.method=faber"]


@pytest.mark.parametrize("name", ["out.sgy", "out.su"])
def test_segyio_reads_samples_and_geometry(case, command, tmp_path, name):
    for output in [name, "out.h5", "out.npy"]:
        command("run", case, "-o", output, *SURVEY)
    with h5py.File(tmp_path / "out.h5") as file:
        assert file.attrs["format_version"] == 1 and "peak_frequency = 15.0" in file.attrs["config"]
        traces = file["traces"][...]
        np.testing.assert_array_equal(file["sources"], [[150.25, 20], [400, 35.5]])
        np.testing.assert_array_equal(file["receivers"][1], [[x, 30] for x in range(0, 661, 60)])
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), traces, strict=True)

    open_file = segyio.open if name == "out.sgy" else segyio.su.open
    with open_file(tmp_path / name, ignore_geometry=True, endian="big" if name == "out.sgy" else "little") as file:
        np.testing.assert_array_equal(file.trace.raw[:], traces.reshape(24, 201))
        np.testing.assert_allclose(file.samples, 4.0 * np.arange(201))
        header, su = file.header[14], segyio.su
        assert [header[field] for field in (su.fldr, su.tracf, su.offset, su.ns, su.dt)] == [2, 3, -280, 201, 4000]
        assert [header[field] / -header[su.scalco] for field in (su.sx, su.gx)] == [400, 120]
        assert [header[field] / -header[su.scalel] for field in (su.sdepth, su.gelev)] == [35.5, -30]
        if name == "out.sgy":
            assert file.bin[segyio.BinField.Interval] == 4000 and b"C 1 SYNTHETIC" in bytes(file.text[0])


def test_we_read_their_models(command, tmp_path, velocity):
    segyio.tools.from_array2D(tmp_path / "ibm.sgy", velocity.astype("f4"))
    np.savez_compressed(tmp_path / "vp.npz", anything=np.asfortranarray(velocity))
    with h5py.File(tmp_path / "vp.h5", "w") as file:
        file.create_dataset("rock/vp", data=velocity.astype(">f8"), compression="gzip")
        file["depths"] = np.arange(31)
    for name in ["ibm.sgy", "vp.npz", "vp.h5"]:
        info = json.loads(command("info", name, "--json").stdout)
        assert (info["shape"], info["sum"], info["first_values"]) == ([41, 31], velocity.sum(), list(velocity[0, :5]))


def test_checksums_are_unseen_and_let_users_change_a_result(command, case, tmp_path):
    command("run", case, "-o", "out.h5")
    command("info", "out.h5")
    whole = (tmp_path / "out.h5").read_bytes()
    with h5py.File(tmp_path / "out.h5") as file:
        assert not any("sum" in name or "crc" in name for name in [*file, *file.attrs])
        assert not file["traces"].fletcher32 and file["traces"].chunks is None
        at = file["traces"].id.get_offset()
    (tmp_path / "damaged.h5").write_bytes(whole[:at] + b"\1" + whole[at + 1 :])
    assert "damaged" in command("info", "damaged.h5", status=2).stderr
    with h5py.File(tmp_path / "out.h5", "r+") as file:
        file["traces"][0, 0] = 0
    command("merge", "out.h5", "-o", "muted.h5")
