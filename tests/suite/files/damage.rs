//! A result that a disk or a copy has damaged is named as such, and never passes as whole.

use crate::support::*;

const SURVEY: &str =
    "run job.toml sources.line={from=[50,40],to=[550,40],count=4} receivers.line.count=200 output.snapshots=[0.2]";

fn zeroed(bytes: &[u8], block: std::ops::Range<usize>) -> Vec<u8> {
    bytes.iter().enumerate().map(|(at, &byte)| if block.contains(&at) { 0 } else { byte }).collect()
}

/// A command that loops is stopped, and then has no status.
fn is_refused(desk: &Desk, line: &str, phrase: &str) {
    let outcome = desk.under("ulimit -t 20", line);
    assert!(
        outcome.status == Some(2) && outcome.stderr.contains(phrase),
        "{line}: {:?}\n{}",
        outcome.status,
        outcome.stderr
    );
}

#[cfg(unix)]
#[test]
fn any_zeroed_block_of_a_result_is_named() {
    let desk = Desk::new();
    desk.expect(&format!("{SURVEY} -o whole.h5"), 0, &[]);
    let whole = desk.bytes("whole.h5");
    // The first block makes it a file of no known format.
    let starts = (512..16384).step_by(1024).chain((16384..whole.len()).step_by(20480)).chain([whole.len() - 512]);
    for damaged in starts.map(|start| zeroed(&whole, start..start + 512)).filter(|damaged| *damaged != whole) {
        desk.write("out.h5", &damaged);
        for line in ["merge out.h5 -o merged.h5", "info out.h5", &format!("{SURVEY} -o out.h5 --resume")] {
            is_refused(&desk, line, "damaged");
        }
        assert!(desk.bytes("out.h5") == damaged && !desk.path("merged.h5").exists());
    }
    desk.expect(&format!("{SURVEY} -o out.h5 --resume --force"), 0, &[]);
    assert_eq!(desk.dataset("out.h5", "traces"), desk.dataset("whole.h5", "traces"));

    desk.write("out.h5", zeroed(&whole, 200_000..204_096));
    is_refused(
        &desk,
        "gradient job.toml sources.line={from=[50,40],to=[550,40],count=4} receivers.line.count=200 --observed out.h5",
        "/traces",
    );
}

#[cfg(unix)]
#[test]
fn a_zeroed_heap_hangs_nothing_even_without_checksums() {
    let desk = Desk::new();
    desk.expect("run job.toml -o new.h5", 0, &[]);
    for whole in [desk.bytes("new.h5"), std::fs::read(in_repository("tests/stored/v1/result.h5")).unwrap()] {
        let heap = whole.windows(4).position(|bytes| bytes == b"GCOL").unwrap();
        desk.write("lost.h5", zeroed(&whole, heap + 16..heap + 4096));
        for line in [
            "info lost.h5",
            "plot lost.h5 -o lost.png",
            "merge lost.h5 -o merged.h5",
            "run job.toml model={file='lost.h5'}",
        ] {
            is_refused(&desk, line, "lost.h5");
        }
    }
}

#[test]
fn a_zeroed_block_in_a_file_of_traces_does_not_pass_as_finished() {
    let desk = Desk::new();
    for name in ["out.sgy", "out.su"] {
        let line = format!("run job.toml time.duration=1.2 -o {name} --resume");
        desk.expect(&line, 0, &[]);
        let whole = desk.bytes(name);
        // Within the last trace, from its direct wave on.
        let wave = whole.len() - 4 * (301 - 60);
        desk.write(name, zeroed(&whole, wave..wave + 512));
        desk.expect(&line, 2, &["damaged", "--force"]);
    }
}
