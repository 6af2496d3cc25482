//! SH and Love waves in a vertical plane, which move only across it: σxy' = C66 ∂x vy and σyz' = C55 ∂z vy.

use super::solid::add_shear;
use crate::grid::{X, Y, Z};
use crate::physics::continuum::Continuum;

/// How a report's `physics` begins.
pub const NAME: &str = "elastic SH";

pub fn describe(medium: &mut Continuum) {
    add_shear(medium, [X, Y]);
    add_shear(medium, [Y, Z]);
    medium.physics.name = format!("{NAME}{}", if medium.model.is_anisotropic() { ", VTI" } else { "" });
}
