//! The operator of one model and its boundaries.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::spectral_bound;
use super::stencils::closure::Closure;
use super::stencils::laplacian::SURFACE_TAPS;
use super::stencils::stretched_rows::StretchedRow;
use super::storage::layout::{Axis, Extent, Layout};
use super::storage::plane::Plane;
use super::storage::state::{StateLayout, Storage};
use crate::array::Real;
use crate::domain::{Absorber, Block, Face, Pml};
use crate::grid::staggered;
use crate::grid::{Boundary, Offset, Region, Space, Weights, X, Y, Z};
use crate::model::Model;
use crate::physics::{Cell, Coefficient, Formula, Physics, Site};
use crate::threads::pooled;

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
    Table(Arc<StateLayout>),
}

#[derive(Debug)]
pub struct Operator {
    /// On the rows that are computed, and on the regular nodes of results.
    pub model: Arc<Model>,
    pub regular: Arc<Model>,
    pub boundary: Boundary,
    pub block: Block,
    pub absorber: Absorber,
    pub layout: Layout,
    pub physics: Arc<Physics>,
    pub closure: Option<Arc<Closure>>,
    pub form: Form,
    /// ρ in 1/s: no eigenvalue has a larger imaginary part.
    pub radius: f64,
    /// σ in 1/s. A power of two, so scaling by it rounds nothing.
    pub rate: f64,
    pub block_speeds: OnceLock<ndarray::Array3<f32>>,
}

impl Operator {
    pub fn new(model: Arc<Model>, boundary: Boundary) -> Self {
        Self::with_physics(model, boundary, Physics::of)
    }

    /// `physics` is as [`Physics::of`].
    pub fn with_physics(
        regular: Arc<Model>,
        boundary: Boundary,
        physics: impl FnOnce(&Model, f64, bool) -> Physics,
    ) -> Self {
        let model = Arc::clone(regular.computed());
        let (block, grid) = (Block::whole(&model, &boundary), &model.grid);
        let closure = Closure::new(block.top(), &grid.rows, &model.weights).map(Arc::new);
        let mut radius = interior_radius(&model, model.fastest);
        if grid.rows.has_metric() {
            radius = stretched_radius(&model);
        }
        if block.top() == Face::OneSided {
            let near_surface = model.fastest_in(&grid.whole().with(Z, 0..SURFACE_TAPS.min(grid.shape[Z])));
            radius = radius.max(NEUMANN_RADIUS * near_surface / grid.spacing);
        }
        let rate = radius.log2().round().exp2();
        let physics = Arc::new(physics(&model, grid.spacing * rate, block.top() == Face::FreeSurface));
        let absorber = Absorber::new(&boundary, &model, physics.has_backward_waves);
        if physics.motion.is_some() {
            radius = rate * spectral_bound::bound(&physics, &model, closure.as_deref());
        }
        let ((layout, form), block_speeds) =
            (laid_out(&block, &absorber, &boundary, &physics, &model.weights), OnceLock::new());
        Self { model, regular, boundary, block, absorber, layout, physics, closure, form, radius, rate, block_speeds }
    }

    /// On another block of the model, with the same step and damping.
    pub fn on(&self, block: Block) -> Self {
        let (layout, form) = laid_out(&block, &self.absorber, &self.boundary, &self.physics, &self.model.weights);
        let (model, physics) = (Arc::clone(&self.model), Arc::clone(&self.physics));
        let (regular, closure) = (Arc::clone(&self.regular), self.closure.clone());
        Self { model, regular, block, layout, physics, closure, form, block_speeds: OnceLock::new(), ..*self }
    }

    /// The same on a window of the model, which gets the model's faces.
    pub fn within(&self, window: &Region) -> Self {
        self.on(Block { nodes: window.clone(), ..self.block })
    }

    /// The index at which a regular node lies.
    pub fn index_of_regular(&self, axis: usize, node: usize) -> f64 {
        let (grid, regular) = (&self.model.grid, &self.regular.grid);
        if axis != Z || self.regular.stratified.is_none() {
            return node as f64;
        }
        let index = grid.index(Z, (regular.origin[Z] - grid.origin[Z]) / grid.spacing + node as f64);
        if (index - index.round()).abs() < 1e-7 { index.round() } else { index }
    }

