//! Data as it comes from the field. However it is spoilt, the true model fits it, and the reflector keeps its depth.

use crate::segy::*;
use crate::support::*;

const SHOTS: &str = "sources.line={from=[100,20],to=[700,20],count=4}";
const SPREAD: &str = "receivers.line={from=[0,30],to=[800,30],count=41}";
const RECORD_OF: &str = "time={duration=0.8,sample_interval=0.004}";
/// The thin fast layer's row.
const ROW: usize = 40;

/// A desk whose `site.toml` has no survey, with the data of one.
struct Site {
    desk: Desk,
    data: Segy,
    listed: String,
}

impl Site {
    fn new() -> Self {
        let (desk, listed) = (Desk::new(), format!("{SHOTS} {SPREAD} {RECORD_OF}"));
        let velocity = (0..81 * 56).map(|node| if node % 56 == ROW { 2600f32 } else { 2000.0 });
        desk.write("true.bin", velocity.flat_map(f32::to_le_bytes).collect::<Vec<_>>());
        desk.write(
            "site.toml",
            "model = { file = 'true.bin', shape = { x = 81, z = 56 }, axes = 'xz', spacing = 10.0 }
             boundary = { top = 'absorbing', pml_damping = 300.0 }
             wavelet.peak_frequency = 15.0
             solver = { backend = 'cpu', tolerance = 1e-3 }",
        );
        let mut site = Self { desk, data: Segy::new(&[0; 3600]), listed };
        site.data = site.shoot("");
        site
    }

    fn shoot(&self, settings: &str) -> Segy {
        self.desk.expect(&format!("run site.toml {} {settings} -o made.sgy --force", self.listed), 0, &[]);
        Segy::new(&self.desk.bytes("made.sgy"))
    }

    /// Gives the report of the gradient.
    fn check(&self, data: &Segy, settings: &str) -> serde_json::Value {
        self.desk.write("data.sgy", data.bytes());
        self.check_files(&format!("--observed data.sgy {settings}"))
    }

    fn check_files(&self, line: &str) -> serde_json::Value {
        let [(report, at_truth), (_, at_start)] = [0, 40].map(|smoothing| {
            let report =
                self.desk.json(&format!("gradient site.toml {line} imaging.smoothing={smoothing} -o out.h5 --force"));
            let gradient = self.desk.dataset("out.h5", "gradient");
            (report, dot(&gradient, &gradient).sqrt())
        });
        assert!(at_truth < 0.05 * at_start, "{line}: {}", at_truth / at_start);
        self.check_image(line);
        report
    }

    fn check_image(&self, line: &str) {
        self.desk.expect(&format!("migrate site.toml {line} -o image.h5 --force"), 0, &[]);
        for column in self.desk.dataset("image.h5", "image").chunks(56).skip(30).take(21) {
            let strongest = (0..56).max_by(|&a, &b| column[a].abs().total_cmp(&column[b].abs())).unwrap();
            assert!(strongest.abs_diff(ROW) <= 1 && column[strongest] > 0.0, "{line}: row {strongest}");
        }
    }

    fn refuses(&self, data: &Segy, settings: &str, phrases: &[&str]) {
        self.desk.write("data.sgy", data.bytes());
        self.desk.expect(&format!("invert site.toml --observed data.sgy {settings} -o none.h5"), 2, phrases);
        assert!(!self.desk.list(".").iter().any(|name| name.starts_with("none")), "{:?}", self.desk.list("."));
    }
}

fn warns(report: &serde_json::Value, phrase: &str) -> bool {
    report["warnings"].to_string().contains(phrase)
}

#[test]
fn dead_auxiliary_and_outside_traces_are_left_out_and_counted() {
    let site = Site::new();
    let spoilt = site.data.each(|index, trace| match index % 20 {
        0 | 7 => {
            trace.samples.fill(if index % 20 == 0 { 0.0 } else { f32::NAN });
            trace.set(KIND, 2);
            [SOURCE_X, RECEIVER_X].into_iter().filter(|_| index % 3 == 0).for_each(|byte| trace.set(byte, 0));
        }
        11 => {
            trace.samples.fill(5.0);
            trace.set(KIND, 6);
        }
        15 => trace.samples.fill(0.0),
        _ => {}
    });
    for settings in ["", &site.listed, &format!("{} imaging.headers=false", site.listed)] {
        let counts = &site.check(&spoilt, settings)["traces"];
        assert_eq!([&counts["used"], &counts["dead"], &counts["auxiliary"]], [131, 25, 8], "{settings}");
    }
    for settings in ["", &site.listed] {
        site.desk.write("data.sgy", site.data.bytes());
        let report = site
            .desk
            .json(&format!("gradient site.toml --observed data.sgy {settings} grid.x=[200,760] --shots 1-3 --force"));
        assert_eq!([&report["traces"]["used"], &report["traces"]["outside"], &report["shots"]], [87, 77, 3]);
        assert!(warns(&report, "77 traces lie outside") && report["misfit"].as_f64().unwrap() < 1e-6, "{report}");
    }
}

