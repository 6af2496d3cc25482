//! The blocks that a model is computed in, and what lies at their faces.

mod absorber;
mod block;

pub use absorber::Absorber;
pub use block::{Block, Face};
