//! Each snapshot keeps the tolerance by itself, however weak it is, or a warning gives its error.

use faberwave::{Config, Results};

use crate::physics::rock::sixths;
use crate::support::*;

const REFERENCE: &str = "method=faber precision=f64 tolerance=1e-13 skip_quiet=false";

/// The largest error of one component at one time. A snapshot that is empty next to the strongest has none.
fn worst(found: &Results, exact: &Results) -> f64 {
    let mut pairs = vec![(&found.snapshots, &exact.snapshots)];
    let others = exact.others.iter().filter(|(name, _)| name.starts_with("snapshots_"));
    pairs.extend(others.map(|(name, exact)| (&found.others[name], exact)));
    let of_component = |(found, exact): (&faberwave::Array, &faberwave::Array)| {
        let (nodes, found, exact) = (exact.shape()[2..].iter().product(), found.to_f64(), exact.to_f64());
        let strongest = exact.chunks(nodes).map(|snapshot| dot(snapshot, snapshot)).fold(0.0, f64::max);
        let each = found
            .chunks(nodes)
            .zip(exact.chunks(nodes))
            .filter(|(_, snapshot)| dot(snapshot, snapshot) > 1e-16 * strongest);
        each.map(|(found, exact)| error(found, exact)).fold(0.0, f64::max)
    };
    pairs.into_iter().map(of_component).fold(0.0, f64::max)
}

/// Whether it warned.
fn keeps_or_tells(config: &Config, settings: &str, tolerance: f64, exact: &Results) -> bool {
    let found = run(config, &format!("{settings} tolerance={tolerance}"));
    let (error, told) = (worst(&found, exact), told_error(&found));
    assert!(error <= tolerance || told > 0.9 * error, "{settings}, {tolerance}: {error:e}\n{}", found.report.to_json());
    told > 0.0
}

#[test]
fn at_a_moment_source_between_delayed_sources_and_late_in_a_solid() {
    for (name, tolerance) in [("at-source", 1e-4), ("between-sources", 1e-3), ("elastic", 1e-4)] {
        let config = case(&format!("snapshots/{name}"));
        let exact = run(&config, REFERENCE);
        assert!(!keeps_or_tells(&config, "", tolerance, &exact), "{name}");
        keeps_or_tells(&config, "precision=f32", tolerance, &exact);
    }
    let config = case("snapshots/at-source");
    assert!(keeps_or_tells(&config, "precision=f32", 1e-4, &run(&config, REFERENCE)));
}

/// What a layer has beside its velocity, the sources that it can have, and whether water lies above it.
const MEDIA: [(&str, &[&str], bool); 8] = [
    ("", &["pressure"], false),
    (",density=1900", &["moment", "force-z"], false),
    (",density=2100,vs=VS", &["moment", "pressure"], false),
    (",density=1900,q=30", &["pressure", "moment"], false),
    (",density=2100,epsilon=0.2,delta=0.05", &["force-x", "pressure"], false),
    (",density=2100,vs=VS", &["force-z", "moment"], true),
    (",density=2100,epsilon=0.15,delta=0.15", &["pressure", "force-x"], false),
    (",density=2100,vs=VS,q=50,qs=35", &["moment", "force-z"], false),
];

