//! Running shots into a file, so that an interruption loses none that was finished, and joining such files.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use super::plan::{Plan, Planner};
use super::{Report, Simulation};
use crate::error::{Error, Result, bad_input, failure, require};
use crate::io::gathers::{self, Contents, Gather, Writer};
use crate::io::hdf;
use crate::io::journal::{Earlier, Journal};
use crate::propagation::Shot;
use crate::tally::Tally;

/// Where a result goes.
#[derive(Debug, Clone)]
pub struct Output {
    pub path: PathBuf,
    pub force: bool,
    pub resume: bool,
}

impl Output {
    pub fn earlier(&self) -> Earlier {
        match (self.resume, self.force) {
            (true, _) => Earlier::Resume,
            (_, true) => Earlier::Discard,
            _ => Earlier::Refuse,
        }
    }

    /// The report of the finished file, if this run was asked to resume one with `fingerprint`.
    pub fn finished(&self, fingerprint: &str) -> Option<(hdf::Reader, Report)> {
        let file = hdf::Reader::open(&self.path)
            .ok()
            .filter(|file| self.resume && file.text("fingerprint").is_ok_and(|found| found == fingerprint))?;
        let report = serde_json::from_str(&file.text("report").ok()?).ok()?;
        Some((file, report))
    }
}

/// Adds to a failure that finished work is safe.
pub fn resumable(error: Error, journal: &Journal) -> Error {
    match error {
        Error::Failure(message) => {
            failure!("{message}. Finished work is kept in {}; add --resume to go on", journal.directory.display())
        }
        other => other,
    }
}

impl Simulation {
    /// A plan that keeps only the shots that wait to be written.
    pub(crate) fn plan_for_file(&self) -> Result<Plan> {
        Planner::new(&self.job)?.plan_modelling(self.shots.len(), 1, (self.shots.len() - 1).min(3))
    }

    fn contents(&self) -> Contents {
        let problem = &self.job.problem;
        Contents {
            config: self.job.resolved.clone(),
            fingerprint: self.job.fingerprint(),
            model: Arc::clone(&problem.model),
            time: problem.time,
            snapshot_times: problem.snapshots.clone(),
            precision: self.job.solver.precision,
            shots: self.shots.len(),
            survey_shots: problem.survey.shots(),
            receivers: problem.survey.receiver_count(),
        }
    }

    /// Gives the report, the files written, and how many shots an earlier run had finished.
    pub(crate) fn run_into(&self, plan: &Plan, output: &Output) -> Result<(Report, Vec<PathBuf>, usize)> {
        let (problem, contents, started) = (&self.job.problem, self.contents(), Instant::now());
        let has_journal = Journal::directory_for(&output.path).exists();
        let open_journal = || Journal::open(&output.path, &contents.fingerprint, &contents.config, output.earlier());
        if let Some((_, report)) = output
            .finished(&contents.fingerprint)
            .filter(|(file, _)| file.shot_indices().is_ok_and(|found| found == self.shots))
        {
            has_journal.then(|| open_journal()?.remove()).transpose()?;
            return Ok((report, vec![output.path.clone()], self.shots.len()));
        }
        // The run that made the journal was allowed to write the output.
        let replace = output.force || (output.resume && has_journal);
        let files = gathers::check(&output.path, &contents, replace)?.into_iter().map(|(path, _)| path).collect();

        let mut tally = Tally::default();
        let mut append = |writer: &mut Writer, index: usize, shot: Shot| {
            tally = tally.plus(shot.tally);
            writer.write(&Gather {
                index,
                source: problem.survey.sources[index],
                receivers: problem.survey.receivers_of(index),
                shot,
            })
        };
        let run = |shots: &[usize], deliver: &mut dyn FnMut(usize, Shot) -> Result<()>| {
            plan.crew.run(
                shots,
                plan.course.duration(),
                &*self.progress,
                |worker, shot| plan.shoot_guarded(worker, &self.job, shot),
                deliver,
            )
        };
        let finish = |writer: Writer, tally: Tally| {
            let report = plan.report.clone().measured(tally, &self.job.solver, started);
            writer.finish(&report.to_json()).map(|()| report)
        };
        if self.shots.len() == 1 && !has_journal {
            let mut writer = Writer::create(&output.path, &contents, replace, None)?;
            run(&self.shots, &mut |index, shot| append(&mut writer, index, shot))?;
            return Ok((finish(writer, tally)?, files, 0));
        }

        let journal = open_journal()?;
        let missing: Vec<usize> =
            self.shots.iter().copied().filter(|&shot| Shot::load(&journal, &entry(shot)).is_none()).collect();
        let assembled = run(&missing, &mut |index, shot| shot.store(&journal, &entry(index))).and_then(|()| {
            let mut writer = Writer::create(&output.path, &contents, true, Some(&journal.directory))?;
            for &index in &self.shots {
                append(
                    &mut writer,
                    index,
                    Shot::load(&journal, &entry(index))
                        .ok_or_else(|| failure!("the stored shot {index} was damaged"))?,
                )?;
            }
            Ok(writer)
        });
        let report = assembled.and_then(|writer| finish(writer, tally)).map_err(|error| resumable(error, &journal))?;
        journal.remove()?;
        Ok((report, files, self.shots.len() - missing.len()))
    }
}

