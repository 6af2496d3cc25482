//! No command destroys an input, another run's output or finished work.

use crate::support::*;
use crate::survey::{entries, start_until};

const SURVEY: &str = "run job.toml sources.line={from=[50,40],to=[550,40],count=12} time.duration=0.2";
/// Long enough for a test to act while it runs.
const SLOW: &str = "run job.toml solver.method=faber solver.threads=1 time.duration=60";

/// Leaves every shot finished, and the output unwritten.
#[cfg(unix)]
fn fail_to_assemble(desk: &Desk, line: &str) {
    let outcome = desk.under("ulimit -f 12", line);
    assert!(outcome.status == Some(1) && outcome.stderr.contains("--resume"), "{}", outcome.stderr);
}

fn is_writing(desk: &Desk) -> bool {
    desk.list(".").iter().any(|name| name.ends_with(".tmp"))
}

#[cfg(unix)]
#[test]
fn resuming_some_shots_keeps_the_others() {
    for name in ["out.h5", "out.sgy", "out.npy"] {
        let (desk, line) = (Desk::new(), format!("{SURVEY} -o {name}"));
        desk.expect(&format!("{SURVEY} -o whole.npy"), 0, &[]);
        fail_to_assemble(&desk, &line);
        desk.expect(&format!("{line} --resume --shots 0-2"), 0, &["3 of 3", "9 other finished shots stay"]);
        desk.expect(&format!("{line} --resume --shots 0-2"), 0, &["3 of 3"]);
        assert_eq!(entries(&desk, &format!("{name}.partial")).len(), 12);
        desk.expect(&format!("{line} --resume"), 0, &["12 of 12"]);
        assert_eq!(desk.json(&format!("info {name}"))["sum"], desk.json("info whole.npy")["sum"]);
        assert_eq!(desk.list("."), ["job.toml", name, "whole.npy"]);
    }
}

#[test]
fn resuming_knows_a_finished_file_of_any_format() {
    for name in ["out.h5", "out.sgy", "out.su", "out.npy"] {
        let (desk, line) = (Desk::new(), format!("{SURVEY} -o {name} --resume"));
        desk.expect(&line, 0, &[]);
        let whole = desk.bytes(name);
        desk.expect(&line, 0, &["12 of 12 shots were already finished"]);
        desk.expect(&format!("{line} model.velocity=2010"), 2, &["not this job's result", "--force"]);
        desk.expect(&format!("{line} --shots 0-2"), 2, &["exists", "--force"]);
        assert!(desk.bytes(name) == whole);
        if name != "out.npy" {
            desk.expect(&format!("{SURVEY} -o {name} --force --shots 3-5"), 0, &[]);
            desk.expect(&line, 0, &["3 of 12 shots were already finished"]);
            assert!(name == "out.h5" || desk.bytes(name) == whole);
        }
    }
}

#[test]
fn no_output_replaces_an_input() {
    let desk = Desk::new();
    desk.expect("run job.toml -o out.sgy.h5", 0, &[]);
    desk.write("vp.rsf", "n1=41 n2=61 in=vp.npy");
    desk.write("vp.npy", 2000f32.to_le_bytes().repeat(61 * 41));
    std::fs::create_dir(desk.path("best.iterations")).unwrap();
    desk.write("best.iterations/0007.h5", desk.bytes("out.sgy.h5"));
    desk.expect("run job.toml -o snapshots.sgy.h5 output.snapshots=[0.2]", 0, &[]);
    let before = [desk.list("."), desk.list("best.iterations")];
    for line in [
        "run job.toml -o out.sgy model.file=out.sgy.h5 output.snapshots=[0.2]",
        "run job.toml -o vp.npy model.file=vp.rsf",
        "merge snapshots.sgy.h5 -o snapshots.sgy",
        "invert job.toml --observed out.sgy.h5 -o best.h5 model.file=best.iterations/0007.h5",
        "invert job.toml --observed best.iterations/0007.h5 -o best.h5",
        "gradient job.toml --observed out.sgy.h5 -o ./out.sgy.h5",
    ] {
        desk.expect(&format!("{line} --force"), 2, &["is an input"]);
    }
    assert_eq!(before, [desk.list("."), desk.list("best.iterations")]);
}

#[test]
fn a_second_run_on_one_output_is_refused_and_a_killed_one_is_cleared() {
    let desk = Desk::new();
    let mut first = start_until(&desk, &format!("{SLOW} time.duration=6000"), || is_writing(&desk));
    desk.expect("run job.toml --force", 2, &["another run is writing job.h5"]);
    desk.expect("run job.toml -o other.h5", 0, &[]);
    assert!(is_writing(&desk));
    first.kill().and_then(|()| first.wait()).unwrap();
    desk.expect("init", 0, &[]);
    assert_eq!(desk.list("."), ["faberwave.toml", "job.toml", "other.h5"]);
}

