//! What can be told of a search before any trial: which shots to try, where it will end, and what the memory allows.

use super::comparison::worst;
use crate::domain::Face;
use crate::error::{Cause, Result, bad_input};
use crate::grid::{Position, Weights, X, Y, Z, distance};
use crate::job::Job;
use crate::model::Model;
use crate::model::Parameter::Density;
use crate::operator::storage::layout::Extent;
use crate::problem::Problem;
use crate::problem::prediction::Paths;
use crate::simulation::plan::Planner;
use crate::units::{at_most, bytes, digit, short};

/// A survey of up to the first number of shots is tried whole. Of a larger one, the second are, and one in so many more, up
/// to the third.
const SHOTS: [usize; 3] = [10, 8, 24];
const ONE_IN: usize = 8;
/// So many of them may be chosen for a contrast within so many cells of their source.
const BESIDE_CONTRASTS: usize = 4;
const REACH: u8 = 3;
/// A search ends where the predicted error is about this share of the accuracy.
pub const PREDICTED_SHARE: f64 = 0.5;
/// No job takes more for a node.
const MOST_BYTES: f64 = 2000.0;

pub struct Forecast {
    /// Those that are likeliest to be worst.
    pub shots: Vec<usize>,
    /// Of the shot with the greatest predicted error.
    paths: Paths,
}

impl Forecast {
    pub fn new(problem: &Problem) -> Self {
        let (model, spectrum) = (&problem.model, problem.recorded_spectrum());
        let mut all = Vec::from_iter(problem.sampled_shots().map(|shot| (shot, problem.paths(shot, &spectrum))));
        let error = |paths: &Paths| paths.grid_error(model.grid.spacing, &model.weights, false);
        all.sort_by(|a, b| error(&b.1).total_cmp(&error(&a.1)));
        let shots = likeliest(problem, &all);
        Self { shots, paths: all.swap_remove(0).1 }
    }

    /// That of the waves which carry the energy.
    pub fn speed(&self, problem: &Problem) -> f64 {
        self.paths.speed().unwrap_or(problem.model.slowest)
    }

    pub fn shortest_wavelength(&self, problem: &Problem) -> f64 {
        self.speed(problem) / problem.highest_frequency()
    }

    pub fn error_at(&self, job: &Job, spacing: f64) -> f64 {
        let (Problem { model, boundary, wavelet, .. }, velocities) = (&job.problem, &job.provenance.fitting.velocities);
        let mut other = (**model).clone();
        other.grid.spacing = spacing;
        let is_fourth_order = Face::on_top(boundary.top, model) == Face::FreeSurface || model.has_strata();
        let weights = match model.weights.are_fitted() {
            true => Weights::fit((&other, velocities), wavelet, |_| 1.0, is_fourth_order),
            false => Weights::TAYLOR,
        };
        self.paths.grid_error(spacing, &weights, false)
    }

    /// Where a search for this accuracy should end.
    pub fn spacing(&self, job: &Job, accuracy: f64) -> f64 {
        let shortest = self.shortest_wavelength(&job.problem);
        let (mut fine, mut coarse) = (shortest / 12.0, shortest / 2.2);
        for _ in 0..5 {
            let middle = (fine * coarse).sqrt();
            *if self.error_at(job, middle) < PREDICTED_SHARE * accuracy { &mut fine } else { &mut coarse } = middle;
        }
        coarse
    }
}

