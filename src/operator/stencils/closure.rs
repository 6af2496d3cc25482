//! The staggered derivatives and interpolations along z, where a surface or a contact changes them.
//!
//! One matrix from nodes to half rows gives both directions: over the half rows' shares it goes there, and its transpose
//! over the nodes' shares comes back. So energy is conserved. Rows count from the model's first, and may lie above it.

use std::ops::Range;

use super::centred;
use super::corner::{Corner, oriented};
use super::element::Polynomials;
use crate::domain::Face;
use crate::grid::rows::Stratum;
use crate::grid::rows::tables::{CLOSURE, CONTACT, SURFACE};
use crate::grid::{RADIUS, Rows, Weights};
use crate::physics::{Operand, Physics, Primitive};

/// One of the stencils along z.
#[derive(Debug, Clone, Copy)]
pub struct Vertical {
    pub primitive: Primitive,
    /// Whether its result lies on half rows.
    pub is_half: bool,
    /// Whether it is the transpose of a strain's. That differs from the strain's only at open ends.
    pub is_force: bool,
}

impl Vertical {
    pub fn of(physics: &Physics, operand: Operand) -> Self {
        Self { primitive: operand.primitive, is_half: physics.is_half(operand), is_force: operand.is_force }
    }

    /// How far ahead the rows lie that one may read. A centred derivative takes all of the element beyond a contact.
    pub fn taps(self) -> Range<isize> {
        let reach = CLOSURE as isize;
        if self.primitive == Primitive::Centred { -2 * reach..2 * reach } else { -reach..reach + 1 }
    }
}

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
            return self.rows.even_thickness(0.0);
        };
        if stratum.is_some_and(|last| last.open[1] && !last.contacts[1] && row >= last.points(is_half).end) {
            return 1.0;
        }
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
        match stratum.and_then(Polynomials::of) {
            Some(element) if primitive == Primitive::Derivative => return element.difference(half, node),
            Some(element) => return element.interpolation(half, node),
            None => {}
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

    /// A row's weight of a `tap` in a strain, times the row's share.
    fn in_strain(&self, primitive: Primitive, is_half: bool, [row, tap]: [isize; 2]) -> f64 {
        if primitive == Primitive::Centred {
            let is_outside = self.top.is_surface() && row.min(tap) < 0;
            return if is_outside { 0.0 } else { centred::weight(&self.rows, is_half, [row, tap], self.top.parity()) };
        }
        let [half, node] = if is_half { [row, tap] } else { [tap, row] };
        let element =
            self.rows.stratum(node as f64).filter(|stratum| stratum.open != [false; 2]).and_then(Polynomials::of);
        let open =
            element.filter(|_| primitive == Primitive::Derivative).map(|of| of.at_open_ends(half, node, is_half));
        oriented(primitive, is_half, row, tap, |half, node| self.matrix(primitive, half, node)) + open.unwrap_or(0.0)
    }

    /// A row's weight of each of the stencil's taps.
    pub fn diagonals(&self, stencil: Vertical, row: isize) -> Vec<f64> {
        let (Vertical { primitive, is_half, is_force }, share) = (stencil, self.share(row, stencil.is_half));
        let weight = |tap: isize| match primitive {
            Primitive::Derivative if is_force => -self.in_strain(primitive, !is_half, [tap, row]),
            Primitive::Centred if is_force => -self.in_strain(primitive, is_half, [tap, row]),
            _ => self.in_strain(primitive, is_half, [row, tap]),
        };
        stencil.taps().map(|ahead| weight(row + ahead) / share).collect()
    }

    /// Whether the interior's stencil, with zeros above a surface and over the rows' thickness, gives something else there.
    pub fn changes(&self, stencil: Vertical, row: isize) -> bool {
        let Vertical { primitive, is_half, .. } = stencil;
        let thickness = self.rows.even_thickness(row as f64 + 0.5 * f64::from(is_half));
        let factor = if primitive == Primitive::Derivative { thickness } else { 1.0 };
        let plain = |tap: isize| match primitive {
            _ if self.top.is_surface() && row.min(tap) < 0 => 0.0,
            Primitive::Centred => centred::plain(row, tap),
            _ => oriented(primitive, is_half, row, tap, |half, node| self.contact.interior(primitive, half, node)),
        };
        self.diagonals(stencil, row)
            .iter()
            .zip(stencil.taps())
            .any(|(found, ahead)| (factor * found - plain(row + ahead)).abs() > 1e-12)
    }

    /// How many rows a change goes in one difference, at most.
    pub fn reach(&self) -> usize {
        if self.rows.strata().is_empty() { RADIUS } else { CLOSURE }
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
            let stencil = Vertical { primitive, is_half: forward, is_force: !forward };
            let taps = (row as isize + stencil.taps().start..).zip(closure.diagonals(stencil, row as isize));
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
