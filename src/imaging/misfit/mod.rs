//! Modelled traces against recorded ones.

pub mod data_check;
pub mod filter;
pub mod gather;
pub mod mute;
pub mod norms;
pub mod review;
pub mod scales;
pub mod traveltime;
pub mod wavelet;
