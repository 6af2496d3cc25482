//! `plot`.

mod command;
mod other_file;
mod result;

pub use command::Plot;
