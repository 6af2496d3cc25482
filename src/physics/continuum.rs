//! What fluids and solids share: their mass, on a staggered grid. Each states its strains and its stiffness.
//!
//! Normal stresses lie on nodes, each velocity half a cell along its axis, and shear stresses between.

use num_complex::Complex64;

use super::attenuation::Modulus;
use super::cell::Cell;
use super::energy::Energy;
use super::stencil::Stencil;
use super::table::{Field, Kind, Motion, Physics, Primitive};
use super::weight::{Factor, Weight};
use crate::grid::{Offset, X, Y, Z};
use crate::model::Parameter::Density;
use crate::model::{Model, Stiffness};

pub struct Continuum<'a> {
    pub physics: Physics,
    pub model: &'a Model,
    /// The grid's.
    pub axes: &'static [usize],
    energy: Energy,
    motion: Motion,
    unit: f64,
}

impl<'a> Continuum<'a> {
    /// It moves along each of `components`.
    pub fn new(model: &'a Model, unit: f64, components: &[usize]) -> Self {
        let [least, most] = model.extremes(|material| material[Density] * material[model.leading_speed()]);
        let mut motion = Motion { impedance: (least * most).sqrt(), ..Motion::default() };
        let (mut physics, mut energy, axes) = (Physics::default(), Energy::default(), model.grid.space().axes());
        for &component in components {
            let (offset, scale) =
                ([X, Y, Z].map(|axis| axis == component && axes.contains(&axis)), motion.impedance / unit);
            let buoyancy = physics.coefficient(offset, move |cell| {
                let density = cell.mean(offset, |model, node| model.parameters.value(Density, node).into()).re;
                scale / cell.backus_factors(offset)[0] / density
            });
            let velocity = physics.field(Kind::Velocity, offset);
            (motion.velocity[component], motion.buoyancy[component]) = (Some(velocity), Some(buoyancy));
            energy.buoyancies.push((velocity, buoyancy));
        }
        Self { physics, model, axes, energy, motion, unit }
    }

    /// ∂v/∂x along an axis. With the metric J and the rows' slope S, ∂z = Dζ/J and ∂x = Dξ − I(S Dζ)/J.
    fn derivative(&self, velocity: Field, axis: usize) -> Stencil {
        let (grid, of) = (&self.model.grid, |primitive, axis| Stencil::from(velocity).then(primitive, axis));
        let per_size = Weight::size(grid).inverse();
        if axis == Z {
            return of(Primitive::Derivative, Z).times(&per_size);
        }
        let sideways = grid.relief.as_ref().filter(|relief| relief.has_slopes()).map(|_| {
            let down = of(Primitive::Centred, Z).times(&Weight::of(Factor::Rise(axis)));
            down.then(Primitive::Interpolation, axis).times(&per_size)
        });
        [of(Primitive::Derivative, axis)].into_iter().chain(sideways).sum()
    }

    /// Σ ∂j vi over these indices.
    pub fn gradient(&self, indices: &[[usize; 2]]) -> Stencil {
        indices.iter().filter_map(|&[i, j]| Some(self.derivative(self.motion.velocity[i]?, j))).sum()
    }

    /// The stress that works against a strain rate.
    pub fn strain(&mut self, rate: Stencil) -> Field {
        let stress = self.physics.field(Kind::Stress, rate.offset(&self.physics));
        self.energy.strains.push((stress, rate));
        stress
    }

    /// One field for all the stresses with these indices, which works against their [gradient](Self::gradient).
    pub fn stress(&mut self, indices: impl IntoIterator<Item = [usize; 2]>) -> Field {
        let indices = Vec::from_iter(indices);
        let field = self.strain(self.gradient(&indices));
        for [i, j] in indices {
            (self.motion.stress[i][j], self.motion.stress[j][i]) = (Some(field), Some(field));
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

    /// Each of two stresses gains `modulus` times the other's strain.
    pub fn couple(&mut self, stresses: [Field; 2], modulus: Modulus) {
        self.energy.stiffness.push((stresses, modulus));
    }

    pub fn finish(self) -> Physics {
        let Self { mut physics, energy, motion, model, .. } = self;
        energy.write_rates(&mut physics, &Weight::size(&model.grid));
        physics.mechanisms = model.relaxation.mechanisms.len();
        physics.name +=
            &if model.is_lossy() { format!(", Q by {} relaxations", physics.mechanisms) } else { String::new() };
        Physics { motion: Some(motion), ..physics }
    }
}
