//! HDF5: our results, and anyone's arrays.

mod checksums;
mod heap;
pub mod model;
pub mod reader;
mod scales;
pub mod writer;
pub mod xdmf;

pub use reader::Reader;
