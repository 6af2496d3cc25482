//! The `sources`, `receivers` and `wavelet` tables.

mod firing;
pub mod instruments;
pub mod positions;
pub mod wavelet;
