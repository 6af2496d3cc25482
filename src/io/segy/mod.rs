//! SEG-Y and Seismic Unix.

mod cube;
pub mod fields;
mod model;
mod reader;
pub mod writer;

pub use reader::Reader;
