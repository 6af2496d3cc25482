//! A shot that is cut into blocks against the same shot whole.

use crate::array::relative_error;
use crate::{Array, Config, Error, Results, Simulation};

/// Rock that is random from node to node. The cuts lie at x = 240 and 480 m, with sources and receivers on and beside them.
fn rough_solid(shape: &[usize], settings: &str) -> Simulation {
    let points = match shape.len() {
        2 => {
            "sources.positions = [[240.0, 13.0], [476.5, 60.0]]
              receivers.line = { from = [0.0, 0.0], to = [710.0, 90.0], count = 58 }"
        }
        _ => {
            "sources.positions = [[240.0, 40.0, 13.0], [476.5, 33.0, 60.0]]
              receivers.line = { from = [0.0, 0.0, 0.0], to = [710.0, 80.0, 90.0], count = 58 }"
        }
    };
    let text = format!(
        "{points}
         sources.simultaneous = true
         model.spacing = 10.0
         boundary.pml_cells = 8
         wavelet.peak_frequency = 14.0
         receivers.components = ['vx', 'vz', 'p']
         output = {{ snapshots = [0.17], snapshot_components = ['vz', 'div'] }}
         time = {{ duration = 0.24, sample_interval = 0.004 }}"
    );
    let (mut config, mut random) = (Config::parse(&text).unwrap(), fastrand::Rng::with_seed(8));
    for (name, least, span) in [("velocity", 3000.0, 400.0), ("vs", 1700.0, 200.0), ("density", 2000.0, 400.0)] {
        let values = (0..shape.iter().product()).map(|_| least + span * random.f32()).collect();
        config.set_parameter(name, Array::from_f32(shape, values).unwrap()).unwrap();
    }
    settings
        .split(' ')
        .filter_map(|setting| setting.split_once('='))
        .for_each(|(key, value)| config.set(key, value).unwrap());
    Simulation::new(&config).unwrap()
}

fn in_blocks(simulation: &Simulation, count: usize) -> Simulation {
    let mut cut = simulation.clone();
    cut.job.placement.blocks = count;
    cut
}

fn assert_cut_changes_nothing(shape: &[usize], settings: &str, rounding: f64) {
    let simulation = rough_solid(shape, settings);
    let [whole, cut]: [Results; 2] = [1, 3].map(|count| in_blocks(&simulation, count).run().unwrap());
    for name in ["traces_vx", "traces_vz", "traces_p", "snapshots_vz", "snapshots_div"] {
        let difference = relative_error(cut.others[name].to_f64(), whole.others[name].to_f64());
        println!("{shape:?} {settings}, {name}: {difference:e}");
        assert!(difference < rounding, "{name} of {shape:?} with {settings}: {difference:e}");
    }
    // Each block launches its kernels by itself. Uncut Arnoldi has other kernels, so two blocks are its measure.
    let Some(dispatches) = cut.report.dispatches else { return assert_eq!(whole.report.dispatches, None) };
    let least = match settings.contains("krylov") {
        true => 4 * in_blocks(&simulation, 2).run().unwrap().report.dispatches.unwrap() / 3,
        false => 2 * whole.report.dispatches.unwrap(),
    };
    println!("{dispatches} dispatches, and {:?} uncut", whole.report.dispatches);
    assert!(dispatches > least, "{dispatches} dispatches are no more than {least}");
}

#[test]
fn three_blocks_give_the_uncut_elastic_shot() {
    for backend in ["cpu", "gpu"] {
        for settings in [
            "sources.kind=force-z",
            "model.q=40 model.qs=25 solver.method=faber",
            "solver.method=krylov solver.degree=12 solver.step=0.002 solver.tolerance=1e-2",
            "boundary.top=absorbing solver.method=rk4-4 solver.tolerance=1e-2",
        ] {
            assert_cut_changes_nothing(
                &[72, 24],
                &format!("solver.backend={backend} solver.precision=f64 {settings}"),
                1e-12,
            );
        }
        assert_cut_changes_nothing(&[72, 10, 12], &format!("solver.backend={backend} solver.tolerance=1e-2"), 1e-6);
    }
}

#[test]
fn what_blocks_cannot_do_is_refused() {
    let simulation = rough_solid(&[72, 24], "solver.backend=cpu");
    let refusal = |error: Error| if let Error::Input(message) = error { message } else { panic!("{error}") };
    assert!(refusal(in_blocks(&simulation, 4).run().unwrap_err()).contains("4 blocks need 80 planes"));
    let weights = Array::from_f32(&[1, 3, 58, 61], vec![1.0; 3 * 58 * 61]).unwrap();
    assert!(refusal(in_blocks(&simulation, 3).born_adjoint(&weights).unwrap_err()).contains("not imaged"));
}
