//! What a file holds, whatever its format.

pub mod contents;
pub mod conventions;
pub mod dataset;
pub mod heading;
pub mod traces;
