//! Runs that start from fields or from a state, and the operator that callers can apply.

use std::f64::consts::TAU;

use faberwave::{Config, Results, Simulation};

use crate::support::*;

const WIDTH: f64 = 35.0;
const UNIFORM: &str = "model = { velocity = 2000.0, shape = { x = 101, z = 91 }, spacing = 10.0 }
    boundary.top = 'absorbing'
    receivers.positions = [[503.0, 447.0], [700.0, 400.0], [344.5, 602.0]]
    time = { duration = 0.14, sample_interval = 0.004 }
    output.snapshots = [0.0, 0.1]";

fn gaussian(squared: f64) -> f64 {
    (-squared / (2.0 * WIDTH * WIDTH)).exp()
}

/// A Gaussian in the plane as a sum of Bessel waves, each of which swings as cos ckt.
fn spread(distance: f64, travelled: f64) -> f64 {
    let wave = |k: f64| {
        WIDTH * WIDTH * (-(k * WIDTH).powi(2) / 2.0).exp() * (k * travelled).cos() * libm::j0(k * distance) * k
    };
    (0..3000).map(|at| 1e-4 * wave(1e-4 * (f64::from(at) + 0.5))).sum()
}

fn with_gaussian(key: &str, settings: &str) -> Config {
    let mut config = with(&Config::parse(UNIFORM).unwrap(), settings);
    let values =
        field([101, 91], |x, z| gaussian((10.0 * x as f64 - 503.0).powi(2) + (10.0 * z as f64 - 447.0).powi(2)));
    config.set_table(key, values).unwrap();
    config
}

#[test]
fn an_initial_gaussian_spreads_as_its_fourier_solution() {
    let methods = ["faber", "krylov", "hork", "rk4-4", "rk9-7", "rk3-2", "leapfrog", "leapfrog-corrected"];
    let others = ["backend=gpu", "model.density=1800", "model.density=1800 method=leapfrog", "grid.spacing=7"];
    let pressures = methods.map(|method| format!("method={method}")).into_iter().chain(others.map(String::from));
    let cases = pressures.map(|settings| ("initial.p", settings, 2000.0)).chain([(
        "initial.vy",
        "model.vs=1500".into(),
        1500.0,
    )]);
    for (key, settings, speed) in cases {
        let results = run(&with_gaussian(key, ""), &format!("tolerance=1e-3 {settings}"));
        let (xs, zs, times) = (results.x.to_f64(), results.z.to_f64(), results.time.to_f64());
        let exact = |[x, z]: [f64; 2], time: f64| spread((x - 503.0).hypot(z - 447.0), speed * time);
        let receivers = results.receivers.to_f64();
        let traces = receivers.chunks(2).flat_map(|at| times.iter().map(|&time| exact([at[0], at[1]], time)));
        let of_traces = error(&results.traces.to_f64(), &Vec::from_iter(traces));
        // Along one row.
        let row = Vec::from_iter(results.snapshots.to_f64().into_iter().skip(50).step_by(zs.len()));
        let expected = [0.0, 0.1].into_iter().flat_map(|time| xs.iter().map(move |&x| (x, time)));
        let of_snapshots = error(&row, &Vec::from_iter(expected.map(|(x, time)| exact([x, zs[50]], time))));
        assert!(of_traces.max(of_snapshots) < 1e-3, "{key}, {settings}: {of_traces:e}, {of_snapshots:e}");
        assert!(
            results.report.warnings.len() == usize::from(settings.contains("corrected")),
            "{:?}",
            results.report.warnings
        );
    }
}