/// Of the `sampled` shots, from the greatest predicted error down: the extremes by offset, by path and by place, those
/// beside contrasts, and then those that lie farthest from all of these.
fn likeliest(problem: &Problem, sampled: &[(usize, Paths)]) -> Vec<usize> {
    let (survey, model) = (&problem.survey, &problem.model);
    if survey.shots() <= SHOTS[0] {
        return (0..survey.shots()).collect();
    }
    let (mut chosen, source) = (vec![sampled[0].0], |shot: usize| survey.sources_of(shot)[0]);
    // Only a clear extreme counts.
    let mut add = |figures: &mut dyn Iterator<Item = (usize, f64)>| {
        let figures = Vec::from_iter(figures);
        let known = worst(figures.iter().filter(|(shot, _)| chosen.contains(shot)).map(|(_, figure)| *figure));
        let greatest = figures.into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
        chosen.extend(greatest.filter(|&(_, figure)| figure > known + 0.02 * known.abs()).map(|(shot, _)| shot));
    };
    let margin = |shot: usize| {
        let at = model.grid.cells_to(source(shot));
        let level = [X, Y].into_iter().filter(|&axis| model.grid.shape[axis] > 1);
        level.map(|axis| at[axis].min((model.grid.shape[axis] - 1) as f64 - at[axis])).fold(f64::INFINITY, f64::min)
    };
    let gap = |shot: usize| -worst(problem.sampled_receivers(shot).into_iter().map(|at| -distance(source(shot), at)));
    let slowness = |shot: usize| model.slowest_in(&model.material_near(source(shot))).recip();
    let depth = |shot: usize| model.grid.cells_to(source(shot))[Z];
    add(&mut sampled.iter().map(|(shot, paths)| (*shot, paths.length())));
    for figure in [&gap as &dyn Fn(usize) -> f64, &slowness, &|shot| -margin(shot), &depth, &|shot| -depth(shot)] {
        add(&mut (0..survey.shots()).map(|shot| (shot, figure(shot))));
    }
    let mut contrasts = Vec::from_iter((0..survey.shots()).map(|shot| (shot, contrast_at(model, source(shot)))));
    contrasts.sort_by(|a, b| b.1.total_cmp(&a.1));
    let usual = contrasts[contrasts.len() / 2].1;
    contrasts.truncate(BESIDE_CONTRASTS);
    contrasts.retain(|(shot, contrast)| *contrast > 1.3 * usual + 0.1 && !chosen.contains(shot));
    chosen.extend(contrasts.into_iter().map(|(shot, _)| shot));
    while chosen.len() < (SHOTS[1] + survey.shots() / ONE_IN).min(SHOTS[2]) {
        let apart = |shot: usize| -worst(chosen.iter().map(|&known| -distance(source(shot), source(known))));
        let others = (0..survey.shots()).filter(|shot| !chosen.contains(shot)).map(|shot| (shot, apart(shot)));
        chosen.extend(others.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(shot, _)| shot));
    }
    chosen.sort_unstable();
    chosen
}

/// The steps in ln c and ln ρ across a point, each over its distance in cells. A source's weights reach across them.
fn contrast_at(model: &Model, at: Position) -> f64 {
    let node = model.grid.nearest_node(at);
    let across = |(axis, cells): (usize, u8)| {
        let [before, after] = [-isize::from(cells), isize::from(cells)].map(|shift| {
            let mut other = node;
            other[axis] = node[axis].saturating_add_signed(shift).min(model.grid.shape[axis] - 1);
            model.material(other)
        });
        let speeds = model.slowest_in(&after) / model.slowest_in(&before);
        speeds.ln().hypot((after[Density] / before[Density]).ln()) / f64::from(cells)
    };
    [X, Y, Z].into_iter().flat_map(|axis| (1..=REACH).map(move |cells| (axis, cells))).map(across).sum()
}

/// How fine a grid the memory allows.
#[derive(Debug, Clone, Copy)]
pub struct Room {
    pub finest: f64,
    budget: u64,
}

impl Room {
    /// With an absorber so many metres thick. It is exact only if that is coarser than `spacing`.
    pub fn of(job: &Job, thickness: f64, spacing: f64) -> Result<Self> {
        let (grid, cells) = (&job.problem.model.grid, job.problem.boundary.pml_cells);
        let nodes = |spacing: f64, thickness: f64| {
            grid.sides()
                .into_iter()
                .map(|side| (side as f64 * grid.spacing + 2.0 * thickness) / spacing)
                .product::<f64>()
        };
        let budget = job.placement.memory.unwrap_or(u64::MAX).min(crate::memory::available() / 10 * 9);
        if MOST_BYTES * nodes(spacing, thickness) < budget as f64 {
            return Ok(Self { finest: spacing, budget });
        }
        let planner = Planner::new(job)?;
        let required = planner.footprint(None);
        let growing = (job.problem.model.bytes() + required.device + planner.bytes(Extent::State)) as f64;
        let each = growing / nodes(grid.spacing, cells as f64 * grid.spacing);
        let spare = (budget as f64 - (required.host + planner.result_bytes()) as f64).max(1.0);
        Ok(Self { finest: (each * nodes(1.0, thickness) / spare).powf(1.0 / grid.sides().len() as f64), budget })
    }

    /// Of an `accuracy` that would need this spacing, where the finest grid leaves an `error`.
    pub fn refusal(&self, accuracy: f64, spacing: f64, error: f64) -> Cause {
        let unit = digit(1.5 * error, 2);
        let possible = (1.5 * error / unit).ceil() * unit;
        let mend = if possible <= 0.3 {
            format!("Set grid.accuracy = {} or more, or", short(possible))
        } else {
            "Not even 0.3 can be had, so".into()
        };
        bad_input!(
            "grid.accuracy = {accuracy} needs a spacing of about {} m, and the {} of memory that are available allow {} m. \
             {mend} raise solver.memory, or use a smaller window or a lower frequency",
            at_most(spacing),
            bytes(self.budget),
            at_most(self.finest),
        )
    }
}
