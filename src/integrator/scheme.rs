//! A method with its step and its degree.

use std::sync::Arc;

use num_complex::Complex64;

use super::dispersion::Correction;
use super::krylov::{self, Krylov};
use super::leapfrog;
use super::queue::StageQueue;
use super::series::{self, Expansion};
use super::stepper::Stepper;
use crate::backend::{LeapfrogForm, Vector};
use crate::method::Method;
use crate::operator::Operator;
use crate::operator::storage::layout::Extent;
use crate::signal::Signal;

/// A method with all its numbers.
#[derive(Debug, Clone)]
pub struct Scheme {
    pub method: Method,
    pub step: f64,
    pub kind: Kind,
}

#[derive(Debug, Clone)]
pub enum Kind {
    Series(Arc<dyn Expansion>),
    Krylov(Krylov),
    Leapfrog(LeapfrogForm, Option<Correction>),
}

impl Scheme {
    /// Operator applications in a step of this length; for Krylov, in one substep at most.
    pub fn degree(&self, length: f64) -> usize {
        match &self.kind {
            Kind::Series(expansion) => expansion.degree(length),
            Kind::Krylov(krylov) => krylov.dimension,
            Kind::Leapfrog(..) => 1,
        }
    }

    /// Whether a step gives the traces inside it and can be cut short. Others need even steps.
    pub fn is_dense(&self) -> bool {
        self.method.has_free_degree()
    }

    /// Whether it keeps its error for every wave that the grid can carry, or else tells.
    pub fn is_uniformly_accurate(&self) -> bool {
        match &self.kind {
            Kind::Series(expansion) => expansion.is_uniformly_accurate(),
            Kind::Krylov(_) => true,
            Kind::Leapfrog(..) => false,
        }
    }

    pub fn correction(&self) -> Option<&Correction> {
        if let Kind::Leapfrog(_, correction) = &self.kind { correction.as_ref() } else { None }
    }

    /// How long before a tick the velocities of its state lie.
    pub fn lag(&self) -> f64 {
        if matches!(self.kind, Kind::Leapfrog(form, _) if form.staggered) { self.step / 2.0 } else { 0.0 }
    }

    /// How many times a state between two ticks is interpolated to: one for each number of half steps by which unknowns lag.
    pub fn lags(&self) -> usize {
        if matches!(self.kind, Kind::Leapfrog(..)) { 3 } else { usize::from(!self.is_dense()) }
    }

    /// The frequency and the gain with which a source's harmonic is injected.
    pub fn injection(&self, omega: f64) -> (f64, f64) {
        self.correction().map_or((omega, 1.0), |correction| correction.injection(omega))
    }

    /// Each channel of a signal as it is injected at a time.
    pub fn injected(&self, signal: &Signal, time: f64) -> Vec<f64> {
        let support = self.correction().map_or(signal.support.clone(), |correction| correction.widen(&signal.support));
        let phase =
            |(omega, gain): (f64, f64)| Complex64::from_polar(gain * f64::from(support.contains(&time)), omega * time);
        signal.respond(&signal.frequencies().map(|omega| phase(self.injection(omega))).collect::<Vec<_>>())
    }

    /// The extent of every vector that a step uses.
    pub fn extent(&self, operator: &Operator) -> Extent {
        if let Kind::Leapfrog(form, _) = self.kind { operator.leapfrog_vectors(form.summed).1 } else { Extent::State }
    }

    /// How many vectors hold the state, and how many more a step needs.
    pub fn vectors(&self, operator: &Operator) -> (usize, usize) {
        match &self.kind {
            Kind::Series(_) => (1, 2),
            Kind::Krylov(krylov) => (1, krylov.dimension),
            Kind::Leapfrog(form, _) => (operator.leapfrog_vectors(form.summed).0, 0),
        }
    }

    /// How far outside its support a signal is read, if that support lies within `±horizon`.
    pub fn signal_margin(&self, horizon: f64) -> f64 {
        let reach = if let Kind::Krylov(krylov) = &self.kind { krylov.longest } else { self.step };
        2.0 * (reach + self.correction().map_or(0.0, |correction| correction.advance(horizon)))
    }

    /// `vectors` are zero, and as many as [`Self::vectors`] asks for.
    pub fn stepper(&self, vectors: Vec<Vector>, queue: &StageQueue) -> Box<dyn Stepper> {
        match &self.kind {
            Kind::Series(expansion) => Box::new(series::Series::new(Arc::clone(expansion), self.is_dense(), vectors)),
            Kind::Krylov(krylov) => Box::new(krylov::Arnoldi::new(*krylov, vectors, queue)),
            Kind::Leapfrog(form, correction) => {
                Box::new(leapfrog::Leapfrog::new(*form, *correction, vectors, queue.signal))
            }
        }
    }
}
