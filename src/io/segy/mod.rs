//! SEG-Y and Seismic Unix.

mod cube;
pub mod fields;
mod labels;
mod model;
mod reader;
pub mod writer;

pub use reader::Reader;
