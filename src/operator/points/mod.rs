//! Sources and receivers as weights on the nodes.

mod contacts;
mod interpolation;
pub mod sensors;
pub mod transpose;

pub use interpolation::{Pattern, PointStencil, Points, STENCIL_SIDE};
