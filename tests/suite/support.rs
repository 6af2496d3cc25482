use std::path::{Path, PathBuf};
use std::process::Command;

use faberwave::{Array, Config, Results, Simulation};
use serde_json::Value;

pub const SMALL_CASES: [&str; 3] = ["marine-small", "absorbing-small", "paper-small"];
pub const EXACT: &str = "method=faber precision=f64 tolerance=1e-10 skip_quiet=false";
pub const BACKENDS: [&str; 2] = ["cpu", "gpu"];

/// A small job on a uniform model, for tests to vary.
pub const TINY: &str = "model = { velocity = 2000.0, shape = { x = 61, z = 41 }, spacing = 10.0 }
    wavelet.peak_frequency = 15.0
    sources.positions = [[300.0, 100.0]]
    receivers.line = { from = [0.0, 30.0], to = [600.0, 30.0], count = 7 }
    time = { duration = 0.4, sample_interval = 0.004 }";

/// The same in 3-D, with points between nodes.
pub const CUBE: &str = "model = { velocity = 2000.0, shape = { x = 21, y = 17, z = 15 }, spacing = 10.0 }
    wavelet.peak_frequency = 18.0
    sources.positions = [[63.0, 71.0, 46.0]]
    receivers.positions = [[170.0, 30.0, 20.0], [24.5, 133.0, 102.0], [120.0, 90.0, 131.0]]
    time = { duration = 0.24, sample_interval = 0.004 }";

pub fn cube(settings: &str) -> Config {
    with(&Config::parse(CUBE).unwrap(), settings)
}

/// `[x, y, z]`.
pub fn volume(shape: [usize; 3], mut value: impl FnMut([f64; 3]) -> f64) -> Array {
    let node =
        |at: usize| [at / shape[2] / shape[1], at / shape[2] % shape[1], at % shape[2]].map(|index| index as f64);
    Array::from_f64(&shape, (0..shape.iter().product()).map(|at| value(node(at))).collect()).unwrap()
}

/// [`CUBE`] in rock that varies along every axis.
pub fn rough_cube(settings: &str) -> Config {
    let mut config = cube(settings);
    config.set_velocity(rough_rock());
    config
}

pub fn rough_rock() -> Array {
    volume([21, 17, 15], |[x, y, z]| 1900.0 + 45.0 * z + 90.0 * (0.7 * x + 0.3 * z).sin() * (0.5 * y).cos())
}

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn case_path(name: &str) -> PathBuf {
    let path = |folder| in_repository(&format!("tests/cases/{folder}/{name}.toml"));
    [".", "small", "planes", "volumes", "strata", "guides", "relief"]
        .map(path)
        .into_iter()
        .find(|path| path.exists())
        .unwrap()
}

pub fn case(name: &str) -> Config {
    Config::read(case_path(name)).unwrap()
}

/// `settings` are `key=value` words. A key without a table is the solver's.
pub fn with(config: &Config, settings: &str) -> Config {
    let mut config = config.clone();
    for (key, value) in settings.split_whitespace().map(|word| word.split_once('=').unwrap()) {
        config
            .set(&if key.contains('.') || value.starts_with('{') { key.into() } else { format!("solver.{key}") }, value)
            .unwrap();
    }
    config
}

pub fn tiny(settings: &str) -> Config {
    with(&Config::parse(TINY).unwrap(), settings)
}

/// On the CPU unless `settings` say otherwise, so that a machine's GPU changes no test.
pub fn simulation(config: &Config, settings: &str) -> Simulation {
    Simulation::new(&with(config, &format!("backend=cpu {settings}")))
        .unwrap_or_else(|error| panic!("{settings}: {error}"))
}

