"""One shot as recorders and contractors deliver it, written by segyio and ObsPy or by hand from the standards.

A file is read rightly if the model that made it leaves next to none of the misfit of a wrong one.
"""

import json
import struct
import warnings

import h5py
import numpy as np
import pytest
import segyio
from segyio import BinField
from segyio import TraceField as Field

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import obspy

JOB = """
model = { shape = { x = 41, z = 26 }, spacing = 10.0, velocity = 2400.0, vs = 1300.0, density = 2000.0 }
boundary.top = "absorbing"
wavelet.peak_frequency = 10.0
sources = { positions = [[%s, 40.0]], kind = "force-z" }
time = { duration = 0.5, sample_interval = 0.004 }
solver = { backend = "cpu", tolerance = 1e-3 }
"""
CODES = {"p": 11, "vz": 12, "vy": 13, "vx": 14}
DEPTH = 170


class Shot:
    def __init__(self, command, folder, seed):
        self.command, self.folder, self.random = command, folder, np.random.default_rng(seed)
        self.source = float(self.random.integers(120, 280)) + 0.5
        self.xs = np.sort(self.random.choice(np.arange(20, 380, 4), self.random.integers(6, 10), replace=False))
        self.all = range(len(self.xs))
        self.listed = f"receivers.positions={[[int(x), DEPTH] for x in self.xs]}"
        (folder / "job.toml").write_text(JOB % self.source)
        command("run", "job.toml", "--set", self.listed, "--set", "receivers.components=['p','vx','vz']", "-o", "a.npy")
        self.traces = dict(zip(["p", "vx", "vz"], np.load(folder / "a.npy")[0].astype(float), strict=True))

    def rows(self, more=lambda _: {}, code=None, **factors):
        """Each component of each receiver in turn."""
        return [
            (n, np.broadcast_to(factor, len(self.xs))[n] * self.traces[name][n], code or CODES[name], more(n))
            for n in self.all
            for name, factor in factors.items()
        ]

    def segy(self, name, rows, sample_format=5, **binary):
        spec = segyio.spec()
        spec.format, spec.samples, spec.tracecount = sample_format, range(len(rows[0][1])), len(rows)
        with segyio.create(self.folder / name, spec) as file:
            file.bin.update({BinField.Interval: 4000} | {getattr(BinField, key): binary[key] for key in binary})
            for index, (n, samples, code, more) in enumerate(rows):
                file.header[index] = {
                    Field.FieldRecord: 7,
                    Field.TraceNumber: index + 1,
                    Field.TraceIdentificationCode: code,
                    Field.SourceGroupScalar: -10,
                    Field.SourceX: round(10 * self.source),
                    Field.GroupX: 10 * int(self.xs[n]),
                    Field.SourceDepth: 40,
                    Field.ReceiverGroupElevation: -DEPTH,
                    Field.TRACE_SAMPLE_COUNT: len(samples),
                    Field.TRACE_SAMPLE_INTERVAL: 4000,
                } | more
                file.trace[index] = samples.astype("f4") if sample_format == 5 else np.rint(samples).astype("i4")
        return name

    def seg2(self, name, rows):
        def text(table):
            lines = [f"{key} {value}".encode() for key, value in table.items()]
            return b"".join(struct.pack("<H", len(line) + 3) + line + b"\0" for line in lines).ljust(300, b"\0")

        blocks = []
        for n, samples, _, more in rows:
            places = {"SOURCE_LOCATION": f"{self.source} 0 -40", "RECEIVER_LOCATION": f"{self.xs[n]} 0 -{DEPTH}"}
            fixed = struct.pack("<HHIIB19x", 0x4422, 332, 4 * len(samples), len(samples), 4)
            blocks.append(fixed + text({"SAMPLE_INTERVAL": 0.004} | places | more) + samples.astype("<f4").tobytes())
        pointers = 332 + 4 * len(rows) + len(blocks[0]) * np.arange(len(rows))
        fixed = struct.pack("<HHHHB2sB2s18x", 0x3A55, 0, 4 * len(rows), len(rows), 1, b"", 1, b"\n")
        (self.folder / name).write_bytes(fixed + pointers.astype("<u4").tobytes() + text({}) + b"".join(blocks))
        return name

    def stream(self, **channels):
        """With the vertical up, as seismologists have it."""
        start = obspy.UTCDateTime(2021, 12, 31, 23, 59, 59, 900012)
        return obspy.Stream(
            obspy.Trace(
                (self.traces[name][n] * (-1 if name == "vz" else 1)).astype("f4"),
                {"network": "XX", "station": f"S{n + 8}", "channel": code, "delta": 0.004, "starttime": start},
            )
            for n in self.all
            for name, code in channels.items()
        )

    def gradient(self, components, files, *settings, status=0, is_listed=True):
        weights = [1 if name == "p" else 5e6 for name in components.split()]
        settings = [f"receivers.components={components.split()}", f"imaging.component_weights={weights}", *settings]
        words = [word for setting in settings + [self.listed] * is_listed for word in ("--set", setting)]
        return self.command("gradient", "job.toml", "--observed", *files, *words, "--force", "--json", status=status)

    def fits(self, components, files, *settings, **how):
        """Gives the report."""
        runs = (self.gradient(components, files, *settings, *more, **how) for more in ([], ["model.vs=1250"]))
        right, wrong = (json.loads(run.stdout) for run in runs)
        assert right["misfit"] < 1e-4 * wrong["misfit"], (files, settings)
        return right

    def warns(self, phrase, *arguments, **how):
        assert phrase in " ".join(self.fits(*arguments, **how)["warnings"]), arguments

    def refuses(self, phrase, *arguments, **how):
        assert phrase in self.gradient(*arguments, status=2, **how).stderr, arguments


