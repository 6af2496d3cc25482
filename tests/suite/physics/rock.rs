//! Density, Q, solids and VTI against the laws that they must keep.

use std::f64::consts::PI;

use faberwave::{Array, Config, Results};

use crate::support::*;

/// What a layer has beside its velocity, for each physics.
const MEDIA: [&str; 7] = [
    "density=2100",
    "density=2100,q=25",
    "density=2100,epsilon=0.2,delta=0.05",
    "density=2100,q=40,epsilon=0.15,delta=-0.05",
    "density=2100,vs=1400",
    "density=2100,vs=1400,q=60,qs=30",
    "density=2100,vs=1400,q=60,qs=30,epsilon=0.2,delta=0.1",
];

fn under_water(medium: &str, depth: f64) -> String {
    format!("model.layers=[{{top=0,velocity=1500,density=1000}},{{top={depth},velocity=2500,{medium}}}]")
}

fn land(medium: &str) -> String {
    format!("model.layers=[{{top=0,velocity=2500,{medium}}},{{top=75,velocity=3300,density=2500,vs=1900}}]")
}

/// The largest error of any component or snapshot.
fn worst(found: &Results, expected: &Results) -> f64 {
    let kept = expected.others.iter().filter(|(name, _)| name.starts_with("traces_") || name.starts_with("snapshots_"));
    let kept = kept.filter(|(_, values)| !values.shape().contains(&0));
    kept.map(|(name, values)| error(&found.others[name].to_f64(), &values.to_f64())).fold(0.0, f64::max)
}

#[test]
fn each_physics_holds_the_simpler_ones() {
    for config in [tiny("wavelet.peak_frequency=10"), cube("wavelet.peak_frequency=12 time.duration=0.3")] {
        let plain = run(&config, "");
        assert_eq!(plain.report.physics, "acoustic");
        let fluid = run(&config, "model.density=1800");
        assert!(difference(&fluid, &plain) < 3e-3, "{}", difference(&fluid, &plain));
        for settings in ["model.vs=0", "model.q=1e7", "model.epsilon=1e-7"] {
            let found = run(&config, &format!("model.density=1800 {settings}"));
            assert!(difference(&found, &fluid) < 3e-3, "{settings}: {}", difference(&found, &fluid));
        }
    }
}

#[test]
fn forces_and_receivers_can_change_places() {
    let swapped = |config: &Config, ends: [(&str, &str); 2]| {
        let [there, back] = [0, 1].map(|at| {
            let [(from, source), (to, receiver)] = [ends[at], ends[1 - at]];
            let kinds = if source == "p" {
                String::new()
            } else {
                format!("sources.kind=force-{source} receivers.components=v{receiver}")
            };
            run(config, &format!("{EXACT} sources.positions=[{from}] receivers.positions=[{to}] {kinds}"))
        });
        difference(&there, &back)
    };
    // The sponge of a solid's PML is not symmetric with the stretching, so those have none.
    for medium in MEDIA {
        let config = tiny(&format!("{} boundary.pml_cells=0", under_water(medium, 155.0)));
        let found = swapped(&config, [("[103,24]", "x"), ("[447,252]", "z")]);
        assert!(found < 1e-8, "{medium}: {found:e}");
        let found = swapped(&config, [("[103,24]", "p"), ("[447,82]", "p")]);
        assert!(found < 1e-8, "{medium}: {found:e}");
    }
    let found = swapped(&tiny(&land(MEDIA[6])), [("[103,0]", "z"), ("[447,13]", "x")]);
    assert!(found < 1e-8, "{found:e}");
    let config = cube(&format!("{} boundary.pml_cells=4 time.duration=0.16", land(MEDIA[4])));
    let found = swapped(&config, [("[63,71,0]", "y"), ("[151.5,52,92]", "z")]);
    assert!(found < 1e-8, "{found:e}");
}

