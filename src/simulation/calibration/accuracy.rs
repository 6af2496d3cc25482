//! From `grid.accuracy` to a grid.

use std::time::Instant;

use super::convergence::partners;
use super::forecast::{Forecast, PREDICTED_SHARE};
use super::remembered::Remembered;
use super::search::{LITTLE, RATIO, Search};
use super::trials::{Refusal, Trial, Trials};
use super::warnings::{AMBIGUOUS, ambiguity, doubt, near_field, weak_component};
use crate::config::Draft;
use crate::error::Result;
use crate::job::Job;
use crate::job::estimate::{Calibration, Estimate};
use crate::simulation::modelling::{Finished, Simulation};

/// The trials' share of the accuracy for their time error.
const TIME_SHARE: f64 = 0.1;
/// A grid that others are measured against has no more than this share of the error that they may have.
const REFERENCE: f64 = 0.35;
/// How much of a survey's work a coarser grid is expected to save, and how many are tried.
const SAVING: f64 = 0.4;
const TRIES: usize = 3;
/// An earlier grid stays while its error is within this many times the goal, so that a loop over models keeps it.
const HYSTERESIS: f64 = 1.06;

/// The job on the coarsest grid that meets its accuracy, if it has one.
pub fn calibrated((first, regridder): Draft) -> Result<Simulation> {
    let Some((accuracy, mut regridder)) =
        regridder.and_then(|regridder| Some((regridder.grid_options.accuracy?, regridder)))
    else {
        return Ok(Simulation::of_job(first));
    };
    let (config, started) = (regridder.config(), Instant::now());
    let remembered = Remembered::new(&first, config, &regridder.input_model);
    let stored = config.calibration.clone().or_else(|| remembered.of_job());
    let lock = if stored.is_none() { remembered.lock(&config.watcher)? } else { None };
    let (calibration, mut job, finished) = match stored.or_else(|| remembered.of_job()) {
        Some(calibration) => {
            drop(lock);
            let job = regridder.regrid(&first, (regridder.grid_options, None), &calibration.choice)?;
            (calibration, job, Finished::default())
        }
        None => {
            let forecast = Forecast::new(&first.problem);
            let trials = Trials::new(first, regridder, &forecast.shots, TIME_SHARE * accuracy);
            let (calibration, job, finished) = calibrate(trials, &forecast, accuracy, remembered.of_like_job())?;
            remembered.keep(&calibration);
            (calibration, job, finished)
        }
    };
    if !calibration.spacings.is_empty() {
        job.provenance.resolved += &calibration.as_comment();
        job.provenance.warnings.extend(calibration.warnings);
        job.provenance.estimate = calibration.estimate;
        job.provenance.calibration_seconds = Some(started.elapsed().as_secs_f64());
    }
    Ok(Simulation { finished: finished.into(), ..Simulation::of_job(job) })
}

/// `earlier` is that of a job much like this one.
fn calibrate(
    trials: Trials,
    forecast: &Forecast,
    accuracy: f64,
    earlier: Option<Calibration>,
) -> Result<(Calibration, Job, Finished)> {
    let given = trials.regridder.input_model.spacing;
    let predicted = given.unwrap_or_else(|| forecast.spacing(&trials.first, accuracy));
    let mut search = Search::new(trials, forecast, (accuracy, predicted), true)?;
    let (room, first) = (search.room(), &search.trials.first);
    if given.is_none() && room.finest > 1.3 * predicted && work_of(first, room.finest) > LITTLE {
        return Err(room.refusal(accuracy, predicted, forecast.error_at(first, room.finest) / PREDICTED_SHARE));
    }
    search.expect(2.5 * work_of(&search.trials.first, search.likely_end()));

    let (mut warnings, mut kept) = (Vec::new(), None);
    match &earlier {
        Some(earlier) if search.begin_from(earlier)? => {
            search.assess()?;
            kept = search.levels.iter().position(|level| level.choice.spacing == earlier.choice.spacing);
            kept = kept.filter(|&level| search.error_of(&search.levels[level]) <= HYSTERESIS * search.goal());
            warnings.extend(earlier.warnings.iter().filter(|warning| warning.starts_with(AMBIGUOUS)).cloned());
        }
        _ => {
            search.begin()?;
            warnings.extend(ambiguity(&mut search)?);
        }
    }
    let chosen = match (kept, given) {
        (Some(level), _) => level,
        (None, Some(spacing)) => measure_given(&mut search, spacing)?,
        (None, None) => choose(&mut search)?,
    };
    if kept.is_none() {
        search.echo_on(chosen)?;
    }

    let level = &search.levels[chosen];
    let estimate =
        Estimate { grid: search.error_of(level), choices: choices(&search, level), ..search.estimate.clone() };
    warnings.extend(near_field(&search, chosen).into_iter().chain(weak_component(&search, level)));
    warnings.extend(doubt(&search, &estimate));
    let mut spacings =
        Vec::from_iter(partners(&search.levels).into_iter().chain([level]).map(|level| level.choice.spacing));
    spacings.sort_by(|a, b| b.total_cmp(a));
    spacings.dedup();
    let worst_shots = search.trials.comparisons.keys().copied().collect();
    let calibration = Calibration { choice: level.choice, estimate, warnings, spacings, worst_shots };
    let Trial { shots, is_answer, seconds, .. } = search.levels.swap_remove(chosen);
    let finished =
        if is_answer { Finished { seconds: seconds / shots.len() as f64, shots } } else { Finished::default() };
    search.trials.job(calibration.choice).map(|job| (calibration, job, finished))
}

