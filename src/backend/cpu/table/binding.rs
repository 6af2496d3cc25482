//! A program's instructions with the addresses and numbers of one stage filled in.

use super::band::BoundBand;
use super::coupled::Coupled;
use super::loops::{MOST_TERMS, Star};
use super::placement::{Binder, Placed};
use crate::backend::cpu::buffer::Aligned;
use crate::backend::cpu::lanes::{Cursor, Scalar};
use crate::backend::task::Task;
use crate::grid::{RADIUS, ROW_BLOCK, Z};
use crate::operator::program::{Array, Instruction, MemoryUpdate, Product, Program, Role, Scope, Stencil, Value};
use crate::operator::storage::state::Family;

/// A program with its profiles in the precision of the run.
pub struct Compiled<T> {
    program: Program,
    profiles: Vec<Aligned<T>>,
}

impl<T: Scalar> Compiled<T> {
    pub fn new(program: Program) -> Self {
        // Long sums take one more.
        assert!(program.temporaries < TEMPORARIES);
        let profiles = program.profiles.iter().map(|(_, values)| Aligned::of(values));
        Self { profiles: profiles.collect(), program }
    }
}

#[derive(Clone, Copy)]
pub enum Operand<T> {
    Array(Placed<T>),
    Temporary(usize),
}

/// scalar · value, times a profile along the layer's axis if that is x or y.
pub struct Plain<T> {
    pub scalar: T,
    pub profile: Option<Cursor<T>>,
    pub value: Operand<T>,
}

pub enum Step<T> {
    Coupling(Box<Coupled<T>>),
    MemoryUpdate {
        step: MemoryUpdate,
        arrays: [Placed<T>; 3],
        weights: [[T; 5]; 2],
        profiles: [Cursor<T>; 3],
    },
    Laplacian {
        into: usize,
        of: Placed<T>,
        star: Star<T>,
    },
    /// The Laplacian of `of`, plus a temporary, as the one product of a sum. Its loads then hide the wait for the rest.
    Joined {
        plus: usize,
        of: Placed<T>,
        star: Star<T>,
        to: Operand<T>,
        factor: (T, Operand<T>),
        plain: Vec<Plain<T>>,
    },
    Derive {
        into: usize,
        plus: Option<usize>,
        of: Placed<T>,
        stencil: Stencil,
        axis: usize,
        weights: [T; 5],
    },
    Band {
        into: usize,
        of: Placed<T>,
        axis: usize,
        band: BoundBand<T>,
    },
    Correct {
        into: usize,
        of: Placed<T>,
        rows: Vec<(usize, [T; ROW_BLOCK])>,
    },
    Assign {
        to: Operand<T>,
        products: Vec<(T, [Operand<T>; 2])>,
        plain: Vec<Plain<T>>,
    },
}

pub struct BoundPass<T> {
    pub lag: usize,
    pub has_temporaries: bool,
    /// What the pass before left to be done first in each column.
    pub prelude: Vec<(Scope, Vec<Step<T>>)>,
    pub groups: Vec<(Scope, Vec<Step<T>>)>,
    pub driven: Vec<(usize, Placed<T>, T)>,
    /// The input's fields and the coefficients, for the points.
    pub fields: Vec<Placed<T>>,
    pub coefficients: Vec<Placed<T>>,
}

/// Joins a Laplacian to the sum that ends its group and multiplies it.
fn joined<T: Scalar>(steps: impl Iterator<Item = Step<T>>) -> Vec<Step<T>> {
    let mut steps: Vec<Step<T>> = steps.collect();
    if let [.., Step::Laplacian { into, of, star }, Step::Assign { to, products, plain }] = &mut steps[..]
        && let [(scalar, [factor, Operand::Temporary(used)])] = products[..]
        && used == *into
    {
        let step = Step::Joined {
            plus: used,
            of: *of,
            star: *star,
            to: *to,
            factor: (scalar, factor),
            plain: std::mem::take(plain),
        };
        steps.splice(steps.len() - 2.., [step]);
    }
    steps
}

pub const TEMPORARIES: usize = 12;

