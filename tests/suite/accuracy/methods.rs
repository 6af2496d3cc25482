//! Against reference solutions from an independent solver.

use crate::support::*;

fn check_small_cases(backend: &str, settings: &str, limit: f64) {
    for name in SMALL_CASES {
        let results = run(&case(name), &format!("backend={backend} {settings}"));
        assert_eq!(results.report.backend, backend);
        let error = reference_error(&results, &case_path(name));
        assert!(error < limit, "{name} on {backend} with {settings}: {error:e}");
    }
}

macro_rules! on_both_back_ends {
    ($($name:ident: $settings:expr, $limit:expr;)*) => {$(
        #[test]
        fn $name() {
            BACKENDS.iter().for_each(|backend| check_small_cases(backend, $settings, $limit));
        }
    )*};
}

on_both_back_ends! {
    faber: "method=faber step=0.04", 1e-4;
    faber_in_f64: "method=faber step=0.04 precision=f64 tolerance=1e-8", 1e-7;
    krylov: "method=krylov step=0.008 degree=30", 1e-4;
    hork: "method=hork step=0.004 degree=20", 1e-4;
    rk9_7: "method=rk9-7 step=0.001", 1e-4;
    rk4_4: "method=rk4-4 step=0.0005", 1e-4;
    corrected_leapfrog: "method=leapfrog-corrected tolerance=1e-3", 1e-3;
}

#[test]
fn high_degrees_do_not_overflow() {
    check_small_cases("cpu", "method=hork step=0.004 degree=150", 1e-4);
    check_small_cases("cpu", "method=faber step=0.04 degree=600", 1e-4);
}

/// The steps divide neither the sample interval nor the snapshot's time.
#[test]
fn orders_in_time() {
    let config = with(&case("marine-small"), "precision=f64 tolerance=1e-12 time.duration=0.4");
    let exact = run(&config, "method=faber");
    for (method, step, orders) in [
        ("leapfrog", 3.7e-4, 1.95..2.05),
        ("rk3-2", 3.7e-4, 1.95..2.05),
        ("rk4-4", 1.1e-3, 3.9..4.1),
        ("rk9-7", 1.9e-3, 6.95..9.0),
    ] {
        let [coarse, fine] =
            [step, step / 2.0].map(|step| difference(&run(&config, &format!("method={method} step={step}")), &exact));
        let order = (coarse / fine).log2();
        println!("{method}: order {order:.3}");
        assert!(orders.contains(&order), "{method}: order {order}");
    }
}

#[test]
fn a_sampled_ricker_gives_the_formulas_traces() {
    let config = case("marine-small");
    let mut sampled = config.clone();
    sampled.set_wavelet(
        faberwave::Array::from_f64(&[126], (0..126).map(|m| ricker(15.0, 0.002 * f64::from(m) - 0.1)).collect())
            .unwrap(),
    );
    for method in
        ["faber", "krylov", "hork", "rk4-4", "rk9-7", "leapfrog-corrected", "leapfrog step=0.0004", "rk3-2 step=0.0004"]
    {
        let found = run(&sampled, &format!("method={method} wavelet.sample_interval=0.002"));
        assert!(difference(&found, &run(&config, &format!("method={method}"))) < 1e-4, "{method}");
    }
}

#[test]
fn snapshots_come_at_any_times_in_the_order_given() {
    let config = tiny(
        "output.snapshots=[0.3001,0.0,0.17,0.17,0.4] receivers.positions=[[250.0,200.0]] time.sample_interval=0.0001",
    );
    for method in ["faber", "krylov", "hork", "rk9-7", "leapfrog-corrected"] {
        let results = run(&config, &format!("method={method}"));
        let (trace, snapshots) = (results.traces.to_f64(), results.snapshots.to_f64());
        let at_receiver: Vec<f64> = snapshots.chunks(61 * 41).map(|snapshot| snapshot[25 * 41 + 20]).collect();
        assert!(error(&at_receiver, &[3001, 0, 1700, 1700, 4000].map(|sample| trace[sample])) < 1e-4, "{method}");
    }
}

/// A fast layer under a slow one, so that head waves outrun the direct wave. The record ends while they travel.
#[test]
fn skipping_quiet_regions_keeps_the_tolerance_and_threads_change_nothing() {
    let mut config = tiny(
        "sources.positions=[[400.0,50.0]] receivers.line={from=[0.0,20.0],to=[3000.0,20.0],count=31} time.duration=1.0",
    );
    config.set_velocity(field(
        [520, 300],
        |x, z| if z + x / 8 > 90 && z < 120 { 4500.0 } else { 1500.0 + 2.0 * z as f64 },
    ));
    let config = with(&config, "model.shape={x=520,z=300}");
    for method in ["faber", "leapfrog-corrected", "leapfrog step=0.0012 wavelet.delay=0.03"] {
        let whole = run(&config, &format!("method={method} skip_quiet=false threads=2"));
        let skipping = run(&config, &format!("method={method} threads=1"));
        assert!(difference(&skipping, &whole) < 1e-5, "{method}: {:e}", difference(&skipping, &whole));
        assert!(skipping.report.cell_updates.unwrap() * 10 < whole.report.cell_updates.unwrap() * 7);
        assert_eq!(run(&config, &format!("method={method} threads=5")).traces, skipping.traces, "{method}");
    }
}
