//! What a coefficient's formula sees of the model.

use num_complex::Complex64;

use super::Offset;
use crate::problem::{Material, Model, Stiffness, X, Y, Z};

/// One cell of the padded grid.
#[derive(Clone, Copy)]
pub struct Rock<'a> {
    pub model: &'a Model,
    /// Along each axis, the model's node there and the one after it.
    pub nodes: [[usize; 2]; 3],
    /// Whether its node lies on a free surface.
    pub is_unloaded: bool,
}

impl Rock<'_> {
    #[inline]
    pub fn velocity(&self) -> f64 {
        self.model.at(self.nodes.map(|nodes| nodes[0]))
    }

    #[inline]
    pub fn stiffness(&self) -> Stiffness {
        let stiffness = self.model.material(self.nodes.map(|nodes| nodes[0])).stiffness(&self.model.relaxation);
        if self.is_unloaded { stiffness.unloaded() } else { stiffness }
    }

    /// Over the nodes around a point of the cell.
    #[inline]
    pub fn mean(&self, offset: Offset, of: impl Fn(&Material) -> Complex64) -> Complex64 {
        let [across, aside, down] = [X, Y, Z].map(|axis| &self.nodes[axis][..=usize::from(offset[axis])]);
        let mut sum = Complex64::ZERO;
        for &x in across {
            for &y in aside {
                sum += down.iter().map(|&z| of(&self.model.material([x, y, z]))).sum::<Complex64>();
            }
        }
        sum / (across.len() * aside.len() * down.len()) as f64
    }
}
