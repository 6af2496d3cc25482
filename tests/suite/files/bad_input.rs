//! Each mistake gets its exit status, and a message with the key, the value and the mend.

use crate::support::*;

const RAW: &str = "run job.toml model.file=vp.bin model.axes=xz";

fn raw(value: impl Fn(usize, usize) -> f32, encode: fn(f32) -> [u8; 4]) -> Vec<u8> {
    (0..61 * 41).flat_map(|node| encode(value(node / 41, node % 41))).collect()
}

fn layered(_: usize, z: usize) -> f32 {
    1500.0 + 40.0 * z as f32
}

#[test]
fn bad_settings_exit_with_2_and_leave_nothing() {
    let desk = Desk::new();
    for (settings, phrases) in [
        ("solver.metod=faber", &["unknown key solver.metod", "faber", "solver.method"][..]),
        ("solver.method=euler", &["solver.method", "euler", "rk4-4"]),
        ("time.duration=-1", &["time.duration = -1", "positive"]),
        ("time.duration=nan", &["time.duration", "positive"]),
        ("time.sample_interval=4", &["time.sample_interval = 4", "seconds"]),
        ("time.duration=1e9", &["time.sample_interval", "10000000"]),
        ("model.shape=5", &["model.shape = 5", "x, z"]),
        ("model.velocity=-5", &["model.velocity = -5", "positive and finite"]),
        ("model.velocity=2", &["km/s", "model.units"]),
        ("model.units=km/s", &["2000", "looks like m/s", "model.units"]),
        ("grid.spacing=0.001", &["grid.spacing = 0.001", "bytes", "available"]),
        ("grid.x=[0,900]", &["grid.x", "0 to 600"]),
        ("boundary.pml_derivative_order=4", &["boundary.pml_derivative_order = 4", "6 or 8"]),
        ("output.snapshots=[9]", &["output.snapshots", "time.duration = 0.4"]),
        ("wavelet.delay=100", &["wavelet.delay = 100", "seconds"]),
        ("solver.method=leapfrog solver.step=0.004", &["solver.step = 0.004", "unstable", "0.00277"]),
        ("solver.method=rk4-4 solver.step=0.005", &["solver.step = 0.005", "unstable", "0.0039"]),
        ("solver.method=faber solver.step=0.04 solver.degree=8", &["solver.step = 0.04", "degree 8"]),
        ("solver.method=hork solver.step=0.02 solver.degree=8", &["solver.step = 0.02", "unstable"]),
        ("solver.method=rk4-4 solver.degree=8", &["solver.degree = 8", "Remove"]),
        ("solver.memory=10kB", &["10000 bytes", "available", "solver.memory"]),
        ("solver.memory=plenty", &["solver.memory", "150MB"]),
        ("solver.backend=gpu solver.threads=2", &["solver.threads", "no effect"]),
        ("solver.backend=gpu solver.adapter=nonesuch", &["nonesuch", "faberwave devices"]),
        ("sources.positions=[[700,50]]", &["sources", "[700, 50]", "[600, 400]"]),
        ("sources.positions=[[300,-50]]", &["positive downwards"]),
        ("sources.positions=[[300,0]]", &["pressure-release", "zero", "z = 10"]),
        ("receivers.positions=[[100,0],[200,0]]", &["receivers", "pressure-release", "zero"]),
        ("receivers.positions=[[0.1,0.03],[0.5,0.03]]", &["receivers", "[0.5, 0.03]", "km"]),
        ("receivers.positions=[[45000,30]]", &["45000", "coordinate scalar", "divided by 100"]),
        ("boundary.top=neumann sources.positions=[[300,40]]", &["neumann", "rigid"]),
        ("sources.bump_radius=1 sources.positions=[[305,105]]", &["sources.bump_radius = 1", "20"]),
        ("model.file=missing.bin", &["model.file", "missing.bin", "cannot open"]),
        ("-o job.txt", &["job.txt", ".sgy"]),
        ("-o nowhere/job.h5", &["nowhere", "directory"]),
        ("-o job.sgy time.sample_interval=0.0001234", &["time.sample_interval = 0.0001234", "microseconds"]),
        ("-o job.su time.sample_interval=0.000004", &["100001 samples", "65535"]),
        ("--shots 3", &["--shots 3", "0 to 0"]),
    ] {
        let outcome = desk.expect(&format!("run job.toml {settings}"), 2, phrases);
        // Mesa complains by itself where there is no desktop.
        let errors =
            outcome.stderr.lines().filter(|line| line.starts_with("error:") && !line.contains("XDG_RUNTIME_DIR"));
        assert_eq!(errors.count(), 1, "{}", outcome.stderr);
        assert_eq!(desk.list("."), ["job.toml"], "{settings}");
    }
}

