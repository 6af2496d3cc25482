//! What fluids and solids share: ρ v' = div σ on a staggered grid. Each adds its own σ' = C : ∇v.
//!
//! Normal stresses lie on nodes, each velocity half a cell along its own axis, and shear stresses between.

use num_complex::Complex64;

use super::attenuation::Modulus;
use super::cell::Cell;
use super::table::{Field, Motion, Operand, Physics};
use crate::grid::Offset;
use crate::grid::{X, Y, Z};
use crate::model::Parameter::{Density, Velocity};
use crate::model::{Model, Stiffness};

pub struct Continuum<'a> {
    pub physics: Physics,
    pub model: &'a Model,
    pub axes: &'static [usize],
    motion: Motion,
    unit: f64,
}

/// Of the stress with these indices.
pub fn offset_of([i, j]: [usize; 2]) -> Offset {
    [X, Y, Z].map(|axis| (axis == i) != (axis == j))
}

impl<'a> Continuum<'a> {
    pub fn new(model: &'a Model, unit: f64) -> Self {
        let [least, most] = model.extremes(|cell| cell[Density] * cell[Velocity]);
        let mut motion = Motion { impedance: (least * most).sqrt(), ..Motion::default() };
        let (mut physics, axes) = (Physics::default(), model.grid.space().axes());
        for &axis in axes {
            let (offset, scale) = ([X, Y, Z].map(|other| other == axis), motion.impedance / unit);
            let buoyancy = move |cell: &Cell| {
                scale
                    / cell.backus_factors(offset)[0]
                    / cell.mean(offset, |model, node| model.parameters.value(Density, node).into()).re
            };
            motion.velocity[axis] = Some(physics.field(offset));
            motion.buoyancy[axis] = Some(physics.coefficient(offset, buoyancy));
        }
        Self { physics, model, axes, motion, unit }
    }

    /// One field for all the stresses with these indices.
    pub fn stress(&mut self, indices: impl IntoIterator<Item = [usize; 2]>) -> Field {
        let field = self.physics.field([false; 3]);
        for [i, j] in indices {
            (self.motion.stress[i][j], self.motion.stress[j][i]) = (Some(field), Some(field));
            self.physics.rates[field.0].offset = offset_of([i, j]);
        }
        field
    }

    /// A modulus in Pa. If it `can_lose`, it relaxes as the model's Q says.
    pub fn modulus(
        &mut self,
        offset: Offset,
        can_lose: bool,
        of: impl Fn(&Cell) -> Complex64 + Copy + Send + Sync + 'static,
    ) -> Modulus {
        let scale = 1.0 / (self.motion.impedance * self.unit);
        Modulus::new(&mut self.physics, offset, can_lose && self.model.is_lossy(), move |cell| scale * of(cell))
    }

    pub fn on_nodes(&mut self, of: fn(Stiffness) -> Complex64) -> Modulus {
        self.modulus([false; 3], true, move |cell| of(cell.stiffness()))
    }

    /// stress' += modulus · ∂j vi.
    pub fn add(&mut self, stress: Field, modulus: Modulus, [i, j]: [usize; 2]) {
        if let Some(velocity) = self.motion.velocity[i] {
            modulus.apply(&mut self.physics.rates[stress.0], Operand::Derivative(velocity, j));
        }
    }

    pub fn finish(self) -> Physics {
        let Self { mut physics, motion, model, .. } = self;
        for (i, moving) in motion.velocity.into_iter().zip(motion.buoyancy).enumerate() {
            let (Some(velocity), Some(buoyancy)) = moving else { continue };
            for (j, stress) in (0..).zip(motion.stress[i]).filter_map(|(j, stress)| Some((j, stress?))) {
                physics.add(velocity, buoyancy * Operand::Derivative(stress, j));
            }
        }
        physics.mechanisms = model.relaxation.mechanisms.len();
        physics.name +=
            &if model.is_lossy() { format!(", Q by {} relaxations", physics.mechanisms) } else { String::new() };
        Physics { motion: Some(motion), ..physics }
    }
}
