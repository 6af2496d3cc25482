//! Full-waveform inversion (FWI).

mod coarse;
pub mod invert;
mod lbfgs;
pub mod update;
