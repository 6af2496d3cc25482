//! Arrays of numbers, in memory and as bytes.

pub mod encoding;
mod values;

pub use values::Array;
pub(crate) use values::{Precision, Real, Values, peak, relative_error, with_values};
