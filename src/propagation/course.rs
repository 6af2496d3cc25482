//! When a run steps, and how traces and snapshots follow from its steps. All shots share one course.

use std::ops::Range;

use rayon::prelude::*;
use rustfft::FftPlanner;

use crate::integrator::Scheme;
use crate::integrator::recorder::Row;
use crate::problem::TimeAxis;

/// Points of the interpolation between even steps. Its order is far above any method's.
pub const INTERPOLATION_POINTS: i64 = 16;
/// Times that differ by less than this many steps are the same.
const SLACK: f64 = 1e-9;
/// The samples whose weights are worth starting threads for.
const PARALLEL_SAMPLES: usize = 2000;

#[derive(Debug, Clone)]
pub struct Course {
    pub scheme: Scheme,
    /// The state is zero at the first and the run ends at the last.
    pub ticks: Range<i64>,
    /// The time of each tick, where steps are cut short to land on snapshots. Otherwise tick n is at nΔt.
    times: Option<Vec<f64>>,
    pub axis: TimeAxis,
    /// For methods that are not dense: the ticks at which to record, and each sample's weights.
    pub recorded: Vec<i64>,
    pub rows: Vec<Row>,
    /// In order of tick.
    pub snapshot_terms: Vec<SnapshotTerm>,
}

#[derive(Debug, Clone, Copy)]
pub struct SnapshotTerm {
    pub tick: i64,
    pub snapshot: usize,
    pub weight: f64,
    pub is_last: bool,
}

impl Course {
    /// From t = 0 until all samples and snapshots are known.
    pub fn new(scheme: &Scheme, axis: TimeAxis, snapshots: &[f64]) -> Self {
        let mut course = Self::even(scheme, axis, 0);
        let mut terms: Vec<Vec<(i64, f64)>> = Vec::new();
        if scheme.is_dense() {
            let (step, end) = (scheme.step, snapshots.iter().copied().fold(axis.last(), f64::max));
            let grid = (0..(end / step - SLACK).ceil() as i64).map(|tick| tick as f64 * step);
            let mut times: Vec<f64> = grid.chain(snapshots.iter().copied()).chain([end]).collect();
            times.sort_by(f64::total_cmp);
            times.dedup_by(|later, earlier| *later - *earlier < SLACK * step);
            let tick = |time: f64| times.partition_point(|&known| known <= time) as i64 - 1;
            terms.extend(snapshots.iter().map(|&time| vec![(tick(time), 1.0)]));
            (course.ticks.end, course.times) = (times.len() as i64 - 1, Some(times));
        } else {
            terms = reading_weights(scheme, snapshots);
        }
        for (snapshot, terms) in terms.iter().enumerate() {
            let term =
                |(index, &(tick, weight))| SnapshotTerm { tick, snapshot, weight, is_last: index + 1 == terms.len() };
            course.snapshot_terms.extend(terms.iter().enumerate().map(term));
        }
        course.snapshot_terms.sort_by_key(|term| term.tick);
        course.ticks.end = course.ticks.end.max(course.snapshot_terms.last().map_or(0, |term| term.tick));
        course
    }

    /// Even steps from t = 0 until all samples are known, and to tick `last` at least.
    pub fn even(scheme: &Scheme, axis: TimeAxis, last: i64) -> Self {
        let mut course = Self::unrecorded(scheme, axis, 0..last.max((axis.last() / scheme.step - SLACK).ceil() as i64));
        if !scheme.is_dense() {
            let samples = reading_weights(scheme, &axis.times());
            let mut recorded = std::collections::BTreeSet::new();
            recorded.extend(samples.iter().flatten().map(|&(tick, _)| tick));
            course.recorded = recorded.into_iter().collect();
            let row = |terms: Vec<(i64, f64)>| Row {
                first_record: course.recorded.partition_point(|&tick| tick < terms[0].0),
                weights: terms.iter().map(|&(_, weight)| weight).collect(),
            };
            course.rows = samples.into_iter().map(row).collect();
            course.ticks.end = course.ticks.end.max(course.recorded.last().copied().unwrap_or(0));
        }
        course
    }

