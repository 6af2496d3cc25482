//! Plans, devices, memory and interruptions.

mod bench;
mod launch;
mod lost_work;
#[cfg(target_os = "linux")]
mod memory;
mod planning;
pub mod survey;
