//! A medium's layers or rows, as the rows of [strata](crate::grid::rows::Stratum) take them. No row takes rock from
//! beyond a contact.

use std::ops::Range;

use crate::grid::rows::{RowExtent, Stratum};
use crate::grid::transfer::{Kernel, Place, Taps};
use crate::grid::{Grid, Top, Z, staggered};
use crate::model::{Parameter, ParameterGrids};

/// Edges that are closer than this many cells are one.
const SLACK: f64 = 1e-6;

pub struct Pieces<'a> {
    pub parameters: &'a ParameterGrids,
    /// The top of a column that stands for all.
    pub column: usize,
    /// Those that the job takes, and the depths in metres between them.
    pub nodes: Range<usize>,
    pub edges: Vec<f64>,
    /// Unless they are layers: the first row's depth, and the spacing.
    pub samples: Option<[f64; 2]>,
}

impl Pieces<'_> {
    /// For each row, or for the half row below an even one. Outside elements they are even cells to a file, so those that lie on its nodes are those nodes.
    pub fn in_strata(&self, grid: &Grid, top: Top, kernel: Kernel, (is_blocky, is_half): (bool, bool)) -> Vec<Taps> {
        let Some([origin, spacing]) = self.samples else { return self.over_extents(grid, top, false) };
        let mut all = Vec::new();
        for stratum in grid.rows.strata() {
            let (nodes, is_element) = (self.of_stratum(grid, stratum), stratum.element().is_some());
            let edges = Vec::from_iter(nodes.clone().skip(1).map(|node| node as f64 - 0.5));
            for (row, [from, to]) in stratum.rows().zip(stratum.extents(false)) {
                let [even, cell] = if is_element {
                    [from.midpoint(to), to - from]
                } else {
                    [stratum.depth(staggered(row, is_half)), stratum.thickness]
                };
                let [at, metric] = grid.rows.map().at(even);
                let first = (grid.origin[Z] - origin) / spacing;
                let [at, cell] = [first + at * grid.spacing / spacing, metric * cell * grid.spacing / spacing];
                let place = Place { at, cell, mirror: (stratum.first == 0 && top != Top::Absorbing).then_some(first) };
                all.push(match kernel {
                    Kernel::Lowpass(passband) if !is_element && !is_blocky => Taps::of_samples(passband, &nodes, place),
                    Kernel::Lowpass(_) if !is_element => Taps::of_pieces(kernel, nodes.start, &edges, place),
                    Kernel::Nearest => Taps::of_pieces(kernel, nodes.start, &edges, place),
                    // Rows that are thinner than the file's interpolate it.
                    Kernel::Lowpass(_) | Kernel::Cell => {
                        let cell = if is_blocky { cell } else { cell.max(1.0) };
                        Taps::of_pieces(Kernel::Cell, nodes.start, &edges, Place { cell, ..place })
                    }
                });
            }
        }
        all
    }

    /// Their shares of each row or half row. None if the grid has no strata.
    pub fn over_extents(&self, grid: &Grid, top: Top, is_half: bool) -> Vec<Taps> {
        let of_row = |RowExtent { depths, stratum }| {
            let [from, to] = depths.map(|depth| grid.origin[Z] + depth * grid.spacing);
            let nodes = stratum.map_or(self.nodes.clone(), |stratum| self.of_stratum(grid, &stratum));
            let edges = &self.edges[nodes.start - self.nodes.start..nodes.end - 1 - self.nodes.start];
            let mirror = (top != Top::Absorbing).then_some(grid.origin[Z]);
            Taps::of_pieces(Kernel::Cell, nodes.start, edges, Place { at: from.midpoint(to), cell: to - from, mirror })
        };
        grid.rows.extents(is_half).into_iter().map(of_row).collect()
    }

    /// Those that reach into a stratum. A node that straddles a seabed has only the side of its kind.
    fn of_stratum(&self, grid: &Grid, stratum: &Stratum) -> Range<usize> {
        let ends = [stratum.first, stratum.rows().end].map(|row| grid.coordinate(Z, row as f64 - 0.5));
        let before = |depth: f64| self.nodes.start + self.edges.partition_point(|&edge| edge < depth);
        let [inside, outside] = [1.0, -1.0].map(|sign| sign * SLACK * grid.spacing);
        let is_solid = |node: usize| self.parameters.value(Parameter::Vs, self.column + node) > 0.0;
        let [mut first, mut last] = [self.nodes.start, self.nodes.end - 1];
        if stratum.contacts[1] {
            last = before(ends[1] + outside);
        }
        if stratum.contacts[0] {
            first = before(ends[0] + inside);
            first += usize::from(
                first < last && first == before(ends[0] + outside) && is_solid(first) != is_solid(first + 1),
            );
        }
        if stratum.contacts[1] && first < last && last == before(ends[1] + inside) {
            last -= usize::from(is_solid(last) != is_solid(last - 1));
        }
        first..last + 1
    }
}
