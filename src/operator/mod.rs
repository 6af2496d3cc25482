//! The discrete operator H of dU/dt = H U + f s(t), as data that both back ends read.
//!
//! Kernels work without dimensions. Lengths are in cells, and with σ near the spectral radius they apply H/σ to fields
//! that are scaled to like sizes.

pub mod layout;
pub mod plane;
pub mod points;
pub mod reach;
pub mod stencil;
mod surface_growth;

use std::sync::{Arc, OnceLock};

use crate::problem::{Boundary, Model, Region, Top, X, Y, Z};
use layout::{Extent, Layout};
use plane::Plane;
use stencil::{SECOND_SCALE, SURFACE_TAPS};

/// ρ h / c for the interior stencil and for the one-sided rows.
const INTERIOR_RADIUS: f64 = 3.6060;
const NEUMANN_RADIUS: f64 = 4.411;

/// Which kernels apply the operator.
#[derive(Debug)]
pub enum Form {
    Plane(Arc<Plane>),
}

#[derive(Debug)]
pub struct Operator {
    pub model: Arc<Model>,
    pub boundary: Boundary,
    pub layout: Layout,
    pub form: Form,
    /// ρ in 1/s: no eigenvalue has a larger imaginary part.
    pub radius: f64,
    /// β0 in 1/s: real parts lie in [−β0, 0].
    pub damping: f64,
    /// σ in 1/s. A power of two, so scaling by it rounds nothing.
    pub rate: f64,
    block_speeds: OnceLock<ndarray::Array3<f64>>,
}

impl Operator {
    pub fn new(model: Arc<Model>, boundary: Boundary) -> Self {
        let mut radius = INTERIOR_RADIUS * model.fastest / model.spacing;
        if boundary.top == Top::Neumann {
            let near_surface = model.fastest_in(&Region { z: 0..SURFACE_TAPS.min(model.shape[Z]), ..model.whole() });
            radius = radius.max(NEUMANN_RADIUS * near_surface / model.spacing);
        }
        let layout = Layout::new(&model.whole(), &boundary);
        Self {
            form: Form::Plane(Arc::new(Plane::new(&layout, &boundary))),
            layout,
            damping: boundary.damping(&model),
            rate: radius.log2().round().exp2(),
            model,
            boundary,
            radius,
            block_speeds: OnceLock::new(),
        }
    }

    /// The numbers in a vector.
    pub fn len(&self, extent: Extent) -> usize {
        match (&self.form, extent) {
            (_, Extent::Wavefield) => self.layout.field_len,
            (Form::Plane(plane), Extent::Level) => plane.level_len,
            (Form::Plane(plane), Extent::State) => plane.level_len + self.layout.field_len,
        }
    }

    /// The longest stable leapfrog step.
    pub fn leapfrog_limit(&self) -> f64 {
        2.0 / self.radius
    }

    /// (c / hσ)² / `SECOND_SCALE` at a node of the padded grid, where the model's edges repeat.
    fn stiffness(&self, node: [usize; 3]) -> f64 {
        let velocity = self.model.at([X, Y, Z].map(|axis| self.layout[axis].nearest_model_node(node[axis])));
        (self.model.spacing * self.rate).powi(-2) / SECOND_SCALE * velocity.powi(2)
    }
}
