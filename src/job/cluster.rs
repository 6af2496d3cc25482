//! Other processes that compute shots. A [`Pool`] only carries messages, so any scheduler can be one.

use std::sync::{Arc, Mutex};

use super::report::Report;

/// Carries messages to the [`Server`](crate::remote::Server) of each worker, and their answers back.
pub trait Pool: Send + Sync {
    /// Gives every worker what to make its server of, in place of the last. Says how many workers there are.
    fn open(&self, request: Vec<u8>) -> crate::Result<usize>;

    /// Has one worker answer a task.
    fn submit(&self, task: Vec<u8>) -> crate::Result<()>;

    /// The answer to the oldest task, or nothing if a moment's wait has not brought it.
    fn answer(&self) -> crate::Result<Option<Vec<u8>>>;
}

pub struct Cluster {
    pub pool: Box<dyn Pool>,
    /// A worker's plan.
    pub plan: Mutex<Option<Report>>,
}

impl std::fmt::Debug for Cluster {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "a cluster")
    }
}

impl Cluster {
    pub fn new(pool: Box<dyn Pool>) -> Arc<Self> {
        Arc::new(Self { pool, plan: Mutex::default() })
    }
}
