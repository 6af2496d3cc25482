//! A model as it is read, the checks of it, and its way onto a grid.

pub mod builtin;
mod fine_layers;
pub mod ground;
pub mod interfaces;
pub mod means;
pub mod medium;
pub mod petrology;
mod pieces;
pub mod resample;
pub mod velocities;