#[cfg(unix)]
#[test]
fn a_file_that_appears_during_a_run_is_kept_and_so_is_the_result() {
    let desk = Desk::new();
    let mut run = start_until(&desk, SLOW, || is_writing(&desk));
    desk.write("job.h5", "mine");
    assert_eq!(run.wait().unwrap().code(), Some(1));
    assert!(desk.bytes("job.h5") == b"mine" && desk.dataset("job.1.h5", "time").len() == 15_001);

    fail_to_assemble(&desk, &format!("{SURVEY} -o later.h5"));
    std::thread::sleep(std::time::Duration::from_millis(20));
    desk.write("later.h5", "mine");
    desk.expect(&format!("{SURVEY} -o later.h5 --resume"), 2, &["later.h5 exists"]);
    desk.expect(&format!("{SURVEY} -o later.h5 --resume --force"), 0, &["12 of 12"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_system_without_locks_serves_too() {
    let desk = Desk::new();
    desk.write("nolock.c", "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n");
    let mut compile = std::process::Command::new("cc");
    assert!(
        compile
            .args(["-shared", "-fPIC", "nolock.c", "-o", "nolock.so"])
            .current_dir(desk.path("."))
            .status()
            .unwrap()
            .success()
    );
    let attempt = |line: &str| desk.under("export LD_PRELOAD=./nolock.so", line);
    for line in [SURVEY, "merge job.h5 -o copy.h5", "plot copy.h5 -o copy.png"] {
        assert_eq!(attempt(line).status, Some(0), "{line}");
    }
    let mut first = start_until(&desk, &format!("{SLOW} time.duration=6000 --force"), || is_writing(&desk));
    assert!(attempt("run job.toml --force").stderr.contains("another run"));
    first.kill().and_then(|()| first.wait()).unwrap();
    assert!(attempt("run job.toml --force").status == Some(0) && !is_writing(&desk));
}

#[cfg(target_os = "linux")]
#[test]
fn a_failed_write_to_standard_output_is_a_failure() {
    for line in ["plan job.toml --json", "completions bash", "--help"] {
        assert_eq!(Desk::new().under("exec >/dev/full", line).status, Some(1), "{line}");
    }
}

#[test]
fn a_finished_inversion_takes_more_iterations() {
    let desk = Desk::new();
    desk.expect("run job.toml -o data.h5 model.velocity=2030", 0, &[]);
    let invert = |count: u8| {
        format!("invert job.toml --observed data.h5 -o fit.h5 --resume imaging={{frequencies=[12],iterations={count}}}")
    };
    desk.expect(&invert(2), 0, &["iteration 4 of 4"]);
    let before = desk.dataset("fit.h5", "misfit");
    assert!(!desk.expect(&invert(5), 0, &["iteration 5 of 7", "iteration 7 of 7"]).stderr.contains("iteration 4"));
    let after = desk.dataset("fit.h5", "misfit");
    assert!(after[..5] == before && after.len() == 8 && after[7] < 0.9 * before[4], "{after:?}");
    assert_eq!(desk.list("fit.iterations").len(), 8);
    desk.expect(&invert(3), 2, &["imaging.iterations = 5"]);
    desk.expect(&format!("{} imaging.water_depth=20", invert(9)), 2, &["more than imaging.iterations has changed"]);
    assert_eq!(desk.dataset("fit.h5", "misfit"), after);
}

/// The peak of a command's resident memory, and what its plan says.
#[cfg(target_os = "linux")]
fn peak_and_plan(settings: &str) -> [f64; 2] {
    let (desk, mut peak) = (Desk::new(), 0.0);
    let mut child = desk
        .command(&format!("run job.toml solver.threads=2 {settings}"))
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    while child.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kilobytes =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
        peak = kilobytes.map_or(peak, |kilobytes: f64| 1024.0 * kilobytes);
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    assert!(child.wait().unwrap().success());
    [peak, desk.json(&format!("plan job.toml {settings}"))["memory_bytes"].as_f64().unwrap()]
}

#[cfg(target_os = "linux")]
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
        let [peak, plan] = peak_and_plan(settings);
        println!("{settings}: {:.1} MB, planned {:.1}", peak / 1e6, plan / 1e6);
        assert!(
            (0.75..1.25).contains(&(plan / peak)) && (settings.contains("3000") || peak < 150e6),
            "{settings}: {peak} against {plan}"
        );
    }
}

#[cfg(target_os = "linux")]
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
