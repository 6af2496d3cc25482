//! Where a PML can grow.
//!
//! It amplifies waves whose energy runs against their phase (Bécache, Fauqueux and Joly 2003). Scalar waves have none, and
//! nor has a uniform isotropic solid. Layers of solids guide some, and anisotropy has them in the rock itself.

use crate::grid::space::place;
use crate::grid::{Boundary, Region, Relief, Top, X, Y, Z};
use crate::model::Model;
use crate::model::Parameter::{Delta, Density, Epsilon, Vs};

/// Layers guide such waves too weakly to outgrow the sponge while their shear moduli lie within this factor: under a
/// reflecting top, and around a buried layer. Of 8 random models each, the first grew within 150 periods at 4.5 and at 12.
const MILD_LAYERS: [f64; 2] = [3.0, 6.0];
/// Less than this is no anisotropy.
const ISOTROPIC: f64 = 1e-3;

/// What in the absorbing layers could make a PML grow.
pub fn cause_of_growth(model: &Model, boundary: &Boundary) -> Option<&'static str> {
    let top = boundary.top;
    let is_scalar = model.is_sh || !(model.parameters.has(Vs) || model.is_anisotropic());
    if model.relief().is_some_and(Relief::has_slopes) && !is_scalar {
        return Some("rows that slope");
    } else if model.is_sh && model.is_tilted() {
        return Some("tilted rock");
    } else if boundary.free_bottom.is_some() && model.parameters.uses(Vs) && !model.is_sh {
        return Some("a plate");
    } else if is_scalar {
        return None;
    }
    let shape = if model.period() <= model.grid.shape[Z] { [1, 1, model.grid.shape[Z]] } else { model.grid.shape };
    let ends = [X, Y, Z].into_iter().flat_map(|axis| [(axis, 0), (axis, shape[axis] - 1)]);
    let absorbs = |&(axis, node): &(usize, usize)| {
        model.grid.shape[axis] > 1 && ((axis, node) != (Z, 0) || top == Top::Absorbing)
    };
    let faces = Vec::from_iter(ends.filter(absorbs).map(|(axis, node)| Region::of(shape).with(axis, node..node + 1)));
    let is_anisotropic = |node| {
        let rock = model.material(node);
        // Tilted, even an elliptic fluid has such waves.
        ISOTROPIC
            < if rock.is_solid() || model.is_tilted() {
                rock[Epsilon].abs().max(rock[Delta].abs())
            } else {
                rock[Epsilon] - rock[Delta]
            }
    };
    if model.is_anisotropic() && faces.iter().flat_map(Region::nodes).any(is_anisotropic) {
        return Some("anisotropic rock");
    }
    let modulus = |node| {
        model.value(Density, place(model.grid.shape, node)) * model.value(Vs, place(model.grid.shape, node)).powi(2)
    };
    let moduli = faces.iter().flat_map(Region::nodes).map(modulus);
    let (least, most) = moduli.fold((f64::INFINITY, 0.0), |(least, most), at| (at.min(least), at.max(most)));
    if most <= MILD_LAYERS[0] * least {
        return None;
    }
    let guides = |face: &Region, axis: usize| {
        let line = |start: [usize; 3]| {
            let nodes =
                Region::from_fn(
                    |other| if other == axis { face[axis].clone() } else { start[other]..start[other] + 1 },
                );
            Vec::from_iter(nodes.nodes().map(modulus))
        };
        let starts = face.with(axis, face[axis].start..face[axis].start + 1).nodes();
        starts.map(line).any(|line| is_guide(&line, axis == Z && top != Top::Absorbing))
    };
    if least == 0.0 {
        return Some("a fluid beside a solid");
    }
    faces.iter().any(|face| [X, Y, Z].into_iter().any(|axis| guides(face, axis))).then_some("soft and stiff layers")
}

/// Of the moduli across layers. One step guides nothing, unless the line begins at a reflector.
fn is_guide(moduli: &[f64], has_reflector: bool) -> bool {
    let widen = |[least, most]: [f64; 2], &at: &f64| [least.min(at), most.max(at)];
    let so_far = |range: &mut [f64; 2], at| {
        *range = widen(*range, at);
        Some(*range)
    };
    let before = Vec::from_iter(moduli.iter().scan([f64::INFINITY, 0.0], so_far));
    let after = moduli.iter().rev().scan([f64::INFINITY, 0.0], so_far);
    let is_buried = |((at, before), after): ((&f64, &[f64; 2]), [f64; 2])| {
        (before[1].min(after[1]) / at).max(at / before[0].max(after[0])) > MILD_LAYERS[1]
    };
    match has_reflector {
        true => before.last().is_some_and(|[least, most]| *most > MILD_LAYERS[0] * least),
        false => moduli.iter().zip(&before).rev().zip(after).any(is_buried),
    }
}
