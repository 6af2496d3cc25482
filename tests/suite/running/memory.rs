//! A job takes the memory that its plan says, and keeps to a budget or is refused.

use crate::support::*;

/// The peak of a command's resident memory. Nothing if it is refused.
fn peak(desk: &Desk, line: &str) -> Option<f64> {
    let mut command = desk.command(&format!("{line} --force"));
    let (mut child, mut peak) = (command.stdout(std::process::Stdio::null()).spawn().unwrap(), 0.0);
    while child.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kilobytes =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
        peak = kilobytes.map_or(peak, |kilobytes: f64| 1024.0 * kilobytes);
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    let status = child.wait().unwrap().code();
    assert!(matches!(status, Some(0 | 2)), "{line}: {status:?}");
    (status == Some(0)).then_some(peak)
}

fn planned(desk: &Desk, job: &str) -> f64 {
    desk.json(&format!("plan {job}"))["memory_bytes"].as_f64().unwrap()
}

#[test]
fn long_and_dense_records_take_the_memory_that_is_planned() {
    for settings in [
        "time.duration=400",
        "time.sample_interval=4e-7 solver.method=faber",
        "time.sample_interval=4e-7 solver.method=rk4-4",
        "time.sample_interval=4e-7",
        "time.duration=30 receivers.line.count=3000",
        "time.duration=10 receivers.line.count=3000 solver.method=faber",
    ] {
        let (desk, job) = (Desk::new(), format!("job.toml solver.threads=2 {settings}"));
        let (peak, plan) = (peak(&desk, &format!("run {job}")).unwrap(), planned(&desk, &job));
        println!("{settings}: {:.1} MB, planned {:.1}", peak / 1e6, plan / 1e6);
        assert!(
            (0.75..1.25).contains(&(plan / peak)) && (settings.contains("3000") || peak < 150e6),
            "{settings}: {peak} against {plan}"
        );
    }
}

#[test]
fn a_limit_on_the_address_space_is_planned_for() {
    let under = |megabytes: u32, line: &str| {
        Desk::new().under(&format!("export RAYON_NUM_THREADS=2; ulimit -v {megabytes}000"), line)
    };
    assert_eq!(under(1000, "plan job.toml time.duration=4000").status, Some(0));
    assert_eq!(under(200, "run job.toml").status, Some(0));
    let statuses = [200, 300, 450, 800]
        .map(|megabytes| under(megabytes, "run job.toml time.duration=100 receivers.line.count=500").status);
    assert!(
        statuses[0] == Some(2) && statuses[3] == Some(0) && statuses.iter().all(|status| matches!(status, Some(0 | 2))),
        "{statuses:?}"
    );
}

/// Just above a multiple of 64 MB, an arena for each thread would take all that is left.
#[test]
fn a_small_job_runs_under_every_limit_that_holds_it() {
    let desk = Desk::new();
    for (threads, megabytes) in [2, 4].into_iter().flat_map(|count| (120..340).step_by(6).map(move |at| (count, at))) {
        let limit = format!("export RAYON_NUM_THREADS={threads}; ulimit -v {megabytes}000");
        let outcome = desk.under(&limit, "run job.toml --force");
        assert_eq!(outcome.status, Some(0), "{limit}\n{}", outcome.stderr);
    }
}

/// A short record in a large model, so that the model's arrays take most of the memory.
const LARGE: &str = "job.toml model={shape={x=1200,z=800},spacing=10,layers=[{top=0,velocity=2000},{top=100,velocity=2300}]}
    wavelet.peak_frequency=12 sources.positions=[[103,33]] receivers.line={from=[0,33],to=[230,33],count=10} time.duration=0.2
    solver.tolerance=1e-2 solver.threads=2 imaging={smoothing=30,mute=false}";
const SOLID: &str = "model.vs=1100 imaging.parameters=['velocity','vs','density']";

/// `command` takes what is planned. With less, by a budget or by a limit on its address space, it fits or is refused.
fn is_planned(command: &str, job: &str, settings: &str) {
    let desk = Desk::new();
    desk.write("cube.toml", format!("{CUBE}\nsolver.backend = 'cpu'"));
    desk.expect(&format!("run {job} -o data.h5"), 0, &[]);
    let job = format!("{job} {settings} --observed data.h5");
    let (line, plan) = (format!("{command} {job} -o out.h5"), planned(&desk, &format!("--{command} {job}")));
    let whole = peak(&desk, &line).unwrap();
    println!("{command} {settings}: {:.0} MB, planned {:.0}", whole / 1e6, plan / 1e6);
    assert!((0.75..1.25).contains(&(plan / whole)), "{whole} against {plan}");
    for budget in [0.4, 0.8, 1.02].map(|share| (share * plan).round()) {
        let found = peak(&desk, &format!("{line} solver.memory={budget}"));
        assert!(found.map_or(budget < plan, |found| found <= budget), "{found:?} of {budget}");
    }
    let statuses = [0.4, 0.9, 1.2, 3.0].map(|share| {
        // Libraries, stacks and the allocator's arenas take address space that is never resident.
        let limit = format!("export RAYON_NUM_THREADS=2; ulimit -v {:.0}", (share * plan + 5e8) / 1024.0);
        desk.under(&limit, &format!("{line} --force")).status
    });
    assert!(statuses[3] == Some(0) && statuses.iter().all(|status| matches!(status, Some(0 | 2))), "{statuses:?}");
}

#[test]
fn gathers_take_the_memory_that_is_planned() {
    is_planned("migrate", LARGE, "imaging.gathers=20 imaging.gather_spacing=10");
}

#[test]
fn least_squares_migration_takes_the_memory_that_is_planned() {
    is_planned("migrate", &format!("{LARGE} {SOLID}"), "imaging.migration_iterations=2");
}

#[test]
fn an_inversion_takes_the_memory_that_is_planned() {
    is_planned("invert", &format!("{LARGE} {SOLID}"), "imaging.iterations=3");
}

#[test]
fn many_receivers_between_nodes_take_the_memory_that_is_planned() {
    let job = "cube.toml model.shape.y=21 receivers={grid={from=[3,3,33],to=[197,197,33],count=[100,100]}}
               time.duration=0.2 solver.tolerance=1e-2 solver.threads=2";
    is_planned("gradient", job, "model.velocity=2100");
}

#[test]
fn a_plan_takes_the_survey_from_the_data() {
    let desk = Desk::new();
    desk.expect("run job.toml -o data.sgy sources.positions=[[100,50],[300,50],[500,50]]", 0, &[]);
    desk.write("bare.toml", TINY.lines().take(2).collect::<Vec<_>>().join("\n"));
    for flag in ["", "--migrate", "--invert"] {
        assert_eq!(desk.json(&format!("plan bare.toml {flag} --observed data.sgy"))["shots"], 3, "{flag}");
    }
}
