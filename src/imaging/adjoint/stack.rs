//! What one shot adds to a gradient, and the sum over shots.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::correlations::CoefficientGradient;
use super::sources::SourceGradient;
use crate::array::Values;
use crate::backend::{Backend, Vector};
use crate::error::Result;
use crate::grid::space::place;
use crate::grid::{Region, Z};
use crate::job::imaging::Options;
use crate::model::Parameter;
use crate::operator::Operator;
use crate::propagation::RunContext;
use crate::propagation::wavefield::read_model_nodes;
use crate::statistics::RunStatistics;

/// An integral over time at each node of a shot's part of the model. Its numbers are in the device's layout.
pub struct Integral {
    window: Region,
    values: Values,
    scale: f64,
}

impl Integral {
    pub fn read(backend: &mut dyn Backend, context: RunContext, sum: Vector, scale: f64) -> Result<Self> {
        let (window, mut next) = (context.operator.layout.window(), 0..);
        let mut values = Values::zeros(context.precision, window.cells());
        read_model_nodes(backend, context.operator, sum, |_, value| values.set(next.next().unwrap_or(0), value))?;
        Ok(Self { window, values, scale })
    }

    fn add_to(self, sum: &mut Vec<f64>, operator: &Operator, weight: impl Fn([usize; 3]) -> f64) {
        if sum.is_empty() {
            *sum = vec![0.0; operator.model.grid.nodes()];
        }
        for (node, value) in self.window.nodes().zip(self.values.iter()) {
            sum[place(operator.model.grid.shape, node)] += self.scale * value * weight(node);
        }
    }
}

#[derive(Default)]
pub struct ShotGradient {
    /// None if the shot stopped after its forward run.
    pub integrals: Vec<(CoefficientGradient, Integral)>,
    /// ∫ p² dt, if it was asked for.
    pub illumination: Option<Integral>,
    /// What the rock changes through the sources' weights: a parameter's place, a node, and the derivative.
    pub by_sources: Vec<(usize, [usize; 3], f64)>,
    pub sources: BTreeMap<usize, SourceGradient>,
    pub statistics: RunStatistics,
}

/// A sum over shots.
#[derive(Debug, Clone, Default)]
pub struct Stack {
    /// `[parameter, node]`, for [`Options::differentiated`].
    pub gradient: Vec<f64>,
    /// By vs, through the adjoint run's shear waves alone, if that was asked for.
    pub converted: Vec<f64>,
    /// At each node, if it was asked for.
    pub illumination: Vec<f64>,
    /// The gradient on the rows that were computed, if they are strata and it is wanted on a file's nodes.
    pub on_rows: Vec<f64>,
    /// See [`OffsetGathers`](crate::imaging::offsets::OffsetGathers).
    pub gathers: Vec<f64>,
    pub sources: BTreeMap<usize, SourceGradient>,
    pub statistics: RunStatistics,
    /// What waits for the chain rule.
    totals: Vec<(CoefficientGradient, Vec<f64>)>,
    by_sources: Vec<(usize, [usize; 3], f64)>,
}

/// All of a [`Stack`] but its fields.
#[derive(Serialize, Deserialize)]
pub struct StackFacts {
    sources: BTreeMap<usize, SourceGradient>,
    statistics: RunStatistics,
    totals: Vec<CoefficientGradient>,
    by_sources: Vec<(usize, [usize; 3], f64)>,
}

impl Stack {
    pub fn parts(&self) -> (StackFacts, Vec<&[f64]>) {
        let fields = [&self.gradient, &self.converted, &self.illumination, &self.on_rows, &self.gathers];
        let facts = StackFacts {
            sources: self.sources.clone(),
            statistics: self.statistics,
            totals: self.totals.iter().map(|(total, _)| *total).collect(),
            by_sources: self.by_sources.clone(),
        };
        (facts, fields.into_iter().chain(self.totals.iter().map(|(_, sums)| sums)).map(Vec::as_slice).collect())
    }

    pub fn from_parts(facts: StackFacts, mut fields: Vec<Vec<f64>>) -> Option<Self> {
        let StackFacts { sources, statistics, totals, by_sources } = facts;
        let sums = fields.split_off(fields.len().checked_sub(totals.len())?);
        let [gradient, converted, illumination, on_rows, gathers] = fields.try_into().ok()?;
        let totals = totals.into_iter().zip(sums).collect();
        Some(Self { gradient, converted, illumination, on_rows, gathers, sources, statistics, totals, by_sources })
    }