@pytest.fixture(params=[1, 2])
def shot(command, tmp_path, request):
    return Shot(command, tmp_path, request.param)


def test_components_come_by_file_by_turn_or_by_header(shot):
    z, x = (shot.segy(f"{name}.sgy", shot.rows(code=1, **{name: 1})) for name in ("vz", "vx"))
    assert shot.fits("vx vz", [f"vz={z}", f"vx={x}"], is_listed=False)["warnings"] == []
    shot.refuses("vz=FILE", "vx vz", [z, x])
    shot.refuses("vz=FILE", "vx vz", [z])
    shot.warns("all of vx", "vx vz", [f"vz={z}"])
    for name in ("vz", "vx"):
        np.save(shot.folder / name, shot.traces[name][None])
    shot.fits("vx vz", ["vz=vz.npy", "vx=vx.npy"])

    rows = shot.rows(code=1, vz=1, p=1, vx=1)
    rows[4] = (rows[4][0], rows[4][1] * np.nan, 2, {Field.GroupX: 0})
    mixed, turn = [shot.segy("mixed.sgy", rows)], "imaging.trace_components=['vz','p','vx']"
    assert shot.fits("p vx vz", mixed, turn)["traces"]["used"] == len(rows) - 1
    shot.fits("vx", mixed, turn)
    for components in ("p vx vz", "vz"):
        shot.refuses("imaging.trace_components", components, mixed)

    blocks = [shot.segy("blocks.sgy", shot.rows(code=1, vz=1) + shot.rows(code=1, vx=1))]
    shot.fits("vx vz", blocks, "imaging.trace_components=['vz','vx']", is_listed=False)
    shot.warns("does not say its components", "vz vx", blocks)
    shot.refuses("changed places", "vx vz", blocks)

    outward = np.sign(shot.xs - shot.source)
    shot.fits("vx vz", [shot.segy("radial.sgy", shot.rows(code=15, vz=1) + shot.rows(code=17, vx=outward))])
    other = [(1, np.roll(shot.traces["p"][1], 30), -1, {}), *shot.rows(code=1, p=1)]
    assert shot.fits("p", [shot.segy("other.sgy", other)])["traces"]["auxiliary"] == 1
    shot.fits("p", [shot.segy("other.sgy", shot.rows(code=-1, p=1))])

    for key, names in [
        ("RECEIVER", ["VERTICAL_GEOPHONE 1", "HORIZONTAL_GEOPHONE 1"]),
        ("REGISTRATION_DIRECTION", "ZX"),
    ]:
        rows = [(*row[:3], {key: names[index % 2]}) for index, row in enumerate(shot.rows(vz=1, vx=1))]
        shot.fits("vx vz", [shot.seg2("kinds.dat", rows)], is_listed=False)
    flagged = shot.seg2("flagged.dat", shot.rows(lambda _: {"RECEIVER": "VERTICAL_GEOPHONE"}, p=1))
    shot.warns('fitted as "p"', "p", [flagged])


