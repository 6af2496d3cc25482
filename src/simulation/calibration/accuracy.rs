//! From `grid.accuracy` to a grid.
//!
//! Interfaces and guided waves can outweigh dispersion, so no formula keeps the promise. One shot is run at two
//! spacings. If the error goes at least as hᵖ, that of the coarser is at most their difference over 1 − (finer/coarser)ᵖ.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::comparison::Comparison;
use crate::array::Values;
use crate::config::Draft;
use crate::config::regrid::Regridder;
use crate::domain::Stretched;
use crate::error::{Cause, Result};
use crate::job::gridding::{GridOptions, snapped};
use crate::job::provenance::Estimate;
use crate::job::{Job, Solver};
use crate::method::Method;
use crate::model::input::resample::Resampling;
use crate::model::{Parameter, Property};
use crate::problem::Problem;
use crate::simulation::modelling::Simulation;
use crate::units::short;

/// The shares of the accuracy that the PML may take, and the grid: for one shot, and for one that stands for others.
/// The rest is for errors that do not fall evenly with the spacing. They are guesses, which the random flat layers of the
/// tests bear out.
const BOUNDARY_SHARE: f64 = 0.2;
const GRID_SHARES: [f64; 2] = [0.75, 0.65];
/// The finer spacing over the coarser, and the next spacing to try over the last that passed.
const FINER: f64 = 0.7;
const COARSER: f64 = 1.1;
/// p: 2 is the order at which an averaged interface converges. Where stencils cross a seabed it lies between 1 and 2, and
/// 1.4 is a guess.
const ORDERS: [f64; 2] = [2.0, 1.4];
/// The grid is refined at most so often, and to this share of the first guess.
const ROUNDS: usize = 5;
const FINEST: f64 = 0.1;
/// A finer run may cost this many updates of a field's number, or this many times the whole survey.
const AFFORDABLE: [f64; 2] = [2e11, 3.0];

struct Trials<'a> {
    regridder: Regridder<'a>,
    first: Job,
    comparison: Comparison,
    accuracy: f64,
    order: f64,
    seabed: Option<f64>,
    /// The PML's cells on the first grid.
    cells: usize,
    /// By spacing, PML cells and resampling.
    runs: Vec<((f64, usize, Resampling), Arc<Values>)>,
}

/// A finer run, and a bound on its error.
#[derive(Clone, Copy)]
struct Reference {
    spacing: f64,
    error: f64,
}

/// The job on the coarsest grid that meets its accuracy, if it has one.
pub fn calibrated((first, regridder): Draft) -> Result<Job> {
    let Some((accuracy, regridder)) =
        regridder.and_then(|regridder| Some((regridder.grid_options.accuracy?, regridder)))
    else {
        return Ok(first);
    };
    let problem = &first.problem;
    let is_mixed = |vs: &Property| matches!(vs.stored().extremes(), (0.0, most) if most > 0.0);
    let has_seabed =
        problem.model.parameters.get(Parameter::Vs).is_some_and(is_mixed) && problem.review_contacts().is_some();
    let cells =
        if regridder.has("boundary.pml_cells") { problem.boundary.pml_cells } else { problem.least_pml_cells() };
    let (comparison, order) = (Comparison::new(problem, hardest_shot(problem)), ORDERS[usize::from(has_seabed)]);
    Trials {
        seabed: regridder.input_model.seabed(&regridder.grid_options),
        regridder,
        first,
        comparison,
        accuracy,
        order,
        cells,
        runs: Vec::new(),
    }
    .calibrate()
}

/// The middle one of those that are fired in the slowest rock.
fn hardest_shot(problem: &Problem) -> usize {
    let model = &problem.model;
    let speed = |shot: usize| model.slowest_in(&model.material_near(problem.survey.sources_of(shot)[0]));
    let slowest = problem.sampled_shots().map(speed).fold(f64::INFINITY, f64::min);
    let shots: Vec<usize> = problem.sampled_shots().filter(|&shot| speed(shot) <= 1.05 * slowest).collect();
    shots[shots.len() / 2]
}

