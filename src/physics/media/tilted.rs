//! Rock whose axis of symmetry leans (TTI): solids, SH waves and the pseudo-acoustic system.
//!
//! Its stiffness joins strains that lie at different points. So each shear strain γ is also interpolated to the nodes,
//! where a stress of its own works against it, and all joining is done there. A solid keeps the modulus of each shear
//! strain between the nodes. A fluid has it on the nodes too, as it must give way to some strains exactly.
//!
//! Beside soft rock, stiff rock would take more energy from an interpolated γ than that has. So I(sγ)/s is used, with
//! s = √(C/Λ) where the strain's modulus C is below Λ, and 1 elsewhere. The energy is then positive in any model if
//! it is at each node with min(C, Λ) in place of C. Λ is the least such number, so s is 1 in most rock.

use std::sync::Arc;

use nalgebra::Matrix6;
use num_complex::Complex64;

use super::shear_horizontal;
use crate::grid::{Offset, Space, X, Y, Z};
use crate::model::Parameter::Vs;
use crate::model::{Material, Model, TiltedStiffness};
use crate::physics::cell::Cell;
use crate::physics::continuum::Continuum;
use crate::physics::table::{Field, Primitive};
use crate::physics::weight::{Factor, Weight};

/// A fluid's moduli are singular, so rounding them to f32 could let some strain release energy. The diagonal gets this
/// share more.
const ROUNDING: f64 = 1e-6;
/// The room in Λ for interpolations that gain a little, as beside a surface.
const ROOM: f64 = 1.5;

/// The indices of a stress.
type Pair = [usize; 2];

fn is_shear([i, j]: Pair) -> bool {
    i != j
}

/// The moduli along the grid's axes, which may be turned on the map.
#[derive(Clone, Copy)]
struct Moduli {
    turn: f64,
    is_fluid: bool,
    is_sh: bool,
}

impl Moduli {
    fn of(self, model: &Model, material: &Material) -> TiltedStiffness {
        material.tilted(&model.relaxation, self.turn)
    }

    fn on_node(self, cell: &Cell, [a, b]: [Pair; 2]) -> Complex64 {
        let material = cell.material();
        let stiffness = self.of(cell.model, &material);
        let entry = |a: Pair, b: Pair| {
            let is_raised = !material.is_solid() && a == b && !stiffness.is_isotropic();
            stiffness.entry(a, b) * if is_raised { 1.0 + ROUNDING } else { 1.0 }
        };
        match [Z; 2] {
            // There ∂z vz takes whatever value keeps σzz at zero.
            down if cell.is_unloaded && !self.is_sh && [a, b].contains(&down) => Complex64::ZERO,
            down if cell.is_unloaded && !self.is_sh => {
                entry(a, b) - entry(a, down) * entry(b, down) / entry(down, down)
            }
            _ => entry(a, b),
        }
    }

    /// Of a shear strain at a point of the cell. The harmonic mean is zero beside a fluid.
    fn shear(self, cell: &Cell, pair: Pair, offset: Offset) -> Complex64 {
        let compliance =
            cell.mean(offset, |model, node| self.of(model, &model.material_of(node)).entry(pair, pair).inv());
        if compliance.is_finite() { compliance.inv() } else { Complex64::ZERO }
    }

    /// Λ, as a power of 2 so that a small change of the model leaves it as it is. Nothing if no rock is softer.
    fn threshold(self, model: &Model, pairs: &[Pair]) -> Option<f64> {
        let least_for = |material: &Material| {
            let stiffness = self.of(model, material);
            let entries = Matrix6::from_fn(|a, b| {
                pairs.get(a).zip(pairs.get(b)).map_or(0.0, |(&a, &b)| stiffness.entry(a, b).re)
            });
            let entry = |a: usize, b: usize| entries[(a, b)];
            let shears = || (0..pairs.len()).filter(|&at| is_shear(pairs[at]));
            let is_positive = |threshold: f64| {
                let capped =
                    |a, b| if a == b && is_shear(pairs[a]) { entry(a, b).min(threshold / ROOM) } else { entry(a, b) };
                Matrix6::from_fn(|a, b| if a.max(b) < pairs.len() { capped(a, b) } else { f64::from(a == b) })
                    .cholesky()
                    .is_some()
            };
            let stiffest = ROOM * shears().map(|at| entry(at, at)).fold(0.0, f64::max);
            let thresholds = std::iter::successors(Some(stiffest.log2().ceil().exp2()), |most| Some(most / 2.0));
            let enough = thresholds.take(if stiffness.is_isotropic() { 0 } else { 8 });
            enough
                .enumerate()
                .take_while(|&(tries, most)| tries == 0 || is_positive(most))
                .last()
                .map_or(0.0, |last| last.1)
        };
        let softest = |material: &Material| {
            let stiffness = self.of(model, material);
            pairs
                .iter()
                .filter(|&&pair| is_shear(pair))
                .map(|&pair| stiffness.entry(pair, pair).re)
                .fold(f64::INFINITY, f64::min)
        };
        Some(model.outer().extremes(least_for)[1]).filter(|&threshold| model.outer().extremes(softest)[0] < threshold)
    }
}

