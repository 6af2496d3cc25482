//! What a 3-D job reads, refuses, writes and draws.

use crate::support::*;

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("cube.toml", format!("{CUBE}\nsolver.backend = 'cpu'"));
    desk
}

#[test]
fn mistakes_are_refused_with_their_mend() {
    let desk = desk();
    desk.write("flat.csv", "x,z\n100,20\n");
    desk.write("bare.csv", "100,20\n");
    desk.write("offsets.csv", "sx,sy,sz,offset,gy,gz\n60,70,40,50,70,20\n");
    for (settings, phrases) in [
        ("boundary.top=neumann", &["only in 2-D", "rigid"][..]),
        ("boundary.pml_derivative_order=8", &["pml_derivative_order", "Remove"]),
        ("model.shape.z=3 sources.positions=[[5,5,5]]", &["4 rows", "has 3"]),
        ("sources.positions=[[60,40]]", &["sources.positions", "[x, y, z]", "3-D"]),
        ("sources.positions=[[60,170,40]]", &["[60, 170, 40]", "x and y swapped"]),
        ("sources.positions=[[160,20,150]] model.shape.x=17", &["y and z swapped"]),
        ("sources.positions=[[60,70,-40]]", &["positive downwards"]),
        ("sources.positions=[[60,70,0]]", &["pressure-release", "z = 10"]),
        ("sources.positions=[[60,6700000,40]]", &["map coordinates"]),
        ("receivers.positions=[[0,0.05,0.02],[0,0.1,0.02]]", &["km"]),
        ("receivers.grid={from=[0,0,20],to=[100,100,30],count=[2,2]}", &["receivers.grid.to", "level"]),
        ("receivers.grid={from=[0,0,20],to=[100,100,20],count=[5000,5000]}", &["receivers.grid.count", "1000000"]),
        ("receivers.file=flat.csv", &["receivers.file", "3-D", "y"]),
        ("receivers.file=bare.csv", &["[x, y, z]"]),
        ("receivers.file=offsets.csv", &["no direction"]),
        ("grid.y=[0,900]", &["grid.y", "0 to 160"]),
        ("model.spacing={x=10,z=10}", &["model.spacing.y is missing"]),
        ("model.shape={x=1000000,y=1000000,z=1000000}", &["1000000 × 1000000 × 1000000", "limit"]),
        ("model.layers=[{top=20,velocity=1500}]", &["layer 0", "z = 0"]),
        ("model.layers=[{top=0,velocity=1500},{top=-50,velocity=2000}]", &["layer 1", "top down"]),
        ("model.layers=[{top=0,velocity=1.5},{top=50,velocity=2}]", &["km/s"]),
        ("model.layers=[{top=0,velocity=1500},{top=50,velocity=0}]", &["layer 1 is 0"]),
        ("model.layers=[{top=0,speed=1500}]", &["\"speed\"", "\"velocity\""]),
        ("output.snapshot_stride=2", &["output.snapshots"]),
        ("output.snapshots=[0.1] output.snapshot_planes={x=50,z=50}", &["one axis"]),
        ("output.snapshots=[0.1] output.snapshot_planes={z=500}", &["0 to 140"]),
    ] {
        desk.expect(&format!("run cube.toml {settings}"), 2, phrases);
    }
    for (settings, phrases) in [
        ("sources.positions=[[60,70,40]]", &["[x, z]", "2-D"][..]),
        ("receivers.grid={from=[0,0,20],to=[100,100,20],count=[2,2]}", &["3-D", "receivers.line"]),
        ("model.spacing={x=10,y=10,z=10}", &["model.spacing.y", "no y"]),
        ("model.rotation=10", &["model.rotation", "2-D"]),
    ] {
        desk.expect(&format!("run job.toml {settings}"), 2, phrases);
    }
    desk.expect("study stability cube.toml", 2, &["2-D"]);
}

#[test]
fn tables_give_y() {
    let desk = desk();
    let expected = [100.0, 30.48, 20.0, 150.5, 60.96, 25.0];
    for text in [
        "100,30.48,20\n150.5,60.96,25",
        "name;depth;northing;easting\nA;20;30,48;100\nB;25;60,96;150,5",
        "x (m),y (ft),elevation (m)\n100,100,-20\n150.5,200,-25",
        "shot,sx,sy,sz,gx,gy,gz\n1,63,71,46,100,30.48,20\n1,63,71,46,150.5,60.96,25",
    ] {
        desk.write("points.csv", text);
        desk.expect("run cube.toml receivers.file=points.csv --force", 0, &[]);
        assert!(error(&desk.dataset("cube.h5", "receivers"), &expected) < 1e-12, "{text}");
    }
}

