//! The whole error: fitted stencils, band-limited models, `grid.accuracy` and `check`.

use faberwave::Config;

use crate::support::*;

const BOTH: &str = "grid.stencil=fitted grid.resample=band-limited";

/// The largest error of a component on random flat layers, against their discrete-wavenumber solution.
fn flat(name: &str, settings: &str) -> (f64, faberwave::Report) {
    let name = format!("flat/{name}");
    let file = npyz::NpyFile::new(std::fs::File::open(case_path(&name).with_extension("npy")).unwrap()).unwrap();
    let is_solid = file.shape()[0] == 2;
    let exact: Vec<f64> = file.into_vec::<f32>().unwrap().into_iter().map(f64::from).collect();
    let results = faberwave::Simulation::new(&with(&case(&name), settings)).unwrap().run().unwrap();
    let found = if is_solid { components(&results, &["vx", "vz"]) } else { vec![results.traces.to_f64()] };
    let errors = found.iter().zip(exact.chunks(found[0].len())).map(|(found, exact)| error(found, exact));
    (errors.fold(0.0, f64::max), results.report)
}

fn keeps_its_promise(names: &[&str], accuracies: &[f64]) {
    for (name, &accuracy) in names.iter().flat_map(|name| accuracies.iter().map(move |accuracy| (name, accuracy))) {
        let (error, report) = flat(name, &format!("grid.accuracy={accuracy}"));
        assert!(error <= accuracy && report.warnings.is_empty(), "{name}, {accuracy}: {error}, {:?}", report.warnings);
        let coarser = flat(name, &format!("{BOTH} tolerance=1e-3 grid.spacing={}", report.spacing / 0.7));
        assert!(coarser.0 > accuracy, "{name}, {accuracy}: {} m", report.spacing);
    }
}

#[test]
fn flat_layers_are_within_the_accuracy_on_nearly_the_coarsest_grid() {
    keeps_its_promise(&["plain", "fluid", "solid", "seabed"], &[0.1, 0.03, 0.01]);
    keeps_its_promise(&["3d-plain"], &[0.1, 0.03]);
}

#[test]
fn flat_layers_in_volumes() {
    keeps_its_promise(&["3d-plain", "3d-fluid"], &[0.1, 0.03, 0.01]);
    keeps_its_promise(&["3d-solid"], &[0.1, 0.03]);
}

#[test]
fn each_change_lowers_the_error() {
    for (name, spacing) in [("3d-plain", 32), ("fluid", 26)] {
        let [neither, filtered, both] = ["", "grid.resample=band-limited", BOTH]
            .map(|settings| flat(name, &format!("grid.spacing={spacing} {settings}")).0);
        assert!(both < filtered && filtered < neither, "{name}: {neither}, {filtered}, {both}");
    }
}

fn over_rock(config: &Config, rock: &str) -> Config {
    with(config, &format!("model.layers=[{{top=0,velocity=2000{rock}}},{{top=73,velocity=3100{rock}}}] {BOTH}"))
}

#[test]
fn fitted_weights_agree_on_both_back_ends() {
    let (plane, volume) = (tiny("grid.spacing=17"), cube("grid.spacing=16 boundary.pml_cells=4"));
    for config in [over_rock(&plane, ""), over_rock(&plane, ",vs=1200,density=2000"), over_rock(&volume, "")] {
        let [cpu, gpu] = BACKENDS.map(|backend| run(&config, &format!("backend={backend} tolerance=1e-3")));
        assert!(difference(&gpu, &cpu) < 1e-4, "{:e}", difference(&gpu, &cpu));
    }
}

#[test]
fn fitted_weights_keep_the_tolerance_and_a_long_run_decays() {
    for rock in ["", ",density=2000", ",vs=1200,density=2000"] {
        let config = over_rock(&tiny("grid.spacing=20 wavelet.peak_frequency=10"), rock);
        assert!(difference(&run(&config, "tolerance=1e-4"), &run(&config, EXACT)) < 1e-4, "{rock}");
        let traces = run(&config, "time.duration=30 tolerance=1e-2").traces.to_f64();
        let peak = |samples: std::ops::Range<usize>| {
            traces
                .chunks(7501)
                .flat_map(|trace| &trace[samples.clone()])
                .fold(0.0f64, |peak, value| peak.max(value.abs()))
        };
        assert!(peak(7000..7501) < 1e-4 * peak(0..500), "{rock}: {:e}", peak(7000..7501) / peak(0..500));
    }
}

