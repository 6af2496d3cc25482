//! The kernels: their source, and the host's twins of their parameters.

pub mod records;
mod source;
#[cfg(test)]
pub mod tests;
mod uniform;

pub use source::{
    Build, GROUP, GROUPS_ACROSS, Kernel, LANES, MAX_MEMBERS, SLOT, SLOT_HEADER, TABLE_BUFFERS, Variant, constant,
};
pub use uniform::{Uniform, encode};
