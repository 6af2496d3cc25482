//! No command destroys an input, another run's output or finished work.

use crate::running::survey::{entries, start_until};
use crate::support::*;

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

#[test]
fn results_whose_names_differ_in_the_ending_share_no_files() {
    let desk = Desk::new();
    desk.write("cube.toml", format!("{CUBE}\nsolver.backend = 'cpu'"));
    for name in ["s.h5", "s.hdf5", "s.h5"] {
        desk.expect(&format!("run cube.toml -o {name} --force"), 0, &[]);
    }
    for (description, result) in [("s.xdmf", ">s.h5:/"), ("s.hdf5.xdmf", ">s.hdf5:/")] {
        assert!(String::from_utf8(desk.bytes(description)).unwrap().contains(result), "{description}");
    }

    desk.expect("run job.toml -o data.h5 model.velocity=2030", 0, &[]);
    for (name, count) in [("fit.h5", 3), ("fit.hdf5", 1), ("fit.hdf5", 2)] {
        desk.expect(
            &format!("invert job.toml --observed data.h5 -o {name} --force imaging.iterations={count}"),
            0,
            &[],
        );
    }
    assert_eq!(["fit.iterations", "fit.hdf5.iterations"].map(|directory| desk.list(directory).len()), [4, 3]);
}

#[test]
fn a_forced_inversion_that_is_refused_leaves_the_unfinished_one() {
    let desk = Desk::new();
    desk.expect("run job.toml -o data.h5 model.velocity=2030", 0, &[]);
    desk.expect("run job.toml -o loud.npy", 0, &[]);
    let mut bytes = desk.bytes("loud.npy");
    let end = bytes.len();
    bytes[end - 200..][..4].copy_from_slice(&f32::NAN.to_le_bytes());
    desk.write("nan.npy", &bytes);
    bytes[end - 4 * 707..].copy_from_slice(&1e9f32.to_le_bytes().repeat(707));
    desk.write("loud.npy", bytes);

    let line = "invert job.toml -o fit.h5 imaging.iterations=300";
    let has_state = || !entries(&desk, "fit.h5.partial").is_empty();
    let mut first = start_until(&desk, &format!("{line} --observed data.h5"), has_state);
    first.kill().and_then(|()| first.wait()).unwrap();
    let kept = || ["fit.h5.partial/manifest.json", "fit.h5.partial/state.entry"].map(|name| desk.bytes(name));
    let before = kept();
    for data in ["nan.npy", "loud.npy"] {
        desk.expect(&format!("{line} --observed {data} --force"), 2, &[]);
        assert!(kept() == before, "{data}");
    }
}

#[cfg(unix)]
#[test]
fn a_full_disk_says_which_file_survived() {
    let desk = Desk::new();
    // With so few samples, the trace headers make the SEG-Y file the larger one.
    let line = "run job.toml receivers.line.count=3000 time.sample_interval=0.02 output.snapshots=[0.2]";
    let outcome = desk.under("ulimit -f 1200", &format!("{line} -o out.sgy"));
    assert!(outcome.status == Some(1) && outcome.stderr.contains("survived in out.sgy.h5"), "{}", outcome.stderr);
    desk.expect("merge out.sgy.h5 -o merged.sgy", 0, &[]);
    desk.expect(&format!("{line} -o whole.sgy"), 0, &[]);
    assert_eq!(desk.json("info merged.sgy")["sum"], desk.json("info whole.sgy")["sum"]);
}
