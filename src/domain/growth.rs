//! Where a PML can grow.
//!
//! It amplifies waves whose energy runs against their phase (Bécache, Fauqueux and Joly 2003). Scalar waves have none, and
//! nor has a uniform isotropic solid. Layers of solids guide some, and anisotropy has them in the rock itself.

use crate::grid::{Region, Top, X, Y, Z};
use crate::model::Model;
use crate::model::Parameter::{Delta, Density, Epsilon, Vs};

/// Layers whose shear moduli lie within this factor guide such waves too weakly to outgrow the sponge.
const MILD_LAYERS: f64 = 1.7;
/// Less than this is no anisotropy.
const ISOTROPIC: f64 = 1e-3;

/// What in the absorbing layers could make a PML grow.
pub fn cause_of_growth(model: &Model, top: Top) -> Option<&'static str> {
    if model.is_sh || !(model.parameters.has(Vs) || model.is_anisotropic()) {
        return None;
    }
    let shape = if model.period() <= model.grid.shape[Z] { [1, 1, model.grid.shape[Z]] } else { model.grid.shape };
    let ends = [X, Y, Z].into_iter().flat_map(|axis| [(axis, 0), (axis, shape[axis] - 1)]);
    let absorbs = |&(axis, node): &(usize, usize)| {
        model.grid.shape[axis] > 1 && ((axis, node) != (Z, 0) || top == Top::Absorbing)
    };
    let nodes = ends.filter(absorbs).flat_map(|(axis, node)| Region::of(shape).with(axis, node..node + 1).nodes());
    let (mut least, mut most) = (f64::INFINITY, 0.0f64);
    for rock in nodes.map(|node| model.material(node)) {
        let anisotropy =
            if rock.is_solid() { rock[Epsilon].abs().max(rock[Delta].abs()) } else { rock[Epsilon] - rock[Delta] };
        if anisotropy > ISOTROPIC {
            return Some("anisotropic rock");
        }
        let modulus = rock[Density] * rock[Vs].powi(2);
        (least, most) = (least.min(modulus), most.max(modulus));
    }
    (most > MILD_LAYERS * least).then_some(if least == 0.0 {
        "a fluid beside a solid"
    } else {
        "soft and stiff layers"
    })
}
