//! Runs the kernels on seeded random states, so that two devices can be compared.

mod cases;
mod kernels;

pub use cases::CASES;
pub use kernels::allowed_difference;
#[cfg(test)]
pub use kernels::{differences, exercise};
