//! `bench`.

mod command;
mod jobs;
mod measure;
mod selection;
mod table;

pub use selection::Bench;
