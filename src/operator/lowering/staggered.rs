//! Staggered derivatives, relaxations and the sponge, and leapfrog for velocities and stresses.
//!
//! Waves whose energy runs against their phase grow in a PML. A multiaxial one (Meza-Fajardo and Papageorgiou 2008)
//! also stretches the other axes a little. Stretching all axes alike is the same as damping every field, which needs no
//! memories. The sponge damps the velocities alone, twice as fast.

use super::{Lowering, field};
use crate::operator::program::{Instruction, Product, Recipe, Role, SPARE, Scalar, Scope, Stencil, Value, times};
use crate::operator::stencil::RADIUS;
use crate::physics::{Field, Operand};
use crate::problem::{Relaxation, Z};

impl Lowering<'_> {
    pub(super) fn slope(&mut self, into: usize, of: Field, axis: usize) {
        let (operator, forward) = (self.operator, !self.operator.physics.rates[of.0].offset[axis]);
        self.derive(into, None, (if forward { Stencil::Forward } else { Stencil::Backward }, axis), field(of));
        if let Some(lid) = operator.lid.filter(|_| axis == Z) {
            self.scope = Scope::Surface;
            self.push(Instruction::Correct { into, of: field(of), rows: lid.corrections(forward) });
        }
        self.in_layers(|code, layers| {
            if layers != axis {
                return;
            }
            let ([psi, _], shift) =
                (code.memories(&Operand::Slope(of, axis), axis), code.rate_unit() * operator.boundary.pml_shift);
            if let Recipe::Leapfrog { .. } = code.recipe {
                // Between steps the memory holds all of ψ but the new derivative's share.
                let kept = code.profile(axis, forward, |b| (1.0 + shift) / (1.0 + shift + b));
                let drive = code.profile(axis, forward, |b| 2.0 * b / ((1.0 + shift) * (1.0 + shift + b)));
                code.assign(into, [times(1.0, into).by(Value::Profile(kept)), times(1.0, psi)]);
                code.assign(
                    psi,
                    [times(-1.0, into).by(Value::Profile(drive)), times((1.0 - shift) / (1.0 + shift), psi)],
                );
            } else {
                let beta = Value::Profile(code.profile(axis, forward, |beta| beta));
                code.assign(into, [times(1.0, psi), times(1.0, into)]);
                code.recur(psi, vec![times(-1.0, into).by(beta), times(-shift, psi)]);
            }
        });
    }

    /// Writes `code` for each axis's layers, with a profile `of` the sponge's rate there.
    pub(super) fn in_sponge(&mut self, own: Field, of: fn(f64) -> f64, mut code: impl FnMut(&mut Self, Value)) {
        let (rate, physics) = (self.rate_unit() * self.operator.sponge(), &self.operator.physics);
        if rate > 0.0 && physics.is_velocity(own) {
            let offset = physics.rates[own.0].offset;
            self.in_layers(|lowering, axis| {
                let profile = lowering.by_depth(axis, offset[axis], |depth| of(rate * depth.powi(4)));
                code(lowering, Value::Profile(profile));
            });
        }
    }

    /// The temporary with what drives a stress's relaxations, if it has any.
    fn loss(&mut self, stress: Field) -> Option<usize> {
        let terms = self.products(&self.operator.physics.rates[stress.0].loss);
        (!terms.is_empty()).then(|| self.assign(SPARE[0], terms)).map(|()| SPARE[0])
    }

    /// Takes a stress's relaxations through a recurrence, and gives what they add to its rate.
    pub(super) fn relax(&mut self, stress: Field) -> Vec<Product> {
        let (Some(loss), operator) = (self.loss(stress), self.operator) else { return Vec::new() };
        let mechanisms = operator.physics.relaxations(stress).zip(&operator.model.relaxation.mechanisms);
        let terms = mechanisms.map(|(index, mechanism)| {
            let (memory, rate) = (field(Field(index)), mechanism.rate / operator.rate);
            self.recur(memory, vec![times(mechanism.weight, loss), times(-rate, memory)]);
            times(-rate, memory)
        });
        terms.collect()
    }

    /// Velocities, then stresses.
    pub(super) fn staggered_leapfrog(&mut self, step: f64) {
        let (physics, relaxation) = (&self.operator.physics, self.operator.model.relaxation.for_step(step));
        for moves in [true, false] {
            for index in (0..physics.rates.len()).filter(|&index| physics.is_velocity(Field(index)) == moves) {
                self.advance(Field(index), step, &relaxation);
                self.release(Field(index));
                self.pass.driven.push(index);
            }
            self.pass.targets = vec![(Role::Input, Scalar::ONE)];
            self.end_pass(RADIUS);
        }
    }

    fn advance(&mut self, own: Field, step: f64, relaxation: &Relaxation) {
        let (operator, x, length) = (self.operator, field(own), step * self.operator.rate);
        let rate = &operator.physics.rates[own.0];
        let products = self.products(&rate.terms).into_iter();
        let mut terms: Vec<_> = products.map(|term| Product { scalar: Scalar(length, None), ..term }).collect();
        let mut relaxed = Vec::new();
        if let Some(loss) = self.loss(own) {
            // The stress feels the mean of each relaxation's old and new value.
            let mut instant = relaxation.instant - operator.model.relaxation.instant;
            for (index, mechanism) in operator.physics.relaxations(own).zip(&relaxation.mechanisms) {
                let (memory, b) = (field(Field(index)), mechanism.rate * step / 2.0);
                instant -= mechanism.weight * b / (1.0 + b);
                terms.push(times(-2.0 * b / (1.0 + b), memory));
                relaxed.push((
                    memory,
                    [times(length * mechanism.weight / (1.0 + b), loss), times((1.0 - b) / (1.0 + b), memory)],
                ));
            }
            terms.push(times(length * instant, loss));
        }
        let scale = |code: &mut Self, by| code.assign(x, [times(1.0, x).by(by)]);
        self.in_sponge(own, |b| 1.0 - b, scale);
        self.assign(x, terms.into_iter().chain([times(1.0, x)]));
        relaxed.into_iter().for_each(|(memory, terms)| self.assign(memory, terms));
        self.in_sponge(own, |b| 1.0 / (1.0 + b), scale);
    }
}
