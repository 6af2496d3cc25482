//! The small problem of a substep: exp(τA) e₁, and how long that is accurate.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::options::Krylov;
use crate::backend::arnoldi::Column;

/// A substep is found to within one of this many parts.
const SCAN: usize = 96;
/// A basis that is not orthogonal can cancel, which the estimate does not see. Its weights may always be this many
/// times as long as the state.
const CANCELLATION: f64 = 8.0;

pub struct Projection {
    options: Krylov,
    /// σ.
    rate: f64,
    /// In units of σ, as if the first vector had unit length. It has one row more than A, and the last entry of its
    /// exponential estimates the error.
    hessenberg: DMatrix<f64>,
    /// The length of the first vector.
    pub norm: f64,
    /// The vectors that count.
    pub size: usize,
}

impl Projection {
    pub fn new(options: Krylov, rate: f64) -> Self {
        let hessenberg = DMatrix::zeros(options.dimension + 1, options.dimension + 1);
        Self { options, rate, hessenberg, norm: 0.0, size: 0 }
    }

    /// Adds the next column, which has these `rows` above its β.
    pub fn push(&mut self, rows: Range<usize>, Column { square, entries }: &Column) {
        if self.size == 0 {
            self.norm = square.sqrt();
        }
        let length = |vector: usize| if vector == 0 { self.norm } else { 1.0 };
        for (row, entry) in (rows.start..).zip(entries) {
            self.hessenberg[(row, self.size)] = entry * length(row) / length(self.size);
        }
        self.size += 1;
    }

    /// Whether the newest vector adds nothing that the precision can tell.
    pub fn has_broken_down(&self) -> bool {
        let column = self.hessenberg.column(self.size - 1);
        column[self.size] <= self.options.roundoff * column.lp_norm(1)
    }

    /// Of the vectors, for the state `offset` into the substep.
    pub fn weights(&self, offset: f64) -> Vec<f64> {
        let evolved = self.exponential(offset);
        (0..self.size).map(|vector| evolved[(vector, 0)] * if vector == 0 { 1.0 } else { self.norm }).collect()
    }

    fn exponential(&self, time: f64) -> DMatrix<f64> {
        (self.hessenberg.view((0, 0), (self.size + 1, self.size + 1)) * (self.rate * time)).exp()
    }

    /// The relative error of exp(τA) e₁: what the space lacks, or what its cancellation leaves.
    fn error(&self, evolved: &DVector<f64>) -> f64 {
        let (estimate, length) = (evolved[self.size].abs(), evolved.norm());
        let cancels = self.options.window < self.size && length > CANCELLATION;
        if cancels { estimate.max(self.options.roundoff * length) } else { estimate }
    }

    /// That at the end of each of the parts of `length`.
    fn errors(&self, length: f64) -> impl Iterator<Item = f64> {
        let advance = self.exponential(length / SCAN as f64);
        let evolved = std::iter::successors(Some(advance.column(0).into_owned()), move |y| Some(&advance * y));
        evolved.take(SCAN).map(|y| self.error(&y))
    }

    /// How many of the first parts of a step are accurate, to within `slack`. Its end alone does not tell: the estimate
    /// comes back to zero after a whole wavelet has been missed.
    fn accurate_parts(&self, length: f64, slack: f64) -> usize {
        let each = slack * self.options.error_rate * length / SCAN as f64;
        self.errors(length).zip(1..).take_while(|&(error, parts)| error <= f64::from(parts) * each).count()
    }

    pub fn suffices(&self, length: f64) -> bool {
        self.accurate_parts(length, 1.0) == SCAN
    }

    /// The worst error within a substep, if that is more than `slack` times too much.
    pub fn miss(&self, length: f64, slack: f64) -> Option<f64> {
        (self.accurate_parts(length, slack) < SCAN).then(|| self.errors(length).fold(0.0, f64::max))
    }

    pub fn longest_accurate(&self, mut limit: f64) -> f64 {
        for _ in 0..4 {
            let (part, passed) = (limit / SCAN as f64, self.accurate_parts(limit, 1.0));
            if passed >= SCAN / 8 {
                return passed as f64 * part;
            }
            limit = (passed + 1) as f64 * part;
        }
        limit
    }
}
