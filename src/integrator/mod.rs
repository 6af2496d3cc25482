//! The time integrators, each written once for every back end.

pub mod dispersion;
pub mod faber;
pub mod hork;
pub mod krylov;
mod leapfrog;
pub mod queue;
pub mod recording;
pub mod runge_kutta;
mod scheme;
pub mod series;
mod stepper;

pub use scheme::{Kind, Scheme};
pub use stepper::{Step, Stepper};
