//! The part of the error that the relaxations have, which stand for constant Q.
//!
//! A rock with the loss l = 1/Q has the modulus M (1 + l F(ω)). The fit has one F for all rocks, where each wants its own,
//! F₀ + l G. Let A and B be what the traces gain as each loss grows by l and by l², over ∂ln M/∂l. Any fit's error is then
//!
//! ```text
//! (F − F₀) A − G B
//! ```
//!
//! So two runs with other losses tell the error of every fit.

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::sync::Arc;

use num_complex::Complex64;

use super::comparison::{Comparison, worst};
use super::trials::{Trial, Trials, Variant};
use crate::array::Values;
use crate::error::Result;
use crate::job::estimate::GridChoice;
use crate::model::Parameter::{Q, Qs};
use crate::model::{Property, Relaxation};
use crate::units::at_most;

/// Its share of the accuracy.
pub const SHARE: f64 = 0.35;
/// By how much the greatest loss is lowered.
const CHANGE: f64 = 0.1;
/// The typical losses that are tried, and the share of a record's end that is tapered.
const TYPICAL: usize = 8;
const TAPER: f64 = 0.05;

pub struct Attenuation {
    /// The least and the greatest loss that is not zero.
    losses: [f64; 2],
    /// Any fit of the job's.
    fit: Relaxation,
    /// Of each shot: its traces, and those with each loss lowered as l and as l².
    traces: BTreeMap<usize, [Values; 3]>,
}

/// For one component at one frequency, relative to its size: Σ |A|², Σ |B|² and Σ A B*.
type Products = (f64, f64, Complex64);

impl Attenuation {
    /// Nothing if the job has no loss.
    pub fn measure(trials: &mut Trials, trial: &Trial) -> Result<Option<Self>> {
        let (model, medium) = (Arc::clone(&trials.first.problem.model), &trials.regridder.input_model.medium);
        if !model.is_lossy() {
            return Ok(None);
        }
        let of = |quality| {
            medium.extremes(|node| {
                Some(medium.parameters.at(node).loss(quality)).filter(|&loss| loss > 0.0).unwrap_or(f64::NAN)
            })
        };
        let [of_p, of_s] = [Q, Qs].map(of);
        let losses = [of_p[0].min(of_s[0]), of_p[1].max(of_s[1])];
        let mut lowered = |power: i32| {
            let mut input_model = (*trials.regridder.input_model).clone();
            let parameters = &mut input_model.medium.parameters;
            for quality in [Q, Qs] {
                let Some(given) = parameters.get(quality) else { continue };
                let raised =
                    |q: f64| if q > 0.0 { q / (1.0 - CHANGE * (q * losses[1]).max(1.0).powi(1 - power)) } else { q };
                let values = Values::collect(given.precision(), given.stored().iter().map(raised));
                let nodes = given.iter().len();
                parameters.insert(quality, Property::repeating(values, nodes));
            }
            trials.run(trial.choice, &Variant { input_model: Arc::new(input_model), ..trials.usual() })
        };
        let first = lowered(1)?;
        let second = if losses[1] > 1.05 * losses[0] { lowered(2)? } else { first.clone() };
        let of_shot = |&shot: &usize| (shot, [trial, &first, &second].map(|trial| trial.traces(shot).clone()));
        Ok(Some(Self {
            losses,
            fit: model.relaxation.clone(),
            traces: trials.comparisons.keys().map(of_shot).collect(),
        }))
    }

    /// A and B at each frequency, of the samples that lie there.
    fn spectra(&self, (shot, comparison): (usize, &Comparison), trace: std::ops::Range<usize>) -> [Vec<Complex64>; 2] {
        let [usual, first, second] = &self.traces[&shot];
        let taper = |left: usize| (0.5 * PI * (left as f64 / (TAPER * trace.len() as f64)).min(1.0)).sin().powi(2);
        [(first, 1.0), (second, self.losses[1])].map(|(lowered, unit)| {
            let change =
                trace.clone().map(|at| (usual.get(at) - lowered.get(at)) * taper(trace.end - at) * unit / CHANGE);
            let by_loss = |omega: f64| Complex64::new(2.0 / PI * (omega / self.fit.reference()).ln(), 1.0);
            let lines = comparison.spectrum(change).into_iter().zip(comparison.frequencies());
            lines.map(|(line, omega)| if omega > 0.0 { line / by_loss(omega) } else { Complex64::ZERO }).collect()
        })
    }

