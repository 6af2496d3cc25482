//! From what the receivers recorded to traces.

pub mod interpolation;
pub mod recorder;
mod unwarp;
