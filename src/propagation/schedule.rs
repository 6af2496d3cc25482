//! When a run steps, and how traces and snapshots follow from its steps. All shots share one schedule.

use std::ops::Range;

use rustfft::FftPlanner;

use crate::array::Precision;
use crate::integrator::Scheme;
use crate::integrator::recording::interpolation::{self, Interpolation, SLACK};
use crate::integrator::recording::recorder::Reading;
use crate::problem::Problem;
use crate::survey::TimeAxis;

#[derive(Debug, Clone)]
pub struct TimeSchedule {
    pub scheme: Scheme,
    /// The run starts at the first and ends at the last.
    pub ticks: Range<i64>,
    /// The time of each tick, where steps are cut short to land on snapshots. Otherwise tick n is at nΔt.
    times: Option<Vec<f64>>,
    pub axis: TimeAxis,
    pub reading: Reading,
    /// In order of tick.
    pub snapshot_terms: Vec<SnapshotTerm>,
    /// Whether the final state is a result, and what it is the sum of if the steps are even.
    pub keeps_state: bool,
    pub state_terms: Vec<StateTerm>,
}

#[derive(Debug, Clone, Copy)]
pub struct StateTerm {
    pub tick: i64,
    /// Of the unknowns that it is for, in half steps.
    pub lag: usize,
    pub weight: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct SnapshotTerm {
    pub tick: i64,
    /// Counted component by component.
    pub snapshot: usize,
    pub weight: f64,
    pub is_last: bool,
}

impl TimeSchedule {
    /// From t = 0 until all samples and snapshots are known.
    pub fn new(scheme: &Scheme, problem: &Problem) -> Self {
        let (axis, snapshots, components) = (problem.time, &problem.snapshot_times(), &problem.instruments.snapshots);
        let (is_from_rest, keeps_state) = (problem.initial.is_none(), problem.keeps_state);
        let mut schedule = Self { keeps_state, ..Self::recorded(scheme, axis, is_from_rest) };
        for lag in 0..scheme.lags() * usize::from(keeps_state) {
            let time = axis.end() + lag as f64 * scheme.step / 2.0;
            let interpolation = Interpolation::new(scheme.step, is_from_rest, [time].into_iter());
            let terms = interpolation.ticks(time).zip(interpolation.weights(time, 0.0));
            schedule.state_terms.extend(terms.map(|(tick, weight)| StateTerm { tick, lag, weight }));
            schedule.ticks.end = schedule.ticks.end.max(interpolation.ticks(time).end - 1);
        }
        let mut terms: Vec<Vec<(i64, f64)>> = Vec::new();
        if scheme.is_dense() {
            let last = if keeps_state { axis.end() } else { axis.last() };
            let (step, end) = (scheme.step, snapshots.iter().copied().fold(last, f64::max));
            let grid = (0..(end / step - SLACK).ceil() as i64).map(|tick| tick as f64 * step);
            let mut times: Vec<f64> = grid.chain(snapshots.iter().copied()).chain([end]).collect();
            times.sort_by(f64::total_cmp);
            times.dedup_by(|later, earlier| *later - *earlier < SLACK * step);
            let tick = |time: f64| times.partition_point(|&known| known <= time) as i64 - 1;
            terms.extend(components.iter().flat_map(|_| snapshots).map(|&time| vec![(tick(time), 1.0)]));
            (schedule.ticks.end, schedule.times) = (times.len() as i64 - 1, Some(times));
        } else {
            let planner = &mut FftPlanner::new();
            for lag in components.iter().map(|component| component.derivatives().map_or(0.0, |_| scheme.lag())) {
                terms
                    .extend(snapshots.iter().map(|&time| snapshot_weights(scheme, is_from_rest, [time, lag], planner)));
            }
        }
        for (snapshot, terms) in terms.iter().enumerate() {
            let term =
                |(index, &(tick, weight))| SnapshotTerm { tick, snapshot, weight, is_last: index + 1 == terms.len() };
            schedule.snapshot_terms.extend(terms.iter().enumerate().map(term));
        }
        schedule.snapshot_terms.sort_by_key(|term| term.tick);
        schedule.ticks.end = schedule.ticks.end.max(schedule.snapshot_terms.last().map_or(0, |term| term.tick));
        schedule
    }

