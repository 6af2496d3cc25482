//! Files in and out.

use crate::support::*;

fn npy(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let fields = format!(
        "{{'descr': '{descr}', 'fortran_order': {}, 'shape': {shape}, }}",
        if fortran { "True" } else { "False" }
    );
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{fields:117}\n").as_bytes(), data].concat()
}

#[test]
fn one_model_in_every_format_reads_alike() {
    let (desk, velocity) = (Desk::new(), |x: usize, z: usize| (1500 + 25 * z + 3 * x) as f64);
    let [xz, zx] = [field([61, 41], velocity), field([41, 61], |z, x| velocity(x, z))].map(|array| array.to_f64());
    let single = |values: &[f64]| values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect::<Vec<u8>>();
    let double: Vec<u8> = zx.iter().flat_map(|value| value.to_be_bytes()).collect();
    let shorts: Vec<u8> = xz.iter().flat_map(|&value| (value as i16).to_be_bytes()).collect();

    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, contents) in
        [("rho.npy", npy("<f4", false, "(1,)", &[0; 4])), ("vp.npy", npy("<f4", false, "(61, 41)", &single(&xz)))]
    {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        std::io::Write::write_all(&mut archive, &contents).unwrap();
    }
    let mut segy = vec![0; 3600];
    (segy[3221], segy[3225]) = (41, 3);
    shorts.chunks(82).for_each(|column| segy.extend([&[0; 240], column].concat()));
    desk.write("two.rsf@", single(&xz));

    for (name, bytes, settings) in [
        ("a.bin", single(&xz), "model.axes=xz"),
        ("b.bin", double.clone(), "model.axes=ZX model.dtype=f64 model.byte_order=big"),
        ("c.npy", npy("<f4", true, "(61, 41)", &single(&zx)), "model.axes=xz"),
        ("d.npy", npy(">f8", false, "(41, 61)", &double), "model.axes=zx"),
        ("e.npy", npy(">i2", false, "(61, 41)", &shorts), "model.axes=xz"),
        ("f.npz", archive.finish().unwrap().into_inner(), "model.axes=xz model.dataset=vp"),
        ("g.segy", segy, ""),
        ("one.rsf", [b"n1=9 n2=61\nn1=41 in=\"stdin\"\n\x0c\x0c\x04", &single(&xz)[..]].concat(), ""),
        ("two.rsf", b"n1=41 n2=61 in=\"/gone/two.rsf@\"".into(), ""),
    ] {
        desk.write(name, bytes);
        desk.expect(&format!("run job.toml --force model.file={name} {settings}"), 0, &[]);
        assert_eq!(desk.dataset("job.h5", "velocity"), xz, "{name}");
    }
    desk.expect("run job.toml -o again.h5 model.file=job.h5", 0, &[]);
    assert_eq!(desk.dataset("again.h5", "traces"), desk.dataset("job.h5", "traces"));
    let info = desk.json("info c.npy");
    assert_eq!([&info["shape"][0], &info["shape"][1]], [61, 41]);
    assert_eq!([&info["min"], &info["max"], &info["sum"]], [1500.0, 2680.0, xz.iter().sum()]);
}

#[test]
fn unequal_spacing_and_windows_become_square_cells() {
    let mut config = tiny(
        "model.shape={x=31,z=81} model.spacing={x=20,z=5} grid={spacing=10,x=[100,500]} receivers.positions=[[200,50]]",
    );
    // The slowness is linear, so every average of it is exact.
    let velocity = |x: f64, z: f64| 1.0 / (6e-4 - 1e-7 * x - 5e-7 * z);
    config.set_velocity(field([31, 81], |x, z| velocity(20.0 * x as f64, 5.0 * z as f64)));
    let results = run(&config, "grid.z=[10,390]");
    assert_eq!((results.velocity.shape(), results.x.to_f64()[0]), (&[41, 39][..], 100.0));
    assert!(
        error(
            &results.velocity.to_f64(),
            &field([41, 39], |x, z| velocity(100.0 + 10.0 * x as f64, 10.0 + 10.0 * z as f64)).to_f64()
        ) < 1e-12
    );
}

