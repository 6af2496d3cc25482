//! What a job with density, Q, shear or VTI reads, refuses, writes and draws.

use crate::support::*;

/// A raw `[x, z]` file on the nodes of [`TINY`].
fn write_raw(desk: &Desk, name: &str, value: impl Fn(usize, usize) -> f32) {
    desk.write(name, (0..61 * 41).flat_map(|node| value(node / 41, node % 41).to_le_bytes()).collect::<Vec<_>>());
}

fn desk() -> Desk {
    let desk = Desk::new();
    write_raw(&desk, "vp.bin", |_, z| if z < 10 { 1500.0 } else { 2400.0 });
    write_raw(&desk, "vs.bin", |_, z| if z < 10 { 0.0 } else { 1200.0 });
    write_raw(&desk, "grams.bin", |_, z| if z < 10 { 1.0 } else { 2.25 });
    desk.write(
        "rock.toml",
        format!("{}\nsolver.backend = 'cpu'", TINY.replace("velocity = 2000.0", "file = 'vp.bin', axes = 'xz'")),
    );
    desk
}

#[test]
fn mistakes_are_refused_with_their_place_and_mend() {
    let desk = desk();
    write_raw(&desk, "fast.bin", |x, z| if (x, z) == (7, 20) { 2300.0 } else { 1000.0 });
    write_raw(&desk, "holes.bin", |x, z| if (x, z) == (3, 5) { f32::NAN } else { 50.0 });
    desk.write("short.bin", [0; 400]);
    for (settings, phrases) in [
        ("model.density=grams.bin", &["g/cm³", "model.density.units"][..]),
        ("model.density=2.2", &["g/cm³"]),
        ("model.density={file='grams.bin',units='m/s'}", &["kg/m3", "model.density.units"]),
        ("model.vs=fast.bin", &["[70, 200]", "0.866"]),
        ("model.vs=1.2", &["km/s"]),
        ("model.vs=short.bin", &["model.vs", "100", "61"]),
        ("model.vs=absent.bin", &["model.vs", "absent.bin"]),
        ("model.q=0", &["positive"]),
        ("model.q=holes.bin", &["[30, 50]", "positive"]),
        ("model.q=0.02", &["1/Q"]),
        ("model.qs=30", &["no vs"]),
        ("model.q_frequency=10", &["no Q"]),
        ("model.epsilon=0.05 model.delta=0.2", &["in a fluid", "epsilon ≥ delta"]),
        ("model.epsilon=20", &["fractions"]),
        ("model.vs=vs.bin model.epsilon=-0.4", &["epsilon"]),
        ("model.vs=800 model.delta=1.5", &["positive definite"]),
        ("model.vs=800 boundary.top=rigid", &["solid", "pressure-release"]),
        ("model.density=1000 boundary.top=neumann", &["rigid"]),
        ("model.density=1000 sources.bump_radius=30", &["bump_radius"]),
        ("sources.kind=force-y", &["SH waves", "model.vs"]),
        ("sources.kind=moment", &["sources.moment"]),
        ("sources.moment=[1,2,3,4,5,6]", &["[xx, zz, xz]"]),
        ("receivers.components=['vy']", &["receivers.components", "force-y"]),
        ("receivers.components=['vw']", &["receivers.components", "vz"]),
        ("receivers.components=['p','p']", &["twice"]),
        ("receivers.gauge_length=5", &["das"]),
        ("output.snapshot_components=['curl']", &["output.snapshots"]),
    ] {
        desk.expect(&format!("run rock.toml {settings}"), 2, phrases);
    }
    desk.expect("plan rock.toml model.vs=200", 0, &["nodes per", "wavelength"]);
}