/// Roughly, of a shot at another spacing.
fn work_of(job: &Job, spacing: f64) -> f64 {
    let (model, time) = (&job.problem.model, job.problem.time);
    let sides =
        Vec::from_iter(model.grid.sides().into_iter().map(|side| side as f64 * model.grid.spacing / spacing + 24.0));
    let fields = if model.parameters.is_empty() { 2.0 } else { 3.0 * sides.len() as f64 };
    fields * sides.iter().product::<f64>() * 2.0 * time.last() * model.fastest / spacing
}

/// Gives the place of the coarsest level that meets the accuracy, or else of the best.
fn choose(search: &mut Search) -> Result<usize> {
    search.assess()?;
    let lacks_memory = search.descend(0.0)?;
    search.settle_absorber(true)?;
    let goal = search.goal();
    if lacks_memory {
        let (room, spacing, tolerance) =
            (search.room(), search.finest().choice.spacing, search.trials.first.solver.tolerance);
        let at_best =
            Estimate { grid: search.estimate.grid * (room.finest / spacing).powi(3), ..search.estimate.clone() };
        if at_best.total(tolerance).max(search.estimate.total(tolerance)) > search.accuracy {
            return Err(room.refusal(
                search.accuracy,
                spacing * (goal / search.estimate.grid).powf(0.25),
                at_best.total(0.0),
            ));
        }
    }
    if search.estimate.grid <= goal {
        economise(search, goal)?;
    }
    // Where nothing is left to run, a grid that is only a little cheaper is not worth its smaller margin.
    let finest = search.finest();
    let is_done =
        finest.is_answer && finest.shots.len() == search.trials.first.problem.survey.shots() && !search.is_little(0.0);
    let passes = |level: &Trial| search.error_of(level) <= goal;
    // One that passes before one that fails has been lucky with the shots that were tried.
    let coarsest = search.levels.len() - search.levels.iter().rev().take_while(|level| passes(level)).count().max(1);
    Ok(if is_done && search.levels[coarsest].work > 0.6 * finest.work { search.levels.len() - 1 } else { coarsest })
}

/// The estimate of the finest level errs on the safe side. Where that is worth its work, adds a finer level, against which
/// the errors of coarser ones can be measured closely, and looks for the coarsest that passes.
fn economise(search: &mut Search, goal: f64) -> Result<()> {
    let (shots, usual) = (search.trials.first.problem.survey.shots() as f64, search.finest().work);
    let budget = LITTLE.max(search.trials.spent + SAVING * shots * usual);
    let has_room =
        |search: &Search, work: f64| search.trials.spent + work * search.trials.comparisons.len() as f64 <= budget;
    while search.estimate.grid > REFERENCE * goal {
        let (spacing, before) = (search.finest().choice.spacing, search.estimate.grid);
        let work = search.finest().work * search.growth(1.0, RATIO) + usual;
        if !has_room(search, work) || RATIO * spacing < search.room().finest {
            break;
        }
        search.expect(work);
        if search.add(RATIO * spacing, false)?.is_some() || search.finest().choice.spacing == spacing {
            break;
        }
        search.assess()?;
        if search.estimate.grid > goal.max(before) {
            return search.descend(0.0).map(drop);
        }
    }
    for _ in 0..TRIES {
        let errors = Vec::from_iter(search.levels.iter().map(|level| (level.choice.spacing, search.error_of(level))));
        let failing = errors.iter().rposition(|&(_, error)| error > goal);
        let (passing, small) = errors[failing.map_or(0, |level| level + 1).min(errors.len() - 1)];
        let (coarser, great) = failing.map_or((passing / RATIO, 4.0 * small.max(goal)), |level| errors[level]);
        let share = ((0.95 * goal / small).ln() / (great / small).ln()).min(0.85);
        let next = search.choice(passing * (coarser / passing).powf(share)).spacing;
        let is_worth = next > 1.03 * passing && next <= search.trials.regridder.input_model.coarsest();
        if !is_worth || !has_room(search, 0.7 * usual) || search.add(next, true)?.is_some() {
            break;
        }
    }
    Ok(())
}

/// Gives the place of the level with the config's spacing. A finer one tells its error if coarser ones leave a doubt.
fn measure_given(search: &mut Search, spacing: f64) -> Result<usize> {
    search.settle_absorber(false)?;
    if let Some(Refusal::Grid(cause) | Refusal::Memory(cause)) = search.add(spacing, true)? {
        return Err(cause);
    }
    let goal = search.goal();
    search.assess()?;
    if search.estimate.grid > goal && search.estimate.grid < 4.0 * goal && search.add(RATIO * spacing, false)?.is_none()
    {
        search.assess()?;
    }
    Ok(search.levels.iter().position(|level| level.choice.spacing == spacing).unwrap_or(search.levels.len() - 1))
}

/// The whole error and the cost of the chosen level, of a coarser grid and of a finer one.
fn choices(search: &Search, chosen: &Trial) -> Vec<[f64; 3]> {
    let (spacing, error) = (chosen.choice.spacing, search.error_of(chosen));
    let coarser = search.levels.iter().rfind(|level| level.choice.spacing > spacing);
    let finer = search.choice(RATIO * spacing).spacing;
    let all = coarser.map(|level| (level.choice.spacing, search.error_of(level))).into_iter();
    let all = all.chain([(spacing, error), (finer, error * (finer / spacing).powf(search.convergence.orders[0]))]);
    let whole = |grid: f64| Estimate { grid, ..search.estimate.clone() }.total(search.trials.first.solver.tolerance);
    all.filter(|(_, error)| error.is_finite())
        .map(|(other, error)| [other, whole(error), search.growth(spacing, other)])
        .collect()
}
