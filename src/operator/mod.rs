//! The discrete operator H of dU/dt = H U + f s(t), as data that both back ends read.
//!
//! Kernels work without dimensions. Lengths are in cells, and with σ near the spectral radius they apply H/σ to fields
//! that are scaled to like sizes.

pub mod layout;
mod lowering;
pub mod plane;
pub mod points;
pub mod program;
pub mod reach;
pub mod stencil;
mod surface_growth;
pub mod system;
mod travel;

use std::sync::{Arc, OnceLock};

use crate::array::Real;
use crate::physics::{Coefficient, Physics, Rock, acoustic};
use crate::problem::{Boundary, Model, Region, Space, Top, X, Y, Z};
use layout::{Extent, Layout};
use plane::Plane;
use stencil::SURFACE_TAPS;
use system::System;

/// ρ h / c for the interior stencil in 2-D and in 3-D, and for the one-sided rows.
const PLANE_RADIUS: f64 = 3.6060;
const VOLUME_RADIUS: f64 = 4.4165;
const NEUMANN_RADIUS: f64 = 4.411;

/// Which kernels apply the operator.
#[derive(Debug)]
pub enum Form {
    /// Those that are tuned for 2-D acoustics.
    Plane(Arc<Plane>),
    /// Those that follow a physics' table.
    Table(Arc<System>),
}

#[derive(Debug)]
pub struct Operator {
    pub model: Arc<Model>,
    pub boundary: Boundary,
    pub layout: Layout,
    pub physics: Physics,
    pub form: Form,
    /// ρ in 1/s: no eigenvalue has a larger imaginary part.
    pub radius: f64,
    /// β0 in 1/s: real parts lie in [−β0, 0].
    pub damping: f64,
    /// σ in 1/s. A power of two, so scaling by it rounds nothing.
    pub rate: f64,
    block_speeds: OnceLock<ndarray::Array3<f32>>,
}

impl Operator {
    pub fn new(model: Arc<Model>, boundary: Boundary) -> Self {
        let whole = model.whole();
        Self::within(model, boundary, &whole)
    }

    /// On a part of the model, with the whole model's step and damping.
    pub fn within(model: Arc<Model>, boundary: Boundary, window: &Region) -> Self {
        let is_plane = model.space() == Space::Plane;
        let mut radius = if is_plane { PLANE_RADIUS } else { VOLUME_RADIUS } * model.fastest / model.spacing;
        if boundary.top == Top::Neumann {
            let near_surface = model.fastest_in(&Region { z: 0..SURFACE_TAPS.min(model.shape[Z]), ..model.whole() });
            radius = radius.max(NEUMANN_RADIUS * near_surface / model.spacing);
        }
        let (layout, rate) = (Layout::new(window, &boundary), radius.log2().round().exp2());
        let physics = acoustic::physics(model.spacing * rate);
        let form = match is_plane {
            true => Form::Plane(Arc::new(Plane::new(&layout, &boundary))),
            false => Form::Table(Arc::new(System::new(&layout, &physics))),
        };
        Self {
            layout,
            physics,
            form,
            damping: boundary.damping(&model),
            rate,
            model,
            boundary,
            radius,
            block_speeds: OnceLock::new(),
        }
    }

    /// The numbers in a vector.
    pub fn len(&self, extent: Extent) -> usize {
        match (&self.form, extent) {
            (_, Extent::Numbers(len)) => len,
            (_, Extent::Wavefield) => self.layout.field_len,
            (Form::Plane(plane), Extent::Level) => plane.level_len,
            (Form::Plane(plane), Extent::State) => plane.level_len + self.layout.field_len,
            (Form::Table(system), _) => system.state_len,
        }
    }

    pub fn coefficients_len(&self) -> usize {
        if let Form::Table(system) = &self.form { system.coefficients_len } else { self.layout.field_len }
    }

    /// The longest stable leapfrog step.
    pub fn leapfrog_limit(&self) -> f64 {
        2.0 / self.radius
    }

    /// At a node of the padded grid, where the model's edges repeat.
    pub fn coefficient(&self, Coefficient(index): Coefficient, node: [usize; 3]) -> f64 {
        let node = [X, Y, Z].map(|axis| self.layout[axis].nearest_model_node(node[axis]));
        self.physics.coefficients[index](Rock { model: &self.model, node })
    }

    /// Writes every coefficient of the plane `x`, one after the other, into zeros.
    pub fn fill_coefficients<T: Real>(&self, x: usize, plane: &mut [T]) {
        let (layout, live) = (&self.layout, self.layout.live());
        for (formula, values) in self.physics.coefficients.iter().zip(plane.chunks_mut(layout.y.len * layout.stride)) {
            for [x, y] in live.overlap(&live.with(X, x..x + 1)).columns() {
                let [across, aside] = [layout.x.nearest_model_node(x), layout.y.nearest_model_node(y)];
                for z in live.z.clone() {
                    let node = [across, aside, layout.z.nearest_model_node(z)];
                    values[y * layout.stride + z] = T::of(formula(Rock { model: &self.model, node }));
                }
            }
        }
    }
}
