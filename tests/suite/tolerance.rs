//! The promise that a planned run meets its tolerance, or says that it cannot.

use faberwave::{Array, Config, Results};

use crate::support::*;

const TOLERANCES: [(f64, &str); 5] = [(1e-2, "f32"), (1e-3, "f32"), (1e-4, "f32"), (1e-6, "f64"), (1e-8, "f64")];
const ALWAYS: [&str; 4] = ["faber", "krylov", "hork", "auto"];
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
                let says_so = report.warnings.iter().any(|warning| warning.contains("solver.tolerance"));
                if error.is_nan() || (error > tolerance && (must || !says_so)) {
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

/// `FABERWAVE_SEEDS=200` tries more.
#[test]
fn on_random_jobs() {
    let mut misses = Vec::new();
    for seed in 0..std::env::var("FABERWAVE_SEEDS").map_or(12, |count| count.parse().unwrap()) {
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
