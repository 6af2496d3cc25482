//! Where a job runs, and what it may take there. None of it changes a result beyond rounding.

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cluster::Cluster;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BackendChoice {
    #[default]
    Auto,
    Gpu,
    Cpu,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Placement {
    pub backend: BackendChoice,
    /// An index into the list of adapters, or part of a name; several, with commas between; or `all`.
    pub adapter: Option<String>,
    /// Which one of several like GPUs to take if no adapter is named, in place of all.
    pub gpu_rank: Option<usize>,
    pub gpu_threads: Option<usize>,
    pub gpu_memory: Option<u64>,
    pub memory: Option<u64>,
    /// What a cluster allows this process, whatever the config does.
    #[serde(skip)]
    pub host_memory: Option<u64>,
    pub threads: Option<usize>,
    /// The slabs along x that each shot is cut into. With fewer than two it stays whole.
    pub blocks: usize,
    /// The output beside which snapshots wait on disk, if they do.
    #[serde(skip)]
    pub spool: Option<PathBuf>,
    /// The processes that compute its shots, if this one does not.
    #[serde(skip)]
    pub cluster: Option<Arc<Cluster>>,
}

impl Placement {
    pub fn on_cpu(&self) -> Self {
        Self { backend: BackendChoice::Cpu, adapter: None, gpu_threads: None, gpu_memory: None, ..self.clone() }
    }
}
