//! Threads for the work outside shots. Rayon's global pool would be dead in a process that is forked after using it.

use std::sync::{Arc, Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// Runs `work` where its parallel iterators have live threads.
pub fn pooled<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);
    static FIRST: std::sync::OnceLock<u32> = std::sync::OnceLock::new();
    let process = std::process::id();
    if *FIRST.get_or_init(|| process) == process || rayon::current_thread_index().is_some() {
        return work();
    }
    let mut held = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    if held.as_ref().is_none_or(|(known, _)| *known != process) {
        // Dropping a parent's pool would wake threads that are not there.
        std::mem::forget(std::mem::replace(
            &mut *held,
            ThreadPoolBuilder::new().build().ok().map(|pool| (process, Arc::new(pool))),
        ));
    }
    let pool = held.as_ref().map(|(_, pool)| Arc::clone(pool));
    drop(held);
    match pool {
        Some(pool) => pool.install(work),
        None => work(),
    }
}

/// The cores that a job may use.
pub fn count() -> usize {
    pooled(rayon::current_num_threads)
}
