//! Every way to give the ground, the seabed and the tilt, and what is refused.

use faberwave::{Array, Config, Simulation};

use crate::support::*;

const LAND: &str =
    "model.vs=1100 model.density=2000 wavelet.peak_frequency=6 sources.datum=surface receivers.datum=surface";

fn hill(x: f64) -> f64 {
    90.0 - 70.0 * (-((x - 330.0) / 150.0).powi(2)).exp()
}

fn lines(count: usize, line: impl Fn(f64) -> String) -> String {
    (0..count).map(|at| line(600.0 * at as f64 / (count - 1) as f64) + "\n").collect()
}

#[test]
fn every_form_of_a_surface_gives_the_same_ground() {
    let desk = Desk::new();
    desk.write("list.txt", lines(61, |x| hill(x).to_string()));
    desk.write("raw.bin", Vec::from_iter((0..61).flat_map(|x| (hill(10.0 * f64::from(x)) as f32).to_le_bytes())));
    desk.write("points.csv", "x,depth\n".to_owned() + &lines(38, |x| format!("{},{}", 600.0 - x, hill(600.0 - x))));
    desk.write(
        "heights.csv",
        "x,elevation (ft)\n".to_owned() + &lines(47, |x| format!("{x},{}", (1500.0 - hill(x)) / 0.3048)),
    );
    desk.write("heights.txt", lines(61, |x| (1500.0 - hill(x)).to_string()));
    let exact = Vec::from_iter((0..61).map(|x| hill(10.0 * f64::from(x))));
    for surface in [
        "model.surface=list.txt",
        "model.surface=raw.bin",
        "model.surface=points.csv",
        "model.surface=heights.csv model.datum=1500",
        "model.surface={file='heights.csv',elevation=true} model.datum=1500",
        "model.surface={file='heights.txt',elevation=true} model.datum=1500",
    ] {
        desk.expect(&format!("run job.toml -o out.h5 --force {LAND} time.duration=0.3 {surface}"), 0, &[]);
        assert!(error(&desk.dataset("out.h5", "surface"), &exact) < 5e-4, "{surface}");
        assert!((desk.dataset("out.h5", "sources")[1] - hill(300.0) - 100.0).abs() < 0.05, "{surface}");
    }
    desk.expect("plot out.h5 --what model -o model.png", 0, &[]);
    // A result brings its ground along.
    desk.expect(&format!("run job.toml -o again.h5 {LAND} time.duration=0.3 model.file=out.h5"), 0, &[]);
    assert!(error(&desk.dataset("again.h5", "traces"), &desk.dataset("out.h5", "traces")) < 1e-3);
}

#[test]
fn scattered_points_and_an_array_give_the_same_ground_in_3d() {
    let (ground, mut random) = (|x: f64, y: f64| 30.0 + 0.1 * x + 12.0 * (y / 60.0).sin(), fastrand::Rng::with_seed(1));
    let points =
        (0..400).map(|_| [260.0 * random.f64() - 30.0, 220.0 * random.f64() - 30.0]).map(|[x, y]| [x, y, ground(x, y)]);
    let exact = volume([21, 17, 1], |[x, y, _]| ground(10.0 * x, 10.0 * y)).to_f64();
    let job = "sources.datum=surface receivers={datum='surface',depth=20} time.duration=0.1";
    let scattered = cube(&format!("{job} model.surface={}", format!("{:?}", Vec::from_iter(points)).replace(' ', "")));
    let mut gridded = cube(job);
    gridded.set_table("model.surface", Array::from_f64(&[21, 17], exact.clone()).unwrap()).unwrap();
    for config in [scattered, gridded] {
        assert!(error(&run(&config, "").others["surface"].to_f64(), &exact) < 2e-3);
    }
}

#[test]
fn the_ground_is_found_under_air_zeros_or_water() {
    let mut given = tiny(&format!("{LAND} time.duration=0.7 receivers={{depth=0,components='vz'}}"));
    given
        .set_table(
            "model.surface",
            Array::from_f64(&[61], (0..61).map(|x| hill(10.0 * f64::from(x))).collect()).unwrap(),
        )
        .unwrap();
    let exact = run(&given, "").traces.to_f64();
    for filling in [340.0, 0.0, f64::NAN, 1500.0] {
        let mut config = with(&given, "model.surface=model");
        config.set_velocity(field(
            [61, 41],
            |x, z| if 10.0 * z as f64 >= hill(10.0 * x as f64) { 2000.0 } else { filling },
        ));
        let found = run(&config, "");
        assert!(
            error(&found.traces.to_f64(), &exact) < 0.08 && found.report.warnings.is_empty(),
            "{filling}: {:?}",
            found.report
        );
    }
}

#[test]
fn level_ground_and_a_level_seabed_run_as_level_jobs() {
    let (lowered, cut) = (run(&tiny("model.surface=15"), ""), run(&tiny("grid.z=[15,400]"), ""));
    assert_eq!((lowered.traces.to_f64(), &lowered.report.physics), (cut.traces.to_f64(), &cut.report.physics));
    assert_eq!(lowered.others["surface"].to_f64(), [15.0; 61]);
    let layers =
        |top: f64| format!("model.layers=[{{top=0,velocity=1500}},{{top={top},velocity=2600,vs=1400,density=2000}}]");
    let moved = run(&tiny(&format!("{} model.seabed=173", layers(50.0))), "");
    assert_eq!(moved.traces.to_f64(), run(&tiny(&layers(173.0)), "").traces.to_f64());
}

