//! Source time functions.

pub mod dispersion_image;
mod series;
mod spectrum;
mod wavelet;

pub use series::{Lowpass, Signal};
pub use spectrum::Spectrum;
pub use wavelet::Wavelet;