impl<T: Scalar> Binder<'_, T> {
    /// At least one. They point into `compiled` and the vectors, whose lengths have been checked.
    pub fn passes(&self, task: &Task, compiled: Option<&Compiled<T>>) -> Vec<BoundPass<T>> {
        assert!(task.is_unaliased());
        let physics = &self.operator.physics;
        let all = |role, family, count: usize| {
            (0..count).map(|index| self.placed(task, Array { role, family, index })).collect()
        };
        let idle = || BoundPass {
            lag: RADIUS,
            has_temporaries: false,
            prelude: Vec::new(),
            groups: Vec::new(),
            driven: Vec::new(),
            fields: all(Role::Input, Family::Fields, physics.fields()),
            coefficients: all(Role::Table, Family::Coefficients, physics.coefficients.len()),
        };
        let Some(compiled) = compiled else { return vec![idle()] };
        let passes = compiled.program.passes.iter().map(|pass| {
            let steps = |steps: &[Instruction]| joined(steps.iter().flat_map(|step| self.steps(task, compiled, step)));
            let driven = pass.driven.iter().flat_map(|&index| {
                pass.targets.iter().map(move |&(role, weight)| {
                    (
                        index,
                        self.placed(task, Array { role, family: Family::Fields, index }),
                        T::of(weight.of(&task.numbers)),
                    )
                })
            });
            BoundPass {
                groups: pass.groups.iter().map(|(scope, instructions)| (*scope, steps(instructions))).collect(),
                lag: pass.lag,
                has_temporaries: !pass.instructions().all(|step| matches!(step, Instruction::Coupling(_))),
                driven: driven.collect(),
                ..idle()
            }
        });
        let mut passes: Vec<BoundPass<T>> = passes.collect();
        // Work in the layers along z stays within a column, so it can wait until the next pass has that in cache.
        if let [first, second, ..] = &mut passes[..]
            && first.groups.iter().all(|(scope, _)| matches!(scope, Scope::Layers(_)))
        {
            second.prelude.extend(first.groups.extract_if(.., |(scope, _)| *scope == Scope::Layers(Z)));
        }
        passes
    }

    fn steps(&self, task: &Task, compiled: &Compiled<T>, instruction: &Instruction) -> Vec<Step<T>> {
        let weights = |stencil: Stencil| {
            let weights = stencil.weights(&compiled.program.weights);
            std::array::from_fn(|index| T::of(*weights.get(index).unwrap_or(&0.0)))
        };
        vec![match *instruction {
            Instruction::Coupling(ref coupling) => {
                Step::Coupling(Box::new(Coupled::new(coupling, self, task, &compiled.profiles)))
            }
            Instruction::MemoryUpdate(step @ MemoryUpdate { memory, first, second, decay, forcing, into, .. }) => {
                Step::MemoryUpdate {
                    step,
                    arrays: [memory, first.1, second.1].map(|array| self.placed(task, array)),
                    weights: [first.0, second.0].map(weights),
                    profiles: [decay, forcing, into.map_or(forcing, |(.., gain)| gain)]
                        .map(|index| Cursor::reading(&compiled.profiles[index])),
                }
            }
            Instruction::Laplacian { into, of, rows } => {
                let [middle, a, b, c, d] = weights(Stencil::Second);
                let rows = rows.map(|first| [first, first + 1].map(|index| Cursor::reading(&compiled.profiles[index])));
                let weights = [middle * T::of(if rows.is_some() { 2.0 } else { 3.0 }), a, b, c, d];
                Step::Laplacian { into, of: self.placed(task, of), star: Star { weights, rows } }
            }
            Instruction::Derive { into, plus, of, stencil, axis } => {
                Step::Derive { into, plus, of: self.placed(task, of), stencil, axis, weights: weights(stencil) }
            }
            Instruction::Band { into, of, axis, band } => {
                Step::Band { into, of: self.placed(task, of), axis, band: BoundBand::new(band, &compiled.profiles) }
            }
            Instruction::Correct { into, of, ref rows } => {
                let rows = rows.iter().map(|(tap, rows)| (*tap, rows.map(T::of))).collect();
                Step::Correct { into, of: self.placed(task, of), rows }
            }
            Instruction::Assign { to, ref terms } => return self.assignments(task, compiled, to, terms),
        }]
    }

    /// A long sum gathers in the spare temporary.
    fn assignments(&self, task: &Task, compiled: &Compiled<T>, to: Value, terms: &[Product]) -> Vec<Step<T>> {
        let profile = |index: usize| Cursor::reading(&compiled.profiles[index]);
        let operand = |value: Value| match value {
            Value::Array(array) => Operand::Array(self.placed(task, array)),
            Value::Temporary(index) => Operand::Temporary(index),
            Value::Profile(index) => Operand::Array(Placed { start: profile(index), strides: [0; 2], cut: 0 }),
        };
        let (mut products, mut plain) = (Vec::new(), Vec::new());
        for term in terms {
            let (scalar, value) = (T::of(term.scalar.of(&task.numbers)), operand(term.value));
            match term.factor {
                Some(Value::Profile(index)) if compiled.program.profiles[index].0 != Z => {
                    plain.push(Plain { scalar, profile: Some(profile(index)), value });
                }
                Some(factor) => products.push((scalar, [operand(factor), value])),
                None => plain.push(Plain { scalar, profile: None, value }),
            }
        }
        let (mut steps, spare) = (Vec::new(), Operand::Temporary(TEMPORARIES - 1));
        while products.len().max(plain.len()) > MOST_TERMS {
            // The last plain term waits for the last step, unless it is the sum so far.
            let first_plain = plain.len().saturating_sub(1).clamp(usize::from(!steps.is_empty()), MOST_TERMS);
            steps.push(Step::Assign {
                to: spare,
                products: products.drain(..products.len().min(MOST_TERMS)).collect(),
                plain: plain
                    .splice(..first_plain, [Plain { scalar: T::of(1.0), profile: None, value: spare }])
                    .collect(),
            });
        }
        steps.push(Step::Assign { to: operand(to), products, plain });
        steps
    }
}
