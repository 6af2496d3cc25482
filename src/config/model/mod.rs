//! The `model` table.

pub mod file;
mod fitting;
mod ground;
mod horizon;
mod layers;
mod other_parameters;
pub mod parameter_file;
pub mod parameters;
pub mod read;
