//! 3-D acoustics against exact solutions and the laws that it must keep.

use std::f64::consts::PI;

use faberwave::Config;

use crate::support::*;

#[test]
fn every_top_gives_the_greens_function_and_its_image() {
    for (top, sign, depth) in
        [("absorbing", 0.0, 46.0), ("pressure-release", -1.0, 17.0), ("rigid", 1.0, 17.0), ("rigid", 1.0, 0.0)]
    {
        let results = run(
            &cube(&format!("boundary.top={top} sources.positions=[[63,71,{depth}]] wavelet.peak_frequency=15")),
            "",
        );
        let (receivers, times) = (results.receivers.to_f64(), results.time.to_f64());
        let wave = |at: &[f64], z: f64, time: f64| {
            let r = (at[0] - 63.0).hypot(at[1] - 71.0).hypot(at[2] - z);
            ricker(15.0, time - 0.1 - r / 2000.0) / (4.0 * PI * r)
        };
        let trace = |at| times.iter().map(move |&time| wave(at, depth, time) + sign * wave(at, -depth, time));
        let found = error(&results.traces.to_f64(), &receivers.chunks(3).flat_map(trace).collect::<Vec<_>>());
        assert!(found < 2e-3, "{top} at {depth} m: {found}");
    }
}

/// Against the same rock with its edges so far away that nothing comes back in time.
#[test]
fn the_default_pml_reflects_less_than_a_thousandth() {
    let points =
        "sources.positions=[[30,40,20]] receivers.grid={from=[0,0,10],to=[300,200,10],count=[4,3]} time.duration=0.36";
    for (frequency, layers) in [
        (15, "{top=-900,velocity=1500}"),
        (14, "{top=-900,velocity=1500},{top=85,velocity=4000}"),
        (10, "{top=-900,velocity=2500}"),
    ] {
        let config = cube(&format!(
            "{points} boundary.top=absorbing wavelet.peak_frequency={frequency} model.layers=[{layers}]"
        ));
        let near = run(&config, "model.shape={x=31,y=21,z=15}");
        let far = run(&config, "model.shape={x=71,y=61,z=55} model.origin=[-200,-200,-200] boundary.pml_cells=24");
        assert!(difference(&near, &far) < 1e-3, "{layers}: {}", difference(&near, &far));
    }
}

#[test]
fn methods_converge_to_one_result_at_their_orders() {
    let config = rough_cube("boundary.pml_cells=5 precision=f64 skip_quiet=false tolerance=1e-12");
    let exact = run(&config, "method=faber");
    for (method, step, order) in [
        ("leapfrog", 1e-3, 2.0),
        ("rk3-2", 1e-3, 2.0),
        ("rk4-4", 1e-3, 4.0),
        ("rk9-7", 2e-3, 7.0),
        ("hork degree=6", 1e-3, 6.0),
    ] {
        let [long, short] =
            [step, step / 2.0].map(|step| difference(&run(&config, &format!("method={method} step={step}")), &exact));
        assert!(((long / short).log2() - order).abs() < 0.5, "{method}: {long:e}, then {short:e}");
    }
    for method in ["krylov tolerance=1e-7", "leapfrog-corrected tolerance=1e-5"] {
        let found = difference(&run(&config, &format!("method={method}")), &exact);
        assert!(found < method.split('=').next_back().unwrap().parse().unwrap(), "{method}: {found:e}");
    }
}