/// Soft and hard layers, lopsided models, every source and component, and snapshots.
#[test]
fn the_tolerance_holds_in_every_physics() {
    // Eight jobs have every medium, every method and a volume, and 28 have a volume of each medium.
    let mut grids = std::collections::BTreeSet::new();
    for job in 0..seeds(8, 28) {
        let mut random = fastrand::Rng::with_seed(job as u64);
        let (medium, is_volume) = (MEDIA[job % 7], job % 4 == 1);
        let mut shape = if is_volume { vec![12, 9, 12] } else { vec![random.usize(12..40), random.usize(12..40)] };
        shape[0] += random.usize(..if is_volume { 10 } else { 90 });
        let mut point = || {
            let point: Vec<f64> = shape.iter().map(|&side| 5.0 + (10.0 * side as f64 - 15.0) * random.f64()).collect();
            format!("{point:?}").replace(' ', "")
        };
        let (source, receivers) = (point(), [point(), point(), point()].join(","));
        let (frequency, is_land) = (6.0 + 7.0 * random.f64(), medium.contains("vs") && random.bool());
        let duration = 2.5 / frequency + 10.0 * shape[0].max(shape[1]) as f64 / 1400.0 * (1.0 + random.f64());
        let names = if is_volume { ["x", "y", "z"].as_slice() } else { &["x", "z"] };
        let sides: Vec<String> = names.iter().zip(&shape).map(|(name, side)| format!("{name}={side}")).collect();
        let config = tiny(&format!(
            "{} model.shape={{{}}} sources.positions=[{source}] receivers.positions=[{receivers}] time.duration={duration}
             wavelet.peak_frequency={frequency} boundary.top={} sources.kind={} receivers.components=['vz','p','das']
             receivers.direction={} output.snapshots=[{}]",
            if is_land { land(medium) } else { under_water(medium, 30.0 + 60.0 * random.f64()) },
            sides.join(","),
            ["absorbing", "pressure-release"][random.usize(..2)],
            ["pressure", "force-x", "force-z"][random.usize(..3)],
            if is_volume { "[1,1,1]" } else { "[2,1]" },
            if job % 3 == 0 { (0.4 * duration).to_string() } else { String::new() },
        ));

        let exact = run(&config, "method=faber precision=f64 tolerance=1e-9 skip_quiet=false");
        grids.insert((exact.report.contacts.is_empty(), exact.report.absorber.clone()));
        let others = ["faber", "hork", "rk9-7", "leapfrog-corrected", "krylov", "rk4-4", "leapfrog", "rk3-2"];
        let tolerances = [[1e-2, 1e-3, 1e-4][random.usize(..3)], if job % 8 < 6 { 1e-3 } else { 1e-2 }];
        let windowed = (&*format!("krylov krylov_window={}", 2 + job % 3), tolerances[0]);
        for (method, tolerance) in ["auto", others[job % 8]].into_iter().zip(tolerances).chain([windowed]) {
            let found = run(&config, &format!("method={method} tolerance={tolerance}"));
            let has_warned =
                method != "auto" && found.report.warnings.iter().any(|warning| warning.contains("tolerance"));
            assert!(
                worst(&found, &exact) <= tolerance || has_warned,
                "job {job}, {method}: {:e}",
                worst(&found, &exact)
            );
        }
    }
    assert!(["pml", "stretched"].iter().all(|&absorber| grids.contains(&(false, absorber.into()))), "{grids:?}");
}

/// The largest value in each sixth of the record.
pub fn sixths(results: &Results) -> Vec<f64> {
    let (traces, samples) = (results.traces.to_f64(), results.time.shape()[0]);
    let mut most = vec![0.0f64; 6];
    for (at, value) in traces.iter().enumerate() {
        most[at % samples * 6 / samples] = most[at % samples * 6 / samples].max(value.abs());
    }
    most
}

#[test]
fn a_minute_dies_away() {
    let rock = "{top=205,velocity=4000,vs=2300,density=2600}";
    for layers in [
        format!("{{top=0,velocity=1200,vs=500,density=1700}},{rock}"),
        format!("{{top=0,velocity=1500,density=1000}},{rock}"),
        "{top=0,velocity=1500,density=1000},{top=205,velocity=2000,vs=600,density=1900}".into(),
        "{top=0,velocity=2000,vs=800,density=2000,epsilon=0.3,delta=-0.1}".into(),
        "{top=0,velocity=1500},{top=205,velocity=2500,epsilon=0.3,delta=0.0}".into(),
    ] {
        let config = tiny(&format!(
            "model.layers=[{layers}] model.shape={{x=41,z=25}} model.spacing=20 wavelet.peak_frequency=2.5 sources.kind=force-z
             receivers.components=vz time={{duration=60,sample_interval=0.02}} tolerance=1e-2"
        ));
        let most = sixths(&run(&config, ""));
        assert!(most[5] < 1e-3 * most[0] && most[5] < most[2].max(1e-6 * most[0]), "{layers}: {most:?}");
    }
}

