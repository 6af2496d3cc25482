//! Sources and receivers as weights on the nodes.

mod interpolation;
pub mod sensors;
pub mod transpose;

pub use interpolation::{Pattern, PointStencil, Points, STENCIL_SIDE};
