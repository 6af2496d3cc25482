//! A medium as fields, and the terms of their rates.

use std::sync::Arc;

use super::cell::Cell;
use super::weight::{Site, Weight};
use crate::grid::{Offset, RADIUS, Z};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Field(pub usize);

/// A number that varies from cell to cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Coefficient(pub usize);

/// What all stencils are composed of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Primitive {
    /// From nodes to half points, or back.
    Derivative,
    Interpolation,
    /// The derivative at the field's own points.
    Centred,
    /// The field as it is.
    Identity,
}

impl Primitive {
    pub fn is_staggered(self) -> bool {
        match self {
            Self::Derivative | Self::Interpolation => true,
            Self::Centred | Self::Identity => false,
        }
    }
}

/// A primitive along an axis, on a stored field.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Operand {
    pub primitive: Primitive,
    pub axis: usize,
    pub of: Field,
    /// Whether it is on the way from the stresses to the forces.
    pub is_force: bool,
}

impl Operand {
    /// Whether it divides by the J of level rows.
    pub fn is_per_thickness(self) -> bool {
        (self.primitive, self.axis) == (Primitive::Derivative, Z)
    }
}

/// coefficient · operand.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Term<C = Coefficient> {
    pub coefficient: C,
    pub operand: Operand,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Velocity,
    Stress,
    /// What one stencil hands to the next. Its terms give its value, and each stage works that out anew.
    Scratch,
}

/// Of one field. Terms go in the order of their axes.
#[derive(Debug)]
pub struct Rate {
    pub kind: Kind,
    pub offset: Offset,
    pub terms: Vec<Term>,
    /// What drives its relaxations, if it has any, on the same operands. See [`attenuation`](super::attenuation).
    pub loss: Vec<Term>,
    /// The acceleration of a velocity, or the strain rate that a stress works against.
    pub response: Vec<Term<Option<Coefficient>>>,
}

impl Rate {
    pub fn operands(&self) -> Vec<Operand> {
        self.terms.iter().map(|term| term.operand).collect()
    }
}

pub type OfCell = Arc<dyn Fn(&Cell) -> f64 + Send + Sync>;

#[derive(Clone)]
pub struct Formula {
    pub offset: Offset,
    pub of: OfCell,
    pub weight: Weight,
}

/// Where an entry of the mass or of the stiffness enters, which is all that a gradient needs of it. Both are symmetric, so
/// the derivative by it is a sum of the adjoint run's [response](Rate::response) times the forward run's.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Link {
    pub coefficient: Coefficient,
    /// The fields whose responses it joins.
    pub adjoint: Field,
    pub forward: Field,
    /// Whether it drives relaxations.
    pub is_loss: bool,
}

/// Which field holds what. One may stand for several stresses.
#[derive(Debug, Clone, Default)]
pub struct Motion {
    pub velocity: [Option<Field>; 3],
    pub stress: [[Option<Field>; 3]; 3],
    /// impedance / (ρ · unit), at each velocity.
    pub buoyancy: [Option<Coefficient>; 3],
    /// The fields hold velocities times this, which makes them about as large as the stresses.
    pub impedance: f64,
}

#[derive(Default)]
pub struct Physics {
    pub name: String,
    /// The fields of the relaxations follow these.
    pub rates: Vec<Rate>,
    pub coefficients: Vec<Formula>,
    pub links: Vec<Link>,
    /// Functions of the rock that weights hold, and that a gradient therefore holds fixed.
    pub scales: Vec<OfCell>,
    pub mechanisms: usize,
    /// What its fields mean, if they are velocities and stresses. Otherwise they are [`acoustic`](super::acoustic)'s.
    pub motion: Option<Motion>,
    /// Whether some of its waves carry energy against their phase, which makes a plain PML grow.
    pub has_backward_waves: bool,
}

impl std::fmt::Debug for Physics {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.rates.fmt(formatter)
    }
}

