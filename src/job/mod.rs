//! What to solve, how to solve it, and where.

pub mod cluster;
mod definition;
pub mod estimate;
pub mod gridding;
pub mod imaging;
mod placement;
pub mod provenance;
mod report;
mod review;
mod solver;
pub mod strata;

pub use definition::Job;
pub use placement::{BackendChoice, Placement};
pub use provenance::Provenance;
pub use report::Report;
pub use solver::Solver;