fn entry(shot: usize) -> String {
    format!("shot-{shot:06}")
}

impl Shot {
    pub fn store(&self, journal: &Journal, name: &str) -> Result<()> {
        journal.store(name, self.tally, &[&self.traces].into_iter().chain(&self.snapshots).collect::<Vec<_>>())
    }

    pub fn load(journal: &Journal, name: &str) -> Option<Self> {
        let (tally, arrays) = journal.load(name)?;
        let mut arrays = arrays.into_iter();
        Some(Self { traces: arrays.next()?, snapshots: arrays.collect(), tally })
    }
}

/// Joins HDF5 parts of one survey in the order of its shots. Gives the report and the files written.
pub fn merge(parts: &[PathBuf], target: &Path, replace: bool, allow_gaps: bool) -> Result<(Report, Vec<PathBuf>)> {
    let (mut first, mut places, mut wall_seconds) = (None::<(Contents, Report)>, Vec::new(), 0.0);
    for path in parts {
        let read = || {
            let file = hdf::Reader::open(path)?;
            let report: Report = serde_json::from_str(&file.text("report")?)
                .map_err(|error| bad_input!("its report is damaged: {error}"))?;
            Ok((file.contents()?, report, file.shot_indices()?))
        };
        let (contents, report, indices) = read().map_err(|error: Error| error.within(path.display()))?;
        wall_seconds += report.wall_seconds.unwrap_or(0.0);
        let fingerprint = contents.fingerprint.clone();
        require!(
            first.get_or_insert((contents, report)).0.fingerprint == fingerprint,
            "{} and {} come from different configs or models. Merge parts of one survey",
            parts[0].display(),
            path.display()
        );
        places.extend(indices.into_iter().enumerate().map(|(place, index)| (index, path, place)));
    }
    let (contents, report) = first.ok_or_else(|| bad_input!("name the parts to merge"))?;
    places.sort();
    if let Some(pair) = places.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(bad_input!(
            "shot {} is in both {} and {}. Leave one out",
            pair[0].0,
            pair[0].1.display(),
            pair[1].1.display()
        ));
    }
    require!(
        allow_gaps || places.len() == contents.survey_shots,
        "the parts hold {} of {} shots, and the first missing is shot {}. Add its part, or add --allow-gaps",
        places.len(),
        contents.survey_shots,
        places.iter().zip(0..).take_while(|(place, index)| place.0 == *index).count()
    );

    let contents = Contents { shots: places.len(), ..contents };
    let files = gathers::check(target, &contents, replace)?.into_iter().map(|(path, _)| path).collect();
    let mut writer = Writer::create(target, &contents, replace, None)?;
    for (index, path, place) in places {
        writer.write(
            &hdf::Reader::open(path)
                .and_then(|file| file.gather(place, index))
                .map_err(|error| error.within(path.display()))?,
        )?;
    }
    let report = Report { shots: contents.shots, wall_seconds: Some(wall_seconds), ..report };
    writer.finish(&report.to_json()).map(|()| (report, files))
}
