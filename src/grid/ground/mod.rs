//! The ground or the seabed, and the rows that follow it.

mod horizon;
mod relief;
mod scattered;

pub use horizon::Horizon;
pub use relief::{Bent, HorizonKind, Relief};
