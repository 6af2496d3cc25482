//! Constant Q in any medium. A modulus acts at once with its unrelaxed value, and its loss drives one field for each
//! of the model's [relaxations](crate::model::Relaxation):
//!
//! ```text
//! σ' = unrelaxed · ε' − Σ ωl r        r' = −ωl r + y · loss · ε'
//! ```

use num_complex::Complex64;

use super::cell::Cell;
use super::table::{Coefficient, Physics};
use super::weight::Weight;
use crate::grid::Offset;

#[derive(Clone, Copy)]
pub struct Modulus {
    unrelaxed: Coefficient,
    loss: Option<Coefficient>,
}

impl Modulus {
    pub fn new(
        physics: &mut Physics,
        offset: Offset,
        is_lossy: bool,
        of: impl Fn(&Cell) -> Complex64 + Copy + Send + Sync + 'static,
    ) -> Self {
        Self {
            unrelaxed: physics.coefficient(offset, move |cell| cell.model.relaxation.unrelaxed(of(cell))),
            loss: is_lossy.then(|| physics.coefficient(offset, move |cell| of(cell).im)),
        }
    }

    pub fn times(self, physics: &mut Physics, weight: &Weight) -> Self {
        self.coefficients().for_each(|(coefficient, _)| physics.coefficients[coefficient.0].weight = weight.clone());
        self
    }

    /// Each with whether it is the loss.
    pub fn coefficients(self) -> impl Iterator<Item = (Coefficient, bool)> {
        [(self.unrelaxed, false)].into_iter().chain(self.loss.map(|loss| (loss, true)))
    }
}
