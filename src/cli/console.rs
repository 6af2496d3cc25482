//! What the user sees: results on standard output; progress, warnings and errors on standard error.

use std::fmt::Display;
use std::io::Write;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Once, OnceLock};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use signal_hook::{consts, flag};

use crate::error::{Result, failure};
use crate::io::hdf::xdmf;
use crate::job::Report;
use crate::meter::{Watch, Watcher};
use crate::units::{bytes, percent, short};

const BAR_STEPS: f64 = 10_000.0;

pub struct Console {
    pub json: bool,
    bar: ProgressBar,
    /// Why standard output could not be written.
    lost: OnceLock<std::io::Error>,
}

struct TrialBar(ProgressBar, Once);

impl Watch for TrialBar {
    fn progress(&self, done: f64) -> bool {
        self.1.call_once(|| {
            self.0.set_draw_target(ProgressDrawTarget::stderr());
            self.0.reset();
            self.0.set_prefix("trial shots  ");
        });
        self.0.set_position((done * BAR_STEPS) as u64);
        Console::watch_signals()()
    }

    fn note(&self, text: &str) {
        self.0.suspend(|| drop(writeln!(std::io::stderr(), "{text}")));
    }
}

impl Console {
    pub fn new(json: bool) -> Self {
        // A file-size limit should give a write error with its message, not kill the process.
        #[cfg(unix)]
        let _ = flag::register(consts::SIGXFSZ, Arc::default());
        let style = ProgressStyle::with_template("{prefix}{bar:40} {percent:>3} %  {elapsed} gone, {eta} left")
            .unwrap_or(ProgressStyle::default_bar());
        Self {
            json,
            lost: OnceLock::new(),
            bar: ProgressBar::with_draw_target(Some(BAR_STEPS as u64), ProgressDrawTarget::hidden()).with_style(style),
        }
    }

    /// A closed pipe is no reason to fail.
    pub fn print(&self, text: impl Display) {
        let written =
            self.bar.suspend(|| writeln!(std::io::stdout(), "{text}").and_then(|()| std::io::stdout().flush()));
        if let Some(error) = written.err().filter(|error| error.kind() != std::io::ErrorKind::BrokenPipe) {
            let _ = self.lost.set(error);
        }
    }

    pub fn check_output(&self) -> Result<()> {
        self.lost.get().map_or(Ok(()), |error| {
            Err(failure!("cannot write to standard output: {error}. The command's files are whole"))
        })
    }

    pub fn note(&self, text: impl Display) {
        self.bar.suspend(|| drop(writeln!(std::io::stderr(), "{text}")));
    }

