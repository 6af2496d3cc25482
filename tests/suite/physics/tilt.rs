//! Tilted rock, against exact solutions and against upright rock that is turned.

use faberwave::Config;

use super::layers::{check, check_all};
use super::relief::left_at_end;
use crate::support::*;

#[test]
fn exact_solutions() {
    check_all(&["tilted", "3d-tilted"], "cpu", &["auto", "faber tolerance=1e-3"]);
    check("tilted", "boundary={absorber='pml',pml_cells=30}");
    // The same rock along axes that are turned on the map.
    check("3d-tilted", "tolerance=1e-3 model={shape={x=46,y=46},rotation=90,origin=[450,0,0]}");
}

#[test]
fn exact_solutions_on_the_gpu() {
    check_all(&["tilted"], "gpu", &["auto", "faber tolerance=1e-3"]);
}

/// Turning the rock and the survey together changes no scalar that is recorded.
#[test]
fn every_physics_is_that_of_upright_rock_turned() {
    let whole_space = "model.shape={x=81,z=81} boundary.top=absorbing wavelet.peak_frequency=8 time.duration=0.7 sources.positions=[[400,400]]";
    for (rock, tilt) in [
        ("model.epsilon=0.2 model.delta=0.2", 35.0),
        ("model.epsilon=0.25 model.delta=0.1 model.vs=1100 model.q=25 model.qs=15", -62.0),
        ("model.gamma=0.3 model.vs=1100 sources.kind=force-y", 28.0),
    ] {
        let traces = |tilt: f64| {
            let place = |angle: f64| [f64::sin, f64::cos].map(|of| 400.0 + 300.0 * of((angle + tilt).to_radians()));
            let receivers = format!("{:?}", [0.0, 30.0, 55.0, 90.0, 140.0].map(place)).replace(' ', "");
            run(&tiny(&format!("{whole_space} {rock} model.tilt={tilt} receivers.positions={receivers}")), "")
                .traces
                .to_f64()
        };
        let difference = error(&traces(tilt), &traces(0.0));
        assert!(difference < 0.02, "{rock}: {difference}");
    }
}

/// Stiff shale lies beside soft, and the axis turns from node to node.
fn rough(is_solid: bool) -> Config {
    let (mut config, mut random) =
        (tiny("wavelet.peak_frequency=3 time={duration=60,sample_interval=0.02}"), fastrand::Rng::with_seed(2));
    let ranges = [
        ("velocity", [2000.0, 3500.0]),
        ("epsilon", [0.15, 0.4]),
        ("delta", [0.0, 0.15]),
        ("tilt", [-90.0, 90.0]),
        ("vs", [350.0, 1150.0]),
    ];
    for (name, [least, most]) in ranges.into_iter().take(4 + usize::from(is_solid)) {
        config.set_parameter(name, field([61, 41], |_, _| least + (most - least) * random.f64())).unwrap();
    }
    config
}

#[test]
fn long_records_in_rough_rock_decay() {
    for (is_solid, most) in [(true, 1e-2), (false, 0.3)] {
        let left = left_at_end(&run(&rough(is_solid), "tolerance=1e-2 skip_quiet=false grid.rows=uniform"));
        assert!(left < most, "{is_solid}: {left:e}");
    }
}

#[test]
fn a_job_pays_for_tilt_only_if_it_matters() {
    let physics = |settings: &str| simulation(&tiny(settings), "").plan().unwrap().physics;
    assert_eq!(physics("model.tilt=30 model.vs=1000"), "elastic");
    assert_eq!(physics("model.tilt=0 model.epsilon=0.1"), "pseudo-acoustic VTI");
    assert_eq!(physics("model.tilt=30 model.epsilon=0.1"), "pseudo-acoustic TTI");
}

#[test]
fn a_source_that_makes_a_slow_wave_gets_a_warning() {
    let warns = |settings: &str| {
        let report = simulation(&tiny(&format!("model.tilt=30 model.epsilon=0.2 {settings}")), "").plan().unwrap();
        report.warnings.iter().any(|warning| warning.contains("spurious wave"))
    };
    assert_eq!(["model.delta=0.1", "model.delta=0.2", "model.vs=1000"].map(warns), [true, false, false]);
}
