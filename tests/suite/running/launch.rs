//! Launch shapes, shots that share a dispatch, adapters that share a survey, and the GPU's budget.

use faberwave::{Array, Report};

use crate::support::*;

const SURVEY: &str =
    "sources.line={from=[50,25],to=[550,60],count=5} time.duration=0.24 solver.tolerance=1e-3 boundary.pml_cells=10";

fn width(report: &Report) -> u64 {
    report.invocations.unwrap() / report.dispatches.unwrap()
}

#[test]
fn results_do_not_depend_on_the_shape() {
    let volume = "sources.positions=[[63,71,46],[100,50,90]] time.duration=0.1 wavelet.delay=0.06 boundary.pml_cells=4 tolerance=1e-2";
    for (config, settings) in
        [(tiny(SURVEY), "method=faber"), (tiny(SURVEY), "model.vs=1100 time.duration=0.16"), (cube(volume), "")]
    {
        let on_cpu = run(&config, settings);
        let [few, many] =
            [1, 100_000].map(|threads| run(&config, &format!("{settings} backend=gpu gpu_threads={threads}")));
        assert!(difference(&many, &few) < 3e-6 && difference(&many, &on_cpu) < 1e-5, "{settings}");
        let shots = on_cpu.report.shots as u64;
        assert!(many.report.dispatches.unwrap() * shots < few.report.dispatches.unwrap() * 3 / 2, "{settings}");
        // Strips are 8 to 32 long. But on so small a plane, the PML's cells and the points, which never march, and the rounding
        // up to whole workgroups leave a gain of 2.2 to 2.9.
        let gain = if on_cpu.report.grid.len() == 3 { 4 } else { 2 };
        assert!(width(&many.report) > gain * shots * width(&few.report), "{settings}");
    }
}

#[test]
fn every_adapter_runs_a_survey_of_small_shots_at_the_shape_of_a_large_card() {
    let (config, adapters) = (tiny(SURVEY), Desk::new().json("devices")["adapters"].as_array().unwrap().len());
    for adapter in 0..adapters {
        let found = run(&config, &format!("backend=gpu adapter={adapter} gpu_threads=100000"));
        assert!(difference(&found, &run(&config, "")) < 1e-5, "{adapter}");
    }
}

#[test]
fn gradients_share_dispatches_too_and_offload_their_fields_on_the_host() {
    let config = tiny(&format!("{SURVEY} sources.line.count=3 receivers.line={{from=[3,33],to=[33,33],count=150}}"));
    let data = Array::from_f64(&[3, 150, 61], vec![0.0; 3 * 150 * 61]).unwrap();
    let gradient = |settings: &str| simulation(&config, settings).gradient(&data).unwrap();
    let (on_cpu, few, many) =
        (gradient(""), gradient("backend=gpu gpu_threads=1"), gradient("backend=gpu gpu_threads=100000"));
    assert!(many.report.dispatches.unwrap() * 2 < few.report.dispatches.unwrap());
    let kept: bytesize::ByteSize =
        few.report.storage.as_ref().unwrap().split_once("at most ").unwrap().1.parse().unwrap();
    let offloaded = gradient(&format!(
        "backend=gpu gpu_threads=1 gpu_memory={}",
        few.report.gpu_memory_bytes.unwrap() - kept.0 * 9 / 10
    ));
    assert!(offloaded.report.storage.as_ref().unwrap().contains("offloaded"), "{:?}", offloaded.report.storage);
    for found in [few, many, offloaded] {
        assert!(error(&found.gradient.to_f64(), &on_cpu.gradient.to_f64()) < 1e-4);
    }
}

#[test]
fn adapters_share_a_survey_and_remember_their_shapes() {
    let desk = Desk::new();
    desk.expect(&format!("run job.toml {SURVEY} -o cpu.h5"), 0, &[]);
    let adapters = desk.json("devices")["adapters"].as_array().unwrap().clone();
    let line = format!(
        "run job.toml {SURVEY} solver.backend=gpu solver.adapter=[0,{}] -o gpu.h5 --json --force",
        adapters.len() - 1
    );
    let report: serde_json::Value =
        serde_json::from_str(&desk.under("export FABERWAVE_CACHE=cache", &line).stdout).unwrap();
    for adapter in [&adapters[0], &adapters[adapters.len() - 1]] {
        assert!(report["adapter"].as_str().unwrap().contains(adapter["name"].as_str().unwrap()));
    }
    assert!(error(&desk.dataset("gpu.h5", "traces"), &desk.dataset("cpu.h5", "traces")) < 1e-5);

    // The cache is obeyed, whatever it says.
    let cache = format!("cache/{}", desk.list("cache")[0]);
    for (group, is_fused) in [(256, true), (128, false)] {
        let mut shapes: serde_json::Map<_, _> = serde_json::from_slice(&desk.bytes(&cache)).unwrap();
        shapes
            .values_mut()
            .for_each(|shape| *shape = serde_json::json!({ "threads": 900, "group": group, "is_fused": is_fused }));
        desk.write(&cache, serde_json::to_vec(&shapes).unwrap());
        let outcome = desk
            .under("export FABERWAVE_CACHE=cache", &format!("{line} solver.adapter=0 solver.method=faber --shots 0"));
        let report: Report = serde_json::from_str(&outcome.stdout).unwrap();
        assert_eq!(report.dispatches.unwrap() < 3 * report.operator_applications, is_fused);
        assert!(error(&desk.dataset("gpu.h5", "traces"), &desk.dataset("cpu.h5", "traces")[..7 * 61]) < 1e-3);
    }
    desk.expect("run job.toml solver.gpu_threads=1000", 2, &["solver.gpu_threads needs the GPU"]);
    desk.expect("run job.toml solver.backend=gpu solver.gpu_memory=10kB", 2, &["on the GPU", "solver.gpu_memory"]);
}
