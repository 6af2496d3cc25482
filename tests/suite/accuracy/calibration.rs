//! What finds the grid for `grid.accuracy`: its cache, its limits, and its trials.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::Value;

use crate::support::*;

const LINE: &str = "job.toml grid.accuracy=0.03 sources.line={from=[40,100],to=[560,100],count=4}";

fn layers(top: f64, speed: f64) -> String {
    format!("model.layers=[{{top=0,velocity={speed}}},{{top={top},velocity=2900}}]")
}

fn with_cache(desk: &Desk, cache: &str, line: &str) -> Value {
    let outcome = desk.under(&format!("export FABERWAVE_CACHE={cache}"), &format!("{line} --json"));
    serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{line}: {}", outcome.stderr))
}

fn grid(report: &Value) -> [Value; 4] {
    ["spacing", "pml_cells", "grid_error", "calibration_shots"].map(|field| report[field].clone())
}

#[test]
fn a_job_is_calibrated_once_and_a_bad_cache_costs_only_time() {
    let (desk, job) = (Desk::new(), format!("{LINE} {}", layers(173.0, 2000.0)));
    let plan = with_cache(&desk, "cache", &format!("plan {job}"));
    assert!(plan["calibration_shots"] == serde_json::json!([0, 1, 2, 3]) && plan["calibration_seconds"].is_f64());
    let files = Vec::from_iter(desk.list("cache/grids").iter().map(|name| format!("cache/grids/{name}")));
    let written = || Vec::from_iter(files.iter().map(|file| desk.path(file).metadata().unwrap().modified().unwrap()));
    let before = written();
    let run = with_cache(&desk, "cache", &format!("run {job} solver.method=faber output.snapshots=[0.1] -o faber.h5"));
    assert!(grid(&run) == grid(&plan) && files.len() == 2 && written() == before);

    let whole = Vec::from_iter(files.iter().map(|file| desk.bytes(file)));
    for (file, bytes) in files.iter().zip(&whole) {
        desk.write(file, String::from_utf8_lossy(bytes).replace("\"spacing\":", "\"spacing\":9").as_bytes());
    }
    desk.write("taken", "");
    for cache in ["cache", "taken"] {
        assert_eq!(grid(&with_cache(&desk, cache, &format!("plan {job}"))), grid(&plan), "{cache}");
    }
    assert_eq!(desk.bytes(&files[0]), whole[0]);

    let [near, far] =
        [2010.0, 1200.0].map(|speed| with_cache(&desk, "cache", &format!("plan {LINE} {}", layers(173.0, speed))));
    assert!(near["spacing"] == plan["spacing"] && near["grid_error"] != plan["grid_error"]);
    assert_eq!(grid(&far), grid(&with_cache(&desk, "other", &format!("plan {LINE} {}", layers(173.0, 1200.0)))));
}

#[test]
fn a_trial_that_is_kept_is_what_a_run_gives_and_parts_share_one_grid() {
    let (desk, job) = (Desk::new(), format!("{LINE} {}", layers(211.0, 1900.0)));
    with_cache(&desk, "first", &format!("run {job} -o kept.h5"));
    let parts = [0, 1].map(|part| {
        let mut command = desk.command(&format!("run {job} --shots {part}/2 -o part-{part}.h5"));
        command.env("FABERWAVE_CACHE", "second").stdout(Stdio::null()).spawn().unwrap()
    });
    assert!(parts.into_iter().all(|mut part| part.wait().unwrap().success()));
    desk.expect("merge part-0.h5 part-1.h5 -o merged.h5", 0, &[]);
    assert_eq!(desk.dataset("merged.h5", "traces"), desk.dataset("kept.h5", "traces"));
}

#[test]
fn a_run_resumes_on_its_grid_with_no_cache_and_no_trials() {
    let (desk, job) = (Desk::new(), format!("{LINE} {}", layers(140.0, 2100.0)));
    let part = with_cache(&desk, "first", &format!("run {job} --shots 0-1"));
    let whole = with_cache(&desk, "second", &format!("run {job} --resume"));
    assert!(grid(&whole) == grid(&part) && whole["shots"] == 4 && desk.list("second/grids").is_empty());
    desk.expect(&format!("run {job} grid.accuracy=0.02 solver.tolerance=0.003 --resume"), 2, &["not this job's"]);
}

