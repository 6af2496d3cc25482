//! What a failing GPU leaves. Each test has a separate adapter, since it ruins the device.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::array::relative_error;
use crate::backend::Device;
use crate::backend::gpu::Adapter;
use crate::config::Config;
use crate::imaging::adjoint::footprint::Purpose;
use crate::imaging::adjoint::plan::Adjoint;
use crate::simulation::modelling::Simulation;
use crate::simulation::output::target::Output;
use crate::simulation::plan::{Plan, Planner};

fn survey(settings: &str) -> Simulation {
    let job = "model = { velocity = 2000.0, shape = { x = 41, z = 31 }, spacing = 10.0 }
               wavelet.peak_frequency = 15.0
               sources.line = { from = [50.0, 50.0], to = [350.0, 50.0], count = 4 }
               receivers.positions = [[200.0, 30.0]]
               time = { duration = 0.3, sample_interval = 0.004 }";
    Simulation::new(
        &Config::parse(&format!("{job}\nsolver = {{ backend = 'gpu', tolerance = 1e-2, {settings} }}")).unwrap(),
    )
    .unwrap()
}

fn private(room: usize) -> &'static Adapter {
    let mut adapter = Adapter::enumerate().swap_remove(0);
    adapter.room = room;
    Box::leak(Box::new(adapter))
}

fn on(adapter: &'static Adapter, mut plan: Plan) -> Plan {
    plan.pool.groups[0].device = Device::Gpu(adapter);
    plan
}

#[test]
fn a_destroyed_device_loses_no_finished_shot_and_is_opened_again() {
    let (adapter, directory, mut simulation) =
        (private(usize::MAX), tempfile::tempdir().unwrap(), survey("gpu_threads = 1"));
    let output = Output { path: directory.path().join("out.h5"), force: false, resume: true, byte_order: None };
    let (plan, first, is_done) = (
        on(adapter, simulation.plan_for_file().unwrap()),
        output.journal_directory().join("shot-000000.entry"),
        AtomicBool::new(false),
    );
    simulation.on_progress(move |_| {
        if first.exists() && !is_done.swap(true, Ordering::Relaxed) {
            adapter.open().unwrap().device.destroy();
        }
        true
    });
    let error = simulation.run_into(&plan, &output).err().unwrap().to_string();
    assert!(error.contains("the GPU failed") && error.contains("Finished work is kept"), "{error}");
    assert!((1..4).contains(&simulation.run_into(&plan, &output).unwrap().kept));
}

#[test]
fn shots_that_run_out_of_memory_together_go_one_by_one() {
    let simulation = survey("gpu_threads = 100000");
    let plan = Planner::new(&simulation.job).unwrap().plan_modelling(4, 1, 4).unwrap();
    let run =
        |plan: &Plan| simulation.collect(plan, |deliver| simulation.model_shots(plan, &simulation.shots, deliver));
    // The shot batch's parameters fit, but not its records.
    let mut many = simulation.clone();
    many.job.problem.survey.receivers = crate::survey::Receivers::Fixed(vec![[200.0, 0.0, 30.0]; 130]);
    let tight = on(private(9 << 20), plan.clone());
    let found = many.collect(&tight, |deliver| many.model_shots(&tight, &many.shots, deliver)).unwrap();
    assert!(found.report.warnings[0].contains("ran out of memory"), "{:?}", found.report.warnings);
    let expected = run(&tight).unwrap().traces.to_f64();
    let firsts = found.traces.to_f64().chunks(130 * 76).flat_map(|shot| shot[..76].to_vec()).collect::<Vec<_>>();
    assert!(relative_error(firsts, expected) < 1e-6);
    assert!(run(&on(private(1000), plan)).unwrap_err().to_string().contains("ran out of memory"));
}

#[test]
fn a_gradient_that_runs_out_of_memory_is_planned_again_with_less() {
    let (simulation, adapter) = (survey("gpu_threads = 1, skip_quiet = false"), private(usize::MAX));
    let mut adjoint = Adjoint::new(&simulation.job, 1, Purpose::Gradient).unwrap();
    adjoint.plan = on(adapter, adjoint.plan);
    let (job, is_first, mut shares) = (&simulation.job, AtomicBool::new(true), Vec::new());
    let compare = |traces: crate::array::Values| {
        is_first.swap(false, Ordering::Relaxed).then(|| adapter.open().unwrap().exhaust());
        Ok(traces.iter().collect())
    };
    let work =
        |worker: &mut crate::simulation::schedule::worker::Worker, shot| adjoint.project(worker, job, shot, compare);
    adjoint
        .plan
        .pool
        .run(&[0, 0], 1.0, &|_| true, work, |_, share| {
            shares.push(share);
            Ok(())
        })
        .unwrap();
    assert_eq!(shares[0].statistics.retreats, 1);
    let [again, plain] = [0, 1].map(|_| {
        let mut sum = crate::imaging::adjoint::stack::Stack::default();
        sum.add(shares.remove(0), &adjoint.plan.pool.operator);
        sum.gradient
    });
    assert!(relative_error(again, plain) < 1e-4);
}