def test_signs_and_sizes(shot):
    shot.fits("p vz", [shot.segy("a.sgy", shot.rows(p=-1, vz=1), ImpulseSignalPolarity=1)])
    shot.fits("p vz", [shot.segy("a.sgy", shot.rows(p=1, vz=-1), ImpulseSignalPolarity=2)])
    upward = [shot.segy("a.sgy", shot.rows(p=1, vz=-1))]
    shot.refuses("imaging.component_scales", "p vz", upward)
    shot.refuses(
        "imaging.component_scales", "p vz", [shot.segy("a.sgy", shot.rows(p=1, vz=40))], "imaging.wavelet=estimate"
    )

    gains = [shot.segy("a.sgy", shot.rows(p=2e-3, vx=3e4, vz=-5e4))]
    shot.fits("p vx vz", gains, f"imaging.component_scales={[500, 1 / 3e4, -2e-5]}")
    shot.refuses("one for each", "p vx vz", gains, "imaging.component_scales=[1,2]")
    for more, unit in [("misfit=l2", 1), ("misfit=huber", 1), ("wavelet=estimate", 500)]:
        shot.gradient("p vx vz", gains, "imaging.component_scales=estimate", f"imaging.{more}")
        with h5py.File(shot.folder / "job.gradient.h5") as file:
            assert np.allclose(unit * file["component_scales"][...] * [2e-3, 3e4, -5e4], 1, rtol=1e-2), more

    powers = int(np.log2(2**24 / abs(shot.traces["vz"]).max())) - shot.random.integers(0, 6, len(shot.xs))
    weighted = shot.rows(lambda n: {Field.TraceWeightingFactor: int(powers[n])}, vz=2.0**powers)
    shot.fits("vz", [shot.segy("a.sgy", weighted, sample_format=2)])
    stacks, signs = shot.random.integers(1, 9, len(shot.xs)), shot.random.choice([-1, 1], len(shot.xs))
    shot.fits(
        "vz", [shot.seg2("a.dat", shot.rows(lambda n: {"STACK": stacks[n], "POLARITY": signs[n]}, vz=stacks * signs))]
    )

    def volts(n):
        power, unit = Field.TransductionConstantPower, Field.TransductionUnit
        return {Field.TransductionConstantMantissa: int(stacks[n]), power: -2, unit: 6}

    shot.fits("vz", [shot.segy("a.sgy", shot.rows(volts, vz=100 / stacks))])
    for field, value, phrase in [
        (Field.TotalStaticApplied, -12, "statics of up to 0.012 s"),
        (Field.InstrumentGainConstant, 24, "gain of up to 24 dB"),
        (Field.TraceValueMeasurementUnit, 7, "acceleration"),
        (Field.TraceWeightingFactor, 5, "only to integers"),
    ]:
        shot.warns(phrase, "vz", [shot.segy("a.sgy", shot.rows(lambda _, more={field: value}: more, vz=1))])


