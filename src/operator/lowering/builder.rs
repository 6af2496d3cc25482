//! A program as it is written.

use crate::grid::{RADIUS, X, Y, Z, staggered};
use crate::operator::discrete::Operator;
use crate::operator::program::{
    Array, Instruction, Pass, Product, Program, Recipe, Role, Scalar, Scope, Stencil, Store, Value,
};
use crate::operator::storage::state::Family;
use crate::physics::{Coefficient, Field};

pub fn array(role: Role, family: Family, index: usize) -> Array {
    Array { role, family, index }
}

pub fn field(Field(index): Field) -> Array {
    array(Role::Input, Family::Fields, index)
}

pub fn coefficient(Coefficient(index): Coefficient) -> Array {
    array(Role::Table, Family::Coefficients, index)
}

pub struct Lowering<'a> {
    pub operator: &'a Operator,
    pub recipe: Recipe,
    pub program: Program,
    pub pass: Pass,
    pub scope: Scope,
}

impl Lowering<'_> {
    pub fn push(&mut self, instruction: Instruction) {
        self.pass.extend(self.scope, vec![instruction]);
    }

    pub fn assign(&mut self, to: impl Into<Value>, terms: impl IntoIterator<Item = Product>) {
        self.push(Instruction::Assign { to: to.into(), terms: terms.into_iter().collect() });
    }

    pub fn derive(&mut self, into: usize, plus: Option<usize>, (stencil, axis): (Stencil, usize), of: Array) {
        self.push(Instruction::Derive { into, plus, of, stencil, axis });
    }

    /// It keeps a whole stencil behind the pass before it.
    pub fn end_pass(&mut self) {
        self.end_pass_behind(RADIUS);
    }

    /// The sources of `fields` are added after it, to each of `targets` with its weight.
    pub fn end_driven_pass(&mut self, fields: &[Field], targets: Vec<(Role, Scalar)>) {
        (self.pass.driven, self.pass.targets) = (fields.iter().map(|field| field.0).collect(), targets);
        self.end_pass();
    }

    pub fn end_pass_behind(&mut self, lag: usize) {
        let pass = Pass { lag, ..std::mem::take(&mut self.pass) };
        self.program.passes.extend((!pass.groups.is_empty()).then_some(pass));
    }

    /// Writes `code` for the layers of each axis that has some, from z on.
    pub fn in_layers(&mut self, mut code: impl FnMut(&mut Self, usize)) {
        for axis in [Z, X, Y].into_iter().filter(|&axis| self.operator.layout[axis].has_layers()) {
            self.scope = Scope::Layers(axis);
            code(self, axis);
        }
        self.scope = Scope::Everywhere;
    }

    /// What turns a rate in 1/s into the stage's units: 1/σ, or Δt/2 for leapfrog.
    pub fn rate_unit(&self) -> f64 {
        if let Recipe::Leapfrog { half_step, .. } = self.recipe { half_step } else { 1.0 / self.operator.rate }
    }

    /// `of` β in those units, at each node or at each half point.
    pub fn profile(&mut self, axis: usize, is_half: bool, of: impl Fn(f64) -> f64) -> usize {
        let (absorber, unit) = (self.operator.absorber, self.rate_unit());
        self.by_depth(axis, is_half, |depth| of(absorber.pml().map_or(0.0, |pml| pml.beta(depth, unit))))
    }

    /// `of` the depth in the absorber.
    pub fn by_depth(&mut self, axis: usize, is_half: bool, of: impl Fn(f64) -> f64) -> usize {
        let nodes = &self.operator.layout[axis];
        // Nothing drives a memory beyond the grid.
        let depth = |node: usize| if node < nodes.live.end { nodes.depth(staggered(node, is_half)) } else { 0.0 };
        self.by_node(axis, |node| [of(depth(node))])
    }

    /// The first of some profiles in a row. `of` gives all their values at a node.
    pub fn by_node<V: AsRef<[f64]>>(&mut self, axis: usize, of: impl Fn(usize) -> V) -> usize {
        let (values, known) = (Vec::from_iter((0..self.operator.layout[axis].len).map(of)), &mut self.program.profiles);
        let count = values[0].as_ref().len();
        let profiles =
            Vec::from_iter((0..count).map(|place| (axis, values.iter().map(|all| all.as_ref()[place]).collect())));
        known.windows(count).position(|known| *known == profiles).unwrap_or_else(|| {
            known.extend(profiles);
            known.len() - count
        })
    }

    pub fn memory(&self, axis: usize, index: usize) -> Array {
        array(Role::Input, Family::Memories(axis), index)
    }

    pub fn recur(&mut self, x: Array, rate: Vec<Product>) {
        let steps = self.store().of(x, rate);
        self.pass.extend(self.scope, steps);
    }

    pub fn store(&self) -> Store {
        if let Recipe::Recurrence { sum } = self.recipe { Store::Recurrence { sum } } else { Store::InPlace }
    }
}
