//! The Laplacian on stretched rows, still in one pass.
//!
//! Its field is not the pressure p but u = p/√J. With r = J′/2J, and D the derivative by the row's index:
//!
//! ```text
//! ∂²p/∂z² = √J (D² + q) u / J²        D² + q = (D − r)(D + r)
//! ```
//!
//! That is symmetric if a row has the mass J². q comes from the stencil itself, so that an even pressure stays still.

use crate::grid::{Rows, Weights};

/// Of one row.
#[derive(Clone, Copy)]
pub struct StretchedRow {
    /// 1/J².
    pub factor: f64,
    /// The middle weight of D² + q, times the weights' scale.
    pub middle: f64,
    /// r/2 on the half rows above and below it.
    pub rises: [f64; 2],
}

impl StretchedRow {
    pub fn new(rows: &Rows, weights: &Weights, row: isize) -> Self {
        let metric = |ahead: isize| rows.point(row + ahead, false)[1];
        let [here, above, below] = [0, -1, 1].map(metric).map(f64::sqrt);
        let pair = |(weight, tap): (&f64, isize)| weight * (here / metric(-tap).sqrt() + here / metric(tap).sqrt());
        Self {
            factor: here.powi(-4),
            middle: -weights.second[1..].iter().zip(1..).map(pair).sum::<f64>(),
            rises: [(here - above) / (here + above), (below - here) / (below + here)],
        }
    }

    /// A bound on its ρ², over that of an even row along z.
    pub fn stiffness(&self, weights: &Weights) -> f64 {
        // The shortest wave has about twice the middle weight.
        self.factor * (1.0 + 0.5 * (self.middle / weights.second[0] - 1.0).abs())
    }
}
