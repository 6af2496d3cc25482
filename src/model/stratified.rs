//! A model on the rows that it is computed on, and how those follow its regular nodes.
//!
//! Results, gradients and an inversion's unknowns lie on the regular nodes. Each row changes by the geometric mean of
//! the factors by which the nodes in its extent change, or for Thomsen's parameters by their mean change. So the rows
//! keep what only they know, such as the depth of an interface between two nodes. Stretched rows take the nodes through a
//! low-pass filter instead, and change as the mean of their mass and their compliance does.

use std::sync::Arc;

use rayon::prelude::*;

use super::gridded::{Model, RowTaps, Stratified};
use super::input::means::Averaging;
use super::material::Parameter::{self, Density, Vs};
use super::parameters::ParameterGrids;
use super::property::Property;
use crate::array::Values;
use crate::grid::space::node_at;
use crate::grid::{Grid, Z};
use crate::threads::pooled;

/// A filter's weights are taken by their sizes if those that count sum to less than this share of them.
const CANCELLED: f64 = 0.25;

/// A mean of the regular nodes that are solid if a node on the rows is, and in which a parameter can change.
struct Mean {
    parameter: Parameter,
    /// Of the values that are averaged. 0 stands for their logarithms.
    power: i32,
    /// The nodes, with weights that sum to 1.
    links: Vec<(usize, f64)>,
}

impl Mean {
    fn new(
        regular: &Model,
        mut links: Vec<(usize, f64)>,
        parameter: Parameter,
        [is_solid, is_filtered]: [bool; 2],
    ) -> Self {
        let (power, is_weighed) = match is_filtered {
            true => Averaging { by_mass: true, by_compliance: false }.of(parameter),
            false => (i32::from(!parameter.changes_by_factors()), false),
        };
        links.retain(|&(node, _)| {
            (regular.value(Vs, node) > 0.0) == is_solid
                && parameter.difference_step(regular.value(parameter, node)).is_some()
        });
        if is_weighed {
            links.iter_mut().for_each(|(node, weight)| *weight /= regular.value(Density, *node));
        }
        let [total, size] = [|weight| weight, f64::abs].map(|of| links.iter().map(|link| of(link.1)).sum::<f64>());
        for (_, weight) in &mut links {
            *weight = if total < CANCELLED * size { weight.abs() / size } else { *weight / total };
        }
        Self { parameter, power, links }
    }

    /// Nothing if no node counts. Ringing may halve the least term, but no more.
    fn of(&self, value: impl Fn(usize) -> f64) -> Option<f64> {
        let term = |node: usize| if self.power == 0 { value(node).ln() } else { value(node).powi(self.power) };
        let terms = self.links.iter().map(|&(node, weight)| (term(node), weight));
        let [sum, least] =
            terms.fold([0.0, f64::INFINITY], |[sum, least], (term, by)| [sum + by * term, least.min(term)]);
        (!self.links.is_empty()).then(|| match self.power {
            0 => sum.exp(),
            _ if !self.parameter.changes_by_factors() => sum,
            power => sum.max(least / 2.0).powf(f64::from(power).recip()),
        })
    }
}

/// The regular nodes in the extent of a node on these rows, with their weights.
fn around(regular: &Model, (grid, taps): (&Grid, &RowTaps), node: usize) -> Vec<(usize, f64)> {
    let (column, row) = (node / grid.shape[Z], node % grid.shape[Z]);
    let top = column * regular.grid.shape[Z];
    match taps {
        RowTaps::Level(taps) => taps[row].iter().map(|(row, weight)| (top + row, weight)).collect(),
        RowTaps::Bent(sides) => {
            let bent = grid.bent(node_at(grid.shape, node).map(|at| at as isize), [false; 3]);
            let is_sea = grid.relief.as_ref().is_some_and(|relief| relief.is_sea(grid.offset(Z, row as f64)));
            let rows = &sides[column][usize::from(!is_sea)];
            // No row is much thicker than a cell, so it interpolates.
            let index = bent.depth + (grid.origin[Z] - regular.grid.origin[Z]) / grid.spacing;
            let index = index.clamp(rows.start as f64, (rows.end - 1) as f64);
            let both = [(top + index as usize, 1.0 - index.fract()), (top + index as usize + 1, index.fract())];
            both.into_iter().filter(|(_, weight)| *weight > 1e-9).collect()
        }
    }
}

