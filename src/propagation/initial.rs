//! A shot's initial state, as a list of unknowns.

use rayon::prelude::*;

use crate::array::Values;
use crate::error::{Result, require};
use crate::grid::space::place;
use crate::grid::{RegularGrid, X, Y, Z, staggered};
use crate::operator::Operator;
use crate::operator::stencils::lagrange;
use crate::operator::unknowns::{Group, Unknown, Unknowns};
use crate::problem::initial::{Initial, InitialKind};
use crate::survey::Component;

/// Of the polynomial that brings a field from its nodes to the grid's points.
const POINTS: usize = 8;

impl Initial {
    pub fn unknowns(&self, operator: &Operator, unknowns: &Unknowns, shot: usize) -> Result<Vec<f64>> {
        let (regular, components) = match &self.kind {
            InitialKind::Fields(regular, components) => (regular, components),
            InitialKind::State(earlier) => {
                let state = self.arrays[shot].load()?;
                require!(
                    (state.len(), earlier.rate) == (unknowns.count, operator.rate),
                    "initial.state has {} unknowns and this job has {}, or their scales differ. Go on with the config that kept it",
                    state.len(),
                    unknowns.count
                );
                return Ok(state.iter().collect());
            }
        };
        let mut state = vec![0.0; unknowns.count];
        for (&component, values) in components.iter().zip(&self.arrays) {
            let values = values.load()?;
            for term in operator.field_terms(component) {
                // Every normal stress is −p.
                let weight = match &operator.physics.motion {
                    Some(motion) if component != Component::P => term.weight * motion.impedance.powi(2),
                    _ => term.weight.signum(),
                };
                let groups = unknowns.groups.iter().filter(|group| group.unknown == Unknown::Field(term.field));
                for group in groups {
                    let offset = operator.physics.rates[term.field.0].offset;
                    // A surface holds its stress at zero.
                    let first_row = usize::from(component == Component::P && operator.block.top().is_unloaded());
                    add(&mut state, (operator, group, offset, first_row), weight, regular, &values);
                }
            }
        }
        Ok(state)
    }
}

/// Adds `weight` times a field to a group's points inside the model, from a row on.
fn add(
    state: &mut [f64],
    (operator, group, offset, first_row): (&Operator, &Group, [bool; 3], usize),
    weight: f64,
    regular: &RegularGrid,
    values: &Values,
) {
    let (grid, computed) = (&operator.regular.grid, &operator.model.grid);
    // The regular nodes around a point at a coordinate, with their weights.
    let taps = |axis: usize, point: usize, at: f64| {
        let nodes = regular.shape[axis];
        let cells = if nodes > 1 { (at - regular.origin[axis]) / regular.spacing[axis] } else { 0.0 };
        let slack = 1e-6 * grid.spacing;
        let is_inside = (grid.origin[axis] - slack..=grid.far_corner()[axis] + slack).contains(&at)
            && cells < nodes as f64 - 0.5
            && (axis != Z || point >= first_row);
        let first = (cells.ceil() as usize).saturating_sub(POINTS / 2).min(nodes.saturating_sub(POINTS));
        let weights = lagrange::polynomial(first..nodes.min(first + POINTS), 0, cells);
        Vec::from_iter((first..).zip(weights).filter(|&(_, weight)| is_inside && weight.abs() > 1e-14))
    };
    let [across, aside] = [X, Y].map(|axis| {
        let at = |point| computed.coordinate(axis, operator.layout[axis].index_of(staggered(point, offset[axis])));
        Vec::from_iter(group.nodes[axis].clone().map(|point| taps(axis, point, at(point))))
    });
    let down_at = |[x, y]: [usize; 2]| {
        let at =
            |row| computed.origin[Z] + computed.spacing * computed.bent(operator.in_grid([x, y, row]), offset).depth;
        let of_row = |row: usize| {
            let mut taps = taps(Z, row, at(row));
            taps.iter_mut().for_each(|(_, weight)| *weight /= operator.field_scale(row));
            taps
        };
        Vec::from_iter(group.nodes.z.clone().map(of_row))
    };
    let level = down_at([0; 2]);
    let columns = state[group.first..][..group.nodes.cells()].par_chunks_mut(level.len());
    crate::threads::pooled(|| {
        columns.enumerate().for_each(|(column, sums)| {
            let place_of_column =
                [group.nodes.x.start + column / aside.len(), group.nodes.y.start + column % aside.len()];
            let bent = computed.relief.as_ref().map(|_| down_at(place_of_column));
            for &(x, of_x) in &across[column / aside.len()] {
                for &(y, of_y) in &aside[column % aside.len()] {
                    let top = place(regular.shape, [x, y, 0]);
                    for (sum, taps) in sums.iter_mut().zip(bent.as_ref().unwrap_or(&level)) {
                        *sum += weight
                            * of_x
                            * of_y
                            * taps.iter().map(|&(z, of_z)| of_z * values.get(top + z)).sum::<f64>();
                    }
                }
            }
        });
    });
}
