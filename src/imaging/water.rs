//! The water on top of a model.

use std::ops::RangeInclusive;

use crate::grid::Z;
use crate::job::Job;
use crate::model::{Model, Parameter};

/// The speed of sound in seas and lakes, in m/s.
const SPEEDS: RangeInclusive<f64> = 1400.0..=1560.0;
/// From row to row, water changes by less than this share, and a seabed by more.
const STEP: f64 = 0.005;
const LEAST_ROWS: usize = 3;
/// A band-limited seabed rings this many rows up into the water.
const RINGING: usize = 8;

/// The rows of water in each column.
pub struct Water {
    rows: Vec<usize>,
    height: usize,
}

impl Water {
    /// Down to `imaging.water_depth`, and on to the seabed where the model shows one.
    pub fn of(job: &Job) -> Self {
        let (model, given) = (&job.problem.model, job.imaging.water_rows(&job.problem.model.grid));
        let (height, rings) = (model.grid.shape[Z], job.provenance.resampling.is_band_limited());
        let found = |top: usize| job.imaging.constraints.as_ref().map_or(0, |_| above_seabed(model, top, rings));
        Self { rows: (0..model.grid.nodes()).step_by(height).map(|top| found(top).max(given)).collect(), height }
    }

    pub fn holds(&self, node: usize) -> bool {
        node % self.height < self.rows[node / self.height]
    }

    /// Those that every column has.
    pub fn least_rows(&self) -> usize {
        self.rows.iter().copied().min().unwrap_or(0)
    }
}

/// In the column that starts at the node `top`: a fluid over a solid, or sea water over a step in the velocity.
fn above_seabed(model: &Model, top: usize, rings: bool) -> usize {
    let (height, speed) = (model.grid.shape[Z], |row: usize| model.value(Parameter::Velocity, top + row));
    let is_solid = |row: usize| model.value(Parameter::Vs, top + row) > 0.0;
    let is_water = |row: usize| !is_solid(row) && SPEEDS.contains(&speed(row));
    let is_step = |row: usize| row > 0 && (speed(row) / speed(row - 1) - 1.0).abs() > STEP;
    let Some(end) = (0..height).find(|&row| !is_water(row) || is_step(row)) else { return 0 };
    if end < LEAST_ROWS || !(is_step(end) || is_solid(end)) {
        return (0..height).position(is_solid).filter(|&solid| (0..solid).all(is_water)).unwrap_or(0);
    }
    let below = (end..height.min(end + RINGING)).filter(|&row| rings && !is_solid(row));
    below.rev().find(|&row| speed(row) < (1.0 + STEP) * speed(end - 1)).map_or(end, |last| last + 1)
}
