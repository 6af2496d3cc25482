//! What a run would do, or did.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::array::Precision;
use crate::config::Solver;
use crate::problem::advice::SILENCE;
use crate::statistics::{Miss, Rerun, Tally};

/// A plan or a run in figures. Counts are for one shot: the mean, where shots differ.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Report {
    /// The equations that are solved, such as `acoustic` or `elastic VTI`.
    pub physics: String,
    /// The value of `solver.method` that is used, never `auto`.
    pub method: String,
    /// Why that method.
    pub reason: String,
    /// `cpu` or `gpu`.
    pub backend: String,
    /// The device's name.
    pub adapter: String,
    /// `f32` or `f64`.
    pub precision: String,
    /// The time step in seconds; the mean where Krylov finds its own.
    pub step: f64,
    /// Operator applications a step; the most for Krylov.
    pub degree: usize,
    /// Time steps.
    pub steps: u64,
    /// Applications of the operator. A plan has them exactly, unless Krylov adapts.
    pub operator_applications: u64,
    /// ρ in 1/s.
    pub spectral_radius: f64,
    /// Leapfrog's longest stable step, 2/ρ.
    pub leapfrog_limit: f64,
    /// β0 in 1/s, as given or derived.
    pub pml_damping: f64,
    /// The PML's thickness.
    pub pml_cells: usize,
    /// The velocities that the stencil's weights are fitted for, if they are.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stencil_velocities: Vec<f64>,
    /// The Q that the relaxations are fitted for, if the model has any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub typical_q: Option<f64>,
    /// Nodes in x and z, without the PML.
    pub grid: Vec<usize>,
    /// The cell size in metres.
    pub spacing: f64,
    /// Nodes per shortest wavelength.
    pub nodes_per_wavelength: f64,
    /// With `grid.accuracy`: the estimated relative L2 error of the traces that the grid and its PML cause.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grid_error: Option<f64>,
    /// Likewise, the errors of the `grid`, the `boundary` and the `time`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub error_parts: BTreeMap<String, f64>,
    /// Likewise, for this and other grids: the spacing, the error, and the cost as a multiple of this one's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub grid_choices: Vec<[f64; 3]>,
    /// The shots that are run.
    pub shots: usize,
    /// The predicted peak memory of the command line's process.
    pub memory_bytes: u64,
    /// The predicted peak on each GPU.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gpu_memory_bytes: Option<u64>,
    /// What may be wrong with the job.
    pub warnings: Vec<String>,
    /// The shots whose records or snapshots were so faint that they were computed again by a safer plan.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reruns: Option<usize>,
    /// How long the run took.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wall_seconds: Option<f64>,
    /// Cells, PML included, times the stages that covered them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell_updates: Option<u64>,
    /// Kernel launches on the GPU.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dispatches: Option<u64>,
    /// The invocations of all those launches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub invocations: Option<u64>,
    /// Command buffers sent to the GPU.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub submissions: Option<u64>,
    /// Times that the host waited for data from the GPU.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub readbacks: Option<u64>,
    /// How a gradient keeps the forward field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub storage: Option<String>,
    /// Of recorded traces: how many are `used`, and how many are left out as `dead`, `auxiliary`, `outside` or `unlisted`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub traces: BTreeMap<String, u64>,
    /// By `imaging.misfit`, which at first is ½ Δ Σ (modelled − observed)².
    #[serde(skip_serializing_if = "Option::is_none")]
    pub misfit: Option<f64>,
}

impl Report {
    /// With what was measured of the job's grid.
    pub(crate) fn with_accuracy(mut self, job: &crate::config::Job) -> Self {
        if let Some(estimate) = job.accuracy.as_ref().filter(|estimate| estimate.total().is_normal()) {
            (self.grid_error, self.error_parts) = (Some(estimate.total()), estimate.parts(&job.solver));
            self.grid_choices.clone_from(&estimate.choices);
        }
        self
    }