    /// The same along z where the rows have relief. Nothing if it lies in the air, or below the rows that are held.
    pub fn row_of_regular(&self, [x, y, row]: [usize; 3]) -> Option<f64> {
        let (grid, last) = (&self.model.grid, (self.layout.window().z.end - 1) as f64);
        let depth = grid.relief.as_ref()?.depth_in_column([x, y], self.regular.grid.coordinate(Z, row as f64));
        Some(grid.index(Z, depth))
            .filter(|index| (-1e-6..last + 1e-6).contains(index))
            .map(|index| index.clamp(0.0, last))
    }

    /// The regular nodes that it holds. With relief, some rows of each column may lie outside it.
    pub fn regular_window(&self) -> Region {
        let (window, rows, grid) = (self.layout.window(), self.regular.grid.shape[Z], &self.model.grid);
        let is_cut = (window.z.end < grid.shape[Z] || grid.rows.bottom().is_some()) && grid.relief.is_none();
        let is_beyond = |row: &usize| is_cut && self.index_of_regular(Z, *row) > (window.z.end - 1) as f64;
        window.with(Z, window.z.start..(0..rows).find(is_beyond).unwrap_or(rows))
    }

    /// Whether its fields are velocities and stresses.
    pub fn is_staggered(&self) -> bool {
        self.physics.motion.is_some()
    }

    /// In 1/s: no eigenvalue lies further to the left.
    pub fn decay(&self) -> f64 {
        self.absorber.decay().max(self.model.relaxation.fastest_rate())
    }

    /// The damping and the frequency, in 1/s, of a mode that exists for certain: the grid's shortest wave stands still in
    /// the PML's lower corners, where it is damped by β along every axis.
    pub fn corner_mode(&self) -> [f64; 2] {
        let model = &self.model;
        let speed = |[x, y]: [usize; 2]| {
            model.speed_at([x * (model.grid.shape[X] - 1), y * (model.grid.shape[Y] - 1), model.grid.shape[Z] - 1])
        };
        let fastest = Region::of([2, 2, 1]).columns().map(speed).fold(0.0, f64::max);
        [self.absorber.pml().map_or(0.0, Pml::corner_damping), interior_radius(model, fastest).min(self.radius)]
    }

    /// The numbers in a vector.
    pub fn len(&self, extent: Extent) -> usize {
        match (&self.form, extent) {
            (_, Extent::Numbers(len)) => len,
            (_, Extent::Wavefield) => self.layout.field_len,
            (Form::Plane(plane), Extent::State) => plane.level_len + self.layout.field_len,
            (Form::Table(state_layout), Extent::State) => state_layout.state_len,
        }
    }

    /// How many vectors hold the state of leapfrog, and their extent.
    pub fn leapfrog_vectors(&self, is_summed: bool) -> (usize, Extent) {
        match &self.form {
            Form::Plane(plane) => (2, if is_summed { Extent::State } else { Extent::Numbers(plane.level_len) }),
            Form::Table(_) => (1, Extent::State),
        }
    }

    /// The numbers at the start of a state that a back end keeps in one piece.
    pub fn undivided_len(&self) -> usize {
        self.len(self.leapfrog_vectors(false).1)
    }

    /// Whether its PML stretches each derivative by itself. The paper's couples the axes.
    pub fn stretches_each_derivative(&self) -> bool {
        matches!(self.form, Form::Table(_))
    }

    /// Where the coefficients lie, if they are a table's.
    pub fn coefficient_storage(&self) -> Option<Storage> {
        if let Form::Table(state_layout) = &self.form { Some(state_layout.coefficients) } else { None }
    }

    pub fn coefficients_len(&self) -> usize {
        if let Form::Table(state_layout) = &self.form { state_layout.coefficients_len } else { self.layout.field_len }
    }

    /// ρ of the Laplacian on even rows.
    pub fn even_radius(&self) -> f64 {
        interior_radius(&self.model, self.model.fastest)
    }

    /// The longest stable leapfrog step.
    pub fn leapfrog_limit(&self) -> f64 {
        2.0 / self.radius
    }

    /// How many cells of the medium a node of the padded grid stands for along an axis, or the half point after it.
    pub fn share(&self, axis: usize, node: usize, is_half: bool) -> f64 {
        let (nodes, at) = (&self.layout[axis], staggered(node, is_half));
        let closure = self.closure.as_ref().filter(|_| axis == Z);
        closure.map_or(1.0, |closure| closure.share(nodes.row(node), is_half))
            * if axis == Z { self.row_mass(node, is_half) } else { 1.0 }
            * self.absorber.stretch(nodes.depth(at))
    }

