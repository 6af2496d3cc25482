//! The acquisition: sources, receivers, and when they record.

mod fibre;
mod geometry;
mod instruments;
pub mod line;
mod time;

pub use fibre::Fibre;
pub use geometry::{Firing, PointSource, Receivers, Stations, Survey};
pub use instruments::{Component, Instruments, SourceKind};
pub use time::TimeAxis;
