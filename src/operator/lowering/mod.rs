//! From a physics and a kind of stage to instructions. The PML, the surface and the methods' updates enter here, once.
//!
//! Inside an axis's layers, each derivative D along it becomes D + ψ with ψ' = −β (ψ + D). A second derivative is two
//! of those in turn: ∂²u + ∂ψ + ζ, where ψ follows ∂u at half points and ζ follows ∂²u + ∂ψ at nodes.
//! Leapfrog takes each memory by the trapezoidal rule, with b = β Δt/2:
//!
//! ```text
//! ψⁿ = a ψⁿ⁻¹ − g (Dⁿ + Dⁿ⁻¹)        a = (1 − b) / (1 + b)        g = b / (1 + b)
//! ```

use super::Operator;
use super::layout::ROW_BLOCK;
use super::program::{
    Array, Instruction, Pass, Product, Program, Recipe, Role, SPARE, Scalar, Scope, Stencil, Trapezoid, Value, times,
};
use super::stencil::{PML_RADIUS, RADIUS, Surface};
use super::system::Family;
use crate::physics::{Field, Operand, Term};
use crate::problem::{X, Y, Z};

/// ζ is kept this many times smaller than the scaled second derivative, so that it is about as large as u.
const ZETA_SCALE: f64 = 64.0;

/// a and g, of b.
fn decay(b: f64) -> f64 {
    (1.0 - b) / (1.0 + b)
}

fn gain(b: f64) -> f64 {
    b / (1.0 + b)
}

fn array(role: Role, family: Family, index: usize) -> Array {
    Array { role, family, index }
}

fn field(Field(index): Field) -> Array {
    array(Role::Input, Family::Fields, index)
}

struct Lowering<'a> {
    operator: &'a Operator,
    recipe: Recipe,
    program: Program,
    pass: Pass,
    scope: Scope,
    /// The operands that this pass has worked out. Each has the temporary after the one before.
    operands: Vec<&'a Operand>,
}

impl Operator {
    pub fn lower(&self, recipe: Recipe) -> Program {
        let (program, pass) = (Program { temporaries: SPARE.len(), ..Program::default() }, Pass::default());
        let mut code =
            Lowering { operator: self, recipe, program, pass, scope: Scope::Everywhere, operands: Vec::new() };
        let (u, packed, sum) =
            (field(Field(0)), array(Role::Out, Family::Packed, 0), array(Role::Sum, Family::Plain, 0));
        match recipe {
            Recipe::Recurrence { .. } => code.recurrence(),
            Recipe::Leapfrog { summed, .. } => code.leapfrog(summed),
            Recipe::Keep { squares } => {
                code.assign(packed, [times(1.0, u)]);
                if squares {
                    code.assign(sum, [times(1.0, u).by(u), times(1.0, sum)]);
                }
            }
            Recipe::Correlate => code.assign(sum, [times(1.0, u).by(packed), times(1.0, sum)]),
            Recipe::Add => code.assign(packed, [times(1.0, u).by_number(0), times(1.0, packed)]),
            Recipe::Product { field } => {
                let out = array(Role::Out, Family::Fields, field);
                code.assign(out, [times(1.0, u).by(sum).by_number(0), times(1.0, out)]);
            }
        }
        // A patch reads only its own cells.
        code.end_pass(if matches!(recipe, Recipe::Recurrence { .. } | Recipe::Leapfrog { .. }) { RADIUS } else { 0 });
        code.program
    }
}

impl<'a> Lowering<'a> {
    fn push(&mut self, instruction: Instruction) {
        match self.pass.groups.last_mut() {
            Some((scope, instructions)) if *scope == self.scope => instructions.push(instruction),
            _ => self.pass.groups.push((self.scope, vec![instruction])),
        }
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
        self.operands.clear();
    }

    /// Writes `code` for the layers of each axis that has some.
    fn in_layers(&mut self, mut code: impl FnMut(&mut Self, usize)) {
        for axis in [X, Y, Z].into_iter().filter(|&axis| self.operator.layout[axis].layers[1] > 0) {
            self.scope = Scope::Layers(axis);
            code(self, axis);
        }
        self.scope = Scope::Everywhere;
    }

