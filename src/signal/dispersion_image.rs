//! A shot's phase velocities by frequency: the phase-shift method (Park, Miller and Xia 1998).

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::error::{Result, require};
use crate::units::short;

const FREQUENCIES: usize = 160;
const VELOCITIES: usize = 300;
const LEAST_TRACES: usize = 4;
/// By default the image covers the frequencies that have this share of the greatest amplitude,
const WEAKEST: f64 = 0.03;
/// and these multiples of the strongest wave's velocity.
const AROUND: [f64; 2] = [0.4, 3.0];
/// A ridge is followed while it has this coherence, over gaps of a few frequencies, and up to this change at each.
const COHERENT: f64 = 0.5;
const GAP: usize = 8;
const JUMP: f64 = 0.15;

/// Traces with their distances from the source.
pub struct Spread<'a> {
    traces: Vec<(f64, &'a [f64])>,
    interval: f64,
    /// The usual step in offset, and the span of all. Between them lie the wavelengths that it resolves.
    step: f64,
    length: f64,
}

pub struct DispersionImage {
    /// Even, in Hz and in m/s.
    pub frequencies: Vec<f64>,
    pub velocities: Vec<f64>,
    /// `[frequency, velocity]`, from 0 to 1 where all traces are in phase.
    pub coherence: Vec<f64>,
    /// The traces' mean amplitude at each frequency.
    amplitudes: Vec<f64>,
    wavelengths: [f64; 2],
}

fn even([from, to]: [f64; 2], count: usize) -> Vec<f64> {
    (0..count).map(|at| from + (to - from) * at as f64 / (count - 1) as f64).collect()
}

fn strongest(values: impl Iterator<Item = f64>) -> usize {
    values.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(at, _)| at)
}

impl<'a> Spread<'a> {
    /// Of `[trace, sample]` values. Silent traces are left out.
    pub fn new(values: &'a [f64], interval: f64, offsets: &[f64]) -> Result<Self> {
        let is_live =
            |trace: &[f64]| trace.iter().all(|value| value.is_finite()) && trace.iter().any(|&value| value != 0.0);
        let all = offsets.iter().copied().zip(values.chunks(values.len() / offsets.len()));
        let mut traces = Vec::from_iter(all.filter(|(_, trace)| is_live(trace)));
        traces.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut steps = Vec::from_iter(traces.windows(2).map(|pair| pair[1].0 - pair[0].0).filter(|&step| step > 1e-3));
        require!(
            steps.len() + 1 >= LEAST_TRACES,
            "a dispersion image needs live traces at {LEAST_TRACES} or more offsets. Give their positions in a config, \
             and use `faberwave compare`"
        );
        steps.sort_by(f64::total_cmp);
        Ok(Self { step: steps[steps.len() / 2], length: steps.iter().sum(), traces, interval })
    }

    /// Each trace's phase, and their mean amplitude as shares of their sizes.
    fn phases(&self, frequency: f64) -> (Vec<Complex64>, f64) {
        let (turn, mut amplitude) = (Complex64::cis(-TAU * frequency * self.interval), 0.0);
        let phase = |(_, trace): &(f64, &[f64])| {
            let value = trace.iter().rfold(Complex64::ZERO, |sum, value| sum * turn + value);
            amplitude += value.norm() / crate::array::peak(*trace);
            value / value.norm().max(f64::MIN_POSITIVE)
        };
        let phases = self.traces.iter().map(phase).collect();
        (phases, amplitude / self.traces.len() as f64)
    }

    fn scan(&self, frequencies: Vec<f64>, velocities: Vec<f64>) -> DispersionImage {
        let (mut coherence, mut amplitudes) = (Vec::new(), Vec::new());
        for &frequency in &frequencies {
            let (phases, amplitude) = self.phases(frequency);
            let stack = |velocity: &f64| {
                let shifted = |(phase, (offset, _)): (&Complex64, &(f64, _))| {
                    phase * Complex64::cis(TAU * frequency * offset / velocity)
                };
                phases.iter().zip(&self.traces).map(shifted).sum::<Complex64>().norm() / phases.len() as f64
            };
            coherence.extend(velocities.iter().map(stack));
            amplitudes.push(amplitude);
        }
        DispersionImage { frequencies, velocities, coherence, amplitudes, wavelengths: [self.step, self.length / 2.0] }
    }