/// r p is the mean of (r ± ct) g(r ± ct).
#[test]
fn an_initial_gaussian_in_a_volume_is_dalemberts() {
    let mut config = with(
        &Config::parse(UNIFORM).unwrap(),
        "model.shape={x=41,y=39,z=37} receivers.positions=[[303,190,180]] time.duration=0.09 output.snapshots=[]",
    );
    let distance = |[x, y, z]: [f64; 3]| (x - 20.0).powi(2) + (y - 19.0).powi(2) + (z - 18.0).powi(2);
    config.set_table("initial.p", volume([41, 39, 37], |at| gaussian(100.0 * distance(at)))).unwrap();
    for settings in ["", "method=leapfrog tolerance=1e-3", "model.density=2000"] {
        let results = run(&config, settings);
        let exact = |time: f64| {
            [103.0 + 2000.0 * time, 103.0 - 2000.0 * time].map(|r| r * gaussian(r * r) / 206.0).iter().sum()
        };
        let error = error(&results.traces.to_f64(), &Vec::from_iter(results.time.to_f64().into_iter().map(exact)));
        assert!(error < 1e-3, "{settings}: {error:e}");
    }
}

/// With p = ρc vz, a plane wave runs down only. Its ends are too far aside to be heard.
#[test]
fn initial_pressure_and_velocity_make_a_wave_that_runs_one_way() {
    let mut config = with(
        &Config::parse(UNIFORM).unwrap(),
        "model.density=1500 receivers.components=['p','vz'] output.snapshots=[]",
    );
    for (key, size) in [("initial.p", 3e6), ("initial.vz", 1.0)] {
        config.set_table(key, field([101, 91], |_, z| size * gaussian((10.0 * z as f64 - 400.0).powi(2)))).unwrap();
    }
    let results = run(&config, "receivers.positions=[[500,523],[500,250]]");
    let at = |depth: f64| {
        results.time.to_f64().into_iter().map(move |time| gaussian((depth - 400.0 - 2000.0 * time).powi(2)))
    };
    let exact = Vec::from_iter(at(523.0).chain(at(250.0)));
    let [pressure, speed] = &components(&results, &["p", "vz"])[..] else { panic!() };
    assert!(error(speed, &exact) < 1e-3 && error(&Vec::from_iter(pressure.iter().map(|p| p / 3e6)), &exact) < 1e-3);
}

/// The traces of parts that each begin with the last one's last sample.
fn joined(parts: &[&Results]) -> Vec<f64> {
    let traces = Vec::from_iter(parts.iter().map(|part| (part.traces.to_f64(), part.time.shape()[0])));
    let of_trace = |trace: usize| {
        let pieces = traces.iter().enumerate();
        pieces.flat_map(move |(index, (all, len))| all[trace * len..][usize::from(index > 0)..*len].to_vec())
    };
    (0..traces[0].0.len() / traces[0].1).flat_map(of_trace).collect()
}

fn after(earlier: &Results, config: &Config) -> Config {
    let mut config = config.clone();
    config.set_state(earlier).unwrap();
    config
}

/// The break comes while the source still sounds, or when the wave is in the absorber.
#[test]
fn a_run_in_two_halves_is_the_whole_in_every_physics_by_any_two_methods() {
    let seabed = "model.layers=[{top=0,velocity=1500,vs=0,density=1000},{top=93,velocity=2600,vs=1400,density=2100}]";
    let media = [
        "boundary.top=absorbing",
        "model.density=2000 model.q=30",
        "model.vs=1200 model.q=40 sources.kind=force-z receivers.components=['vz'] boundary.absorber=pml",
        seabed,
        "model.vs=1300 sources.kind=force-y",
        "model.epsilon=0.2 model.delta=0.1",
        "model.shape={x=15,y=12,z=14} sources.positions=[[43,50,61]] receivers.positions=[[120,80,30],[20,20,110]]",
        "grid.stencil=fitted sources.simultaneous=true sources.positions=[[100,50],[300,200]] sources.delays=[0,0.1]",
        "boundary.top=neumann sources.bump_radius=25",
    ];
    let methods = [
        "faber",
        "leapfrog",
        "krylov krylov_window=2",
        "leapfrog",
        "rk4-4",
        "auto backend=gpu",
        "leapfrog",
        "hork",
        "rk9-7",
        "leapfrog",
    ];
    for job in 0..seeds(9, 30) {
        let mut random = fastrand::Rng::with_seed(job as u64);
        let small = "model.shape={x=41,z=31} sources.positions=[[203,104]] receivers.line.to=[400,30] wavelet.peak_frequency=12";
        let config = tiny(&format!("{small} {} tolerance=1e-3", media[job % 9]));
        let (split, pair) =
            (0.004 * f64::from(random.u8(25..70)), [job % 10, (job + 1 + job / 10) % 10].map(|at| methods[at]));
        let whole = run(&config, &format!("{EXACT} output.final_state=true"));
        let first = run(&config, &format!("method={} time.duration={split} output.final_state=true", pair[0]));
        let rest = format!("method={} time.duration={} output.final_state=true", pair[1], 0.4 - split);
        let second = run(&after(&first, &config), &rest);
        let of_traces = error(&joined(&[&first, &second]), &whole.traces.to_f64());
        let [middle, found, expected] = [&first, &second, &whole].map(|results| results.others["final_state"].to_f64());
        let of_state = error(&found, &expected) * (dot(&expected, &expected) / dot(&middle, &middle)).sqrt().min(1.0);
        println!("job {job}, {pair:?} at {split}: {of_traces:.1e}, {of_state:.1e}");
        assert!(of_traces < 1e-3 && of_state < 1e-3, "job {job}, {pair:?}: {of_traces:e}, {of_state:e}");
    }
}