    /// `of` the damping at each node, or at each half point. That is β/σ, or b for leapfrog.
    fn profile(&mut self, axis: usize, is_half: bool, of: impl Fn(f64) -> f64) -> usize {
        let (operator, nodes) = (self.operator, &self.operator.layout[axis]);
        let unit = if let Recipe::Leapfrog { half_step, .. } = self.recipe { half_step } else { 1.0 / operator.rate };
        let value = |node: usize| {
            let depth = nodes.depth(node as f64 + 0.5 * f64::from(is_half));
            // Nothing drives a memory beyond the grid.
            of(if node < nodes.live.end { unit * operator.damping * depth.powi(2) } else { 0.0 })
        };
        self.program.profiles.push((axis, (0..nodes.len).map(value).collect()));
        self.program.profiles.len() - 1
    }

    /// ψ and ζ of an operand along an axis.
    fn memories(&self, operand: &Operand, axis: usize) -> [Array; 2] {
        let before = self.operator.physics.operands().into_iter().take_while(|known| *known != operand);
        let first: usize = before.map(|known| known.memories(axis)).sum();
        [first, first + 1].map(|index| array(Role::Input, Family::Memories(axis), index))
    }

    fn products(&mut self, terms: &'a [Term]) -> Vec<Product> {
        let product = |term: &'a Term| Product {
            factor: term.coefficient.map(|coefficient| array(Role::Table, Family::Coefficients, coefficient.0).into()),
            ..times(1.0, self.operand(&term.operand))
        };
        terms.iter().map(product).collect()
    }

    fn operand(&mut self, operand: &'a Operand) -> Value {
        let known = self.operands.iter().position(|known| *known == operand);
        let into = SPARE.len() + known.unwrap_or(self.operands.len());
        match *operand {
            Operand::Value(value) => return field(value).into(),
            _ if known.is_some() => return into.into(),
            Operand::Laplacian(of) => self.laplacian(into, field(of), operand),
        }
        self.operands.push(operand);
        self.program.temporaries = self.program.temporaries.max(into + 1);
        into.into()
    }

    fn laplacian(&mut self, into: usize, u: Array, operand: &Operand) {
        // The Laplacian itself comes last, next to its use, so that a back end can join the two.
        self.assign(into, []);
        if let Some(surface) = Surface::new(self.operator.boundary.top, 6) {
            let padded = |rows: &[f64]| std::array::from_fn::<_, ROW_BLOCK, _>(|row| *rows.get(row).unwrap_or(&0.0));
            let rows = surface.second.iter().map(|rows| padded(rows)).enumerate();
            self.scope = Scope::Surface;
            self.push(Instruction::Correct {
                into,
                of: u,
                rows: rows.filter(|(_, rows)| *rows != [0.0; ROW_BLOCK]).collect(),
            });
        }
        self.in_layers(|code, axis| {
            let ([psi, zeta], [slope, stretched]) = (code.memories(operand, axis), SPARE);
            let (first, second) = ((Stencil::PmlBackward, psi), (Stencil::Second, u));
            if let Recipe::Leapfrog { .. } = code.recipe {
                // Between steps ζ holds a ζⁿ − g Dⁿ, which is all but the new derivative's share.
                let into = Some((into, ZETA_SCALE, code.profile(axis, false, gain)));
                let drive = code.profile(axis, false, |b| (1.0 + decay(b)) * gain(b) / ZETA_SCALE);
                let decay = code.profile(axis, false, decay);
                code.push(Instruction::Trapezoid(Trapezoid { axis, memory: zeta, first, second, decay, drive, into }));
            } else {
                code.derive(slope, None, (first.0, axis), psi);
                code.derive(stretched, Some(slope), (second.0, axis), u);
                code.assign(into, [times(ZETA_SCALE, zeta), times(1.0, slope), times(1.0, into)]);
                let [at_nodes, between] =
                    [false, true].map(|is_half| Value::Profile(code.profile(axis, is_half, |beta| beta)));
                code.recur(
                    zeta,
                    vec![times(-1.0 / ZETA_SCALE, stretched).by(at_nodes), times(-1.0, zeta).by(at_nodes)],
                );
                code.derive(slope, None, (Stencil::PmlForward, axis), u);
                code.recur(psi, vec![times(-1.0, slope).by(between), times(-1.0, psi).by(between)]);
            }
        });
        self.push(Instruction::Laplacian { into, of: u });
    }

    /// out = α rate + β x + γ out, and sum = keep · sum + weights · (old out, x, new out).
    fn recur(&mut self, x: Array, rate: Vec<Product>) {
        let [out, sum] = [Role::Out, Role::Sum].map(|role| Array { role, ..x });
        let numbered = |number: usize, value: Array| times(1.0, value).by_number(number);
        let has_sum = self.recipe == Recipe::Recurrence { sum: true };
        if has_sum {
            self.assign(sum, [numbered(4, out), numbered(5, x), numbered(3, sum)]);
        }
        self.assign(out, rate.into_iter().map(|term| term.by_number(0)).chain([numbered(1, x), numbered(2, out)]));
        if has_sum {
            self.assign(sum, [numbered(6, out), times(1.0, sum)]);
        }
    }

    fn recurrence(&mut self) {
        for (index, terms) in self.operator.physics.rates.iter().enumerate() {
            let (x, rate) = (field(Field(index)), self.products(terms));
            self.recur(x, rate);
            self.pass.driven.push(index);
        }
        self.pass.targets.push((Role::Out, Scalar::ONE));
        if self.recipe == (Recipe::Recurrence { sum: true }) {
            self.pass.targets.push((Role::Sum, Scalar(1.0, Some(6))));
        }
    }

    /// For u' = v. The second field holds u⁻ and becomes u⁺, or if `summed`, holds u − u⁻.
    fn leapfrog(&mut self, summed: bool) {
        let (physics, [u, other]) = (&self.operator.physics, [0, 1].map(|index| field(Field(index))));
        // Neighbours differentiate ψ, so it has a pass of its own.
        self.in_layers(|code, axis| {
            let ([psi, _], [now, change]) = (code.memories(&Operand::Laplacian(Field(0)), axis), SPARE);
            let ([decay, drive], stencil) = ([decay, gain].map(|of| code.profile(axis, true, of)), Stencil::PmlForward);
            if summed {
                let [decay, drive] = [decay, drive].map(Value::Profile);
                code.derive(now, None, (stencil, axis), u);
                code.derive(change, None, (stencil, axis), other);
                code.assign(psi, [times(1.0, change).by(drive), times(-2.0, now).by(drive), times(1.0, psi).by(decay)]);
            } else {
                let (first, second) = ((stencil, u), (stencil, other));
                code.push(Instruction::Trapezoid(Trapezoid {
                    axis,
                    memory: psi,
                    first,
                    second,
                    decay,
                    drive,
                    into: None,
                }));
            }
        });
        // ψ at a half point reads 3 nodes ahead, and a node reads ψ 2 ahead. Together that covers the Laplacian's 4.
        let lag = if self.pass.groups.is_empty() { RADIUS } else { PML_RADIUS - 1 };
        self.end_pass(PML_RADIUS);

        let force = self.products(&physics.rates[1]).into_iter().map(|term| term.by_number(0));
        (self.pass.driven, self.pass.targets) = (vec![other.index], vec![(Role::Input, Scalar::ONE)]);
        if summed {
            self.assign(other, force.chain([times(1.0, other)]));
            self.end_pass(lag);
            self.assign(u, [times(1.0, other), times(1.0, u)]);
        } else {
            // u − u⁻ is exact, where 2u − u⁻ is rounded.
            self.assign(other, force.chain([times(-1.0, other), times(1.0, u), times(1.0, u)]));
            self.end_pass(lag);
        }
    }
}
