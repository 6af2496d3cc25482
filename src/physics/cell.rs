//! What a coefficient's formula sees of the model.

use std::cell::OnceCell;

use num_complex::Complex64;

use crate::grid::Offset;
use crate::grid::space::place;
use crate::grid::{X, Y, Z};
use crate::model::{BackusAverage, Material, Model, Stiffness};

/// One cell of the padded grid.
pub struct Cell<'a> {
    pub model: &'a Model,
    /// Along each axis, the model's node there and the one after it.
    pub nodes: [[usize; 2]; 3],
    /// Whether its node lies on a free surface.
    pub is_unloaded: bool,
    /// How much of its half row has the rock of the next node.
    pub lower_share: f64,
    /// Several coefficients need each of these.
    backus: OnceCell<Option<BackusAverage>>,
    stiffness: OnceCell<Stiffness>,
}

impl<'a> Cell<'a> {
    #[inline]
    pub fn new(model: &'a Model, nodes: [[usize; 2]; 3], is_unloaded: bool) -> Self {
        let mut cell = Self::on_any_row(model, nodes, is_unloaded, model.grid.rows.lower_share(nodes[Z][0]));
        // Left to the energy, a fluid's pressure on an open face would carry a false wave along it.
        cell.is_unloaded |= model.grid.rows.is_on_open_face(nodes[Z][0]) && !cell.material().is_solid();
        cell
    }

    /// Where the model does not know its rows.
    #[inline]
    pub fn on_any_row(model: &'a Model, nodes: [[usize; 2]; 3], is_unloaded: bool, lower_share: f64) -> Self {
        Self { model, nodes, is_unloaded, lower_share, backus: OnceCell::new(), stiffness: OnceCell::new() }
    }

    #[inline(always)]
    fn node(&self) -> [usize; 3] {
        [self.nodes[X][0], self.nodes[Y][0], self.nodes[Z][0]]
    }

    #[inline]
    pub fn velocity(&self) -> f64 {
        self.model.at(self.node())
    }

    #[inline]
    pub fn material(&self) -> Material {
        self.model.material(self.node())
    }

    #[inline]
    fn backus(&self) -> Option<&BackusAverage> {
        self.backus.get_or_init(|| self.model.backus.at(self.node())).as_ref()
    }

    #[inline]
    pub fn stiffness(&self) -> Stiffness {
        *self.stiffness.get_or_init(|| {
            let stiffness = self.material().stiffness(&self.model.relaxation);
            let stiffness = self.backus().map_or(stiffness, |average| average.stiffen(stiffness));
            if self.is_unloaded { stiffness.unloaded() } else { stiffness }
        })
    }

    /// Of the density and the shear modulus at a point of the cell, where it holds a level interface.
    #[inline]
    pub fn backus_factors(&self, offset: Offset) -> [f64; 2] {
        let ([row, below], half) = (self.nodes[Z], usize::from(offset[Z]));
        self.backus()
            .filter(|_| row + half <= below)
            .map_or([1.0; 2], |average| [average.density[half], average.shear[half]])
    }

    /// Over the nodes around a point of the cell. `of` gets the model and a node's number.
    #[inline(always)]
    pub fn mean(&self, offset: Offset, of: impl Fn(&Model, usize) -> Complex64) -> Complex64 {
        let (shape, first) = (self.model.grid.shape, place(self.model.grid.shape, self.node()));
        let step = |axis: usize| (self.nodes[axis][1] - self.nodes[axis][0]) * [shape[Y] * shape[Z], shape[Z], 1][axis];
        let mut steps = (0..3).filter(|&axis| offset[axis]).map(step);
        let at = |step: usize| of(self.model, first + step);
        // The last step is the one along z.
        let later = if offset[Z] { self.lower_share } else { 0.5 };
        match (steps.next(), steps.next()) {
            // The half row on an open seabed is the rock's alone.
            (Some(a), Some(b)) if later == 1.0 => (at(b) + at(a + b)) * 0.5,
            (Some(a), None) if later == 1.0 => at(a),
            (Some(a), Some(b)) => ((at(0) + at(a)) * (1.0 - later) + (at(b) + at(a + b)) * later) * 0.5,
            (Some(a), None) => at(0) * (1.0 - later) + at(a) * later,
            _ => at(0),
        }
    }
}
