//! The model, its boundaries, the survey, and what is recorded.

use std::sync::Arc;

use num_complex::Complex64;

use super::initial::{Discretisation, Initial};
use super::selection::Selection;
use crate::grid::Boundary;
use crate::model::Model;
use crate::signal::{Signal, Wavelet};
use crate::survey::{Instruments, PointSource, Survey, TimeAxis};

#[derive(Debug, Clone)]
pub struct Problem {
    pub model: Arc<Model>,
    pub boundary: Boundary,
    pub wavelet: Wavelet,
    pub survey: Survey,
    pub instruments: Instruments,
    pub time: TimeAxis,
    /// Times at which to keep the field, in the user's order.
    pub snapshots: Vec<f64>,
    /// Where to keep it, if not at every node.
    pub selection: Option<Selection>,
    pub initial: Option<Arc<Initial>>,
    /// Whether the whole state at the end is a result.
    pub keeps_state: bool,
}

impl Problem {
    /// Whether it starts from a state or ends in one.
    pub fn has_state(&self) -> bool {
        self.initial.is_some() || self.keeps_state
    }

    /// That of the state which it goes on from.
    pub fn earlier(&self) -> Option<&Discretisation> {
        self.initial.as_ref()?.state()
    }

    pub fn has_sources(&self) -> bool {
        self.initial.as_ref().is_none_or(|initial| initial.has_sources)
    }

    /// The time on the wavelet's clock at which the run starts.
    pub fn elapsed(&self) -> f64 {
        self.initial.as_ref().map_or(0.0, |initial| initial.elapsed)
    }

    /// The job's, or the one that stands for its initial fields.
    pub fn sharpest_wavelet(&self) -> &Wavelet {
        let initial = self.initial.as_ref().map(|initial| &initial.wavelet);
        initial.filter(|other| other.highest_frequency() > self.wavelet.highest_frequency()).unwrap_or(&self.wavelet)
    }

    /// The time for which the absorber must do. A state may be gone on from for ever.
    pub fn horizon(&self) -> f64 {
        if self.keeps_state { f64::INFINITY } else { self.time.last() }
    }

    pub fn wavelet_of(&self, point_source: PointSource) -> &Wavelet {
        self.survey.firing.as_ref().and_then(|firing| firing.wavelets.get(point_source.source)).unwrap_or(&self.wavelet)
    }

    /// Of the largest shot. They go component by component.
    pub fn trace_count(&self) -> usize {
        self.instruments.components.len() * self.survey.receiver_count()
    }

    /// Likewise.
    pub fn snapshot_count(&self) -> usize {
        self.instruments.snapshots.len() * self.snapshots.len()
    }

    pub fn snapshot_nodes(&self) -> Selection {
        self.selection.clone().unwrap_or_else(|| Selection::every(1, &self.model.grid))
    }

    /// The snapshots' times on the run's clock.
    pub fn snapshot_times(&self) -> Vec<f64> {
        self.snapshots.iter().map(|time| self.time.start + time).collect()
    }
}

impl Signal {
    /// One signal for each of a shot's sources, all with the same harmonics.
    pub fn of_sources(problem: &Problem, shot: usize, resolved: f64, margin: f64) -> Vec<Self> {
        let point_sources = problem.survey.point_sources(shot);
        let is_shared = problem.survey.firing.as_ref().is_none_or(|firing| firing.wavelets.is_empty());
        let distinct = point_sources.iter().take(if is_shared { 1 } else { usize::MAX });
        let signals: Vec<Self> =
            distinct.map(|&point_source| Self::of_wavelet(problem.wavelet_of(point_source), resolved, 0.0)).collect();
        let (mut support, mut top) = (f64::INFINITY..f64::NEG_INFINITY, 0.0f64);
        for (PointSource { delay, .. }, signal) in point_sources.iter().zip(signals.iter().cycle()) {
            support = support.start.min(signal.support.start + delay)..support.end.max(signal.support.end + delay);
            top = top.max(signal.top());
        }
        let signals: Vec<Self> =
            signals.iter().map(|signal| signal.with_period(support.end - support.start + margin, top)).collect();
        let delayed = |(point_source, signal): (&PointSource, &Self)| {
            let turn = |k: usize| {
                Complex64::from_polar(point_source.weight, -(k as f64) * signal.spacing * point_source.delay)
            };
            Self::from_fn(signal.spacing, top, 1, support.clone(), |k, _| signal.coefficient(k, 0) * turn(k))
        };
        point_sources.iter().zip(signals.iter().cycle()).map(delayed).collect()
    }
}
