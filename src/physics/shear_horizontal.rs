//! SH and Love waves in a vertical plane, which move only across it: σxy' = C66 ∂x vy and σyz' = C55 ∂z vy.

use super::continuum::Continuum;
use super::solid::add_shear;
use crate::grid::{X, Y, Z};

pub fn describe(medium: &mut Continuum) {
    add_shear(medium, [X, Y]);
    add_shear(medium, [Y, Z]);
    medium.physics.name = if medium.model.is_anisotropic() { "elastic SH, VTI" } else { "elastic SH" }.into();
}
