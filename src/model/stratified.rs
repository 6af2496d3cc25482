//! A model on the rows that it is computed on, and how those follow its regular nodes.
//!
//! Results, gradients and an inversion's unknowns lie on the regular nodes. Each row changes by the geometric mean of
//! the factors by which the nodes in its extent change, or for Thomsen's parameters by their mean change. So the rows
//! keep what only they know, such as the depth of an interface between two nodes.

use std::sync::Arc;

use super::gridded::{Model, RowTaps, Stratified};
use super::material::Parameter::{self, Vs};
use super::parameters::ParameterGrids;
use super::property::Property;
use crate::array::Values;
use crate::grid::space::node_at;
use crate::grid::{Grid, Z};

/// What is averaged.
fn linear(parameter: Parameter, value: f64) -> f64 {
    if parameter.changes_by_factors() { value.ln() } else { value }
}

fn from_linear(parameter: Parameter, value: f64) -> f64 {
    if parameter.changes_by_factors() { value.exp() } else { value }
}

/// The regular nodes in the extent of a node on these rows, with their weights.
fn around(regular: &Model, (grid, taps): (&Grid, &RowTaps), node: usize) -> std::vec::IntoIter<(usize, f64)> {
    let (column, row) = (node / grid.shape[Z], node % grid.shape[Z]);
    let top = column * regular.grid.shape[Z];
    let all: Vec<_> = match taps {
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
    };
    all.into_iter()
}

/// Those of them that are solid if the node is, and in which the parameter can change. Their weights sum to 1.
fn links(
    regular: &Model,
    around: impl Iterator<Item = (usize, f64)> + Clone,
    parameter: Parameter,
    is_solid: bool,
) -> impl Iterator<Item = (usize, f64)> {
    let counted = around.filter(move |&(node, _)| {
        (regular.value(Vs, node) > 0.0) == is_solid
            && parameter.difference_step(regular.value(parameter, node)).is_some()
    });
    let total: f64 = counted.clone().map(|(_, weight)| weight).sum();
    counted.map(move |(node, weight)| (node, weight / total))
}

impl Stratified {
    /// The means of `regular` on a `grid`, where it is all that is known of the rock.
    pub fn means(regular: &Model, grid: &Grid, taps: &RowTaps) -> ParameterGrids {
        let is_same = matches!(taps, RowTaps::Level(taps) if taps.len() == regular.grid.shape[Z]
            && taps.iter().enumerate().all(|(row, taps)| taps.iter().all(|(other, _)| other == row)));
        let of = |(parameter, property): (Parameter, &Property)| {
            let mean = |node: usize| {
                let around = around(regular, (grid, taps), node);
                let main = around.clone().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(node, _)| node);
                if around.clone().count() == 1 || parameter.difference_step(property.get(main)).is_none() {
                    return property.get(main);
                }
                let parts = links(regular, around, parameter, regular.value(Vs, main) > 0.0);
                let value = |node: usize| parameter.nearest_to(property.get(main), property.get(node));
                from_linear(parameter, parts.map(|(node, weight)| weight * linear(parameter, value(node))).sum())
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

    fn links<'a>(
        &'a self,
        regular: &'a Model,
        parameter: Parameter,
        node: usize,
    ) -> impl Iterator<Item = (usize, f64)> {
        let can_change = parameter.difference_step(self.model.value(parameter, node)).is_some();
        let around = around(regular, (&self.model.grid, &self.taps), node).filter(move |_| can_change);
        links(regular, around, parameter, self.model.value(Vs, node) > 0.0)
    }

    /// The derivative of a node's parameter by that at each regular node.
    fn partials<'a>(
        &'a self,
        regular: &'a Model,
        parameter: Parameter,
        node: usize,
    ) -> impl Iterator<Item = (usize, f64)> {
        let unit = parameter.unit(self.model.value(parameter, node));
        let partial = move |(other, weight)| (other, weight * unit / parameter.unit(regular.value(parameter, other)));
        self.links(regular, parameter, node).map(partial)
    }

    /// Once `regular` has these values.
    pub fn following(&self, regular: &Model, changed: &[(Parameter, Values)]) -> Self {
        self.rebuilt(changed, |parameter, values, node| {
            let change = |(other, weight): (usize, f64)| {
                weight * (linear(parameter, values.get(other)) - linear(parameter, regular.value(parameter, other)))
            };
            let old = linear(parameter, self.model.value(parameter, node));
            from_linear(parameter, old + self.links(regular, parameter, node).map(change).sum::<f64>())
        })
    }

    /// With nothing sharper than the nodes of `regular`. The water keeps its own, as a seabed's node holds some rock.
    pub fn smoothed_as(&self, regular: &Model) -> Self {
        let all = Vec::from_iter(regular.properties().map(|(parameter, property)| (parameter, property.to_values())));
        let smooth = self.rebuilt(&all, |parameter, values, node| {
            let is_water = regular.parameters.has(Vs) && self.model.value(Vs, node) == 0.0;
            let parts = self.links(regular, parameter, node).filter(|_| !is_water);
            let mean = parts.map(|(other, weight)| weight * linear(parameter, values.get(other))).reduce(|a, b| a + b);
            mean.map_or(self.model.value(parameter, node), |mean| from_linear(parameter, mean))
        });
        Self { model: Arc::new(smooth.model.without_backus()), ..smooth }
    }

    fn rebuilt(&self, given: &[(Parameter, Values)], value: impl Fn(Parameter, &Values, usize) -> f64) -> Self {
        let of = |(parameter, values): &(Parameter, Values)| {
            let all = (0..self.model.grid.nodes()).map(|node| value(*parameter, values, node));
            (*parameter, Values::collect(values.precision(), all))
        };
        Self { model: Arc::new(self.model.with_parameters(given.iter().map(of))), taps: Arc::clone(&self.taps) }
    }

    /// From a `[parameter, node]` change at the regular nodes to that on the rows.
    pub fn push_forward(&self, regular: &Model, parameters: &[Parameter], change: &[f64]) -> Vec<f64> {
        let of = |(&parameter, change): (&Parameter, &[f64])| {
            let at = |node| self.partials(regular, parameter, node).map(|(other, by)| by * change[other]).sum::<f64>();
            Vec::from_iter((0..self.model.grid.nodes()).map(at))
        };
        parameters.iter().zip(change.chunks(regular.grid.nodes())).flat_map(of).collect()
    }

    /// Its transpose.
    pub fn pull_back(&self, regular: &Model, parameters: &[Parameter], gradient: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; gradient.len() / self.model.grid.nodes() * regular.grid.nodes()];
        let each = totals.chunks_mut(regular.grid.nodes()).zip(gradient.chunks(self.model.grid.nodes()));
        for (&parameter, (totals, gradient)) in parameters.iter().zip(each) {
            for (node, value) in gradient.iter().enumerate().filter(|(_, value)| **value != 0.0) {
                self.partials(regular, parameter, node).for_each(|(other, by)| totals[other] += by * value);
            }
        }
        totals
    }

    /// Hands each node's amount to the regular nodes in its extent.
    pub fn shared_out(&self, regular: &Model, amounts: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; if amounts.is_empty() { 0 } else { regular.grid.nodes() }];
        for (node, amount) in amounts.iter().enumerate() {
            around(regular, (&self.model.grid, &self.taps), node)
                .for_each(|(other, weight)| totals[other] += weight * amount);
        }
        totals
    }
}