    /// Even steps, for a run without receivers.
    pub fn unrecorded(scheme: &Scheme, axis: TimeAxis, ticks: Range<i64>) -> Self {
        let (recorded, rows, snapshot_terms) = Default::default();
        Self { scheme: scheme.clone(), ticks, times: None, axis, recorded, rows, snapshot_terms }
    }

    pub fn time(&self, tick: i64) -> f64 {
        self.times.as_ref().map_or(tick as f64 * self.scheme.step, |times| times[tick as usize])
    }

    /// The length of the step that starts at `tick`. Whole steps are exactly alike.
    pub fn length(&self, tick: i64) -> f64 {
        let (length, step) = (self.time(tick + 1) - self.time(tick), self.scheme.step);
        if self.times.is_none() || (length - step).abs() < 2.0 * SLACK * step { step } else { length }
    }

    pub fn steps(&self) -> u64 {
        (self.ticks.end - self.ticks.start) as u64
    }

    pub fn duration(&self) -> f64 {
        self.time(self.ticks.end) - self.time(self.ticks.start)
    }

    /// The operator applications of a run, if no step adapts.
    pub fn applications(&self) -> u64 {
        let lengths = self.ticks.clone().take(self.times.as_ref().map_or(0, Vec::len)).map(|tick| self.length(tick));
        let short: Vec<usize> =
            lengths.filter(|&length| length != self.scheme.step).map(|length| self.scheme.degree(length)).collect();
        (self.steps() - short.len() as u64) * self.scheme.degree(self.scheme.step) as u64
            + short.iter().sum::<usize>() as u64
    }

    /// The most snapshots that are being summed at once.
    pub fn open_snapshots(&self) -> usize {
        let (mut open, mut most) = (std::collections::HashSet::new(), 0);
        for term in &self.snapshot_terms {
            open.insert(term.snapshot);
            most = most.max(open.len());
            if term.is_last {
                open.remove(&term.snapshot);
            }
        }
        most
    }
}

/// For each time, the ticks and weights that give u then. The field is zero up to tick 0.
fn reading_weights(scheme: &Scheme, times: &[f64]) -> Vec<Vec<(i64, f64)>> {
    let terms = |planner: &mut FftPlanner<f64>, &time: &f64| {
        let (stride, (first, weights)) = match scheme.correction() {
            Some(correction) => (correction.stride, correction.weights(time, planner)),
            None => (1, lagrange(time / scheme.step)),
        };
        let terms: Vec<_> =
            (first..).map(|record| record * stride).zip(weights).filter(|&(tick, _)| tick >= 0).collect();
        if terms.is_empty() { vec![(0, 0.0)] } else { terms }
    };
    // A pool of its own: the global one does not survive a fork, as by Python's multiprocessing.
    match (times.len() > PARALLEL_SAMPLES).then(|| rayon::ThreadPoolBuilder::new().build()) {
        Some(Ok(pool)) => {
            pool.install(|| times.par_iter().with_min_len(256).map_init(FftPlanner::new, terms).collect())
        }
        _ => times.iter().scan(FftPlanner::new(), |planner, time| Some(terms(planner, time))).collect(),
    }
}

/// The first node, and the weights from there, of the polynomial through the whole numbers around `at`.
fn lagrange(at: f64) -> (i64, Vec<f64>) {
    if (at - at.round()).abs() < SLACK.max(4.0 * f64::EPSILON * at) {
        return (at.round() as i64, vec![1.0]);
    }
    let first = at.ceil() as i64 - INTERPOLATION_POINTS / 2;
    let nodes = first..first + INTERPOLATION_POINTS;
    let weight = |node: i64| {
        nodes.clone().filter(|&other| other != node).map(|other| (at - other as f64) / (node - other) as f64).product()
    };
    (first, nodes.clone().map(weight).collect())
}
