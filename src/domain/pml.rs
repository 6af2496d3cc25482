//! The PML: inside an axis's layers, each derivative D along it becomes D + ψ with ψ' = −(β + α) ψ − β D.
//!
//! Waves whose energy runs against their phase grow in a PML. A multiaxial one (Meza-Fajardo and Papageorgiou 2008)
//! also stretches the other axes a little. Stretching all axes alike is the same as damping every field, which needs no
//! memories. The sponge damps the velocities alone, twice as fast.

use crate::grid::Boundary;
use crate::model::Model;

/// The reflection of a wave that meets the least derived damping head on at the fastest velocity.
const HEAD_ON_REFLECTION: f64 = 1e-5;
/// The greatest rate of the sponge, as a share of β0. A guess, which the long runs of the tests bear out: a weaker one
/// lets more guided waves grow, and a stronger one reflects more.
const SPONGE: f64 = 0.04;
/// The share of the outermost cell's β that a corner's mode feels at least. Runs blow up as if it were 0.5 to 0.9.
const CORNER_DAMPING: f64 = 0.45;

/// Rates are in 1/s. A depth counts the cells from the last node of the model.
#[derive(Debug, Clone, Copy)]
pub struct Pml {
    cells: usize,
    /// β0.
    damping: f64,
    /// α.
    shift: f64,
    /// Of the sponge, the shares of β0 that grow as the depth's fourth power and as the depth.
    sponge: [f64; 2],
}

/// One stage of a first derivative D and its memory: t = memory + kept · D, and then forcing · t + decay · memory is the
/// memory's rate, or for leapfrog its new value.
pub struct MemoryWeights {
    pub kept: f64,
    pub forcing: f64,
    pub decay: f64,
}

impl Pml {
    pub fn new(boundary: &Boundary, model: &Model, has_sponge: bool) -> Self {
        let sponge = if has_sponge { [SPONGE, boundary.pml_drag] } else { [0.0; 2] };
        Self {
            cells: boundary.pml_cells,
            damping: Self::damping_of(boundary, model),
            shift: boundary.pml_shift,
            sponge,
        }
    }

    /// β0, as given or from the fastest velocity.
    pub fn damping_of(boundary: &Boundary, model: &Model) -> f64 {
        let thickness = boundary.pml_cells as f64 * model.grid.spacing;
        match (boundary.pml_cells, boundary.pml_damping) {
            (0, _) => 0.0,
            (_, Some(damping)) => damping,
            (_, None) => -1.5 * model.fastest * HEAD_ON_REFLECTION.ln() / thickness * boundary.grazing_gain,
        }
    }

    fn share(&self, depth: f64) -> f64 {
        (depth / self.cells.max(1) as f64).clamp(0.0, 1.0)
    }

    /// β, times `unit`.
    pub fn beta(&self, depth: f64, unit: f64) -> f64 {
        unit * self.damping * self.share(depth).powi(2)
    }

    /// The rate at which each axis's layers damp the velocities.
    pub fn sponge(&self, depth: f64) -> f64 {
        (self.sponge[0] * self.share(depth).powi(4) + self.sponge[1] * self.share(depth)) * self.damping
    }

    /// Falls smoothly from 1 to 0 over the layer's first half.
    pub fn fading(&self, depth: f64) -> f64 {
        (std::f64::consts::PI * self.share(depth).min(0.5)).cos().powi(2)
    }

    pub fn has_sponge(&self) -> bool {
        self.sponge(self.cells as f64) > 0.0
    }

    /// For the rate of the memory, where rates are multiplied by `unit`.
    pub fn memory_rate(&self, depth: f64, unit: f64) -> MemoryWeights {
        MemoryWeights { kept: 1.0, forcing: -self.beta(depth, unit), decay: -unit * self.shift }
    }

    /// For a step by the trapezoidal rule. Between steps the memory holds all of ψ but the new derivative's share.
    pub fn memory_step(&self, depth: f64, half_step: f64) -> MemoryWeights {
        let (b, shift) = (self.beta(depth, half_step), half_step * self.shift);
        MemoryWeights {
            kept: (1.0 + shift) / (1.0 + shift + b),
            forcing: -2.0 * b / ((1.0 + shift) * (1.0 + shift + b)),
            decay: (1.0 - shift) / (1.0 + shift),
        }
    }

    /// It puts no eigenvalue further to the left.
    pub fn decay(&self) -> f64 {
        if self.damping > 0.0 { self.damping + self.shift } else { 0.0 }
    }

    /// At least this damps the grid's shortest wave, where it stands still in a corner of the layers.
    pub fn corner_damping(&self) -> f64 {
        CORNER_DAMPING * self.damping * (1.0 - 1.0 / self.cells.max(1) as f64).powi(2)
    }
}
