//! Full-waveform inversion (FWI).

mod bounds;
mod coarse;
pub mod invert;
mod lbfgs;
pub mod preconditioner;
pub mod update;
mod verdict;
