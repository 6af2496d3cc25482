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
    assert!(desk.list("study-stability").contains(&"eigenvalues.png".into()));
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
