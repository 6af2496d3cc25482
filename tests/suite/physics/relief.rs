//! Hills, sloping seabeds and plates, against exact solutions and against what must hold in any ground.

use faberwave::{Array, Config, Results};

use super::layers::{check, check_all};
use crate::support::*;

const PLANES: [&str; 4] = ["hill", "hill-fluid", "slope", "plate"];
const ROCK: &str = "model.density=2000 model.vs=1100 wavelet.peak_frequency=6 time.duration=0.8";

#[test]
fn exact_solutions() {
    check_all(&PLANES, "cpu", &["auto", "faber", "krylov tolerance=1e-3"]);
    check("3d-slope", "tolerance=1e-3");
    check("hill", "grid.stencil=fitted boundary.absorber=pml");
    check("slope", "grid.spacing=7 grid.resample=band-limited");
}

#[test]
fn exact_solutions_on_the_gpu() {
    check_all(&PLANES, "gpu", &["auto tolerance=1e-3"]);
    check_all(&PLANES[1..3], "gpu", &["faber tolerance=1e-3"]);
}

/// With slopes of 22° to 35°, at 6 nodes a wavelength.
#[test]
fn random_hills_valleys_and_seabeds() {
    (0..10).for_each(|seed| drop(check(&format!("random-{seed}"), "")));
}

fn with_horizon(config: &Config, key: &str, columns: usize, depth: impl Fn(f64) -> f64) -> Config {
    let (mut config, depths) = (config.clone(), (0..columns).map(|column| depth(10.0 * column as f64)));
    config.set_table(key, Array::from_f64(&[columns], depths.collect()).unwrap()).unwrap();
    config
}

fn hill(x: f64) -> f64 {
    90.0 - 80.0 * (-((x - 330.0) / 120.0).powi(2)).exp()
}

fn on_hill(settings: &str) -> Config {
    with_horizon(
        &tiny(&format!("{ROCK} sources.datum=surface receivers.datum=surface {settings}")),
        "model.surface",
        61,
        hill,
    )
}

fn on_slope(settings: &str) -> Config {
    let layers = "model.layers=[{top=0,velocity=1500,density=1000},{top=99,velocity=2200,vs=900,density=2000}]";
    let config = tiny(&format!("{layers} wavelet.peak_frequency=6 time.duration=0.8 {settings}"));
    with_horizon(&config, "model.seabed", 61, |x| 60.0 + 0.3 * x)
}

#[test]
fn a_source_and_a_receiver_can_change_places() {
    type Job = fn(&str) -> Config;
    let cases: [(Job, &str, [&str; 2]); 4] = [
        (on_hill, "", ["[203,0]", "[417,12]"]),
        (on_hill, "boundary.bottom=free model.q=30 model.qs=20", ["[203,0]", "[417,120]"]),
        (on_hill, "model.epsilon=0.2 model.delta=0.05 model.tilt=-35", ["[203,0]", "[417,33]"]),
        (on_slope, "sources.datum=seabed receivers.datum=seabed", ["[203,-12]", "[417,0]"]),
    ];
    for (job, settings, [a, b]) in cases {
        let shoot = |kind: &str, from: &str, component: &str, to: &str| {
            let points = format!(
                "sources.kind={kind} sources.positions=[{from}] receivers.components={component} receivers.positions=[{to}]"
            );
            run(&job(&format!("{settings} {points}")), "precision=f64 skip_quiet=false").traces.to_f64()
        };
        let difference = error(&shoot("force-x", a, "vz", b), &shoot("force-z", b, "vx", a));
        assert!(difference < 1e-9, "{settings}: {difference:e}");
    }
}

/// The greatest size in the last twentieth of the traces, over that in all.
pub fn left_at_end(results: &Results) -> f64 {
    let (traces, samples) = (results.traces.to_f64(), results.time.shape()[0]);
    let peak = |from: usize| {
        traces.chunks(samples).flat_map(|trace| &trace[from..]).fold(0.0, |most, value| value.abs().max(most))
    };
    peak(samples - samples / 20) / peak(0)
}

#[test]
fn long_records_decay() {
    let long = "time={duration=60,sample_interval=0.02} tolerance=1e-2 skip_quiet=false";
    let into_absorber = |settings: &str| with_horizon(&tiny(settings), "model.surface", 61, |x| 0.4 * x);
    let below = "sources.datum=surface receivers.datum=surface wavelet.peak_frequency=6";
    let jobs = [
        on_hill("receivers.components=vz"),
        on_slope("receivers.components=vz"),
        into_absorber(&format!("{ROCK} {below} receivers.components=vz")),
        into_absorber(below),
    ];
    for (index, job) in jobs.iter().enumerate() {
        let left = left_at_end(&run(job, long));
        assert!(left < 1e-3, "job {index}: {left:e}");
    }
}

