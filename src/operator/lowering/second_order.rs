//! The Laplacian, and leapfrog for u' = v.
//!
//! In the PML a second derivative is two stretched ones in turn: ∂²u + ∂ψ + ζ, where ψ follows ∂u at half points and
//! ζ follows ∂²u + ∂ψ at nodes. α is zero, and with b = β Δt/2:
//!
//! ```text
//! ψⁿ = a ψⁿ⁻¹ − g (Dⁿ + Dⁿ⁻¹)        a = (1 − b) / (1 + b)        g = b / (1 + b)
//! ```

use super::builder::{Lowering, coefficient, field};
use crate::grid::{PML_RADIUS, RADIUS, ROW_BLOCK, Z};
use crate::operator::program::Number;
use crate::operator::program::{
    Array, Instruction, MemoryUpdate, Product, Recipe, Role, SPARE, Scalar, Scope, Stencil, Value, times,
};
use crate::operator::stencils::laplacian::LaplacianRows;
use crate::physics::acoustic::{PRESSURE, RATE, STIFFNESS};

/// ζ is kept this many times smaller than the scaled second derivative, so that it is about as large as u.
const ZETA_SCALE: f64 = 64.0;

/// a and g, of b.
fn decay(b: f64) -> f64 {
    (1.0 - b) / (1.0 + b)
}

fn gain(b: f64) -> f64 {
    b / (1.0 + b)
}

impl Lowering<'_> {
    /// c² Δu.
    pub(super) fn force(&mut self) -> Product {
        self.laplacian(SPARE.len(), field(PRESSURE));
        self.program.temporaries = SPARE.len() + 1;
        times(1.0, SPARE.len()).by(coefficient(STIFFNESS))
    }

    fn laplacian(&mut self, into: usize, u: Array) {
        // The Laplacian itself comes last, next to its use, so that a back end can join the two.
        self.assign(into, []);
        let stretched = self.operator.stretched_rows();
        let rows =
            (!stretched.is_empty()).then(|| self.by_node(Z, |row| [stretched[row].factor, stretched[row].middle]));
        self.in_layers(|code, axis| {
            let ([psi, zeta], [derivative, stretched]) = ([0, 1].map(|index| code.memory(axis, index)), SPARE);
            let (first, second) = ((Stencil::PmlBackward, psi), (Stencil::Second, u));
            if let Recipe::Leapfrog { .. } = code.recipe {
                // Between steps ζ holds a ζⁿ − g Dⁿ, which is all but the new derivative's share.
                let into = Some((into, ZETA_SCALE, code.profile(axis, false, gain)));
                let forcing = code.profile(axis, false, |b| (1.0 + decay(b)) * gain(b) / ZETA_SCALE);
                let decay = code.profile(axis, false, decay);
                code.push(Instruction::MemoryUpdate(MemoryUpdate {
                    axis,
                    memory: zeta,
                    first,
                    second,
                    decay,
                    forcing,
                    into,
                }));
            } else {
                code.derive(derivative, None, (first.0, axis), psi);
                code.derive(stretched, Some(derivative), (second.0, axis), u);
                code.assign(into, [times(ZETA_SCALE, zeta), times(1.0, derivative), times(1.0, into)]);
                let [at_nodes, between] =
                    [false, true].map(|is_half| Value::Profile(code.profile(axis, is_half, |beta| beta)));
                code.recur(
                    zeta,
                    vec![times(-1.0 / ZETA_SCALE, stretched).by(at_nodes), times(-1.0, zeta).by(at_nodes)],
                );
                code.derive(derivative, None, (Stencil::PmlForward, axis), u);
                code.recur(psi, vec![times(-1.0, derivative).by(between), times(-1.0, psi).by(between)]);
            }
            if let Some(factor) = rows.filter(|_| axis == Z) {
                code.assign(into, [times(1.0, into).by(Value::Profile(factor))]);
            }
        });
        if let Some(surface) = LaplacianRows::new(self.operator.block.top(), &self.program.weights, 6) {
            let weight = |rows: &[f64], row: usize| {
                rows.get(row).unwrap_or(&0.0) * stretched.get(row).map_or(1.0, |row| row.factor)
            };
            let rows = surface.second.iter().map(|rows| std::array::from_fn(|row| weight(rows, row))).enumerate();
            self.scope = Scope::Surface;
            let rows = rows.filter(|(_, rows)| *rows != [0.0; ROW_BLOCK]).collect();
            self.push(Instruction::Correct { into, of: u, rows });
            self.scope = Scope::Everywhere;
        }
        self.push(Instruction::Laplacian { into, of: u, rows });
    }

    /// For u' = v. The second field holds u⁻ and becomes u⁺, or if `summed`, holds u − u⁻.
    pub(super) fn leapfrog(&mut self, summed: bool) {
        let [u, other] = [PRESSURE, RATE].map(field);
        // Neighbours differentiate ψ, so it has a separate pass.
        self.in_layers(|code, axis| {
            let (psi, [now, change]) = (code.memory(axis, 0), SPARE);
            let ([decay, forcing], stencil) =
                ([decay, gain].map(|of| code.profile(axis, true, of)), Stencil::PmlForward);
            if summed {
                let [decay, forcing] = [decay, forcing].map(Value::Profile);
                code.derive(now, None, (stencil, axis), u);
                code.derive(change, None, (stencil, axis), other);
                code.assign(
                    psi,
                    [times(1.0, change).by(forcing), times(-2.0, now).by(forcing), times(1.0, psi).by(decay)],
                );
            } else {
                let (first, second) = ((stencil, u), (stencil, other));
                code.push(Instruction::MemoryUpdate(MemoryUpdate {
                    axis,
                    memory: psi,
                    first,
                    second,
                    decay,
                    forcing,
                    into: None,
                }));
            }
        });
        // ψ at a half point reads 3 nodes ahead, and a node reads ψ 2 ahead. Together that covers the Laplacian's 4.
        let lag = if self.pass.groups.is_empty() { RADIUS } else { PML_RADIUS - 1 };
        self.end_pass_behind(PML_RADIUS);

        let force = self.force().by_number(Number::Scale);
        (self.pass.driven, self.pass.targets) = (vec![other.index], vec![(Role::Input, Scalar::ONE)]);
        if summed {
            self.assign(other, [force, times(1.0, other)]);
            self.end_pass_behind(lag);
            self.assign(u, [times(1.0, other), times(1.0, u)]);
        } else {
            // u − u⁻ is exact, where 2u − u⁻ is rounded.
            self.assign(other, [force, times(-1.0, other), times(1.0, u), times(1.0, u)]);
            self.end_pass_behind(lag);
        }
    }
}