#[test]
fn states_go_through_files_and_need_no_sources() {
    let desk = Desk::new();
    let rock = "model.vs=1200 model.q=50 receivers.components=['vz'] grid.accuracy=0.05";
    let survey = format!("{rock} sources.kind=force-z sources.positions=[[300,100],[200,50]] output.final_state=true");
    let first = format!("run job.toml {survey} time.duration=0.24");
    desk.expect(&format!("{first} -o first.sgy"), 0, &[]);
    for shot in [0, 1] {
        desk.expect(&format!("{first} --shots {shot} -o part{shot}.h5"), 0, &[]);
    }
    desk.expect("merge part1.h5 part0.h5 -o merged.h5", 0, &[]);
    assert_eq!(desk.dataset("merged.h5", "final_state"), desk.dataset("first.sgy.h5", "final_state"));

    let bare = Vec::from_iter(TINY.lines().filter(|line| !line.contains("wavelet") && !line.contains("sources")));
    desk.write("bare.toml", bare.join("\n"));
    let outcome = desk.expect(&format!("run bare.toml {rock} initial.state=merged.h5 solver.method=krylov"), 0, &[]);
    desk.expect(&format!("run job.toml {survey} initial.state=merged.h5"), 0, &[]);
    assert!(error(&desk.dataset("bare.h5", "traces"), &desk.dataset("job.h5", "traces")) < 5e-3, "{}", outcome.stderr);

    for (settings, phrase) in [
        ("initial.state=part0.h5", "it has 1 shots"),
        ("initial.state=bare.h5", "no final state"),
        ("initial.state=merged.h5 model.vs=1210", "another vs"),
        ("initial.state=merged.h5 grid.spacing=5", "a grid of"),
        ("initial.state=merged.h5 boundary.pml_cells=77", "boundary that kept it"),
        ("initial.state=merged.h5 initial.p=1", "exclude each other"),
        ("initial.state=merged.h5 sources.positions=[[200,50],[300,100]]", "another order"),
    ] {
        desk.expect(&format!("run job.toml {survey} {settings} -o refused.h5"), 2, &[phrase]);
    }
    desk.expect("run bare.toml initial.p=0 -o refused.h5", 2, &["zero all over"]);
    desk.expect("run bare.toml initial.p=nan -o refused.h5", 2, &["finite"]);
    desk.expect("run bare.toml initial.p=1 initial.vy=1 model.vs=900 -o refused.h5", 2, &["SH waves"]);
    desk.expect("gradient job.toml initial.p=1 --observed bare.h5 -o refused.h5", 2, &[]);
    desk.expect("run job.toml time.duration=0.1 output.final_state=true -o early.h5", 0, &[]);
    desk.expect("run bare.toml initial.state=early.h5 -o cut.h5", 0, &["stop abruptly"]);
}

