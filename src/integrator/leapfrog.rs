//! Leapfrog, with the PML terms centred so that no mode grows:
//!
//! ```text
//! (u⁺ − 2u + u⁻)/Δt² + (βx + βz)(u⁺ − u⁻)/2Δt + βx βz (u⁺ + 2u + u⁻)/4 = c² (Δu + div w) + f s
//! (w_x⁺ − w_x)/Δt = −βx (w_x⁺ + w_x)/2 + (βz − βx) ∂x (u⁺ + u)/2
//! ```
//!
//! A staggered state has its stresses at t and its velocities at t − Δt/2. A step takes the velocities first.

use std::ops::Range;

use num_complex::Complex64;

use super::dispersion::Correction;
use super::queue::StageQueue;
use super::stepper::{Step, Stepper};
use crate::backend::{Backend, LeapfrogForm, Stage, Update, Vector};
use crate::error::Result;
use crate::signal::Signal;

pub struct Leapfrog {
    form: LeapfrogForm,
    corrected: bool,
    /// The level of now and the one before it, or one state that holds both.
    vectors: Vec<Vector>,
    /// When the source sounds.
    support: Range<f64>,
    /// The frequency and the gain with which each harmonic is injected.
    harmonics: Vec<(f64, f64)>,
    /// Each harmonic at `phase_time`, and what one step multiplies it by.
    phases: Vec<(Complex64, Complex64)>,
    phase_time: f64,
}

impl Leapfrog {
    pub fn new(form: LeapfrogForm, correction: Option<Correction>, vectors: Vec<Vector>, signal: &Signal) -> Self {
        let harmonic = |omega| correction.map_or((omega, 1.0), |correction| correction.injection(omega));
        Self {
            form,
            corrected: correction.is_some(),
            vectors,
            support: correction.map_or(signal.support.clone(), |correction| correction.widen(&signal.support)),
            harmonics: signal.frequencies().map(harmonic).collect(),
            phases: Vec::new(),
            phase_time: f64::INFINITY,
        }
    }
}

impl Stepper for Leapfrog {
    fn step(&mut self, _: &mut dyn Backend, queue: &mut StageQueue, Step { from, length, record }: Step) -> Result<()> {
        let input = self.vectors[0];
        self.vectors.reverse();
        self.jump(1);
        let stage = Stage { input, update: Update::Leapfrog { out: self.vectors[0], form: self.form }, record };
        let is_late = self.form.staggered && !queue.drives_velocities;
        let from = if is_late { from + length / 2.0 } else { from };
        if !self.support.contains(&from) {
            queue.push(stage, []);
            return Ok(());
        }
        if (from - self.phase_time).abs() > length / 2.0 {
            let start = |&(omega, gain): &(f64, f64)| {
                (Complex64::from_polar(gain, omega * from), Complex64::cis(omega * length))
            };
            self.phases = self.harmonics.iter().map(start).collect();
        }
        // The source is switched on in the middle of the first difference.
        let share = if from == queue.start && !self.corrected { 0.5 } else { 1.0 };
        queue.push(stage, self.phases.iter().map(|(phase, _)| share * phase));
        self.phases.iter_mut().for_each(|(phase, turn)| *phase *= *turn);
        self.phase_time = from + length;
        Ok(())
    }

    fn vectors(&self) -> &[Vector] {
        &self.vectors
    }

    fn jump(&mut self, steps: i64) {
        if let [state] = &mut self.vectors[..]
            && !self.form.summed
            && steps % 2 != 0
        {
            *state = state.flipped();
        }
    }
}
