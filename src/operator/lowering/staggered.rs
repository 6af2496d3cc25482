//! Velocities and stresses, with their scratch fields and their relaxations.

use super::builder::{Lowering, coefficient, field};
use crate::domain::Owner;
use crate::grid::{RADIUS, ROW_BLOCK, X, Y, Z, staggered};
use crate::operator::program::coupling::{Coupling, Mechanism, StencilTerm, Target};
use crate::operator::program::{Band, Instruction, Recipe, Role, Scalar, Stencil};
use crate::operator::stencils::closure::Vertical;
use crate::physics::{Field, Kind, Operand, Primitive, Term};

impl Lowering<'_> {
    /// Velocities, then stresses.
    pub(super) fn staggered_leapfrog(&mut self) {
        for fields in [Kind::Velocity, Kind::Stress].map(|kind| self.operator.physics.fields_of(kind)) {
            self.rates(&fields);
            self.end_driven_pass(&fields, vec![(Role::Input, Scalar::ONE)]);
        }
    }

    /// Leapfrog's step, if that is the recipe.
    pub(super) fn step(&self) -> Option<f64> {
        if let Recipe::Leapfrog { step, .. } | Recipe::Scatter { step: Some(step), .. } = self.recipe {
            Some(step)
        } else {
            None
        }
    }

    /// The passes that fill the scratch fields which the rates of `fields` read.
    pub(super) fn fill_scratch(&mut self, fields: &[Field], absorbs: bool) {
        for scratch in self.operator.physics.scratch_passes(fields) {
            self.couple(&scratch, absorbs);
            // Work that stays within a column need not wait for the next ones.
            let mut operands = scratch.iter().flat_map(|field| self.operator.physics.rates[field.0].operands());
            self.end_pass_behind(if operands.all(|operand| operand.axis == Z) { 0 } else { RADIUS });
        }
    }

    /// Begins the pass that applies the rates of `fields`.
    pub(super) fn rates(&mut self, fields: &[Field]) {
        self.fill_scratch(fields, true);
        self.couple(fields, true);
    }

    fn couple(&mut self, fields: &[Field], absorbs: bool) {
        let (physics, (instant, mechanisms)) = (&self.operator.physics, self.mechanisms());
        for group in physics.groups().into_iter().filter(|group| group.iter().any(|field| fields.contains(field))) {
            let (rate, first) = (&physics.rates[group[0].0], group[0]);
            let coefficients = |terms: &[Term]| {
                let of = |operand| {
                    terms.iter().find(|term| term.operand == operand).map(|term| coefficient(term.coefficient))
                };
                rate.operands().into_iter().map(of).take(if terms.is_empty() { 0 } else { usize::MAX }).collect()
            };
            let target = |&target: &Field| Target {
                field: field(target),
                coefficients: coefficients(&physics.rates[target.0].terms),
                losses: coefficients(&physics.rates[target.0].loss),
                relaxations: physics.relaxations(target).map(Field).map(field).collect(),
            };
            let term = |(place, operand)| self.stencil_term(operand, absorbs.then_some((first, place)));
            let coupling = Coupling {
                inputs: rate.operands().into_iter().enumerate().map(term).collect(),
                targets: group.iter().map(target).collect(),
                scale: self.step().filter(|_| rate.kind != Kind::Scratch).map_or(1.0, |step| step * self.operator.rate),
                instant,
                mechanisms: mechanisms.clone(),
                sponge: [X, Y, Z].map(|axis| self.sponge(first, axis)),
                store: self.store(),
                overwrites: rate.kind == Kind::Scratch,
            };
            self.program.temporaries = self.program.temporaries.max(coupling.temporaries());
            if coupling.is_fused() {
                self.push(Instruction::Coupling(Box::new(coupling)));
            } else {
                coupling.spelt_out().into_iter().for_each(|(scope, steps)| self.pass.extend(scope, steps));
            }
        }
    }

    /// With what the absorber makes of it, if it has an `owner`.
    pub(super) fn stencil_term(&mut self, operand: Operand, owner: Option<Owner>) -> StencilTerm {
        let (Operand { primitive, axis, of, .. }, forward) = (operand, self.operator.physics.is_half(operand));
        let stretch = owner.and_then(|owner| self.stretch(operand, owner));
        let stencil = match primitive {
            Primitive::Derivative => Some(if forward { Stencil::Forward } else { Stencil::Backward }),
            Primitive::Interpolation => {
                Some(if forward { Stencil::InterpolateForward } else { Stencil::InterpolateBackward })
            }
            Primitive::Centred => Some(Stencil::Centred),
            Primitive::Identity => None,
        };
        let vertical = Vertical::of(&self.operator.physics, operand);
        let closure = (axis == Z && stencil.is_some()).then(|| self.closure(vertical)).flatten();
        let (rows, nodes) = (&self.operator.model.grid.rows, &self.operator.layout.z);
        let per_thickness = (operand.is_per_thickness() && !rows.are_even())
            .then(|| self.by_node(Z, |row| [rows.thickness(nodes.index_of(staggered(row, forward))).recip()]));
        StencilTerm { of: field(of), axis, stencil, per_thickness, closure, stretch }
    }

    fn closure(&mut self, stencil: Vertical) -> Option<Band> {
        let (closure, rows) = (self.operator.closure.as_ref()?, &self.operator.layout.z);
        let is_changed = |block: usize| {
            (block * ROW_BLOCK..(block + 1) * ROW_BLOCK).any(|row| closure.changes(stencil, rows.row(row)))
        };
        let changed = Vec::from_iter((0..rows.len / ROW_BLOCK).map(is_changed));
        let diagonals = |row: usize| {
            let metric = self.operator.model.grid.rows.point(rows.row(row), stencil.is_half)[1];
            let factor = if stencil.primitive == Primitive::Derivative { metric.recip() } else { 1.0 };
            Vec::from_iter(closure.diagonals(stencil, rows.row(row)).into_iter().map(|weight| weight * factor))
        };
        Some(Band {
            first: stencil.taps().start,
            count: stencil.taps().len(),
            profile: self.by_node(Z, diagonals),
            mask: Some(self.by_node(Z, |row| [f64::from(changed[row / ROW_BLOCK])])),
        })
    }

    /// With what of the loss acts at once.
    pub(super) fn mechanisms(&self) -> (f64, Vec<Mechanism>) {
        let (relaxation, unit) = (&self.operator.model.relaxation, self.operator.rate);
        let Some(step) = self.step() else {
            let all = relaxation.mechanisms.iter();
            return (
                0.0,
                all.map(|mechanism| Mechanism {
                    feedback: -mechanism.rate / unit,
                    forcing: mechanism.weight,
                    decay: -mechanism.rate / unit,
                })
                .collect(),
            );
        };
        // The stress feels the mean of each relaxation's old and new value.
        let tuned = relaxation.for_step(step);
        let mut instant = tuned.instant - relaxation.instant;
        let mechanisms = tuned.mechanisms.iter().map(|mechanism| {
            let b = mechanism.rate * step / 2.0;
            instant -= mechanism.weight * b / (1.0 + b);
            Mechanism {
                feedback: -2.0 * b / (1.0 + b),
                forcing: mechanism.weight / (1.0 + b),
                decay: (1.0 - b) / (1.0 + b),
            }
        });
        let mechanisms = mechanisms.collect();
        (instant, mechanisms)
    }
}
