//! Fields whose rates share their operands, as one instruction. A back end may run it in one loop,
//! or spell it out.
//!
//! ```text
//! t = memory + kept · scale · D                  memory ← forcing · t + decay · memory
//! loss = Σ loss coefficient · t                  r ← forcing · loss + decay · r
//! field ← Π after · (Σ coefficient · t + instant · loss + Σ feel · r + (keep + Σ before) · field)
//! ```
//!
//! In stretched layers t = φ · scale · D instead. A strain's memory ← modulus · a band of its velocity + decay · memory,
//! and the t of that velocity's force gains a band of the memory.
//!
//! keep is 1 in place, and otherwise 0. The right sides have the old values. Profiles count only inside their axis's layers.

use super::operands::{Array, Band, SPARE, Stencil, Store};
use crate::grid::Z;

/// What the absorber makes of a derivative.
#[derive(Debug, Clone, Copy)]
pub struct Stretch {
    /// The profile `kept`, or φ.
    pub kept: usize,
    pub memory: Option<(Array, MemoryUse)>,
}

#[derive(Debug, Clone, Copy)]
pub enum MemoryUse {
    /// A PML's, with the profile of its forcing.
    Convolution {
        forcing: usize,
        decay: f64,
    },
    /// The dissipation of stretched layers, in a strain and in a force.
    Strain {
        band: Band,
        modulus: Array,
        decay: f64,
    },
    Force(Band),
}

#[derive(Debug, Clone)]
pub struct StencilTerm {
    pub of: Array,
    pub axis: usize,
    /// Nothing for the value itself.
    pub stencil: Option<Stencil>,
    /// The profile that multiplies the stencil: 1 over the rows' thickness, unless they are even.
    pub per_thickness: Option<usize>,
    /// What takes the place of both in the rows that a surface or a contact changes.
    pub closure: Option<Band>,
    pub stretch: Option<Stretch>,
}

#[derive(Debug, Clone)]
pub struct Target {
    pub field: Array,
    /// Of each input that it takes. There may be no losses.
    pub coefficients: Vec<Option<Array>>,
    pub losses: Vec<Option<Array>>,
    /// One for each mechanism, if there are losses.
    pub relaxations: Vec<Array>,
}

#[derive(Debug, Clone, Copy)]
pub struct Mechanism {
    pub feedback: f64,
    pub forcing: f64,
    pub decay: f64,
}

#[derive(Debug, Clone)]
pub struct Coupling {
    /// D, in the order of their axes.
    pub inputs: Vec<StencilTerm>,
    pub targets: Vec<Target>,
    pub scale: f64,
    pub instant: f64,
    pub mechanisms: Vec<Mechanism>,
    /// For each axis, the profiles `before` and `after`.
    pub sponge: [Option<[usize; 2]>; 3],
    pub store: Store,
    /// Whether the targets are scratch fields, which simply take their value. `store` is then for the memories alone.
    pub overwrites: bool,
}

impl Coupling {
    pub fn temporaries(&self) -> usize {
        SPARE.len() + self.inputs.len()
    }

    /// Whether it has one target, with one coefficient for all inputs.
    pub fn is_sum(&self) -> bool {
        let is_one = |arrays: &[Option<Array>]| arrays.iter().all(|array| *array == arrays[0]);
        matches!(&self.targets[..], [only] if is_one(&only.coefficients) && is_one(&only.losses))
    }

    /// Whether it has one of the common shapes, which reach a back end as one instruction. Others are spelt out.
    pub fn is_fused(&self) -> bool {
        let is_derivative = |input: &StencilTerm| {
            matches!(input.stencil, Some(Stencil::Forward | Stencil::Backward))
                && input.stretch.is_none_or(|stretch| stretch.memory.is_some())
        };
        let is_plain = self.inputs.iter().all(is_derivative) && self.inputs.is_sorted_by(|a, b| a.axis < b.axis);
        is_plain
            && self.targets.iter().all(|target| target.coefficients.iter().all(Option::is_some))
            && !self.overwrites
            && match &self.inputs[..] {
                [_, StencilTerm { axis: Z, .. }] | [_, _, _] => true,
                [_] | [_, _] => self.is_sum(),
                _ => false,
            }
    }
}
