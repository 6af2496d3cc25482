//! What `plan` and `auto` say, and what runs then cost.

use crate::support::*;

#[test]
fn plans_count_operator_applications_exactly() {
    let config = with(&case("marine-small"), "output.snapshots=[0.1234,0.3] tolerance=1e-2");
    for method in [
        "auto",
        "faber",
        "faber step=0.03",
        "hork",
        "rk3-2",
        "rk4-4",
        "rk9-7",
        "leapfrog",
        "leapfrog-corrected",
        "krylov step=0.01 degree=25",
    ] {
        let simulation = simulation(&config, &format!("method={method}"));
        let (plan, run) = (simulation.plan().unwrap(), simulation.run().unwrap().report);
        assert_eq!(
            (plan.operator_applications, plan.steps, plan.step),
            (run.operator_applications, run.steps, run.step),
            "{method}"
        );
    }
}

#[test]
fn given_steps_are_used_and_overlong_ones_split() {
    let config = case("marine-small");
    assert_eq!(run(&config, "method=faber step=0.033").report.step, 0.033);
    for method in ["faber", "hork"] {
        let results = run(&config, &format!("method={method} step=0.5"));
        assert!(reference_error(&results, &case_path("marine-small")) < 1e-4);
        assert!(
            results
                .report
                .warnings
                .iter()
                .any(|warning| warning.contains("solver.step = 0.5") && warning.contains("split"))
        );
    }
}

#[test]
fn auto_says_which_and_why() {
    for (settings, method, why) in [
        ("", "leapfrog-corrected", "faber would cost"),
        ("step=0.04", "faber", "limit"),
        ("degree=50", "faber", "degree"),
        ("precision=f64 tolerance=1e-9", "faber", "corrected leapfrog would"),
    ] {
        let plan = simulation(&tiny(""), settings).plan().unwrap();
        assert!(plan.method == method && plan.reason.contains(why), "{settings}: {}", plan.to_json());
    }
}

#[test]
fn krylov_fits_its_basis_to_the_memory() {
    let results = run(&case("marine-small"), "method=krylov memory=2.5MB");
    assert!(
        results.report.degree < 20 && reference_error(&results, &case_path("marine-small")) < 1e-4,
        "{}",
        results.report.to_json()
    );
}

#[test]
fn the_gpu_is_called_on_sparingly() {
    for method in ["faber step=0.02", "hork", "leapfrog-corrected"] {
        let report = run(&tiny(""), &format!("backend=gpu method={method}")).report;
        assert!(
            report.dispatches.unwrap() <= 2 * report.operator_applications + report.steps + 10,
            "{}",
            report.to_json()
        );
        assert!(report.readbacks.unwrap() <= 6 && report.submissions.unwrap() < 30, "{}", report.to_json());
    }
    for settings in ["method=krylov", "krylov_window=2 degree=30", "krylov_window=3 model.vs=1000"] {
        let [found, expected] = ["gpu", "cpu"].map(|backend| run(&tiny(settings), &format!("backend={backend}")));
        assert!(found.report.readbacks.unwrap() <= 6 * found.report.steps, "{}", found.report.to_json());
        assert!(found.report.degree == 30 && difference(&found, &expected) < 1e-5, "{settings}");
    }
}

#[test]
fn every_adapter_passes_its_check_and_runs_a_shot() {
    let desk = Desk::new();
    let devices = desk.json("devices --check");
    let adapters = devices["adapters"].as_array().unwrap();
    assert!(!adapters.is_empty());
    assert_eq!(desk.json("devices --adapter 0")["adapters"].as_array().unwrap().len(), 1);
    desk.expect("devices --check --adapter nonesuch", 2, &["matches no adapter"]);
    for adapter in adapters {
        assert_eq!(adapter["check"]["f32"]["passed"], true);
        for physics in ["acoustic", "density", "Q", "VTI fluid", "SH", "elastic", "3-D acoustic", "3-D elastic"] {
            assert!(adapter["check"]["f32"]["physics"][physics].as_f64().unwrap() < 1e-5, "{physics}");
        }
        let on_adapter = format!("backend=gpu adapter={}", adapter["index"]);
        assert!(difference(&run(&tiny(""), &on_adapter), &run(&tiny(""), "")) < 1e-5);
        if adapter["precisions"].as_array().unwrap().len() == 1 {
            desk.expect(
                &format!("run job.toml solver.backend=gpu solver.adapter={} solver.precision=f64", adapter["index"]),
                2,
                &["has no f64", "cpu"],
            );
        }
    }
}