pub fn run(config: &Config, settings: &str) -> Results {
    simulation(config, settings).run().unwrap_or_else(|error| panic!("{settings}: {error}"))
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Relative L2.
pub fn error(found: &[f64], expected: &[f64]) -> f64 {
    assert!(found.len() == expected.len() && dot(expected, expected) > 0.0);
    (found.iter().zip(expected).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / dot(expected, expected)).sqrt()
}

/// The traces of each component.
pub fn components(results: &Results, names: &[&str]) -> Vec<Vec<f64>> {
    names.iter().map(|name| results.others[&format!("traces_{name}")].to_f64()).collect()
}

/// The larger of the errors in traces and snapshots.
pub fn difference(found: &Results, expected: &Results) -> f64 {
    let of = |found: &Array, expected: &Array| {
        if expected.shape().contains(&0) { 0.0 } else { error(&found.to_f64(), &expected.to_f64()) }
    };
    of(&found.traces, &expected.traces).max(of(&found.snapshots, &expected.snapshots))
}

/// The number that follows `words` in a message.
pub fn figure_after(words: &str, message: &str) -> f64 {
    let figure = message.split_once(words).and_then(|(_, rest)| rest.split([' ', ',']).next()?.parse().ok());
    figure.unwrap_or_else(|| panic!("no figure after {words:?} in: {message}"))
}

/// The largest time error that a warning gives, or 0.
pub fn told_error(results: &Results) -> f64 {
    let figure = |warning: &String| match warning.split_once(", above solver.tolerance") {
        Some((start, _)) => start.rsplit(' ').next().unwrap().parse().unwrap(),
        None if warning.contains("beyond the precision") => figure_after("about ", warning),
        None => 0.0,
    };
    results.report.warnings.iter().map(figure).fold(0.0, f64::max)
}

/// How many random jobs to try: `FABERWAVE_SEEDS`, but never fewer than the `least` in which every kind appears.
pub fn seeds(least: usize, usual: usize) -> usize {
    std::env::var("FABERWAVE_SEEDS").map_or(usual, |count| count.parse().unwrap()).max(least)
}

/// [`difference`] against the arrays beside a case's config.
pub fn reference_error(results: &Results, config: &Path) -> f64 {
    let of = |found: &Array, name: &str| {
        let file =
            npyz::NpyFile::new(std::fs::File::open(config.with_extension(format!("{name}.npy"))).unwrap()).unwrap();
        let is_fortran = file.order() == npyz::Order::Fortran;
        let expected: Vec<f64> = if file.dtype().descr().contains("f4") {
            file.into_vec::<f32>().unwrap().into_iter().map(f64::from).collect()
        } else {
            file.into_vec().unwrap()
        };
        // A case has one shot and one snapshot, which leaves two axes.
        let columns = found.shape()[found.shape().len() - 1];
        let place = |at: usize| if is_fortran { at % columns * (expected.len() / columns) + at / columns } else { at };
        error(&found.to_f64(), &(0..expected.len()).map(|at| expected[place(at)]).collect::<Vec<_>>())
    };
    of(&results.traces, "traces").max(of(&results.snapshots, "snapshots"))
}

pub fn ricker(frequency: f64, time: f64) -> f64 {
    let a = (std::f64::consts::PI * frequency * time).powi(2);
    (1.0 - 2.0 * a) * (-a).exp()
}

/// `[x, z]`.
pub fn field(shape: [usize; 2], mut value: impl FnMut(usize, usize) -> f64) -> Array {
    Array::from_f64(&shape, (0..shape[0] * shape[1]).map(|node| value(node / shape[1], node % shape[1])).collect())
        .unwrap()
}

/// A directory to run the command in, with [`TINY`] as `job.toml`.
pub struct Desk(tempfile::TempDir);

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { status: output.status.code(), stdout, stderr }
    }
}

impl Desk {
    pub fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("job.toml", format!("{TINY}\nsolver.backend = 'cpu'"));
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// The names in a directory, sorted.
    pub fn list(&self, directory: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path(directory)).into_iter().flatten().flatten();
        let mut names: Vec<String> = entries.map(|entry| entry.file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Words with `=` are given to `--set`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_faberwave"));
        command.current_dir(self.0.path());
        for word in line.split_whitespace() {
            command.args(word.contains('=').then_some("--set")).arg(word);
        }
        command
    }

    pub fn attempt(&self, line: &str) -> Outcome {
        Outcome::of(&mut self.command(line))
    }

    /// After a line of the shell's, such as a limit.
    pub fn under(&self, shell: &str, line: &str) -> Outcome {
        let (command, mut wrapped) = (self.command(line), Command::new("sh"));
        wrapped
            .args(["-c", &format!("{shell}; exec \"$@\""), "sh"])
            .arg(command.get_program())
            .args(command.get_args());
        Outcome::of(wrapped.current_dir(self.0.path()))
    }

    /// The JSON of a command that must succeed.
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.expect(&format!("{line} --json"), 0, &[]).stdout).unwrap()
    }

    /// Checks the exit status, and that standard error has all of `phrases`.
    pub fn expect(&self, line: &str, status: i32, phrases: &[&str]) -> Outcome {
        let outcome = self.attempt(line);
        assert_eq!(outcome.status, Some(status), "{line}\n{}", outcome.stderr);
        phrases.iter().for_each(|phrase| {
            assert!(outcome.stderr.contains(phrase), "{line}\nlacks {phrase:?}:\n{}", outcome.stderr)
        });
        outcome
    }

    pub fn dataset(&self, file: &str, name: &str) -> Vec<f64> {
        // Read into memory, so that no lock on the file outlives this call in another test's child process.
        let file = hdf5::File::with_options().with_fapl(|access| access.core_filebacked(false)).open(self.path(file));
        file.unwrap().dataset(name).unwrap().read_raw().unwrap()
    }
}

/// Of one receiver's trace of the first component, with time as exp(iωt).
pub fn spectrum(results: &Results, receiver: usize, frequency: f64) -> num_complex::Complex64 {
    let (times, traces) = (results.time.to_f64(), results.traces.to_f64());
    let term = |(time, value): (&f64, &f64)| {
        num_complex::Complex64::from_polar(*value, -std::f64::consts::TAU * frequency * time)
    };
    times.iter().zip(&traces[receiver * times.len()..]).map(term).sum()
}
