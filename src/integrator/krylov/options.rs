//! The numbers of a Krylov run.

/// How far below the tolerance the estimate is held. It is relative to the whole state, and traces can be weak.
pub const SAFETY: f64 = 100.0;

/// What the error estimate may change.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Adaptation {
    Nothing,
    /// It may stop short of the greatest.
    Dimension,
    /// That, and the length of each substep.
    Substeps,
}

#[derive(Debug, Clone, Copy)]
pub struct Krylov {
    /// The greatest dimension.
    pub dimension: usize,
    /// How many earlier vectors each new one is made orthogonal to. It is at most the dimension.
    pub window: usize,
    /// The longest substep.
    pub longest: f64,
    /// The relative error allowed for each second.
    pub error_rate: f64,
    pub adaptation: Adaptation,
    pub roundoff: f64,
}
