//! Derivatives by what a shot's sources inject: their wavelet, strength and moment, and the rock that is in their weights.
//!
//! All follow from the adjoint field at the sources' nodes, which is recorded whenever the fields are correlated.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::grid::{ROW_BLOCK, Region, Space, X, Y, Z};
use crate::integrator::Scheme;
use crate::model::Parameter;
use crate::operator::Operator;
use crate::operator::points::{Pattern, PointStencil};
use crate::physics::Field;
use crate::problem::Problem;
use crate::signal::{Lowpass, Signal, Wavelet};
use crate::survey::{PointSource, SourceKind};

/// Of one source.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct SourceGradient {
    /// By a factor on it.
    pub strength: f64,
    /// In the order of `sources.moment`.
    pub moment: Vec<f64>,
    pub wavelet: Vec<f64>,
}

/// A field's number, and a node.
type Tap = (usize, [usize; 3]);

struct ProbedSource {
    point_source: PointSource,
    /// Each with its place in a record, and ∫ adjoint field · signal dt.
    taps: BTreeMap<Tap, (usize, f64)>,
    /// What each of those counts for in the derivative by the signal.
    weights: Vec<(Tap, f64)>,
    /// That derivative at each time.
    series: Vec<f64>,
}

pub struct Probes<'a> {
    problem: &'a Problem,
    /// Whether the config asks for the sources' gradients.
    is_asked: bool,
    operator: &'a Operator,
    sources: Vec<ProbedSource>,
    pub patterns: Vec<Pattern>,
    /// Whether they read accelerations.
    pub of_velocities: bool,
    times: Vec<f64>,
}

fn unit_moments(problem: &Problem) -> Vec<SourceKind> {
    let all = [(X, X), (Y, Y), (Z, Z), (X, Y), (X, Z), (Y, Z)].into_iter();
    let present = all.filter(|&(i, j)| problem.model.grid.space() == Space::Volume || (i != Y && j != Y));
    let unit = |(i, j)| {
        SourceKind::Moment(std::array::from_fn(|a| {
            std::array::from_fn(|b| f64::from((a, b) == (i, j) || (b, a) == (i, j)))
        }))
    };
    present.filter(|_| matches!(problem.instruments.source, SourceKind::Moment(_))).map(unit).collect()
}

/// The interval and the count of the samples that a wavelet's gradient has.
pub fn wavelet_samples(problem: &Problem) -> (f64, usize) {
    match &problem.wavelet {
        Wavelet::Sampled { samples, interval } => (*interval, samples.len()),
        Wavelet::Ricker { .. } => (problem.time.interval, problem.time.samples()),
    }
}

impl<'a> Probes<'a> {
    /// Nothing if no gradient depends on them.
    pub fn new(problem: &'a Problem, operator: &'a Operator, shot: usize, is_asked: bool) -> Option<Self> {
        let kind = problem.instruments.source;
        let of_velocities = matches!(kind, SourceKind::Force(_));
        let mut probes = Self {
            problem,
            is_asked,
            operator,
            sources: Vec::new(),
            patterns: Vec::new(),
            of_velocities,
            times: Vec::new(),
        };
        for point_source in problem
            .survey
            .point_sources(shot)
            .into_iter()
            .filter(|_| is_asked || (operator.is_staggered() && !of_velocities))
        {
            let injected = if operator.is_staggered() {
                operator.source(kind, point_source.at)
            } else {
                operator.receiver(point_source.at)
            };
            let others = unit_moments(problem)
                .into_iter()
                .filter(|_| is_asked)
                .map(|unit| operator.source(unit, point_source.at));
            let taps: BTreeSet<Tap> = others
                .chain([injected.clone()])
                .flat_map(|pattern| probes.weights(&pattern))
                .map(|(tap, _)| tap)
                .collect();
            let first = probes.patterns.len();
            let probe = |&(field, start): &Tap| {
                vec![PointStencil { field: Field(field), start, weights: [0; 3].map(|_| vec![1.0]), coefficient: None }]
            };
            probes.patterns.extend(taps.iter().map(probe));
            let taps = taps.into_iter().zip(first..).map(|(tap, place)| (tap, (place, 0.0))).collect();
            probes.sources.push(ProbedSource {
                point_source,
                taps,
                weights: probes.weights(&injected),
                series: Vec::new(),
            });
        }
        (!probes.patterns.is_empty()).then_some(probes)
    }

    /// What the adjoint field at each tap of a source counts for.
    fn weights(&self, pattern: &[PointStencil]) -> Vec<(Tap, f64)> {
        let operator = self.operator;
        let of_stencil = |stencil: &PointStencil| {
            let offset = operator.physics.rates[stencil.field.0].offset;
            let share = |node: [usize; 3]| match operator.is_staggered() {
                true => operator.volume(node, offset) / if self.of_velocities { operator.rate } else { -operator.rate },
                false => operator.row_mass(node[Z], false),
            };
            stencil.taps().map(|(node, weight)| ((stencil.field.0, node), weight * share(node))).collect::<Vec<_>>()
        };
        pattern.iter().flat_map(of_stencil).collect()
    }

