//! What an integrator asks of a device.
//!
//! The unit of work is a batch of fused stages. That lets the GPU run a whole step without a read-back,
//! and the CPU run several stages over a strip while it is in cache.

pub mod arnoldi;
pub mod blocks;
pub mod check;
pub mod cpu;
mod device;
pub mod gpu;
pub mod gram_schmidt;
mod handles;
mod interface;
pub mod linearised;
pub mod random;
mod slots;
mod task;
#[cfg(test)]
pub mod tests;

pub use device::Device;
pub use interface::{Backend, Batch, LeapfrogForm, Patch, PointSet, Stage, Sum, Update, Vector};