#[test]
fn a_job_with_a_state_reaches_other_processes_whole() {
    let first = run(&tiny("output.final_state=true time.duration=0.12"), "");
    for config in [after(&first, &tiny("")), with_gaussian("initial.vz", "output.final_state=true")] {
        let here = simulation(&config, "");
        let [found, expected] =
            [Simulation::from_bytes(&here.to_bytes(), 0).unwrap(), here].map(|job| job.run().unwrap());
        assert_eq!(found.traces.to_f64(), expected.traces.to_f64());
        assert!(found.others.keys().eq(expected.others.keys()));
    }
}

/// Fields that no wavelet describes: a method that is planned for a spectrum keeps the tolerance or tells.
#[test]
fn rough_initial_fields_keep_the_tolerance_or_tell() {
    for seed in 0..seeds(6, 6) {
        let mut random = fastrand::Rng::with_seed(seed as u64);
        let (mut config, noise) = (tiny(["", "model.vs=1100"][seed % 2]), [1e-3, 1.0, 3e-2][seed % 3]);
        let value = |x: usize, z: usize| {
            (TAU * x as f64 / 60.0).sin() * gaussian(100.0 * (z as f64 - 20.0).powi(2)) + noise * (random.f64() - 0.5)
        };
        config.set_table("initial.p", field([61, 41], value)).unwrap();
        let exact = run(&config, EXACT);
        for method in ["auto", "krylov", ["hork", "rk9-7", "rk4-4"][seed / 2 % 3]] {
            let found = run(&config, &format!("method={method}"));
            let (error, is_planned) = (difference(&found, &exact), !["auto", "krylov"].contains(&method));
            assert!(
                error < 1e-4 || (is_planned && told_error(&found) > 0.9 * error),
                "seed {seed}, {method}: {error:e}"
            );
        }
    }
}

#[test]
fn runge_kutta_on_the_operator_gives_the_traces() {
    let volume = "model.shape={x=12,y=9,z=11} sources.positions=[[43,50,61]] receivers.positions=[[100,70,30]] boundary.pml_cells=6";
    let together = "sources.simultaneous=true sources.positions=[[100,50],[300,200]] sources.delays=[0,0.03] model.vs=1200 model.q=30";
    for settings in
        ["", "backend=gpu", volume, together, "model.vs=1200 sources.kind=force-x receivers.components=['vx']"]
    {
        let config = tiny(&format!("time.duration=0.2 wavelet.peak_frequency=20 {settings}"));
        let job = simulation(&config, if settings.contains("gpu") { settings } else { "" });
        let (mut operator, expected) = (job.operator().unwrap(), job.run().unwrap());
        let (mut state, sources, step) = (operator.initial.to_f64(), operator.sources.to_f64(), 5e-4);
        assert!(operator.ellipse[2] >= expected.report.spectral_radius && operator.apply(&state[1..]).is_err());
        let plus = |state: &[f64], factor: f64, other: &[f64]| {
            Vec::from_iter(state.iter().zip(other).map(|(a, b)| a + factor * b))
        };
        let mut traces = vec![0.0; expected.traces.shape()[1] * 51];
        for tick in 0..=400 {
            if tick % 8 == 0 {
                operator
                    .sampling
                    .iter()
                    .for_each(|&(trace, at, weight)| traces[51 * trace + tick / 8] += weight * state[at]);
            }
            let (mut rate, mut next) = (vec![0.0; state.len()], state.clone());
            for (node, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
                rate = operator.apply(&plus(&state, node * step, &rate)).unwrap();
                for (source, strength) in
                    sources.chunks(state.len()).zip(operator.wavelets((tick as f64 + node) * step))
                {
                    rate = plus(&rate, strength, source);
                }
                next = plus(&next, weight * step / 6.0, &rate);
            }
            state = next;
        }
        let error = error(&traces, &expected.traces.to_f64());
        assert!(error < 1e-4, "{settings}: {error:e}");
    }
}