    /// Over the ranges that are given, and otherwise around the strongest wave.
    pub fn image(&self, frequencies: Option<[f64; 2]>, velocities: Option<[f64; 2]>) -> Result<DispersionImage> {
        let (nyquist, duration) = (0.5 / self.interval, self.traces[0].1.len() as f64 * self.interval);
        let [from, to] = frequencies.unwrap_or_else(|| {
            let all =
                Vec::from_iter(even([(2.0 / duration).ln(), nyquist.ln()], FREQUENCIES).into_iter().map(f64::exp));
            let amplitudes = Vec::from_iter(all.iter().map(|&frequency| self.phases(frequency).1));
            let peak = strongest(amplitudes.iter().copied());
            let is_strong = |&at: &usize| amplitudes[at] >= WEAKEST * amplitudes[peak];
            let [first, last] =
                [(0..=peak).find(is_strong), (peak..all.len()).rfind(is_strong)].map(|at| all[at.unwrap_or(peak)]);
            [0.8 * first, last.min(3.0 * all[peak])]
        });
        require!(from < nyquist, "the traces have nothing above {} Hz. Choose lower frequencies", short(nyquist));
        let frequencies = even([from, to.min(nyquist)], FREQUENCIES);
        let velocities = velocities.unwrap_or_else(|| {
            let all = even([(self.step * from.max(1.0 / duration)).ln(), (self.length * to).ln()], VELOCITIES);
            let wide = self.scan(frequencies.clone(), all.into_iter().map(f64::exp).collect());
            let velocity = wide.velocities[wide.seed() % VELOCITIES];
            AROUND.map(|factor| factor * velocity)
        });
        Ok(self.scan(frequencies, even(velocities, VELOCITIES)))
    }

    /// On the axes of another.
    pub fn image_like(&self, other: &DispersionImage) -> DispersionImage {
        self.scan(other.frequencies.clone(), other.velocities.clone())
    }
}

impl DispersionImage {
    /// The coherence, where the spread resolves the wavelength.
    fn resolved(&self, frequency: usize, velocity: usize) -> f64 {
        let wavelength = self.velocities[velocity] / self.frequencies[frequency];
        let is_resolved = (self.wavelengths[0]..=self.wavelengths[1]).contains(&wavelength);
        if is_resolved { self.coherence[frequency * VELOCITIES + velocity] } else { 0.0 }
    }

    /// The place of the strongest coherent wave.
    fn seed(&self) -> usize {
        let power =
            |at: usize| self.resolved(at / VELOCITIES, at % VELOCITIES).powi(4) * self.amplitudes[at / VELOCITIES];
        strongest((0..self.coherence.len()).map(power))
    }

    /// The velocity at each frequency along the ridge through that wave. It is usually the fundamental mode.
    pub fn curve(&self) -> Vec<Option<f64>> {
        let (seed, mut curve) = (self.seed(), vec![None; FREQUENCIES]);
        let ways: [Vec<usize>; 2] =
            [(seed / VELOCITIES..FREQUENCIES).collect(), (0..seed / VELOCITIES).rev().collect()];
        for way in ways {
            let (mut last, mut missed) = (self.velocities[seed % VELOCITIES], 0);
            for frequency in way {
                let at = |velocity: usize| self.resolved(frequency, velocity);
                let is_peak = |&velocity: &usize| {
                    let beside = [at(velocity - 1), at(velocity + 1)];
                    at(velocity) > COHERENT && beside.iter().all(|&other| other > 0.0 && other <= at(velocity))
                };
                let near =
                    (1..VELOCITIES - 1).filter(|&velocity| (self.velocities[velocity] / last - 1.0).abs() < JUMP);
                curve[frequency] =
                    near.filter(is_peak).max_by(|&a, &b| at(a).total_cmp(&at(b))).map(|at| self.velocities[at]);
                (last, missed) = curve[frequency].map_or((last, missed + 1), |velocity| (velocity, 0));
                if missed > GAP {
                    break;
                }
            }
        }
        curve
    }
}
