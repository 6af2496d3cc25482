//! Shots that run side by side.

use std::sync::{Condvar, Mutex};
use std::time::Duration;

use crate::config::Config;
use crate::simulation::modelling::Simulation;
use crate::simulation::schedule::worker::Worker;

#[test]
fn the_cpus_workers_hold_their_back_ends_at_once() {
    let job = "model = { velocity = 2000.0, shape = { x = 41, z = 31 }, spacing = 10.0 }
               wavelet.peak_frequency = 15.0
               sources.positions = [[50.0, 50.0], [350.0, 50.0]]
               receivers.positions = [[200.0, 30.0]]
               time = { duration = 0.3, sample_interval = 0.004 }
               solver = { backend = 'cpu', threads = 2 }";
    let plan = Simulation::new(&Config::parse(job).unwrap()).unwrap().plan_for_file().unwrap();
    let (ready, changed) = (Mutex::new(0), Condvar::new());
    let meet = |worker: &mut Worker, shot: usize| {
        worker.prepare(&plan.pool, shot)?;
        *ready.lock().unwrap() += 1;
        changed.notify_all();
        // The limit only ends a wait that would never end.
        Ok(*changed.wait_timeout_while(ready.lock().unwrap(), Duration::from_secs(60), |ready| *ready < 2).unwrap().0)
    };
    let check = |_, seen: i32| {
        assert_eq!(seen, 2);
        Ok(())
    };
    plan.pool.run(&[0, 1], 1.0, &|_| true, meet, check).unwrap();
}
