//! The rows between two contacts.
//!
//! A contact is a level interface that no stencil crosses. It lies on a half row, whose vz and shear stresses both sides
//! share: their masses add, and their shear compliances. Each side has its own vx, so a fluid slips over a solid.
//!
//! At an open end nothing is shared, and no stress is held at zero. The differences there are those of an element's
//! polynomials, so the energy alone sets the tractions, whatever the slope. Two open ends that meet are a seabed: the
//! rock has the half row, and the water a node row, whose pressure joins them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::element::{Element, MOST_ROWS};
use super::tables::{CLOSURE, CONTACT, Table};

/// Lengths are in units of the columns' spacing.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Stratum {
    /// Its first node row, and how many it has.
    pub first: usize,
    pub count: usize,
    /// The depth half a row above the first, and a row's mean thickness.
    pub top: f64,
    pub thickness: f64,
    /// Whether a contact lies above it, and below it.
    pub contacts: [bool; 2],
    /// Whether its top is open, and its bottom. It is then an element.
    #[serde(default, skip_serializing_if = "are_closed")]
    pub open: [bool; 2],
}

fn are_closed(open: &[bool; 2]) -> bool {
    *open == [false; 2]
}

impl Stratum {
    pub fn rows(&self) -> Range<usize> {
        self.first..self.first + self.count
    }

    /// Its node rows, or its half rows with those of its contacts.
    pub fn points(&self, is_half: bool) -> Range<usize> {
        self.first - usize::from(is_half && self.contacts[0])..self.rows().end - usize::from(is_half && self.open[1])
    }

    /// Of an index, which may have a fraction.
    pub fn depth(&self, row: f64) -> f64 {
        self.top + (row + 0.5 - self.first as f64) * self.thickness
    }

    /// The indices between which an element lies.
    fn span(&self) -> [f64; 2] {
        let beyond = if self.open[1] && !self.contacts[1] { 0.0 } else { 0.5 };
        [(self.first as f64 - 0.5).max(0.0), (self.rows().end - 1) as f64 + beyond]
    }

    pub fn element(&self) -> Option<&'static Element> {
        (self.count <= MOST_ROWS && (self.contacts[1] || self.open[1]))
            .then(|| Element::of(self.count, [!self.contacts[0], self.open[1]]))
    }

    /// The index at which one of its points lies. An element's are uneven.
    pub fn index_of(&self, row: usize, is_half: bool) -> f64 {
        let ([from, to], place) = (self.span(), row - self.points(is_half).start);
        self.element().map_or(row as f64 + 0.5 * f64::from(is_half), |element| {
            from + (to - from) * element.points[usize::from(is_half)][place]
        })
    }

    /// The depth of one of its points, or of one beyond the first or the last stratum.
    pub fn depth_of(&self, row: isize, is_half: bool) -> f64 {
        let own = usize::try_from(row).ok().filter(|row| self.points(is_half).contains(row));
        self.depth(own.map_or(row as f64 + 0.5 * f64::from(is_half), |row| self.index_of(row, is_half)))
    }

    /// How far a point lies from a contact, in rows, and from which, if that is within its table.
    pub fn near_contact(&self, row: usize, is_half: bool) -> Option<(usize, usize)> {
        let points = self.points(is_half);
        let distances = [row.wrapping_sub(points.start), (points.end - 1).wrapping_sub(row)];
        (0..2).map(|end| (distances[end], end)).find(|&(distance, end)| self.contacts[end] && distance < CLOSURE)
    }

    /// The thickness that one of its points stands for, beside contacts that have this `table`.
    pub fn share(&self, row: usize, is_half: bool, table: &Table) -> f64 {
        let [from, to] = self.span();
        self.thickness
            * match (self.element(), self.near_contact(row, is_half)) {
                (Some(_), _) if !self.points(is_half).contains(&row) => 0.0,
                (Some(element), _) => {
                    (to - from) * element.weights[usize::from(is_half)][row - self.points(is_half).start]
                }
                (None, Some((distance, _))) => table[CLOSURE + usize::from(!is_half)][distance],
                (None, None) => 1.0,
            }
    }

    /// The depths between which each of its points has that share.
    pub fn extents(&self, is_half: bool) -> impl Iterator<Item = [f64; 2]> {
        let goes_on = !self.contacts[0] && self.element().is_none() && !is_half;
        self.points(is_half).scan(self.depth(if goes_on { -0.5 } else { self.span()[0] }), move |top, row| {
            let from = std::mem::replace(top, *top + self.share(row, is_half, &CONTACT));
            Some([from, *top])
        })
    }
}
