//! The arguments of `bench`, and the runs that they select.

use std::path::PathBuf;

use strum::VariantArray;

use super::jobs::{Physics, Size};
use crate::backend::Device;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::Adapter;
use crate::cli::arguments::{Overrides, adapters};
use crate::cli::file::name;
use crate::config::Config;
use crate::error::{Result, require};
use crate::job::{BackendChoice, Job, Placement, Solver};
use crate::method::Method;
use crate::simulation::Simulation;

/// Of the built-in shot. A software adapter takes the first two.
const TOLERANCES: [f64; 3] = [1e-2, 1e-3, 1e-4];

#[derive(clap::Args)]
pub struct Bench {
    /// The job whose first shot is timed [default: a built-in shot, then the kernels on a large grid]
    config: Option<PathBuf>,
    #[command(flatten)]
    pub overrides: Overrides,
    /// Where to run: cpu, all, an adapter's number or a part of its name, or a list of them [default: the CPU and each GPU]
    #[arg(long, value_name = "WHICH")]
    adapter: Option<String>,
    /// The methods to compare [default: all]
    #[arg(long, value_delimiter = ',', value_parser = name::<Method>)]
    methods: Vec<Method>,
    /// Of the built-in jobs: acoustic, density, q, vti, elastic, sh, 3d or 3d-elastic [default: an acoustic shot, and the
    /// large grid in each]
    #[arg(long, value_delimiter = ',', value_parser = name::<Physics>, conflicts_with = "config")]
    physics: Vec<Physics>,
    /// Each method's runs of the shot [default: the config's, or else 1e-2,1e-3,1e-4]
    #[arg(long, value_delimiter = ',')]
    tolerances: Vec<f64>,
    /// How often each run is timed [default: up to 5 times, fewer if they are slow]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    pub repeats: Option<u16>,
    /// Give up on a run after this long
    #[arg(long, default_value_t = 15.0)]
    pub seconds: f64,
    /// The directory for bench.csv and error-against-time.png [default: bench-results]
    #[arg(short, long, value_name = "DIRECTORY")]
    pub output: Option<PathBuf>,
}

/// A job, with the methods and the tolerances to time it at.
pub struct Series {
    pub name: &'static str,
    pub size: Size,
    pub job: Job,
    methods: Vec<Method>,
    pub tolerances: Vec<f64>,
    /// Whether its error is measured.
    pub is_judged: bool,
}

impl Bench {
    /// `set` is what `--set` gives. A config file's own method and device are what is compared, so they choose nothing.
    pub fn devices(&self, set: &Config) -> Result<Vec<Device>> {
        let text =
            |key: &str| set.values.get(key).map(|value| value.to_string().replace(['"', '[', ']'], "").to_lowercase());
        let (backend, listed) = (text("solver.backend").filter(|name| name != "auto"), text("solver.adapter"));
        require!(
            self.adapter.is_none() || listed.is_none(),
            "--adapter and --set solver.adapter exclude each other. Remove one"
        );
        let (cpu, wanted) = (Device::Cpu(Cpu::detect()), self.adapter.clone().or(listed));
        let mut devices = match &wanted {
            None => [cpu].into_iter().chain(Adapter::preferred().into_iter().map(Device::Gpu)).collect(),
            Some(wanted) => {
                let (cpus, others): (Vec<&str>, _) =
                    wanted.split(',').partition(|name| name.trim().eq_ignore_ascii_case("cpu"));
                let gpus = if others.is_empty() { Vec::new() } else { adapters(&others.join(","))? };
                Vec::from_iter(
                    (!cpus.is_empty() || wanted == "all")
                        .then_some(cpu)
                        .into_iter()
                        .chain(gpus.into_iter().map(Device::Gpu)),
                )
            }
        };
        // A name that is neither is refused with the job.
        let count = devices.len();
        devices.retain(|device| {
            backend.as_deref().is_none_or(|name| name == device.kind() || !["cpu", "gpu"].contains(&name))
        });
        require!(
            !devices.is_empty() && (wanted.is_none() || devices.len() == count),
            "--set solver.backend leaves out the adapter that is named, or every device. Remove it"
        );
        for (key, kind) in [("solver.threads", "cpu"), ("solver.gpu_threads", "gpu"), ("solver.gpu_memory", "gpu")] {
            let is_used = !set.has(key) || devices.iter().any(|device| device.kind() == kind);
            require!(is_used, "--set {key} is for the {}, which is not timed. Remove it", kind.to_uppercase());
        }
        Ok(devices)
    }

