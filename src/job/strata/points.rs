//! The depths of a survey's sources and receivers, in cells from the model's top.

use crate::grid::{Position, Z, distance};
use crate::problem::Problem;
use crate::survey::{Component, Fibre, SourceKind};

/// A fibre whose dip has a smaller sine is level.
const LEVEL: f64 = 0.15;

pub struct Points {
    /// Sorted: those that measure or force a velocity, and those that feel the strain.
    depths: [Vec<f64>; 2],
}

impl Points {
    pub fn of(problem: &Problem) -> Self {
        let (Problem { survey, instruments, .. }, mut depths) = (problem, [Vec::new(), Vec::new()]);
        let receivers = survey.distinct_spreads().flat_map(|shot| survey.receivers_of(shot));
        let feel_strain = instruments.components.iter().any(|component| component.axis().is_none());
        depths[usize::from(feel_strain)].extend(receivers.map(|point| cells(problem, point)));
        let is_force = matches!(instruments.source, SourceKind::Force(_));
        depths[usize::from(!is_force)].extend(survey.sources.iter().map(|&point| cells(problem, point)));
        depths.iter_mut().for_each(|depths| depths.sort_by(f64::total_cmp));
        Self { depths }
    }

    pub fn any_between(&self, from: f64, to: f64) -> bool {
        self.depths.iter().any(|depths| any_between(depths, from, to))
    }

    pub fn feel_strain_between(&self, from: f64, to: f64) -> bool {
        any_between(&self.depths[1], from, to)
    }
}

/// Whether a gauge runs at a dip above this depth.
pub fn fibre_dips_above(problem: &Problem, depth: f64) -> bool {
    let Problem { survey, instruments, .. } = problem;
    let dips = |ends: &[Position]| {
        (ends[1][Z] - ends[0][Z]).abs() > LEVEL * distance(ends[0], ends[1])
            && ends.iter().any(|&end| cells(problem, end) < depth)
    };
    let of_shot = |shot: usize| {
        let receivers = survey.receivers_of(shot);
        let fibre = Fibre::new(&receivers, instruments.direction);
        let mut halves = (0..receivers.len()).flat_map(|index| fibre.gauge(index, instruments.gauge_length));
        halves.any(|half| half.windows(2).any(dips))
    };
    instruments.components.contains(&Component::Das) && survey.distinct_spreads().any(of_shot)
}

fn cells(problem: &Problem, point: Position) -> f64 {
    (point[Z] - problem.model.grid.origin[Z]) / problem.model.grid.spacing
}

fn any_between(depths: &[f64], from: f64, to: f64) -> bool {
    depths.get(depths.partition_point(|&depth| depth < from)).is_some_and(|&depth| depth <= to)
}
