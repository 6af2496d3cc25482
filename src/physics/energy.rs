//! A medium as its energy, ½ v·M v + ½ ε·C ε with ε' = E v, and the rates that follow from that:
//!
//! ```text
//! σ' = C E v        M v' = −Eᵀ σ
//! ```
//!
//! The forces are the strains' transpose, so the scheme conserves the energy and is self-adjoint. The transpose is
//! taken under the cells' sizes: with the metric J, a derivative along z is D/J, and an interpolation I becomes I(√J ·)/√J.

use super::attenuation::Modulus;
use super::table::{Coefficient, Field, Formula, Kind, Link, Operand, Physics, Primitive, Term};
use crate::grid::{Offset, Z};

/// A linear map from fields to a field.
#[derive(Debug, Clone, PartialEq)]
pub enum Stencil {
    Field(Field),
    Sum(Vec<Stencil>),
    Then(Box<Stencil>, Primitive, usize),
}

impl Stencil {
    pub fn then(self, primitive: Primitive, axis: usize) -> Self {
        Self::Then(Box::new(self), primitive, axis)
    }

    /// Where its result lies.
    pub fn offset(&self, physics: &Physics) -> Offset {
        match self {
            Self::Field(field) => physics.rates[field.0].offset,
            Self::Sum(parts) => parts.first().map_or([false; 3], |part| part.offset(physics)),
            Self::Then(inner, primitive, axis) => {
                let mut offset = inner.offset(physics);
                offset[*axis] ^= match primitive {
                    Primitive::Derivative | Primitive::Interpolation => true,
                    Primitive::Identity => false,
                };
                offset
            }
        }
    }

    /// What its negative transpose makes of `input`, for each field that it reads. Every primitive equals its transpose
    /// but for a derivative's sign, and a strain has one derivative on the way from each velocity.
    fn transposed(&self, input: Self) -> Vec<(Field, Self)> {
        match self {
            Self::Field(field) => vec![(*field, input)],
            Self::Sum(parts) => parts.iter().flat_map(|part| part.transposed(input.clone())).collect(),
            Self::Then(inner, primitive, axis) => inner.transposed(input.then(*primitive, *axis)),
        }
    }
}

/// Its fields and coefficients are those of a [`Physics`] that has no rates yet.
#[derive(Default)]
pub struct Energy {
    /// M⁻¹: each velocity, with its buoyancy.
    pub buoyancies: Vec<(Field, Coefficient)>,
    /// E: each stress, with the strain rate that it works against.
    pub strains: Vec<(Field, Stencil)>,
    /// C: each pair of those stresses, once.
    pub stiffness: Vec<([Field; 2], Modulus)>,
}

impl Energy {
    pub fn write_rates(&self, physics: &mut Physics, has_metric: bool) {
        let mut writer = Writer { physics, has_metric, scratch: Vec::new(), scaled: Vec::new() };
        let forces: Vec<_> =
            self.strains.iter().flat_map(|(stress, strain)| strain.transposed(Stencil::Field(*stress))).collect();
        for &(velocity, buoyancy) in &self.buoyancies {
            let force =
                Stencil::Sum(forces.iter().filter(|force| force.0 == velocity).map(|force| force.1.clone()).collect());
            writer.join(Link { coefficient: buoyancy, adjoint: velocity, forward: velocity, is_loss: false }, &force);
            writer.respond(velocity, Some(buoyancy), &force);
        }
        for (adjoint, strain) in &self.strains {
            for (forward, strain) in &self.strains {
                let pair = [[*adjoint, *forward], [*forward, *adjoint]];
                let moduli = self.stiffness.iter().filter(|entry| pair.contains(&entry.0));
                for (coefficient, is_loss) in moduli.flat_map(|(_, modulus)| modulus.coefficients()) {
                    writer.join(Link { coefficient, adjoint: *adjoint, forward: *forward, is_loss }, strain);
                }
            }
            writer.respond(*adjoint, None, strain);
        }
        for rate in &mut physics.rates {
            [&mut rate.terms, &mut rate.loss].into_iter().for_each(|terms| terms.sort_by_key(|term| term.operand.axis));
        }
    }
}

