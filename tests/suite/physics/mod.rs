//! Each medium against exact solutions, and the laws that it must keep.

mod acoustic;
mod gamma;
mod layers;
pub mod rock;
mod shear_horizontal;
pub mod volume;
