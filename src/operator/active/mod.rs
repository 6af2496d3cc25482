//! The region where a wave can be, and can still matter.

pub mod region;
mod spans;
mod travel;