/// The first 16 have every medium with each of its sources, and volumes.
fn random_job(seed: usize) -> Config {
    let mut random = fastrand::Rng::with_seed(seed as u64);
    let ((medium, kinds, is_marine), is_volume) = (MEDIA[seed % 8], seed % 13 == 2);
    let kind = kinds[seed / 8 % kinds.len()];
    let sides = if is_volume { vec![12..18, 9..13, 12..15] } else { vec![25..80, 20..45] };
    let shape: Vec<usize> = sides.into_iter().map(|range| random.usize(range)).collect();
    let sources = 1 + seed % 3;
    let [at, receivers] = [sources, 3].map(|count| {
        let mut place = |&side: &usize| match random.bool() {
            true => 10.0 * random.usize(1..side - 1) as f64,
            false => 5.0 + (10.0 * side as f64 - 20.0) * random.f64(),
        };
        Vec::from_iter((0..count).map(|_| Vec::from_iter(shape.iter().map(&mut place))))
    });
    let mut between = |low: f64, high: f64| low + (high - low) * random.f64();
    let duration = if is_volume { between(0.4, 0.7) } else { between(0.5, 1.8) };
    let (speed, depth) = (between(1500.0, 2600.0), between(60.0, 10.0 * shape[shape.len() - 1] as f64 - 20.0));
    let layers = [(0.0, speed), (depth, speed * between(0.8, 2.0))].map(|(top, speed)| match top == 0.0 && is_marine {
        true => "{top=0,velocity=1500,density=1000}".into(),
        false => format!("{{top={top},velocity={speed}{}}}", medium.replace("VS", &(speed / 1.9).to_string())),
    });
    let delays = Vec::from_iter((0..sources).map(|_| between(-0.3, 0.6).max(0.0) * duration));
    let mut times = Vec::from_iter((0..4).map(|_| between(0.02, duration)));
    let moment = Vec::from_iter((0..if is_volume { 6 } else { 3 }).map(|_| between(-1.0, 1.0)));
    // One snapshot holds the wave, to tell which others are empty.
    let frequency = between(6.0, 16.0);
    times.push(duration.min(delays.iter().copied().fold(duration, f64::min) + 2.0 / frequency));
    let names = if is_volume { ["x", "y", "z"].as_slice() } else { &["x", "z"] };
    let sides = Vec::from_iter(names.iter().zip(&shape).map(|(name, side)| format!("{name} = {side}")));
    let components = match (medium.is_empty(), medium.contains("vs") && !is_volume) {
        (true, _) => "'p'",
        (false, false) => "'p', 'vx', 'vz'",
        (false, true) => "'p', 'vx', 'vz', 'div', 'curl'",
    };
    let text = format!(
        "model = {{ shape = {{ {} }}, spacing = 10, layers = [{}] }}
         wavelet.peak_frequency = {frequency}
         boundary = {{ top = '{}', pml_cells = {} }}
         time = {{ duration = {duration}, sample_interval = 0.004 }}
         sources = {{ positions = {at:?}, kind = '{kind}', simultaneous = true, delays = {delays:?}{} }}
         receivers.positions = {receivers:?}
         output = {{ snapshots = {times:?}, snapshot_components = [{components}], snapshot_stride = {} }}",
        sides.join(", "),
        layers.join(", "),
        ["absorbing", "pressure-release"][random.usize(..2)],
        if is_volume { 6 } else { [10, 20][random.usize(..2)] },
        if kind == "moment" { format!(", moment = {moment:?}") } else { String::new() },
        [1, 1, 3][random.usize(..3)],
    );
    println!("# seed {seed}\n{text}");
    Config::parse(&text).unwrap()
}

#[test]
fn on_random_jobs() {
    let (jobs, mut warned) = (seeds(16, 64), 0);
    for seed in 0..jobs {
        let (config, tolerance) = (random_job(seed), [1e-4, 1e-3, 1e-4, 1e-2, 1e-4][seed % 5]);
        let others = ["faber", "leapfrog-corrected", "faber", "hork", "rk9-7", "krylov", "rk4-4"];
        let exact = run(&config, REFERENCE);
        let warnings = ["auto", others[seed % 7]]
            .map(|method| keeps_or_tells(&config, &format!("method={method}"), tolerance, &exact));
        warned += usize::from(warnings.contains(&true));
    }
    println!("{warned} of {jobs} jobs warn");
    assert!(10 * warned <= jobs);
}

/// Where δ = ε the stiffness is singular, so a source leaves a steady flow that strains nothing. Moduli that are rounded
/// to f32 are not quite singular, and the flow then builds up stress steadily.
#[test]
fn a_record_where_delta_equals_epsilon_does_not_drift() {
    let config = tiny(
        "model={velocity=2000,spacing=20,shape={x=41,z=25},epsilon=0.2,delta=0.2} wavelet={peak_frequency=2.5,delay=1}
         sources.positions=[[403,207]] receivers.positions=[[440,230],[700,300]] time={duration=60,sample_interval=0.04}",
    );
    let exact = run(&config, "method=faber precision=f64 tolerance=1e-10");
    let most = sixths(&exact);
    assert!(most[5] < 1e-5 * most[0] && most[5] < 1.2 * most[2], "{most:?}");
    let found = run(&config, "tolerance=1e-3");
    assert!(difference(&found, &exact) < 1e-3 && told_error(&found) == 0.0, "{}", found.report.to_json());

    let in_f32 = run(&config, "tolerance=1e-3 precision=f32");
    let (most, error) = (sixths(&in_f32), difference(&in_f32, &exact));
    assert!(most[1..].is_sorted() && most[5] > 2.0 * most[1], "{most:?}");
    assert!(error > 1e-3 && told_error(&in_f32) > 0.9 * error, "{error:e}, {:?}", in_f32.report.warnings);
}