/// The nodes of the case `slope` hold a staircase, which gives its depth only to a fifth of a cell.
#[test]
fn a_seabed_is_found_in_a_gridded_model() {
    let exact = run(&case("slope"), "");
    let (seabed, text) = (exact.others["seabed"].to_f64(), std::fs::read_to_string(case_path("slope")).unwrap());
    let mut config = Config::parse(&text.replace("seabed = ", "# ")).unwrap();
    for (name, [water, rock]) in [("velocity", [1500.0, 2200.0]), ("density", [1000.0, 2000.0]), ("vs", [0.0, 900.0])] {
        config
            .set_parameter(name, field([81, 51], |x, z| if 10.0 * z as f64 >= seabed[x] { rock } else { water }))
            .unwrap();
    }
    let found = run(&config, "receivers.datum=seabed receivers.depth=0");
    assert!(found.report.rows_reason.contains("following the seabed") && found.report.warnings.is_empty());
    let names = ["p", "vx", "vz"];
    for (found, exact) in components(&found, &names).iter().zip(components(&exact, &names)) {
        assert!(error(found, &exact) < 0.1, "{}", error(found, &exact));
    }
}

#[test]
fn a_snapshot_holds_what_receivers_on_its_nodes_record() {
    let nodes = [[12, 9], [25, 5], [33, 2], [40, 17], [41, 19], [55, 30]];
    let list = format!("{:?}", nodes.map(|node| node.map(|at| 10 * at))).replace(' ', "");
    let settings = format!(
        "receivers={{positions={list},datum='zero',components=['p','vx','vz']}} output={{snapshots=[0.4],snapshot_components=['p','vx','vz','div']}}"
    );
    for (config, bulk) in [(on_hill(&settings), 2000.0 * (4e6 - 1.21e6)), (on_slope(&settings), f64::NAN)] {
        let results = run(&config, "");
        let at_nodes = |name: &str| {
            Vec::from_iter(nodes.map(|[x, z]| results.others[&format!("snapshots_{name}")].to_f64()[41 * x + z]))
        };
        let (samples, traces) = (results.time.shape()[0], components(&results, &["p", "vx", "vz"]));
        for (name, traces) in ["p", "vx", "vz"].iter().zip(&traces) {
            let recorded = Vec::from_iter(traces.chunks(samples).map(|trace| trace[100]));
            assert!(error(&at_nodes(name), &recorded) < 2e-3, "{name}: {}", error(&at_nodes(name), &recorded));
        }
        if let Some(surface) = results.others.get("surface") {
            // p' = −K div v.
            let rates = Vec::from_iter(traces[0].chunks(samples).map(|p| (p[99] - p[101]) / (0.008 * bulk)));
            assert!(error(&at_nodes("div"), &rates) < 0.03, "{}", error(&at_nodes("div"), &rates));
            let (surface, field) = (surface.to_f64(), results.others["snapshots_vz"].to_f64());
            assert!(
                field
                    .iter()
                    .enumerate()
                    .all(|(node, value)| *value == 0.0 || 10.0 * (node % 41) as f64 >= surface[node / 41] - 1e-4)
            );
        }
    }
}

#[test]
fn skipping_quiet_regions_keeps_the_tolerance() {
    let wide = "model.shape={x=241,z=61} receivers.line.to=[1100,30] time.duration=0.7";
    let land = with_horizon(&on_hill(wide), "model.surface", 241, |x| 130.0 + 120.0 * (x / 150.0).sin());
    let sea = with_horizon(&on_slope(wide), "model.seabed", 241, |x| 150.0 + 110.0 * (x / 150.0).sin());
    for config in [land, sea] {
        let (found, exact) = (run(&config, "tolerance=1e-4"), run(&config, EXACT));
        assert!(
            difference(&found, &exact) < 1e-4
                && found.report.cell_updates < run(&config, "skip_quiet=false").report.cell_updates
        );
    }
}

#[test]
fn a_job_is_the_same_in_another_process_and_goes_on_from_its_state() {
    for config in [on_hill(""), on_slope("")] {
        let whole = simulation(&config, EXACT);
        let (sent, whole) = (faberwave::Simulation::from_bytes(&whole.to_bytes(), 0).unwrap(), whole.run().unwrap());
        assert_eq!(sent.run().unwrap().traces.to_f64(), whole.traces.to_f64());
        let mut rest = with(&config, "time.duration=0.4");
        rest.set_state(&run(&rest, "output.final_state=true tolerance=1e-5")).unwrap();
        let expected = Vec::from_iter(whole.traces.to_f64().chunks(201).flat_map(|trace| trace[100..].to_vec()));
        assert!(error(&run(&rest, "tolerance=1e-5").traces.to_f64(), &expected) < 5e-3);
    }
}
