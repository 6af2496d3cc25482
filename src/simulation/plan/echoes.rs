//! How much of a result has been through the absorber: its relative change for a relative change of the damping.
//! Corrected leapfrog damps each frequency a little differently, so this sets its error.

use crate::domain::{Pml, Stretched};
use crate::grid::{Position, distance};
use crate::problem::Problem;
use crate::problem::reflections::{Echo, Side};

/// A first arrival takes about this share of a straight ray's time, at the least.
const FIRST_ARRIVAL: f64 = 0.6;
/// The echo off the profile's first step, as a share of that step.
const STEP_ECHO: f64 = 0.1;
/// The echo of stretched layers changes up to this many times as much as their dissipation.
const NEPERS: f64 = 4.0;
/// They send back the shortest waves most, whose damping changes this many times as much as the typical wave's.
const SHORT_WAVES: f64 = 3.5;

#[derive(Debug, Clone)]
pub struct Echoes {
    sides: Vec<Side>,
    /// The shortest at the peak frequency.
    wavelength: f64,
    /// β/ω in the layer's first cell. The grid reflects off that step too.
    profile_step: f64,
    /// What stretched layers change, at any angle.
    of_layers: f64,
    /// How much more the echo's frequencies change than the typical one.
    gain: f64,
    /// The power of the distance by which a wave's energy falls.
    spreading: i32,
}

impl Echoes {
    /// `centre` is the typical frequency in rad/s, and `period` the peak's.
    pub fn new(problem: &Problem, centre: f64, period: f64) -> Self {
        let Problem { model, boundary, .. } = problem;
        let profile_step = Pml::damping_of(boundary, model) / (boundary.pml_cells.max(1).pow(2) as f64 * centre);
        let reflection = Stretched::reflection(model, boundary);
        let [profile_step, of_layers] =
            if boundary.is_stretched() { [0.0, NEPERS * reflection] } else { [profile_step, 0.0] };
        // A shift of frequency weakens the damping, most of all in the lower part of the band.
        let mut sides = problem.sides();
        let shift = if boundary.is_stretched() { 0.0 } else { boundary.pml_shift };
        sides.iter_mut().for_each(|side| side.decay /= 1.0 + (2.0 * shift / centre).powi(2));
        Self {
            sides,
            wavelength: model.slowest * period,
            profile_step,
            of_layers,
            gain: if boundary.is_stretched() { SHORT_WAVES } else { 1.0 },
            spreading: model.grid.space().axes().len() as i32 - 1,
        }
    }

    /// A cautious figure for the traces and snapshots of any shot, if they are as strong as a direct wave.
    pub fn bound(&self, problem: &Problem) -> f64 {
        let (model, snapshots) = (&problem.model, problem.snapshot_times());
        if self.profile_step + self.of_layers == 0.0 {
            return 0.0;
        }
        let corners = model.grid.corners();
        let of_shot = |(shot, source): (usize, Position)| {
            let of_points =
                |points: &[Position]| self.over(source, points, |side, point| smooth(side, &side.echo(source, point)));
            // Once the wave has left the model, a snapshot shows little but what the PML sent back.
            let leaves =
                corners.iter().map(|&corner| FIRST_ARRIVAL * model.straight_time(source, corner)).fold(0.0, f64::max);
            let in_snapshots = snapshots.iter().map(|&time| if time > leaves { 1.0 } else { of_points(&corners) });
            in_snapshots.fold(of_points(&problem.sampled_receivers(shot)), f64::max)
        };
        (problem.sampled_firings().map(of_shot).fold(0.0, f64::max) + self.profile_step + self.of_layers).min(1.0)
            * self.gain
    }

    /// A figure for one shot's snapshots, next to a direct wave.
    pub fn in_snapshot(&self, problem: &Problem, shot: usize) -> f64 {
        let corners = problem.model.grid.corners();
        let of_source = |source: Position| self.of_source(problem, source, &corners, f64::INFINITY);
        problem.sampled_sources(shot).into_iter().map(of_source).fold(0.0, f64::max)
    }

    /// A close figure for one shot's traces, next to a direct wave.
    pub fn sensitivity(&self, problem: &Problem, shot: usize) -> f64 {
        let receivers = problem.sampled_receivers(shot);
        problem
            .sampled_sources(shot)
            .into_iter()
            .map(|source| self.of_source(problem, source, &receivers, problem.time.last()))
            .fold(0.0, f64::max)
    }

    fn of_source(&self, problem: &Problem, source: Position, receivers: &[Position], time: f64) -> f64 {
        let of_echo = |side: &Side, point: Position| {
            let echo = side.echo(source, point);
            let arrives = echo.length < problem.model.fastest * time && self.profile_step + self.of_layers > 0.0;
            let spreading = ((distance(source, point) + self.wavelength) / (echo.length + self.wavelength))
                .powi(self.spreading)
                .sqrt();
            f64::from(arrives) * spreading * (smooth(side, &echo) + STEP_ECHO * self.profile_step)
        };
        (self.over(source, receivers, of_echo) + self.of_layers / NEPERS).min(1.0) * self.gain
    }

    /// The root mean square over points, weighted as a direct wave's energy, of a figure for each side.
    fn over(&self, source: Position, points: &[Position], figure: impl Fn(&Side, Position) -> f64) -> f64 {
        let add = |(sum, total): (f64, f64), &point: &Position| {
            let weight = (distance(source, point) + self.wavelength).powi(-self.spreading);
            (sum + weight * self.sides.iter().map(|side| figure(side, point).powi(2)).sum::<f64>(), total + weight)
        };
        let (sum, total) = points.iter().fold((0.0, 0.0), add);
        (sum / total).sqrt()
    }
}

/// A bound on |dR / d ln β| for the reflection R = exp(−decay · cos θ).
fn smooth(side: &Side, echo: &Echo) -> f64 {
    // Refraction makes rays flatter than straight lines.
    let exponent = 0.75 * side.decay * echo.cosine;
    (1.0 + exponent) * (-exponent).exp()
}
