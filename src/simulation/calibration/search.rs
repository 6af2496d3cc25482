//! The search for a grid. It comes from the coarse side, where trials are cheap, and its last trial is the answer.

use std::collections::BTreeMap;

use super::absorber::{self, Absorber};
use super::attenuation::Attenuation;
use super::comparison::{Comparison, worst};
use super::convergence::{Convergence, PARTNER, partners, unrefined};
use super::forecast::{Forecast, Room};
use super::trials::{Refusal, Trial, Trials, Variant};
use crate::array::Values;
use crate::error::{Cause, Result};
use crate::job::estimate::{Calibration, Estimate, GridChoice};
use crate::job::gridding::{GridOptions, snapped};

/// The usual ratio of one spacing to the last, and its bounds.
pub const RATIO: f64 = 0.75;
const RATIOS: [f64; 2] = [0.63, 0.9];
/// The share of the accuracy that the estimate may take, and of that where some shots have not been tried.
const MARGIN: f64 = 0.92;
const UNTRIED: f64 = 0.85;
/// A step aims at this share of the grid's part, and expects the estimate to fall at this order, or as it has between these.
const AIM: f64 = 0.8;
const ORDER: f64 = 4.2;
const ORDERS: [f64; 2] = [3.5, 5.0];
/// An estimate above this says little more than that the grid is too coarse.
const SATURATED: f64 = 0.35;
/// Work is in updates of a field's number. So much takes no time to speak of, and the search gives up at the second, or at
/// the third times its first trial.
pub const LITTLE: f64 = 2.5e9;
const MOST_WORK: [f64; 2] = [2e11, 300.0];
/// So many nodes a shortest wavelength may do whatever the prediction says, and a start that is too fine is dear.
const ENOUGH_NODES: f64 = 3.7;
/// It also gives up at this share of the predicted spacing.
const FINEST: f64 = 0.2;
/// The share of the other parts that is taken to be in phase with the grid's error.
const IN_PHASE: f64 = 0.3;
/// Dear trials leave out the shots whose errors are below this share of the worst.
const CLOSE: f64 = 0.6;

pub struct Search<'a> {
    pub trials: Trials<'a>,
    pub accuracy: f64,
    /// From the coarsest on. They differ in their spacing alone.
    pub levels: Vec<Trial>,
    /// Its `grid` is that of the finest level.
    pub estimate: Estimate,
    attenuation: Option<Attenuation>,
    pub convergence: Convergence,
    absorber: Absorber,
    /// Of the relaxations.
    fit: GridChoice,
    room: Room,
    /// Where it is predicted to end, and where it could at the earliest.
    predicted: f64,
    earliest: f64,
    /// Whether the absorber's error has been measured.
    is_settled: bool,
    /// Whether every record ends before its first arrival.
    pub is_silent: bool,
    /// The strata that have been given more rows, as bits, and their error.
    of_strata: Option<(u64, f64)>,
    /// Or else a reference for `check`.
    seeks_a_grid: bool,
}

impl<'a> Search<'a> {
    /// One that is expected to end at this `spacing`.
    pub fn new(
        trials: Trials<'a>,
        forecast: &Forecast,
        (accuracy, spacing): (f64, f64),
        seeks_a_grid: bool,
    ) -> Result<Self> {
        let problem = &trials.first.problem;
        // An interface that stencils cross, or whose cells have other means than a wave feels, converges at first order.
        let is_second_order =
            trials.regridder.grid_options.resampling.is_homogenised() && problem.review_contacts().is_none();
        let orders = if is_second_order { [2.0, 4.4] } else { [1.2, 2.5] };
        let fit = GridChoice::default();
        let is_free = seeks_a_grid && trials.regridder.input_model.spacing.is_none();
        let earliest =
            if is_free { spacing.max(forecast.shortest_wavelength(problem) / ENOUGH_NODES) } else { spacing };
        let absorber = Absorber::first(&trials, (spacing * earliest).sqrt(), accuracy);
        let room = absorber.room(&trials.first, FINEST * spacing)?;
        Ok(Self {
            convergence: Convergence { orders, speed: forecast.speed(problem) },
            estimate: Estimate { shots: trials.comparisons.keys().copied().collect(), ..Estimate::default() },
            fit: GridChoice { typical_q: trials.first.provenance.fitting.quality, ..fit },
            trials,
            accuracy,
            levels: Vec::new(),
            attenuation: None,
            absorber,
            room,
            predicted: spacing,
            earliest,
            is_settled: false,
            is_silent: false,
            of_strata: None,
            seeks_a_grid,
        })
    }

