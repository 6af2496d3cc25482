//! Steps that the user gives: what a refusal advises is stable, and what may not be is measured.

use faberwave::{Config, Simulation};

use crate::physics::rock::sixths;
use crate::support::*;

const BLOCK: &str =
    "model={velocity=3000,shape={x=41,z=31},spacing=10} wavelet.peak_frequency=10 sources.positions=[[150,80]]
    receivers.positions=[[300,60],[250,220],[400,300]] time={duration=1,sample_interval=0.004}";

/// The refusal of a step that is far too long.
fn refusal(config: &Config, settings: &str) -> String {
    let plan = Simulation::new(&with(config, &format!("backend=cpu {settings} step=0.03"))).and_then(|job| job.plan());
    plan.expect_err(settings).to_string()
}

/// The advice is taken from a record of a second, and followed for ten.
fn nothing_grows(config: &Config, methods: &[&str], dampings: &[f64]) {
    let usual = simulation(config, "").plan().unwrap().pml_damping;
    for (method, times) in methods.iter().flat_map(|method| dampings.iter().map(move |times| (method, times))) {
        let settings = format!("method={method} boundary.pml_damping={} threads=1", times * usual);
        let settings = match refusal(config, &settings) {
            why if why.contains("Use degree") => {
                format!("{settings} step=0.03 degree={}", figure_after("Use degree ", &why))
            }
            why => format!("{settings} step={}", figure_after("Use ", &why)),
        };
        let results = run(config, &format!("{settings} time.duration=10"));
        let (most, warnings) = (sixths(&results), &results.report.warnings);
        // Without damping the model is a closed box, where echoes may meet.
        let limit = if *times == 0.0 { 3.0 * most[0] } else { most[2].max(1e-5 * most[0]) };
        assert!(results.traces.to_f64().iter().all(|value| value.is_finite()), "{settings}");
        assert!(most[5] < limit, "{settings}: {most:?}");
        assert!(!warnings.iter().any(|warning| warning.contains("unstable")), "{settings}: {warnings:?}");
    }
}

/// Krylov refuses no step, and nor does Faber unless its degree is given.
const METHODS: [&str; 9] = [
    "hork degree=10",
    "hork degree=4",
    "hork degree=19",
    "faber degree=9",
    "rk3-2",
    "rk4-4",
    "rk9-7",
    "leapfrog",
    "leapfrog-corrected",
];

#[test]
fn nothing_grows_at_the_advised_step_whatever_the_damping() {
    nothing_grows(&tiny(BLOCK), &METHODS, &[0.0, 0.3, 1.0, 3.3, 10.0]);
}

#[test]
fn nothing_grows_at_the_advised_step_in_solids_and_volumes() {
    let solid = "model.vs=1700 model.density=2200 model.q=40 model.qs=30 boundary.pml_cells=10";
    nothing_grows(&tiny(&format!("{BLOCK} {solid}")), &METHODS, &[0.0, 1.0, 10.0]);
    let volume = "model={velocity=3000,shape={x=7,y=6,z=6},spacing=40} wavelet.peak_frequency=4 boundary.pml_cells=6 time.duration=1";
    nothing_grows(&cube(volume), &["hork degree=10", "rk3-2", "rk4-4", "rk9-7", "leapfrog"], &[0.0, 1.0, 10.0]);
}

#[test]
fn methods_that_refuse_no_step_are_stable_at_any() {
    for (method, damping) in
        ["faber", "krylov", "hork", "auto"].into_iter().flat_map(|method| [(method, 0), (method, 2600)])
    {
        let settings =
            format!("method={method} step=0.02 boundary.pml_damping={damping} time.duration=10 tolerance=1e-2");
        let most = sixths(&run(&tiny(BLOCK), &settings));
        assert!(most[5] < if damping == 0 { 3.0 } else { 1e-3 } * most[0], "{settings}: {most:?}");
    }
}

#[test]
fn a_step_between_the_advice_and_the_refusal_is_right_or_says_how_wrong() {
    let config = tiny(&format!("{BLOCK} output.snapshots=[0.3,0.74]"));
    let (exact, method) = (run(&config, EXACT), "backend=cpu method=hork degree=10");
    let safe = figure_after("Use ", &refusal(&config, method));
    for step in (0..12).map(|longer| safe * (1.0 + 0.125 * f64::from(longer))) {
        match Simulation::new(&with(&config, &format!("{method} step={step}"))).and_then(|job| job.run()) {
            Ok(found) => {
                let error = difference(&found, &exact);
                assert!(
                    error < 1e-4 || told_error(&found) > 0.9 * error,
                    "{step}: {error:e}, {:?}",
                    found.report.warnings
                );
            }
            Err(error) => {
                assert!(step > safe && ["unstable", "means nothing"].iter().any(|why| error.to_string().contains(why)))
            }
        }
    }
}

#[test]
fn krylov_gives_its_error_and_fails_where_the_result_means_nothing() {
    let (config, mut warned) = (tiny(BLOCK), 0);
    let exact = run(&config, EXACT);
    for step in [0.003, 0.004, 0.005, 0.006] {
        let found = run(&config, &format!("method=krylov degree=8 step={step} tolerance=1e-5"));
        let (error, told) = (difference(&found, &exact), told_error(&found));
        assert!(
            if error < 1e-5 { told == 0.0 } else { (told / error - 1.0).abs() < 0.1 },
            "{step}: {error:e}, {told:e}"
        );
        warned += usize::from(told > 0.0);
    }
    assert!(warned > 0);
    let desk = Desk::new();
    desk.expect(
        "run job.toml solver.method=krylov solver.degree=5 solver.step=0.08",
        1,
        &["relative error of", "means nothing"],
    );
    assert_eq!(desk.list("."), ["job.toml"]);
}

#[test]
fn a_step_that_is_kept_is_not_split_and_its_error_is_told() {
    let (config, exact) = (tiny(""), run(&tiny(""), EXACT));
    for (method, step) in [("faber", 0.2), ("faber", 0.3), ("hork", 0.025), ("krylov", 0.1)] {
        let [split, kept] =
            [false, true].map(|keeps| run(&config, &format!("method={method} step={step} keep_step={keeps}")));
        assert!(split.report.step < 0.6 * step && (kept.report.step - step).abs() < 1e-9, "{}", kept.report.to_json());
        let error = difference(&kept, &exact);
        assert!(
            error < 1e-4 || (told_error(&kept) / error - 1.0).abs() < 0.1,
            "{method}: {error:e}, {:?}",
            kept.report.warnings
        );
    }
    let desk = Desk::new();
    desk.expect("run job.toml solver.method=hork solver.step=0.04 solver.keep_step=true", 1, &["is kept"]);
    desk.expect("run job.toml solver.keep_step=true", 2, &["no step to keep"]);
    desk.expect("run job.toml solver.method=faber solver.krylov_window=2", 2, &["no Krylov basis"]);
    desk.expect("run job.toml solver.krylov_window=1", 2, &["from 2 to"]);
}

/// Long bases of a short window are far from orthogonal.
#[test]
fn a_long_windowed_basis_does_not_cancel_in_f32() {
    for medium in ["", "model.vs=900 model.q=20"] {
        let config = tiny(&format!("{medium} time.duration=1"));
        let exact = run(&config, EXACT);
        for degree in [60, 120, 300] {
            let found = run(&config, &format!("krylov_window=2 degree={degree} precision=f32 tolerance=2e-5"));
            assert!(difference(&found, &exact) < 2e-5, "{medium}, {degree}: {:e}", difference(&found, &exact));
        }
    }
}
