//! Other people's models and SEG-Y files, which are not part of the project.
//! `docs/contributing/development.md` says how to run these.

use std::path::PathBuf;

use faberwave::Config;

use crate::physics::rock::sixths;
use crate::support::*;

fn data(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("FABERWAVE_DATA").expect("set FABERWAVE_DATA")).join(path)
}

#[test]
#[ignore = "needs FABERWAVE_DATA"]
fn marmousi_is_accurate_at_the_promised_cost() {
    let path = data("cases/marmousi.toml");
    for (settings, most) in [
        ("method=faber step=0.04", 1.8),
        ("method=faber step=0.04 backend=gpu", 1.8),
        ("method=faber step=0.5", 1.8),
        ("method=krylov", 1.5),
        ("method=krylov krylov_window=2", 1.5),
        ("method=leapfrog-corrected", 0.6),
    ] {
        let results = run(&Config::read(&path).unwrap(), settings);
        let (error, cost) = (
            reference_error(&results, &path),
            results.report.operator_applications as f64 / (2.0 * results.report.spectral_radius),
        );
        println!("{settings}: error {error:.1e} at {cost:.2} ρT");
        assert!(error < 1e-4 && cost <= most, "{settings}");
    }
}

#[test]
#[ignore = "needs FABERWAVE_DATA"]
fn segy_files_give_the_values_of_segyio_and_obspy() {
    let expected: serde_json::Map<_, _> =
        serde_json::from_slice(&std::fs::read(data("data/segy/expected.json")).unwrap()).unwrap();
    assert!(expected.len() > 20);
    for (name, expected) in expected {
        let found = Desk::new().json(&format!("info {}", data("data/segy").join(&name).display()));
        assert_eq!([&found["shape"][0], &found["shape"][1]], [&expected["traces"], &expected["samples"]], "{name}");
        for key in ["min", "max", "first_values"] {
            assert_eq!(found[key], expected[key], "{name}");
        }
        let [sum, size] = ["sum", "sum_abs"].map(|key| found[key].as_f64().unwrap() - expected[key].as_f64().unwrap());
        assert!(sum.abs().max(size.abs()) <= 1e-12 * expected["sum_abs"].as_f64().unwrap(), "{name}");
    }
}

#[test]
#[ignore = "needs FABERWAVE_DATA"]
fn public_models_run_without_a_warning() {
    let survey = "wavelet.peak_frequency = 4\nsources.positions = [[4000, 600]]\nreceivers.positions = [[4500, 600]]
                  time = { duration = 1.0, sample_interval = 0.008 }";
    for (file, settings, shape, spacing) in [
        (
            "marmousi_4m_2301x751_f32le.bin",
            "model={shape={x=2301,z=751},axes='xz',spacing=4} grid.spacing=20",
            [461, 151],
            20.0,
        ),
        ("marmousi_vp_20m_176x851.bin", "model={shape={x=851,z=176},axes='xz',spacing=20}", [851, 176], 20.0),
        ("marm2.hh", "", [681, 120], 25.0),
        ("seg_eage_xcut_338.npy", "model={axes='xz',spacing=20,units='km/s'}", [676, 210], 20.0),
        ("bp_gas/vp.rsf", "", [996, 382], 10.0),
    ] {
        let mut config = Config::parse(survey).unwrap();
        config.set("model.file", data("data/models").join(file).to_str().unwrap()).unwrap();
        let results = run(&config, settings);
        assert_eq!((results.velocity.shape(), results.report.spacing), (&shape[..], spacing));
        assert!(
            results.traces.to_f64().iter().any(|u| u.abs() > 1e-3) && results.report.warnings.is_empty(),
            "{file}: {:?}",
            results.report.warnings
        );
    }
}

#[test]
#[ignore = "needs FABERWAVE_DATA"]
fn files_of_segy_revision_2_are_read() {
    for (name, shape) in
        [("rotated-small-rev2", [25, 50]), ("stanzas-unknown-count", [6, 4]), ("trace-header-extension1", [6, 4])]
    {
        let found = Desk::new().json(&format!("info {}", data(&format!("data/revision2/{name}.sgy")).display()));
        assert_eq!(found["shape"], serde_json::json!(shape), "{name}");
    }
}

