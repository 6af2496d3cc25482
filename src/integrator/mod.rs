//! The time integrators, each written once for every back end.

pub mod dispersion;
pub mod faber;
pub mod feed;
pub mod hork;
pub mod interpolation;
pub mod krylov;
mod leapfrog;
pub mod recorder;
pub mod runge_kutta;
pub mod series;
mod unwarp;

use std::sync::Arc;

use num_complex::Complex64;

use crate::backend::{Backend, LeapfrogForm, Vector};
use crate::error::Result;
use crate::method::Method;
use crate::operator::layout::Extent;
use crate::operator::{Form, Operator};
use crate::signal::Signal;
use dispersion::Correction;
use feed::Feed;
use krylov::Krylov;
use series::Expansion;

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

    pub fn correction(&self) -> Option<&Correction> {
        if let Kind::Leapfrog(_, correction) = &self.kind { correction.as_ref() } else { None }
    }

    /// How long before a tick the velocities of its state lie.
    pub fn lag(&self) -> f64 {
        if matches!(self.kind, Kind::Leapfrog(form, _) if form.staggered) { self.step / 2.0 } else { 0.0 }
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
    pub fn extent(&self) -> Extent {
        if matches!(self.kind, Kind::Leapfrog(form, _) if !form.summed) { Extent::Level } else { Extent::State }
    }

    /// How many vectors hold the state, and how many more a step needs.
    pub fn vectors(&self, operator: &Operator) -> (usize, usize) {
        match &self.kind {
            Kind::Series(_) => (1, 2),
            Kind::Krylov(krylov) => (1, krylov.dimension + 1),
            Kind::Leapfrog(..) => (if matches!(operator.form, Form::Plane(_)) { 2 } else { 1 }, 0),
        }
    }

    /// How far outside its support a signal is read, if that support lies within `±horizon`.
    pub fn signal_margin(&self, horizon: f64) -> f64 {
        let reach = if let Kind::Krylov(krylov) = &self.kind { krylov.longest } else { self.step };
        2.0 * (reach + self.correction().map_or(0.0, |correction| correction.advance(horizon)))
    }

    /// `vectors` are zero, and as many as [`Self::vectors`] asks for.
    pub fn stepper(&self, vectors: Vec<Vector>, feed: &Feed) -> Box<dyn Stepper> {
        match &self.kind {
            Kind::Series(expansion) => Box::new(series::Series::new(Arc::clone(expansion), self.is_dense(), vectors)),
            Kind::Krylov(krylov) => Box::new(krylov::Arnoldi::new(*krylov, vectors, feed)),
            Kind::Leapfrog(form, correction) => {
                Box::new(leapfrog::Leapfrog::new(*form, *correction, vectors, feed.signal))
            }
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Step {
    pub from: f64,
    pub length: f64,
    /// Whether to record u as it is at `from`. Dense methods record for themselves.
    pub record: bool,
}

pub trait Stepper {
    fn step(&mut self, backend: &mut dyn Backend, feed: &mut Feed, step: Step) -> Result<()>;

    /// The vectors of the state, then the others. The first holds u.
    fn vectors(&self) -> &[Vector];

    /// Goes on from a state that lies this many steps ahead or back.
    fn jump(&mut self, _steps: i64) {}
}
