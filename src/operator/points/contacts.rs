//! Points on or beside a contact. Most fields jump or kink there, so a point takes its weights from its side alone.

use crate::grid::rows::tables::CLOSURE;
use crate::grid::{RADIUS, X, Y, Z};
use crate::operator::discrete::Operator;
use crate::operator::stencils::lagrange;

/// A point within this many cells of a contact lies on it: files round their depths.
const SLACK: f64 = 1e-3;
/// The node rows that are extrapolated towards a contact. More would magnify the ripple of its table: at 14 nodes a
/// wavelength, four leave 1.3 % and six 1.9 %.
const EXTRAPOLATED: usize = 4;

/// What a polynomial through a stratum's points is to give.
#[derive(Clone, Copy, PartialEq)]
pub enum Quantity {
    Value,
    Slope,
    /// The value, without the points on the contacts themselves.
    InnerValue,
}

impl Operator {
    /// A point on a contact belongs to the rock below, but the pressure on a seabed is the water's.
    pub fn beside_contact(&self, mut cells: [f64; 3], is_pressure: bool) -> [f64; 3] {
        let (model, above) = (&self.model, cells[Z].max(0.0) as usize);
        let depth = |row: f64| model.grid.offset(Z, row);
        if model.grid.rows.around_contact(above).is_some()
            && (depth(cells[Z]) - depth(above as f64 + 0.5)).abs() < SLACK
        {
            let [x, y] = [X, Y].map(|axis| (cells[axis].round() as usize).min(model.grid.shape[axis] - 1));
            let is_seabed = !model.material([x, y, above]).is_solid() && model.material([x, y, above + 1]).is_solid();
            cells[Z] = above as f64 + 0.5 + if is_pressure && is_seabed { -1e-9 } else { 1e-9 };
        }
        cells
    }

    /// The first row and the weights at the index `cells`, unless no contact is near.
    pub(super) fn within_stratum(&self, is_half: bool, cells: f64, quantity: Quantity) -> Option<(usize, Vec<f64>)> {
        let stratum = self.model.grid.rows.stratum(cells)?;
        let (mut points, centre) = (stratum.points(is_half), cells - 0.5 * f64::from(is_half));
        let gaps = [centre - points.start as f64, (points.end - 1) as f64 - centre];
        let gap = (0..2).filter(|&end| stratum.contacts[end]).map(|end| gaps[end]).fold(f64::INFINITY, f64::min);
        if quantity == Quantity::InnerValue {
            points = points.start + usize::from(stratum.contacts[0])..points.end - usize::from(stratum.contacts[1]);
        }
        if stratum.element().is_none() {
            let count = match gap {
                _ if gap >= RADIUS as f64 - f64::from(quantity == Quantity::Value) => return None,
                ..0.5 if !is_half || quantity == Quantity::InnerValue => EXTRAPOLATED,
                _ => CLOSURE,
            };
            let first = ((centre + 1.0) as usize).saturating_sub(count / 2).clamp(points.start, points.end - count);
            points = first..first + count;
        }
        let indices = Vec::from_iter(points.clone().map(|row| stratum.index_of(row, is_half)));
        let mut weights = lagrange::through(&indices, usize::from(quantity == Quantity::Slope), cells);
        if quantity == Quantity::Slope {
            weights.iter_mut().for_each(|weight| *weight /= self.model.grid.rows.thickness(cells));
        }
        if points.start == 0 && !is_half && self.block.top().parity() == Some(-1.0) {
            weights[0] = 0.0;
        }
        Some((points.start + self.layout.z.model.start, weights))
    }
}
