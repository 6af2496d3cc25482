//! Running shots into a file, so that an interruption loses none that was finished.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use super::target::Output;
use crate::array::relative_error;
use crate::error::{Result, failure};
use crate::io::metadata::contents::{Contents, Gather};
use crate::io::output::finished::Finished;
use crate::io::output::gathers::Targets;
use crate::job::Report;
use crate::simulation::modelling::Simulation;
use crate::simulation::plan::{Plan, Planner};
use crate::statistics::RunStatistics;
use crate::store::Claim;
use crate::store::journal::Journal;
use crate::store::shot::Shot;

const HELD_SNAPSHOT_BYTES: u64 = 16_000_000;

type Deliver<'a> = &'a mut dyn FnMut(usize, Shot) -> Result<()>;

pub struct Written {
    pub report: Report,
    pub files: Vec<PathBuf>,
    /// How many shots an earlier run had finished.
    pub kept: usize,
    /// Finished shots that were not selected, and so stay in the journal.
    pub others: usize,
}

impl Simulation {
    /// Lets snapshots wait on disk beside `output`, if they would take much memory.
    pub(crate) fn spool_beside(&mut self, output: &Path) {
        let is_large = self.job.snapshot_bytes() * self.job.problem.snapshot_count() as u64 > HELD_SNAPSHOT_BYTES;
        self.job.placement.spool = is_large.then(|| output.to_owned());
    }

    /// A plan that keeps only the shots that wait to be written.
    pub(crate) fn plan_for_file(&self) -> Result<Plan> {
        Planner::new(&self.job)?.plan_modelling(self.shots.len(), 1, (self.shots.len() - 1).min(3))
    }

    fn contents(&self, plan: &Plan) -> Contents {
        let problem = &self.job.problem;
        Contents {
            config: self.job.provenance.resolved.clone(),
            fingerprint: self.job.fingerprint(),
            model: Arc::clone(&problem.model),
            time: problem.time,
            snapshot_times: problem.snapshots.clone(),
            snapshot_nodes: problem.selection.clone(),
            components: problem.instruments.components.clone(),
            snapshot_components: problem.instruments.snapshots.clone(),
            unknowns: plan.report.final_state.as_ref().map_or(0, |state| state.unknowns),
            precision: self.job.solver.precision,
            shots: self.shots.len(),
            survey_shots: problem.survey.shots(),
            receivers: problem.survey.receiver_count(),
        }
    }

    pub(crate) fn run_into(&self, plan: &Plan, output: &Output) -> Result<Written> {
        let (survey, contents, started) = (&self.job.problem.survey, self.contents(plan), Instant::now());
        let targets = Targets::claim(&output.path, output.byte_order, &contents, &self.job.provenance.inputs)?;
        let journal = Claim::directory(&output.journal_directory(), &self.job.provenance.inputs)?;
        let has_journal = Journal::begun(&journal.path).is_some();
        let open_journal = || Journal::open(journal, &contents.fingerprint, &contents.config, output.earlier());
        let written = |report, kept, others| Written { report, files: targets.paths(), kept, others };

        let open = |(claim, format): &(Claim, _)| {
            let may_serve = output.resume && output.is_whole(claim)?;
            Ok(may_serve.then(|| Finished::open(&claim.path, *format, targets.order, &contents)).flatten())
        };
        let mut earlier: Vec<Option<Finished>> = targets.files.iter().map(open).collect::<Result<_>>()?;
        if self.is_finished(plan, output, &targets, &mut earlier)? {
            let stored = earlier.iter().flatten().find_map(|file| serde_json::from_str(&file.report()?).ok());
            let others = if has_journal { self.close(open_journal()?)? } else { 0 };
            return Ok(written(stored.unwrap_or_else(|| plan.report.clone()), self.shots.len(), others));
        }
        // A file of fewer shots of this job is taken in. Its HDF5 twin, if it has one, holds all of it.
        let selected: HashSet<usize> = self.shots.iter().copied().collect();
        let part =
            earlier.last().and_then(Option::as_ref).filter(|file| file.is_lossless).and_then(|file| file.shots.clone());
        let part = part.filter(|shots| shots.iter().all(|shot| selected.contains(shot)));
        for ((claim, _), file) in targets.files.iter().zip(&earlier) {
            let shots = file.as_ref().and_then(|file| file.shots.as_ref());
            if !output.may_replace(claim) && (part.is_none() || shots != part.as_ref()) {
                let detail = if shots.is_some() {
                    " with other shots of this job"
                } else if output.resume {
                    OTHER_JOB
                } else {
                    ""
                };
                return Err(claim.taken(detail));
            }
        }

        let write = |shots: &mut dyn FnMut(Deliver) -> Result<()>| {
            let (mut writer, mut statistics) = (targets.create(&contents)?, RunStatistics::default());
            shots(&mut |index, shot| {
                statistics = statistics.plus(shot.statistics);
                writer.write(&Gather {
                    index,
                    source: survey.source_of(index),
                    receivers: survey.receivers_of(index),
                    shot,
                })
            })?;
            let report = self.report(plan, statistics, started);
            writer.finish(&report.to_json()).map(|()| report)
        };
        if self.shots.len() == 1 && !has_journal {
            return Ok(written(write(&mut |append| self.model_shots(plan, &self.shots, append))?, 0, 0));
        }

        let journal = open_journal()?;
        if let (Some(shots), Some(Some(mut file))) = (part, earlier.pop()) {
            for (place, &shot) in
                shots.iter().enumerate().filter(|(_, shot)| Shot::load(&journal, &entry(**shot)).is_none())
            {
                file.shot(place)?.store(&journal, &entry(shot))?;
            }
        }
        drop(earlier);
        let missing: Vec<usize> =
            self.shots.iter().copied().filter(|&shot| Shot::load(&journal, &entry(shot)).is_none()).collect();
        let stored =
            |shot| Shot::load(&journal, &entry(shot)).ok_or_else(|| failure!("the stored shot {shot} was damaged"));
        let report = self
            .model_shots(plan, &missing, |index, shot| shot.store(&journal, &entry(index)))
            .and_then(|()| write(&mut |append| self.shots.iter().try_for_each(|&shot| append(shot, stored(shot)?))))
            .map_err(|error| output.resumable(error))?;
        Ok(written(report, self.shots.len() - missing.len(), self.close(journal)?))
    }