/// Makes each scratch field and each coefficient with a metric once.
struct Writer<'a> {
    physics: &'a mut Physics,
    has_metric: bool,
    /// By what they hold, and the power of J on it.
    scratch: Vec<((Stencil, f64), Field)>,
    scaled: Vec<(Scaling, Coefficient)>,
}

/// A coefficient, or else 1, times a power of J.
#[derive(Clone, Copy, PartialEq)]
struct Scaling {
    factor: Option<Coefficient>,
    offset: Offset,
    power: f64,
}

impl Writer<'_> {
    /// Adds the link's coefficient times `stencil` to the rate of its adjoint field.
    fn join(&mut self, link: Link, stencil: &Stencil) {
        let terms = self.terms(Some(link.coefficient), stencil, 0.0);
        let rate = &mut self.physics.rates[link.adjoint.0];
        if link.is_loss { &mut rate.loss } else { &mut rate.terms }.extend(terms);
        self.physics.links.push(link);
    }

    fn respond(&mut self, field: Field, factor: Option<Coefficient>, stencil: &Stencil) {
        let (offset, mut operands) = (stencil.offset(self.physics), self.operands(stencil));
        operands.sort_by_key(|(operand, _)| operand.axis);
        let term = |(operand, power)| Term {
            coefficient: (factor.is_some() || power != 0.0).then(|| self.scaled(factor, offset, power)),
            operand,
        };
        self.physics.rates[field.0].response = operands.into_iter().map(term).collect();
    }

    /// Of `factor` · J^`power` · `stencil`.
    fn terms(&mut self, factor: Option<Coefficient>, stencil: &Stencil, power: f64) -> Vec<Term> {
        let (offset, operands) = (stencil.offset(self.physics), self.operands(stencil));
        operands
            .into_iter()
            .map(|(operand, more)| Term { coefficient: self.scaled(factor, offset, power + more), operand })
            .collect()
    }

    /// Those that sum to a stencil, each with the power of J that multiplies it.
    fn operands(&mut self, stencil: &Stencil) -> Vec<(Operand, f64)> {
        match *stencil {
            Stencil::Field(of) => vec![(Operand { primitive: Primitive::Identity, axis: Z, of }, 0.0)],
            Stencil::Sum(ref parts) => parts.iter().flat_map(|part| self.operands(part)).collect(),
            Stencil::Then(ref inner, primitive, axis) => {
                let [before, after] = match primitive {
                    _ if axis != Z || !self.has_metric => [0.0; 2],
                    Primitive::Derivative => [0.0, -1.0],
                    Primitive::Interpolation => [0.5, -0.5],
                    Primitive::Identity => [0.0; 2],
                };
                vec![(Operand { primitive, axis, of: self.stored(inner, before) }, after)]
            }
        }
    }

    /// The field that holds J^`power` · `stencil`.
    fn stored(&mut self, stencil: &Stencil, power: f64) -> Field {
        let key = (stencil.clone(), power);
        match (&key, self.scratch.iter().find(|(known, _)| *known == key)) {
            (&(Stencil::Field(field), 0.0), _) | (_, Some(&(_, field))) => field,
            _ => {
                let terms = self.terms(None, stencil, power);
                let field = self.physics.field(Kind::Scratch, stencil.offset(self.physics));
                self.physics.rates[field.0].terms = terms;
                self.scratch.push((key, field));
                field
            }
        }
    }

    /// `factor` · J^`power`. Even a 1 is stored, since its zeros beyond the grid's live points keep those at zero.
    fn scaled(&mut self, factor: Option<Coefficient>, offset: Offset, power: f64) -> Coefficient {
        let key = Scaling { factor, offset, power };
        match (key, self.scaled.iter().find(|(known, _)| *known == key)) {
            (Scaling { factor: Some(coefficient), power: 0.0, .. }, _) | (_, Some(&(_, coefficient))) => coefficient,
            _ => {
                let coefficient = self.physics.coefficient(offset, |_| 1.0);
                let plain = self.physics.coefficients[factor.unwrap_or(coefficient).0].clone();
                self.physics.coefficients[coefficient.0] = Formula { metric_power: power, ..plain };
                self.scaled.push((key, coefficient));
                coefficient
            }
        }
    }
}