    /// Replaces the plan's figures with those of all its shots.
    pub(crate) fn measured(mut self, tally: Tally, solver: &Solver, started: std::time::Instant) -> Self {
        let shots = self.shots.max(1);
        let mean = |count: u64| count / shots as u64;
        if self.method == "krylov" && tally.steps > 0 {
            self.step *= self.steps as f64 / mean(tally.steps) as f64;
        }
        if let Some(Rerun { shots: count, method, precision, step, degree }) = tally.rerun {
            let (which, precision) = (
                if count == shots { "the record".into() } else { format!("{count} of {shots} records") },
                precision.name(),
            );
            self.reason += &format!("; {which} came out faint, so {method} made a safer run in {precision}");
            if count == shots {
                (self.method, self.step, self.degree) = (method.to_string(), step, degree);
            }
        }
        if tally.snapshot_reruns > 0 {
            self.reason += "; faint snapshots were computed again";
        }
        self.warn_of(tally, solver);
        Self {
            steps: mean(tally.steps),
            operator_applications: mean(tally.applications),
            cell_updates: Some(mean(tally.cell_updates)),
            dispatches: tally.traffic.map(|traffic| mean(traffic.dispatches)),
            invocations: tally.traffic.map(|traffic| mean(traffic.invocations)),
            submissions: tally.traffic.map(|traffic| mean(traffic.submissions)),
            readbacks: tally.traffic.map(|traffic| mean(traffic.readbacks)),
            reruns: Some(tally.rerun.map_or(0, |rerun| rerun.shots).max(tally.snapshot_reruns)),
            wall_seconds: Some(started.elapsed().as_secs_f64()),
            ..self
        }
    }

    /// Adds what the run found out.
    fn warn_of(&mut self, tally: Tally, solver: &Solver) {
        if tally.retreats > 0 {
            self.warnings.push(
                "the GPU ran out of memory, so shots were planned again with less. Set solver.gpu_memory to spare that"
                    .into(),
            );
        }
        if tally.missed_tolerance {
            // A shot that an earlier release finished has no figure.
            let figure =
                if tally.krylov_error > 0.0 { format!("to {:.1e}, ", tally.krylov_error) } else { String::new() };
            self.warnings.push(format!(
                "Krylov's error estimate went {figure}above solver.tolerance. {}",
                solver.mend_for_error()
            ));
        }
        self.warnings.extend(tally.miss.map(|miss| miss.described(solver)));
        if tally.underflows {
            self.warnings.push(format!(
                "a record is below {:.0e}, where f32 loses its digits. Set solver.precision = \"f64\", or make the source stronger",
                Precision::F32.least_peak()
            ));
        }
        if tally.excess_error > 0.0 {
            let rounding =
                solver.precision == Precision::F32 && tally.rerun.is_none_or(|rerun| rerun.precision == Precision::F32);
            let mend = match (rounding, solver.precision_is_given) {
                (true, true) => "Set solver.precision = \"f64\", or leave it unset",
                (true, false) if solver.step.is_none() => "A rerun in f64 needs more memory, or a device that has f64",
                _ => solver.mend_for_error(),
            };
            let cause = match tally.faintness {
                ..3.0 => "rounding adds up in a long record".into(),
                times => format!("a record is {times:.0e} times fainter than a direct wave"),
            };
            self.warnings.push(format!(
                "{cause}, so its error may reach {:.1e}, above solver.tolerance = {:e}. {mend}",
                tally.excess_error, solver.tolerance
            ));
        }
        if tally.empty_records > 0 && !self.warnings.iter().any(|warning| warning.starts_with(SILENCE)) {
            let which = if self.shots > 1 {
                format!(" in {} of {} shots", tally.empty_records, self.shots)
            } else {
                String::new()
            };
            self.warnings.push(format!("{SILENCE}{which}. Lengthen time.duration"));
        }
    }

    /// The report as the command line's `--json` prints it.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}

impl Miss {
    pub(super) fn described(self, solver: &Solver) -> String {
        let what = self.snapshot.map_or("the traces".into(), |(component, time)| {
            format!("the snapshot of {} at {time} s", component.name())
        });
        let is_free = solver.step.is_none() && solver.degree.is_none();
        let mend = match solver.precision {
            Precision::F32 if is_free && solver.precision_is_given => {
                "Set solver.precision = \"f64\", or leave it unset"
            }
            _ if is_free && !self.is_measured => "A run in f64 that would tell needs more memory",
            _ => solver.mend_for_error(),
        };
        format!(
            "the time error of {what} {} {:.1e}, above solver.tolerance = {:e}. {mend}",
            if self.is_measured { "is" } else { "may reach" },
            self.error,
            solver.tolerance
        )
    }
}
