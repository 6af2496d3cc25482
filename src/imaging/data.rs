//! A job with its recorded data.

use std::sync::Arc;

use super::pass::checkpoint::Checkpoints;
use crate::data::Observed;
use crate::job::{Job, Report};

/// Sees the plan before its work starts.
pub type OnPlanned<'a> = &'a dyn Fn(&Report);

/// A job with recorded data, to image or invert as the config's `imaging` table says.
#[derive(Clone)]
pub struct Imaging {
    pub(crate) job: Job,
    pub(crate) observed: Arc<Observed>,
    pub(crate) progress: Arc<dyn Fn(f64) -> bool + Send + Sync>,
    /// Where a gradient or a migration keeps its sums.
    pub(crate) checkpoints: Option<Arc<Checkpoints>>,
}