/// Lopsided, shallow and deep models, near and far receivers, and snapshots.
#[test]
fn the_tolerance_holds_on_random_jobs() {
    let mut random = fastrand::Rng::with_seed(13);
    for job in 0..seeds(7, 14) {
        let mut shape = [random.usize(4..16), random.usize(2..16), random.usize(4..16)];
        shape[job % 3] += random.usize(20..70);
        let (slowest, rise, waves) =
            (1500.0 + 1000.0 * random.f64(), 1500.0 * random.f64() / shape[2] as f64, random.f64());
        let frequency = slowest / (25.0 * (4.0 + 3.0 * random.f64()));
        let mut point =
            || format!("{:?}", shape.map(|side| 5.0 + (10.0 * side as f64 - 15.0) * random.f64())).replace(' ', "");
        let (source, receivers) = (point(), [point(), point()].join(","));
        let duration = 2.5 / frequency + 9.0 * *shape.iter().max().unwrap() as f64 / slowest;
        let mut config = cube(&format!(
            "model.shape={{x={},y={},z={}}} sources.positions=[{source}] receivers.positions=[{receivers}] time.duration={duration}
             wavelet.peak_frequency={frequency} boundary.top={} output.snapshots=[{}]",
            shape[0], shape[1], shape[2],
            ["absorbing", "pressure-release", "rigid"][random.usize(..3)],
            if job % 4 == 0 { (0.5 * duration).to_string() } else { String::new() },
        ));
        config.set_velocity(volume(shape, |[x, y, z]| {
            slowest + rise * z + 200.0 * (waves * (x + 2.0 * y + z)).sin().abs()
        }));
        let exact = run(&config, "method=faber precision=f64 tolerance=1e-9 skip_quiet=false");
        let others = ["faber", "hork", "rk9-7", "leapfrog-corrected", "krylov", "rk4-4", "faber precision=f64"];
        let tolerances = [[1e-2, 1e-3, 1e-4][random.usize(..3)], if job % 7 == 6 { 1e-7 } else { 1e-3 }];
        let windowed = ("krylov krylov_window=2", tolerances[0]);
        for (method, tolerance) in ["auto", others[job % 7]].into_iter().zip(tolerances).chain([windowed]) {
            let found = run(&config, &format!("method={method} tolerance={tolerance}"));
            let has_warned =
                method != "auto" && found.report.warnings.iter().any(|warning| warning.contains("tolerance"));
            assert!(
                difference(&found, &exact) <= tolerance || has_warned,
                "job {job}, {method}: {:e}",
                difference(&found, &exact)
            );
        }
    }
}

#[test]
fn sources_and_receivers_can_change_places() {
    for (top, depth) in [("pressure-release", 6), ("rigid", 6), ("absorbing", 46)] {
        // Within four nodes of the PML a point's weights reach into it, where the operator is not symmetric.
        let points = [format!("[[63,71,{depth}]]"), "[[151.5,42,92]]".into()];
        let [there, back] = [0, 1].map(|at| {
            run(
                &rough_cube(&format!(
                    "boundary.top={top} sources.positions={} receivers.positions={}",
                    points[at],
                    points[1 - at]
                )),
                EXACT,
            )
        });
        assert!(difference(&there, &back) < 1e-9, "{top}: {:e}", difference(&there, &back));
    }
}

#[test]
fn a_long_run_dies_away() {
    for settings in ["method=leapfrog-corrected boundary.top=rigid", "method=faber boundary.top=absorbing"] {
        let mut config = cube(&format!(
            "model.shape={{x=7,y=6,z=6}} model.spacing=50 wavelet.peak_frequency=3 time={{duration=30,sample_interval=0.02}}
             tolerance=1e-2 {settings}"
        ));
        config.set_velocity(volume([7, 6, 6], |[x, _, z]| if z + 0.3 * x > 3.0 { 3500.0 } else { 1500.0 }));
        let traces = run(&config, "").traces.to_f64();
        let most =
            |samples: std::ops::Range<usize>| traces[samples].iter().fold(0.0f64, |most, value| most.max(value.abs()));
        assert!(
            most(1200..1501) < 1e-5 * most(0..200) && most(1200..1501) < 2.0 * most(600..900),
            "{settings}: {:?}",
            [most(0..200), most(600..900), most(1200..1501)]
        );
    }
}

#[test]
fn the_gpu_gives_the_cpus_results() {
    let config =
        rough_cube("boundary.pml_cells=4 time.duration=0.14 wavelet.delay=0.06 tolerance=1e-2 output.snapshots=[0.1]");
    for settings in [
        "method=leapfrog-corrected",
        "method=faber boundary.top=absorbing precision=f64",
        "method=krylov boundary.top=rigid degree=12 step=0.005",
    ] {
        let found = difference(&run(&config, &format!("{settings} backend=gpu")), &run(&config, settings));
        assert!(found < 1e-5, "{settings}: {found:e}");
    }
}

