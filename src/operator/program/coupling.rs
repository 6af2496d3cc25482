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

use super::operands::{Array, SPARE, Store};
use crate::operator::stencils::surface::SurfaceRows;

/// A memory of the PML.
#[derive(Debug, Clone, Copy)]
pub struct Stretch {
    pub memory: Array,
    /// Profiles, by number.
    pub kept: usize,
    pub forcing: usize,
    pub decay: f64,
}

#[derive(Debug, Clone)]
pub struct Derivative {
    pub of: Array,
    pub axis: usize,
    pub forward: bool,
    pub surface: SurfaceRows,
    pub stretch: Option<Stretch>,
}

#[derive(Debug, Clone)]
pub struct Target {
    pub field: Array,
    /// One for each derivative. There may be no losses.
    pub coefficients: Vec<Array>,
    pub losses: Vec<Array>,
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
    /// One to three, in the order of their axes.
    pub derivatives: Vec<Derivative>,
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
}
