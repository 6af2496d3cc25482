//! Files, one module a format.

mod any_format;
mod arrays;
mod detect;
mod file;
mod format;
pub mod gzip;
pub mod hdf;
pub mod metadata;
pub mod output;
mod seg2;
mod segy;
mod stations;
pub mod tables;
#[cfg(test)]
mod tests;
pub mod text;
pub mod trace_files;
pub mod wavelet;

pub use any_format::read;
pub use file::extension;
pub use format::{Format, Options};
pub use metadata::dataset::VELOCITY_NAMES;