#[test]
fn a_large_survey_names_the_shots_that_were_tried() {
    let survey =
        "grid.accuracy=0.1 sources.line={from=[10,100],to=[400,100],count=40} receivers.positions=[[590,30],[520,60]]";
    let shots = simulation(&tiny(survey), "").plan().unwrap().calibration_shots;
    assert!(shots.len() == 13 && shots.contains(&0) && shots.contains(&39), "{shots:?}");
}

#[test]
fn an_accuracy_beyond_the_memory_is_refused_with_one_that_fits() {
    let (desk, job) = (Desk::new(), "job.toml model.shape={x=301,z=101} time.duration=1 solver.memory=1200kB");
    let far = "receivers.positions=[[1800,300]]";
    let refusal =
        desk.expect(&format!("run {job} {far} grid.accuracy=0.001"), 2, &["grid.accuracy = 0.001 needs", "memory"]);
    let possible = figure_after("Set grid.accuracy = ", &refusal.stderr);
    let report = desk.json(&format!("run {job} {far} grid.accuracy={possible}"));
    assert!(report["warnings"][0].is_null() && report["grid_error"].as_f64().unwrap() <= possible, "{report}");

    desk.write("vast.toml", CUBE);
    let vast = "plan vast.toml model.shape={x=900,y=900,z=400} time.duration=4 grid.accuracy=0.002 solver.memory=2GB";
    desk.expect(vast, 2, &["grid.accuracy = 0.002", "memory"]);
}

#[test]
fn a_record_that_ends_too_soon_has_no_accuracy() {
    let (desk, job) =
        (Desk::new(), "job.toml model.shape={x=401,z=41} receivers.positions=[[3900,30]] time.duration=0.3");
    desk.expect(&format!("run {job} grid.accuracy=0.02"), 0, &["cannot be measured"]);
    desk.expect(&format!("check {job}"), 2, &["record nothing"]);
}

#[cfg(unix)]
#[test]
fn a_long_calibration_says_so_and_stops_at_ctrl_c() {
    let desk = Desk::new();
    let job = "plan job.toml model.shape={x=6001,z=3001} receivers.positions=[[50000,30]] time.duration=40 grid.accuracy=0.01";
    let mut child = desk.command(job).env("FABERWAVE_CACHE", "cache").stderr(Stdio::piped()).spawn().unwrap();
    let note = BufReader::new(child.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
    assert!(note.starts_with("calibrating grid.accuracy will take about"), "{note}");
    assert!(
        std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    assert!(child.wait().unwrap().code() == Some(130) && desk.list("cache/grids").is_empty());
}

#[test]
fn every_run_tells_its_rough_error_and_warns_of_a_great_one() {
    let guide = tiny(&format!(
        "model.shape={{x=401,z=31}} {} receivers.positions=[[3900,30]] time.duration=2.6",
        layers(73.0, 1600.0)
    ));
    let exact = run(&guide, "grid.accuracy=0.01").traces.to_f64();
    for (settings, is_great) in
        [("grid.spacing=10", true), ("grid={spacing=6,stencil='fitted',resample='homogenised'}", false)]
    {
        let results = run(&guide, settings);
        let (told, found) = (results.report.grid_error.unwrap(), error(&results.traces.to_f64(), &exact));
        let warns = results.report.warnings.iter().any(|warning| warning.starts_with("the traces' error is roughly"));
        assert!(
            warns == is_great && (found > 0.2) == is_great && (0.2..5.0).contains(&(told / found)),
            "{told} for {found}"
        );
    }
}

#[test]
fn a_homogenised_file_is_the_same_on_the_gpu_and_in_another_process() {
    let mut config = tiny("model.shape={x=151,z=101} model.spacing=4 model.vs.vp_ratio=1.8 model.density=gardner");
    config.set_velocity(field([151, 101], |x, z| if (z + x / 9) % 7 < 3 { 2200.0 } else { 3300.0 }));
    let config = with(&config, "grid={spacing=11,stencil='fitted',resample='homogenised'} tolerance=1e-3");
    let [cpu, gpu] = BACKENDS.map(|backend| run(&config, &format!("backend={backend}")));
    let sent = faberwave::Simulation::from_bytes(&simulation(&config, "").to_bytes(), 0).unwrap().run().unwrap();
    assert!(difference(&gpu, &cpu) < 1e-4 && sent.traces == cpu.traces, "{:e}", difference(&gpu, &cpu));
    assert!(difference(&run(&config, "grid.resample=band-limited"), &cpu) > 0.05);
    let refusal = faberwave::Simulation::new(&with(&config, "imaging.file_nodes=true")).err().unwrap().to_string();
    assert!(refusal.contains("band-limited"), "{refusal}");
}