#[test]
fn results_do_not_depend_on_the_threads() {
    let config = cube("model.shape={x=90,y=75,z=15} time.duration=0.16");
    for method in ["leapfrog-corrected", "faber"] {
        assert_eq!(
            run(&config, &format!("method={method} threads=1")).traces,
            run(&config, &format!("method={method} threads=5")).traces
        );
    }
}

/// A streamer that moves over a long model.
pub fn wide_survey(nodes: usize) -> Config {
    cube(&format!(
        "model.shape={{x={nodes},y=9,z=12}} model.layers=[{{top=0,velocity=1800}},{{top=65,velocity=2400}}] time.duration=0.2
         sources.positions=[[15,40,30],[1203,45,30],[2300,20,50]] receivers.positions=[[60,0,20],[95,-12,30]] receivers.moving=true"
    ))
}

#[test]
fn each_shot_of_a_wide_survey_takes_only_the_part_that_it_reaches() {
    for snapshots in ["", "output.snapshots=[0.19]"] {
        let config = with(&wide_survey(250), snapshots);
        let (parts, whole) = (run(&config, "threads=1"), run(&config, "threads=1 skip_quiet=false"));
        assert!(difference(&parts, &whole) < 1e-5);
        assert!(parts.report.memory_bytes - 23_000_000 < (whole.report.memory_bytes - 23_000_000) * 7 / 10);
    }
    let memory = |config: &Config| simulation(config, "threads=1").plan().unwrap().memory_bytes;
    assert_eq!(memory(&wide_survey(250)), memory(&wide_survey(25_000)));
}

#[test]
fn a_plan_gives_the_memory_of_the_largest_grid_without_taking_it() {
    let config = cube("model.shape={x=2000,y=2000,z=1000} time.duration=20 memory=1GB");
    let message = simulation(&config, "").plan().unwrap_err().to_string();
    let bytes: f64 =
        message.split(['(', ' ']).find_map(|word| word.parse().ok().filter(|&bytes: &f64| bytes > 1e9)).unwrap();
    assert!((12.0..14.0).contains(&(bytes / 4e9)), "{message}");
}

#[test]
fn snapshots_can_keep_planes_or_every_few_nodes() {
    let config = rough_cube("output.snapshots=[0.15,0.1] method=leapfrog-corrected");
    let whole = run(&config, "").snapshots.to_f64();
    for (settings, shape) in [
        ("output.snapshot_stride=3", [7, 6, 5]),
        ("output.snapshot_planes={z=[120,30]}", [21, 17, 2]),
        ("output.snapshot_planes={y=70} output.snapshot_stride=2", [11, 1, 8]),
    ] {
        let part = run(&config, settings);
        assert_eq!(part.snapshots.shape()[2..], shape);
        let [x, y, z] = [&part.snapshot_x, &part.snapshot_y, &part.snapshot_z].map(|axis| axis.to_f64());
        let of = |snapshot: usize| {
            let node = |at: [f64; 3]| (x[at[0] as usize] * 17.0 + y[at[1] as usize]) * 1.5 + z[at[2] as usize] / 10.0;
            volume(shape, |at| whole[snapshot * 21 * 17 * 15 + node(at).round() as usize]).to_f64()
        };
        assert!(error(&part.snapshots.to_f64(), &[of(0), of(1)].concat()) < 1e-5, "{settings}");
    }
}

#[test]
fn a_turned_model_takes_positions_on_the_map() {
    let (sin, cos) = 30f64.to_radians().sin_cos();
    let on_map = |[x, y, z]: [f64; 3]| format!("[[{},{},{z}]]", 5e5 + cos * x - sin * y, 6e6 + sin * x + cos * y);
    let (source, corner) = (on_map([63.0, 71.0, 46.0]), on_map([200.0, 0.0, 20.0]));
    let turned = rough_cube(&format!(
        "model.origin=[5e5,6e6,0] model.rotation=30 sources.positions={source} receivers.positions={corner}"
    ));
    assert!(difference(&run(&turned, ""), &run(&rough_cube("receivers.positions=[[200,0,20]]"), "")) < 1e-5);
}
