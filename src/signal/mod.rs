//! Source time functions.

mod series;
mod spectrum;
mod wavelet;

pub use series::{Lowpass, Signal};
pub use spectrum::Spectrum;
pub use wavelet::Wavelet;