#[test]
fn a_config_from_windows_and_the_resolved_config_give_the_same_result() {
    let desk = Desk::new();
    desk.expect("run job.toml", 0, &[]);
    let text = format!("\u{feff}{TINY}\n[Solver]\nBackend = 'CPU'\n")
        .replace(".0", "")
        .replace("0004", "0.004")
        .replace("= 004", "= 0.004");
    desk.write(
        "windows.toml",
        text.replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>(),
    );
    let resolved: hdf5::types::VarLenUnicode =
        hdf5::File::open(desk.path("job.h5")).unwrap().attr("config").unwrap().read_scalar().unwrap();
    desk.write("resolved.toml", resolved.as_str());
    for name in ["windows", "resolved"] {
        desk.expect(&format!("run {name}.toml"), 0, &[]);
        assert_eq!(desk.dataset(&format!("{name}.h5"), "traces"), desk.dataset("job.h5", "traces"));
    }
}

#[test]
fn moving_receivers_come_back_from_trace_headers() {
    let desk = Desk::new();
    let survey =
        "sources.positions=[[100.25,20],[300,35.5]] receivers.positions=[[-50,10],[125.5,12]] receivers.moving=true";
    desk.expect(&format!("run job.toml {survey}"), 0, &[]);
    assert_eq!(desk.dataset("job.h5", "receivers"), [50.25, 10.0, 225.75, 12.0, 250.0, 10.0, 425.5, 12.0]);
    for name in ["shots.sgy", "shots.su"] {
        desk.expect(&format!("run job.toml -o {name} {survey}"), 0, &[]);
        desk.expect(&format!("run job.toml --force -o again.h5 sources.file={name} receivers.file={name}"), 0, &[]);
        for dataset in ["sources", "receivers", "traces"] {
            assert_eq!(desk.dataset("again.h5", dataset), desk.dataset("job.h5", dataset));
        }
    }
    // The first receiver moves 100 m to the side.
    let mut bytes = desk.bytes("shots.sgy");
    bytes[3600 + 84..][..4].copy_from_slice(&100_000i32.to_be_bytes());
    desk.write("shots.sgy", bytes);
    desk.expect(
        "plan job.toml sources.file=shots.sgy receivers.file=shots.sgy model.line={from=[0,0],to=[1,0]}",
        0,
        &["crooked", "100 m"],
    );
}

#[test]
fn snapshots_go_beside_a_format_that_cannot_hold_them() {
    let desk = Desk::new();
    desk.expect("run job.toml -o job.npy output.snapshots=[0.2]", 0, &[]);
    let traces: Vec<f32> = npyz::NpyFile::new(&desk.bytes("job.npy")[..]).unwrap().into_vec().unwrap();
    assert!(traces.into_iter().map(f64::from).eq(desk.dataset("job.npy.h5", "traces")));
    assert_eq!(desk.dataset("job.npy.h5", "snapshots").len(), 61 * 41);
}

#[test]
fn pictures_and_the_animation_decode() {
    let desk = Desk::new();
    desk.expect("init", 0, &[]);
    desk.expect(
        "run faberwave.toml -o shot.sgy grid.spacing=20 wavelet.peak_frequency=6 output.snapshot_interval=0.8 \
         solver.backend=cpu",
        0,
        &[],
    );
    for subject in [
        "shot.sgy.h5",
        "shot.sgy.h5 --what model",
        "shot.sgy.h5 --snapshot 0",
        "shot.sgy",
        "faberwave.toml",
        "job.toml",
        "shot.sgy --gain 2 --clip 95 --grey",
        "shot.sgy.h5 --gain agc",
    ] {
        desk.expect(&format!("plot {subject} -o picture.png --force"), 0, &[]);
        let mut reader = png::Decoder::new(std::io::Cursor::new(desk.bytes("picture.png"))).read_info().unwrap();
        let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
        reader.next_frame(&mut pixels).unwrap();
        assert!(pixels.chunks(3).collect::<std::collections::HashSet<_>>().len() > 200, "{subject}");
    }
    let drawn = ["", "--clip 90", "--gain 2", "--gain agc", "--grey", "--wiggles"].map(|options| {
        desk.expect(&format!("plot shot.sgy -o picture.png --force {options}"), 0, &[]);
        desk.bytes("picture.png")
    });
    assert_eq!(drawn.iter().collect::<std::collections::HashSet<_>>().len(), drawn.len());
    desk.expect("plot job.toml -o other.png --wiggles", 2, &["--wiggles does nothing to the model"]);
    let info = desk.json("info shot.sgy");
    assert!(
        info["shots"] == 1 && info["receivers"] == 376 && info["duration"] == 2.4 && info["spacing"].is_null(),
        "{info}"
    );
    desk.expect("plot shot.sgy.h5 -o wave.gif", 0, &[]);
    let frames: Vec<_> =
        gif::Decoder::new(&desk.bytes("wave.gif")[..]).unwrap().into_iter().map(Result::unwrap).collect();
    assert!(frames.len() == 3 && frames[0].buffer != frames[1].buffer);
    desk.expect("plot shot.sgy.h5 -o other.png --shot 4", 2, &["[4]"]);
    desk.expect("plot shot.sgy.h5 -o other.png --what image", 2, &["/image"]);
}

