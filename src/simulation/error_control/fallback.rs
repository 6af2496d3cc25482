//! A shot that has grown in the PML is computed again in stretched layers.

use std::sync::Arc;

use super::weak_records::Attempt;
use crate::error::{Cause, Result};
use crate::grid::{AbsorberKind, Boundary};
use crate::job::Job;
use crate::simulation::plan::Planner;
use crate::statistics::RunStatistics;

/// What `run` gives for this plan and job, or else for their like in stretched layers, which its `statistics` then count.
pub fn without_growth<A: Attempt, T>(
    (first, job): (&A, &Job),
    mut run: impl FnMut(&A, &Job) -> Result<T>,
    statistics: impl Fn(&mut T) -> &mut RunStatistics,
) -> Result<T> {
    let (pool, boundary) = (&first.plan().pool, job.problem.boundary);
    let cells = match (run(first, job), boundary.fallback_cells) {
        (Err(Cause::Growth(_)), Some(cells)) => cells.max(boundary.pml_cells),
        (result, _) => return result,
    };
    let mut job = job.clone();
    job.problem.boundary = Boundary { absorber: AbsorberKind::Stretched, pml_cells: cells, ..boundary };
    job.problem.model = Arc::clone(&pool.operator.regular);
    let mut result = run(&first.replan(Planner::with_boundary(&job, pool)?)?, &job)?;
    statistics(&mut result).grown = 1;
    Ok(result)
}
