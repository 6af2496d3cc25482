//! Planning a job and running it.

pub mod calibration;
pub mod cluster;
pub mod error_control;
mod modelling;
mod operator;
pub mod output;
pub mod plan;
mod remote;
mod report;
pub mod schedule;
#[cfg(test)]
mod tests;

use crate::config::Config;
use crate::job::Job;
use calibration::accuracy;
pub use modelling::{Results, Simulation};
pub use operator::Operator;

impl Simulation {
    /// Reads the config's files and checks every value. With `grid.accuracy`, it also runs trial shots to find its grid,
    /// unless the cache has it.
    pub fn new(config: &Config) -> crate::Result<Self> {
        Ok(accuracy::calibrated(Job::draft(config)?)?)
    }
}
