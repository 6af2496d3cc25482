//! Images and inversions under hills and tilted shale.

use faberwave::{Array, Config, Data, Imaging};

use crate::support::*;

const SHAPE: [usize; 2] = [101, 61];
const HILL: &str = "model.surface=[[0,70],[250,60],[500,0],[750,80],[1000,50]]";
const SURVEY: &str = "model.shape={x=101,z=61} time.duration=0.8 tolerance=1e-3 backend=cpu
    sources={datum='surface',line={from=[200,20],to=[800,20],count=4}} receivers={datum='surface',line={from=[0,20],to=[1000,20],count=51}}";

fn in_rock(settings: &str, velocity: impl FnMut(usize, usize) -> f64) -> Config {
    let mut config = tiny(&format!("{SURVEY} {settings}"));
    config.set_velocity(field(SHAPE, velocity));
    config
}

fn imaging(config: &Config, observed: Array) -> Imaging {
    Imaging::new(config, &Data::Array(observed.into()), None).unwrap()
}

/// A bed of one row images as a peak on that row.
#[test]
fn a_flat_reflector_migrates_to_its_depth() {
    for settings in [
        HILL,
        "model.epsilon=0.2 model.delta=0.2 model.tilt=35",
        "model.epsilon=0.2 model.delta=0.1 model.tilt=35 model.vs=1100 wavelet.peak_frequency=10",
    ] {
        let observed = run(&in_rock(settings, |_, z| if z == 42 { 2200.0 } else { 2000.0 }), "").traces;
        let image = imaging(&in_rock(settings, |_, _| 2000.0), observed).migrate().unwrap().arrays["image"].to_f64();
        for column in image.chunks(SHAPE[1]).skip(30).take(41) {
            let peak = (25..58).max_by(|&a, &b| column[a].total_cmp(&column[b])).unwrap();
            assert!(peak.abs_diff(42) <= 1, "{settings}: row {peak}");
        }
    }
}

#[test]
fn an_inversion_finds_a_lens_under_a_hill() {
    let settings = &format!("{HILL} wavelet.peak_frequency=10 imaging={{iterations=8,frequencies=[6,14]}}");
    let lens = |x: usize, z: usize| {
        2000.0 - 150.0 * (-((x as f64 - 50.0) / 9.0).powi(2) - ((z as f64 - 15.0) / 5.0).powi(2)).exp()
    };
    let truth = run(&in_rock(settings, lens), "");
    let found = imaging(&in_rock(settings, |_, _| 2000.0), truth.traces.clone()).invert().unwrap();
    let (truth, found) = (truth.velocity.to_f64(), found.arrays["velocity"].to_f64());
    let left = error(&found, &truth) / error(&vec![2000.0; truth.len()], &truth);
    assert!(left < 0.6, "{left}");
}
