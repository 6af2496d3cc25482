//! The one-sided rows of the `neumann` top are not symmetric. Under a sharp contrast, such as fast rock over slow,
//! two of their modes can merge into a complex pair, of which one grows whatever the time step.

use nalgebra::{DMatrix, Schur};

use super::discrete::Operator;
use super::stencils::laplacian::LaplacianRows;
use crate::domain::Face;
use crate::grid::{RADIUS, Z};

/// Those modes live near the surface.
const ROWS: usize = 24;
const COLUMNS: usize = 48;
/// −h² ∂²/∂x², from flat waves to the shortest.
const LATERAL: [f64; 4] = [0.0, 1.0, 3.0, 6.5];

impl Operator {
    /// The fastest growth in 1/s among some columns of the model, each taken as flat layers, and that column's x.
    pub fn surface_growth(&self) -> Option<(f64, f64)> {
        let surface =
            LaplacianRows::new(Some(self.block.top()).filter(|&top| top == Face::OneSided)?, &self.model.weights, 6)?;
        let model = &self.model;
        let rows = ROWS.min(self.layout.z.live.end);
        let second = |row: usize, tap: usize| {
            let correction = surface.second.get(tap).filter(|_| row < RADIUS).map_or(0.0, |rows| rows[row]);
            (model.weights.second.get(row.abs_diff(tap)).unwrap_or(&0.0) + correction) / model.weights.scale
        };
        let growth = |column: usize, lateral: f64| {
            let stiffness =
                |row: usize| (model.at([column, 0, row.min(model.grid.shape[Z] - 1)]) / model.fastest).powi(2);
            let matrix = DMatrix::from_fn(rows, rows, |row, tap| {
                stiffness(row) * (second(row, tap) - f64::from(row == tap) * lateral)
            });
            let squares = Schur::try_new(matrix, 1e-13, 2000).map(|schur| schur.complex_eigenvalues());
            squares.iter().flatten().map(|square| square.sqrt().re).fold(0.0, f64::max) * model.fastest
                / model.grid.spacing
        };
        let columns = (0..model.grid.shape[0]).step_by(model.grid.shape[0].div_ceil(COLUMNS));
        let rates = columns.flat_map(|column| {
            LATERAL.map(|lateral| (growth(column, lateral), model.grid.coordinate(0, column as f64)))
        });
        rates.max_by(|a, b| a.0.total_cmp(&b.0))
    }
}
