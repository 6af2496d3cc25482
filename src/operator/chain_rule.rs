//! The chain rule between the rock's parameters and a table's coefficients.
//!
//! A coefficient is a formula of a few nodes, so it is differentiated by central differences in f64, on a model of one
//! cell. That is good to 1e-9, and a new parameter needs nothing here.

use rayon::prelude::*;

use super::discrete::Operator;
use crate::array::Values;
use crate::grid::Grid;
use crate::grid::space::place;
use crate::grid::{Region, X, Y, Z};
use crate::model::{Backus, BackusAverage, Model, Parameter};
use crate::physics::{Cell, Coefficient, Formula};
use crate::threads::pooled;

const SHAPE: [usize; 3] = [2; 3];

/// One cell of the model, to vary.
struct VariedCell {
    model: Model,
    is_unloaded: bool,
    lower_share: f64,
}

impl VariedCell {
    fn like(model: &Model) -> Self {
        let general = |parameter: Parameter| Values::F64(vec![parameter.trial_range()[1]; 8]);
        let mut single = Model::new(general(Parameter::Velocity), Grid::even(SHAPE, model.grid.spacing, [0.0; 3]));
        single.parameters =
            model.parameters.iter().map(|(parameter, _)| (parameter, general(parameter).into())).collect();
        single.relaxation = model.relaxation.clone();
        single.backus = Backus::Rows(Vec::from_iter((!model.backus.is_empty()).then_some(BackusAverage::GENERAL)));
        Self { model: single, is_unloaded: false, lower_share: 0.5 }
    }

    fn set(&mut self, parameter: Parameter, corner: [usize; 3], value: f64) {
        let property = if parameter == Parameter::Velocity {
            Some(&mut self.model.velocity)
        } else {
            self.model.parameters.get_mut(parameter)
        };
        property.into_iter().for_each(|property| property.set(place(SHAPE, corner), value));
    }

    fn derivative(&mut self, formula: &Formula, parameter: Parameter, corner: [usize; 3]) -> f64 {
        let value = self.model.value(parameter, place(SHAPE, corner));
        let Some(step) = parameter.difference_step(value) else { return 0.0 };
        let [more, less] = [step, -step].map(|step| {
            self.set(parameter, corner, value + step);
            let Self { is_unloaded, lower_share, .. } = *self;
            (formula.of)(&Cell::on_any_row(&self.model, [[0, 1]; 3], is_unloaded, lower_share))
        });
        self.set(parameter, corner, value);
        (more - less) / (2.0 * step)
    }
}

/// A coefficient, and the places in a list of parameters of those that it depends on.
type Dependence = (Coefficient, Vec<usize>);

impl Operator {
    /// The coefficients that depend on any of `parameters`.
    pub fn dependences(&self, parameters: &[Parameter]) -> Vec<Dependence> {
        let mut varied = VariedCell::like(&self.model);
        let mut depends = |formula: &Formula, parameter: Parameter| {
            [false, true].into_iter().any(|is_unloaded| {
                varied.is_unloaded = is_unloaded;
                varied.derivative(formula, parameter, [0; 3]) != 0.0
            })
        };
        let of = |(index, formula)| {
            (Coefficient(index), Vec::from_iter((0..parameters.len()).filter(|&at| depends(formula, parameters[at]))))
        };
        self.physics.coefficients.iter().enumerate().map(of).filter(|(_, used)| !used.is_empty()).collect()
    }