#[test]
fn doubtful_settings_run_with_a_warning() {
    let desk = Desk::new();
    desk.write(
        "cut.txt",
        (0..40).map(|m| format!("{}\n", ricker(15.0, 0.002 * f64::from(m) - 0.07))).collect::<String>(),
    );
    assert_eq!(desk.expect("plan job.toml", 0, &[]).stderr, "");
    for (settings, phrases) in [
        ("wavelet.peak_frequency=30", &["2.66 nodes per shortest wavelength", "grid.spacing = 6.66"][..]),
        ("time.sample_interval=0.02", &["time.sample_interval = 0.02", "aliases", "37.5 Hz", "0.0133"]),
        ("boundary.pml_cells=3", &["boundary.pml_cells = 3", "30 m", "133.3 m", "10 or more"]),
        ("receivers.positions=[[100,0],[200,20]]", &["1 of 2 receivers", "pressure-release"]),
        (
            "sources.positions=[[30,10]] receivers.line={from=[0,3],to=[60,3],count=7}",
            &["looks like cells", "multiply by 10"],
        ),
        ("wavelet.delay=0.03", &["wavelet.delay = 0.03", "abruptly", "0.08"]),
        ("wavelet.file=cut.txt wavelet.sample_interval=0.002", &["wavelet.file", "abruptly", "%"]),
        ("receivers.positions=[[0,400]] time.duration=0.15", &["ends before any arrival", "time.duration = 0.15"]),
        ("wavelet.peak_frequency=0.015", &["ends before any arrival", "in Hz"]),
        ("solver.method=leapfrog solver.step=0.002", &["time error", "solver.tolerance"]),
    ] {
        desk.expect(&format!("plan job.toml {settings}"), 0, phrases);
        desk.expect(&format!("run job.toml --force {settings}"), 0, phrases);
    }
}

#[test]
fn a_wavelet_in_milliseconds_and_a_record_that_hears_nothing_are_named() {
    let desk = Desk::new();
    desk.write(
        "ms.txt",
        (0..100).map(|m| format!("{} {}\n", 2 * m, ricker(15.0, 0.002 * f64::from(m) - 0.1))).collect::<String>(),
    );
    desk.expect("run job.toml wavelet.file=ms.txt", 2, &["milliseconds", "time (ms)"]);
    desk.expect("run job.toml wavelet.file=ms.txt wavelet.sample_interval=0.002", 2, &["milliseconds"]);
    // Only the run can tell this: a fast corner makes an early arrival look possible.
    desk.write("vp.bin", raw(|x, z| if x + z > 98 { 6000.0 } else { 1500.0 }, f32::to_le_bytes));
    desk.expect(&format!("{RAW} receivers.positions=[[0,30]] time.duration=0.16"), 0, &["ends before any arrival"]);
    desk.write("unknown.dat", raw(layered, f32::to_le_bytes));
    desk.write("model.tif", b"II*\0 and so on");
    desk.expect("info unknown.dat", 2, &["not recognised", "shape"]);
    desk.expect("info unknown.dat --shape 61,41", 0, &[]);
    desk.expect("run job.toml --force model.file=model.tif", 2, &["TIFF"]);
}

