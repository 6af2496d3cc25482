//! `cargo bench`: cell updates a second, PML included and no region skipped, beside the processor's
//! arithmetic ceiling and a plain GPU kernel. `cargo bench -- cpu` or `-- gpu` runs one half.

mod baseline;
mod ceiling;

use faberwave::{Config, Simulation};

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

/// The grids of the benchmark shot at 8 m and 4 m, and one with ten times the cells of the second.
const GRIDS: [[usize; 2]; 3] = [[1151, 376], [2301, 751], [7277, 2375]];
/// The jobs take turns, so that a machine whose speed drifts treats them alike.
const ROUNDS: usize = 5;

/// A job of about `updates` · 10⁹ cell updates.
fn job([x, z]: [usize; 2], method: &str, settings: &str, updates: f64) -> faberwave::Result<Simulation> {
    let stages_per_second = if method == "faber" { 3000.0 } else { 920.0 };
    let duration = (1e9 * updates / (x * z) as f64 / stages_per_second).max(0.1);
    Simulation::new(&Config::parse(&format!(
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
    ))?)
}

/// Prints the rates of the jobs under that of a yardstick, which is timed before each.
fn compare(yardstick: &str, measure: impl Fn() -> Fallible<f64>, jobs: &[(String, Simulation)]) -> Fallible<()> {
    let (mut yardsticks, mut rates) = (Vec::new(), vec![Vec::new(); jobs.len()]);
    for _ in 0..ROUNDS {
        for ((_, simulation), rates) in jobs.iter().zip(&mut rates) {
            yardsticks.push(measure()?);
            let report = simulation.run()?.report;
            rates.push(report.cell_updates.unwrap_or(0) as f64 / report.wall_seconds.unwrap_or(f64::INFINITY) / 1e9);
        }
    }
    let names = [yardstick].into_iter().chain(jobs.iter().map(|(name, _)| name.as_str()));
    for (name, mut rates) in names.zip([yardsticks].into_iter().chain(rates)) {
        rates.sort_by(f64::total_cmp);
        println!("  {name:44} {:8.3} {:8.3}", rates[rates.len() / 2], rates[rates.len() - 1]);
    }
    Ok(())
}

fn cpu() -> Fallible<()> {
    let mut jobs = Vec::new();
    for method in ["leapfrog-corrected", "faber"] {
        for (grid, pml_cells) in [(GRIDS[0], 0)].into_iter().chain(GRIDS.map(|grid| (grid, 20))) {
            let settings = format!("solver.backend = 'cpu'\nboundary.pml_cells = {pml_cells}");
            let name = format!("{method}, {} × {}, {pml_cells} PML cells", grid[0], grid[1]);
            jobs.push((name, job(grid, method, &settings, 5.0)?));
        }
    }
    println!("CPU");
    compare("ceiling, in operations on one f32", || Ok(ceiling::measure()), &jobs)
}

fn gpu() -> Fallible<()> {
    let (adapter, plain) = baseline::prepare(GRIDS[0])?;
    let (updates, mut jobs) = (10.0 * plain()?, Vec::new());
    for (method, pml_cells) in [("leapfrog-corrected", 0), ("leapfrog-corrected", 20), ("faber", 20)] {
        let settings = format!("solver.backend = 'gpu'\nboundary.pml_cells = {pml_cells}");
        jobs.push((format!("{method}, {pml_cells} PML cells"), job(GRIDS[0], method, &settings, updates)?));
    }
    println!("GPU: {adapter}");
    compare("one cell an invocation, leapfrog, no PML", plain, &jobs)
}

fn main() -> Fallible<()> {
    let is_named = |half: &str| std::env::args().any(|argument| argument == half);
    println!("10⁹ cell updates a second: the median and the best of {ROUNDS} whole runs");
    if is_named("cpu") || !is_named("gpu") {
        cpu()?;
    }
    if is_named("gpu") || !is_named("cpu") {
        gpu()?;
    }
    Ok(())
}