#[test]
#[ignore = "needs FABERWAVE_DATA"]
fn a_minute_dies_away_in_elastic_and_vti_marmousi() {
    let job = "sources.positions = [[4000, 100]]\nreceivers.line = { from = [0, 400], to = [9000, 400], count = 19 }
               time = { duration = 60, sample_interval = 0.04 }\nsolver.tolerance = 1e-2\nwavelet.peak_frequency = 1.5";
    let elastic = [("file", "marmousi2/vp.npy"), ("vs", "marmousi2/vs.npy"), ("density", "marmousi2/density.npy")];
    let vti = [("file", "marmousi_vti/marmvz.bin"), ("epsilon", "marmousi_vti/marmeta.bin")];
    let elliptic = [vti[0], vti[1], ("delta", vti[1].1)];
    let of_vti = "model={axes='xz',spacing=12.5,shape={x=737,z=240}} grid.spacing=37.5";
    for (files, settings, has_slow_wave, drift) in [
        (&elastic[..], "model={axes='xz',spacing=10} grid.spacing=30", false, 0.0),
        (&vti, of_vti, true, 0.0),
        (&elliptic, of_vti, false, 2e-4),
    ] {
        let mut config = Config::parse(job).unwrap();
        for (key, file) in files {
            config.set(&format!("model.{key}"), data("data/models").join(file).to_str().unwrap()).unwrap();
        }
        let most = sixths(&run(&config, settings));
        println!("{settings}: {most:?}");
        // Where ε > δ, the source also sends out the pseudo-acoustic system's spurious wave, which hardly travels
        // and leaves 14 % of the peak. Where δ = ε there is none, but only a drift of f32's rounding, to 1.4e-4.
        let decays = if has_slow_wave { most.is_sorted_by(|a, b| a > b) } else { most[5] < 0.02 * most[0] };
        assert!(decays && most[5] < most[3].max(drift * most[0]), "{settings}");
    }
}

#[test]
#[ignore = "needs FABERWAVE_DATA"]
fn field_records_are_imaged_as_they_are() {
    let (desk, viking) = (Desk::new(), data("data/field/viking_small.segy"));
    let job = format!("{} --observed {}", in_repository("configs/viking.toml").display(), viking.display());
    desk.expect(&format!("invert {job} imaging={{wavelet='given',balance=false}}"), 2, &["times the size"]);
    desk.expect(
        &format!("invert {job} -o low.h5 imaging={{band=[4,10],update_smoothing=[300,30],iterations=6}}"),
        0,
        &["degrees"],
    );
    let misfit = desk.dataset("low.h5", "misfit");
    assert!(misfit[6] < 0.8 * misfit[0], "{misfit:?}");

    let land = "imaging={wavelet='estimate-each'} receivers.line={from=[0,30],to=[600,30],count=48} sources.positions=[[300,20]]";
    let hammer = "imaging={wavelet='estimate-each'} model={origin=[-20,0],spacing=5} sources.depth=2 receivers.depth=2";
    desk.write("bare.toml", TINY.lines().take(2).collect::<Vec<_>>().join("\n"));
    for (file, settings, used) in [("ozdata.16", land, 48), ("refraction.seg2", hammer, 24)] {
        let report = desk.json(&format!(
            "gradient bare.toml {settings} --force --observed {}",
            data("data/field").join(file).display()
        ));
        assert_eq!(report["traces"]["used"], used, "{report}");
    }
}

#[test]
#[ignore = "needs FABERWAVE_DATA"]
fn a_long_record_decays_in_the_tilted_marmousi() {
    let files = [("file", "vp"), ("epsilon", "epsilon"), ("delta", "delta"), ("tilt", "theta")]
        .map(|(key, name)| format!("model.{key}={}", data(&format!("data/models/marmousi_tti/{name}.h5")).display()));
    let config = with(&Config::read(in_repository("benches/tilted.toml")).unwrap(), &files.join(" "));
    let long = "time={duration=60,sample_interval=0.02} wavelet.peak_frequency=4 grid.spacing=25 tolerance=1e-2 skip_quiet=false";
    for (rock, most) in [("", 0.02), ("model.vs.vp_ratio=1.8 model.density=gardner", 1e-3)] {
        let left = crate::physics::relief::left_at_end(&run(&config, &format!("{long} {rock}")));
        assert!(left < most, "{rock}: {left:e}");
    }
}
