//! Measures the phase velocity of Love waves in a soft layer from a line of geophones, as a surface-wave survey does.
//!
//! `cargo run --release --example love_waves`

use std::f64::consts::TAU;

use faberwave::{Config, Simulation};
use num_complex::Complex64;

fn main() -> faberwave::Result<()> {
    let config = Config::parse(
        "model.shape = { x = 241, z = 61 }
         model.spacing = 0.5
         model.layers = [
             { top = 0.0, velocity = 400.0, vs = 180.0, density = 1700.0 },
             { top = 4.25, velocity = 900.0, vs = 400.0, density = 2000.0 },
         ]
         wavelet.peak_frequency = 18.0
         sources = { positions = [[2.0, 0.0]], kind = 'force-y' }
         receivers.line = { from = [50.0, 0.0], to = [116.0, 0.0], count = 34 }
         time = { duration = 1.0, sample_interval = 0.002 }",
    )?;
    let results = Simulation::new(&config)?.run()?;
    let (times, traces, receivers) = (results.time.to_f64(), results.traces.to_f64(), results.receivers.to_f64());

    for frequency in [10.0, 13.0, 16.0, 20.0] {
        let spectrum = |trace: &[f64]| -> Complex64 {
            trace.iter().zip(&times).map(|(value, time)| Complex64::from_polar(*value, -TAU * frequency * time)).sum()
        };
        let spectra: Vec<Complex64> = traces.chunks(times.len()).map(spectrum).collect();
        // The slant stack peaks at the velocity that puts all receivers in phase.
        let stack = |velocity: f64| {
            let shifts = receivers.chunks(2).map(|at| Complex64::cis(TAU * frequency * at[0] / velocity));
            shifts.zip(&spectra).map(|(shift, spectrum)| shift * spectrum).sum::<Complex64>().norm()
        };
        let velocity = (150..450).map(f64::from).max_by(|&a, &b| stack(a).total_cmp(&stack(b))).unwrap_or_default();
        println!("{frequency} Hz: {velocity} m/s");
    }
    Ok(())
}
