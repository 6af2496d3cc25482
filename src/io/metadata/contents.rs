//! What a file of shot gathers holds, whatever its format.

use std::borrow::Cow;
use std::sync::Arc;

use crate::array::Precision;
use crate::grid::Position;
use crate::model::Model;
use crate::problem::Selection;
use crate::store::shot::Shot;
use crate::survey::{Component, TimeAxis};

/// What all shots of a file have in common.
#[derive(Debug, Clone)]
pub struct Contents {
    /// The resolved TOML.
    pub config: String,
    /// Equal for the parts of one survey.
    pub fingerprint: String,
    pub model: Arc<Model>,
    pub time: TimeAxis,
    pub snapshot_times: Vec<f64>,
    /// The nodes that they keep, if not all.
    pub snapshot_nodes: Option<Selection>,
    pub components: Vec<Component>,
    pub snapshot_components: Vec<Component>,
    /// Of each shot's final state, or 0 if none is kept.
    pub unknowns: usize,
    pub precision: Precision,
    /// In this file, and in the whole survey.
    pub shots: usize,
    pub survey_shots: usize,
    /// Of the largest shot.
    pub receivers: usize,
}

impl Contents {
    /// Of the traces: `[shot, receiver, sample]`, with the component after the shot if there are several.
    pub fn shape(&self) -> Vec<usize> {
        let components = Some(self.components.len()).filter(|&count| count > 1);
        [self.shots].into_iter().chain(components).chain([self.receivers, self.time.samples()]).collect()
    }

    /// Whether it has more than a file of traces can hold.
    pub fn has_fields(&self) -> bool {
        !self.snapshot_times.is_empty() || self.unknowns > 0
    }

    /// Of a shot.
    pub fn traces(&self) -> usize {
        self.components.len() * self.receivers
    }

    /// The start of the fingerprint, as trace files have room for it.
    pub fn mark(&self) -> u64 {
        self.fingerprint.get(..16).and_then(|digits| u64::from_str_radix(digits, 16).ok()).unwrap_or(0)
    }
}

#[derive(Debug, Clone)]
pub struct Gather {
    /// In the whole survey.
    pub index: usize,
    pub source: Position,
    pub receivers: Vec<Position>,
    pub shot: Shot,
}

/// Arrays have room for the largest shot. NaN marks a place that a smaller one leaves empty.
pub fn padded_receivers(receivers: &[Position], count: usize) -> Vec<Position> {
    receivers.iter().copied().chain(std::iter::repeat([f64::NAN; 3])).take(count).collect()
}

impl Gather {
    /// With room for `count` receivers.
    pub fn padded(&self, components: usize, count: usize) -> Cow<'_, Self> {
        if count == self.receivers.len() {
            return Cow::Borrowed(self);
        }
        let samples = self.shot.traces.len() / (components * self.receivers.len());
        let shot = Shot { traces: self.shot.traces.clone().padded(components, count * samples), ..self.shot.clone() };
        Cow::Owned(Self { receivers: padded_receivers(&self.receivers, count), shot, ..*self })
    }
}