#[test]
fn any_sorting_any_files_and_shots_of_any_size() {
    let site = Site::new();
    let mut sorted = site.data.keeping(|index| index % 41 >= 3 * (index / 41) && index % 17 != 0);
    sorted.traces.sort_by_key(|trace| trace.get(SOURCE_X) + trace.get(RECEIVER_X));
    site.check(&sorted, "");
    site.check(&sorted, &format!("{} imaging.headers=false", site.listed));
    (0..3).for_each(|part| site.desk.write(&format!("{part}.sgy"), sorted.keeping(|index| index % 3 == part).bytes()));
    site.check_files(&format!("--observed 0.sgy --observed 1.sgy 2.sgy {}", site.listed));
    site.desk.expect("gradient site.toml --observed 0.sgy ./0.sgy", 2, &["twice"]);

    // A ragged survey can be modelled too, and what that writes is data again.
    site.desk.write("ragged.sgy", sorted.bytes());
    let ragged = format!("site.toml sources.file=ragged.sgy receivers.file=ragged.sgy {RECORD_OF}");
    for name in ["again.sgy", "again.npy", "again.h5"] {
        site.desk.expect(&format!("run {ragged} -o {name}"), 0, &[]);
        site.desk.expect(&format!("run {ragged} -o {name} --resume"), 0, &["4 of 4 shots"]);
        let report = site.desk.json(&format!("gradient {ragged} --observed {name} --force"));
        assert!(
            report["misfit"].as_f64().unwrap() < 1e-9 && report["traces"]["used"] == sorted.traces.len(),
            "{report}"
        );
    }
    site.desk.expect("merge again.h5 -o merged.sgy", 0, &[]);
    assert_eq!(site.desk.bytes("merged.sgy"), site.desk.bytes("again.sgy"));
    site.desk.expect("plot again.h5 --shot 3 -o gather.png", 0, &[]);
}

#[test]
fn the_config_overrides_wrong_headers() {
    let site = Site::new();
    let mut random = fastrand::Rng::with_seed(1);
    let wrong =
        site.data.each(|_, trace| [SOURCE_X, RECEIVER_X].into_iter().for_each(|byte| trace.set(byte, random.i32(..))));
    assert!(warns(&site.check(&wrong, &site.listed), "The config's positions hold"));
    let blank = site.data.each(|_, trace| {
        [RECORD, CHANNEL, SOURCE_X, RECEIVER_X, 41, 49].into_iter().for_each(|byte| trace.set(byte, 0))
    });
    site.check(&blank, &site.listed);
    site.refuses(&blank, "", &["sources are missing"]);
    let level = site.data.each(|_, trace| [41, 49].into_iter().for_each(|byte| trace.set(byte, 0)));
    site.check(&level, "sources.depth=20 receivers.depth=30");
    let flagged = site.data.each(|_, trace| trace.set(UNITS, 3));
    assert!(warns(&site.check(&flagged, ""), "degrees"));
    site.refuses(&flagged.each(|_, trace| trace.put_on_map(|x| [x / 1e3, 60.0])), "", &["degrees"]);
    // The config may choose among the data.
    let report = site
        .check(&site.data, "sources.positions=[[300,20],[500,20]] receivers.line={from=[0,30],to=[800,30],count=21}");
    assert_eq!([&report["traces"]["used"], &report["traces"]["unlisted"]], [42, 122]);
}

