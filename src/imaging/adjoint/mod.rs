//! The adjoint of Born modelling, on which gradients, migration and inversion all rest.

mod adjoint_source;
mod correlations;
pub mod footprint;
mod offload;
mod packing;
pub mod plan;
pub mod scattering;
pub mod sources;
pub mod stack;
mod storage;
mod sweep;
