//! Gradients and migrations that are killed.

use crate::running::survey::start_until;
use crate::support::*;

const SURVEY: &str = "job.toml sources.line={from=[50,20],to=[550,20],count=8} receivers.line.count=13";

/// What changes whenever a sum is stored.
fn stored(desk: &Desk) -> Vec<(String, Option<std::time::SystemTime>)> {
    let changed = |name: &String| std::fs::metadata(desk.path("cut.h5.partial").join(name)).ok()?.modified().ok();
    crate::running::survey::entries(desk, "cut.h5.partial")
        .into_iter()
        .map(|name| (name.clone(), changed(&name)))
        .collect()
}

#[test]
fn they_resume_to_the_same_bits() {
    let solid = "model.vs=1100 imaging.parameters=['velocity','vs']";
    for (command, settings, names) in [
        ("gradient", "", &["gradient"][..]),
        (
            "gradient",
            &format!("{solid} imaging.source_gradient=true"),
            &["gradient", "gradient_vs", "gradient_strength"],
        ),
        ("gradient", "imaging={wavelet='estimate',component_scales='estimate'}", &["gradient", "wavelet"]),
        ("migrate", &format!("{solid} imaging.gathers=3"), &["image", "image_ps", "gathers"]),
        ("migrate", "imaging={migration_iterations=3,wavelet='estimate'}", &["image", "misfit"]),
        ("migrate", "model.q=30 imaging.compensate_q=true", &["image"]),
    ] {
        let desk = Desk::new();
        desk.expect(&format!("run {SURVEY} {settings} model.velocity=2100 -o data.h5"), 0, &[]);
        let line = format!("{command} {SURVEY} {settings} --observed data.h5");
        let (whole, cut) = (desk.json(&format!("{line} -o whole.h5")), format!("{line} -o cut.h5 --resume"));
        let mut kills = 0;
        while !desk.path("cut.h5").exists() {
            let before = stored(&desk);
            let mut child = start_until(&desk, &cut, || stored(&desk) != before);
            kills += usize::from(child.kill().and_then(|()| child.wait()).unwrap().code().is_none());
        }
        let resumed = desk.json(&cut);
        assert!(kills > 1 && !desk.path("cut.h5.partial").exists(), "{line}");
        assert_eq!([&resumed["misfit"], &resumed["cell_updates"]], [&whole["misfit"], &whole["cell_updates"]]);
        names
            .iter()
            .for_each(|name| assert!(desk.dataset("cut.h5", name) == desk.dataset("whole.h5", name), "{line}: {name}"));
    }
}

#[test]
fn another_jobs_sums_are_neither_taken_nor_lost() {
    let desk = Desk::new();
    desk.expect(&format!("run {SURVEY} model.velocity=2100 -o data.h5"), 0, &[]);
    let line = format!("gradient {SURVEY} --observed data.h5 -o cut.h5 solver.method=faber");
    let mut child = start_until(&desk, &line, || !stored(&desk).is_empty());
    child.kill().and_then(|()| child.wait()).unwrap();
    let kept = stored(&desk);
    desk.expect(&format!("{line} model.velocity=2050 --resume"), 2, &["cannot resume", "velocity"]);
    desk.expect(&format!("{line} model.velocity=2050"), 0, &["another job's unfinished run"]);
    assert!(!kept.is_empty() && stored(&desk) == kept);
    std::fs::remove_file(desk.path("cut.h5")).unwrap();
    desk.expect(&line, 0, &["going on"]);
    desk.expect(&format!("{line} model.velocity=2050 --resume"), 2, &["not this job's"]);
}
