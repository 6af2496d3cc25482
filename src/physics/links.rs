//! Where each coefficient enters a table of velocities and stresses, which is all that a gradient needs of it.
//!
//! Let Y be the acceleration for a velocity, and for a stress the strain rate that it works against. The table is
//! symmetric, so the derivative by a coefficient is a sum of the adjoint run's Y times the forward run's.

use super::table::{Coefficient, Field, Operand, Physics, Term};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Link {
    pub coefficient: Coefficient,
    /// The fields whose Y it joins.
    pub adjoint: Field,
    pub forward: Field,
    /// Whether it drives relaxations.
    pub is_loss: bool,
}

impl Physics {
    /// The velocities and axes whose derivatives sum to a stress's strain rate.
    pub fn strain(&self, stress: Field) -> Vec<(Field, usize)> {
        let pushed = |(index, rate): (usize, &super::table::Rate)| {
            let axis = |term: &Term| {
                if let Operand::Derivative(of, axis) = term.operand
                    && of == stress
                {
                    Some((Field(index), axis))
                } else {
                    None
                }
            };
            rate.terms.iter().filter_map(axis).collect::<Vec<_>>()
        };
        self.rates.iter().enumerate().flat_map(pushed).collect()
    }

    pub fn links(&self) -> Vec<Link> {
        let (fields, mut links) = (|| (0..self.rates.len()).map(Field), Vec::new());
        for (adjoint, rate) in fields().zip(&self.rates) {
            for (term, is_loss) in
                rate.terms.iter().map(|term| (term, false)).chain(rate.loss.iter().map(|term| (term, true)))
            {
                let forward = match term.operand {
                    Operand::Derivative(of, axis) if self.is_velocity(of) => {
                        fields().find(|&stress| self.strain(stress).contains(&(of, axis)))
                    }
                    Operand::Derivative(..) => Some(adjoint),
                    _ => None,
                };
                let link = term.coefficient.zip(forward).map(|(coefficient, forward)| Link {
                    coefficient,
                    adjoint,
                    forward,
                    is_loss,
                });
                links.extend(link.filter(|link| !links.contains(link)));
            }
        }
        links
    }
}