    /// What A and B are multiplied by in the error of a `fit`.
    fn misses(&self, fit: &impl Fn(f64) -> Complex64, omega: f64) -> [Complex64; 2] {
        let (omega, [least, most]) = (omega.max(1e-9), [self.losses[0].min(0.5 * self.losses[1]), self.losses[1]]);
        let slope = (self.fit.wanted(omega, most) - self.fit.wanted(omega, least)) / (most - least);
        [fit(omega) - self.fit.wanted(omega, least) + least * slope, -slope]
    }

    /// The error of a `fit`, which gives F.
    fn error(&self, products: &[(Vec<f64>, Vec<Products>)], fit: impl Fn(f64) -> Complex64) -> f64 {
        let power = |(&omega, &(first, second, both)): (&f64, &Products)| {
            let [a, b] = self.misses(&fit, omega);
            a.norm_sqr() * first + b.norm_sqr() * second + 2.0 * (a * b.conj() * both).re
        };
        worst(products.iter().map(|(frequencies, lines)| frequencies.iter().zip(lines).map(power).sum::<f64>().sqrt()))
    }

    /// Of every shot and component, at the frequencies that matter.
    fn products(&self, trials: &Trials) -> Vec<(Vec<f64>, Vec<Products>)> {
        let mut all = Vec::new();
        for (&shot, comparison) in &trials.comparisons {
            for (component, size) in comparison.sizes(&self.traces[&shot][0]).into_iter().enumerate() {
                let mut sums = vec![(0.0, 0.0, Complex64::ZERO); comparison.frequencies().count()];
                for [first, second] in comparison.traces(component).map(|trace| self.spectra((shot, comparison), trace))
                {
                    for (sum, (a, b)) in
                        sums.iter_mut().zip(first.into_iter().zip(second).map(|(a, b)| (a / size, b / size)))
                    {
                        *sum = (sum.0 + a.norm_sqr(), sum.1 + b.norm_sqr(), sum.2 + a * b.conj());
                    }
                }
                let strongest = worst(sums.iter().map(|sum| sum.0));
                all.push(comparison.frequencies().zip(sums).filter(|(_, sum)| sum.0 > 1e-7 * strongest).unzip());
            }
        }
        all
    }

    /// Gives a choice the typical Q that suits the traces, and as few relaxations as are within their share. Also their error.
    pub fn choose(&self, trials: &Trials, choice: GridChoice, accuracy: f64) -> (GridChoice, f64) {
        let (products, config, given) =
            (self.products(trials), trials.regridder.config(), &trials.first.provenance.fitting);
        let between = |step: usize| self.losses[1] - (self.losses[1] - self.losses[0]) * step as f64 / TYPICAL as f64;
        let with_error = |loss: f64| (loss, self.error(&products, |omega| self.fit.wanted(omega, loss)));
        let best = (0..=TYPICAL).map(between).map(with_error).min_by(|a, b| a.1.total_cmp(&b.1));
        let suited = best.and_then(|(loss, _)| at_most(loss.recip()).parse().ok());
        let typical_q = suited.filter(|_| !config.has("model.typical_q")).or(given.quality);
        let (wavelet, mut best) = (&trials.first.problem.wavelet, (choice, f64::INFINITY));
        for count in given.relaxations.map_or(2..=Relaxation::MOST_TERMS, |count| count..=count) {
            let fit = Relaxation::fit(
                wavelet,
                self.fit.reference() / (2.0 * PI),
                typical_q.map_or(0.0, f64::recip),
                Some(count),
            );
            let error = self.error(&products, |omega| fit.response(omega, 0.0));
            // A term costs as much as a field, so it must gain something.
            if (error < 0.85 * best.1 && 1.25 * fit.lowest_quality() * self.losses[1] <= 1.0)
                || given.relaxations.is_some()
            {
                best = (GridChoice { typical_q, relaxations: Some(count), ..choice }, error);
            }
            if best.1 <= SHARE * accuracy {
                break;
            }
        }
        if best.1.is_finite() { best } else { (choice, self.error(&products, |omega| self.fit.response(omega, 0.0))) }
    }

    /// Takes the error of a `fit` out of a shot's traces.
    pub fn correct(&self, shot: (usize, &Comparison), fit: &Relaxation, traces: &mut Values) {
        let misses =
            Vec::from_iter(shot.1.frequencies().map(|omega| self.misses(&|omega| fit.response(omega, 0.0), omega)));
        for trace in (0..shot.1.components.len()).flat_map(|component| shot.1.traces(component)) {
            let [first, second] = self.spectra(shot, trace.clone());
            let lines = first.iter().zip(&second).zip(&misses).map(|((a, b), miss)| a * miss[0] + b * miss[1]);
            trace.zip(shot.1.samples_of(lines)).for_each(|(at, error)| traces.set(at, traces.get(at) - error));
        }
    }
}