#[test]
fn bad_models_are_diagnosed() {
    let desk = Desk::new();
    let with_hole = |hole: f32| raw(move |x, z| if (x, z) == (7, 3) { hole } else { layered(x, z) }, f32::to_le_bytes);
    let good = with_hole(1620.0);
    for (bytes, settings, status, phrases) in [
        (&good, "model.shape.x=60", 2, &["10004 bytes", "model.shape", "9840"][..]),
        (&good.repeat(2), "", 2, &["20008 bytes", "model.dtype"]),
        (&raw(layered, f32::to_be_bytes), "", 2, &["bytes reversed", "model.byte_order"]),
        (&raw(|x, z| layered(x, z) / 1000.0, f32::to_le_bytes), "", 2, &["1.5 to 3.1", "model.units = \"km/s\""]),
        (&with_hole(0.0), "", 2, &["[70, 30] is 0", "1 of 2501", "water"]),
        (&with_hole(f32::NAN), "", 2, &["[70, 30] is NaN"]),
        (&with_hole(f32::INFINITY), "", 2, &["[70, 30] is inf"]),
        (&raw(|x, z| layered(x, 40 - z), f32::to_le_bytes), "", 0, &["upside down", "3060 m/s at the top"]),
        (&raw(|x, z| 1.0 / layered(x, z), f32::to_le_bytes), "", 2, &["looks like s/m", "model.units"]),
        (
            &raw(|x, z| if z < 2 { 0.0 } else { layered(x, z) }, f32::to_le_bytes),
            "grid.z=[10,400]",
            2,
            &["[0, 10] is 0", "narrow"],
        ),
        (
            &raw(|x, z| if z < 2 { 0.0 } else { layered(x, z) }, f32::to_le_bytes),
            "grid={z=[15,400],spacing=12}",
            0,
            &[],
        ),
        (&good, "model.axes=zx", 0, &["swapped", "the other way"]),
        (&good, "model.shape={x=41,z=61} receivers.positions=[[50,50]]", 0, &["swapped", "x = 61, z = 41"]),
        (
            &good,
            "model.shape={x=41,z=61} model.axes=zx receivers.positions=[[50,50]]",
            0,
            &["model.axes may be swapped", "with depth"],
        ),
    ] {
        desk.write("vp.bin", bytes);
        desk.expect(&format!("{RAW} --force {settings}"), status, phrases);
    }
    desk.write("vp.bin", &good);
    assert_eq!(desk.expect(&format!("{RAW} --force"), 0, &[]).stderr, "");
    desk.expect("run job.toml model.file=vp.bin", 2, &["model.axes is missing"]);
}

#[test]
fn a_blow_up_exits_with_1_and_writes_nothing() {
    let desk = Desk::new();
    let outcome = desk.expect(
        "run job.toml boundary.pml_derivative_order=8 boundary.pml_damping=1500 time.duration=60",
        1,
        &["blew up", "pml_derivative_order"],
    );
    assert!(!outcome.stderr.contains("solver.step") && !outcome.stderr.contains("rigid"), "{}", outcome.stderr);
    assert_eq!(desk.list("."), ["job.toml"]);
}

#[test]
fn no_file_is_replaced_unasked() {
    let desk = Desk::new();
    desk.write("job.h5", "mine");
    for line in ["run job.toml", "run job.toml --resume", "init job.h5", "plot job.toml -o job.h5"] {
        desk.expect(line, 2, &["job.h5 exists", "--force"]);
    }
    assert_eq!(desk.bytes("job.h5"), b"mine");
    desk.expect("run job.toml --force", 0, &[]);
    desk.expect("run job.toml --force model.file=job.h5", 2, &["job.h5 is an input"]);
}

#[test]
fn the_neumann_rows_are_unstable_under_a_thin_fast_layer_and_say_so() {
    let (desk, deep) = (Desk::new(), "sources.positions=[[300,150]] time.duration=1.5");
    desk.write("vp.bin", raw(|_, z| if z < 3 { 5500.0 } else { 1800.0 }, f32::to_le_bytes));
    desk.expect(
        &format!("{RAW} {deep} boundary.top=neumann"),
        1,
        &["is unstable under the velocity contrast", "blew up"],
    );
    desk.expect(&format!("{RAW} {deep} boundary.top=rigid"), 0, &[]);
}
