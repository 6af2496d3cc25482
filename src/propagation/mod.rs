//! One wavefield on its way through time.

mod growth;
pub mod quiet;
pub mod schedule;
pub mod snapshots;
pub mod wavefield;

pub use wavefield::{Propagation, RunContext};
