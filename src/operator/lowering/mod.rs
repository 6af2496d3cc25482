//! From a physics and a kind of stage to instructions. The PML, the surface and the methods' updates enter here, once.
//!
//! Inside an axis's layers, each derivative D along it becomes D + ψ with ψ' = −(β + α) ψ − β D.
//! Leapfrog takes every such memory by the trapezoidal rule.

mod linear;
mod second_order;
mod staggered;

use super::Operator;
use super::program::{
    Array, Instruction, Pass, Product, Program, Recipe, Role, SPARE, Scalar, Scope, Stencil, Store, Value, times,
};
use super::stencil::RADIUS;
use super::system::Family;
use crate::grid::{X, Y, Z};
use crate::physics::{Coefficient, Field, Operand};

fn array(role: Role, family: Family, index: usize) -> Array {
    Array { role, family, index }
}

fn field(Field(index): Field) -> Array {
    array(Role::Input, Family::Fields, index)
}

fn coefficient(Coefficient(index): Coefficient) -> Array {
    array(Role::Table, Family::Coefficients, index)
}

struct Lowering<'a> {
    operator: &'a Operator,
    recipe: Recipe,
    program: Program,
    pass: Pass,
    scope: Scope,
}

impl Operator {
    pub fn lower(&self, recipe: Recipe) -> Program {
        let (program, pass) =
            (Program { temporaries: SPARE.len(), weights: self.model.weights, ..Program::default() }, Pass::default());
        let mut code = Lowering { operator: self, recipe, program, pass, scope: Scope::Everywhere };
        let (u, packed, sum) =
            (field(Field(0)), array(Role::Out, Family::Packed, 0), array(Role::Sum, Family::Plain, 0));
        match recipe {
            Recipe::Recurrence { .. } => code.recurrence(),
            Recipe::Leapfrog { .. } if self.is_staggered() => code.staggered_leapfrog(),
            Recipe::Leapfrog { summed, .. } => code.leapfrog(summed),
            Recipe::Keep { field: index, squares } => {
                let u = field(Field(index));
                code.assign(packed, [times(1.0, u)]);
                if squares {
                    code.assign(sum, [times(1.0, u).by(u), times(1.0, sum)]);
                }
            }
            Recipe::Correlate { field: index } => {
                code.assign(sum, [times(1.0, field(Field(index))).by(packed), times(1.0, sum)])
            }
            Recipe::Respond { moves, turned } => code.respond(moves, turned),
            Recipe::Scatter { moves, .. } => code.scatter(moves),
            Recipe::Add { field: index } => {
                code.assign(packed, [times(1.0, field(Field(index))).by_number(0), times(1.0, packed)])
            }
            Recipe::Product { field } => {
                let out = array(Role::Out, Family::Fields, field);
                code.assign(out, [times(1.0, u).by(sum).by_number(0), times(1.0, out)]);
            }
        }
        // A patch reads only its own cells.
        let is_local = matches!(
            recipe,
            Recipe::Keep { .. } | Recipe::Correlate { .. } | Recipe::Add { .. } | Recipe::Product { .. }
        );
        code.end_pass(if is_local { 0 } else { RADIUS });
        code.program
    }
}

impl Lowering<'_> {
    fn push(&mut self, instruction: Instruction) {
        self.pass.extend(self.scope, vec![instruction]);
    }

    fn assign(&mut self, to: impl Into<Value>, terms: impl IntoIterator<Item = Product>) {
        self.push(Instruction::Assign { to: to.into(), terms: terms.into_iter().collect() });
    }

    fn derive(&mut self, into: usize, plus: Option<usize>, (stencil, axis): (Stencil, usize), of: Array) {
        self.push(Instruction::Derive { into, plus, of, stencil, axis });
    }

    fn end_pass(&mut self, lag: usize) {
        let pass = Pass { lag, ..std::mem::take(&mut self.pass) };
        self.program.passes.extend((!pass.groups.is_empty()).then_some(pass));
    }

    /// Writes `code` for the layers of each axis that has some.
    fn in_layers(&mut self, mut code: impl FnMut(&mut Self, usize)) {
        for axis in [X, Y, Z].into_iter().filter(|&axis| self.operator.layout[axis].layers[1] > 0) {
            self.scope = Scope::Layers(axis);
            code(self, axis);
        }
        self.scope = Scope::Everywhere;
    }

    /// What turns a rate in 1/s into the stage's units: 1/σ, or Δt/2 for leapfrog.
    fn rate_unit(&self) -> f64 {
        if let Recipe::Leapfrog { half_step, .. } = self.recipe { half_step } else { 1.0 / self.operator.rate }
    }

    /// `of` β in those units, at each node or at each half point.
    fn profile(&mut self, axis: usize, is_half: bool, of: impl Fn(f64) -> f64) -> usize {
        let damping = self.rate_unit() * self.operator.damping;
        self.by_depth(axis, is_half, |depth| of(damping * depth.powi(2)))
    }

    /// `of` the depth in the PML, as a share of its thickness.
    fn by_depth(&mut self, axis: usize, is_half: bool, of: impl Fn(f64) -> f64) -> usize {
        let (nodes, known) = (&self.operator.layout[axis], &mut self.program.profiles);
        // Nothing drives a memory beyond the grid.
        let depth =
            |node: usize| if node < nodes.live.end { nodes.depth(node as f64 + 0.5 * f64::from(is_half)) } else { 0.0 };
        let profile = (axis, (0..nodes.len).map(depth).map(of).collect());
        known.iter().position(|known| *known == profile).unwrap_or_else(|| {
            known.push(profile);
            known.len() - 1
        })
    }

    /// The first two memories of an operand along an axis.
    fn memories(&self, operand: &Operand, axis: usize) -> [Array; 2] {
        let before = self.operator.physics.operands().into_iter().take_while(|known| *known != operand);
        let first: usize = before.map(|known| known.memories(axis)).sum();
        [first, first + 1].map(|index| array(Role::Input, Family::Memories(axis), index))
    }

    fn recur(&mut self, x: Array, rate: Vec<Product>) {
        let steps = self.store().of(x, rate);
        self.pass.extend(self.scope, steps);
    }

    fn store(&self) -> Store {
        if let Recipe::Recurrence { sum } = self.recipe { Store::Recurrence { sum } } else { Store::InPlace }
    }

    fn recurrence(&mut self) {
        let rates = &self.operator.physics.rates;
        if self.operator.is_staggered() {
            self.couple(0..rates.len());
        } else {
            for (index, rate) in rates.iter().enumerate() {
                let terms = self.products(&rate.terms);
                self.recur(field(Field(index)), terms);
            }
        }
        self.pass.driven = (0..rates.len()).collect();
        self.pass.targets.push((Role::Out, Scalar::ONE));
        if self.recipe == (Recipe::Recurrence { sum: true }) {
            self.pass.targets.push((Role::Sum, Scalar(1.0, Some(6))));
        }
    }
}
