//! Text tables.

pub mod grid;
pub mod positions;
pub mod table;
mod tomography;
pub mod writer;
