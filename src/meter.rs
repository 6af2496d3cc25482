//! How far a job has come, and whether it should stop. Shared by the threads that do it.

use std::sync::Arc;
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

/// Who is told of work that is done before a job is ready.
#[derive(Clone, Default)]
pub struct Watcher(Option<Arc<dyn Watch>>);

/// What a [`Watcher`] tells.
pub trait Watch: Send + Sync {
    /// As [`Progress`].
    fn progress(&self, done: f64) -> bool;

    /// A line for the user to read.
    fn note(&self, text: &str);
}

impl Watcher {
    pub fn new(watch: impl Watch + 'static) -> Self {
        Self(Some(Arc::new(watch)))
    }

    pub fn progress(&self, done: f64) -> bool {
        self.0.as_ref().is_none_or(|watch| watch.progress(done))
    }

    pub fn note(&self, text: &str) {
        self.0.iter().for_each(|watch| watch.note(text));
    }
}

impl std::fmt::Debug for Watcher {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "a watcher")
    }
}

// A config that holds one is as safe after a panic as any other, since it only reports.
impl std::panic::UnwindSafe for Watcher {}
impl std::panic::RefUnwindSafe for Watcher {}
