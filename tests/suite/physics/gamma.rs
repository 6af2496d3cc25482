//! Thomsen's γ in 3-D.

use std::f64::consts::TAU;

use faberwave::Simulation;

use crate::support::*;

const SHALE: &str = "model.velocity=2400 model.vs=1000 model.density=2000 model.gamma=0.25";

#[test]
fn level_sh_waves_go_faster_by_the_root_of_one_plus_two_gamma() {
    let job = cube(&format!(
        "{SHALE} boundary.top=absorbing wavelet.peak_frequency=12 time={{duration=0.95,sample_interval=0.004}} tolerance=1e-3 sources.kind=force-y receivers.components=vy"
    ));
    // Along x the wave is SH. Along z, with the same motion, it does not feel γ.
    for (settings, expected) in [
        (
            "model.shape={x=81,y=21,z=21} sources.positions=[[20,100,100]] receivers.positions=[[400,100,100],[780,100,100]]",
            1.5f64.sqrt(),
        ),
        (
            "model.shape={x=21,y=21,z=81} sources.positions=[[100,100,20]] receivers.positions=[[100,100,400],[100,100,780]]",
            1.0,
        ),
    ] {
        let results = run(&job, settings);
        let ([near, far], frequency) = ([0, 1].map(|receiver| spectrum(&results, receiver, 15.0)), 15.0);
        let expected = 1000.0 * expected;
        let lag =
            (near / far * num_complex::Complex64::cis(-TAU * frequency * 380.0 / expected)).arg() / TAU / frequency;
        let speed = 380.0 / (380.0 / expected + lag);
        println!("{speed} m/s for {expected}");
        assert!(results.report.physics == "elastic VTI" && (speed / expected - 1.0).abs() < 0.005, "{speed} m/s");
    }
}

#[test]
fn a_shale_with_gamma_looks_alike_from_every_azimuth() {
    let job = cube(&format!(
        "{SHALE} model.shape={{x=31,y=31,z=15}} model.epsilon=0.15 wavelet.peak_frequency=11 time.duration=0.36 tolerance=1e-3
         sources.positions=[[80,80,50]] sources.kind=force-z receivers.positions=[[280,80,90],[200,240,90]] receivers.components=vz"
    ));
    let traces = run(&job, "").traces.to_f64();
    let (along, oblique) = traces.split_at(traces.len() / 2);
    assert!(error(oblique, along) < 0.01, "{}", error(oblique, along));
}

#[test]
fn both_back_ends_agree_with_gamma_and_q() {
    let job = cube(&format!(
        "{SHALE} model.q=50 model.qs=30 boundary.pml_cells=4 time.duration=0.2 sources.kind=force-y receivers.components=vy"
    ));
    let [cpu, gpu] = BACKENDS.map(|backend| run(&job, &format!("backend={backend} tolerance=1e-3")));
    assert!(difference(&gpu, &cpu) < 1e-5 && difference(&run(&job, "model.gamma=0 tolerance=1e-3"), &cpu) > 0.1);
}

#[test]
fn p_and_sv_in_a_plane_do_not_feel_it_and_impossible_values_are_refused() {
    let job = tiny(&format!("{SHALE} sources.kind=force-z receivers.components=vz"));
    for settings in ["", "model.gamma=-0.2 grid.stencil=fitted", "model.gamma=-0.2 grid.accuracy=0.1"] {
        assert_eq!(difference(&run(&job, settings), &run(&job, &format!("{settings} model.gamma=0"))), 0.0);
    }
    for (settings, words) in [
        ("model.gamma=25", "as fractions"),
        ("model.gamma=-0.5", "above −0.5"),
        ("model.gamma=1.5 model.vs=1400", "Lower gamma"),
    ] {
        let refusal = Simulation::new(&with(&job, settings)).err().unwrap().to_string();
        assert!(refusal.contains(words), "{refusal}");
    }
    assert!(Simulation::new(&tiny("model.gamma=0.1")).err().unwrap().to_string().contains("no vs"));
}
