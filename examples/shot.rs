//! Models one marine shot from an array, and prints when the first wave reaches some receivers.
//!
//! `cargo run --release --example shot`

use faberwave::{Array, Config, Simulation};

fn main() -> faberwave::Result<()> {
    let mut config = Config::parse(
        "model.spacing = 10.0
         wavelet.peak_frequency = 12.0
         sources.positions = [[100.0, 20.0]]
         receivers.line = { from = [400.0, 20.0], to = [2000.0, 20.0], count = 5 }
         time = { duration = 1.6, sample_interval = 0.002 }",
    )?;
    // [x, z], with z fastest: 200 m of water over rock that gets faster with depth.
    let velocity = |row: usize| if row < 20 { 1500.0 } else { 2200.0 + 15.0 * (row - 20) as f32 };
    config.set_velocity(Array::from_f32(&[211, 81], (0..211 * 81).map(|node| velocity(node % 81)).collect())?);

    let results = Simulation::new(&config)?.run()?;
    println!(
        "{} on {}, in steps of {:.2} ms",
        results.report.method,
        results.report.adapter,
        1e3 * results.report.step
    );
    let (times, traces) = (results.time.to_f64(), results.traces.to_f64());
    for (trace, receiver) in traces.chunks(times.len()).zip(results.receivers.to_f64().chunks(2)) {
        let peak = trace.iter().fold(0.0, |peak, value| value.abs().max(peak));
        let first = trace.iter().position(|value| value.abs() > 0.01 * peak).unwrap_or(0);
        println!("x = {:4} m: first break at {:.3} s", receiver[0], times[first]);
    }
    Ok(())
}
