//! The result of one shot.

use super::spool::Stored;
use crate::array::Values;
use crate::statistics::RunStatistics;

/// The result of one shot.
#[derive(Debug, Clone)]
pub struct Shot {
    /// `[component, receiver, sample]`.
    pub traces: Values,
    /// Component by component, each in the order of the nodes that are kept.
    pub snapshots: Vec<Stored>,
    /// The unknowns at the end, if they are kept.
    pub state: Option<Stored>,
    pub statistics: RunStatistics,
}

impl Shot {
    pub fn of_traces(traces: Values) -> Self {
        Self { traces, snapshots: Vec::new(), state: None, statistics: RunStatistics::default() }
    }
}
