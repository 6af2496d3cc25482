//! A pass over a cluster. Each task has a few shots with their data, and its answer is their sum.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::engine::{Engine, Shots};
use super::request::{Notes, Pass, Sum};
use crate::array::{Precision, Values};
use crate::data::Recorded;
use crate::error::Result;
use crate::imaging::adjoint::footprint::Purpose;
use crate::imaging::adjoint::stack::{Stack, accumulate};
use crate::imaging::misfit::wavelet::Pulse;
use crate::job::cluster::Cluster;
use crate::job::{Job, Report};
use crate::meter::Progress;
use crate::problem::Problem;
use crate::simulation::cluster::{damaged, message, opened};
use crate::statistics::RunStatistics;

/// What a server needs beside the job. The arrays are the direction, and the pass's model if it has one.
#[derive(Serialize, Deserialize)]
struct Request {
    pass: Pass,
    purpose: Purpose,
    recorded_with: Option<Pulse>,
    /// The velocity that fixes the step, if an inversion has one.
    bound: Option<f64>,
    is_array: bool,
}

struct SentShots {
    shots: Vec<usize>,
    /// Each with its number in the config's survey.
    records: BTreeMap<usize, (usize, Recorded)>,
    is_array: bool,
}

impl Shots for SentShots {
    fn shots(&self) -> &[usize] {
        &self.shots
    }

    fn shot(&self, _: &Problem, shot: usize) -> Result<Recorded> {
        self.records.get(&shot).map(|(_, recorded)| recorded.clone()).ok_or_else(damaged)
    }

    fn number(&self, shot: usize) -> usize {
        self.records.get(&shot).map_or(shot, |(number, _)| *number)
    }

    fn is_array(&self) -> bool {
        self.is_array
    }
}

impl Engine {
    pub(super) fn sum_over(&self, cluster: &Cluster, pass: &Pass, progress: Progress) -> Result<Sum> {
        // What is held between passes stays here.
        let purpose = match self.adjoint.purpose {
            Purpose::Migration(_) => Purpose::Migration(0),
            Purpose::Inversion(_) => Purpose::Inversion(0),
            Purpose::Trial { illuminates, .. } => Purpose::Trial { held: 0, illuminates },
            other => other,
        };
        let model = &self.job.problem.model;
        let (bound, is_array) = (model.is_bounded.then_some(model.fastest), self.observed.is_array());
        let request =
            Request { pass: pass.clone(), purpose, recorded_with: self.recorded_with.clone(), bound, is_array };
        let model = pass.model.iter().flat_map(|model| model.properties()).map(|(_, property)| property.to_values());
        let extra = message(request, [Values::F64(pass.direction.to_vec())].into_iter().chain(model))?;
        let task = |shots: &[usize]| {
            let (mut facts, mut arrays) = (Vec::new(), Vec::new());
            for &shot in shots {
                let Recorded { values, known, weights } = self.observed.shot(&self.job.problem, shot)?;
                let is_single = values.iter().all(|&value| f64::from(value as f32) == value);
                facts.push((shot, self.observed.number(shot), known, weights));
                arrays.push(Values::F64(values).into_precision(if is_single {
                    Precision::F32
                } else {
                    Precision::F64
                }));
            }
            message(facts, arrays)
        };
        let mut sum = Sum::default();
        cluster.map((&self.job, extra), self.observed.shots(), progress, task, |_, answer| {
            let ((plan, notes, statistics, sources), arrays): ((Report, Notes, RunStatistics, _), _) = opened(answer)?;
            let Stack { gradient, converted, illumination, gathers, on_rows, .. } = &mut sum.fields;
            [gradient, converted, illumination, gathers, on_rows]
                .into_iter()
                .zip(arrays)
                .for_each(|(total, part)| accumulate(total, part.iter()));
            sum.fields.add_sources(sources);
            sum.fields.statistics = sum.fields.statistics.plus(statistics);
            sum.notes.add(notes);
            Ok(plan)
        })?;
        Ok(sum)
    }
}

/// A worker's side of a pass.
pub fn answer(job: &Job, extra: &[u8], task: &[u8]) -> Result<Vec<u8>> {
    let (Request { mut pass, purpose, recorded_with, bound, is_array }, mut arrays) = opened(extra)?;
    let mut job = job.clone();
    if let Some(fastest) = bound {
        job.problem.model = Arc::new((*job.problem.model).clone().bounded(fastest));
    }
    pass.direction = Arc::new(arrays.next().ok_or_else(damaged)?.iter().collect());
    let start = &job.problem.model;
    let changed: Vec<_> = start.properties().map(|(parameter, _)| parameter).zip(arrays).collect();
    pass.model = (!changed.is_empty()).then(|| start.varied(changed));

    let (facts, arrays): (Vec<(usize, usize, _, _)>, _) = opened(task)?;
    let shots = facts.iter().map(|(shot, ..)| *shot).collect();
    let held = facts.into_iter().zip(arrays).map(|((shot, number, known, weights), values)| {
        (shot, (number, Recorded { values: values.iter().collect(), known, weights }))
    });
    let mut engine = Engine::of(&job, Arc::new(SentShots { shots, records: held.collect(), is_array }), purpose)?;
    engine.recorded_with = recorded_with;
    let Sum { fields: Stack { gradient, converted, illumination, gathers, on_rows, sources, statistics, .. }, notes } =
        engine.sum(&pass, &|_| true)?;
    message(
        (&engine.adjoint.plan.report, notes, statistics, sources),
        [gradient, converted, illumination, gathers, on_rows].map(Values::F64),
    )
}
