//! What a stage does at each cell, in the few instructions that both back ends know.

pub mod coupling;
mod fused;
mod instruction;
mod operands;

pub use instruction::{Instruction, MemoryUpdate, Pass, Program, Recipe, Scope};
pub use operands::{Array, Band, Number, Numbers, Product, Role, SPARE, Scalar, Stencil, Store, Value, times};
