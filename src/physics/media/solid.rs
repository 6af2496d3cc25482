//! An isotropic or VTI solid: σ' = C : ∇v. Where vs is zero it is a fluid.

use num_complex::Complex64;

use crate::grid::{Space, Z};
use crate::model::Model;
use crate::model::Parameter::{Density, Gamma, Qs, Vs};
use crate::physics::cell::Cell;
use crate::physics::continuum::Continuum;

/// 1/C55, or for level shear 1/C66. In a fluid it is not finite.
#[inline(always)]
fn compliance(model: &Model, node: usize, is_level: bool) -> Complex64 {
    let value = |parameter| model.parameters.value(parameter, node);
    let lossless = (value(Density) * value(Vs).powi(2) * if is_level { 1.0 + 2.0 * value(Gamma) } else { 1.0 }).recip();
    if model.parameters.has(Qs) { lossless / model.relaxation.factor(value(Qs).recip()) } else { lossless.into() }
}

pub fn describe(medium: &mut Continuum, is_anisotropic: bool, has_solid_surface: bool) {
    // A free surface or a level interface sets z apart as anisotropy does.
    let (axes, is_alike) = (medium.axes, !is_anisotropic && !has_solid_surface && medium.model.backus.is_empty());
    let [c33, c13] = [medium.on_nodes(|c| c.c33), medium.on_nodes(|c| c.c13)];
    let c11 = if is_alike { c33 } else { medium.on_nodes(|c| c.c11) };
    let c12 = if is_alike || medium.model.grid.space() == Space::Plane { c13 } else { medium.on_nodes(|c| c.c12) };
    let normals = Vec::from_iter(axes.iter().map(|&i| (i, medium.stress([[i, i]]))));
    for (place, &(i, first)) in normals.iter().enumerate() {
        for &(j, second) in &normals[place..] {
            let [diagonal, cross] = if j == Z { [c33, c13] } else { [c11, c12] };
            medium.couple([first, second], if i == j { diagonal } else { cross });
        }
    }
    for [i, j] in axes.iter().flat_map(|&i| axes.iter().map(move |&j| [i, j])).filter(|[i, j]| i < j) {
        add_shear(medium, [i, j]);
    }
    medium.physics.name = if is_anisotropic { "elastic VTI" } else { "elastic" }.into();
    medium.physics.has_backward_waves = true;
}

/// The shear stress with these indices, and its modulus.
pub fn add_shear(medium: &mut Continuum, [i, j]: [usize; 2]) {
    let stress = medium.stress([[i, j], [j, i]]);
    let offset = medium.physics.rates[stress.0].offset;
    let modulus = medium.modulus(offset, medium.model.parameters.has(Qs), move |cell: &Cell| {
        // The harmonic mean is zero beside a fluid.
        let compliance = cell.mean(offset, |model, node| compliance(model, node, j != Z));
        if compliance.is_finite() { cell.backus_factors(offset)[1] * compliance.inv() } else { Complex64::ZERO }
    });
    medium.couple([stress; 2], modulus);
}
