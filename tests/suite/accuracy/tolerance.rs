//! The promise that a planned run meets its tolerance, or says that it cannot.

use faberwave::{Array, Config, Results};

use crate::support::*;

const TOLERANCES: [(f64, &str); 5] = [(1e-2, "f32"), (1e-3, "f32"), (1e-4, "f32"), (1e-6, "f64"), (1e-8, "f64")];
const ALWAYS: [&str; 5] = ["faber", "krylov", "krylov krylov_window=2", "hork", "auto"];
const WHERE_POSSIBLE: [&str; 5] = ["rk9-7", "rk4-4", "rk3-2", "leapfrog", "leapfrog-corrected"];

/// The runs that miss their tolerance.
/// Methods of low order are left out where they would need more than `most` operator applications.
fn check(config: &Config, name: &str, most: u64, error: impl Fn(&Results) -> f64) -> Vec<String> {
    let mut misses = Vec::new();
    for (tolerance, precision) in TOLERANCES {
        for method in ALWAYS.into_iter().chain(WHERE_POSSIBLE) {
            let settings = format!("method={method} tolerance={tolerance} precision={precision} threads=1");
            let (simulation, must) = (simulation(config, &settings), ALWAYS.contains(&method));
            if must || simulation.plan().is_ok_and(|plan| plan.operator_applications <= most) {
                let results = simulation.run().unwrap_or_else(|error| panic!("{name}, {settings}: {error}"));
                let (error, report) = (error(&results), &results.report);

                if error.is_nan() || (error > tolerance && (must || !says_so(&results))) {
                    misses.push(format!(
                        "{name}, {settings}: {error:.1e} by {} at a step of {:.2e}",
                        report.method, report.step
                    ));
                }
            }
        }
    }
    misses
}

#[test]
fn on_the_small_cases() {
    for name in SMALL_CASES {
        let misses = check(&case(name), name, 60_000, |results| reference_error(results, &case_path(name)));
        assert!(misses.is_empty(), "{misses:#?}");
    }
}

fn random_job(seed: u64) -> Config {
    let mut random = fastrand::Rng::with_seed(seed);
    let top = ["neumann", "pressure-release", "rigid", "absorbing"][seed as usize % 4];
    let shape = [random.usize(24..56), random.usize(20..44)];
    let mut speeds: Vec<f64> = (0..4).map(|_| 1400.0 + 3600.0 * random.f64()).collect();
    // The fastest rock lies at a neumann surface, and deep enough for those rows to be stable.
    let cover = if top == "neumann" { 14.0 } else { 0.0 };
    if top == "neumann" {
        speeds[0] = 5500.0;
    }
    let (dip, noise, frequency) = (0.3 * random.f64(), 0.1 * random.f64(), 8.0 + 17.0 * random.f64());
    let mut config = tiny(&format!("model.shape={{x={},z={}}} boundary.top={top}", shape[0], shape[1]));
    config.set_velocity(field(shape, |x, z| {
        speeds[((z as f64 - cover + dip * x as f64 * f64::from(z as f64 >= cover)) as usize * 4 / shape[1]).min(3)]
            * (1.0 - noise * random.f64())
    }));

    let (width, depth) = ((shape[0] - 1) as f64 * 10.0, (shape[1] - 1) as f64 * 10.0);
    let shallowest = if top == "neumann" { 110.0 } else { 5.0 };
    let source = [width * random.f64(), shallowest + (depth - shallowest) * random.f64().powi(2)];
    let (line, delay) = (5.0 + 60.0 * random.f64(), (0.9 + 0.8 * random.f64()) / frequency);
    let mut settings = format!(
        "sources.positions=[[{},{}]] receivers.line={{from=[0.0,{line}],to=[{width},{line}],count=9}} \
         boundary.pml_cells={} time.duration={} output.snapshots=[{}]",
        source[0],
        source[1],
        [0, 2, 6, 12, 20, 27][random.usize(..6)],
        delay + 0.15 + 0.4 * random.f64(),
        delay + 0.1 * random.f64(),
    );
    if random.u8(..3) == 0 {
        settings += &format!(" boundary.pml_damping={}", 10.0 + 400.0 * random.f64());
    }
    if random.u8(..3) == 0 {
        // Two Rickers of different frequencies.
        let sample = |time: f64| {
            ricker(frequency, time - 1.6 / frequency) - 0.4 * ricker(1.5 * frequency, time - 1.9 / frequency)
        };
        config.set_wavelet(Array::from_f64(&[220], (0..220).map(|m| sample(0.002 * f64::from(m))).collect()).unwrap());
        with(&config, &format!("{settings} wavelet.sample_interval=0.002"))
    } else {
        with(&config, &format!("{settings} wavelet.peak_frequency={frequency} wavelet.delay={delay}"))
    }
}

#[test]
fn on_random_jobs() {
    let mut misses = Vec::new();
    for seed in 0..seeds(12, 12) as u64 {
        let config = random_job(seed);
        let plan = simulation(&config, "").plan().unwrap();
        let step = 0.15 * plan.leapfrog_limit;
        let exact = run(&config, &format!("method=rk9-7 step={step} precision=f64 skip_quiet=false"));
        misses.extend(check(&config, &format!("seed {seed}"), 20_000, |results| difference(results, &exact)));
    }
    assert!(misses.is_empty(), "{misses:#?}");
}