    /// Nothing for the one that `--set` names.
    fn methods(&self, set: &Config) -> Result<Option<Vec<Method>>> {
        require!(
            self.methods.is_empty() || !set.has("solver.method"),
            "--methods and --set solver.method exclude each other. Remove one"
        );
        let uses = |method: &Method, key: &str| {
            if key == "solver.degree" { method.has_free_degree() } else { *method == Method::Krylov }
        };
        let mut methods = self.methods.clone();
        let keys = ["solver.degree", "solver.krylov_window"].into_iter().filter(|key| set.has(key));
        if methods.is_empty() {
            let all = [Method::LeapfrogCorrected].into_iter().chain(Method::PAPER);
            methods.extend(all.filter(|method| keys.clone().all(|key| uses(method, key))));
        }
        for key in keys {
            require!(
                methods.iter().any(|method| uses(method, key)),
                "--set {key}: none of --methods has that. Add krylov, or remove it"
            );
        }
        Ok((!set.has("solver.method")).then_some(methods))
    }

    pub fn size_on(&self, device: Device) -> Size {
        let is_software = matches!(device, Device::Gpu(adapter) if !adapter.is_hardware());
        if is_software && self.config.is_none() { Size::Small } else { Size::Full }
    }

    pub fn series(&self, devices: &[Device], set: &Config) -> Result<Vec<Series>> {
        let methods = self.methods(set)?;
        let sets_tolerance = set.has("solver.tolerance");
        require!(
            self.tolerances.is_empty() || !sets_tolerance,
            "--tolerances and --set solver.tolerance exclude each other. Remove one"
        );
        require!(
            self.tolerances.iter().all(|tolerance| (1e-14..=0.5).contains(tolerance)),
            "--tolerances: expected numbers from 1e-14 to 0.5"
        );
        let of_config = |name: &'static str, size: Size, config: Config| -> Result<Series> {
            let job = Simulation::new(&self.overrides.apply(config)?)?.job;
            let (methods, is_judged) = (methods.clone().unwrap_or(vec![job.solver.method]), name == "shot");
            let is_free = self.config.is_none() && !sets_tolerance && !set.has("solver.step");
            let tolerances = match size {
                _ if is_judged && !self.tolerances.is_empty() => self.tolerances.clone(),
                Size::Full if is_judged && is_free => TOLERANCES.into(),
                Size::Small if is_judged && is_free => TOLERANCES[..2].into(),
                _ => vec![job.solver.tolerance],
            };
            Ok(Series { name, size, job, methods, tolerances, is_judged })
        };
        if let Some(path) = &self.config {
            return Ok(vec![of_config("shot", Size::Full, Config::read(path)?)?]);
        }
        let (shots, grids) = if self.physics.is_empty() {
            (&[Physics::Acoustic][..], Physics::VARIANTS)
        } else {
            (&self.physics[..], &self.physics[..])
        };
        let mut all = Vec::new();
        for size in [Size::Full, Size::Small]
            .into_iter()
            .filter(|&size| devices.iter().any(|&device| self.size_on(device) == size))
        {
            for &physics in shots {
                all.push(of_config("shot", size, physics.shot(size)?)?);
            }
            for &physics in grids {
                // The kernels of a series are timed once, unless they are asked for.
                let is_timed = |method: &Method| match method {
                    Method::Faber => physics == Physics::Acoustic || !self.physics.is_empty(),
                    _ => *method == Method::LeapfrogCorrected,
                };
                let methods = Vec::from_iter(all[0].methods.iter().copied().filter(is_timed));
                if !methods.is_empty() {
                    let series = of_config(physics.label(), size, physics.large_grid(size)?).map_err(|error| {
                        error.within(format_args!(
                            "the built-in job \"{}\", which --physics can leave out",
                            physics.label()
                        ))
                    })?;
                    all.push(Series { methods, ..series });
                }
            }
        }
        Ok(all)
    }
}

impl Series {
    /// Each method takes the step and the degree that it chooses, unless `--set` gives them.
    pub fn variants(&self, device: Device, set: &Config) -> Vec<Job> {
        let Job { solver, placement, .. } = &self.job;
        let placement = match device {
            Device::Cpu(_) => placement.on_cpu(),
            Device::Gpu(adapter) => Placement {
                backend: BackendChoice::Gpu,
                adapter: Some(adapter.index().to_string()),
                threads: None,
                ..placement.clone()
            },
        };
        let variant = |method: Method, tolerance: f64| {
            let solver = Solver {
                method,
                tolerance,
                step: solver.step.filter(|_| set.has("solver.step")),
                degree: solver
                    .degree
                    .filter(|_| set.has("solver.degree") && (method.has_free_degree() || method == Method::Auto)),
                ..*solver
            };
            Job { solver, placement: placement.clone(), ..self.job.clone() }
        };
        self.methods
            .iter()
            .flat_map(|&method| self.tolerances.iter().map(move |&tolerance| (method, tolerance)))
            .map(|(method, tolerance)| variant(method, tolerance))
            .collect()
    }
}
