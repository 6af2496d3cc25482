//! What is to be simulated: validated data in metres and seconds.

pub mod advice;
mod definition;
mod ground;
pub mod initial;
pub mod prediction;
pub mod reflections;
mod selection;
pub mod unresolved;

pub use definition::Problem;
pub use selection::Selection;
