//! The absorbing layers of either kind: their memories, and what they do to the spectrum.

use super::pml::Pml;
use super::stretched::Stretched;
use crate::grid::Boundary;
use crate::model::Model;
use crate::physics::{Field, Kind, Operand, Physics, Primitive};

#[derive(Debug, Clone, Copy)]
pub enum Absorber {
    Pml(Pml),
    Stretched(Stretched),
}

/// An operand, by the first field of its group and its place in that one's rate.
pub type Owner = (Field, usize);

impl Absorber {
    /// Only a PML can have a sponge.
    pub fn new(boundary: &Boundary, model: &Model, has_sponge: bool) -> Self {
        if !boundary.is_stretched() {
            return Self::Pml(Pml::new(boundary, model, has_sponge));
        }
        Self::Stretched(Stretched { cells: boundary.pml_cells, frequency: boundary.frequency })
    }

    pub fn pml(&self) -> Option<&Pml> {
        if let Self::Pml(pml) = self { Some(pml) } else { None }
    }

    /// A PML's β in 1/s.
    pub fn damping(&self, depth: f64) -> f64 {
        self.pml().map_or(0.0, |pml| pml.beta(depth, 1.0))
    }

    /// β0.
    pub fn greatest_damping(&self) -> f64 {
        self.damping(f64::INFINITY)
    }

    /// How many cells of the medium a cell stands for.
    pub fn stretch(&self, depth: f64) -> f64 {
        if let Self::Stretched(layers) = self { layers.factor(depth).recip() } else { 1.0 }
    }

    /// What an interpolation across the layers has on each side. Stretched layers multiply it by φ, like a derivative, so
    /// that it stays its own transpose, and this takes that back. In a PML tilt makes waves grow, so there it fades.
    pub fn beside_interpolation(&self, depth: f64) -> f64 {
        match self {
            Self::Pml(pml) => pml.fading(depth).sqrt(),
            Self::Stretched(layers) => layers.factor(depth).sqrt().recip(),
        }
    }

    /// Whether it changes such an operand along its axis.
    pub fn changes(&self, primitive: Primitive) -> bool {
        match primitive {
            Primitive::Derivative | Primitive::Centred => true,
            Primitive::Interpolation => self.pml().is_none(),
            Primitive::Identity => false,
        }
    }

    /// It puts no eigenvalue further to the left.
    pub fn decay(&self) -> f64 {
        match self {
            Self::Pml(pml) => pml.decay(),
            Self::Stretched(layers) => layers.relaxation(),
        }
    }

    /// How many memories a physics needs in the layers along an axis. A Laplacian has two, as two derivatives in turn.
    pub fn memories(&self, physics: &Physics, axis: usize) -> usize {
        if physics.motion.is_some() { self.owners(physics, axis).len() } else { 2 }
    }

    /// Which of those along its axis an operand has. In stretched layers, a velocity's force takes that of its strain.
    pub fn memory_of(&self, physics: &Physics, owner: Owner) -> Option<usize> {
        let axis = operand(physics, owner).axis;
        let is_its = |known: Owner| match self {
            Self::Stretched(_) if physics.is_velocity(owner.0) => {
                operand(physics, known).of == owner.0
                    && self.derivatives(physics, axis).into_iter().find(|other| other.0 == owner.0) == Some(owner)
            }
            _ => known == owner,
        };
        self.owners(physics, axis).into_iter().position(is_its)
    }

    /// In a PML every derivative has a memory, and in stretched layers the first of each velocity.
    pub fn owners(&self, physics: &Physics, axis: usize) -> Vec<Owner> {
        let all = self.derivatives(physics, axis);
        let of_velocity = |field: Field| all.iter().copied().find(|&owner| operand(physics, owner).of == field);
        match self {
            Self::Pml(_) => all,
            Self::Stretched(_) => physics.fields_of(Kind::Velocity).into_iter().filter_map(of_velocity).collect(),
        }
    }

    /// The operands along an axis that may have a memory. A dissipation needs a staggered derivative with a modulus.
    fn derivatives(&self, physics: &Physics, axis: usize) -> Vec<Owner> {
        let of_group = |group: Vec<Field>| {
            let (rate, is_pml) = (&physics.rates[group[0].0], self.pml().is_some());
            let counts = move |operand: &Operand| match operand.primitive {
                Primitive::Derivative => is_pml || rate.kind != Kind::Scratch,
                Primitive::Centred => is_pml,
                Primitive::Interpolation | Primitive::Identity => false,
            };
            let operands = rate.operands().into_iter().enumerate();
            operands
                .filter(move |(_, operand)| operand.axis == axis && counts(operand))
                .map(move |(place, _)| (group[0], place))
        };
        physics.groups().into_iter().flat_map(of_group).collect()
    }
}

fn operand(physics: &Physics, (field, place): Owner) -> Operand {
    physics.rates[field.0].terms[place].operand
}