#[test]
fn parameters_come_from_files_layers_arrays_and_rules() {
    let desk = desk();
    desk.expect("run rock.toml -o files.h5 model.vs=vs.bin model.density={file='grams.bin',units='g/cm3'}", 0, &[]);
    let layers = "model.layers=[{top=0,velocity=1500,density=1000},{top=95,velocity=2400,vs=1200,density=2250}]";
    let mut arrays = tiny("");
    for (name, above, below) in [("velocity", 1500.0, 2400.0), ("vs", 0.0, 1200.0), ("density", 1000.0, 2250.0)] {
        arrays.set_parameter(name, field([61, 41], |_, z| if z < 10 { above } else { below })).unwrap();
    }
    for config in [tiny(layers), arrays] {
        assert!(error(&run(&config, "").traces.to_f64(), &desk.dataset("files.h5", "traces")) < 1e-4);
    }
    desk.expect("run rock.toml -o rules.h5 model.vs.vp_ratio=2 model.density=gardner", 0, &[]);
    assert_eq!(desk.dataset("rules.h5", "vs"), desk.dataset("files.h5", "vs"));
    assert!(error(&desk.dataset("rules.h5", "density")[9..11], &[1000.0, 310.0 * 2400f64.powf(0.25)]) < 1e-6);
    // A result holds every parameter under its name.
    desk.expect("run job.toml -o again.h5 model={file='files.h5',vs='files.h5',density='files.h5'}", 0, &[]);
    assert!(error(&desk.dataset("again.h5", "traces"), &desk.dataset("files.h5", "traces")) < 1e-5);
}

#[test]
fn components_are_written_merged_and_drawn() {
    let desk = desk();
    let job = "run rock.toml model.vs=vs.bin model.q=50 receivers.components=['vz','p','vx','das'] sources.positions=[[100,50],[400,50]]
               output.snapshots=[0.2] output.snapshot_components=['curl','p']";
    for output in ["-o whole.h5", "-o a.h5 --shots 0", "-o b.h5 --shots 1", "-o whole.sgy"] {
        desk.expect(&format!("{job} {output}"), 0, &[]);
    }
    desk.expect("merge b.h5 a.h5 -o merged.h5", 0, &[]);
    for name in ["traces", "traces_vz", "traces_das", "snapshots", "snapshots_p", "vs", "q", "density"] {
        assert_eq!(desk.dataset("merged.h5", name), desk.dataset("whole.h5", name), "{name}");
    }
    assert_eq!(desk.dataset("whole.h5", "traces"), desk.dataset("whole.h5", "traces_vz"));
    desk.expect(&format!("{job} -o whole.h5 --resume"), 0, &["2 of 2 shots"]);
    desk.expect(&format!("{job} -o whole.h5 --resume model.q=51"), 2, &["not this job's"]);

    let segy = desk.bytes("whole.sgy");
    let traces: Vec<&[u8]> = segy[3600..].chunks(240 + 4 * 101).collect();
    for (name, code) in [("vz", 12), ("p", 11), ("vx", 14), ("das", 1)] {
        let of_component =
            traces.iter().filter(|trace| trace[28..30] == [0, code]).flat_map(|trace| trace[240..].chunks(4));
        let found: Vec<f64> = of_component.map(|bytes| f32::from_be_bytes(bytes.try_into().unwrap()).into()).collect();
        assert_eq!(found, desk.dataset("whole.h5", &format!("traces_{name}")), "{name}");
    }
    for what in ["--component das", "--what snapshot --component curl", "--what model --parameter vs"] {
        desk.expect(&format!("plot whole.h5 -o picture.png --force {what}"), 0, &[]);
    }
    desk.expect("plot whole.h5 -o none.png --component vy", 2, &["vz"]);
    desk.expect("plot whole.h5 -o none.png --what model --parameter delta", 2, &["density"]);
}

#[test]
fn the_examples_plan_without_a_warning() {
    let desk = Desk::new();
    for (example, physics) in [("marine", "elastic"), ("land", "elastic, Q")] {
        desk.expect(&format!("init {example}.toml --example {example}"), 0, &[]);
        let plan = desk.json(&format!("plan {example}.toml"));
        assert!(
            plan["physics"].as_str().unwrap().starts_with(physics) && plan["warnings"] == serde_json::json!([]),
            "{plan}"
        );
    }
}