/// The record's clock is the wavelet's, so a zero-phase wavelet's peak arrives after the travel time alone.
#[test]
fn a_wavelet_with_negative_times_starts_the_run_early() {
    let desk = Desk::new();
    let delayed = run(&tiny("wavelet.delay=0.12 time.duration=0.52 output.snapshots=[0.22]"), "method=faber");
    let expected: Vec<f64> = delayed.traces.to_f64().chunks(131).flat_map(|trace| trace[30..].to_vec()).collect();
    let times = (0..120).map(|m| 0.002 * f64::from(m) - 0.1193);
    desk.write("zero.txt", times.map(|time| format!("{time:.4} {}\n", ricker(15.0, time))).collect::<String>());
    for method in ["auto", "faber", "krylov", "rk9-7"] {
        desk.expect(
            &format!("run job.toml --force wavelet.file=zero.txt output.snapshots=[0.1] solver.method={method}"),
            0,
            &[],
        );
        assert!(error(&desk.dataset("job.h5", "traces"), &expected) < 1e-4, "{method}");
        assert!(error(&desk.dataset("job.h5", "snapshots"), &delayed.snapshots.to_f64()) < 1e-4, "{method}");
        assert_eq!((desk.dataset("job.h5", "time")[0], desk.dataset("job.h5", "snapshot_times")[0]), (0.0, 0.1));
    }
}

#[test]
fn a_section_with_large_cells_does_not_overflow_the_interval_of_segy() {
    let desk = Desk::new();
    desk.expect("export job.toml -o fine.sgy", 0, &[]);
    assert_eq!(desk.bytes("fine.sgy")[3216..3218], 10_000i16.to_be_bytes());
    for spacing in [40.0, 100.0, 100.0 / 3.0] {
        let job = "job.toml wavelet.peak_frequency=1.5 time={duration=2,sample_interval=0.02} --force";
        desk.expect(&format!("run {job} model.spacing={spacing} -o coarse.h5"), 0, &[]);
        desk.expect("export coarse.h5 --dataset velocity -o coarse.sgy --force", 0, &["32.767 m", "3273"]);
        let bytes = desk.bytes("coarse.sgy");
        assert!(bytes[3216..3218] == [0; 2] && bytes[3600 + 116..][..2] == [0; 2] && bytes[3500] == 2);
        assert!((f64::from_be_bytes(bytes[3272..3280].try_into().unwrap()) - 1e3 * spacing).abs() < 1e-3);
    }
}

#[cfg(unix)]
#[test]
fn gzipped_data_needs_no_descriptor_for_each_file() {
    use std::io::Write;
    let desk = Desk::new();
    let job = "job.toml sources.line={from=[50,40],to=[550,40],count=90} time.duration=0.12 solver.tolerance=1e-2";
    desk.expect(&format!("run {job} -o all.su"), 0, &[]);
    let (all, mut names) = (desk.bytes("all.su"), String::new());
    for (shot, bytes) in all.chunks(all.len() / 90).enumerate() {
        let mut zipped = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        zipped.write_all(bytes).unwrap();
        desk.write(&format!("{shot}.su.gz"), zipped.finish().unwrap());
        names += &format!(" {shot}.su.gz");
    }
    let outcome = desk.under("ulimit -n 64", &format!("gradient {job} --json --observed {names}"));
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    assert_eq!(serde_json::from_str::<serde_json::Value>(&outcome.stdout).unwrap()["shots"], 90);
}
