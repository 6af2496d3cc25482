//! Arnoldi's process, as the host asks it of a device that keeps the inner products to itself.
//!
//! An iteration applies the operator, w = H v_j / σ, and takes two passes over the window of earlier vectors. The first
//! gives w·v_i and v_j·v_i, which is a new row of their Gram matrix G. Modified Gram–Schmidt then needs no vectors
//! (Świrydowicz et al. 2021), and the second pass subtracts:
//!
//! ```text
//! h_i = (w·v_i − Σ_{k<i} G_ik h_k) / G_ii        β² = w·w − Σ G_ii h_i²        v_{j+1} = (w − Σ h_i v_i) / β
//! ```
//!
//! No vector is taken to be of unit length or orthogonal to another, so rounding does not feed on itself.

use std::ops::Range;

use num_complex::Complex64;

use super::handles::{PointSet, Vector};
use crate::error::Result;
use crate::grid::Region;

/// β² is at least this many roundoffs of w·w. Below that it is noise, and a larger β only makes v_{j+1} shorter.
pub const LEAST_REMAINDER: f64 = 16.0;

/// The sources as a block of the operator: one undamped oscillator for each harmonic.
pub struct Oscillators {
    /// ω / σ.
    pub rates: Vec<f64>,
    /// `[channel][harmonic]`: a channel's amplitude is Re Σ of these times the oscillators.
    pub outputs: Vec<Vec<Complex64>>,
}

/// What holds for all iterations of a substep.
pub struct Process<'a> {
    /// The first is the state as it is.
    pub basis: &'a [Vector],
    /// How many earlier vectors each new one is made orthogonal to.
    pub window: usize,
    /// While the sources sound: their block, which is the same for the life of `points`, and its part of the first vector.
    pub oscillators: Option<(&'a Oscillators, &'a [Complex64])>,
    pub points: PointSet,
    /// Whether each v_j is recorded.
    pub record: bool,
    /// What to compute, and the numbers of a state that lie there.
    pub strips: &'a [Region],
    pub spans: &'a [Range<usize>],
}

impl Process<'_> {
    /// The vectors that iteration j makes the new one orthogonal to.
    pub fn rows(&self, j: usize) -> Range<usize> {
        (j + 1).saturating_sub(self.window)..j + 1
    }
}

/// What an iteration gives.
#[derive(Debug, Clone)]
pub struct Column {
    /// v_j·v_j.
    pub square: f64,
    /// h_i for the [rows](Process::rows), then β.
    pub entries: Vec<f64>,
}

pub trait DeviceArnoldi {
    /// With one read-back. Iterations after the first go on from the last call.
    fn iterate(&mut self, process: &Process, iterations: Range<usize>) -> Result<Vec<Column>>;
}
