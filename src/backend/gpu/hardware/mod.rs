//! Adapters, and the devices that are opened on them.

pub mod adapter;
pub mod device;
mod driver;
mod visible;
