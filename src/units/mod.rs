//! Units as people read them, and as files spell them.

mod display;
pub mod names;

pub use display::{at_most, bytes, digit, duration, exact_bytes, percent, position, short, tidy};
