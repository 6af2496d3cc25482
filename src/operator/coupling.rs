//! Fields whose rates share their staggered derivatives, as one instruction. A back end may run it in one loop,
//! or spell it out.
//!
//! ```text
//! t = memory + kept · scale · D                  memory ← drive · t + decay · memory
//! loss = Σ loss coefficient · t                  r ← drive · loss + decay · r
//! field ← Π after · (Σ coefficient · t + instant · loss + Σ feel · r + (keep + Σ before) · field)
//! ```
//!
//! keep is 1 in place, and otherwise 0. The right sides have the old values. Profiles count only inside their axis's layers.

use super::program::{Array, Instruction, Product, SPARE, Scope, Stencil, Store, SurfaceRows, Value, times};

/// A memory of the PML.
#[derive(Debug, Clone, Copy)]
pub struct Stretch {
    pub memory: Array,
    /// Profiles, by number.
    pub kept: usize,
    pub drive: usize,
    pub decay: f64,
}

#[derive(Debug, Clone)]
pub struct Slope {
    pub of: Array,
    pub axis: usize,
    pub forward: bool,
    pub surface: SurfaceRows,
    pub stretch: Option<Stretch>,
}

#[derive(Debug, Clone)]
pub struct Target {
    pub field: Array,
    /// One for each slope. There may be no losses.
    pub coefficients: Vec<Array>,
    pub losses: Vec<Array>,
    /// One for each mechanism, if there are losses.
    pub relaxations: Vec<Array>,
}

#[derive(Debug, Clone, Copy)]
pub struct Mechanism {
    pub feel: f64,
    pub drive: f64,
    pub decay: f64,
}

#[derive(Debug, Clone)]
pub struct Coupling {
    /// One to three, in the order of their axes.
    pub slopes: Vec<Slope>,
    pub targets: Vec<Target>,
    pub scale: f64,
    pub instant: f64,
    pub mechanisms: Vec<Mechanism>,
    /// For each axis, the profiles `before` and `after`.
    pub sponge: [Option<[usize; 2]>; 3],
    pub store: Store,
}

impl Coupling {
    pub const TEMPORARIES: usize = SPARE.len() + 3;

    pub fn spelt_out(&self) -> Vec<(Scope, Vec<Instruction>)> {
        let (mut groups, [loss, value]) = (Vec::new(), SPARE);
        let assign = |to: usize, terms| Instruction::Assign { to: to.into(), terms };
        for (slope, into) in self.slopes.iter().zip(SPARE.len()..) {
            let (&Slope { of, axis, .. }, stencil) =
                (slope, if slope.forward { Stencil::Forward } else { Stencil::Backward });
            groups.push((Scope::Everywhere, vec![Instruction::Derive { into, plus: None, of, stencil, axis }]));
            if !slope.surface.is_empty() {
                groups.push((Scope::Surface, vec![Instruction::Correct { into, of, rows: slope.surface.clone() }]));
            }
            if self.scale != 1.0 {
                groups.push((Scope::Everywhere, vec![assign(into, vec![times(self.scale, into)])]));
            }
            if let Some(Stretch { memory, kept, drive, decay }) = slope.stretch {
                let mut steps = vec![assign(into, vec![times(1.0, into).by(Value::Profile(kept)), times(1.0, memory)])];
                steps.extend(
                    self.store.of(memory, vec![times(1.0, into).by(Value::Profile(drive)), times(decay, memory)]),
                );
                groups.push((Scope::Layers(axis), steps));
            }
        }
        let products = |coefficients: &[Array]| -> Vec<Product> {
            coefficients
                .iter()
                .zip(SPARE.len()..)
                .map(|(&coefficient, slope)| times(1.0, slope).by(coefficient))
                .collect()
        };
        for Target { field, coefficients, losses, relaxations } in &self.targets {
            let (mut steps, mut terms) = (Vec::new(), products(coefficients));
            if !losses.is_empty() {
                steps.push(assign(loss, products(losses)));
                terms.push(times(self.instant, loss));
            }
            let relaxations = || relaxations.iter().copied().zip(&self.mechanisms);
            terms.extend(relaxations().map(|(r, mechanism)| times(mechanism.feel, r)));
            terms.extend((self.store == Store::InPlace).then_some(times(1.0, *field)));
            steps.push(assign(value, terms));
            for (r, mechanism) in relaxations() {
                steps.extend(self.store.of(r, vec![times(mechanism.drive, loss), times(mechanism.decay, r)]));
            }
            groups.push((Scope::Everywhere, steps));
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
}
