//! `cargo bench`: cell updates a second, PML included and no region skipped, beside a plain GPU kernel.

mod baseline;

use std::error::Error;

use faberwave::{Config, Simulation};

/// The grids of the benchmark shot at 8 m and 4 m, and one with ten times the cells of the second.
const GRIDS: [[usize; 2]; 3] = [[1151, 376], [2301, 751], [7277, 2375]];
const REPEATS: usize = 3;

/// The best rate of a few runs of about `updates` cell updates, and the planned bytes a cell.
fn measure([x, z]: [usize; 2], method: &str, settings: &str, updates: f64) -> faberwave::Result<(f64, f64)> {
    let stages_per_second = if method == "faber" { 3000.0 } else { 920.0 };
    let duration = (updates / (x * z) as f64 / stages_per_second).max(0.1);
    let simulation = Simulation::new(&Config::parse(&format!(
        "model = {{ velocity = 5000.0, shape = {{ x = {x}, z = {z} }}, spacing = 10.0 }}
         boundary.top = 'absorbing'
         wavelet.peak_frequency = 15.0
         sources.positions = [[500.0, 30.0]]
         receivers.line = {{ from = [0.0, 30.0], to = [11490.0, 30.0], count = 384 }}
         time = {{ duration = {duration}, sample_interval = 0.004 }}
         solver.method = '{method}'
         solver.skip_quiet = false
         solver.tolerance = 1e-3
         {settings}"
    ))?)?;
    let (mut best, mut bytes) = (0.0f64, 0.0);
    for _ in 0..REPEATS {
        let report = simulation.run()?.report;
        best = best.max(report.cell_updates.unwrap_or(0) as f64 / report.wall_seconds.unwrap_or(f64::INFINITY));
        bytes = report.memory_bytes as f64 / (x * z) as f64;
    }
    Ok((best / 1e9, bytes))
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("10⁹ cell updates a second; the best of {REPEATS} whole runs");
    for method in ["leapfrog-corrected", "faber"] {
        for grid in GRIDS {
            let (rate, bytes) = measure(grid, method, "solver.backend = 'cpu'", 5e9)?;
            println!("CPU  {method:18}  {:4} × {:4}  {rate:6.3}  ({bytes:.1} bytes a cell)", grid[0], grid[1]);
        }
    }
    let (adapter, plain) = baseline::measure(GRIDS[0])?;
    println!("GPU: {adapter}\nGPU  one cell an invocation, leapfrog, no PML   {:6.3}", plain / 1e9);
    for (method, pml_cells) in [("leapfrog-corrected", 0), ("leapfrog-corrected", 20), ("faber", 20)] {
        let settings = format!("solver.backend = 'gpu'\nboundary.pml_cells = {pml_cells}");
        let (rate, _) = measure(GRIDS[0], method, &settings, 8.0 * plain)?;
        println!(
            "GPU  {method:18}  {pml_cells:2} PML cells           {rate:6.3}  ({:.2} times that)",
            rate * 1e9 / plain
        );
    }
    Ok(())
}