impl Stratified {
    /// The means of `regular` on a `grid`, where it is all that is known of the rock.
    pub fn means(regular: &Model, grid: &Grid, taps: &RowTaps) -> ParameterGrids {
        let is_same = matches!(taps, RowTaps::Level(taps) if taps.len() == regular.grid.shape[Z]
            && taps.iter().enumerate().all(|(row, taps)| taps.iter().all(|(other, _)| other == row)));
        let of = |(parameter, property): (Parameter, &Property)| {
            let mean = |node: usize| {
                let around = around(regular, (grid, taps), node);
                let main = around.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |&(node, _)| node);
                if around.len() == 1 || parameter.difference_step(property.get(main)).is_none() {
                    return property.get(main);
                }
                let mean = Mean::new(regular, around, parameter, [regular.value(Vs, main) > 0.0, false]);
                mean.of(|node| parameter.nearest_to(property.get(main), property.get(node)))
                    .unwrap_or(property.get(main))
            };
            let values = match property.stored().len() {
                _ if is_same => return (parameter, property.clone()),
                1 => property.stored().clone(),
                _ => Values::collect(property.precision(), (0..grid.nodes()).map(mean)),
            };
            (parameter, Property::repeating(values, grid.nodes()))
        };
        regular.properties().map(of).collect()
    }

    fn mean(&self, regular: &Model, parameter: Parameter, node: usize) -> Mean {
        let can_change = parameter.difference_step(self.model.value(parameter, node)).is_some();
        let links = if can_change { around(regular, (&self.model.grid, &self.taps), node) } else { Vec::new() };
        Mean::new(regular, links, parameter, [self.model.value(Vs, node) > 0.0, self.model.grid.rows.has_metric()])
    }

    /// The derivative of a node's parameter by that at each regular node.
    fn partials(&self, regular: &Model, parameter: Parameter, node: usize) -> Vec<(usize, f64)> {
        let (mut mean, value) = (self.mean(regular, parameter, node), |node| regular.value(parameter, node));
        if let Some(average) = mean.of(value).filter(|_| parameter.changes_by_factors()) {
            let gain = self.model.value(parameter, node) / average;
            for (other, weight) in &mut mean.links {
                *weight *= gain * (value(*other) / average).powi(mean.power - 1);
            }
        }
        mean.links
    }

    /// Once `regular` has these values.
    pub fn following(&self, regular: &Model, changed: &[(Parameter, Values)]) -> Self {
        self.rebuilt(changed, |parameter, values, node| {
            let (mean, own) = (self.mean(regular, parameter, node), self.model.value(parameter, node));
            match mean.of(|other| regular.value(parameter, other)).zip(mean.of(|other| values.get(other))) {
                Some((old, new)) if parameter.changes_by_factors() => own * new / old,
                Some((old, new)) => own + new - old,
                None => own,
            }
        })
    }

    /// With nothing sharper than the nodes of `regular`. The water keeps its own, as a seabed's node holds some rock.
    pub fn smoothed_as(&self, regular: &Model) -> Self {
        let all = Vec::from_iter(regular.properties().map(|(parameter, property)| (parameter, property.to_values())));
        let smooth = self.rebuilt(&all, |parameter, values, node| {
            let is_water = regular.parameters.has(Vs) && self.model.value(Vs, node) == 0.0;
            let mean = self.mean(regular, parameter, node).of(|other| values.get(other));
            mean.filter(|_| !is_water).unwrap_or(self.model.value(parameter, node))
        });
        Self { model: Arc::new(smooth.model.without_backus()), ..smooth }
    }

    fn rebuilt(&self, given: &[(Parameter, Values)], value: impl Fn(Parameter, &Values, usize) -> f64 + Sync) -> Self {
        let of = |(parameter, values): &(Parameter, Values)| {
            let all = (0..self.model.grid.nodes()).into_par_iter().map(|node| value(*parameter, values, node));
            (*parameter, Values::collect(values.precision(), pooled(|| all.collect::<Vec<_>>()).into_iter()))
        };
        Self { model: Arc::new(self.model.with_parameters(given.iter().map(of))), taps: Arc::clone(&self.taps) }
    }

    /// From a `[parameter, node]` change at the regular nodes to that on the rows.
    pub fn push_forward(&self, regular: &Model, parameters: &[Parameter], change: &[f64]) -> Vec<f64> {
        let of = |(&parameter, change): (&Parameter, &[f64])| {
            let at = |node| self.partials(regular, parameter, node).iter().map(|&(other, by)| by * change[other]).sum();
            pooled(|| (0..self.model.grid.nodes()).into_par_iter().map(at).collect::<Vec<f64>>())
        };
        parameters.iter().zip(change.chunks(regular.grid.nodes())).flat_map(of).collect()
    }

    /// Its transpose.
    pub fn pull_back(&self, regular: &Model, parameters: &[Parameter], gradient: &[f64]) -> Vec<f64> {
        let each = parameters.iter().zip(gradient.chunks(self.model.grid.nodes()));
        each.flat_map(|(&parameter, all)| self.spread(regular, all, |node| self.partials(regular, parameter, node)))
            .collect()
    }

    /// Hands each node's amount to the regular nodes in its extent. Stretched rows are interpolated linearly, as their
    /// filter would leave some nodes less than nothing.
    pub fn shared_out(&self, regular: &Model, amounts: &[f64]) -> Vec<f64> {
        let (grid, nodes) = (&self.model.grid, regular.grid.shape[Z]);
        let shares = |node: usize| {
            if !grid.rows.has_metric() {
                return around(regular, (grid, &self.taps), node);
            }
            let (top, row) = (node / grid.shape[Z] * nodes, node % grid.shape[Z]);
            let at = grid.rows.point(row as isize, false)[0] + (grid.origin[Z] - regular.grid.origin[Z]) / grid.spacing;
            let reach = grid.rows.thickness(row as f64).max(1.0);
            let near = (at - reach).ceil() as usize..((at + reach) as usize + 1).min(nodes);
            near.map(|other| (top + other, (1.0 - (other as f64 - at).abs() / reach).max(0.0) / reach)).collect()
        };
        if amounts.is_empty() { Vec::new() } else { self.spread(regular, amounts, shares) }
    }

    /// The sums at the regular nodes of each node's amount times its `weights` of them.
    fn spread(
        &self,
        regular: &Model,
        amounts: &[f64],
        weights: impl Fn(usize) -> Vec<(usize, f64)> + Sync,
    ) -> Vec<f64> {
        let ([rows, regular_rows], mut totals) =
            ([&*self.model, regular].map(|model| model.grid.shape[Z]), vec![0.0; regular.grid.nodes()]);
        let of_column = |(column, totals): (usize, &mut [f64])| {
            for node in (column * rows..(column + 1) * rows).filter(|&node| amounts[node] != 0.0) {
                for (other, weight) in weights(node) {
                    totals[other - column * regular_rows] += weight * amounts[node];
                }
            }
        };
        pooled(|| totals.par_chunks_mut(regular_rows).enumerate().for_each(of_column));
        totals
    }
}
