//! Each medium against exact solutions, and the laws that it must keep.

mod acoustic;
mod fibres;
mod gamma;
mod layers;
pub mod relief;
pub mod rock;
mod shear_horizontal;
mod strata;
pub mod tilt;
pub mod volume;
