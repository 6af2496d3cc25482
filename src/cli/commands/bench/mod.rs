//! `bench`.

mod command;
mod jobs;
mod measure;
mod table;

pub use command::Bench;
