//! The part of the model that each shot can reach, and so works in.
//!
//! No rock down to a depth is faster than V there. A path that goes no deeper than Z and covers a distance L sideways
//! thus takes at least L/V(Z) + ∫ √(1/V² − 1/V(Z)²) dz, summed over its way down and its way up.

use std::sync::Arc;

use crate::grid::rows::tables::CLOSURE;
use crate::grid::{Position, Region, X, Y, Z};
use crate::job::Solver;
use crate::model::Model;
use crate::operator::Operator;
use crate::operator::active::region;
use crate::problem::Problem;

/// Depths are taken in at most this many bands.
const BANDS: usize = 256;
/// How much faster than the rock's velocity a scheme's waves are taken to be, beyond what its stencil
/// explains. A guess, to leave room for the time step's share.
const SPEED_MARGIN: f64 = 1.03;

/// Where a shot's field is needed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ApertureRule {
    /// Where it can still reach a receiver.
    Traces,
    Everywhere,
    /// Everywhere, in any model that is nowhere faster than this one's `fastest`.
    InAnyModel,
}

#[derive(Debug, Clone)]
pub struct Apertures {
    /// Of the model's nodes, for each shot. None if all shots work in the whole model.
    windows: Arc<[Region]>,
    /// As large along each axis as any shot's.
    pub largest: Arc<Operator>,
}

impl Apertures {
    pub fn new(problem: &Problem, solver: &Solver, whole: &Arc<Operator>, rule: ApertureRule) -> Self {
        let windows = solver
            .skipping_error()
            .filter(|_| whole.stretches_each_derivative() && !problem.has_state())
            .map_or(Vec::new(), |error| windows(problem, rule, error));
        if windows.iter().all(|window| *window == whole.model.grid.whole()) {
            return Self { windows: Arc::default(), largest: Arc::clone(whole) };
        }
        let sides =
            Region::of([X, Y, Z].map(|axis| windows.iter().map(|window| window[axis].len()).max().unwrap_or(0)));
        Self { windows: windows.into(), largest: Arc::new(whole.within(&sides)) }
    }

    /// The same windows of another operator.
    pub fn of(&self, whole: &Operator) -> Self {
        Self { windows: Arc::clone(&self.windows), largest: Arc::new(whole.within(&self.largest.layout.window())) }
    }

    pub fn are_whole(&self) -> bool {
        self.windows.is_empty()
    }

    pub fn window(&self, model: &Model, shot: usize) -> Region {
        self.windows.get(shot).cloned().unwrap_or_else(|| model.grid.whole())
    }
}

fn windows(problem: &Problem, rule: ApertureRule, error: f64) -> Vec<Region> {
    let (model, survey) = (problem.model.computed(), &problem.survey);
    // The absorber needs even rows.
    let least_rows = match model.grid.rows.has_metric() {
        true => model.grid.shape[Z],
        false => model.grid.rows.strata().last().map_or(0, |last| last.first + CLOSURE + 1),
    };
    let span = |points: &[Position]| {
        let add = |ends: [[f64; 3]; 2], cells: [f64; 3]| {
            [[X, Y, Z].map(|axis| ends[0][axis].min(cells[axis])), [X, Y, Z].map(|axis| ends[1][axis].max(cells[axis]))]
        };
        points.iter().map(|&point| model.grid.cells_to(point)).fold([[f64::INFINITY; 3], [0.0; 3]], add)
    };
    let spreads: Vec<_> = survey.distinct_spreads().map(|shot| span(&survey.receivers_of(shot))).collect();
    let bump = survey.bump_radius.unwrap_or(0.0) / model.grid.spacing;
    let deepest = [span(&survey.sources)[1][Z] + bump, spreads.iter().map(|ends| ends[1][Z]).fold(0.0, f64::max)];
    let time = problem.snapshot_times().into_iter().fold(problem.time.last(), f64::max);
    let [length, depth] = bounds(model, rule, &deepest[..if rule == ApertureRule::Traces { 2 } else { 1 }], time);

    let margin = region::margin(model.grid.space(), error) + bump;
    let of_shot = |shot: usize| {
        let ([near, far], [first, last]) = (span(&survey.sources_of(shot)), spreads[shot.min(spreads.len() - 1)]);
        Region::from_fn(|axis| {
            let (from, to) = (near[axis] - length, far[axis] + length);
            let (from, to) = match (axis, rule) {
                (Z, _) => (0.0, depth),
                (_, ApertureRule::Traces) => (from.max((from + first[axis]) / 2.0), to.min((to + last[axis]) / 2.0)),
                _ => (from, to),
            };
            let end = ((to.max(far[axis]) + margin + 2.0) as usize).max(if axis == Z { least_rows } else { 0 });
            (from.min(near[axis]) - margin) as usize..end.min(model.grid.shape[axis])
        })
    };
    (0..survey.shots()).map(of_shot).collect()
}

/// In cells: the longest way sideways and the greatest depth within `time`, of a path that has an end at or above each
/// of the rows `ends`.
fn bounds(model: &Model, rule: ApertureRule, ends: &[f64], time: f64) -> [f64; 2] {
    let (rows, band) = (model.grid.shape[Z], model.grid.shape[Z].div_ceil(BANDS));
    let mut fastest = vec![model.fastest; rows];
    if rule != ApertureRule::InAnyModel {
        fastest = model.fastest_by_row();
    }
    // A wave crosses thin or sloping rows sooner.
    let crossing = |row: usize| model.grid.crossing(&model.grid.whole().with(Z, row..row + 1));
    fastest.iter_mut().enumerate().for_each(|(row, speed)| *speed *= crossing(row));
    let fastest = Vec::from_iter(fastest.chunks(band).map(|rows| rows.iter().copied().fold(0.0, f64::max)));
    // In cells a second. A band ends at the next one's first row.
    let speed_factor = SPEED_MARGIN * model.weights.speedup(!model.parameters.is_empty())(0.0);
    let speed =
        |index: usize| speed_factor / model.grid.spacing * fastest.iter().take(index + 2).copied().fold(0.0, f64::max);
    let speeds: Vec<f64> = (0..fastest.len()).map(speed).collect();
    let legs = |bottom: usize, slowness: f64| -> f64 {
        let vertical = |index: usize| band as f64 * (speeds[index].powi(-2) - slowness * slowness).max(0.0).sqrt();
        ends.iter().flat_map(|end| (end / band as f64).ceil() as usize..bottom).map(vertical).sum()
    };
    let reached = (0..speeds.len()).take_while(|&bottom| legs(bottom, 0.0) <= time);
    reached.fold([0.0; 2], |[length, _], bottom| {
        [length.max(speeds[bottom] * (time - legs(bottom, 1.0 / speeds[bottom]))), ((bottom + 1) * band) as f64]
    })
}
