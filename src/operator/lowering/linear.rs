//! What gradients and Born modelling need of velocities and stresses. It is used only outside the PML.

use super::builder::{Lowering, field};
use super::staggered::derivatives_of;
use crate::grid::Z;
use crate::operator::program::{Array, Instruction, Product, Role, SPARE, Scalar, Scope, Stencil, times};
use crate::physics::Field;

fn out(target: Field) -> Array {
    Array { role: Role::Out, ..field(target) }
}

impl Lowering<'_> {
    /// Into the temporaries after the spare ones.
    fn differentiate(&mut self, derivatives: &[(Field, usize)]) {
        for (&(of, axis), into) in derivatives.iter().zip(SPARE.len()..) {
            let forward = !self.operator.physics.rates[of.0].offset[axis];
            self.derive(into, None, (if forward { Stencil::Forward } else { Stencil::Backward }, axis), field(of));
            if let Some(rows) = self.operator.closure.filter(|_| axis == Z) {
                self.scope = Scope::Surface;
                self.push(Instruction::Correct { into, of: field(of), rows: rows.corrections(forward) });
                self.scope = Scope::Everywhere;
            }
        }
        self.program.temporaries = self.program.temporaries.max(SPARE.len() + derivatives.len());
    }

    fn fields(&self, moves: Option<bool>) -> Vec<Field> {
        let physics = &self.operator.physics;
        (0..physics.rates.len())
            .map(Field)
            .filter(|&target| moves.is_none_or(|moves| physics.is_velocity(target) == moves))
            .collect()
    }

    pub(super) fn respond(&mut self, moves: bool, turned: bool) {
        let physics = &self.operator.physics;
        for target in self.fields(Some(moves)) {
            let (derivatives, buoyancies) = if moves {
                derivatives_of(&physics.rates[target.0].terms)
            } else {
                (physics.strain(target), Vec::new())
            };
            self.differentiate(&derivatives);
            let term = |(index, &(_, axis)): (usize, &(Field, usize))| Product {
                factor: buoyancies.get(index).map(|&buoyancy| buoyancy.into()),
                ..times(if turned && axis != Z { -1.0 } else { 1.0 }, SPARE.len() + index)
            };
            self.assign(out(target), derivatives.iter().enumerate().map(term));
            self.pass.driven.push(target.0);
        }
        self.pass.targets.push((Role::Out, Scalar::ONE));
    }

    pub(super) fn scatter(&mut self, moves: Option<bool>) {
        let (physics, (instant, mechanisms), [loss, _]) = (&self.operator.physics, self.mechanisms(), SPARE);
        let products = |terms| -> Vec<Product> {
            let changes =
                derivatives_of(terms).1.into_iter().map(|coefficient| Array { role: Role::Sum, ..coefficient });
            changes
                .zip(SPARE.len()..)
                .map(|(change, derivative)| times(1.0, derivative).by(change).by_number(0))
                .collect()
        };
        let mut held = Vec::new();
        for target in self.fields(moves) {
            let rate = &physics.rates[target.0];
            if std::mem::replace(&mut held, derivatives_of(&rate.terms).0) != held {
                self.differentiate(&held);
            }
            let mut terms = products(&rate.terms);
            if !rate.loss.is_empty() {
                self.assign(loss, products(&rate.loss));
                terms.push(times(instant, loss));
            }
            self.assign(out(target), terms.into_iter().chain([times(1.0, out(target))]));
            for (memory, mechanism) in physics.relaxations(target).map(Field).zip(&mechanisms) {
                self.assign(out(memory), [times(mechanism.forcing, loss), times(1.0, out(memory))]);
            }
        }
    }
}
