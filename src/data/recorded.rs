//! One shot on the job's time axis.

use std::ops::Range;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default)]
pub struct Recorded {
    /// `[trace, sample]`.
    pub values: Vec<f64>,
    pub known: Vec<Known>,
    pub weights: Vec<f64>,
}

/// The samples of a trace that can be fitted. None, if it is left out.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Known {
    pub span: Range<usize>,
    pub muted: Range<usize>,
}

impl Known {
    pub fn all_of(span: Range<usize>) -> Self {
        Self { span, muted: 0..0 }
    }

    pub fn contains(&self, sample: usize) -> bool {
        self.span.contains(&sample) && !self.muted.contains(&sample)
    }

    pub fn is_empty(&self) -> bool {
        self.span.is_empty()
    }

    /// What is known of a sum of two traces. All between two mutes is given up.
    pub fn shared_with(&self, other: &Self) -> Self {
        let (start, mutes) = (self.span.start.max(other.span.start), [&self.muted, &other.muted]);
        let mutes = mutes.into_iter().filter(|muted| !muted.is_empty()).cloned();
        let muted = mutes.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default();
        Self { span: start..self.span.end.min(other.span.end).max(start), muted }
    }
}