#[test]
fn a_line_on_the_map_is_projected() {
    let site = Site::new();
    for degrees in [45.0f64, 90.0, 200.0] {
        let (sin, cos) = degrees.to_radians().sin_cos();
        let turned = site.data.each(|_, trace| trace.put_on_map(|x| [450_000.0 + x * cos, 6_700_000.0 + x * sin]));
        assert!(warns(&site.check(&turned, ""), "model.line"));
        // A model that was written on that line brings it along.
        let line = format!("model.line={{from=[450000,6700000],to=[{},{}]}}", 450_000.0 + cos, 6_700_000.0 + sin);
        site.desk.expect(
            &format!("invert site.toml --observed data.sgy {line} imaging.iterations=1 -o placed.sgy --force"),
            0,
            &[],
        );
        let report = site.check(&turned.keeping(|index| index % 41 > 4), "model.file=placed.sgy model.spacing=10");
        assert!(!warns(&report, "model.line") && !warns(&report, "crooked"), "{report}");
    }
    let crooked = site.data.each(|_, trace| trace.put_on_map(|x| [x, x + 40.0 * (x / 50.0).sin()]));
    site.desk.write("data.sgy", crooked.bytes());
    site.desk.expect("migrate site.toml --observed data.sgy --force", 0, &["crooked"]);
    site.refuses(&site.data.each(|_, trace| trace.put_on_map(|x| [x, 400.0 * (x / 30.0).sin()])), "", &["area", "3-D"]);
}

#[test]
fn every_trace_has_its_own_clock() {
    let site = Site::new();
    let delayed = site.data.each(|index, trace| {
        let cut = [0, 9, 30][index % 3];
        trace.samples = trace.samples[cut..][..170].into();
        trace.set(DELAY, 4 * cut as i32);
    });
    site.check(&delayed, &site.listed);
    // A hum at 230 Hz would alias to 20 Hz.
    let fine = site.shoot("time={duration=0.9,sample_interval=0.0015}").each(|_, trace| {
        trace
            .samples
            .iter_mut()
            .zip(0..)
            .for_each(|(value, at)| *value += 0.01 * (230.0 * std::f32::consts::TAU * 0.0015 * at as f32).sin());
        trace.samples.drain(..2);
        trace.set(DELAY, 3);
    });
    let mut bytes = fine.bytes();
    site.check(&fine, &site.listed);
    bytes[3216..3218].fill(9);
    site.desk.write("data.sgy", bytes);
    site.check_files("--observed data.sgy imaging.sample_interval=0.0015 time.sample_interval=0.004");
    site.check(&site.shoot("time={duration=0.9,sample_interval=0.007}"), &site.listed);

    let zero_phase = site.data.each(|_, trace| drop(trace.samples.drain(..25)));
    site.check(&zero_phase, "imaging.time_zero=0.1");
    site.desk.expect("migrate site.toml --observed data.sgy --force", 0, &["sooner", "imaging.time_zero by 0.1"]);
    site.check(&zero_phase, "imaging.wavelet=estimate");
}

/// A pulse and two bubbles.
fn air_gun(noise: f64) -> String {
    let mut random = fastrand::Rng::with_seed(2);
    let gun = |time: f64| ricker(15.0, time - 0.1) + 0.4 * ricker(9.0, time - 0.26) + 0.15 * ricker(8.0, time - 0.42);
    let row = |at: i32| {
        format!("{} {}\n", f64::from(at) * 0.004, gun(f64::from(at) * 0.004) + noise * 3.5 * (random.f64() - 0.5))
    };
    (0..190).map(row).collect()
}

#[test]
fn an_unknown_wavelet_is_estimated_or_refused() {
    let site = Site::new();
    for (factor, phrase) in [(1000.0, "1000 times the size"), (-1.0, "opposite polarity")] {
        site.refuses(&site.data.scaled(factor), "", &[phrase, "imaging.wavelet"]);
        site.check(&site.data.scaled(factor), "imaging.wavelet=estimate");
    }
    site.desk.expect("gradient site.toml --observed data.sgy imaging.check_size=false --force", 0, &[]);
    let uneven = site
        .data
        .each(|index, trace| trace.samples.iter_mut().for_each(|value| *value *= [1.0, -30.0, 0.2, 5.0][index / 41]));
    site.check(&uneven, "imaging.wavelet=estimate-each");
    site.desk.expect("plot image.h5 --what wavelet -o each.png", 0, &[]);

    for noise in [0.005, 0.0] {
        site.desk.write("gun.txt", air_gun(noise));
        site.check(&site.shoot("wavelet.file=gun.txt"), "wavelet.file=gun.txt");
    }
    site.check_files("--observed data.sgy imaging.wavelet=estimate imaging.band=[0,60]");
    let [times, found] = ["wavelet_time", "wavelet"].map(|name| site.desk.dataset("image.h5", name));
    let gun = |time: &f64| ricker(15.0, time - 0.1) + 0.4 * ricker(9.0, time - 0.26) + 0.15 * ricker(8.0, time - 0.42);
    assert!(error(&found, &times.iter().map(gun).collect::<Vec<_>>()) < 0.03);
    site.desk.expect("compare site.toml --observed data.sgy imaging.wavelet=estimate --shot 2 -o fit.png", 0, &[]);
}

