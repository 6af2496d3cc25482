//! How far a job has come, and whether it should stop. Shared by the threads that do it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::error::{Cause, Result};

#[derive(Debug, Default)]
pub struct Meter {
    /// The bits of an f64.
    seconds: AtomicU64,
    stopped: AtomicBool,
}

impl Meter {
    /// Counts simulated time, and fails if the job was stopped.
    pub fn advance(&self, seconds: f64) -> Result<()> {
        let add = |bits| Some((f64::from_bits(bits) + seconds).to_bits());
        let _ = self.seconds.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add);
        if self.stopped.load(Ordering::Relaxed) { Err(Cause::Interrupted) } else { Ok(()) }
    }

    pub fn seconds(&self) -> f64 {
        f64::from_bits(self.seconds.load(Ordering::Relaxed))
    }

    pub fn stop(&self) {
        self.stopped.store(true, Ordering::Relaxed);
    }
}

/// Takes the share of the job that is done, and says whether to go on.
pub type Progress<'a> = &'a dyn Fn(f64) -> bool;