#[test]
fn an_inversions_result_gives_all_its_parameters_by_one_key_and_is_no_fluid_in_silence() {
    let desk = Desk::new();
    let rock = "model.density=2100 model.q=60 model.qs=40 time.duration=0.3";
    desk.expect(&format!("run job.toml {rock} model.vs=1130 -o data.h5"), 0, &[]);
    let imaging = "imaging={parameters=['velocity','vs'],iterations=1}";
    desk.expect(&format!("invert job.toml {rock} model.vs=1100 {imaging} --observed data.h5 -o fit.h5"), 0, &[]);
    let run = |model: &str, phrases: &[&str]| {
        let line = format!("run job.toml model={{file='fit.h5'{model}}} -o out.h5 --force");
        assert_eq!(desk.expect(&line, 0, phrases).stderr.contains("unused"), !phrases.is_empty(), "{model}");
        desk.dataset("out.h5", "traces")
    };
    let fluid = run("", &["vs", "density", "qs", "unused", "model.parameters = \"all\""]);
    assert_eq!(run(",parameters=['velocity']", &[]), fluid);
    let each = run(",vs='fit.h5',density='fit.h5',q='fit.h5',qs='fit.h5'", &[]);
    assert!(run(",parameters='all'", &[]) == each && error(&fluid, &each) > 0.1);
    run(",parameters='all',density=1800", &[]);
    assert!(
        desk.dataset("out.h5", "density")[0] == 1800.0 && desk.dataset("out.h5", "vs") == desk.dataset("fit.h5", "vs")
    );
    desk.expect("plan job.toml model={file='fit.h5',parameters=['epsilon']}", 2, &["holds no epsilon"]);
}

#[test]
fn q_without_qs_in_a_solid_is_warned_of() {
    let says = |settings: &str| {
        simulation(&tiny(settings), "").plan().unwrap().warnings.iter().any(|warning| warning.contains("no qs"))
    };
    let layers = |upper: &str, lower: &str| {
        format!("model.layers=[{{top=0,velocity=2000,{upper}}},{{top=95,velocity=2400,{lower}}}]")
    };
    assert!(says("model.vs=1100 model.q=10") && says(&layers("vs=1100,q=10", "vs=1300,q=50,qs=40")));
    assert!(!says("model.q=10") && !says("model.vs=1100 model.q=10 model.qs=inf"));
    assert!(!says(&layers("q=200", "vs=1300,q=50,qs=40")));
}

#[test]
fn a_tomography_file_of_specfem_gives_the_model() {
    let desk = Desk::new();
    let nodes = (0..41).rev().flat_map(|z| (0..61).map(move |x| [10 * x, 10 * z]));
    let rows = String::from_iter(nodes.map(|[x, z]| format!("{x}.0 {}.0 {} {} 2200\n", -z, 2500 + z, 1400 + x)));
    desk.write("tomo.xyz", format!("0 -400.0 600 0.0\n10 10\n61 41\n2500 2900 1400 2000 2200 2200\n{rows}"));
    desk.expect("run job.toml model={file='tomo.xyz',parameters='all'}", 0, &[]);
    assert_eq!(desk.dataset("job.h5", "velocity"), field([61, 41], |_, z| (2500 + 10 * z) as f64).to_f64());
    assert_eq!(desk.dataset("job.h5", "vs"), field([61, 41], |x, _| (1400 + 10 * x) as f64).to_f64());
    desk.expect("plan job.toml model={file='tomo.xyz'}", 0, &["density, vs", "unused"]);
    desk.write("tomo.xyz", &desk.bytes("tomo.xyz")[..20_000]);
    desk.expect("plan job.toml model={file='tomo.xyz'}", 2, &["2501 nodes"]);
}
