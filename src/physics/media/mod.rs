//! The strains and the stiffness of each kind of rock.

pub(super) mod fluid;
pub(super) mod pseudo_acoustic;
pub mod shear_horizontal;
pub(super) mod solid;
pub(super) mod tilted;