#[test]
fn data_of_a_point_source_is_brought_to_2d() {
    let site = Site::new();
    let volume = "grid.y=[-100,100] sources.line={from=[100,0,20],to=[700,0,20],count=2} receivers.line={from=[0,0,30],to=[800,0,30],count=41}";
    site.desk.write("data.sgy", site.shoot(volume).bytes());
    let job = "site.toml --observed data.sgy imaging.offsets=[150,700]";
    let misfit =
        |settings: &str| site.desk.json(&format!("gradient {job} {settings} --force"))["misfit"].as_f64().unwrap();
    assert!(misfit("imaging.to_2d=true") < 2e-3 * misfit("imaging.check_size=false"));
}

#[test]
fn least_squares_migration_fits_the_data_and_gathers_judge_the_velocity() {
    let site = Site::new();
    site.desk.write("data.sgy", site.shoot("sources.line.count=13").bytes());
    let job = "migrate site.toml --observed data.sgy --force";
    site.check_image("--observed data.sgy model.velocity=2000 imaging.migration_iterations=10");
    let misfit = site.desk.dataset("image.h5", "misfit");
    assert!(misfit.len() == 11 && misfit[10] < misfit[0] / 9.0, "{misfit:?}");
    site.desk.expect("plot image.h5 --what misfit -o misfit.png", 0, &[]);

    let [right, slow] = [2000, 1800].map(|velocity| {
        site.desk.expect(
            &format!("{job} -o image.h5 model.velocity={velocity} imaging={{gathers=4,gather_spacing=400}}"),
            0,
            &[],
        );
        let deepest = |trace: &[f64]| (20..56).max_by(|&a, &b| trace[a].total_cmp(&trace[b])).unwrap();
        site.desk.dataset("image.h5", "gathers").chunks(56).skip(4).take(4).map(deepest).collect::<Vec<_>>()
    });
    assert!(right.iter().all(|row| row.abs_diff(ROW) <= 1) && slow[3] + 2 <= slow[0], "{right:?} and {slow:?}");
    site.desk.expect("plot image.h5 --what gathers -o gathers.png", 0, &[]);
}

#[test]
fn an_inversion_keeps_to_its_mask_and_says_when_it_stalls() {
    let site = Site::new();
    site.desk.write("data.sgy", site.data.bytes());
    let mask: Vec<String> = (0..81).map(|x| vec![if x < 40 { "1" } else { "0" }; 56].join(" ")).collect();
    site.desk.write("mask.txt", mask.join("\n"));
    let job = "invert site.toml --observed data.sgy model.velocity=2000 imaging.iterations=4 --force -o out.h5";
    let roughness = |settings: &str| {
        site.desk.expect(&format!("{job} imaging.mask=mask.txt {settings}"), 0, &[]);
        let change: Vec<f64> = site.desk.dataset("out.h5", "velocity").iter().map(|c| c - 2000.0).collect();
        assert!(change[40 * 56..].iter().all(|&change| change == 0.0));
        let steps = change[..39 * 56].windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<f64>();
        steps / dot(&change, &change).sqrt()
    };
    let plain = roughness("");
    assert!(
        roughness("imaging.update_smoothing=30") < 0.8 * plain && roughness("imaging.total_variation=1") < 0.9 * plain
    );
    site.desk.expect(&format!("{job} imaging.mask=mask.txt grid.spacing=20"), 2, &["imaging.mask", "[41, 28]"]);
    site.desk.expect(&format!("{job} imaging.times=[5,9]"), 2, &["leave nothing"]);

    // Nothing that the wavelet can make is like this.
    site.desk.write(
        "data.sgy",
        site.data.each(|_, trace| trace.samples.iter_mut().step_by(2).for_each(|value| *value *= -1.0)).bytes(),
    );
    site.desk.expect(&format!("{job} imaging.velocity_bounds=[1999.99,2000.01]"), 1, &["stalled", "no progress"]);
    assert!(site.desk.path("out.h5").exists());
}
