//! The experiments of Ravelo, Schreiber and Peixoto: for each method and degree, the largest step that is good enough.

pub mod convergence;
pub mod dispersion;
mod runner;
mod search;
pub mod stability;

pub use runner::Runner;
