//! Measuring the whole error: from `grid.accuracy` to a grid, and `check`.

mod absorber;
pub mod accuracy;
mod attenuation;
pub mod check;
pub mod comparison;
mod convergence;
mod forecast;
mod remembered;
mod search;
mod trials;
mod warnings;
