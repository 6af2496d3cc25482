//! The staggered derivatives and interpolations along z, where a surface or a contact changes them.
//!
//! One matrix from nodes to half rows gives both directions: over the half rows' shares it goes there, and its transpose
//! over the nodes' shares comes back. So energy is conserved. Rows count from the model's first, and may lie above it.

use super::corner::{Corner, oriented};
use super::lagrange;
use crate::domain::Face;
use crate::grid::rows::tables::{CLOSURE, CONTACT, SURFACE};
use crate::grid::rows::{Element, Stratum};
use crate::grid::{RADIUS, Rows, Weights};
use crate::physics::Primitive;

/// No row reads one that is further away.
pub const REACH: usize = CLOSURE;
/// A row's weights of those from `REACH` above it to `REACH` below.
pub type Diagonals = [f64; 2 * REACH + 1];

#[derive(Debug)]
pub struct Closure {
    pub top: Face,
    rows: Rows,
    surface: Corner,
    contact: Corner,
}

impl Closure {
    /// Nothing if every row is the interior's.
    pub fn new(top: Face, rows: &Rows, weights: &Weights) -> Option<Self> {
        // A mirror takes only the shares and the interpolation from its table.
        let mut mirror = [[1.0; CLOSURE]; CLOSURE + 2];
        mirror[CLOSURE][0] = if top.parity() == Some(1.0) { 0.5 } else { 1.0 };
        let (table, of_top) = if top == Face::FreeSurface { (SURFACE, weights) } else { (mirror, &Weights::TAYLOR) };
        (top.is_surface() || !rows.strata().is_empty()).then(|| Self {
            top,
            rows: rows.clone(),
            surface: Corner::new(table, of_top),
            contact: Corner::new(CONTACT, weights),
        })
    }

    /// How much of the medium a row stands for, in cells.
    pub fn share(&self, row: isize, is_half: bool) -> f64 {
        let (stratum, Ok(row)) = (self.rows.stratum(row as f64), usize::try_from(row)) else {
            return self.rows.thickness(0.0);
        };
        let of = |stratum: &Stratum| stratum.share(row, is_half, &self.contact.table);
        if let Some(pair) = self.rows.around_contact(row).filter(|_| is_half) {
            return pair.iter().map(of).sum();
        }
        let is_under_top = stratum.is_none_or(|stratum| stratum.first == 0 && stratum.element().is_none());
        stratum.map_or(1.0, of) * if is_under_top { self.surface.share(row, is_half) } else { 1.0 }
    }

    /// M or N.
    fn matrix(&self, primitive: Primitive, half: isize, node: isize) -> f64 {
        let stratum = self.rows.stratum(node as f64);
        let holds = |stratum: &Stratum| {
            let [first, last] = [stratum.first, stratum.rows().end].map(|row| row as isize - 1);
            (half >= first || !stratum.contacts[0]) && (half <= last || !stratum.contacts[1])
        };
        let is_outside = self.top.is_surface() && half.min(node) < 0;
        let is_held_at_zero = primitive == Primitive::Derivative && self.top.parity() == Some(-1.0) && node == 0;
        if is_outside || is_held_at_zero || !stratum.is_none_or(holds) {
            return 0.0;
        }
        if let Some((stratum, element)) = stratum.and_then(|stratum| Some((stratum, stratum.element()?))) {
            return in_element(primitive, (stratum, element), half as usize, node as usize);
        }
        let is_near_top = stratum.is_none_or(|stratum| stratum.first == 0) && half.max(node) < CLOSURE as isize;
        let at = |node: isize| self.beside_contacts(primitive, stratum, half, node);
        let entry = match (primitive, self.top.parity()) {
            (Primitive::Derivative, Some(parity)) if node > 0 && is_near_top => at(node) + parity * at(-node),
            (Primitive::Derivative, Some(_)) => at(node),
            _ if self.top.is_surface() && is_near_top => self.surface.matrix(primitive, half as usize, node as usize),
            _ => at(node),
        };
        if primitive == Primitive::Derivative {
            entry
        } else {
            entry * stratum.map_or(1.0, |stratum| stratum.thickness)
        }
    }

    /// The same in even rows without a surface. A contact's table has the half rows as its first grid.
    fn beside_contacts(&self, primitive: Primitive, stratum: Option<&Stratum>, half: isize, node: isize) -> f64 {
        let of_end = |stratum: &Stratum, end: usize| {
            let (first, last) = (stratum.first as isize, stratum.rows().end as isize - 1);
            let [second, first] = [[node - first, half + 1 - first], [last - node, last - half]][end];
            let sign = if end == 0 && primitive == Primitive::Derivative { -1.0 } else { 1.0 };
            (stratum.contacts[end] && second.max(first) < CLOSURE as isize)
                .then(|| sign * self.contact.matrix(primitive, second as usize, first as usize))
        };
        let near = stratum.and_then(|stratum| of_end(stratum, 0).or(of_end(stratum, 1)));
        near.unwrap_or_else(|| self.contact.interior(primitive, half, node))
    }