/// Its integral stays on, and so does a source of volume.
#[test]
fn a_wavelet_whose_mean_is_not_zero_gives_the_same_pressure_with_density() {
    let mut config = tiny("wavelet={sample_interval=0.002} time.duration=0.8");
    let bell = (0..120).map(|sample| (-((f64::from(sample) - 60.0) / 14.0).powi(2)).exp());
    config.set_wavelet(Array::from_f64(&[120], bell.collect()).unwrap());
    for method in ["leapfrog-corrected", "faber", "rk4-4"] {
        let [plain, fluid] = ["", "model.density=1000"].map(|more| run(&config, &format!("method={method} {more}")));
        assert!(difference(&fluid, &plain) < 3e-3, "{method}: {}", difference(&fluid, &plain));
    }
}

#[test]
fn a_fibre_gives_the_difference_of_the_velocities_at_its_ends() {
    let config = tiny(&format!("{} sources.kind=force-z", land(MEDIA[4])));
    for (middle, way) in [([400.0, 0.0], [1.0, 0.0]), ([123.0, 207.0], [0.6, -0.8])] {
        let [a, b] =
            [-15.0, 15.0].map(|reach| format!("[{},{}]", middle[0] + reach * way[0], middle[1] + reach * way[1]));
        let ends = run(&config, &format!("receivers={{positions=[{a},{b}],components=['vx','vz']}}"));
        let [vx, vz] = &components(&ends, &["vx", "vz"])[..] else { panic!() };
        let (along, samples) = (|at: usize| way[0] * vx[at] + way[1] * vz[at], vx.len() / 2);
        let expected: Vec<f64> = (0..samples).map(|at| (along(samples + at) - along(at)) / 30.0).collect();
        let fibre = format!("receivers={{positions=[{middle:?}],direction={way:?},gauge_length=30,components='das'}}");
        assert!(error(&run(&config, &fibre.replace(' ', "")).traces.to_f64(), &expected) < 1e-4);
    }
}

#[test]
fn snapshots_hold_what_receivers_record_and_an_explosion_has_no_curl() {
    let config = tiny(
        "model.vs=1100 model.density=2000 boundary.top=absorbing wavelet.peak_frequency=10 sources.positions=[[300,200]]
         receivers={positions=[[430,130]],components=['p','vx','vz']} output.snapshots=[0.216,0.22,0.224]
         output.snapshot_components=['p','vx','vz','div','curl']",
    );
    for method in ["faber", "leapfrog-corrected"] {
        let results = run(&config, &format!("method={method}"));
        let snapshots = |name: &str| results.others[&format!("snapshots_{name}")].to_f64();
        let at_receiver = |name: &str| [0, 1, 2].map(|snapshot| snapshots(name)[(snapshot * 61 + 43) * 41 + 13]);
        for (name, trace) in ["p", "vx", "vz"].into_iter().zip(components(&results, &["p", "vx", "vz"])) {
            assert!(error(&at_receiver(name), &trace[54..57]) < 1e-3, "{name} with {method}");
        }
        // p' = −(λ + μ) div v.
        let (p, modulus) = (results.traces.to_f64(), 2000.0 * (2000f64.powi(2) - 1100f64.powi(2)));
        let rate = (8.0 * (p[56] - p[54]) - (p[57] - p[53])) / (12.0 * 0.004);
        assert!((at_receiver("div")[1] * modulus / rate + 1.0).abs() < 2e-3);
        assert!(dot(&snapshots("curl"), &snapshots("curl")) < 1e-4 * dot(&snapshots("div"), &snapshots("div")));
    }
}

