//! Many shots, in parts and with interruptions.

use std::process::Stdio;
use std::time::Duration;

use crate::support::*;

const SURVEY: &str = "run job.toml sources.line={from=[50,40],to=[550,40],count=24} output.snapshots=[0.2] \
                      solver.method=faber time.duration=1.0";

fn assert_same(desk: &Desk, a: &str, b: &str) {
    for name in ["traces", "snapshots", "sources", "receivers", "shots", "velocity", "time", "snapshot_times"] {
        assert!(desk.dataset(a, name) == desk.dataset(b, name), "/{name} differs");
    }
}

pub fn entries(desk: &Desk, directory: &str) -> Vec<String> {
    desk.list(directory).into_iter().filter(|name| name.ends_with(".entry")).collect()
}

/// Starts a command and waits until `ready`, or until it ends.
pub fn start_until(desk: &Desk, line: &str, ready: impl Fn() -> bool) -> std::process::Child {
    let mut child = desk.command(line).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !ready() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
    child
}

#[test]
fn a_survey_killed_at_random_resumes_to_the_same_bits() {
    let (desk, mut random) = (Desk::new(), fastrand::Rng::with_seed(3));
    desk.expect(&format!("{SURVEY} -o whole.h5"), 0, &[]);
    let identity = |name: &String| {
        (
            name.clone(),
            std::fs::metadata(desk.path(&format!("job.h5.partial/{name}"))).and_then(|file| file.modified()).ok(),
        )
    };
    let (mut finished, mut kills) = (Vec::new(), 0);
    while !desk.path("job.h5").exists() {
        let wanted = finished.len() + random.usize(..5);
        let mut child =
            start_until(&desk, &format!("{SURVEY} --resume"), || entries(&desk, "job.h5.partial").len() >= wanted);
        std::thread::sleep(Duration::from_micros(random.u64(..15_000)));
        child.kill().unwrap();
        kills += usize::from(child.wait().unwrap().code().is_none());
        let now: Vec<_> = entries(&desk, "job.h5.partial").iter().map(identity).collect();
        assert!(
            desk.path("job.h5").exists() || finished.iter().all(|shot| now.contains(shot)),
            "a finished shot was lost or redone"
        );
        finished = now;
    }
    assert!(kills > 0);
    desk.expect(&format!("{SURVEY} --resume"), 0, &["24 of 24 shots were already finished"]);
    assert_same(&desk, "job.h5", "whole.h5");
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_the_shots_and_a_changed_job_is_refused() {
    let (desk, long) = (Desk::new(), format!("{SURVEY} sources.line.count=400"));
    let mut child = start_until(&desk, &long, || entries(&desk, "job.h5.partial").len() >= 2);
    desk.expect(&format!("{long} --resume"), 2, &["another run"]);
    assert!(
        std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    assert_eq!(child.wait().unwrap().code(), Some(130));
    let kept = entries(&desk, "job.h5.partial");
    desk.expect(&long, 2, &["--resume", "--force"]);
    desk.expect(&format!("{long} --resume wavelet.peak_frequency=14"), 2, &["cannot resume", "peak_frequency = 14"]);
    desk.expect(&format!("{long} --resume model.velocity=2001"), 2, &["cannot resume"]);
    assert!(kept.len() >= 2 && entries(&desk, "job.h5.partial") == kept && !desk.path("job.h5").exists());
}

#[cfg(unix)]
#[test]
fn a_write_failure_loses_no_shot() {
    let desk = Desk::new();
    desk.expect(&format!("{SURVEY} -o whole.h5"), 0, &[]);
    // Each shot's file fits under this limit, and the whole output does not.
    let Outcome { status, stderr, .. } = desk.under("ulimit -f 100", SURVEY);
    assert!(status == Some(1) && stderr.contains("cannot write") && stderr.contains("--resume"), "{stderr}");
    assert!(!desk.path("job.h5").exists());

    // One of them is damaged besides, and only that one is computed again.
    let mut damaged = desk.bytes("job.h5.partial/shot-000005.entry");
    damaged[900] ^= 1;
    desk.write("job.h5.partial/shot-000005.entry", damaged);
    desk.expect(&format!("{SURVEY} --resume"), 0, &["23 of 24 shots"]);
    assert_same(&desk, "job.h5", "whole.h5");
    assert_eq!(desk.list("."), ["job.h5", "job.toml", "whole.h5"]);
}

#[test]
fn merged_shares_equal_the_whole() {
    let desk = Desk::new();
    desk.expect(&format!("{SURVEY} -o whole.h5"), 0, &[]);
    for (name, shots) in [("a", "0/3"), ("b", "8,10-15"), ("c", "2/3"), ("d", "9")] {
        desk.expect(&format!("{SURVEY} -o {name}.h5 --shots {shots}"), 0, &[]);
    }
    desk.expect("merge c.h5 a.h5 d.h5 b.h5 -o merged.h5", 0, &[]);
    assert_same(&desk, "merged.h5", "whole.h5");
    desk.expect("merge a.h5 b.h5 c.h5 -o bad.h5", 2, &["23 of 24", "shot 9", "--allow-gaps"]);
    desk.expect("merge whole.h5 d.h5 -o bad.h5", 2, &["shot 9 is in both"]);
    desk.expect("run job.toml", 0, &[]);
    desk.expect("merge a.h5 job.h5 -o bad.h5", 2, &["different configs"]);
}
