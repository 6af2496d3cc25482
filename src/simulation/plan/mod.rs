//! Everything that is settled before the first step.

pub mod choose;
mod echoes;
pub mod estimate;
mod planner;
pub mod shot;

pub use planner::{Plan, Planner};
