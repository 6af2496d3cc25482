//! Files that an earlier release wrote must open whole. `tests/stored` has a sample of each format version.

use crate::support::*;

fn desk_with(version: &str) -> Desk {
    let desk = Desk::new();
    for directory in ["survey", "inverted", "grazing", "seabed", "marine", "accuracy"]
        .map(|name| format!("{name}.h5.partial"))
        .iter()
        .map(String::as_str)
        .chain([""])
    {
        let Ok(files) = std::fs::read_dir(in_repository("tests/stored").join(version).join(directory)) else {
            continue;
        };
        std::fs::create_dir_all(desk.path(directory)).unwrap();
        for file in files.flatten().filter(|file| file.path().is_file()) {
            std::fs::copy(file.path(), desk.path(directory).join(file.file_name())).unwrap();
        }
    }
    desk
}

#[test]
fn version_1_configs_and_results() {
    let desk = desk_with("v1");
    desk.expect("run config.toml -o now.h5", 0, &[]);
    desk.expect("merge result.h5 -o copy.h5", 0, &[]);
    for name in ["traces", "snapshots", "velocity", "receivers"] {
        assert!(error(&desk.dataset("now.h5", name), &desk.dataset("result.h5", name)) < 1e-4);
        assert_eq!(desk.dataset("copy.h5", name), desk.dataset("result.h5", name));
    }
    desk.expect("plot result.h5 -o wave.png --what snapshot", 0, &[]);
}

/// Results of this version are 3-D, or have snapshots of some nodes only.
#[test]
fn version_2_results() {
    let desk = desk_with("v2");
    desk.expect("run config.toml -o now.h5", 0, &[]);
    desk.expect("merge result.h5 -o copy.h5", 0, &[]);
    for name in ["traces", "snapshots", "velocity", "receivers", "y", "snapshot_y"] {
        assert!(error(&desk.dataset("now.h5", name), &desk.dataset("result.h5", name)) < 1e-4);
        assert_eq!(desk.dataset("copy.h5", name), desk.dataset("result.h5", name));
    }
    desk.expect("plot result.h5 -o wave.png --what snapshot", 0, &[]);
    desk.expect("run config.toml -o result.h5 --resume", 0, &["1 of 1 shots were already finished"]);
}

#[test]
fn version_1_unfinished_runs() {
    let desk = desk_with("v1");
    desk.expect("run config.toml -o survey.h5 --resume", 0, &["2 of 2 shots were already finished"]);
    assert_eq!(desk.dataset("survey.h5", "traces"), desk.dataset("result.h5", "traces"));
    let outcome =
        desk.expect("invert config.toml --observed result.h5 -o inverted.h5 --resume", 0, &["iteration 3 of 3"]);
    assert!(!outcome.stderr.contains("iteration 1 of") && desk.dataset("inverted.h5", "misfit").len() == 4);
}

#[test]
fn newer_versions_are_refused() {
    let desk = desk_with("v1");
    desk.write("newer.toml", "format_version = 2\nfuture = true");
    desk.expect("run newer.toml", 2, &["format_version = 2", "newer"]);
    let manifest = String::from_utf8(desk.bytes("survey.h5.partial/manifest.json")).unwrap();
    desk.write("survey.h5.partial/manifest.json", manifest.replace("\"format_version\":1", "\"format_version\":2"));
    desk.expect("run config.toml -o survey.h5 --resume", 2, &["format version 2", "newer"]);
}

/// The survey grazes its top PML, for which the damping is now raised. One of its two shots was finished.
#[test]
fn a_version_1_run_resumes_with_the_damping_that_it_began_with() {
    let desk = desk_with("v1");
    let [fitted, resumed] = ["-o fitted.h5", "--resume"]
        .map(|how| desk.json(&format!("run grazing.toml {how}"))["pml_damping"].as_f64().unwrap());
    assert!((resumed - 1.5 * 1500.0 * 1e5f64.ln() / 200.0).abs() < 1e-9 && fitted > 1.2 * resumed);
    // The shots mirror each other, so the stored one and the new one must agree.
    let traces = desk.dataset("grazing.h5", "traces");
    assert!(error(&traces[..traces.len() / 2], &traces[traces.len() / 2..]) < 2e-4);
    desk.expect("run grazing.toml --resume", 0, &["2 of 2 shots were already finished"]);
}

