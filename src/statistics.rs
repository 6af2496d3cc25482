//! What a run cost, and what it found out about its accuracy.

use crate::array::Precision;
use crate::method::Method;
use crate::survey::Component;

#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
pub struct RunStatistics {
    pub steps: u64,
    pub applications: u64,
    /// Cells times the stages that covered them.
    pub cell_updates: u64,
    pub traffic: Option<Traffic>,
    /// Whether Krylov's error estimate went over the tolerance, and no reference run has told the error.
    pub missed_tolerance: bool,
    /// The sum of those estimates.
    pub krylov_error: f64,
    pub rerun: Option<Rerun>,
    /// Shots of which some snapshots were computed again.
    pub snapshot_reruns: usize,
    /// The worst, if a result misses the tolerance.
    pub miss: Option<Miss>,
    /// Whether a record is so small that f32 loses its digits.
    pub underflows: bool,
    /// Of a record too weak for any plan: how many times weaker than a direct wave it is, and the error it may have.
    #[serde(rename = "faintness")]
    pub weakness: f64,
    pub excess_error: f64,
    /// Shots whose record ends before any arrival.
    pub empty_records: u64,
    /// Times that the GPU ran out of memory, and a shot was planned again.
    pub retreats: u64,
    /// Shots that grew in the PML, and were computed again in stretched layers.
    pub grown: u64,
}

/// Shots that were computed again because their records were weak, and how the last of them was.
#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Rerun {
    pub shots: usize,
    pub method: Method,
    pub precision: Precision,
    pub step: f64,
    pub degree: usize,
}

/// A relative error above the tolerance.
#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Miss {
    pub error: f64,
    /// The component and the time, unless it is that of the traces.
    pub snapshot: Option<(Component, f64)>,
    /// False if there was no room for a reference run, so that it is an estimate.
    pub is_measured: bool,
}

impl Miss {
    pub fn worst(all: impl IntoIterator<Item = Self>) -> Option<Self> {
        all.into_iter().max_by(|a, b| a.error.total_cmp(&b.error))
    }
}

impl RunStatistics {
    /// The work of one of `runs` like runs.
    pub fn shared_among(self, runs: u64) -> Self {
        let runs = runs.max(1);
        Self {
            steps: self.steps / runs,
            applications: self.applications / runs,
            cell_updates: self.cell_updates / runs,
            traffic: self.traffic.map(|Traffic { dispatches, submissions, readbacks, invocations }| Traffic {
                invocations: invocations / runs,
                dispatches: dispatches / runs,
                submissions: submissions / runs,
                readbacks: readbacks / runs,
            }),
            rerun: self.rerun.map(|rerun| Rerun { shots: rerun.shots.div_ceil(runs as usize), ..rerun }),
            empty_records: self.empty_records.div_ceil(runs),
            grown: self.grown.div_ceil(runs),
            ..self
        }
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            steps: self.steps + other.steps,
            applications: self.applications + other.applications,
            cell_updates: self.cell_updates + other.cell_updates,
            traffic: [self.traffic, other.traffic].into_iter().flatten().reduce(Traffic::plus),
            missed_tolerance: self.missed_tolerance || other.missed_tolerance,
            krylov_error: self.krylov_error.max(other.krylov_error),
            snapshot_reruns: self.snapshot_reruns + other.snapshot_reruns,
            miss: Miss::worst([self.miss, other.miss].into_iter().flatten()),
            rerun: [self.rerun, other.rerun]
                .into_iter()
                .flatten()
                .reduce(|a, b| Rerun { shots: a.shots + b.shots, ..b }),
            underflows: self.underflows || other.underflows,
            weakness: self.weakness.max(other.weakness),
            excess_error: self.excess_error.max(other.excess_error),
            empty_records: self.empty_records + other.empty_records,
            retreats: self.retreats + other.retreats,
            grown: self.grown + other.grown,
        }
    }
}

/// How often the host has called on a GPU.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Traffic {
    pub dispatches: u64,
    pub submissions: u64,
    pub readbacks: u64,
    #[serde(default)]
    pub invocations: u64,
}

impl Traffic {
    pub fn plus(self, other: Self) -> Self {
        Self {
            dispatches: self.dispatches + other.dispatches,
            submissions: self.submissions + other.submissions,
            readbacks: self.readbacks + other.readbacks,
            invocations: self.invocations + other.invocations,
        }
    }
}