#[test]
fn a_grid_of_points_has_y_fastest_and_comes_back_from_trace_headers() {
    let desk = desk();
    let survey = "sources.grid={from=[50,40,30],to=[150,120,30],count=[1,2]} receivers.grid={from=[0,10,20],to=[200,110,20],count=[2,3]}";
    for output in ["a.h5", "a.sgy", "a.su"] {
        desk.expect(&format!("run cube.toml {survey} -o {output}"), 0, &[]);
    }
    assert_eq!(desk.dataset("a.h5", "sources"), [50.0, 40.0, 30.0, 50.0, 120.0, 30.0]);
    assert_eq!(
        desk.dataset("a.h5", "receivers")[..12],
        [0.0, 10.0, 20.0, 0.0, 60.0, 20.0, 0.0, 110.0, 20.0, 200.0, 10.0, 20.0]
    );
    for file in ["a.sgy", "a.su"] {
        desk.expect(&format!("run cube.toml sources.file={file} receivers.file={file} -o b.h5 --force"), 0, &[]);
        assert_eq!(desk.dataset("a.h5", "traces"), desk.dataset("b.h5", "traces"));
    }
}

#[test]
fn layers_keep_their_travel_time_and_a_section_goes_on_along_y() {
    let layers = "model.layers=[{top=0,velocity=1500},{top=22,velocity=3000},{top=45,velocity=2000}] time.duration=0.01 wavelet.delay=0.05";
    let column = |settings: &str| run(&tiny(layers), settings).velocity.to_f64()[..7].to_vec();
    assert!(
        error(&column(""), &[1500.0, 1500.0, 1.0 / (0.7 / 1500.0 + 0.3 / 3000.0), 3000.0, 3000.0, 2000.0, 2000.0])
            < 1e-7
    );
    assert_eq!(column("grid.resample=nearest"), [1500.0, 1500.0, 1500.0, 3000.0, 3000.0, 2000.0, 2000.0]);

    let shapeless = CUBE.replace("shape = { x = 21, y = 17, z = 15 },", "");
    let (mut section, mut whole) = (with(&faberwave::Config::parse(&shapeless).unwrap(), "grid.y=[0,160]"), cube(""));
    section.set_velocity(field([21, 15], |x, z| (1800 + 5 * x + 30 * z) as f64));
    whole.set_velocity(volume([21, 17, 15], |[x, _, z]| 1800.0 + 5.0 * x + 30.0 * z));
    assert_eq!(run(&section, "").traces, run(&whole, "").traces);
}

#[test]
fn large_snapshots_wait_on_disk_and_survive_merging() {
    let desk = desk();
    let job = "cube.toml model.shape={x=60,y=50,z=40} sources.positions=[[63,71,46],[90,90,90]] output.snapshot_interval=0.004 time.duration=0.16";
    // They take 19 MB a shot, and the fields 25 MB.
    desk.expect(&format!("run {job} solver.method=faber solver.memory=30MB -o all.h5"), 0, &[]);
    for shot in 0..2 {
        desk.expect(&format!("run {job} solver.method=faber --shots {shot} -o {shot}.h5"), 0, &[]);
    }
    desk.expect("merge 0.h5 1.h5 -o merged.h5", 0, &[]);
    let snapshots = desk.dataset("all.h5", "snapshots");
    assert!(dot(&snapshots, &snapshots) > 0.0 && snapshots == desk.dataset("merged.h5", "snapshots"));
    assert!(desk.list(".").iter().all(|name| ["toml", "h5", "xdmf"].iter().any(|end| name.ends_with(end))));
}

#[test]
fn another_programs_xdmf_is_left_alone() {
    let desk = desk();
    desk.write("cube.xdmf", "<Xdmf/>");
    desk.expect("run cube.toml --force", 0, &["cube.xdmf is not faberwave's"]);
    assert_eq!(desk.bytes("cube.xdmf"), b"<Xdmf/>");
}

#[test]
fn volumes_are_drawn_in_slices() {
    let desk = desk();
    let spread = "receivers.grid={from=[0,0,20],to=[200,160,20],count=[6,5]} output.snapshots=[0.1,0.15]";
    desk.expect(
        &format!("run cube.toml {spread} model.layers=[{{top=0,velocity=1800}},{{top=65,velocity=2400}}]"),
        0,
        &[],
    );
    desk.expect(&format!("run cube.toml {spread} output.snapshot_planes={{z=[40,80]}} -o planes.h5"), 0, &[]);
    let mut pictures = std::collections::HashSet::new();
    for options in [
        "cube.toml",
        "cube.toml --what map",
        "cube.h5",
        "cube.h5 --slice y:40",
        "cube.h5 --time 0.14",
        "cube.h5 --what map",
        "cube.h5 --what model",
        "cube.h5 --what model --slice x:50",
        "cube.h5 --what model --slice x:50,z:20",
        "cube.h5 --what snapshot",
        "cube.h5 --dataset velocity --slice z:100",
        "planes.h5 --what snapshot",
        "planes.h5 --what snapshot --slice z:80",
    ] {
        desk.expect(&format!("plot {options} -o out.png --force"), 0, &[]);
        assert!(pictures.insert(desk.bytes("out.png")), "{options}");
    }
    desk.expect("plot planes.h5 -o out.gif", 0, &[]);
    for (options, phrase) in [
        ("cube.h5 --what model --slice z:900", "0 to 140"),
        ("cube.h5 --time 9", "0 to 0.24"),
        ("planes.h5 --what snapshot --slice z:60", "[40.0, 80.0]"),
        ("job.toml --slice x:50", "3-D"),
        ("job.toml --what map", "2-D"),
    ] {
        desk.expect(&format!("plot {options} -o other.png"), 2, &[phrase]);
    }
}