impl Trials<'_> {
    fn calibrate(mut self) -> Result<Job> {
        let (mut warnings, guess) = (Vec::new(), self.first.problem.model.grid.spacing);
        self.thicken_pml(guess)?;
        let is_free = self.regridder.input_model.spacing.is_none();
        let (mut spacing, mut error, mut reference) = self.first_pair(guess)?;
        if is_free {
            (spacing, error, reference) = self.refine(spacing, error, reference)?;
        } else if spacing != guess {
            (spacing, error) = (guess, reference.error);
        }
        let mut coarser = None;
        while coarser.is_none() && spacing > reference.spacing {
            let larger = std::iter::successors(Some(COARSER * spacing), |candidate| Some(COARSER * candidate));
            let mut larger = larger
                .take_while(|&candidate| candidate <= self.regridder.input_model.coarsest())
                .map(|candidate| self.snapped(candidate));
            let Some(next) = larger.find(|&candidate| candidate > 1.04 * spacing) else { break };
            match self.error_at(next, reference) {
                Ok(candidate) if is_free && candidate <= self.goal() => (spacing, error) = (next, candidate),
                Ok(found) => coarser = Some((next, found)),
                Err(Cause::Input(_)) => break,
                Err(other) => return Err(other),
            }
        }

        let measured = spacing.max(reference.spacing);
        warnings.extend(self.near_field(measured, reference)?);
        warnings.extend(self.ambiguity(measured)?);
        let boundary = self.thicken_pml(measured)?;
        let (grid_options, cells) = (self.regridder.grid_options, self.cells_at(spacing));
        let finer = self.snapped(FINER * spacing);
        let others = [Some((spacing, error)), coarser, Some((finer, error * (finer / spacing).powf(self.order)))];
        let cost = |other: f64| (spacing / other).powi(self.first.problem.model.grid.space().axes().len() as i32 + 1);
        let mut choices: Vec<[f64; 3]> = others
            .into_iter()
            .flatten()
            .map(|(other_spacing, error)| [other_spacing, error.hypot(boundary), cost(other_spacing)])
            .collect();
        choices.sort_by(|a, b| b[0].total_cmp(&a[0]));
        let estimate = Estimate { grid: error, boundary, choices };
        warnings.extend(self.doubt(&estimate, spacing, reference));
        let mut job = self.regridder.regrid(&self.first, grid_options, spacing, cells)?;
        job.provenance.warnings.extend(warnings);
        job.provenance.accuracy = Some(estimate);
        Ok(job)
    }

    /// What the grid's error may be.
    fn goal(&self) -> f64 {
        GRID_SHARES[usize::from(self.first.problem.survey.shots() > 1)] * self.accuracy
    }

    fn snapped(&self, spacing: f64) -> f64 {
        snapped(spacing, self.seabed)
    }

    /// A finer grid needs more cells for a PML that is as good. What a sponge reflects goes by its metres alone.
    fn cells_at(&self, spacing: f64) -> usize {
        let (problem, ratio) = (&self.first.problem, (self.first.problem.model.grid.spacing / spacing).max(1.0));
        let least = 0.105 * problem.model.fastest / problem.wavelet.typical_frequency() / spacing;
        if self.regridder.has("boundary.pml_cells") {
            self.cells
        } else if problem.boundary.is_stretched() {
            Stretched::cells_refined(self.cells, ratio)
        } else {
            (self.cells as f64 * ratio.powf(if problem.boundary.pml_shift > 0.0 { 1.0 } else { 0.5 })).max(least).ceil()
                as usize
        }
    }

    fn run(&mut self, spacing: f64, cells: usize, resampling: Resampling) -> Result<Arc<Values>> {
        if let Some((_, traces)) = self.runs.iter().find(|(known, _)| *known == (spacing, cells, resampling)) {
            return Ok(Arc::clone(traces));
        }
        let mut job = self.regridder.regrid(
            &self.first,
            GridOptions { resampling, ..self.regridder.grid_options },
            spacing,
            cells,
        )?;
        job.solver =
            Solver { method: Method::Auto, step: None, degree: None, tolerance: self.accuracy / 30.0, ..job.solver };
        let traces = Arc::new(Simulation::of_job(job).traces_of(self.comparison.shot)?);
        self.runs.push(((spacing, cells, resampling), Arc::clone(&traces)));
        Ok(traces)
    }

    fn traces(&mut self, spacing: f64) -> Result<Arc<Values>> {
        self.run(spacing, self.cells_at(spacing), self.regridder.grid_options.resampling)
    }

    /// Against a PML of twice the cells.
    fn boundary_error(&mut self, spacing: f64) -> Result<f64> {
        let thick = match self.run(spacing, 2 * self.cells_at(spacing), self.regridder.grid_options.resampling) {
            // A hard wall is what its user asked for.
            _ if self.cells == 0 => return Ok(0.0),
            Err(Cause::Input(_)) if COARSER * spacing < self.regridder.input_model.coarsest() => {
                return self.boundary_error(self.snapped(spacing / FINER));
            }
            thick => thick?,
        };
        let coarse = self.traces(spacing)?;
        Ok(1.2 * self.comparison.error(&coarse, &thick))
    }

    /// Gives the error that is left.
    fn thicken_pml(&mut self, spacing: f64) -> Result<f64> {
        for _ in 0..if self.regridder.has("boundary.pml_cells") { 0 } else { 3 } {
            if self.boundary_error(spacing)? <= BOUNDARY_SHARE * self.accuracy {
                break;
            }
            self.cells += self.cells / 2;
        }
        self.boundary_error(spacing)
    }

    fn error_at(&mut self, spacing: f64, reference: Reference) -> Result<f64> {
        let (coarse, finer) = (self.traces(spacing)?, self.traces(reference.spacing)?);
        Ok(self.comparison.error(&coarse, &finer) + reference.error)
    }

    fn pair(&mut self, spacing: f64) -> Result<(f64, f64, Reference)> {
        let finer = self.snapped(FINER * spacing);
        let share = (finer / spacing).powf(self.order);
        let error = self.error_at(spacing, Reference { spacing: finer, error: 0.0 })? / (1.0 - share);
        Ok((spacing, error, Reference { spacing: finer, error: share * error }))
    }

    /// If there is no room for a finer run, the guess is the finer of the two.
    fn first_pair(&mut self, guess: f64) -> Result<(f64, f64, Reference)> {
        match self.pair(guess) {
            Err(Cause::Input(why)) => self.pair(guess / FINER * (1.0 + 1e-9)).map_err(|_| Cause::Input(why)),
            other => other,
        }
    }

    /// Goes finer until the error is small enough. The last spacing may be extrapolated.
    fn refine(&mut self, mut spacing: f64, mut error: f64, mut reference: Reference) -> Result<(f64, f64, Reference)> {
        let finest = FINEST * self.first.problem.model.grid.spacing;
        for round in 0..=ROUNDS {
            if error <= self.goal() || !error.is_finite() {
                break;
            }
            let excess = self.goal() / error;
            // Dispersion falls far faster than hᵖ, and is the likelier cause of a large error.
            let next = self.snapped((spacing * excess.powf(1.0 / (self.order + 0.5)).clamp(0.55, 0.92)).max(finest));
            let pair = (round < ROUNDS && next < spacing && self.is_affordable(next)).then(|| self.pair(next));
            match pair {
                Some(Ok(pair)) => (spacing, error, reference) = pair,
                Some(Err(Cause::Input(_))) | None => {
                    let last = self.snapped((spacing * excess.powf(1.0 / self.order)).max(finest).max(0.4 * spacing));
                    return Ok((last, error * (last / spacing).powf(self.order), reference));
                }
                Some(Err(other)) => return Err(other),
            }
        }
        Ok((spacing, error, reference))
    }

    fn is_affordable(&self, spacing: f64) -> bool {
        let Problem { model, time, survey, .. } = &self.first.problem;
        let work = |spacing: f64| {
            let cells = model
                .grid
                .sides()
                .into_iter()
                .map(|side| side as f64 * model.grid.spacing / spacing + 2.0 * self.cells as f64);
            let fields = if model.parameters.is_empty() { 2.0 } else { 3.0 * cells.len() as f64 };
            fields * cells.product::<f64>() * 2.0 * time.last() * model.fastest / spacing
        };
        work(FINER * spacing) <= AFFORDABLE[0].max(AFFORDABLE[1] * survey.shots() as f64 * work(spacing))
    }

    fn doubt(&self, estimate: &Estimate, spacing: f64, reference: Reference) -> Option<String> {
        let (accuracy, total) = (self.accuracy, estimate.total().hypot(self.first.solver.tolerance));
        let mend = match () {
            _ if !total.is_finite() => {
                return Some(
                    "grid.accuracy cannot be measured, since the receivers record nothing. Lengthen time.duration"
                        .into(),
                );
            }
            _ if total <= accuracy && spacing >= 0.8 * reference.spacing => return None,
            _ if total <= accuracy => {
                return Some(format!(
                    "grid.accuracy = {accuracy} is extrapolated from runs at {} m and more, since finer ones would cost too much. `faberwave check` measures it",
                    reference.spacing
                ));
            }
            _ if self.first.solver.tolerance > 0.5 * accuracy => "Leave solver.tolerance unset",
            _ if estimate.boundary > estimate.grid => "Raise boundary.pml_cells, or move the edges away",
            _ if self.regridder.input_model.spacing.is_some() => "Lower grid.spacing, or leave it unset",
            _ => "The traces converge slowly. Set a finer grid.spacing, and measure with `faberwave check`",
        };
        Some(format!("the traces' error may reach {}, above grid.accuracy = {accuracy}. {mend}", short(total)))
    }

    fn near_field(&mut self, spacing: f64, reference: Reference) -> Result<Option<String>> {
        let (coarse, finer) = (self.traces(spacing)?, self.traces(reference.spacing)?);
        let (near, radius) = self.comparison.near();
        let is_unknown = spacing == reference.spacing;
        Ok((near > 0 && (is_unknown || self.comparison.error_of_all(&coarse, &finer) > self.goal())).then(|| {
            format!(
                "grid.accuracy does not hold for the {near} receivers within {} m of the source, where a point's field depends on the spacing",
                short(radius)
            )
        }))
    }

    /// A file's nodes may be samples of a smooth medium, or blocks of rock. Short waves can tell which.
    fn ambiguity(&mut self, spacing: f64) -> Result<Option<String>> {
        let (input_model, problem) = (&self.regridder.input_model, &self.first.problem);
        let nodes =
            input_model.medium.regular.space().pick(input_model.medium.regular.spacing).into_iter().fold(0.0, f64::max);
        let phase = TAU * problem.wavelet.typical_frequency() / problem.model.slowest * nodes;
        if !input_model.is_file
            || !self.regridder.grid_options.resampling.is_band_limited()
            || phase * phase / 3.0 < self.accuracy
        {
            return Ok(None);
        }
        let (smooth, blocky) = (self.traces(spacing)?, self.run(spacing, self.cells_at(spacing), Resampling::Blocky)?);
        let apart = self.comparison.error(&blocky, &smooth);
        Ok((apart > self.accuracy).then(|| {
            format!(
                "the model file is too coarse to define the traces to grid.accuracy = {}: with its nodes {} m apart, they change by {} if \
                 each stands for a block of rock. The accuracy holds for the smooth medium through them",
                self.accuracy,
                short(nodes),
                short(apart)
            )
        }))
    }
}
