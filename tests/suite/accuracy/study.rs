//! Small studies, whose answers are known from theory.

use serde_json::Value;

use crate::support::*;

fn step(study: &Value, criterion: &str, method: &str, degree: u64) -> f64 {
    let is_wanted = |row: &&Value| row["criterion"] == criterion && row["method"] == method && row["degree"] == degree;
    study["rows"].as_array().unwrap().iter().find(is_wanted).unwrap()["step"].as_f64().unwrap()
}

#[test]
fn the_stability_study_finds_the_textbook_limits() {
    let desk = Desk::new();
    let study =
        desk.json("study stability job.toml time.duration=3 boundary.pml_cells=6 boundary.pml_damping=30 --degrees 4");
    let radius = study["figures"]["spectral radius"].as_f64().unwrap();
    for (method, degree, limit) in
        [("leapfrog", 1, 2.0), ("rk3-2", 3, 2.0), ("rk4-4", 4, 8f64.sqrt()), ("hork", 4, 8f64.sqrt())]
    {
        let found = radius * step(&study, "growth", method, degree) / limit;
        assert!((0.96..1.03).contains(&found), "{method}: {found}");
    }
    assert!(study["figures"]["largest elliptical radius on the small grid"].as_f64().unwrap() <= 1.0);
    assert!(study["figures"]["largest real part on the small grid"].as_f64().unwrap() < 1e-3);
    for name in ["eigenvalues.png", "eigenvalues.csv", "ellipse.csv", "stability-trials.csv"] {
        assert!(desk.list("study-stability").contains(&name.into()), "{name}");
    }
}

#[test]
fn the_convergence_study_finds_the_edge_and_resumes_from_its_cache() {
    let desk = Desk::new();
    let line = "study convergence job.toml output.snapshots=[0.2] --strict 1e-3 --methods leapfrog,faber,krylov \
                --degrees 8,16";
    let study = desk.json(line);
    let (found, config) = (step(&study, "seismogram", "leapfrog", 1), tiny("precision=f64"));
    let error =
        |step: f64| difference(&run(&config, &format!("method=leapfrog step={step}")), &run(&config, "method=faber"));
    assert!(error(found) < 1e-3 && error(1.03 * found) > 1e-3);
    assert!(step(&study, "snapshot", "faber", 16) > 2.0 * step(&study, "snapshot", "faber", 8));
    // Wall times repeat only if nothing was run again.
    assert_eq!(desk.json(line), study);
    assert_eq!(String::from_utf8(desk.bytes("study-convergence/convergence.csv")).unwrap().lines().count(), 11);
}

#[test]
fn finer_grids_give_the_spatial_floors() {
    let (desk, common) = (Desk::new(), "job.toml sources.bump_radius=30 --methods rk4-4 --quick");
    let study = desk.json(&format!("study dispersion {common} receivers.positions=[[300,350]] --frequencies 15,25"));
    let floor = |frequency: u8| study["figures"][format!("{frequency} Hz dispersion floor")].as_f64().unwrap();
    assert!(floor(15) > 0.0 && floor(25) > 5.0 * floor(15), "{study}");
    let figures = &desk.json(&format!("study convergence {common} output.snapshots=[0.2]"))["figures"];
    let [aligned, shifted] = ["", " with the reference shifted"]
        .map(|how| figures[format!("snapshot spatial error{how}")].as_f64().unwrap());
    assert!(aligned < 0.05 * figures["snapshot norm"].as_f64().unwrap() && shifted > 3.0 * aligned, "{figures}");
}

/// The values that the authors' definitions gave on traces of an earlier release, worked out in NumPy.
#[test]
fn the_homogeneous_errors_of_the_authors_program() {
    let desk = Desk::new();
    let study = desk.json("study dispersion --protocols long-then-short --frequencies 20 --methods leapfrog --quick");
    for (name, expected) in [("trace", 3.1e-7), ("dispersion", 0.042), ("dissipation", 2.14e-7)] {
        let found = study["figures"][format!("20 Hz long-then-short program {name} floor")].as_f64().unwrap();
        assert!((found / expected - 1.0).abs() < 0.1, "{name}: {found:e}");
    }
    assert!((5e-4..1.6e-3).contains(&step(&study, "program trace", "leapfrog", 1)));
}

#[test]
fn a_wave_that_is_damped_away_does_not_pass_by_its_phase() {
    let line = "study dispersion --protocols long-then-short --frequencies 25 --methods faber --degrees 20 --quick";
    let study = Desk::new().json(line);
    // A polynomial of degree 20 cannot follow 25 Hz for a period.
    assert!((0.005..0.02).contains(&step(&study, "program dispersion", "faber", 20)), "{study}");
}

#[test]
fn every_trial_and_each_degree_at_the_shortest_step_go_to_tables() {
    let desk = Desk::new();
    let study = desk
        .json("study convergence job.toml output.snapshots=[0.2] --strict 1e-3 --methods hork,krylov --degrees 2-6");
    let table = |name: &str| {
        let text = String::from_utf8(desk.bytes(&format!("study-convergence/convergence-{name}.csv"))).unwrap();
        Vec::from_iter(text.lines().skip(1).map(|line| Vec::from_iter(line.split(',').map(String::from))))
    };
    let (trials, by_degree) = (table("trials"), table("by-degree"));
    let found = step(&study, "snapshot", "hork", 4);
    let errors = trials.iter().filter(|row| row[1..4] == ["snapshot", "hork", "4"]).map(|row| {
        let [step, error, threshold] = [4, 5, 6].map(|column| row[column].parse().unwrap_or(f64::INFINITY));
        assert_eq!(error <= threshold, step <= found, "{row:?}");
    });
    assert!(errors.count() >= 2 && by_degree.len() == 20);
    // Each degree of Taylor's polynomial gains about degree / ωΔt, and ωΔt is 0.1.
    let error = |degree: &str| {
        by_degree.iter().find(|row| row[1..4] == ["seismogram", "hork", degree]).unwrap()[5].parse::<f64>().unwrap()
    };
    assert!((15.0..60.0).contains(&(error("2") / error("3"))), "{by_degree:?}");
    assert!(study["figures"]["strict, snapshot: krylov's step at odd dimensions over even"].is_f64(), "{study}");
}
