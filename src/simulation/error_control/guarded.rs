//! One shot within the tolerance.

use super::fallback::without_growth;
use super::reference::Review;
use super::weak_records::{Attempt, ErrorControl, Rounding};
use crate::array::relative_error;
use crate::error::Result;
use crate::job::Job;
use crate::simulation::plan::{Plan, Planner};
use crate::simulation::schedule::worker::Worker;
use crate::statistics::RunStatistics;
use crate::store::shot::Shot;

impl Plan {
    /// One shot within the tolerance, by this plan or a safer one.
    pub fn shoot_within_tolerance(&self, worker: &mut Worker, job: &Job, shot: usize) -> Result<Shot> {
        without_growth((self, job), |plan, job| plan.shoot_and_check(worker, job, shot), |shot| &mut shot.statistics)
    }

    fn shoot_and_check(&self, worker: &mut Worker, job: &Job, shot: usize) -> Result<Shot> {
        let (mut control, mut spent) = (ErrorControl::new(job, self, shot), RunStatistics::default());
        let mut attempt = |worker: &mut Worker, plan: &Plan, strength: f64| {
            let (backend, context) = worker.prepare(&plan.pool, shot)?;
            let signal = plan.signal(job, shot).filtered(|_| strength);
            plan.shoot_with(&signal, backend, context, job, shot)
                .inspect(|result| spent = spent.plus(result.statistics))
        };
        let result = loop {
            let result = match attempt(worker, control.current(), 1.0) {
                Ok(result) => result,
                Err(error) => {
                    control.retreat(error, worker)?;
                    continue;
                }
            };
            if control.accepts(&result.traces)? {
                break result;
            }
        };
        if control.doubt == Some(Rounding::Noise) {
            // A source of another strength is rounded otherwise all along. The difference holds both runs' noise.
            const STRENGTH: f64 = 1.37;
            let other = attempt(worker, control.current(), STRENGTH)?;
            control.measured(relative_error(other.traces.iter().map(|u| u / STRENGTH), result.traces.iter()));
        }
        let (traces, statistics) = (result.traces.into_precision(job.solver.precision), spent.plus(control.verdict()));
        // An initial state can hold any wave, and other methods are planned for a spectrum.
        let is_guessed = job.problem.initial.is_some() && !control.current().schedule.scheme.is_uniformly_accurate();
        let doubts_traces =
            control.doubt == Some(Rounding::Drift) || statistics.missed_tolerance || self.may_grow || is_guessed;
        let review = Review { job, first: self, plan: control.current(), shot, doubts_traces };
        review.verify(worker, Shot { traces, statistics, ..result })
    }
}

impl Attempt for Plan {
    fn plan(&self) -> &Plan {
        self
    }

    fn replan(&self, planner: Planner) -> Result<Self> {
        planner.plan_modelling(1, 1, 1)
    }
}
