//! The sums of a gradient or a migration, kept as they grow so that it can resume.
//!
//! Shots are added in order and each command makes the same passes, so a pass is known by its number, and its sum by how
//! many shots it has.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::request::{Notes, Sum, Task};
use crate::error::Result;
use crate::imaging::adjoint::stack::{Stack, StackFacts};
use crate::store::journal::Journal;

/// After a sum is stored, the work goes on for this many times as long before the next is.
const PAUSE: u32 = 30;

pub struct Checkpoints {
    pub journal: Journal,
    /// The number of the next pass.
    passes: AtomicUsize,
}

#[derive(Serialize, Deserialize)]
struct Facts {
    pass: usize,
    shots: usize,
    notes: Notes,
    stack: StackFacts,
}

pub struct PartialSum<'a> {
    pub sum: Sum,
    /// How many it has, and how many of those are stored.
    pub shots: usize,
    stored: usize,
    /// With the pass's number.
    journal: Option<(&'a Journal, usize)>,
    task: Task,
    due: Instant,
}

impl Checkpoints {
    pub fn new(journal: Journal) -> Self {
        Self { journal, passes: AtomicUsize::new(0) }
    }

    /// For passes whose outcome was kept in another way.
    pub fn skip(&self, passes: usize) {
        self.passes.fetch_add(passes, Ordering::Relaxed);
    }
}

/// Conjugate gradients keep their own vectors, so their passes share one entry.
fn name(task: Task, pass: usize) -> String {
    if task == Task::Curvature { "curvature".into() } else { format!("pass-{pass}") }
}

impl<'a> PartialSum<'a> {
    /// Of the next pass, as far as it has come.
    pub fn resume(checkpoints: Option<&'a Checkpoints>, task: Task) -> Self {
        let journal = checkpoints.map(|kept| (&kept.journal, kept.passes.fetch_add(1, Ordering::Relaxed)));
        let stored = journal.and_then(|(journal, pass)| {
            let (facts, arrays): (Facts, _) = journal.load_floats(&name(task, pass))?;
            let fields = Stack::from_parts(facts.stack, arrays).filter(|_| facts.pass == pass)?;
            Some((facts.shots, Sum { fields, notes: facts.notes }))
        });
        let (shots, sum) = stored.unwrap_or_default();
        Self { sum, shots, stored: shots, journal, task, due: Instant::now() }
    }

    /// Once a shot has been added.
    pub fn count_shot(&mut self) -> Result<()> {
        self.shots += 1;
        if Instant::now() >= self.due { self.store() } else { Ok(()) }
    }

    fn store(&mut self) -> Result<()> {
        let Some((journal, pass)) = self.journal.filter(|_| self.shots > self.stored) else { return Ok(()) };
        let (started, (stack, arrays)) = (Instant::now(), self.sum.fields.parts());
        let facts = Facts { pass, shots: self.shots, notes: self.sum.notes.clone(), stack };
        journal.store_floats(&name(self.task, pass), facts, &arrays)?;
        (self.stored, self.due) = (self.shots, Instant::now() + PAUSE * started.elapsed());
        Ok(())
    }

    /// Keeps what a later pass, or a later run, would otherwise have to compute again.
    pub fn end(mut self, ended: Result<()>) -> Result<Sum> {
        let is_needed = ended.is_err() || !matches!(self.task, Task::Gradient | Task::Curvature);
        let stored = if is_needed { self.store() } else { Ok(()) };
        ended.and(stored).map(|()| self.sum)
    }
}
