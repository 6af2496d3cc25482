//! Every misfit, filter and estimate against central differences, and simultaneous shots against their parts.

use faberwave::{Array, Config};

use crate::support::*;

/// The model has `amount` times a blob.
fn job(amount: f64) -> Config {
    let mut config = tiny(
        "boundary={pml_damping=230,pml_cells=6} sources.positions=[[150,20],[433,27]] time.duration=0.5 precision=f64 tolerance=1e-6",
    );
    config.set_velocity(field([61, 41], |x, z| 1800.0 + 15.0 * z as f64 + amount * blob(x, z)));
    with(&config, "receivers.line={from=[5,14],to=[595,14],count=9}")
}

fn blob(x: usize, z: usize) -> f64 {
    (1.0 - ((x as f64 - 30.0) / 22.0).powi(2) - ((z as f64 - 12.0) / 11.0).powi(2)).max(0.0).powi(2)
}

#[test]
fn every_misfit_matches_central_differences() {
    let mut random = fastrand::Rng::with_seed(6);
    let clean = run(&job(300.0), "wavelet.peak_frequency=13").traces;
    let data = Array::from_f64(clean.shape(), clean.to_f64().iter().map(|u| u + 2e-3 * (random.f64() - 0.5)).collect())
        .unwrap();
    let weights = Array::from_f64(&[2, 9], (0..18).map(|trace| f64::from(trace % 4) / 2.0).collect()).unwrap();
    let windows = "band=[4,20],offsets=[30,400],times=[0.03,0.47],mute_before={velocity=2500},mute_after={time=0.35,velocity=1500}";
    for misfit in ["l2", "correlation", "huber", "envelope", "adaptive", "traveltime"] {
        for more in [
            "check_size=false",
            windows,
            "balance=true,wavelet='estimate'",
            &format!("{windows},to_2d=true,wavelet='estimate-each'"),
        ] {
            let at = |amount: f64| {
                let mut config = with(&job(amount), &format!("imaging={{misfit='{misfit}',{more}}}"));
                more.contains("times").then(|| config.set_table("imaging.weights", weights.clone()).unwrap());
                simulation(&config, "method=faber").gradient(&data).unwrap()
            };
            let ratio = dot(&at(0.0).gradient.to_f64(), &field([61, 41], blob).to_f64())
                / ((at(0.02).misfit - at(-0.02).misfit) / 0.04);
            assert!((ratio - 1.0).abs() < 1e-3, "{misfit}, {more}: {ratio}");
        }
    }
}

/// The direct wave is more than half a period late, so least squares wants it later still.
#[test]
fn the_adaptive_misfit_rises_through_a_skipped_cycle() {
    let config =
        tiny("receivers.positions=[[600,100]] sources.positions=[[0,100]] boundary.top=absorbing time.duration=0.7");
    let data = run(&config, "").traces;
    let misfits = |misfit: &str| {
        let at = |step: i32| {
            simulation(
                &config,
                &format!("imaging={{misfit='{misfit}',check_size=false}} model.velocity={}", 2000 - 50 * step),
            )
        };
        (0..10).map(|step| at(step).gradient(&data).unwrap().misfit).collect::<Vec<_>>()
    };
    assert!(misfits("adaptive").is_sorted() && !misfits("l2").is_sorted(), "{:?}", misfits("adaptive"));
}

/// In a uniform model every trace is late by its distance times the change of slowness.
#[test]
fn the_traveltime_misfit_measures_a_delay_of_several_periods() {
    let config = tiny(
        "receivers.positions=[[600,200]] sources.positions=[[0,200]] boundary.top=absorbing time.duration=1.6 \
         imaging.misfit=traveltime",
    );
    let (data, knee) = (run(&config, "").traces, 2.0 / 15.0);
    for velocity in [1999.0, 1900.0, 1300.0, 3000.0] {
        let found = simulation(&config, &format!("model.velocity={velocity}")).gradient(&data).unwrap().misfit;
        let delay: f64 = 600.0 / velocity - 0.3;
        let expected = knee * (delay.hypot(knee) - knee);
        assert!((found / expected - 1.0).abs() < 0.02, "{velocity}: {found} for {expected}");
    }
}