    /// Of each shot.
    pub fn expect(&mut self, work: f64) {
        self.trials.expect(work, if self.seeks_a_grid { "calibrating grid.accuracy" } else { "the check" });
    }

    pub fn likely_end(&self) -> f64 {
        (self.earliest * self.predicted).sqrt().max(self.room.finest)
    }

    pub fn room(&self) -> Room {
        self.room
    }

    pub fn finest(&self) -> &Trial {
        &self.levels[self.levels.len() - 1]
    }

    /// What is left for the grid's error.
    pub fn goal(&self) -> f64 {
        let Estimate { boundary, attenuation, .. } = self.estimate;
        let attenuation = if self.seeks_a_grid { attenuation } else { 0.0 };
        let others = boundary.hypot(attenuation).hypot(self.trials.first.solver.tolerance.min(self.accuracy));
        let is_whole = !self.seeks_a_grid || self.estimate.shots.len() == self.trials.first.problem.survey.shots();
        let share = MARGIN * if is_whole { 1.0 } else { UNTRIED };
        // No grid mends the others, once they are too great.
        ((share * self.accuracy).powi(2) - others * others).max((0.4 * self.accuracy).max(0.5 * others).powi(2)).sqrt()
    }

    /// How the work grows from one spacing to another.
    pub fn growth(&self, from: f64, to: f64) -> f64 {
        (from / to).powi(self.trials.first.problem.model.grid.space().axes().len() as i32 + 1)
    }

    pub fn is_little(&self, work: f64) -> bool {
        self.trials.spent + work * self.trials.comparisons.len() as f64 <= LITTLE
    }

    /// The grid of about this spacing.
    pub fn choice(&self, spacing: f64) -> GridChoice {
        let regridder = &self.trials.regridder;
        let is_given = regridder.input_model.spacing == Some(spacing);
        let rounded =
            if is_given { spacing } else { snapped(spacing, regridder.input_model.seabed(&regridder.grid_options)) };
        self.absorber.on(rounded, self.fit)
    }

    /// Runs a level and puts it in its place, unless it is refused.
    pub fn add(&mut self, spacing: f64, may_be_answer: bool) -> Result<Option<Refusal>> {
        let choice = self.choice(spacing);
        let place = self.levels.partition_point(|level| level.choice.spacing > choice.spacing);
        if self.levels.get(place).is_some_and(|level| level.choice.spacing == choice.spacing) {
            return Ok(None);
        }
        let trial = self.trials.attempt(choice, &Variant { may_be_answer, ..self.trials.usual() })?;
        Ok(trial.map(|trial| self.levels.insert(place, trial)).err())
    }

    /// The same, on the first grid from this spacing down that holds the model.
    fn add_coarse(&mut self, spacing: f64) -> Result<()> {
        let mut spacing = spacing.min(self.trials.regridder.input_model.coarsest());
        loop {
            match self.add(spacing, false)? {
                None => return Ok(()),
                Some(Refusal::Grid(_)) if spacing > self.trials.first.problem.model.grid.spacing / 2.0 => {
                    spacing *= 0.85
                }
                Some(Refusal::Grid(cause) | Refusal::Memory(cause)) => return Err(cause),
            }
        }
    }

    /// Runs two levels, and chooses the relaxations on the first.
    pub fn begin(&mut self) -> Result<()> {
        self.add_coarse(self.earliest.max(self.room.finest) / (RATIO * RATIO))?;
        let (coarsest, spacing) = (self.finest().clone(), self.finest().choice.spacing);
        self.expect(2.5 * coarsest.work * self.growth(spacing, self.likely_end()));
        self.attenuation = Attenuation::measure(&mut self.trials, &coarsest)?;
        if let Some(attenuation) = &self.attenuation {
            (self.fit, self.estimate.attenuation) = attenuation.choose(&self.trials, self.fit, self.accuracy);
        }
        self.add_coarse(RATIO * spacing)?;
        // A record that ends before its first arrival has no error to speak of.
        let is_heard = |shot: &usize| self.levels.iter().all(|level| level.shots[shot].statistics.empty_records == 0);
        self.is_silent = !self.trials.comparisons.keys().any(is_heard);
        self.is_settled = self.is_silent;
        self.trials.comparisons.retain(|shot, _| is_heard(shot) || self.is_silent);
        self.estimate.boundary = absorber::SHARES[0] * self.accuracy;
        Ok(())
    }

