//! The depths of a survey's sources and receivers, in cells from the model's top.

use crate::grid::{Position, Z, distance};
use crate::problem::Problem;
use crate::survey::{Component, Fibre, SourceKind};

/// A fibre whose dip has a smaller sine is level.
const LEVEL: f64 = 0.15;

pub struct Points {
    /// Sorted.
    sources: Vec<f64>,
    receivers: Vec<f64>,
    is_force: bool,
    components: Vec<Component>,
}

impl Points {
    pub fn of(problem: &Problem) -> Self {
        let Problem { survey, instruments, .. } = problem;
        let sorted = |points: Vec<Position>| {
            let mut depths = Vec::from_iter(points.into_iter().map(|point| cells(problem, point)));
            depths.sort_by(f64::total_cmp);
            depths
        };
        Self {
            sources: sorted(survey.sources.clone()),
            receivers: sorted(survey.distinct_spreads().flat_map(|shot| survey.receivers_of(shot)).collect()),
            is_force: matches!(instruments.source, SourceKind::Force(_)),
            components: instruments.components.clone(),
        }
    }

    pub fn any_between(&self, from: f64, to: f64) -> bool {
        any_between(&self.sources, from, to) || any_between(&self.receivers, from, to)
    }

    /// A source and a receiver.
    pub fn both_between(&self, from: f64, to: f64) -> bool {
        any_between(&self.sources, from, to) && any_between(&self.receivers, from, to)
    }

    /// A hydrophone does not: the pressure only kinks at a step of density.
    pub fn feel_density_between(&self, from: f64, to: f64) -> bool {
        any_between(&self.sources, from, to)
            || (self.components != [Component::P] && any_between(&self.receivers, from, to))
    }

    pub fn feel_strain_between(&self, from: f64, to: f64) -> bool {
        let is_geophone = self.components.iter().all(|component| component.axis().is_some());
        (!self.is_force && any_between(&self.sources, from, to))
            || (!is_geophone && any_between(&self.receivers, from, to))
    }
}

/// The least depth at which a gauge runs at a dip, or infinity.
pub fn shallowest_dip(problem: &Problem) -> f64 {
    let Problem { survey, instruments, .. } = problem;
    let of_piece = |ends: &[Position]| {
        let dips = (ends[1][Z] - ends[0][Z]).abs() > LEVEL * distance(ends[0], ends[1]);
        dips.then(|| cells(problem, ends[0]).min(cells(problem, ends[1])))
    };
    let of_shot = |shot: usize| {
        let receivers = survey.receivers_of(shot);
        let fibre = Fibre::new(&receivers, instruments.direction);
        let halves = (0..receivers.len()).flat_map(|index| fibre.gauge(index, instruments.gauge_length));
        Vec::from_iter(halves.filter_map(|half| half.windows(2).filter_map(of_piece).reduce(f64::min)))
    };
    let shots = survey.distinct_spreads().filter(|_| instruments.components.contains(&Component::Das));
    shots.flat_map(of_shot).fold(f64::INFINITY, f64::min)
}

fn cells(problem: &Problem, point: Position) -> f64 {
    (point[Z] - problem.model.grid.origin[Z]) / problem.model.grid.spacing
}

fn any_between(depths: &[f64], from: f64, to: f64) -> bool {
    depths.get(depths.partition_point(|&depth| depth < from)).is_some_and(|&depth| depth <= to)
}