def test_lengths_intervals_and_mutes(shot):
    path, samples = shot.folder / shot.segy("a.sgy", shot.rows(vz=1)), shot.traces["vz"].shape[1]
    whole, size = bytearray(path.read_bytes()), 240 + 4 * samples
    traces = [whole[3600 + n * size :][:size] for n in shot.all]
    lengths = samples - shot.random.integers(0, 30, len(traces))
    cut = [t[:114] + struct.pack(">H", n) + t[116 : 240 + 4 * n] for t, n in zip(traces, lengths, strict=True)]
    path.write_bytes(whole[:3600] + b"".join(cut))
    shot.fits("vz", ["a.sgy"])
    shot.command("plot", "a.sgy", "-o", "a.png")
    path.write_bytes(path.read_bytes()[:-8])
    shot.refuses("no whole number of traces", "vz", ["a.sgy"])
    # A binary header that would make one trace of them all.
    struct.pack_into(">HxxH", whole, 3216, 2000, (len(whole) - 3840) // 4)
    path.write_bytes(whole)
    shot.warns("Their own holds", "vz", ["a.sgy"])

    time = 4 * np.arange(samples)
    for start, end, kept in [(0, 240, time >= 240), (200, 280, (time < 200) | (time > 280)), (0, 300, time < 300)]:
        times = {Field.MuteTimeStart: start, Field.MuteTimeEND: end}
        shot.fits("vz", [shot.segy("a.sgy", [(n, trace * kept, 12, times) for n, trace, *_ in shot.rows(vz=1)])])


def test_depths_and_missing_traces(shot):
    on_seabed = {Field.ReceiverGroupElevation: 0, Field.GroupWaterDepth: DEPTH}
    assert (
        shot.fits("p vz", [shot.segy("a.sgy", shot.rows(lambda _: on_seabed, p=1, vz=1))], is_listed=False)["warnings"]
        == []
    )
    shot.warns("receivers.depth", "p", [shot.segy("a.sgy", shot.rows(lambda _: on_seabed, p=1))], is_listed=False)
    upside_down = {Field.ReceiverGroupElevation: DEPTH, Field.SourceDepth: 0, Field.SourceSurfaceElevation: 40}
    files = [shot.segy("a.sgy", shot.rows(lambda _: upside_down, vz=1))]
    shot.refuses("imaging.depths_as_elevations", "vz", files, is_listed=False)
    shot.fits("vz", files, "imaging.depths_as_elevations=true", is_listed=False)
    shot.warns("lacks 2 of the traces", "p vz", [shot.segy("a.sgy", shot.rows(p=1, vz=1)[:-2])])


def test_miniseed_and_sac(shot):
    stream = shot.stream(vz="HHZ", p="HDH", vx="HHE")
    stream[3].trim(starttime=stream[3].stats.starttime + 0.1)
    stream.write(shot.folder / "a.mseed", "MSEED", reclen=256)
    assert shot.fits("p vx vz", ["a.mseed"])["warnings"] == []
    about = json.loads(shot.command("info", "a.mseed", "--json").stdout)
    assert (about["format"], about["receivers"], about["components"]) == ("miniseed", len(shot.xs), ["vz", "p", "vx"])
    shot.refuses("receivers are missing", "vz", ["a.mseed"], is_listed=False)

    start = stream[0].stats.starttime
    gapped = (
        stream[:1].slice(endtime=start + 0.2) + stream[:1].slice(starttime=start + 0.232) + stream[1:5] + stream[6:]
    )
    gapped.write(shot.folder / "a.mseed", "MSEED")
    shot.warns("lacks 1 of the traces", "p vx vz", ["a.mseed"])
    shot.stream(vz="HHZ", vx="HH1", p="HH2").write(shot.folder / "a.mseed", "MSEED")
    shot.refuses("imaging.trace_components", "p vx vz", ["a.mseed"])
    shot.fits("p vx vz", ["a.mseed"], "imaging.trace_components=['vz','vx','p']")

    names = [f"{trace.id}.sac" for trace in stream]
    for index, (name, trace) in enumerate(zip(names, stream, strict=True)):
        trace.write(str(shot.folder / name), "SAC", byteorder="<>"[index % 2])
    assert json.loads(shot.gradient("p vx vz", names).stdout)["misfit"] < 1e-3 * shot.traces["p"].var()
    shot.fits("p", [name for name in names if "HDH" in name])
    assert "order of the data" in shot.gradient("p", sorted(names), "imaging.check_size=false").stderr


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("encoding", ["INT16", "INT32", "FLOAT32", "FLOAT64", "STEIM1", "STEIM2"])
def test_miniseed_values_equal_obspys(command, tmp_path, encoding, order):
    random = np.random.default_rng(3)
    sizes = np.repeat(2.0 ** np.arange(1, 14 if encoding == "INT16" else 27), 60)
    kind = {"INT16": "i2", "FLOAT32": "f4", "FLOAT64": "f8"}.get(encoding, "i4")
    rows = (sizes * random.uniform(-1, 1, (2, len(sizes)))).astype(kind)
    stream = obspy.Stream(obspy.Trace(row, {"station": f"S{n}", "delta": 0.003}) for n, row in enumerate(rows))
    stream.write(tmp_path / "a", "MSEED", encoding=encoding, byteorder=order, reclen=512)
    command("export", "a", "-o", "a.npy")
    assert np.array_equal(np.load(tmp_path / "a.npy"), rows)
    whole = bytearray((tmp_path / "a").read_bytes())
    (tmp_path / "a").write_bytes(whole[:-100])
    assert "no whole miniSEED record" in command("info", "a", status=2).stderr
    if "STEIM" in encoding:
        whole[200] ^= 1
        (tmp_path / "a").write_bytes(whole)
        assert "does not decode" in command("info", "a", status=2).stderr


def test_miniseed_3(command, tmp_path):
    name, values = b"FDSN:XX_S1__H_H_Z", np.arange(-20.0, 20.0).reshape(2, 20)

    def record(part):
        fixed = (b"MS", 3, 0, 80_000_000 * part, 2024, 60, 1, 2, 3, 5, 250.0, 20, 0, 1, len(name), 2, 160)
        return struct.pack("<2sBBIHHBBBBdIIBBHI", *fixed) + name + b"{}" + values[part].tobytes()

    (tmp_path / "a").write_bytes(record(0) + record(1))
    command("export", "a", "-o", "a.npy")
    about = json.loads(command("info", "a", "--json").stdout)
    assert np.array_equal(np.load(tmp_path / "a.npy").ravel(), values.ravel())
    assert (about["sample_interval"], about["components"]) == (0.004, ["vz"])


def test_in_3d_horizontals_are_in_line_and_cross_line(command, tmp_path):
    angle, source = np.radians(30), np.array([30.0, 90.0])
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    places = np.array([[x, 130.0] for x in (20, 60, 100, 140)]) @ axes
    (tmp_path / "job.toml").write_text(f"""
        model = {{ shape = {{ x = 17, y = 17, z = 12 }}, spacing = 10, rotation = 30, velocity = 2400, vs = 1300 }}
        boundary = {{ top = "absorbing", pml_cells = 6 }}
        wavelet.peak_frequency = 14.0
        sources = {{ positions = [{[*source.tolist(), 40.0]}], kind = "force-x" }}
        receivers = {{ positions = {[[*at, 70.0] for at in places.tolist()]}, components = ["vx", "vy", "vz"] }}
        time = {{ duration = 0.3, sample_interval = 0.004 }}
        solver = {{ backend = "cpu", tolerance = 1e-2 }}""")
    for name in ("a.npy", "a.sgy"):
        command("run", "job.toml", "-o", name)
    assert "1 of 1 shots" in command("run", "job.toml", "-o", "a.sgy", "--resume").stderr
    assert json.loads(command("info", "a.sgy", "--json").stdout)["receivers"] == 4
    on_map = np.load(tmp_path / "a.npy")[0]

    def misfit(*more, status=0):
        done = command("gradient", "job.toml", "--observed", "a.sgy", *more, "--force", "--json", status=status)
        return (
            done.stderr if status else json.loads(done.stdout)["misfit"] / (0.002 * np.sum(on_map.astype(float) ** 2))
        )

    def rewrite(horizontals, codes, **fields):
        with segyio.open(tmp_path / "a.sgy", "r+", ignore_geometry=True) as file:
            for index, trace in enumerate(horizontals.reshape(8, -1)):
                file.trace[index] = trace.astype("f4")
                file.header[index] = {Field.TraceIdentificationCode: codes[index // 4]}
                file.header[index] = {getattr(Field, name): value for name, value in fields.items()}

    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        assert list(file.attributes(Field.TraceNumber)[:]) == [1, 2, 3, 4] * 3
        assert list(file.attributes(Field.TraceIdentificationCode)[::4]) == [14, 13, 12]
        expected = np.tensordot(axes, on_map[:2], 1).reshape(8, -1)
        assert np.allclose(file.trace.raw[:8], expected, rtol=0, atol=1e-6 * abs(expected).max())
    assert misfit() < 1e-4
    assert "both are needed" in misfit("--set", "receivers.components=['vx','vz']", status=2)
    rewrite(on_map[:2], [14, 13])
    assert misfit("--set", "imaging.inline_direction=0") < 1e-4
    # As a release wrote it.
    rewrite(on_map[:2], [14, 13], DataUse=0)
    assert misfit() < 1e-4
    cos, sin = ((places - source) / np.linalg.norm(places - source, axis=1)[:, None]).T[..., None]
    rewrite(np.array([cos * on_map[0] + sin * on_map[1], cos * on_map[1] - sin * on_map[0]]), [17, 16])
    assert misfit() < 1e-4
