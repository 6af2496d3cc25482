//! Results on disk.

pub mod merge;
pub mod survey;
pub mod target;