#[test]
fn a_tolerance_beyond_the_precision_is_named() {
    for method in ALWAYS.into_iter().chain(WHERE_POSSIBLE) {
        let plan = simulation(&tiny(""), &format!("method={method} tolerance=1e-8")).plan().unwrap();
        assert!(
            plan.warnings.iter().any(|warning| warning.contains("solver.tolerance") && warning.contains("f64")),
            "{method}"
        );
    }
}

/// Shallow points and far receivers, where a surface ghost and a shadow zone leave little of the wave.
fn far_offset_job(seed: u64) -> (Config, f64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut between = |low: f64, high: f64| low + (high - low) * random.f64();
    let shape = [between(130.0, 200.0) as usize, between(30.0, 50.0) as usize];
    let (cap, top, bottom) = (between(4.0, 12.0), between(2400.0, 3200.0), between(1600.0, 2200.0));
    let velocity = |z: f64| match seed % 4 {
        0 => 1500.0,
        1 => {
            if z < cap {
                3500.0
            } else {
                2000.0
            }
        }
        2 => top + (bottom - top) * z / shape[1] as f64,
        _ => 1500.0 + (bottom - 1500.0) * z / shape[1] as f64,
    };
    let (far, depth, tolerance) =
        (10.0 * (shape[0] - 2) as f64, between(4.0, 25.0), [1e-3, 1e-4, 1e-4][seed as usize % 3]);
    let mut config = tiny(&format!(
        "model.shape={{x={},z={}}} boundary.pml_cells={} wavelet.peak_frequency={} sources.positions=[[100,{}]] \
         receivers.line={{from=[{},{depth}],to=[{far},{depth}],count=12}} time.duration={} tolerance={tolerance} threads=1",
        shape[0],
        shape[1],
        between(10.0, 31.0) as u8,
        between(8.0, 15.0),
        between(4.0, 25.0),
        between(0.35, 0.7) * far,
        far / velocity(0.0) * between(1.0, 1.5) + 0.3,
    ));
    config.set_velocity(field(shape, |_, z| velocity(z as f64)));
    (config, tolerance)
}

fn says_so(results: &Results) -> bool {
    results.report.warnings.iter().any(|warning| warning.contains("solver.tolerance"))
}

#[test]
fn weak_records_meet_the_tolerance_unless_f32_is_asked_for_and_cannot() {
    let (mut in_f32, mut warned) = (0, 0);
    for seed in 0..seeds(12, 40) as u64 {
        let (config, tolerance) = far_offset_job(seed);
        let exact = run(&config, "method=faber precision=f64 tolerance=1e-12 skip_quiet=false");
        for method in ["auto", "faber"] {
            let results = run(&config, &format!("method={method}"));
            let error = difference(&results, &exact);
            assert!(
                error < tolerance && results.report.warnings.is_empty(),
                "seed {seed}: {error:e} {}",
                results.report.to_json()
            );
            assert!(results.traces.as_f32().is_some());
            // Only where f64 was called on can asking for f32 change anything.
            in_f32 += 1;
            if results.report.reason.contains("f64") {
                let results = run(&config, &format!("method={method} precision=f32"));
                let error = difference(&results, &exact);
                assert!(
                    if says_so(&results) { error > 0.3 * tolerance } else { error < tolerance },
                    "seed {seed}, {method}: {error:e}"
                );
                warned += usize::from(says_so(&results));
            }
        }
    }
    println!("{warned} of {in_f32} runs warn if f32 is asked for");
    assert!(warned > 0 && 4 * warned <= in_f32);
}

#[test]
fn weak_records_are_guarded_on_the_gpu_in_gradients_and_with_a_given_step() {
    let config = tiny(
        "model={velocity=1500,shape={x=131,z=31},spacing=10} boundary.pml_cells=12 wavelet.peak_frequency=12 \
         sources.positions=[[50,5]] receivers.line={from=[900,5],to=[1300,5],count=5} time.duration=1.3",
    );
    let exact = run(&config, "method=faber precision=f64 tolerance=1e-12 skip_quiet=false");
    let on_gpu = run(&config, "backend=gpu");
    assert!(on_gpu.report.reruns == Some(1) && difference(&on_gpu, &exact) < 1e-4, "{}", on_gpu.report.to_json());

    // Against the exact data, the misfit is that of the time error alone.
    let (gradient, size) = (simulation(&config, "").gradient(&exact.traces).unwrap(), exact.traces.to_f64());
    assert!(gradient.report.reruns == Some(1) && gradient.misfit < 1e-8 * 0.5 * 0.004 * dot(&size, &size));

    let fixed = run(&config, "method=leapfrog-corrected step=0.002");
    assert!(difference(&fixed, &exact) > 1e-4 && says_so(&fixed), "{}", fixed.report.to_json());
}

#[test]
fn a_snapshot_long_after_the_wave_has_left_meets_the_tolerance() {
    let config = tiny("boundary.top=absorbing time.duration=0.9 output.snapshots=[0.9]");
    let exact = run(&config, "method=faber precision=f64 tolerance=1e-12 skip_quiet=false");
    assert!(difference(&run(&config, ""), &exact) < 1e-4);
}
