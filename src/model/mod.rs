//! The rock: its parameters, as given and on a grid.

mod backus;
mod fitted_weights;
mod gridded;
pub mod input;
mod material;
mod parameters;
mod property;
mod relaxation;
mod stiffness;
mod stratified;

pub use backus::{Backus, BackusAverage};
pub use gridded::Model;
pub use gridded::{RowTaps, Stratified};
pub use material::{Material, Parameter};
pub use parameters::ParameterGrids;
pub use property::Property;
pub use relaxation::Relaxation;
pub use stiffness::{Stiffness, TiltedStiffness};