    pub fn of_statistics(statistics: RunStatistics) -> Self {
        Self { statistics, ..Self::default() }
    }

    /// `operator` is the whole model's.
    pub fn add(&mut self, shot_gradient: ShotGradient, operator: &Operator) {
        let (model, size) = (&operator.model, operator.model.grid.cell_size());
        for (index, (total, integral)) in shot_gradient.integrals.into_iter().enumerate() {
            if operator.is_staggered() {
                self.totals.resize(self.totals.len().max(index + 1), (total, Vec::new()));
                integral.add_to(&mut self.totals[index].1, operator, |_| 1.0);
            } else {
                let weight = |node: [usize; 3]| {
                    2.0 * size * operator.share(Z, operator.layout.padded(node)[Z], false) / model.at(node).powi(3)
                };
                integral.add_to(&mut self.gradient, operator, weight);
            }
        }
        if let Some(integral) = shot_gradient.illumination {
            // In strata it goes to the regular nodes as the gradient does, so that their ratio has no ripple.
            let in_strata = operator.regular.stratified.is_some();
            let share = |node: [usize; 3]| operator.height(node, [false; 3]);
            integral.add_to(&mut self.illumination, operator, |node| if in_strata { share(node) } else { 1.0 });
        }
        self.by_sources.extend(shot_gradient.by_sources);
        self.add_sources(shot_gradient.sources);
        self.statistics = self.statistics.plus(shot_gradient.statistics);
    }

    pub fn add_sources(&mut self, sources: BTreeMap<usize, SourceGradient>) {
        for (source, part) in sources {
            let so_far = self.sources.entry(source).or_default();
            so_far.strength += part.strength;
            accumulate(&mut so_far.moment, part.moment.into_iter());
            accumulate(&mut so_far.wavelet, part.wavelet.into_iter());
        }
    }

    /// Adds the totals to the gradient, and brings all to the regular nodes.
    pub fn apply_chain_rule(&mut self, options: &Options, operator: &Operator) {
        self.add_totals(options, operator);
        if let (regular, Some(rows)) = (&operator.regular, &operator.regular.stratified) {
            let gradient = rows.pull_back(regular, &options.differentiated(&operator.model), &self.gradient);
            let on_rows = std::mem::replace(&mut self.gradient, gradient);
            self.on_rows = if options.sensitivity.file_nodes { on_rows } else { Vec::new() };
            self.converted = rows.pull_back(regular, &[Parameter::Vs], &self.converted);
            self.illumination = rows.shared_out(regular, &self.illumination);
        }
    }

    /// With W a row's share, a modulus has −W of its total, and a buoyancy b has W/b².
    fn add_totals(&mut self, options: &Options, operator: &Operator) {
        let (model, mut totals) = (&operator.model, std::mem::take(&mut self.totals));
        let Some(motion) = operator.physics.motion.as_ref().filter(|_| !totals.is_empty()) else { return };
        for (CoefficientGradient { coefficient, .. }, sums) in &mut totals {
            let (offset, is_buoyancy) =
                (operator.physics.coefficients[coefficient.0].offset, motion.buoyancy.contains(&Some(*coefficient)));
            for (node, sum) in model.grid.whole().nodes().zip(sums).filter(|(_, sum)| **sum != 0.0) {
                let factor = if is_buoyancy {
                    operator.coefficient(*coefficient, operator.layout.padded(node)).powi(-2)
                } else {
                    -1.0
                };
                *sum *= operator.height(node, offset) * factor;
            }
        }
        for (is_converted, parameters, sum) in [
            (false, options.differentiated(model), &mut self.gradient),
            (true, vec![Parameter::Vs], &mut self.converted),
        ] {
            let selected: Vec<_> = totals
                .iter()
                .filter(|(total, _)| total.is_converted == is_converted)
                .map(|(total, sums)| (total.coefficient, &sums[..]))
                .collect();
            if !selected.is_empty() {
                accumulate(sum, operator.pull_back(&parameters, &selected).into_iter());
            }
        }
        for (parameter, node, derivative) in self.by_sources.drain(..) {
            self.gradient[parameter * model.grid.nodes() + place(model.grid.shape, node)] += derivative;
        }
    }
}

/// `sum` may be empty so far.
pub fn accumulate(sum: &mut Vec<f64>, part: impl ExactSizeIterator<Item = f64>) {
    if sum.is_empty() {
        *sum = part.collect();
    } else {
        sum.iter_mut().zip(part).for_each(|(sum, value)| *sum += value);
    }
}
