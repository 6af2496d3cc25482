//! One shot within the tolerance.

use super::reference::Review;
use super::weak_records::{Attempt, Guard, Rounding};
use crate::array::relative_error;
use crate::error::Result;
use crate::job::Job;
use crate::simulation::plan::{Plan, Planner};
use crate::simulation::schedule::worker::Worker;
use crate::statistics::Tally;
use crate::store::shot::Shot;

impl Plan {
    /// One shot within the tolerance, by this plan or a safer one.
    pub fn shoot_guarded(&self, worker: &mut Worker, job: &Job, shot: usize) -> Result<Shot> {
        let (mut guard, mut spent) = (Guard::new(job, self, shot), Tally::default());
        let mut attempt = |worker: &mut Worker, plan: &Plan, strength: f64| {
            let (backend, setting) = worker.prepare(&plan.crew, shot)?;
            let signal = plan.signal(job, shot).filtered(|_| strength);
            plan.shoot_with(&signal, backend, setting, job, shot).inspect(|result| spent = spent.plus(result.tally))
        };
        let result = loop {
            let result = match attempt(worker, guard.current(), 1.0) {
                Ok(result) => result,
                Err(error) => {
                    guard.retreat(error, worker)?;
                    continue;
                }
            };
            if guard.accepts(&result.traces)? {
                break result;
            }
        };
        if guard.doubt == Some(Rounding::Noise) {
            // A source of another strength is rounded otherwise all along. The difference holds both runs' noise.
            const STRENGTH: f64 = 1.37;
            let other = attempt(worker, guard.current(), STRENGTH)?;
            guard.measured(relative_error(other.traces.iter().map(|u| u / STRENGTH), result.traces.iter()));
        }
        let (traces, tally) = (result.traces.into_precision(job.solver.precision), spent.plus(guard.verdict()));
        let doubts_traces = guard.doubt == Some(Rounding::Drift) || tally.missed_tolerance || self.may_grow;
        let review = Review { job, first: self, plan: guard.current(), shot, doubts_traces };
        review.settle(worker, Shot { traces, tally, ..result })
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