    /// The part of that which stretched rows give.
    pub fn row_mass(&self, row: usize, is_half: bool) -> f64 {
        self.model.grid.rows.point(self.layout.z.row(row), is_half)[1] * self.field_scale(row).powi(2)
    }

    /// What a field on a row of the padded grid stands for, over its value. See [`StretchedRow`].
    pub fn field_scale(&self, row: usize) -> f64 {
        if self.is_staggered() { 1.0 } else { self.model.grid.rows.point(self.layout.z.row(row), false)[1].sqrt() }
    }

    /// For each row of the padded grid, or none if they are even.
    pub fn stretched_rows(&self) -> Vec<StretchedRow> {
        let (Model { grid, weights, .. }, rows) = (&*self.model, &self.layout.z);
        let all = (0..rows.len).filter(|_| grid.rows.has_metric());
        all.map(|row| StretchedRow::new(&grid.rows, weights, rows.row(row))).collect()
    }

    /// The product of those, and of the relief's metric.
    pub fn volume(&self, node: [usize; 3], offset: Offset) -> f64 {
        (0..3).map(|axis| self.share(axis, node[axis], offset[axis])).product::<f64>() * self.metric(node, offset)
    }

    /// How many cells of the medium a point of a node of the model stands for along z.
    pub fn height(&self, node: [usize; 3], offset: Offset) -> f64 {
        let node = self.layout.padded(node);
        self.share(Z, node[Z], offset[Z]) * self.metric(node, offset)
    }

    /// J of the relief.
    pub fn metric(&self, node: [usize; 3], offset: Offset) -> f64 {
        let grid = &self.model.grid;
        grid.relief.as_ref().map_or(1.0, |_| grid.bent(self.in_grid(node), offset).metric)
    }

    /// A node of the padded grid, from the whole model's first.
    #[inline]
    pub fn in_grid(&self, node: [usize; 3]) -> [isize; 3] {
        [X, Y, Z].map(|axis| self.layout[axis].row(node[axis]))
    }

    #[inline]
    fn at_site<R>(&self, node: [usize; 3], of: impl FnOnce(&Site) -> R) -> R {
        let depth = |axis: usize, is_half| self.layout[axis].depth(staggered(node[axis], is_half));
        let layers = &|axis: usize, is_half: bool| self.absorber.beside_interpolation(depth(axis, is_half));
        of(&Site { cell: self.cell(node), grid: &self.model.grid, node: self.in_grid(node), layers })
    }

    /// What the grid multiplies a formula by.
    pub fn weight(&self, formula: &Formula, node: [usize; 3]) -> f64 {
        self.at_site(node, |site| self.physics.weight(formula, site))
    }

    /// At a node of the padded grid. Beyond the model and its rim, the edges repeat.
    #[inline]
    pub fn cell(&self, node: [usize; 3]) -> Cell<'_> {
        let rim = self.model.rim();
        let nearest = |axis: usize, ahead: usize| self.layout[axis].nearest_within(node[axis] + ahead, rim[axis]);
        let nodes = |axis: usize| [nearest(axis, 0), nearest(axis, 1)];
        Cell::new(self.model.outer(), [nodes(X), nodes(Y), nodes(Z)], node[Z] == 0 && self.block.top().is_unloaded())
    }

    pub fn coefficient(&self, Coefficient(index): Coefficient, node: [usize; 3]) -> f64 {
        self.evaluated(&self.physics.coefficients[index], node)
    }

    #[inline]
    fn evaluated(&self, formula: &Formula, node: [usize; 3]) -> f64 {
        self.at_site(node, |site| self.physics.evaluated(formula, site))
    }

    /// Writes every coefficient of the plane `x`, one after the other, into zeros.
    pub fn fill_coefficients<T: Real>(&self, x: usize, plane: &mut [T]) {
        let (layout, formulas) = (&self.layout, &self.physics.coefficients);
        let live = |formula: &Formula| Region::from_fn(|axis| layout[axis].points(formula.offset[axis]));
        let (live, each) = (Vec::from_iter(formulas.iter().map(live)), layout.y.len * layout.stride);
        let all = Region::around(live.iter().cloned());
        for [x, y] in all.overlap(&all.with(X, x..x + 1)).columns() {
            let rows = Vec::from_iter(
                live.iter().map(|live| if live.x.contains(&x) && live.y.contains(&y) { live.z.clone() } else { 0..0 }),
            );
            for z in all.z.clone() {
                self.at_site([x, y, z], |site| {
                    for (index, formula) in formulas.iter().enumerate().filter(|(index, _)| rows[*index].contains(&z)) {
                        plane[index * each + y * layout.stride + z] = T::of(self.physics.evaluated(formula, site));
                    }
                });
            }
        }
    }
}

