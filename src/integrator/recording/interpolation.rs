//! The field between even steps, by the polynomial through the ticks around it.

use std::ops::Range;

/// Its order is far above any method's.
pub const POINTS: i64 = 16;
/// The fewest, where a run that does not start from rest has just begun. More on one side would magnify rounding.
pub const FIRST_POINTS: i64 = 8;
/// Times that differ by less than this many steps are the same.
pub const SLACK: f64 = 1e-9;

#[derive(Debug, Clone, Copy)]
pub struct Interpolation {
    step: f64,
    /// 1 where every time falls on a tick.
    pub points: i64,
    /// Whether the field is zero before tick 0. Otherwise it is unknown there.
    is_from_rest: bool,
}

impl Interpolation {
    pub fn new(step: f64, is_from_rest: bool, mut times: impl Iterator<Item = f64>) -> Self {
        let is_tick = |at: f64| (at - at.round()).abs() < SLACK.max(4.0 * f64::EPSILON * at);
        Self { step, is_from_rest, points: if times.all(|time| is_tick(time / step)) { 1 } else { POINTS } }
    }

    fn nodes(&self, time: f64) -> Range<i64> {
        let at = time / self.step;
        let first = if self.points == 1 { at.round() } else { at.ceil() } as i64 - self.points / 2;
        let end = first + self.points;
        if first >= 0 || self.is_from_rest { first..end } else { 0..(end + first).max(FIRST_POINTS) }
    }

    /// The ticks that give the field at `time`.
    pub fn ticks(&self, time: f64) -> Range<i64> {
        self.nodes(time).start.max(0)..self.nodes(time).end
    }

    /// Lagrange's weights of those ticks, for a field that lies `lag` before each.
    pub fn weights(&self, time: f64, lag: f64) -> Vec<f64> {
        let weight = |node: i64| {
            let others = self.nodes(time).filter(|&other| other != node);
            others.map(|other| ((time + lag) / self.step - other as f64) / (node - other) as f64).product()
        };
        self.ticks(time).map(weight).collect()
    }
}