    /// Once: on the finest level, or on its `partner`, or on a coarser one if the memory says so. If the absorber changes,
    /// the two finest are run again.
    pub fn settle_absorber(&mut self, on_partner: bool) -> Result<()> {
        let chain = Vec::from_iter(partners(&self.levels).into_iter().rev().map(|level| level.choice.spacing));
        let candidates = if self.is_settled { &[] } else { &chain[usize::from(on_partner).min(chain.len() - 1)..] };
        for (tries, &spacing) in (1..).zip(candidates) {
            let place = self.levels.partition_point(|level| level.choice.spacing > spacing);
            let (level, speed) = (&mut self.levels[place], self.convergence.speed);
            let before = level.choice;
            self.estimate.boundary = match self.absorber.settle(&mut self.trials, level, speed, self.accuracy) {
                Err(Cause::Input(_)) if tries < candidates.len() => continue,
                error => error?,
            };
            if level.choice != before {
                self.levels = vec![self.levels.swap_remove(place)];
                self.room = self.absorber.room(&self.trials.first, FINEST * self.predicted)?;
                for &other in chain.iter().take(2) {
                    self.add(other, other < spacing)?;
                }
            }
            break;
        }
        self.is_settled = true;
        Ok(())
    }

    /// Runs the levels that an `earlier` calibration rested on, and takes over its absorber and its relaxations. If one of
    /// them is refused, it says so and leaves all as it was.
    pub fn begin_from(&mut self, earlier: &Calibration) -> Result<bool> {
        let mut comparisons = std::mem::take(&mut self.trials.comparisons);
        let problem = &self.trials.first.problem;
        self.trials.comparisons =
            earlier.worst_shots.iter().map(|&shot| (shot, Comparison::new(problem, shot))).collect();
        let before = (self.absorber, self.fit);
        (self.absorber, self.fit) = (Absorber::of(&self.trials, earlier.choice), earlier.choice);
        for &spacing in &earlier.spacings {
            if self.trials.comparisons.is_empty() || self.add(spacing, spacing == earlier.choice.spacing)?.is_some() {
                std::mem::swap(&mut self.trials.comparisons, &mut comparisons);
                ((self.absorber, self.fit), self.levels) = (before, Vec::new());
                return Ok(false);
            }
            let left =
                earlier.spacings.iter().filter(|&&other| other < spacing).map(|&other| self.growth(spacing, other));
            self.expect(self.finest().work * left.sum::<f64>());
        }
        (self.estimate, self.is_settled) = (earlier.estimate.clone(), true);
        Ok(!self.levels.is_empty())
    }

    /// Of each shot on the finest level.
    fn errors(&self) -> BTreeMap<usize, f64> {
        let chain = partners(&self.levels);
        let of_shot = |(&shot, comparison)| (shot, self.convergence.error((shot, comparison), &chain));
        self.trials.comparisons.iter().map(of_shot).collect()
    }

    /// Estimates the error of the finest level. One that would be within the goal is looked at more closely.
    pub fn assess(&mut self) -> Result<()> {
        if self.is_silent {
            self.estimate.grid = f64::NAN;
            return Ok(());
        }
        let mut errors = self.errors();
        let excess = worst(errors.values().copied()) / self.goal();
        // The absorber is measured a step before the end, or where that costs little, at the end.
        let is_little = self.is_little(4.0 * self.finest().work);
        let is_due = excess < if is_little { 1.0 } else { RATIOS[0].powf(-ORDER) };
        if !self.is_settled && (is_due || self.finest().choice.spacing < RATIO * self.predicted) {
            self.settle_absorber(excess < PARTNER.powf(-ORDER) && !is_little)?;
            errors = self.errors();
        }
        let goal = self.goal();
        if worst(errors.values().copied()) <= goal && partners(&self.levels).len() == 2 {
            let coarser = self.levels[0].choice.spacing / RATIO;
            if coarser <= self.trials.regridder.input_model.coarsest() && self.add(coarser, false)?.is_none() {
                errors = self.errors();
            }
        }
        self.estimate.grid = worst(errors.values().copied());
        if self.estimate.grid <= goal {
            self.estimate.grid = self.estimate.grid.hypot(self.error_of_strata()?);
        }
        if self.levels.len() > 2 && self.estimate.grid < SATURATED && self.seeks_a_grid {
            self.keep_the_worst(&errors);
        }
        Ok(())
    }

    /// Of those that the finest level has not refined. A coarser level gives them more rows, to tell.
    fn error_of_strata(&mut self) -> Result<f64> {
        let &[.., coarse, fine] = &partners(&self.levels)[..] else { return Ok(0.0) };
        let (strata, spare) = (unrefined(coarse, fine), (self.goal().powi(2) - self.estimate.grid.powi(2)).sqrt());
        if strata == 0 {
            return Ok(0.0);
        }
        if let Some((_, error)) = self.of_strata.filter(|&(known, error)| known == strata && error <= spare) {
            return Ok(error);
        }
        let options = GridOptions { refined_strata: strata, ..self.trials.regridder.grid_options };
        let refined = self.trials.run(coarse.choice, &Variant { options, ..self.trials.usual() })?;
        Ok(self.of_strata.insert((strata, 1.2 * self.trials.error(coarse, &refined))).1)
    }

