//! What gradients and Born modelling need of velocities and stresses. It is used only outside the PML.

use super::builder::{Lowering, coefficient, field};
use crate::grid::Z;
use crate::operator::program::{Array, Number, Product, Role, SPARE, Scalar, Scope, times};
use crate::physics::{Field, Kind, Operand, Term};

fn out(target: Field) -> Array {
    Array { role: Role::Out, ..field(target) }
}

impl Lowering<'_> {
    /// Into the temporaries after the spare ones.
    fn evaluate(&mut self, operands: &[Operand]) {
        for (&operand, into) in operands.iter().zip(SPARE.len()..) {
            let steps = self.stencil_term(operand, None).spelt_out(into);
            self.pass.extend(Scope::Everywhere, steps);
        }
        self.program.temporaries = self.program.temporaries.max(SPARE.len() + operands.len());
    }

    /// The velocities, the stresses or both, with the scratch fields that they read filled.
    fn prepared(&mut self, of_velocities: Option<bool>) -> Vec<Field> {
        let kinds =
            [(true, Kind::Velocity), (false, Kind::Stress)].into_iter().filter(|kind| of_velocities != Some(!kind.0));
        let fields = Vec::from_iter(kinds.flat_map(|(_, kind)| self.operator.physics.fields_of(kind)));
        // Near an edge they are read from the layers. A PML's would advance its memories, and it begins gently.
        self.fill_scratch(&fields, self.operator.absorber.pml().is_none());
        fields
    }

    pub(super) fn respond(&mut self, of_velocities: bool, is_rotation: bool) {
        let (physics, fields) = (&self.operator.physics, self.prepared(Some(of_velocities)));
        for &target in &fields {
            let terms = &physics.rates[target.0].response;
            self.evaluate(&Vec::from_iter(terms.iter().map(|term| term.operand)));
            let product = |(term, value): (&Term<_>, usize)| Product {
                factor: Option::map(term.coefficient, |factor| coefficient(factor).into()),
                ..times(if is_rotation && term.operand.axis != Z { -1.0 } else { 1.0 }, value)
            };
            self.assign(out(target), terms.iter().zip(SPARE.len()..).map(product));
        }
        self.end_driven_pass(&fields, vec![(Role::Out, Scalar::ONE)]);
    }

    pub(super) fn scatter(&mut self, of_velocities: Option<bool>) {
        let (physics, (instant, mechanisms), [loss, _]) = (&self.operator.physics, self.mechanisms(), SPARE);
        let products = |terms: &[Term]| -> Vec<Product> {
            let changes = terms.iter().map(|term| Array { role: Role::Sum, ..coefficient(term.coefficient) });
            changes
                .zip(SPARE.len()..)
                .map(|(change, value)| times(1.0, value).by(change).by_number(Number::Scale))
                .collect()
        };
        let mut held = Vec::new();
        for target in self.prepared(of_velocities) {
            let rate = &physics.rates[target.0];
            if std::mem::replace(&mut held, rate.operands()) != held {
                self.evaluate(&held);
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
