//! The experiments of Ravelo, Schreiber and Peixoto: for each method and degree, the largest step that is good enough.

pub mod convergence;
pub mod dispersion;
mod findings;
mod panels;
mod runner;
mod search;
mod spectra;
pub mod stability;
mod trial;

pub use runner::Runner;
