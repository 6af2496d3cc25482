//! The discrete operator H of dU/dt = H U + f s(t), as tables that both back ends read.
//!
//! Kernels work without dimensions. With σ near the spectral radius, they hold (u, v/σ, h·w) and apply
//! H/σ, so the parts of a state have like sizes:
//!
//! ```text
//! u'   = v
//! v'   = k (Δu + div w) − (βx + βz) v − βx βz u        k = (c / hσ)²
//! w_x' = −βx w_x + (βz − βx) ∂x u                      and likewise w_z
//! ```

pub mod layout;
pub mod points;
pub mod reach;
pub mod stencil;
mod surface_growth;

use std::sync::{Arc, OnceLock};

use crate::array::Real;
use crate::problem::{Boundary, Model, Top};
use layout::{Axis, Layout};
use stencil::{SECOND_SCALE, SURFACE_TAPS, Surface};

/// ρ h / c for the interior stencil and for the one-sided rows.
const INTERIOR_RADIUS: f64 = 3.6060;
const NEUMANN_RADIUS: f64 = 4.411;

#[derive(Debug)]
pub struct Operator {
    pub model: Arc<Model>,
    pub boundary: Boundary,
    pub layout: Layout,
    pub surface: Option<Surface>,
    /// ρ in 1/s: no eigenvalue has a larger imaginary part.
    pub radius: f64,
    /// β0 in 1/s: real parts lie in [−β0, 0].
    pub damping: f64,
    /// σ in 1/s. A power of two, so scaling by it rounds nothing.
    pub rate: f64,
    block_speeds: OnceLock<ndarray::Array2<f64>>,
}

impl Operator {
    pub fn new(model: Arc<Model>, boundary: Boundary) -> Self {
        let mut radius = INTERIOR_RADIUS * model.fastest / model.spacing;
        if boundary.top == Top::Neumann {
            let near_surface = model.fastest_in(0..model.shape[0], 0..SURFACE_TAPS.min(model.shape[1]));
            radius = radius.max(NEUMANN_RADIUS * near_surface / model.spacing);
        }
        let damping = boundary.damping(&model);
        Self {
            layout: Layout::new(model.shape, &boundary),
            surface: Surface::new(boundary.top, boundary.pml_derivative_order),
            rate: radius.log2().round().exp2(),
            model,
            boundary,
            radius,
            damping,
            block_speeds: OnceLock::new(),
        }
    }

    /// The longest stable leapfrog step.
    pub fn leapfrog_limit(&self) -> f64 {
        2.0 / self.radius
    }

    /// The velocity at a node of the padded grid, where the model's edges repeat.
    pub fn velocity(&self, x: usize, z: usize) -> f64 {
        self.model.at(self.layout.x.nearest_model_node(x), self.layout.z.nearest_model_node(z))
    }

    /// Writes k / `SECOND_SCALE` at the live nodes of a zeroed field.
    pub fn fill_stiffness<T: Real>(&self, field: &mut [T]) {
        let scale = (self.model.spacing * self.rate).powi(-2) / SECOND_SCALE;
        for x in self.layout.x.live.clone() {
            for z in self.layout.z.live.clone() {
                field[self.layout.nodes.at(x, z)] = T::of(scale * self.velocity(x, z).powi(2));
            }
        }
    }

    /// The PML tables of the x axis, then those of the z axis. Each axis has four, end to end:
    /// β at nodes, β at half points, a gain at nodes and a gain at half points, which is zero past the grid.
    ///
    /// For H they hold β/σ and gains of 1. For leapfrog they hold b = β · `half_step` and 1 / (1 + b).
    pub fn profiles<T: Real>(&self, half_step: Option<f64>) -> Vec<T> {
        let scale = half_step.unwrap_or(1.0 / self.rate) * self.damping;
        let gain = |b: f64| if half_step.is_some() { 1.0 / (1.0 + b) } else { 1.0 };
        let tables = |axis: &Axis| {
            let beta = |at: f64| {
                let depth = (axis.model.start as f64 - at).max(at - (axis.model.end - 1) as f64);
                scale * (depth / self.boundary.pml_cells.max(1) as f64).clamp(0.0, 1.0).powi(2)
            };
            let entry = |table, index: usize| match table {
                0 => beta(index as f64),
                1 => beta(index as f64 + 0.5),
                2 => gain(beta(index as f64)),
                _ if index < axis.live.end => gain(beta(index as f64 + 0.5)),
                _ => 0.0,
            };
            (0..4 * axis.len).map(|at| T::of(entry(at / axis.len, at % axis.len))).collect::<Vec<T>>()
        };
        [tables(&self.layout.x), tables(&self.layout.z)].concat()
    }
}
