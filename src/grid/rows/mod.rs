//! Rows that are not all as thick as a column.

mod depth_map;
mod element;
mod map;
mod stratum;
pub mod tables;

pub use depth_map::DepthMap;
pub use element::{Element, MOST_ROWS};
pub use map::{RowExtent, Rows};
pub use stratum::Stratum;
