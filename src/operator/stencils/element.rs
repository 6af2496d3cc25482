//! The stencils along z within a spectral element, as integrals of its polynomials.
//!
//! Each is a row's weight of another, times the row's share. Rows count from the model's first.

use super::lagrange;
use crate::grid::rows::tables::CONTACT;
use crate::grid::rows::{Element, Stratum};

#[derive(Clone, Copy)]
pub struct Polynomials<'a> {
    stratum: &'a Stratum,
    element: &'a Element,
}

impl<'a> Polynomials<'a> {
    pub fn of(stratum: &'a Stratum) -> Option<Self> {
        Some(Self { stratum, element: stratum.element()? })
    }

    /// A row's place among the element's points of its kind.
    fn place(self, row: isize, is_half: bool) -> Option<usize> {
        let points = self.stratum.points(is_half);
        usize::try_from(row).ok().filter(|row| points.contains(row)).map(|row| row - points.start)
    }

    /// A row's polynomial, or its `derivative`, at a place from 0 to 1. It is zero for a row of another stratum.
    pub fn value(self, (row, is_half): (isize, bool), derivative: usize, at: f64) -> f64 {
        let of = |place| lagrange::lagrange_factors(&self.element.points[usize::from(is_half)], place);
        self.place(row, is_half).map_or(0.0, |place| lagrange::product_derivative(&of(place), derivative, at))
    }

    /// ∫ of one row's polynomial times the slope of another's.
    pub fn slope(self, (row, is_half): (isize, bool), of: (isize, bool)) -> f64 {
        let Element { points, weights } = self.element;
        let kind = usize::from(is_half);
        self.place(row, is_half).map_or(0.0, |place| weights[kind][place] * self.value(of, 1, points[kind][place]))
    }

    fn product(self, half: isize, node: isize, end: f64) -> f64 {
        self.value((half, true), 0, end) * self.value((node, false), 0, end)
    }

    /// From nodes to half rows, where a stress jumps from zero on a surface and the nodes' field at each contact.
    pub fn difference(self, half: isize, node: isize) -> f64 {
        -self.slope((node, false), (half, true)) - if node == 0 { self.product(half, node, 0.0) } else { 0.0 }
    }

    /// What open ends add to that in a strain, which lies at the half row or else at the node. They have no jump, but
    /// that the water's last row takes the gap to the rock's vz.
    pub fn at_open_ends(self, half: isize, node: isize, is_at_half: bool) -> f64 {
        let Stratum { open, contacts, .. } = *self.stratum;
        let top = if open[0] && contacts[0] == is_at_half { -self.product(half, node, 0.0) } else { 0.0 };
        let of_rock = f64::from(half + 1 == self.stratum.rows().end as isize) * self.value((node, false), 0, 1.0);
        top + match (open[1], is_at_half) {
            (true, true) => self.product(half, node, 1.0),
            (true, false) if contacts[1] => of_rock - self.product(half, node, 1.0),
            _ => 0.0,
        }
    }

    /// From nodes to half rows.
    pub fn interpolation(self, half: isize, node: isize) -> f64 {
        self.place(half, true).map_or(0.0, |place| {
            self.stratum.share(half as usize, true, &CONTACT)
                * self.value((node, false), 0, self.element.points[1][place])
        })
    }
}
