//! Full-waveform inversion (FWI) between two wells: it models data through a fast lens, and finds the lens again.
//!
//! `cargo run --release --example inversion`

use faberwave::{Array, Config, Data, Imaging, Simulation};

const SHAPE: [usize; 2] = [61, 61];

fn with_lens(contrast: f64) -> Vec<f64> {
    let squared_distance =
        |node: usize| [node / SHAPE[1], node % SHAPE[1]].map(|at| (at as f64 - 30.0).powi(2)).iter().sum::<f64>();
    (0..SHAPE[0] * SHAPE[1]).map(|node| 2000.0 + contrast * (-squared_distance(node) / 50.0).exp()).collect()
}

fn main() -> faberwave::Result<()> {
    let mut config = Config::parse(
        "model.spacing = 10.0
         boundary.top = 'absorbing'
         wavelet.peak_frequency = 15.0
         sources.line = { from = [20.0, 20.0], to = [20.0, 580.0], count = 6 }
         receivers.line = { from = [580.0, 20.0], to = [580.0, 580.0], count = 29 }
         time = { duration = 0.7, sample_interval = 0.004 }
         imaging.iterations = 10",
    )?;
    let (truth, start) = (with_lens(150.0), with_lens(0.0));
    config.set_velocity(Array::from_f64(&SHAPE, truth.clone())?);
    let observed = Simulation::new(&config)?.run()?.traces;

    config.set_velocity(Array::from_f64(&SHAPE, start.clone())?);
    let found = Imaging::new(&config, &Data::Array(observed.into()), None)?.invert()?.arrays["velocity"].to_f64();

    let error = |model: &[f64]| {
        (model.iter().zip(&truth).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / truth.len() as f64).sqrt()
    };
    println!("the model's error fell from {:.1} to {:.1} m/s", error(&start), error(&found));
    Ok(())
}