/// ρ in uniform rock of this speed.
fn interior_radius(model: &Model, speed: f64) -> f64 {
    let of_taylor = if model.grid.space() == Space::Plane { PLANE_RADIUS } else { VOLUME_RADIUS };
    of_taylor * model.weights.stretch() * speed / model.grid.spacing
}

/// The Laplacian's ρ on stretched rows. It is no more than the greatest that any row would have by itself.
fn stretched_radius(model: &Model) -> f64 {
    let (outer, axes) = (model.outer(), model.grid.space().axes().len() as f64);
    let of_row = |(speed, row): (f64, isize)| {
        let stiffness = StretchedRow::new(&outer.grid.rows, &model.weights, row).stiffness(&model.weights);
        interior_radius(model, if model.is_bounded { model.fastest } else { speed })
            * (1.0 + (stiffness - 1.0) / axes).sqrt()
    };
    outer.fastest_by_row().into_iter().zip(0..).map(of_row).fold(0.0, f64::max)
}

fn laid_out(
    block: &Block,
    absorber: &Absorber,
    boundary: &Boundary,
    physics: &Physics,
    weights: &Weights,
) -> (Layout, Form) {
    let layout = Layout::new(block, boundary.pml_cells, physics.motion.is_some());
    let form = match (&physics.motion, Space::of(block.nodes.shape())) {
        (None, Space::Plane) => {
            Form::Plane(Arc::new(Plane::new(&layout, block.top(), weights, boundary.pml_derivative_order)))
        }
        _ => Form::Table(Arc::new(StateLayout::new(&layout, physics, absorber))),
    };
    (layout, form)
}

impl Operator {
    /// Writes the stiffness at the live nodes of a zeroed field.
    pub fn fill_stiffness<T: Real>(&self, field: &mut [T]) {
        let planes = field[self.layout.nodes.at([0; 3])..].par_chunks_mut(self.layout.stride).take(self.layout.x.len);
        pooled(|| planes.enumerate().with_min_len(64).for_each(|(x, plane)| self.fill_coefficients(x, plane)));
    }

    /// The PML tables of the x axis, then those of the z axis. Each axis has four, end to end:
    /// β at nodes, β at half points, a gain at nodes and a gain at half points, which is zero past the grid.
    ///
    /// Stretched rows add their factor, their middle weight and their two rises.
    ///
    /// For H they hold β/σ and gains of 1. For leapfrog they hold b = β · `half_step` and 1 / (1 + b).
    pub fn profiles<T: Real>(&self, half_step: Option<f64>) -> Vec<T> {
        let unit = half_step.unwrap_or(1.0 / self.rate);
        let gain = |b: f64| if half_step.is_some() { 1.0 / (1.0 + b) } else { 1.0 };
        let tables = |axis: &Axis| {
            let beta = |at: f64| self.absorber.pml().map_or(0.0, |pml| pml.beta(axis.depth(at), unit));
            let entry = |table, index: usize| match table {
                0 => beta(index as f64),
                1 => beta(index as f64 + 0.5),
                2 => gain(beta(index as f64)),
                _ if index < axis.live.end => gain(beta(index as f64 + 0.5)),
                _ => 0.0,
            };
            (0..4 * axis.len).map(|at| T::of(entry(at / axis.len, at % axis.len))).collect::<Vec<T>>()
        };
        let rows = self.stretched_rows();
        let of_rows = (0..4).flat_map(|table| {
            rows.iter().map(move |row| T::of([row.factor, row.middle, row.rises[0], row.rises[1]][table]))
        });
        [tables(&self.layout.x), tables(&self.layout.z), of_rows.collect()].concat()
    }
}