impl Physics {
    pub fn field(&mut self, kind: Kind, offset: Offset) -> Field {
        self.rates.push(Rate { kind, offset, terms: Vec::new(), loss: Vec::new(), response: Vec::new() });
        Field(self.rates.len() - 1)
    }

    pub fn coefficient(&mut self, offset: Offset, of: impl Fn(&Cell) -> f64 + Send + Sync + 'static) -> Coefficient {
        self.coefficients.push(Formula { offset, of: Arc::new(of), weight: Weight::ONE });
        Coefficient(self.coefficients.len() - 1)
    }

    /// Those of the relaxations too.
    pub fn fields(&self) -> usize {
        self.relaxations(Field(self.rates.len())).start
    }

    pub fn fields_of(&self, kind: Kind) -> Vec<Field> {
        (0..self.rates.len()).map(Field).filter(|field| self.rates[field.0].kind == kind).collect()
    }

    /// The numbers of the fields that relax one.
    pub fn relaxations(&self, Field(index): Field) -> std::ops::Range<usize> {
        let end = |count: usize| {
            let lossy = self.rates.iter().take(count).filter(|rate| !rate.loss.is_empty());
            self.rates.len() + self.mechanisms * lossy.count()
        };
        end(index)..end(index + 1)
    }

    pub fn is_velocity(&self, field: Field) -> bool {
        self.rates.get(field.0).is_some_and(|rate| rate.kind == Kind::Velocity)
    }

    /// Whether an operand's result lies at half points along its axis.
    pub fn is_half(&self, operand: Operand) -> bool {
        self.rates[operand.of.0].offset[operand.axis] ^ operand.primitive.is_staggered()
    }

    /// What a formula is multiplied by.
    #[inline]
    pub fn weight(&self, formula: &Formula, site: &Site) -> f64 {
        formula.weight.at(site, formula.offset, |index| self.scales[index](&site.cell))
    }

    #[inline]
    pub fn evaluated(&self, formula: &Formula, site: &Site) -> f64 {
        (formula.of)(&site.cell) * if formula.weight == Weight::ONE { 1.0 } else { self.weight(formula, site) }
    }

    /// The runs of fields whose rates need only the operands of the first, which are then worked out once.
    pub fn groups(&self) -> Vec<Vec<Field>> {
        let mut groups: Vec<Vec<Field>> = Vec::new();
        for (index, rate) in self.rates.iter().enumerate() {
            let joins = |group: &&mut Vec<Field>| {
                let (first, own) = (&self.rates[group[0].0], rate.operands());
                // Scratch fields with other operands may belong to other passes.
                let is_part = rate.kind == Kind::Stress && own.iter().all(|operand| first.operands().contains(operand));
                first.kind == rate.kind && (is_part || first.operands() == own)
            };
            match groups.last_mut().filter(joins) {
                Some(group) => group.push(Field(index)),
                None => groups.push(vec![Field(index)]),
            }
        }
        groups
    }

    /// The scratch fields that the rates of `fields` need, pass by pass. Each reads only those of the passes before.
    pub fn scratch_passes(&self, fields: &[Field]) -> Vec<Vec<Field>> {
        let is_read = |scratch: &Field| {
            fields.iter().any(|field| self.rates[field.0].terms.iter().any(|term| term.operand.of == *scratch))
        };
        let read = Vec::from_iter(self.fields_of(Kind::Scratch).into_iter().filter(is_read));
        let mut passes = if read.is_empty() { Vec::new() } else { self.scratch_passes(&read) };
        let last = Vec::from_iter(read.into_iter().filter(|field| !passes.concat().contains(field)));
        passes.extend((!last.is_empty()).then_some(last));
        passes
    }

    /// How many cells a change of the velocities goes, at most, until it has changed their rates.
    pub fn reach(&self) -> usize {
        [Kind::Velocity, Kind::Stress]
            .map(|kind| RADIUS * (1 + self.scratch_passes(&self.fields_of(kind)).len()))
            .iter()
            .sum()
    }
}