#[test]
fn estimated_scales_leave_the_gradient_exact() {
    let with_components = |amount: f64| with(&job(amount), "receivers.components=['p','vz'] model.density=1000");
    let clean = components(&run(&with_components(300.0), ""), &["p", "vz"]);
    let each = clean[0].len() / 2;
    let of_shot = |shot: usize| {
        clean
            .iter()
            .zip([-3.0, 1e4])
            .flat_map(move |(all, gain)| all[shot * each..][..each].iter().map(move |value| gain * value))
    };
    let data = Array::from_f64(&[2, 2, 9, each / 9], (0..2).flat_map(of_shot).collect()).unwrap();
    let imaging = "imaging={component_scales='estimate',component_weights=[1,2e6],band=[4,25]}";
    let [less, found, more] =
        [-0.05, 0.0, 0.05].map(|amount| simulation(&with_components(amount), imaging).gradient(&data).unwrap());
    let ratio = dot(&found.gradient.to_f64(), &field([61, 41], blob).to_f64()) / ((more.misfit - less.misfit) / 0.1);
    assert!((ratio - 1.0).abs() < 1e-3, "{ratio}");
}

const FIRING: &str = "sources={positions=[[100,40],[305,52],[500,40]],simultaneous=true,weights=[[1,-2,0.5],[0,1,3]],delays=[0,0.0313,0.1]}";

#[test]
fn a_simultaneous_shot_is_the_sum_of_its_parts() {
    let cube_firing = "sources={positions=[[63,71,46],[100,20,30],[150,150,90]],simultaneous=true,weights=[[1,-2,0.5],[0,1,3]],delays=[0,0.0313,0.1]}";
    for (config, frequency, settings) in [
        (tiny(FIRING), 15.0, &["method=auto", "method=faber", "method=krylov", "method=rk4-4", "backend=gpu"][..]),
        (tiny(&format!("{FIRING} model.vs=1200 model.q=40")), 15.0, &["method=auto", "method=hork"]),
        (cube(cube_firing), 18.0, &["method=auto"]),
    ] {
        let parts = [0.0, 0.0313, 0.1].map(|delay: f64| {
            let apart = "sources={simultaneous=false,weights=[1,1,1],delays=[0,0,0]}";
            run(
                &config,
                &format!("{apart} method=faber precision=f64 tolerance=1e-7 wavelet.delay={}", 1.5 / frequency + delay),
            )
            .traces
            .to_f64()
        });
        let each = parts[0].len() / 3;
        let sum = |weights: [f64; 3]| {
            (0..each)
                .map(|at| (0..3).map(|source| weights[source] * parts[source][source * each + at]).sum())
                .collect::<Vec<f64>>()
        };
        for settings in settings {
            let found =
                error(&run(&config, settings).traces.to_f64(), &[sum([1.0, -2.0, 0.5]), sum([0.0, 1.0, 3.0])].concat());
            assert!(found < 1e-4, "{settings}: {found:e}");
        }
    }
}

#[test]
fn each_source_can_have_its_own_wavelet() {
    let mut config = tiny("sources.positions=[[100,40],[400,60]] wavelet={sample_interval=0.002,each=true}");
    let samples =
        [15.0, 9.0].map(|peak| (0..200).map(|at| ricker(peak, f64::from(at) * 0.002 - 0.16)).collect::<Vec<_>>());
    config.set_wavelet(Array::from_f64(&[2, 200], samples.concat()).unwrap());
    let [a, b] = [(15, 100, 40), (9, 400, 60)].map(|(peak, x, z)| {
        run(&tiny(""), &format!("wavelet={{peak_frequency={peak},delay=0.16}} sources.positions=[[{x},{z}]]"))
            .traces
            .to_f64()
    });
    assert!(error(&run(&config, "").traces.to_f64(), &[&a[..], &b].concat()) < 1e-4);
    let sum: Vec<f64> = a.iter().zip(b).map(|(a, b)| a + b).collect();
    assert!(error(&run(&config, "sources.simultaneous=true").traces.to_f64(), &sum) < 1e-4);
}

#[test]
fn encoded_shots_have_exact_gradients_and_blend_their_data() {
    let encoded = |amount: f64| with(&job(amount), FIRING);
    let blended = run(&encoded(200.0), "").traces;
    let [less, found, more] =
        [-0.05, 0.0, 0.05].map(|amount| simulation(&encoded(amount), "").gradient(&blended).unwrap());
    let ratio = dot(&found.gradient.to_f64(), &field([61, 41], blob).to_f64()) / ((more.misfit - less.misfit) / 0.1);
    assert!((ratio - 1.0).abs() < 1e-3, "{ratio}");
    let apart = run(&job(200.0), "sources.positions=[[100,40],[305,52],[500,40]] time.duration=0.6").traces;
    let of_parts = simulation(&encoded(0.0), "imaging.sample_interval=0.004").gradient(&apart).unwrap();
    assert!(error(&of_parts.gradient.to_f64(), &found.gradient.to_f64()) < 3e-3);
}