    pub fn warn<'a>(&self, warnings: impl IntoIterator<Item = &'a String>) {
        warnings.into_iter().for_each(|warning| self.note(format_args!("warning: {warning}")));
    }

    /// Says whether to go on. The first Ctrl-C stops cleanly and the second at once.
    pub fn watch_signals() -> impl Fn() -> bool + Clone + Send + Sync + 'static {
        static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
            let stop = Arc::default();
            for signal in [consts::SIGINT, consts::SIGTERM] {
                let _ = flag::register_conditional_default(signal, Arc::clone(&stop))
                    .and_then(|_| flag::register(signal, Arc::clone(&stop)));
            }
            stop
        });
        let stop = LazyLock::force(&STOP);
        || !stop.load(Ordering::Relaxed)
    }

    /// For a config. It shows nothing and leaves Ctrl-C alone until trials begin.
    pub fn watcher(&self) -> Watcher {
        Watcher::new(TrialBar(self.bar.clone(), Once::new()))
    }

    /// Moves a bar, if standard error is a terminal, and watches for Ctrl-C.
    pub fn progress(&self) -> impl Fn(f64) -> bool + Send + Sync + 'static {
        let (bar, goes_on) = (self.bar.clone(), Self::watch_signals());
        bar.set_draw_target(ProgressDrawTarget::stderr());
        bar.set_prefix("");
        bar.reset();
        move |done| {
            bar.set_position((done * BAR_STEPS) as u64);
            goes_on()
        }
    }

    pub fn end_progress(&self) {
        self.bar.finish_and_clear();
    }

    /// The JSON, or the rows with their columns lined up.
    pub fn show(&self, json: impl Display, rows: &[Vec<String>]) {
        self.end_progress();
        self.print(if self.json { json.to_string() } else { table(rows) });
    }

    pub fn wrote(&self, files: &[PathBuf]) {
        self.wrote_with(files, (serde_json::json!({}), Vec::new()));
    }

    /// After more, as JSON and as rows.
    pub fn wrote_with(&self, files: &[PathBuf], (mut json, rows): (serde_json::Value, Vec<Vec<String>>)) {
        let names: Vec<String> = files.iter().map(|file| file.display().to_string()).collect();
        json["files"] = names.clone().into();
        if !self.json && !rows.is_empty() {
            self.show("", &rows);
        }
        self.show(json, &[vec![format!("wrote {}", names.join(", "))]]);
    }

    pub fn finished(&self, report: &Report, files: &[PathBuf]) {
        let describe =
            |file: &PathBuf| xdmf::write_beside(file).inspect_err(|error| self.warn([&error.to_string()])).ok()?;
        let beside = files.iter().filter(|_| report.grid.len() == 3).filter_map(describe);
        self.summary(report, &files.iter().cloned().chain(beside).collect::<Vec<_>>());
    }

    pub fn summary(&self, report: &Report, files: &[PathBuf]) {
        let mut rows = Vec::new();
        let mut add = |name: &str, text: String| rows.push(vec![name.to_owned(), text]);
        let grid: Vec<String> = report.grid.iter().map(usize::to_string).collect();
        add(
            "grid",
            format!(
                "{} nodes, {} m apart; {:.1} nodes per shortest wavelength",
                grid.join(" × "),
                report.spacing,
                report.nodes_per_wavelength
            ),
        );
        if report.rows > 0 {
            add("rows", format!("{}: {}", report.rows, report.rows_reason));
        }
        if let Some(total) = report.grid_error {
            let parts = ["grid", "boundary", "attenuation", "time"]
                .into_iter()
                .filter_map(|name| Some(format!("{name} {}", percent(*report.error_parts.get(name)?))));
            let how =
                if report.calibration_shots.is_empty() && report.grid_choices.is_empty() { "roughly" } else { "about" };
            add("error", format!("{how} {}: {}", percent(total), Vec::from_iter(parts).join(", ")));
        }
        for &[spacing, error, cost] in report.grid_choices.iter().filter(|choice| choice[0] != report.spacing) {
            add("", format!("at {spacing} m: about {}, for {cost:.2} times the work", percent(error)));
        }
        if let Some(seconds) = report.calibration_seconds {
            add("calibration", format!("{seconds:.2} s, on {}", shots_named(&report.calibration_shots)));
        }
        add("physics", report.physics.clone());
        let layers = match report.absorber.as_str() {
            _ if report.pml_cells == 0 => "hard walls".into(),
            "stretched" => format!("{} stretched cells", report.pml_cells),
            _ => format!("{} PML cells, damping {} /s", report.pml_cells, short(report.pml_damping)),
        };
        // The reports of earlier releases have no reasons.
        add("boundary", if report.rows > 0 { format!("{layers} ({})", report.absorber_reason) } else { layers });
        add("device", format!("{}, {}", report.adapter, report.precision));
        add("method", format!("{} ({})", report.method, report.reason));
        let limit = report.leapfrog_limit;
        add(
            "step",
            format!(
                "{} ms, {} times leapfrog's CFL limit of {} ms; degree {}",
                short(1e3 * report.step),
                short((100.0 * report.step / limit).round() / 100.0),
                short(1e3 * limit),
                report.degree
            ),
        );
        let shots = if report.shots == 1 { String::new() } else { format!(" for each of {} shots", report.shots) };
        add(
            "work",
            format!("{} steps and {} operator applications{shots}", report.steps, report.operator_applications),
        );
        add(
            "memory",
            format!(
                "about {}{}",
                bytes(report.memory_bytes),
                report
                    .gpu_memory_bytes
                    .map_or(String::new(), |gpu_bytes| format!(", and {} on the GPU", bytes(gpu_bytes)))
            ),
        );
        report.storage.iter().for_each(|storage| add("storage", storage.clone()));
        let counts =
            report.traces.iter().rev().filter(|(_, count)| **count > 0).map(|(name, count)| format!("{count} {name}"));
        counts.reduce(|a, b| a + ", " + &b).into_iter().for_each(|counts| add("traces", counts));
        report.misfit.iter().for_each(|misfit| add("misfit", format!("{misfit:.6e}")));
        report.wall_seconds.iter().for_each(|seconds| add("time", format!("{seconds:.2} s")));
        files.iter().for_each(|file| add("wrote", file.display().to_string()));
        self.show(report.to_json(), &rows);
    }
}

/// As in "shots 0, 4, 9".
pub fn shots_named(shots: &[usize]) -> String {
    let numbers = Vec::from_iter(shots.iter().map(usize::to_string)).join(", ");
    format!("shot{} {numbers}", if shots.len() == 1 { "" } else { "s" })
}

/// A row's last cell does not widen its column, so a long line can stand in a table.
fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter().filter(|row| column + 1 < row.len()).map(|row| row[column].chars().count()).max().unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        row.iter()
            .enumerate()
            .map(|(column, cell)| format!("{cell:0$}  ", width(column)))
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