    /// Leaves out the shots with small `errors` from now on, unless that saves little.
    pub fn keep_the_worst(&mut self, errors: &BTreeMap<usize, f64>) {
        let least = CLOSE * worst(self.trials.comparisons.keys().map(|shot| errors[shot]));
        if !self.is_little(4.0 * self.finest().work) && least > 0.0 {
            self.trials.comparisons.retain(|shot, _| errors[shot] >= least);
        }
    }

    /// Takes another accuracy. If that needs a better absorber, the finest level and its partner get one.
    pub fn tighten(&mut self, accuracy: f64) -> Result<()> {
        let is_tighter = accuracy < 0.7 * std::mem::replace(&mut self.accuracy, accuracy);
        self.is_settled &= !is_tighter || self.estimate.boundary <= 1.2 * absorber::SHARES[1] * accuracy;
        self.settle_absorber(false)
    }

    /// A shot's traces on the finest level, without the error of its relaxations.
    pub fn corrected(&self, shot: usize) -> Values {
        let mut traces = self.finest().traces(shot).clone();
        if let Some(attenuation) = &self.attenuation {
            attenuation.correct((shot, &self.trials.comparisons[&shot]), &self.finest().relaxation, &mut traces);
        }
        traces
    }

    /// Goes finer until the grid's error is within the goal or the `floor`, or no finer grid can be had. Says whether memory
    /// is why.
    pub fn descend(&mut self, floor: f64) -> Result<bool> {
        let mut before = None;
        loop {
            let (spacing, error, work) = (self.finest().choice.spacing, self.estimate.grid, self.finest().work);
            let goal = self.goal().max(floor);
            if error <= goal || error.is_nan() {
                return Ok(false);
            }
            let observed =
                before.map(|(coarser, greater): (f64, f64)| (greater / error).ln() / (coarser / spacing).ln());
            let order =
                observed.filter(|order| order.is_finite()).map_or(ORDER, |order| order.clamp(ORDERS[0], ORDERS[1]));
            let needed = (AIM * goal / error.min(SATURATED)).powf(order.recip());
            let is_last = needed >= RATIOS[0] && error < SATURATED;
            // A step before the last must not turn out to have been too long.
            let before_last =
                ((AIM * goal / error.min(SATURATED)).powf(ORDERS[1].recip()) / RATIO).clamp(0.7, 0.97 * PARTNER);
            let ratio = if is_last { needed.min(RATIOS[1]) } else { before_last };
            let next = (ratio * spacing).max(self.room.finest);
            let next_work = work * self.growth(spacing, next);
            let is_hopeless = spacing * (goal / error.min(SATURATED)).powf(1.0 / 7.0) < self.room.finest
                && !self.is_little(next_work);
            if next > 0.96 * spacing || is_hopeless {
                return Ok(self.room.finest > 1.01 * FINEST * self.predicted);
            }
            if next < FINEST * self.predicted || next_work > MOST_WORK[0].max(MOST_WORK[1] * self.levels[0].work) {
                return Ok(false);
            }
            self.expect(work * self.growth(spacing, needed * spacing) * if is_last { 1.0 } else { 1.6 });
            match self.add(next, is_last)? {
                Some(_) => self.room.finest = 1.05 * next,
                None if self.finest().choice.spacing == spacing => return Ok(false),
                None => {
                    before = Some((spacing, error));
                    self.assess()?;
                }
            }
        }
    }

    /// The absorber's error on a level, if the config gives its cells, whose metres then differ from level to level.
    pub fn echo_on(&mut self, level: usize) -> Result<()> {
        if self.absorber.is_given() && self.estimate.boundary > 0.1 * absorber::SHARES[0] * self.accuracy {
            match Absorber::measure(&mut self.trials, &self.levels[level], self.convergence.speed) {
                Err(Cause::Input(_)) => {}
                measured => self.estimate.boundary = measured?.0,
            }
        }
        Ok(())
    }

    /// That of a level's grid, as measured against the finest. Unlike an estimate, a measurement has no slack for the other
    /// parts, should they add to it in phase.
    pub fn error_of(&self, level: &Trial) -> f64 {
        let (apart, Estimate { grid, boundary, attenuation, .. }) =
            (self.trials.error(level, self.finest()), &self.estimate);
        apart + grid + (IN_PHASE * boundary.hypot(*attenuation)).min(apart)
    }
}
