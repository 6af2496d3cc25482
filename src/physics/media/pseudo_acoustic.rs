//! VTI without shear stresses (Duveneck et al. 2008). Both horizontal stresses are one field.

use crate::grid::Z;
use crate::physics::continuum::Continuum;

pub fn describe(medium: &mut Continuum) {
    let level = medium.axes.iter().copied().filter(|&i| i != Z);
    let [horizontal, vertical] = [medium.stress(level.map(|i| [i, i])), medium.stress([[Z, Z]])];
    let [c11, c13, c33] = [medium.on_nodes(|c| c.c11), medium.on_nodes(|c| c.c13), medium.on_nodes(|c| c.c33)];
    medium.couple([horizontal; 2], c11);
    medium.couple([horizontal, vertical], c13);
    medium.couple([vertical; 2], c33);
    medium.physics.name = "pseudo-acoustic VTI".into();
    medium.physics.has_backward_waves = true;
}