    /// Whole blocks of rows around them all.
    pub fn region(&self) -> Region {
        let all = Region::around(self.patterns.iter().flatten().map(PointStencil::region));
        all.with(Z, all.z.start / ROW_BLOCK * ROW_BLOCK..all.z.end.next_multiple_of(ROW_BLOCK))
    }

    /// Takes the records at these `times` of the forward run, which had `signal`. Each stands for `scale` seconds.
    pub fn receive(&mut self, records: &[f64], times: &[f64], scale: f64, (scheme, signal): (&Scheme, &Signal)) {
        for (record, &time) in records.chunks(self.patterns.len()).zip(times) {
            for (source, amplitude) in self.sources.iter_mut().zip(scheme.injected(signal, time)) {
                source.taps.values_mut().for_each(|(place, sum)| *sum += scale * record[*place] * amplitude);
                source
                    .series
                    .push(source.weights.iter().map(|(tap, weight)| scale * weight * record[source.taps[tap].0]).sum());
            }
        }
        self.times.extend(times);
    }

    /// The derivative along a `pattern` in place of the source's pattern.
    fn along(&self, source: &ProbedSource, pattern: &[PointStencil]) -> f64 {
        self.weights(pattern)
            .into_iter()
            .map(|(tap, weight)| weight * source.taps.get(&tap).map_or(0.0, |tap_sum| tap_sum.1))
            .sum()
    }

    /// Each as the place of a parameter, a node of the model, and the derivative.
    pub fn by_material(&self, parameters: &[Parameter]) -> Vec<(usize, [usize; 3], f64)> {
        let (operator, kind, mut all) = (self.operator, self.problem.instruments.source, Vec::new());
        for source in self.sources.iter().filter(|_| operator.is_staggered()) {
            let seen = RefCell::new(BTreeSet::new());
            operator.source_in(kind, source.point_source.at, &|node| {
                seen.borrow_mut().insert(node);
                operator.material(node)
            });
            for (node, model_node) in
                seen.into_inner().into_iter().filter_map(|node| Some((node, operator.model_node(node)?)))
            {
                for (index, &parameter) in parameters.iter().enumerate() {
                    let Some(step) = parameter.difference_step(operator.material(node)[parameter]) else { continue };
                    let change = operator.source_change(kind, source.point_source.at, &|at, material, sign| {
                        material[parameter] += f64::from(at == node) * sign * step
                    });
                    all.push((index, model_node, self.along(source, &change) / step));
                }
            }
        }
        all
    }

    /// By each source's number. `lowpass` is the band of the adjoint field.
    pub fn gradients(&self, scheme: &Scheme, lowpass: Lowpass) -> BTreeMap<usize, SourceGradient> {
        let of_source = |source: &ProbedSource| SourceGradient {
            strength: source.weights.iter().map(|(tap, weight)| weight * source.taps[tap].1).sum(),
            moment: unit_moments(self.problem)
                .into_iter()
                .map(|unit| self.along(source, &self.operator.source(unit, source.point_source.at)))
                .collect(),
            wavelet: self.by_wavelet(source, scheme, lowpass),
        };
        self.sources
            .iter()
            .filter(|_| self.is_asked)
            .map(|source| (source.point_source.source, of_source(source)))
            .collect()
    }

    /// A sample's pulse is read off the series, harmonic by harmonic. A pressure source may take the pulse's integral.
    fn by_wavelet(&self, source: &ProbedSource, scheme: &Scheme, lowpass: Lowpass) -> Vec<f64> {
        let (problem, PointSource { weight, delay, .. }) = (self.problem, source.point_source);
        let ((interval, count), end) = (wavelet_samples(problem), self.times.iter().copied().fold(0.0, f64::max));
        let integrates = self.operator.is_staggered() && problem.instruments.source == SourceKind::Pressure;
        let (period, silence) = (2.0 * end + 2.0 * lowpass.reach(), 1.5 * end + lowpass.reach());
        let sampled = self.times.windows(2).next().map_or(0.0, |pair| TAU / 2.0 / (pair[0] - pair[1]).abs());
        let mut values = vec![0.0; count];
        for omega in (0..)
            .map(|k| f64::from(k) * TAU / period)
            .take_while(|&omega| omega < lowpass.top() && scheme.injection(omega).0 < sampled)
        {
            let (warped, gain) = scheme.injection(omega);
            let sum: Complex64 = source
                .series
                .iter()
                .zip(&self.times)
                .map(|(value, time)| Complex64::from_polar(gain * value, warped * time))
                .sum();
            let (sum, last) = (
                sum * weight * interval * if omega == 0.0 { 1.0 } else { 2.0 } / period,
                Complex64::cis(-omega * silence),
            );
            let (mut phase, turn) = (Complex64::cis(-omega * delay), Complex64::cis(-omega * interval));
            for (sample, value) in values.iter_mut().enumerate().take(((silence - delay) / interval) as usize) {
                *value += match omega {
                    _ if !integrates => (sum * phase).re,
                    0.0 => sum.re * (silence - delay - sample as f64 * interval),
                    _ => (sum * (phase - last) / Complex64::new(0.0, omega)).re,
                };
                phase *= turn;
            }
        }
        values
    }
}
