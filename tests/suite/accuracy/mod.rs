//! The errors of the methods and of the grid, and the promises about them.

mod calibration;
mod dense;
mod grid;
mod methods;
mod snapshots;
mod stability;
mod state;
mod study;
mod tolerance;
