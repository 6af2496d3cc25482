//! Against what the wave equation itself says.

use crate::support::*;

const SPEED: f64 = 2000.0;

/// u = (1/2π) ∫ s(t − (r/c) cosh θ) dθ.
fn green(distance: f64, time: f64) -> f64 {
    let end = (SPEED * time / distance).max(1.0).acosh();
    let at =
        |point: u16| ricker(15.0, time - 0.1 - distance / SPEED * (end * (f64::from(point) + 0.5) / 2000.0).cosh());
    (0..2000).map(at).sum::<f64>() * end / 2000.0 / std::f64::consts::TAU
}

fn check_green(source: [f64; 2], receivers: &[[f64; 2]], limit: f64) {
    let points = format!("sources.positions=[{source:?}] receivers.positions={receivers:?}").replace(", ", ",");
    for (top, image) in [("absorbing", 0.0), ("pressure-release", -1.0), ("rigid", 1.0)] {
        let results = run(&tiny("model.shape={x=91,z=71} time.duration=0.5"), &format!("boundary.top={top} {points}"));
        for (trace, [x, z]) in results.traces.to_f64().chunks(126).zip(receivers) {
            let exact = |&time: &f64| {
                green((x - source[0]).hypot(z - source[1]), time)
                    + image * green((x - source[0]).hypot(z + source[1]), time)
            };
            let error = error(trace, &results.time.to_f64().iter().map(exact).collect::<Vec<_>>());
            assert!(error < limit, "{top}, receiver at [{x}, {z}]: {error:e}");
        }
    }
}

#[test]
fn points_on_nodes_give_the_greens_function() {
    check_green([450.0, 200.0], &[[450.0, 500.0], [700.0, 400.0], [250.0, 30.0]], 1e-3);
    check_green([450.0, 20.0], &[[450.0, 400.0], [650.0, 300.0]], 1e-3);
}

#[test]
fn points_between_nodes_give_the_greens_function() {
    check_green([453.3, 195.0], &[[445.0, 505.0], [701.9, 397.2], [250.0, 14.5]], 5e-3);
    check_green([445.0, 7.0], &[[451.0, 402.5], [655.0, 305.0]], 5e-3);
}

#[test]
fn a_source_on_a_rigid_surface_is_its_own_image() {
    let results =
        run(&tiny("boundary.top=rigid sources.positions=[[300.0,0.0]] receivers.positions=[[300.0,300.0]]"), "");
    let exact: Vec<f64> = results.time.to_f64().iter().map(|&time| 2.0 * green(300.0, time)).collect();
    assert!(error(&results.traces.to_f64(), &exact) < 1e-3);
}

#[test]
fn source_and_receiver_can_change_places() {
    let (mut config, mut random) = (tiny("precision=f64 tolerance=1e-11 method=faber"), fastrand::Rng::with_seed(5));
    config.set_velocity(field([61, 41], |_, _| 1500.0 + 2500.0 * random.f64()));
    for top in ["absorbing", "pressure-release", "rigid"] {
        let [a, b] = ["[[13.0,6.5]]", "[[480.0,333.0]]"];
        let [there, back] = [(a, b), (b, a)].map(|(from, to)| {
            run(&config, &format!("boundary.top={top} sources.positions={from} receivers.positions={to}"))
        });
        assert!(difference(&there, &back) < 1e-11, "{top}");
    }
}

#[test]
fn a_long_run_does_not_grow() {
    for method in ["faber", "faber step=0.04", "leapfrog step=0.00092"] {
        let results =
            run(&case("marine-small"), &format!("method={method} time.duration=30 output.snapshots=[0.2,15,30]"));
        let norms: Vec<f64> =
            results.snapshots.to_f64().chunks(67 * 45).map(|field| dot(field, field).sqrt()).collect();
        assert!(norms[2] < 1e-4 * norms[0] && norms[2] <= norms[1].max(1e-6 * norms[0]), "{method}: {norms:?}");
    }
}

/// The line runs one cell under the PML, out to 29 wavelengths.
#[test]
fn the_pml_absorbs_grazing_waves_or_says_that_it_cannot() {
    let under = |depth: usize, settings: &str| {
        let z = 20 * depth;
        let job = format!(
            "model={{velocity=1500,shape={{x=301,z={}}},spacing=20}} boundary.top=absorbing wavelet.peak_frequency=7.5 \
             sources.positions=[[200,{z}]] receivers.positions=[[700,{z}],[2200,{z}],[4200,{z}],[6000,{z}]] \
             time={{duration=4.4,sample_interval=0.008}}",
            depth + 125
        );
        run(&tiny(&job), settings)
    };
    let far = under(151, "").traces.to_f64();
    let worst = |results: &faberwave::Results| {
        results.traces.to_f64().chunks(551).zip(far.chunks(551)).map(|(near, far)| error(near, far)).fold(0.0, f64::max)
    };
    let fitted = under(1, "");
    assert!(worst(&fitted) < 0.02 && fitted.report.warnings.is_empty(), "{}", worst(&fitted));
    for (settings, mend) in [
        ("boundary.pml_damping=65", "leave boundary.pml_damping unset"),
        ("boundary.pml_cells=10", "set boundary.pml_cells = 13"),
    ] {
        let poor = under(1, settings);
        assert!(
            worst(&poor) > 0.02
                && poor.report.warnings[0].contains("top PML")
                && poor.report.warnings[0].contains(mend),
            "{:?}",
            poor.report.warnings
        );
    }
}