/// Its seabed now gets strata and stretched layers. One of its two shots was finished.
#[test]
fn a_run_resumes_with_the_rows_and_the_absorber_that_it_began_with() {
    let desk = desk_with("v2");
    let [new, resumed] = ["-o new.h5", "--resume"].map(|how| desk.json(&format!("run seabed.toml {how}")));
    assert!(new["absorber"] == "stretched" && new["contacts"][0] == 75.0);
    assert!(resumed["absorber"] == "pml" && resumed["contacts"][0].is_null());
    assert!(resumed["warnings"].to_string().contains("--force"));
    // The shots mirror each other, so the stored one and the new one must agree.
    let traces = desk.dataset("seabed.h5", "traces");
    assert!(error(&traces[..traces.len() / 2], &traces[traces.len() / 2..]) < 2e-4);
    desk.expect("run seabed.toml --resume", 0, &["2 of 2 shots were already finished"]);
}

/// That release kept no calibration, and did not homogenise. One of its two shots was finished.
#[test]
fn a_run_resumes_on_the_grid_that_its_accuracy_led_a_release_to() {
    let desk = desk_with("v2");
    let [new, resumed] = ["-o new.h5", "--resume"].map(|how| desk.json(&format!("run accuracy.toml {how}")));
    assert!(
        new["spacing"] != resumed["spacing"]
            && resumed["absorber"] == "pml"
            && resumed["calibration_seconds"].is_null()
    );
    let traces = desk.dataset("accuracy.h5", "traces");
    assert!(error(&traces, &desk.dataset("accuracy-finished.h5", "traces")) < 1e-4);
    desk.expect("run accuracy.toml --resume", 0, &["2 of 2 shots were already finished"]);
}

/// Its water was smoothed, its blur was another, and its data's polarity code and mute were not read. `marine-finished.h5`
/// is what that release made of it without a break.
#[test]
fn an_inversion_resumes_with_the_rules_that_it_began_with() {
    let (desk, line) = (desk_with("v2"), "invert marine.toml --observed marine.sgy");
    desk.expect(&format!("{line} -o marine.h5 --resume imaging.max_change=0.01"), 2, &["cannot resume"]);
    assert!(
        !desk
            .expect(&format!("{line} -o marine.h5 --resume"), 0, &["iteration 6 of 6"])
            .stderr
            .contains("iteration 1 of")
    );
    let change =
        |name: &str| Vec::from_iter(desk.dataset(name, "velocity").into_iter().map(|velocity| velocity - 1700.0));
    assert!(error(&change("marine.h5"), &change("marine-finished.h5")) < 1e-3);
    desk.expect(&format!("{line} -o marine-finished.h5 --resume imaging.iterations=4"), 0, &["iteration 7 of 7"]);
    desk.expect(&format!("{line} -o new.h5"), 2, &["opposite polarity"]);
}

#[test]
fn version_1_checksums() {
    let desk = desk_with("v2");
    desk.expect("merge checksummed.h5 -o copy.h5", 0, &[]);
    assert!(error(&desk.dataset("copy.h5", "traces"), &desk.dataset("result.h5", "traces")) < 1e-4);
    let mut bytes = desk.bytes("checksummed.h5");
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    desk.write("checksummed.h5", bytes);
    desk.expect("info checksummed.h5", 2, &["damaged"]);
}

#[test]
fn version_1_states() {
    let desk = desk_with("v2");
    desk.expect("run state.toml time.duration=0.32 -o whole.h5", 0, &[]);
    desk.expect("run state.toml initial.state=state.h5 -o rest.h5", 0, &[]);
    let expected = Vec::from_iter(desk.dataset("whole.h5", "traces").chunks(81).flat_map(|trace| trace[40..].to_vec()));
    assert!(error(&desk.dataset("rest.h5", "traces"), &expected) < 2e-4);
}
