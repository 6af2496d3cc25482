//! Seabeds, soft layers and wave guides: what is chosen for them, that nothing grows, and what is said of the rest.

use faberwave::{Config, Simulation};

use super::layers::check;
use super::rock::sixths;
use crate::support::*;

const WATER: &str = "{top=0,velocity=1500,density=1000}";
const ROCK: &str = "velocity=3000,vs=1700,density=2300";

#[test]
fn a_plan_says_what_it_chose_and_why() {
    let plan = |name: &str| simulation(&case(name), "").plan().unwrap();
    let (nodes, lamb) = (plan("nodes"), plan("lamb"));
    assert!(nodes.contacts[0] == 197.0 && nodes.rows_reason.contains("a fluid on a solid at z = 197"));
    assert!(nodes.absorber == "stretched" && nodes.absorber_reason.contains("a fluid beside a solid"));
    assert!(lamb.contacts.is_empty() && lamb.rows == lamb.grid[1] && lamb.absorber == "pml");
    let text = Desk::new().expect(&format!("plan {}", case_path("weathering").display()), 0, &[]).stdout;
    assert!(text.contains("among the surface's rows") && text.contains("a PML could grow"), "{text}");
}

#[test]
fn reported_contacts_give_the_same_rows() {
    let chosen = run(&case("nodes"), "");
    let held = run(&case("nodes"), &format!("grid.contacts={:?}", chosen.report.contacts).replace(' ', ""));
    assert!(difference(&held, &chosen) < 1e-5);
    for (settings, why) in [
        ("grid.contacts=[200,100]", "rising depths"),
        ("grid={contacts=[197],rows='uniform'}", "has none"),
        ("boundary={absorber='stretched',pml_damping=100}", "stretched layers have none"),
    ] {
        assert!(Simulation::new(&with(&case("nodes"), settings)).err().unwrap().to_string().contains(why));
    }
}

/// Soft soil, a stiff lid, shale or a seabed, at 5 nodes a wavelength.
fn level_model(seed: usize, periods: f64) -> Config {
    let mut random = fastrand::Rng::with_seed(seed as u64);
    let mut between = |low: f64, high: f64| low + (high - low) * random.f64();
    let solid = |vs: f64, ratio: f64| format!("velocity={},vs={vs},density={}", vs * ratio, 1600.0 + 0.4 * vs);
    let (slow, depth) = (between(350.0, 700.0), between(25.0, 100.0));
    let (soft, rock) = (solid(slow, between(1.8, 4.5)), solid(between(1500.0, 2400.0), 1.75));
    let layers = match seed % 4 {
        0 => format!("{{top=0,{soft}}}"),
        1 => format!("{{top=0,{rock}}},{{top={},{soft}}}", between(8.0, 20.0)),
        2 => format!("{{top=0,{},epsilon={},delta=0.3}}", solid(slow, 2.0), between(0.0, 0.2)),
        _ => format!("{WATER},{{top={},{soft}}}", between(8.0, 20.0)),
    };
    let frequency = 0.9 * slow / 125.0;
    tiny(&format!(
        "model.layers=[{layers},{{top={depth},{rock}}}] model.shape={{x=21,z=16}} wavelet.peak_frequency={frequency}
         sources={{kind='force-z',positions=[[60,{depth}]]}} receivers={{components='vz',positions=[[20,22],[190,22]]}}
         time={{duration={},sample_interval={}}} tolerance=0.1 threads=1",
        periods / frequency,
        0.1 / frequency
    ))
}

#[test]
fn no_level_model_grows_in_600_periods() {
    for seed in 0..seeds(4, 4) {
        let most = sixths(&run(&level_model(seed, 600.0), ""));
        assert!(most[5] < 0.1 * most[0] && most[5] < most[1].max(1e-5 * most[0]), "seed {seed}: {most:?}");
    }
}

#[test]
fn a_shot_that_grows_in_a_pml_is_done_again_or_fails() {
    let desk = Desk::new();
    for name in ["basin", "slab", "soft-shale"] {
        let job = format!("run {} -o out.h5 solver.backend=cpu", case_path(name).display());
        desk.expect(&format!("{job} boundary.absorber=pml"), 1, &["grows in the PML", "stretched"]);
        assert!(!desk.path("out.h5").exists());
    }
    // A damping asks for a PML, though not at any price.
    let usual = simulation(&case("basin"), "").plan().unwrap().pml_damping;
    for backend in BACKENDS {
        let results = check("basin", &format!("backend={backend} tolerance=1e-2 boundary.pml_damping={usual}"));
        assert!(results.report.warnings.iter().any(|warning| warning.contains("stretched")), "{backend}");
    }
}

#[test]
fn reciprocity_holds_across_a_seabed_and_on_it() {
    let layers = format!("[{WATER},{{top=127,velocity=1700,vs=700,density=1700}},{{top=148,{ROCK}}}]");
    let config = tiny(&format!("model.layers={layers} wavelet.peak_frequency=6 time.duration=0.8 {EXACT}"));
    let record = |(from, source): (&str, &str), (to, receiver): (&str, &str)| {
        let settings = format!("sources={{positions=[{from}],kind='force-{source}'}} receivers.positions=[{to}]");
        run(&config, &format!("{settings} receivers.components=v{receiver}"))
    };
    for (a, b) in [(("[103,24]", "x"), ("[447,252]", "z")), (("[103,121]", "z"), ("[312,127]", "x"))] {
        let found = difference(&record(a, b), &record(b, a));
        assert!(found < 1e-8, "{a:?} and {b:?}: {found:e}");
    }
}

