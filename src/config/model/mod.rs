//! The `model` table.

mod file;
mod fitting;
mod layers;
mod other_parameters;
mod parameter_file;
pub mod parameters;
pub mod read;
