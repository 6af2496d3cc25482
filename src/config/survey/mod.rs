//! The `sources`, `receivers` and `wavelet` tables.

pub mod datum;
mod firing;
pub mod instruments;
pub mod positions;
pub mod wavelet;
