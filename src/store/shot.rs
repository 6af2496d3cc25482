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
    pub statistics: RunStatistics,
}
