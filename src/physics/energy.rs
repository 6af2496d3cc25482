//! A medium as its energy, ½ v·M v + ½ ε·C ε with ε' = E v, and the rates that follow from that:
//!
//! ```text
//! σ' = C E v        M v' = −Eᵀ σ
//! ```
//!
//! The forces are the strains' transpose under the cells' sizes J, so the scheme conserves the energy and is self-adjoint.

use super::attenuation::Modulus;
use super::stencil::{Chain, Stencil};
use super::table::{Coefficient, Field, Formula, Kind, Link, Operand, Physics, Primitive, Term};
use super::weight::Weight;
use crate::grid::{Offset, X, Z};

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
    /// `size` is J.
    pub fn write_rates(&self, physics: &mut Physics, size: &Weight) {
        let mut writer = Writer {
            physics,
            thickness: size.constant_along(X),
            is_force: true,
            scratch: Vec::new(),
            scaled: Vec::new(),
        };
        let of_strain = |(stress, strain): &(Field, Stencil)| strain.transposed(&Stencil::from(*stress).times(size));
        let forces = Vec::from_iter(self.strains.iter().flat_map(of_strain));
        for &(velocity, buoyancy) in &self.buoyancies {
            let parts = forces.iter().filter(|force| force.0 == velocity).map(|force| force.1.clone());
            let force = parts.sum::<Stencil>().times(&size.inverse());
            writer.join(Link { coefficient: buoyancy, adjoint: velocity, forward: velocity, is_loss: false }, &force);
            writer.respond(velocity, Some(buoyancy), &force);
        }
        writer.is_force = false;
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

/// Makes each scratch field and each weighted coefficient once.
struct Writer<'a> {
    physics: &'a mut Physics,
    /// J of level rows. A derivative along z divides by it, so that no coefficient needs to.
    thickness: Weight,
    is_force: bool,
    /// By what they hold.
    scratch: Vec<(Stencil, Field)>,
    scaled: Vec<(Scaling, Coefficient)>,
}

/// A coefficient, or else 1, times a weight.
#[derive(PartialEq)]
struct Scaling {
    factor: Option<Coefficient>,
    offset: Offset,
    weight: Weight,
}

impl Writer<'_> {
    /// Adds the link's coefficient times `stencil` to the rate of its adjoint field.
    fn join(&mut self, link: Link, stencil: &Stencil) {
        let terms = self.terms(Some(link.coefficient), stencil);
        let rate = &mut self.physics.rates[link.adjoint.0];
        if link.is_loss { &mut rate.loss } else { &mut rate.terms }.extend(terms);
        self.physics.links.push(link);
    }

    fn respond(&mut self, field: Field, factor: Option<Coefficient>, stencil: &Stencil) {
        let (offset, mut operands) = (stencil.offset(self.physics), self.operands(stencil));
        operands.sort_by_key(|(operand, _)| operand.axis);
        let term = |(operand, weight)| Term {
            coefficient: (factor.is_some() || weight != Weight::ONE)
                .then(|| self.scaled(Scaling { factor, offset, weight })),
            operand,
        };
        self.physics.rates[field.0].response = operands.into_iter().map(term).collect();
    }

    /// Of `factor` · `stencil`.
    fn terms(&mut self, factor: Option<Coefficient>, stencil: &Stencil) -> Vec<Term> {
        let (offset, operands) = (stencil.offset(self.physics), self.operands(stencil));
        let term = |(operand, weight)| Term { coefficient: self.scaled(Scaling { factor, offset, weight }), operand };
        operands.into_iter().map(term).collect()
    }

    /// Those that sum to a stencil, each with its weight.
    fn operands(&mut self, stencil: &Stencil) -> Vec<(Operand, Weight)> {
        let of_part = |(weight, chain): &(Weight, Chain)| {
            let (of, primitive, axis) = match *chain {
                Chain::Field(of) => (of, Primitive::Identity, Z),
                Chain::Then(ref inner, primitive, axis) => (self.stored(inner), primitive, axis),
            };
            let operand = Operand { primitive, axis, of, is_force: self.is_force };
            (operand, if operand.is_per_thickness() { weight.times(&self.thickness) } else { weight.clone() })
        };
        stencil.0.iter().map(of_part).collect()
    }

    /// The field that holds a stencil.
    fn stored(&mut self, stencil: &Stencil) -> Field {
        match (&stencil.0[..], self.scratch.iter().find(|(known, _)| known == stencil)) {
            ([(weight, Chain::Field(field))], _) if *weight == Weight::ONE => *field,
            (_, Some(&(_, field))) => field,
            _ => {
                let terms = self.terms(None, stencil);
                let field = self.physics.field(Kind::Scratch, stencil.offset(self.physics));
                self.physics.rates[field.0].terms = terms;
                self.scratch.push((stencil.clone(), field));
                field
            }
        }
    }

    /// Even a 1 is stored, since its zeros beyond the grid's live points keep those at zero.
    fn scaled(&mut self, key: Scaling) -> Coefficient {
        match (key.factor, self.scaled.iter().find(|(known, _)| *known == key)) {
            (Some(coefficient), _) if key.weight == Weight::ONE => coefficient,
            (_, Some(&(_, coefficient))) => coefficient,
            _ => {
                let coefficient = self.physics.coefficient(key.offset, |_| 1.0);
                let plain = self.physics.coefficients[key.factor.unwrap_or(coefficient).0].clone();
                self.physics.coefficients[coefficient.0] = Formula { weight: plain.weight.times(&key.weight), ..plain };
                self.scaled.push((key, coefficient));
                coefficient
            }
        }
    }
}
