//! What a run would do, or did.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::problem::initial::Discretisation;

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
    /// The time step in seconds; the mean where Krylov adapts it.
    pub step: f64,
    /// Operator applications a step; the most for Krylov.
    pub degree: usize,
    /// Time steps.
    pub steps: u64,
    /// Applications of the operator. A plan has them exactly, unless Krylov adapts.
    pub operator_applications: u64,
    /// ρ in 1/s.
    pub spectral_radius: f64,
    /// Leapfrog's longest stable step, the CFL limit 2/ρ.
    pub leapfrog_limit: f64,
    /// The value of `boundary.absorber` that is used, never `auto`.
    pub absorber: String,
    /// Why that absorber.
    pub absorber_reason: String,
    /// A PML's β0 in 1/s, as given or derived. Stretched layers do not use it.
    pub pml_damping: f64,
    /// The absorber's thickness.
    pub pml_cells: usize,
    /// The velocities that the stencil's weights are fitted for, if they are.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stencil_velocities: Vec<f64>,
    /// The Q that the relaxations are fitted for, if the model has any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub typical_q: Option<f64>,
    /// Likewise, how many there are.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub relaxations: Option<usize>,
    /// The regular nodes in x and z, without the absorber.
    pub grid: Vec<usize>,
    /// How many rows are computed in place of those along z.
    pub rows: usize,
    /// What they are like, and why.
    pub rows_reason: String,
    /// The depths in metres of the level interfaces that no stencil crosses.
    pub contacts: Vec<f64>,
    /// How many times the spacing adapted rows may be thick, in equal bands of the depth.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub row_thicknesses: Vec<f64>,
    /// The cell size in metres.
    pub spacing: f64,
    /// Nodes per shortest wavelength.
    pub nodes_per_wavelength: f64,
    /// The whole relative L2 error of the traces, in the worst shot and component. `grid.accuracy` measures it, and otherwise
    /// it is a rough prediction.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grid_error: Option<f64>,
    /// Its parts: the `grid`, the `boundary`, the `time`, and the `attenuation` if there is any.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub error_parts: BTreeMap<String, f64>,
    /// With `grid.accuracy`, for this and other grids: the spacing, the error, and the cost as a multiple of this one's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub grid_choices: Vec<[f64; 3]>,
    /// Likewise, the shots that the error was measured on.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub calibration_shots: Vec<usize>,
    /// Likewise, how long it took to find the grid, or to look it up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calibration_seconds: Option<f64>,
    /// The shots that are run.
    pub shots: usize,
    /// The predicted peak memory of the command line's process.
    pub memory_bytes: u64,
    /// The predicted peak on each GPU.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gpu_memory_bytes: Option<u64>,
    /// What may be wrong with the job.
    pub warnings: Vec<String>,
    /// The shots whose records or snapshots were so weak that they were computed again by a safer plan.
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
    /// What the unknowns of a final state mean, if one is kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) final_state: Option<Discretisation>,
}

impl Report {
    /// The report as the command line's `--json` prints it.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}
