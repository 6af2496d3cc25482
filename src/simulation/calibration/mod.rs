//! From `grid.accuracy` to a grid.

pub mod accuracy;
pub mod comparison;