    /// Of the stencil at `row`, which is a half row if that is `forward`.
    pub fn diagonals(&self, primitive: Primitive, forward: bool, row: isize) -> Diagonals {
        let share = self.share(row, forward);
        of_each_tap(primitive, forward, row, |half, node| self.matrix(primitive, half, node) / share)
    }

    /// Whether the interior's stencil, with zeros above a surface, gives something else there.
    pub fn changes(&self, primitive: Primitive, forward: bool, row: isize) -> bool {
        let plain = |half: isize, node: isize| {
            if self.top.is_surface() && half.min(node) < 0 { 0.0 } else { self.contact.interior(primitive, half, node) }
        };
        let (found, plain) = (self.diagonals(primitive, forward, row), of_each_tap(primitive, forward, row, plain));
        found.iter().zip(plain).any(|(found, plain)| (found - plain).abs() > 1e-12)
    }

    /// How many rows a change goes in one difference, at most.
    pub fn reach(&self) -> usize {
        if self.rows.strata().is_empty() { RADIUS } else { REACH }
    }
}

fn of_each_tap(primitive: Primitive, forward: bool, row: isize, matrix: impl Fn(isize, isize) -> f64) -> Diagonals {
    std::array::from_fn(|tap| oriented(primitive, forward, row, row + tap as isize - REACH as isize, &matrix))
}

/// ∫ of a node's polynomial times a half row's, or times minus its derivative. On a surface a stress jumps from zero.
fn in_element(primitive: Primitive, (stratum, element): (&Stratum, &Element), half: usize, node: usize) -> f64 {
    let [nodes, halves] = &element.points;
    let [i, j] = [node - stratum.first, half - stratum.points(true).start];
    match primitive {
        Primitive::Derivative => {
            let jump = if node == 0 { lagrange::through(halves, 0, 0.0)[j] } else { 0.0 };
            -element.weights[0][i] * lagrange::through(halves, 1, nodes[i])[j] - jump
        }
        Primitive::Interpolation => stratum.share(half, true, &CONTACT) * lagrange::through(nodes, 0, halves[j])[i],
        Primitive::Identity => 0.0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Model;

    #[test]
    fn every_row_is_exact_for_quadratics() {
        let model =
            Model::new(crate::array::Values::F32(vec![2000.0; 4]), crate::grid::Grid::even([2, 1, 2], 20.0, [0.0; 3]));
        let fitted = Weights::fit(
            (&model, &Weights::velocities(&model)),
            &crate::signal::Wavelet::Ricker { peak_frequency: 10.0, delay: 0.15 },
            |_| 1.0,
            true,
        );
        assert!((fitted.first[0] - Weights::TAYLOR.first[0]).abs() > 1e-3);
        let all_rows = [
            Rows::default(),
            Rows::in_strata(&[(3, 0.6), (12, 0.7), (6, 1.1), (3, 0.2), (7, 1.0)]),
            Rows::in_strata(&[(12, 0.8), (13, 1.0), (9, 0.9)]),
        ];
        for (weights, rows) in
            [Weights::TAYLOR, fitted].iter().flat_map(|one| all_rows.iter().map(move |all| (one, all)))
        {
            let closure = Closure::new(Face::FreeSurface, rows, weights).unwrap();
            (0..2).flat_map(|way| (0..30).map(move |row| (way == 0, row))).for_each(|at| assert_exact(&closure, at));
        }
    }

    fn assert_exact(closure: &Closure, (forward, row): (bool, usize)) {
        let depth = |row: usize, is_half: bool| match closure.rows.stratum(row as f64) {
            Some(stratum) => stratum.depth(stratum.index_of(row, is_half)),
            None => crate::grid::staggered(row, is_half),
        };
        let applied = |primitive, of: &dyn Fn(f64) -> f64| -> f64 {
            let taps = (row as isize - REACH as isize..).zip(closure.diagonals(primitive, forward, row as isize));
            taps.filter(|tap| tap.1 != 0.0).map(|(tap, weight)| weight * of(depth(tap as usize, !forward))).sum()
        };
        // A traction is zero at the surface.
        let (constant, z) = (f64::from(forward), depth(row, forward));
        let derivative = applied(Primitive::Derivative, &|z| constant + z * (2.0 + 3.0 * z));
        // A contact's table has 13 digits, and meets values of thousands at these depths.
        let limit = if closure.rows.strata().is_empty() { 1e-9 } else { 1e-8 };
        assert!((derivative - 2.0 - 6.0 * z).abs() < limit, "row {row}: {derivative}");
        assert!((applied(Primitive::Interpolation, &|z| 1.0 + 2.0 * z) - 1.0 - 2.0 * z).abs() < 1e-9, "row {row}");
    }
}
