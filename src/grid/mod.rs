//! Where the nodes lie, and the finite differences on them.

mod boundary;
mod geometry;
mod ground;
mod map;
mod regular;
pub mod rows;
pub mod space;
pub mod transfer;
pub mod weights;

pub use boundary::{AbsorberKind, Boundary, Top};
pub use geometry::{Grid, Offset, staggered};
pub use ground::{Horizon, HorizonKind, Relief};
pub use map::{Line, Rotation};
pub use regular::RegularGrid;
pub use rows::Rows;
pub use space::{AXIS_NAMES, COLUMN_BLOCK, Position, ROW_BLOCK, Region, Space, X, Y, Z, distance};
pub use weights::{CENTRED, INTERPOLATION, PML_RADIUS, RADIUS, Weights};