/// Aki and Richards (2002), equation 4.29.
#[test]
fn a_moment_tensor_radiates_as_in_a_whole_space() {
    let (moment, [vp, vs, density]) =
        ([[1.0, 0.7, -0.4], [0.7, -2.0, 0.9], [-0.4, 0.9, 0.5]], [2600.0, 1500.0, 2200.0]);
    let config = cube(
        "model.velocity=2600 model.vs=1500 model.density=2200 boundary.top=absorbing wavelet.peak_frequency=12 time.duration=0.3
         sources.moment=[1,-2,0.5,0.7,-0.4,0.9] receivers.components=['vx','vy','vz'] tolerance=1e-3",
    );
    let results = run(&config, "");
    let (rate, receivers, times) =
        (|time: f64| ricker(12.0, time - 0.125), results.receivers.to_f64(), results.time.to_f64());
    let change = |time: f64| (rate(time + 1e-6) - rate(time - 1e-6)) / 2e-6;
    for (n, found) in components(&results, &["vx", "vy", "vz"]).into_iter().enumerate() {
        let velocity = |at: &[f64], time: f64| {
            let way = [at[0] - 63.0, at[1] - 71.0, at[2] - 46.0];
            let r = dot(&way, &way).sqrt();
            let g = way.map(|part| part / r);
            let (trace, pushed) = (moment[0][0] + moment[1][1] + moment[2][2], dot(&moment[n], &g));
            let (radial, trace) = (g[n] * dot(&moment.map(|row| dot(&row, &g)), &g), g[n] * trace);
            let width = (r / vs - r / vp) / 200.0;
            let delays = (0..200).map(|part| r / vp + (f64::from(part) + 0.5) * width);
            let near: f64 = delays.map(|delay| delay * rate(time - delay) * width).sum();
            let waves = (15.0 * radial - 3.0 * trace - 6.0 * pushed) * near / r.powi(4)
                + (6.0 * radial - trace - 2.0 * pushed) * rate(time - r / vp) / (vp * r).powi(2)
                - (6.0 * radial - trace - 3.0 * pushed) * rate(time - r / vs) / (vs * r).powi(2)
                + radial * change(time - r / vp) / (vp.powi(3) * r)
                - (radial - pushed) * change(time - r / vs) / (vs.powi(3) * r);
            waves / (4.0 * PI * density)
        };
        let exact: Vec<f64> =
            receivers.chunks(3).flat_map(|at| times.iter().map(move |&time| velocity(at, time))).collect();
        assert!(error(&found, &exact) < 5e-3, "{n}: {}", error(&found, &exact));
    }
}

#[test]
fn forces_and_components_follow_the_map_when_the_model_is_turned() {
    let config = cube("model.vs=1200 boundary.pml_cells=4 time.duration=0.16 tolerance=1e-3");
    let upright =
        "sources={positions=[[63,71,46]],kind='force-y'} receivers={positions=[[120,90,20]],components=['vx','vy']}";
    let turned = "model.rotation=90 sources={positions=[[-71,63,46]],kind='force-x'}
                  receivers={positions=[[-90,120,20]],components=['vx','vy']}";
    let [upright, turned] = [upright, turned].map(|settings| components(&run(&config, settings), &["vx", "vy"]));
    // The map's x is the model's −y, and its y the model's x.
    assert!(error(&turned[0], &upright[1]) < 1e-5);
    assert!(error(&turned[1].iter().map(|v| -v).collect::<Vec<_>>(), &upright[0]) < 1e-5);
}

#[test]
fn air_on_rock_is_as_a_free_surface() {
    let config = tiny(
        "wavelet.peak_frequency=4 time.duration=3 sources={positions=[[100,150]],kind='force-z'}
         receivers={positions=[[500,130]],components='vz'} tolerance=1e-3",
    );
    let rock = "velocity=3000,vs=1700,density=2600";
    let air = format!("boundary.top=absorbing model.layers=[{{top=0,velocity=340,density=1.2}},{{top=95,{rock}}}]");
    let free = run(&config, &format!("model.origin=[0,95] model.layers=[{{top=0,{rock}}}]"));
    for method in ["leapfrog-corrected", "faber"] {
        let found = run(&config, &format!("{air} method={method}"));
        assert!(difference(&found, &free) < 0.02, "{method}: {}", difference(&found, &free));
    }
}

#[test]
fn the_gpu_and_any_number_of_threads_give_the_same_results() {
    let config = tiny(&format!(
        "{} receivers.components=['p','vx'] output.snapshots=[0.2] output.snapshot_components=['curl','vz'] time.duration=0.24
         tolerance=1e-2",
        land(MEDIA[6])
    ));
    for settings in ["method=leapfrog-corrected", "method=faber precision=f64"] {
        let one = run(&config, &format!("{settings} threads=1"));
        assert_eq!(run(&config, &format!("{settings} threads=5")).others, one.others);
        assert!(
            worst(&run(&config, &format!("{settings} backend=gpu")), &one)
                < if settings.contains("f64") { 1e-10 } else { 1e-5 },
            "{settings}"
        );
    }
}