    /// Whether every file holds this job's shots already. One that cannot say so is compared with a new run.
    fn is_finished(
        &self,
        plan: &Plan,
        output: &Output,
        targets: &Targets,
        earlier: &mut [Option<Finished>],
    ) -> Result<bool> {
        let may_be = |file: &Finished| {
            file.count == self.shots.len() && file.shots.as_ref().is_none_or(|shots| *shots == self.shots)
        };
        let (true, [Some(file), ..]) = (earlier.iter().all(|file| file.as_ref().is_some_and(may_be)), earlier) else {
            return Ok(false);
        };
        let claim = &targets.files[0].0;
        if file.shots.is_some() || output.may_replace(claim) {
            return Ok(file.shots.is_some());
        }
        // Another back end agrees to rounding.
        let (limit, mut places) = (0.3 * self.job.solver.tolerance + 1e-7, 0..);
        self.model_shots(plan, &self.shots, |_, shot| {
            let found = file.shot(places.next().unwrap_or(0))?.traces;
            let components = self.job.problem.instruments.components.len();
            let computed = shot.traces.padded(components, found.len() / components);
            if relative_error(found.iter(), computed.iter()) <= limit { Ok(()) } else { Err(claim.taken(OTHER_JOB)) }
        })?;
        Ok(true)
    }

    /// Removes the journal unless it holds shots that the output lacks. Says how many those are.
    fn close(&self, journal: Journal) -> Result<usize> {
        let written: HashSet<String> = self.shots.iter().map(|&shot| entry(shot)).collect();
        let others = journal.names().iter().filter(|name| !written.contains(*name)).count();
        if others == 0 { journal.remove() } else { journal.renew() }.map(|()| others)
    }
}

const OTHER_JOB: &str = ", and is damaged or not this job's result";

fn entry(shot: usize) -> String {
    format!("shot-{shot:06}")
}

/// What a journal has of a shot beside its arrays, of which a state is the last.
#[derive(serde::Serialize, serde::Deserialize)]
struct Facts {
    #[serde(flatten)]
    statistics: RunStatistics,
    #[serde(default)]
    has_state: bool,
}

impl Shot {
    pub fn store(&self, journal: &Journal, name: &str) -> Result<()> {
        let facts = Facts { statistics: self.statistics, has_state: self.state.is_some() };
        journal.store(
            name,
            facts,
            &[&[self.traces.clone().into()], &self.snapshots[..], self.state.as_slice()].concat(),
        )
    }

    pub fn load(journal: &Journal, name: &str) -> Option<Self> {
        let (Facts { statistics, has_state }, mut arrays) = journal.load(name)?;
        let state = arrays.pop_if(|_| has_state);
        let mut arrays = arrays.into_iter();
        Some(Self { traces: arrays.next()?.load().ok()?, snapshots: arrays.collect(), state, statistics })
    }
}
