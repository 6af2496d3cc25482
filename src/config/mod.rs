//! A job's description, from TOML text to validated data.

mod boundary;
mod grid;
mod imaging;
mod initial;
mod job;
mod keys;
mod model;
mod names;
mod output;
pub mod regrid;
mod relief;
mod survey;
mod values;

pub(crate) use job::Draft;
pub use values::Config;
