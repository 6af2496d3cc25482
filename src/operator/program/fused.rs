//! Common sequences in the plain instructions.

use super::coupling::{Coupling, MemoryUse, StencilTerm, Stretch, Target};
use super::instruction::{Instruction, MemoryUpdate, Scope};
use super::operands::{Array, Product, SPARE, Store, Value, times};

impl StencilTerm {
    /// Without its memory.
    pub fn spelt_out(&self, into: usize) -> Vec<Instruction> {
        let Self { of, axis, .. } = *self;
        let value = match self.stencil {
            Some(stencil) => Instruction::Derive { into, plus: None, of, stencil, axis },
            None => Instruction::Assign { to: into.into(), terms: vec![times(1.0, of)] },
        };
        let scaled = |profile| Instruction::Assign {
            to: into.into(),
            terms: vec![times(1.0, into).by(Value::Profile(profile))],
        };
        [value]
            .into_iter()
            .chain(self.per_thickness.map(scaled))
            .chain(self.closure.map(|band| Instruction::Band { into, of, axis, band }))
            .collect()
    }
}

impl Coupling {
    /// The temporaries hold t over the scale, which saves a product for each.
    pub fn spelt_out(&self) -> Vec<(Scope, Vec<Instruction>)> {
        let (mut groups, [loss, value]) = (Vec::new(), SPARE);
        let assign = |to: usize, terms| Instruction::Assign { to: to.into(), terms };
        for (input, into) in self.inputs.iter().zip(SPARE.len()..) {
            groups.push((Scope::Everywhere, input.spelt_out(into)));
            groups
                .extend(input.stretch.map(|stretch| (Scope::Layers(input.axis), self.absorbed(input, stretch, into))));
        }
        let products = |coefficients: &[Option<Array>]| -> Vec<Product> {
            coefficients
                .iter()
                .zip(SPARE.len()..)
                .filter_map(|(&coefficient, derivative)| Some(times(self.scale, derivative).by(coefficient?)))
                .collect()
        };
        for Target { field, coefficients, losses, relaxations } in &self.targets {
            let (mut steps, mut terms) = (Vec::new(), products(coefficients));
            if self.overwrites {
                groups.push((Scope::Everywhere, Store::InPlace.of(*field, terms)));
                continue;
            }
            if !losses.is_empty() {
                steps.push(assign(loss, products(losses)));
                terms.push(times(self.instant, loss));
            }
            let relaxations = || relaxations.iter().copied().zip(&self.mechanisms);
            terms.extend(relaxations().map(|(r, mechanism)| times(mechanism.feedback, r)));
            terms.extend((self.store == Store::InPlace).then_some(times(1.0, *field)));
            let is_final = self.store == Store::InPlace && self.sponge.iter().all(Option::is_none);
            steps.push(Instruction::Assign { to: if is_final { (*field).into() } else { value.into() }, terms });
            for (r, mechanism) in relaxations() {
                steps.extend(self.store.of(r, vec![times(mechanism.forcing, loss), times(mechanism.decay, r)]));
            }
            groups.push((Scope::Everywhere, steps));
            if is_final {
                continue;
            }
            let sponges =
                || (0..3).filter_map(|axis| Some((Scope::Layers(axis), self.sponge[axis]?.map(Value::Profile))));
            groups.extend(sponges().map(|(scope, [before, _])| {
                (scope, vec![assign(value, vec![times(1.0, *field).by(before), times(1.0, value)])])
            }));
            groups.extend(
                sponges().map(|(scope, [_, after])| (scope, vec![assign(value, vec![times(1.0, value).by(after)])])),
            );
            groups.push((Scope::Everywhere, self.store.of(*field, vec![times(1.0, value)])));
        }
        groups
    }

    /// What the layers do to the derivative in the temporary `into`, and to its memory.
    fn absorbed(&self, input: &StencilTerm, Stretch { kept, memory }: Stretch, into: usize) -> Vec<Instruction> {
        let ([sum, _], axis) = (SPARE, input.axis);
        let scaled = |more: Option<Value>| Instruction::Assign {
            to: into.into(),
            terms: [times(1.0, into).by(Value::Profile(kept))]
                .into_iter()
                .chain(more.map(|more| times(self.scale.recip(), more)))
                .collect(),
        };
        let (steps, memory, drive, decay) = match memory {
            None => return vec![scaled(None)],
            Some((of, MemoryUse::Force(band))) => {
                return vec![Instruction::Band { into: sum, of, axis, band }, scaled(Some(sum.into()))];
            }
            Some((memory, MemoryUse::Convolution { forcing, decay })) => {
                (vec![scaled(Some(memory.into()))], memory, times(self.scale, into).by(Value::Profile(forcing)), decay)
            }
            Some((memory, MemoryUse::Strain { band, modulus, decay })) => (
                vec![scaled(None), Instruction::Band { into: sum, of: input.of, axis, band }],
                memory,
                times(1.0, sum).by(modulus),
                decay,
            ),
        };
        [steps, self.store.of(memory, vec![drive, times(decay, memory)])].concat()
    }
}

impl MemoryUpdate {
    /// The same in other instructions.
    pub fn spelt_out(&self) -> Vec<Instruction> {
        let (Self { axis, memory, first, second, .. }, [derivative, total]) = (*self, SPARE);
        let derive = |into, plus, (stencil, of)| Instruction::Derive { into, plus, of, stencil, axis };
        let mut steps = vec![derive(derivative, None, first), derive(total, Some(derivative), second)];
        steps.extend(self.into.map(|(into, scale, gain)| Instruction::Assign {
            to: into.into(),
            terms: vec![
                times(-1.0, total).by(Value::Profile(gain)),
                times(scale, memory),
                times(1.0, derivative),
                times(1.0, into),
            ],
        }));
        let terms = vec![
            times(-1.0, total).by(Value::Profile(self.forcing)),
            times(1.0, memory).by(Value::Profile(self.decay)),
        ];
        steps.push(Instruction::Assign { to: memory.into(), terms });
        steps
    }
}
