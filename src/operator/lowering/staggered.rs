//! Velocities and stresses, with their relaxations and the sponge.

use super::builder::{Lowering, coefficient, field};
use crate::grid::{RADIUS, X, Y, Z};
use crate::operator::program::coupling::{Coupling, Derivative, Mechanism, Stretch, Target};
use crate::operator::program::{Array, Instruction, Recipe, Role, Scalar};
use crate::physics::{Field, Operand, Term};

/// The field and the axis of each, in the order of the axes, with its coefficient.
pub(super) fn derivatives_of(terms: &[Term]) -> (Vec<(Field, usize)>, Vec<Array>) {
    let derivative = |term: &Term| match (term.coefficient, &term.operand) {
        (Some(factor), &Operand::Derivative(of, axis)) => ((of, axis), coefficient(factor)),
        _ => unreachable!("velocities and stresses have only derivatives"),
    };
    let mut derivatives: Vec<_> = terms.iter().map(derivative).collect();
    derivatives.sort_by_key(|((_, axis), _)| *axis);
    derivatives.into_iter().unzip()
}

impl Lowering<'_> {
    /// Velocities, then stresses.
    pub(super) fn staggered_leapfrog(&mut self) {
        let physics = &self.operator.physics;
        for moves in [true, false] {
            let fields = (0..physics.rates.len()).filter(|&index| physics.is_velocity(Field(index)) == moves);
            self.couple(fields.clone());
            (self.pass.driven, self.pass.targets) = (fields.collect(), vec![(Role::Input, Scalar::ONE)]);
            self.end_pass(RADIUS);
        }
    }

    /// Leapfrog's step, if that is the recipe.
    fn step(&self) -> Option<f64> {
        if let Recipe::Leapfrog { step, .. } | Recipe::Scatter { step: Some(step), .. } = self.recipe {
            Some(step)
        } else {
            None
        }
    }

    pub(super) fn couple(&mut self, fields: impl Iterator<Item = usize>) {
        let (physics, (instant, mechanisms)) = (&self.operator.physics, self.mechanisms());
        let operands = |index: usize| derivatives_of(&physics.rates[index].terms).0;
        let target = |&index: &usize| Target {
            field: field(Field(index)),
            coefficients: derivatives_of(&physics.rates[index].terms).1,
            losses: derivatives_of(&physics.rates[index].loss).1,
            relaxations: physics.relaxations(Field(index)).map(Field).map(field).collect(),
        };
        for together in fields.collect::<Vec<_>>().chunk_by(|&a, &b| operands(a) == operands(b)) {
            let coupling = Coupling {
                derivatives: operands(together[0]).into_iter().map(|(of, axis)| self.derivative(of, axis)).collect(),
                targets: together.iter().map(target).collect(),
                scale: self.step().map_or(1.0, |step| step * self.operator.rate),
                instant,
                mechanisms: mechanisms.clone(),
                sponge: [X, Y, Z].map(|axis| self.sponge(Field(together[0]), axis)),
                store: self.store(),
            };
            self.push(Instruction::Coupling(Box::new(coupling)));
        }
        self.program.temporaries = Coupling::TEMPORARIES;
    }

    fn derivative(&mut self, of: Field, axis: usize) -> Derivative {
        let (operator, forward) = (self.operator, !self.operator.physics.rates[of.0].offset[axis]);
        let stretch = operator.layout[axis].has_layers().then(|| {
            let ([memory, _], unit, is_step) =
                (self.memories(&Operand::Derivative(of, axis), axis), self.rate_unit(), self.step().is_some());
            let absorber = &operator.absorber;
            let at =
                |depth| if is_step { absorber.memory_step(depth, unit) } else { absorber.memory_rate(depth, unit) };
            Stretch {
                memory,
                kept: self.by_depth(axis, forward, |depth| at(depth).kept),
                forcing: self.by_depth(axis, forward, |depth| at(depth).forcing),
                decay: at(0.0).decay,
            }
        });
        let surface = operator.closure.filter(|_| axis == Z).map_or(Vec::new(), |rows| rows.corrections(forward));
        Derivative { of: field(of), axis, forward, surface, stretch }
    }

    fn sponge(&mut self, target: Field, axis: usize) -> Option<[usize; 2]> {
        let (operator, is_centred) = (self.operator, f64::from(self.step().is_some()));
        let (unit, is_half) = (self.rate_unit(), operator.physics.rates[target.0].offset[axis]);
        (operator.absorber.has_sponge() && operator.physics.is_velocity(target) && operator.layout[axis].has_layers())
            .then(|| {
                let before = self.by_depth(axis, is_half, |depth| -unit * operator.absorber.sponge(depth));
                [
                    before,
                    self.by_depth(axis, is_half, |depth| {
                        1.0 / (1.0 + is_centred * unit * operator.absorber.sponge(depth))
                    }),
                ]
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
