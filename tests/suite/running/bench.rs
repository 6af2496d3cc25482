//! What `bench` runs and reports. No time is judged.

use crate::support::*;

#[test]
fn bench_reports_every_method_on_the_cpu_and_an_adapter() {
    let report = Desk::new().json("bench job.toml time.duration=0.2 solver.tolerance=1e-2 --seconds 600");
    let rows = report["rows"].as_array().unwrap();
    assert!(rows.len() >= 16);
    for row in rows {
        assert!(row["error"].as_f64().unwrap() < 1e-2 && row["copy_bandwidth"].as_f64().unwrap() > 0.0, "{row}");
    }
}

#[test]
fn bench_writes_a_table_and_a_figure_of_the_runs_that_are_asked_for() {
    let desk = Desk::new();
    let line = "bench --adapter cpu --physics sh --methods faber,krylov --tolerances 1e-2,1e-4 --repeats 2 --seconds 600 \
                model.shape={x=31,z=21} sources.positions=[[100,50]] receivers.positions=[[200,50]] solver.krylov_window=2";
    let report = desk.json(line);
    let rows = report["rows"].as_array().unwrap();
    assert_eq!(Vec::from_iter(rows.iter().map(|row| &row["method"])), ["faber", "faber", "krylov", "krylov", "faber"]);
    for row in &rows[..4] {
        assert!(row["error"].as_f64().unwrap() < row["tolerance"].as_f64().unwrap(), "{row}");
        assert!(row["grid"] == "31×21" && row["physics"] == "elastic SH" && row["repeats"] == 2, "{row}");
        assert!(row["spread"].as_f64().unwrap() >= 0.0 && row["applications"].as_u64().unwrap() > 100, "{row}");
    }
    assert_eq!(desk.list("bench-results"), ["bench.csv", "error-against-time.png"]);
    let table = String::from_utf8(desk.bytes("bench-results/bench.csv")).unwrap();
    assert!(table.lines().count() == 6 && table.contains(report["processor"].as_str().unwrap()), "{table}");
}

#[test]
fn bench_honours_or_refuses_each_setting() {
    let desk = Desk::new();
    let report = desk.json("bench job.toml solver.backend=cpu solver.degree=12 solver.step=0.002 solver.precision=f64");
    let rows = report["rows"].as_array().unwrap();
    assert_eq!(Vec::from_iter(rows.iter().map(|row| &row["method"])), ["hork", "faber", "krylov"]);
    for row in rows {
        assert!(
            row["degree"] == 12 && row["precision"] == "f64" && (row["step"].as_f64().unwrap() - 0.002).abs() < 1e-9
        );
        assert!(row["device"].as_str().unwrap().starts_with("CPU"), "{row}");
    }
    let report = desk.json("bench job.toml solver.method=rk4-4 solver.adapter=0 solver.tolerance=1e-2 --seconds 600");
    assert!(matches!(&report["rows"].as_array().unwrap()[..], [only] if only["method"] == "rk4-4"), "{report}");
    for (words, phrase) in [
        ("solver.method=faber --methods hork", "exclude each other"),
        ("solver.degree=8 --methods leapfrog", "none of --methods"),
        ("solver.threads=1 --adapter 0", "is for the CPU"),
        ("solver.backend=cpu --adapter 0", "leaves out"),
        ("imaging.iterations=3", "times modelling"),
        ("--adapter nonesuch", "matches no adapter"),
    ] {
        desk.expect(&format!("bench job.toml {words}"), 2, &[phrase]);
    }
    desk.expect("bench job.toml solver.method=leapfrog solver.step=0.1 --adapter cpu", 1, &["unstable"]);
}