    /// Even steps from t = 0 until all samples are known, and to tick `last` at least.
    pub fn even(scheme: &Scheme, axis: TimeAxis, last: i64) -> Self {
        let schedule = Self::recorded(scheme, axis, true);
        Self { ticks: 0..last.max(schedule.ticks.end), ..schedule }
    }

    fn recorded(scheme: &Scheme, axis: TimeAxis, is_from_rest: bool) -> Self {
        let mut schedule = Self::unrecorded(scheme, axis, 0..(axis.last() / scheme.step - SLACK).ceil() as i64);
        let mut last_record = 0;
        if let Some(&correction) = scheme.correction() {
            let records = correction.records_for(axis.last());
            (schedule.reading, last_record) =
                (Reading::Unwarped(correction, records), (records as i64 - 1) * correction.stride);
        } else if !scheme.is_dense() {
            let times = (0..axis.samples()).map(|sample| axis.time(sample));
            let interpolation = Interpolation::new(scheme.step, is_from_rest, times.chain([scheme.lag()]));
            (schedule.reading, last_record) =
                (Reading::Interpolated(interpolation), interpolation.ticks(axis.last()).end - 1);
        }
        schedule.ticks.end = schedule.ticks.end.max(last_record);
        schedule
    }

    /// Even steps, for a run without receivers.
    pub fn unrecorded(scheme: &Scheme, axis: TimeAxis, ticks: Range<i64>) -> Self {
        Self {
            scheme: scheme.clone(),
            ticks,
            times: None,
            axis,
            reading: Reading::WithinSteps,
            snapshot_terms: Vec::new(),
            keeps_state: false,
            state_terms: Vec::new(),
        }
    }

    /// How often a field is added to a snapshot, at most.
    pub fn snapshot_sums(scheme: &Scheme, snapshots: &[f64]) -> usize {
        let plain = if scheme.is_dense() { 1 } else { interpolation::POINTS as usize };
        snapshots.iter().map(|&time| scheme.correction().map_or(plain, |correction| correction.span(time))).sum()
    }

    /// A bound on the memory of a schedule, to be checked before it is made.
    pub fn bytes(scheme: &Scheme, axis: TimeAxis, snapshots: &[f64]) -> u64 {
        let times = if scheme.is_dense() { (axis.last() / scheme.step) as usize } else { 0 };
        (8 * times + 2 * size_of::<SnapshotTerm>() * Self::snapshot_sums(scheme, snapshots)) as u64
    }

    /// What a shot's records take on their way to the traces.
    pub fn record_bytes(&self, receivers: usize, precision: Precision) -> u64 {
        let degree = self.scheme.degree(self.scheme.step) + 1;
        let records = self.steps() as usize * if self.scheme.is_dense() { degree } else { 1 };
        self.reading.bytes(self.axis, receivers, [records, degree], precision)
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

/// The ticks and weights that give u at `time`.
fn snapshot_weights(
    scheme: &Scheme,
    is_from_rest: bool,
    [time, lag]: [f64; 2],
    planner: &mut FftPlanner<f64>,
) -> Vec<(i64, f64)> {
    let Some(correction) = scheme.correction() else {
        let interpolation = Interpolation::new(scheme.step, is_from_rest, [time, lag].into_iter());
        return interpolation.ticks(time).zip(interpolation.weights(time, lag)).collect();
    };
    let (first, weights) = correction.weights(time, lag, planner);
    let ticks = (first..).map(|record| record * correction.stride);
    let terms: Vec<_> = ticks.zip(weights).filter(|&(tick, _)| tick >= 0).collect();
    if terms.is_empty() { vec![(0, 0.0)] } else { terms }
}