#[test]
fn plan_shows_the_errors_parts_and_check_measures_it() {
    let desk = Desk::new();
    desk.write("flat.toml", std::fs::read(case_path("flat/fluid")).unwrap());
    let plan = desk.expect("plan flat.toml grid.accuracy=0.03", 0, &[]).stdout;
    assert!(["grid", "boundary", "time"].iter().all(|part| plan.contains(part)), "{plan}");
    let (error, report) = flat("fluid", "grid.accuracy=0.03");
    let costs: Vec<f64> = report.grid_choices.iter().map(|choice| choice[2]).collect();
    assert!(costs.len() == 3 && costs[0] < 1.0 && costs[1] == 1.0 && costs[2] > 1.0, "{costs:?}");

    let check = desk.json("check flat.toml grid.accuracy=0.03 -o check.png");
    assert!((check["error"].as_f64().unwrap() / error - 1.0).abs() < 0.25, "{check} against {error}");
    assert!(
        check["trace_errors"]["p"].as_array().unwrap().len() == 4 && desk.bytes("check.png").starts_with(b"\x89PNG")
    );
    desk.expect("check flat.toml -o check.png", 2, &["--force"]);
    desk.expect("check flat.toml --shot 3", 2, &["shot"]);
}

#[test]
fn a_promise_that_cannot_be_kept_is_not_made() {
    let desk = Desk::new();
    desk.write("flat.toml", std::fs::read(case_path("flat/fluid")).unwrap());
    desk.expect("plan flat.toml grid={accuracy=0.01,spacing=35}", 0, &["above grid.accuracy", "grid.spacing"]);
    desk.expect("plan flat.toml grid.accuracy=2", 2, &["grid.accuracy", "0.001 to 0.3"]);
    desk.expect("plan job.toml grid.stencil=fitted boundary.top=neumann", 2, &["rigid"]);

    let mut config = tiny("model={shape={x=16,z=11},spacing=40} grid.accuracy=0.02 sources.positions=[[300,10]]");
    config.set_velocity(field([16, 11], |x, z| 2000.0 + 700.0 * ((x + z) % 2) as f64));
    let warnings = run(&config, "").report.warnings;
    assert!(warnings.iter().any(|warning| warning.contains("too coarse to define")), "{warnings:?}");
}

#[test]
fn low_frequencies_are_inverted_on_a_coarser_grid_as_well() {
    let desk = Desk::new();
    let job = format!(
        "job.toml model.shape={{x=121,z=61}} {BOTH} boundary.top=absorbing time={{duration=1,sample_interval=0.008}} solver.tolerance=1e-2
         sources.line={{from=[100,40],to=[1100,40],count=3}} receivers.line={{from=[0,560],to=[1200,560],count=25}}"
    );
    let layers = "model.layers=[{top=0,velocity=2000},{top=220,velocity=2150},{top=380,velocity=2000}]";
    desk.expect(&format!("run {job} {layers} -o data.h5"), 0, &[]);
    let [fine, coarse] = [false, true].map(|coarsen| {
        let imaging = format!("imaging={{coarsen={coarsen},frequencies=[6],iterations=4}}");
        let report = desk.json(&format!("invert {job} {imaging} --observed data.h5 -o found.h5 --force"));
        let misfit = desk.dataset("found.h5", "misfit");
        (misfit[misfit.len() - 1] / misfit[0], report["cell_updates"].as_f64().unwrap())
    });
    assert!(coarse.0 < 0.1 && coarse.0 < 2.0 * fine.0 && coarse.1 < 0.75 * fine.1, "{coarse:?} against {fine:?}");

    let short = "imaging={frequencies=[6],iterations=3,last_iterations=1}";
    desk.expect(&format!("invert {job} {short} --observed data.h5 -o found.h5 --force"), 0, &[]);
    assert_eq!(desk.dataset("found.h5", "band_frequency"), [6.0, 6.0, 6.0, 6.0, 0.0]);
}

/// Weights and relaxations fitted to each model would make it jump.
#[test]
fn a_misfit_is_smooth_where_the_fits_are_held() {
    let job = |change: f64, settings: &str| {
        let mut config =
            tiny(&format!("model.spacing=20 grid.stencil=fitted model.q={} {settings}", 45.0 + 0.02 * change));
        config.set_velocity(field([61, 41], |x, z| 1900.0 + 12.0 * z as f64 + x as f64 + change));
        config
    };
    let report = serde_json::to_value(simulation(&job(0.0, ""), "").plan().unwrap()).unwrap();
    let held = format!(
        "grid.stencil_velocities={} model.typical_q={} boundary.pml_damping={} boundary.pml_cells={}",
        report["stencil_velocities"], report["typical_q"], report["pml_damping"], report["pml_cells"]
    );
    assert_eq!(run(&job(0.0, &held), "").traces, run(&job(0.0, ""), "").traces);
    // The largest fourth difference along a line of models.
    let [free, held] = ["", &held].map(|settings| {
        let at = |step| run(&job(4.0 * f64::from(step), settings), EXACT).traces.to_f64();
        let all = Vec::from_iter((0..16).map(at));
        let jump = |five: &[Vec<f64>]| {
            let fifth =
                (0..five[0].len()).map(|at| 4.0 * (five[1][at] + five[3][at]) - 6.0 * five[2][at] - five[0][at]);
            error(&Vec::from_iter(fifth), &five[4])
        };
        all.windows(5).map(jump).fold(0.0, f64::max)
    });
    assert!(held < 1e-5 && free > 30.0 * held, "{held:e}, {free:e}");
}
