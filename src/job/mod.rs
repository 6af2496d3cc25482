//! What to solve, how to solve it, and where.

pub mod cluster;
mod definition;
pub mod gridding;
pub mod imaging;
pub mod provenance;
mod report;
mod solver;

pub use definition::Job;
pub use report::Report;
pub use solver::{BackendChoice, Solver};
