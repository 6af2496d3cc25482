//! The discrete operator H of dU/dt = H U + f s(t), as data that both back ends read.
//!
//! Kernels work without dimensions. Lengths are in cells, and with σ near the spectral radius they apply H/σ to fields
//! that are scaled to like sizes.

pub mod active;
mod chain_rule;
mod discrete;
mod lowering;
pub mod points;
pub mod program;
mod spectral_bound;
pub mod stencils;
pub mod storage;
mod surface_growth;
pub mod unknowns;

pub use discrete::{Form, Operator};
