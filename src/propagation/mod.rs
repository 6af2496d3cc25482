//! One wavefield on its way through time.

mod growth;
mod initial;
pub mod quiet;
pub mod schedule;
pub mod snapshots;
mod state;
pub mod wavefield;

pub use wavefield::{Propagation, RunContext};