    /// Hands over each derivative of the `wanted` coefficients in one cell: the coefficient's place in that list, the
    /// node, and the parameter's place. What lies in the PML is held fixed.
    fn partials(
        &self,
        varied: &mut VariedCell,
        node: [usize; 3],
        (wanted, parameters): (&[Dependence], &[Parameter]),
        mut take: impl FnMut(usize, [usize; 3], usize, f64),
    ) {
        let model = &self.model;
        let at = |corner: [usize; 3]| [X, Y, Z].map(|axis| node[axis] + corner[axis]);
        let sides = [X, Y, Z].map(|axis| (model.grid.shape[axis] - node[axis]).min(2));
        for corner in Region::of(sides).nodes() {
            model.properties().for_each(|(parameter, property)| {
                varied.set(parameter, corner, property.get(place(model.grid.shape, at(corner))))
            });
        }
        if let (Backus::Rows(rows), Some(average)) = (&mut varied.model.backus, model.backus.at(node)) {
            rows.fill(average);
        }
        varied.is_unloaded = self.cell(self.layout.padded(node)).is_unloaded;
        varied.lower_share = model.grid.rows.lower_share(node[Z]);
        for (index, (coefficient, places)) in wanted.iter().enumerate() {
            let formula = &self.physics.coefficients[coefficient.0];
            let weight = self.weight(formula, self.layout.padded(node));
            let needs = formula.offset.map(|is_half| 1 + usize::from(is_half));
            for corner in Region::of(needs).nodes().filter(|_| (0..3).all(|axis| needs[axis] <= sides[axis])) {
                places.iter().for_each(|&place_of_parameter| {
                    take(
                        index,
                        at(corner),
                        place_of_parameter,
                        weight * varied.derivative(formula, parameters[place_of_parameter], corner),
                    )
                });
            }
        }
    }

    /// From derivatives by some coefficients at each node to `[parameter, node]`.
    pub fn pull_back(&self, parameters: &[Parameter], sums: &[(Coefficient, &[f64])]) -> Vec<f64> {
        let (shape, nodes, count) = (self.model.grid.shape, self.model.grid.nodes(), parameters.len());
        let dependence = |&(coefficient, sum): &(Coefficient, _)| {
            self.dependences(parameters)
                .into_iter()
                .find(|dependence| dependence.0 == coefficient)
                .map(|dependence| (dependence, sum))
        };
        let (wanted, sums): (Vec<Dependence>, Vec<&[f64]>) = sums.iter().filter_map(dependence).unzip();
        let (plane, mut totals) = (count * shape[Y] * shape[Z], vec![0.0; count * nodes]);
        // A cell touches two planes, so the even ones go first.
        for first in 0..2 {
            let of_plane = |varied: &mut VariedCell, (pair, totals): (usize, &mut [f64])| {
                let x = first + 2 * pair;
                for node in self
                    .model
                    .grid
                    .whole()
                    .with(X, x..x + 1)
                    .nodes()
                    .filter(|&node| sums.iter().any(|sum| sum[place(shape, node)] != 0.0))
                {
                    self.partials(varied, node, (&wanted, parameters), |index, at, parameter, derivative| {
                        totals[count * place(shape, at) - x * plane + parameter] +=
                            derivative * sums[index][place(shape, node)];
                    });
                }
            };
            pooled(|| {
                totals[first * plane..]
                    .par_chunks_mut(2 * plane)
                    .enumerate()
                    .for_each_init(|| VariedCell::like(&self.model), of_plane)
            });
        }
        (0..count).flat_map(|parameter| totals.iter().skip(parameter).step_by(count).copied()).collect()
    }

    /// The change of every coefficient, laid out as they are, for a `[parameter, node]` change of the rock.
    pub fn push_forward(&self, parameters: &[Parameter], change: &[f64]) -> Vec<f64> {
        let (Some(storage), model) = (self.coefficient_storage(), &self.model) else { return Vec::new() };
        let (wanted, window) = (self.dependences(parameters), self.layout.window());
        let (plane, mut table) = (storage.places.strides[X] as usize, vec![0.0; self.coefficients_len()]);
        let of_plane = |varied: &mut VariedCell, (table, x): (&mut [f64], usize)| {
            for node in window.with(X, x..x + 1).nodes() {
                let in_plane = storage.places.at(self.layout.padded(node)) % plane;
                self.partials(varied, node, (&wanted, parameters), |index, at, parameter, derivative| {
                    table[in_plane + wanted[index].0.0 * storage.next as usize] +=
                        derivative * change[parameter * model.grid.nodes() + place(model.grid.shape, at)];
                });
            }
        };
        table
            .par_chunks_mut(plane)
            .skip(self.layout.x.model.start)
            .zip(window.x.clone())
            .for_each_init(|| VariedCell::like(model), of_plane);
        table
    }

    /// The model's node that a node of the padded grid is, unless it lies in the PML.
    pub fn model_node(&self, node: [usize; 3]) -> Option<[usize; 3]> {
        (0..3)
            .all(|axis| self.layout[axis].model.contains(&node[axis]))
            .then(|| [X, Y, Z].map(|axis| self.layout[axis].nearest_model_node(node[axis])))
    }
}