#[test]
fn a_gridded_seabed_lies_halfway_between_its_nodes() {
    let job = "wavelet.peak_frequency=8 time.duration=0.7 receivers={positions=[[500,155],[420,90]],components='vz'}";
    let layered = run(&tiny(job), &format!("model.layers=[{WATER},{{top=155,{ROCK}}}]"));
    let mut config = tiny(job);
    for (name, water, rock) in [("velocity", 1500.0, 3000.0), ("vs", 0.0, 1700.0), ("density", 1000.0, 2300.0)] {
        config.set_parameter(name, field([61, 41], |_, z| if z < 16 { water } else { rock })).unwrap();
    }
    for grid in ["", "grid.spacing=7.3", "grid={spacing=12,resample='band-limited',stencil='fitted'}"] {
        let found = run(&config, grid);
        assert!(found.report.contacts[0] == 155.0 && found.report.warnings.is_empty(), "{}", found.report.to_json());
        assert!(difference(&found, &layered) < 0.02, "{grid}: {}", difference(&found, &layered));
    }
}

#[test]
fn snapshots_of_strata_lie_on_the_regular_nodes() {
    let names = ["p", "vx", "vz"];
    let depths = [20, 120, 130, 140, 150, 300];
    let config = tiny(&format!(
        "model.layers=[{WATER},{{top=127,velocity=1700,vs=700,density=1700}},{{top=148,{ROCK}}}] wavelet.peak_frequency=6
         receivers={{positions={},components=['p','vx','vz']}} output={{snapshots=[0.36],snapshot_components=['p','vx','vz']}}",
        format!("{:?}", depths.map(|depth| [430, depth])).replace(' ', "")
    ));
    let results = run(&config, "");
    assert_eq!(results.snapshots.shape(), [1, 1, 61, 41]);
    for (name, traces) in names.into_iter().zip(components(&results, &names)) {
        let snapshot = results.others[&format!("snapshots_{name}")].to_f64();
        let recorded = Vec::from_iter(traces.chunks(101).map(|trace| trace[90]));
        let found = error(&depths.map(|depth| snapshot[43 * 41 + depth / 10]), &recorded);
        assert!(found < 5e-3, "{name}: {found}");
    }
}

/// Against the same job on cells that are four times as fine, where a lens has a quarter of its error left.
#[test]
fn a_lens_of_fluid_or_gas_gets_a_warning_with_the_size_of_its_error() {
    for (lens, what) in [([1500.0, 0.0, 1000.0], "a fluid meets a solid"), ([900.0, 0.0, 20.0], "a gas meets")] {
        let mut config = tiny(
            "wavelet.peak_frequency=8 time.duration=0.6 sources.kind=force-z receivers={components='vz',positions=[[250,260],[330,250],[420,230]]}",
        );
        for (at, (name, rock)) in [("velocity", 3000.0), ("vs", 1700.0), ("density", 2300.0)].into_iter().enumerate() {
            let is_inside = |x: usize, z: usize| (20..38).contains(&x) && (16..21).contains(&z);
            config.set_parameter(name, field([61, 41], |x, z| if is_inside(x, z) { lens[at] } else { rock })).unwrap();
        }
        let (found, finer) = (
            run(&config, ""),
            run(&config, "grid={spacing=2.5,resample='nearest'} boundary.pml_cells=60 tolerance=1e-2"),
        );
        let warning = found.report.warnings.iter().find(|warning| warning.contains(what)).expect(what);
        let share = 100.0 * difference(&found, &finer) / figure_after("wrong by about ", warning);
        assert!((0.2..2.0).contains(&share), "{share}: {warning}");
    }
}

#[test]
fn rows_that_a_job_cannot_have_get_a_warning() {
    let warnings = |config: &Config, settings: &str| simulation(config, settings).plan().unwrap().warnings.join("\n");
    assert!(figure_after("wrong by ", &warnings(&case("nodes"), "grid.rows=uniform")) > 10.0);
    let film = format!("model.layers=[{{top=0,{ROCK}}},{{top=99.99,velocity=1800,vs=800}},{{top=100.01,{ROCK}}}]");
    assert!(warnings(&tiny(&film), "wavelet.peak_frequency=5").contains("too thin for its own rows"));
}

/// Brune's moment rate falls as 1/f², and the velocity that it radiates more slowly.
#[test]
fn resolution_is_judged_by_what_is_recorded() {
    let mut config = tiny(
        "model={velocity=4000,vs=2300,density=2500,shape={x=61,z=61},spacing=50} boundary.top=absorbing tolerance=1e-2
         wavelet={sample_interval=0.01} sources={positions=[[500,500]],moment=[0,0,1e15]} time={duration=2.5,sample_interval=0.01}
         receivers={positions=[[2800,1700],[1500,2900]],components='vx'}",
    );
    let rate = |sample: i32| (f64::from(sample - 20) * 0.01 * std::f64::consts::TAU).max(0.0);
    let samples = Vec::from_iter((0..250).map(|sample| rate(sample) * (-rate(sample)).exp()));
    config.set_wavelet(faberwave::Array::from_f64(&[250], samples).unwrap());
    let (found, finer) = (run(&config, ""), run(&config, "grid.spacing=12.5 boundary.pml_cells=60"));
    let share = 100.0 * difference(&found, &finer) / figure_after("about ", &found.report.warnings[0]);
    assert!((0.5..2.0).contains(&share), "{share}: {:?}", found.report.warnings);
}
