//! A fluid of any density: σ' = ρc² div v, where σ = −p is every normal stress.

use crate::physics::continuum::Continuum;

pub fn describe(medium: &mut Continuum) {
    let axes = medium.axes;
    let (stress, bulk) = (medium.stress(axes.iter().map(|&i| [i, i])), medium.on_nodes(|c| c.c33));
    medium.couple([stress; 2], bulk);
    medium.physics.name = "acoustic with density".into();
}