#[test]
fn headers_with_elevations_are_placed_under_the_datum() {
    let desk = Desk::new();
    let job =
        format!("job.toml {LAND} model.surface=[[0,90],[300,20],[600,70]] receivers.depth=0 receivers.components=vz");
    desk.expect(&format!("run {job} -o shot.sgy"), 0, &[]);
    desk.expect(&format!("run {job} -o first.h5"), 0, &[]);
    // As a crew would have it: the source 100 m under ground that lies at 1,480 m.
    let mut bytes = desk.bytes("shot.sgy");
    let each = (bytes.len() - 3600) / 7;
    for header in bytes[3600..].chunks_mut(each) {
        let scale = -i32::from(i16::from_be_bytes([header[68], header[69]]));
        let receiver = i32::from_be_bytes(header[40..44].try_into().unwrap()) + 1500 * scale;
        header[40..52].copy_from_slice([receiver, 1480 * scale, 100 * scale].map(i32::to_be_bytes).as_flattened());
    }
    desk.write("field.sgy", bytes);
    for file in ["shot.sgy", "field.sgy"] {
        let points = format!("sources.file={file} receivers.file={file} model.datum=1500");
        desk.expect(&format!("run {} {points} -o again.h5 --force", job.replace("receivers.depth=0", "")), 0, &[]);
        assert!(error(&desk.dataset("again.h5", "traces"), &desk.dataset("first.h5", "traces")) < 1e-3, "{file}");
    }
}

#[test]
fn the_examples_need_no_warning() {
    let desk = Desk::new();
    for (example, rows) in [("foothills", "following the surface"), ("slope", "following the seabed")] {
        desk.expect(&format!("init {example}.toml --example {example}"), 0, &[]);
        let report = desk.json(&format!("plan {example}.toml solver.backend=cpu"));
        assert!(
            report["rows_reason"].as_str().unwrap().starts_with(rows) && report["warnings"] == serde_json::json!([]),
            "{report}"
        );
    }
}

fn refusal(config: &Config) -> String {
    Simulation::new(config).err().map_or("it was not refused".into(), |error| error.to_string())
}

#[test]
fn what_cannot_be_followed_is_refused_with_its_place() {
    let (hill, sea) = (
        "model.surface=[[0,90],[300,20],[600,70]]",
        "model.layers=[{top=0,velocity=1500},{top=99,velocity=2000,vs=900}]",
    );
    for (settings, phrases) in [
        (hill.into(), &["receiver 0", "60 m above the ground", "receivers.datum"][..]),
        ("model.surface=50".into(), &["20 m above the ground"]),
        (
            "model.surface=[[0,10],[250,10],[300,200],[600,200]]".into(),
            &["slopes by", "x = 2", "model.surface.smoothing"],
        ),
        ("model.surface=[[0,1200],[600,1300]]".into(), &["z = 1200", "elevation = true"]),
        ("model.surface=[[0,20]]".into(), &["span no line"]),
        ("model.surface=model".into(), &["on nodes"]),
        (format!("{hill} boundary.top=absorbing"), &["boundary.top"]),
        (format!("{hill} grid.rows=uniform"), &["grid.rows", "must follow"]),
        (format!("{hill} {sea} model.seabed=200"), &["a sea's surface is level"]),
        ("model.seabed=200".into(), &["no water"]),
        (format!("{sea} model.seabed=[[0,1],[600,300]]"), &["the water is", "x = 0"]),
        ("receivers.datum=seabed".into(), &["has none"]),
        ("boundary.bottom=free grid.z=[0,95]".into(), &["source 0", "under the free bottom"]),
        ("model.epsilon=0.1 model.azimuth=20".into(), &["in 2-D"]),
        ("model.epsilon=0.1 model.tilt=nan".into(), &["tilt"]),
        ("imaging.parameters=tilt".into(), &["no axis to turn"]),
    ] {
        let message = refusal(&tiny(&settings));
        assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{settings}: {message}");
    }
}

#[test]
fn rough_ground_is_smoothed_with_a_warning_and_its_points_stay_on_it() {
    let (mut config, mut random) =
        (tiny(&format!("{LAND} receivers={{depth=0,components='vz'}}")), fastrand::Rng::with_seed(1));
    config
        .set_table(
            "model.surface",
            Array::from_f64(&[61], (0..61).map(|_| 40.0 + 8.0 * random.f64()).collect()).unwrap(),
        )
        .unwrap();
    let results = run(&config, "");
    let warning = results.report.warnings.iter().find(|warning| warning.contains("is smoothed")).unwrap();
    assert!((1.0..6.0).contains(&figure_after("by up to ", warning)) && warning.contains("at x = "), "{warning}");
}

#[test]
fn a_tilt_may_be_in_radians() {
    let traces = |units: &str, tilt: f64| {
        let mut config = tiny(&format!("model.epsilon=0.2 {units}"));
        config.set_parameter("tilt", field([61, 41], |_, _| tilt)).unwrap();
        run(&config, "")
    };
    assert!(difference(&traces("model.tilt.units=rad", 0.5), &traces("", 0.5f64.to_degrees())) < 1e-6);
    assert!(traces("", 0.5).report.warnings[0].contains("looks like radians"));
}