pub fn describe(medium: &mut Continuum) {
    let (model, axes) = (medium.model, medium.axes);
    let turn = if model.grid.space() == Space::Volume { model.grid.rotation.degrees } else { 0.0 };
    let moduli = Moduli { turn, is_fluid: !model.parameters.has(Vs), is_sh: model.is_sh };
    let shears = axes.iter().flat_map(|&i| axes.iter().map(move |&j| [i, j])).filter(|[i, j]| i < j);
    let pairs = match model.is_sh {
        true => vec![[X, Y], [Y, Z]],
        false => axes.iter().map(|&i| [i, i]).chain(shears).collect(),
    };
    let threshold = (!moduli.is_fluid).then(|| moduli.threshold(model, &pairs)).flatten();

    // Each stress on the nodes, with what its strain is yet to be multiplied by.
    let stresses = Vec::from_iter(pairs.iter().map(|&pair| match is_shear(pair) {
        true => interpolated(medium, pair, threshold.map(|threshold| (moduli, threshold))),
        false => (medium.stress([pair]), Weight::ONE),
    }));
    for (a, b) in (0..pairs.len()).flat_map(|a| (a..pairs.len()).map(move |b| (a, b))) {
        if a != b || !is_shear(pairs[a]) || moduli.is_fluid {
            let both = [pairs[a], pairs[b]];
            let modulus = medium.modulus([false; 3], true, move |cell| moduli.on_node(cell, both));
            let modulus = modulus.times(&mut medium.physics, &stresses[a].1.times(&stresses[b].1));
            medium.couple([stresses[a].0, stresses[b].0], modulus);
        }
    }
    for &[i, j] in pairs.iter().filter(|&&pair| is_shear(pair) && !moduli.is_fluid) {
        let stress = medium.stress([[i, j], [j, i]]);
        let offset = medium.physics.rates[stress.0].offset;
        let modulus = medium.modulus(offset, true, move |cell| moduli.shear(cell, [i, j], offset));
        medium.couple([stress; 2], modulus);
    }
    medium.physics.name = match moduli {
        Moduli { is_sh: true, .. } => format!("{}, TTI", shear_horizontal::NAME),
        Moduli { is_fluid: true, .. } => "pseudo-acoustic TTI".into(),
        _ => "elastic TTI".into(),
    };
    medium.physics.has_backward_waves = true;
}

/// The stress on the nodes that works against a shear strain, and the weight that is left for its moduli.
/// A `solid` with soft rock has its moduli and Λ.
fn interpolated(medium: &mut Continuum, [i, j]: Pair, solid: Option<(Moduli, f64)>) -> (Field, Weight) {
    let strain = medium.gradient(&[[i, j], [j, i]]);
    let offset = strain.offset(&medium.physics);
    let across = [Z, Y, X].into_iter().filter(|&axis| offset[axis]);
    let layers = across.clone().fold(Weight::ONE, |weight, axis| weight.times(&Weight::of(Factor::Layers(axis))));
    let [before, after] = [offset, [false; 3]].map(|at| {
        let Some((moduli, threshold)) = solid else { return Weight::ONE };
        let scale = move |cell: &Cell| (moduli.shear(cell, [i, j], at).re / threshold).min(1.0).sqrt();
        medium.physics.scales.push(Arc::new(scale));
        Weight::of(Factor::Scale(medium.physics.scales.len() - 1))
    });
    let strain =
        across.fold(strain.times(&before.times(&layers)), |strain, axis| strain.then(Primitive::Interpolation, axis));
    (medium.strain(strain), after.inverse().times(&layers))
}
