//! The blocks that a model is computed in, and what lies at their faces.

mod absorber;
mod block;
mod growth;
mod pml;
mod stretched;

pub use absorber::{Absorber, Owner};
pub use block::{Block, Face};
pub use growth::cause_of_growth;
pub use pml::Pml;
pub use stretched::{Stretched, THIRD_DIFFERENCE};
