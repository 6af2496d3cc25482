//! SH and Love waves in 2-D.

use std::f64::consts::{PI, TAU};

use faberwave::{Array, Config, Data, Imaging, Simulation};
use num_complex::Complex64;

use crate::support::*;

fn half_space(settings: &str) -> Config {
    tiny(&format!(
        "model={{velocity=3000,vs=1500,density=2000,shape={{x=91,z=61}},spacing=10}} wavelet={{peak_frequency=12,delay=0.125}}
         sources.kind=force-y time.duration=0.8 {settings}"
    ))
}

/// vy = ∫ s'(t − τ cosh θ) dθ / 2π√(C55 C66), where τ is the travel time on an ellipse.
fn green([x, z]: [f64; 2], gamma: f64, time: f64) -> f64 {
    let (delay, stiffening) = ((x * x / (1.0 + 2.0 * gamma) + z * z).sqrt() / 1500.0, (1.0 + 2.0 * gamma).sqrt());
    let (end, rate) =
        ((time / delay).max(1.0).acosh(), |time: f64| (ricker(12.0, time + 1e-6) - ricker(12.0, time - 1e-6)) / 2e-6);
    let sum: f64 =
        (0..2000).map(|point| rate(time - 0.125 - delay * (end * (f64::from(point) + 0.5) / 2000.0).cosh())).sum();
    sum * end / 2000.0 / (TAU * 2000.0 * 1500f64.powi(2) * stiffening)
}

#[test]
fn a_half_space_gives_the_greens_function_and_its_image() {
    let receivers = [[800.0, 0.0], [503.3, 7.5], [640.0, 400.0], [155.0, 512.7]];
    for (source, gamma, settings) in [
        ([100.0, 0.0], 0.0, ""),
        ([104.0, 13.0], 0.0, "backend=gpu"),
        ([333.0, 255.0], 0.25, "method=faber"),
        ([100.0, 20.0], -0.1, "backend=gpu method=faber"),
        ([100.0, 26.0], 0.0, "method=krylov"),
        ([100.0, 26.0], 0.2, "krylov_window=2 backend=gpu"),
        ([100.0, 26.0], 0.0, "grid.accuracy=0.01"),
    ] {
        let points = format!("sources.positions=[{source:?}] receivers.positions={receivers:?}").replace(", ", ",");
        let results = run(&half_space(&format!("{points} model.gamma={gamma}")), settings);
        assert!(
            results.report.physics.starts_with("elastic SH") && results.report.warnings.is_empty(),
            "{:?}",
            results.report
        );
        for (trace, [x, z]) in results.others["traces_vy"].to_f64().chunks(201).zip(receivers) {
            let exact =
                |time: f64| [z - source[1], z + source[1]].map(|z| green([x - source[0], z], gamma, time)).iter().sum();
            let error = error(trace, &Vec::from_iter(results.time.to_f64().into_iter().map(exact)));
            println!("{source:?} to [{x}, {z}] with γ = {gamma}, {settings}: {error:.4}");
            assert!(error < 0.02, "{source:?} to [{x}, {z}], {settings}: {error}");
        }
    }
}

/// Where `rises`, which is false at the start, first holds.
fn bisect([mut low, mut high]: [f64; 2], rises: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..50 {
        *if rises(low.midpoint(high)) { &mut high } else { &mut low } = low.midpoint(high);
    }
    low
}

#[test]
fn love_waves_follow_their_dispersion_curve() {
    for (thickness, backend) in [(42.5, "cpu"), (40.0, "cpu"), (43.7, "gpu")] {
        let config = tiny(&format!(
            "model={{shape={{x=301,z=61}},spacing=5,layers=[{{top=0,velocity=1200,vs=600,density=1800}},{{top={thickness},velocity=2400,vs=1200,density=2200}}]}}
             wavelet.peak_frequency=6 sources={{positions=[[20,0]],kind=\"force-y\"}} receivers.line={{from=[700,0],to=[1480,0],count=40}}
             time={{duration=3.8,sample_interval=0.008}} tolerance=1e-3"
        ));
        let results = run(&config, &format!("backend={backend}"));
        for frequency in [3.5, 4.5, 6.0, 7.5] {
            // The fundamental mode has ω H q₁ = atan(μ₂ q₂ / μ₁ q₁), with q the vertical slownesses.
            let exact = bisect([600.0, 1200.0], |c| {
                let [above, below] = [600f64.powi(-2) - c.powi(-2), c.powi(-2) - 1200f64.powi(-2)].map(f64::sqrt);
                TAU * frequency * thickness * above > (2200.0 * 4.0 * below / (1800.0 * above)).atan()
            });
            let spectra = Vec::from_iter((0..40).map(|receiver| spectrum(&results, receiver, frequency)));
            let stack = |c: f64| {
                (0..)
                    .zip(&spectra)
                    .map(|(at, value)| value * Complex64::cis(TAU * frequency * 20.0 * f64::from(at) / c))
                    .sum::<Complex64>()
                    .norm()
            };
            let found = (5000..15000)
                .map(|tenths| f64::from(tenths) / 10.0)
                .max_by(|a, b| stack(*a).total_cmp(&stack(*b)))
                .unwrap();
            println!("{thickness} m at {frequency} Hz: {found} m/s for {exact:.1}");
            assert!((found / exact - 1.0).abs() < 0.01, "{thickness} m at {frequency} Hz: {found} m/s for {exact}");
        }
    }
}

#[test]
fn qs_sets_the_loss_and_q_has_no_part() {
    let job = half_space("sources.positions=[[100,0]] receivers.positions=[[700,0]]");
    let lossless = run(&job, "");
    for settings in ["model.qs=30", "model.qs=30 model.q=45 backend=gpu"] {
        let lossy = run(&job, settings);
        assert!(lossy.report.warnings.is_empty(), "{:?}", lossy.report.warnings);
        for frequency in [7.0, 12.0, 20.0] {
            let kept = (spectrum(&lossy, 0, frequency) / spectrum(&lossless, 0, frequency)).norm();
            let quality = -PI * frequency * 0.4 / kept.ln();
            assert!((quality / 30.0 - 1.0).abs() < 0.05, "{settings}: Q = {quality} at {frequency} Hz");
        }
    }
}

#[test]
fn what_an_sh_source_cannot_reach_is_zero_and_says_so() {
    let job = half_space("time.duration=0.4");
    let results = run(
        &job,
        "receivers.components=[\"vy\",\"vz\",\"p\"] output={snapshots=[0.3],snapshot_components=[\"vy\",\"div\"]}",
    );
    assert!(difference(&results, &run(&job, "output.snapshots=[0.3]")) < 2e-4);
    assert!(
        ["traces_vz", "traces_p", "snapshots_div"]
            .iter()
            .all(|name| results.others[*name].to_f64().iter().all(|&value| value == 0.0))
    );
    assert!(
        matches!(&results.report.warnings[..], [a, b] if a.contains("vz and p") && b.contains("div")),
        "{:?}",
        results.report.warnings
    );
    let results = run(&job, "sources.kind=force-z receivers.components=[\"vz\",\"vy\"]");
    assert!(
        results.others["traces_vy"].to_f64().iter().all(|&value| value == 0.0)
            && results.report.warnings[0].contains("force-y")
    );

    let marine = "model={shape={x=91,z=61},spacing=10,layers=[{top=0,velocity=1500},{top=75,velocity=3000,vs=1500,density=2000}]}";
    for (config, words) in [
        (with(&job, "receivers.components=vz"), "Add \"vy\""),
        (with(&job, "sources.kind=force-x receivers.components=vy"), "\"force-y\""),
        (tiny("sources.kind=force-y"), "model.vs"),
        (tiny(&format!("{marine} sources.kind=force-y")), "grid.z"),
        (tiny(&format!("{marine} sources.kind=force-y grid.accuracy=0.05")), "grid.z"),
    ] {
        let refusal = Simulation::new(&config).err().unwrap().to_string();
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[test]
fn imaging_works_on_vs_unless_told_otherwise() {
    let model = |bump: f64| {
        let mut config = tiny(
            "model={velocity=3000,density=2000,shape={x=61,z=41},spacing=10} wavelet.peak_frequency=12 time.duration=0.7 tolerance=1e-3 backend=cpu
             sources={positions=[[50,0],[300,0],[550,0],[20,350],[580,350]],kind=\"force-y\"} receivers.line={from=[0,0],to=[600,0],count=31} imaging.iterations=16",
        );
        let vs = field([61, 41], |x, z| {
            1500.0 + bump * (-((x as f64 - 30.0).powi(2) + (z as f64 - 16.0).powi(2)) / 18.0).exp()
        });
        config.set_velocity(field([61, 41], |_, _| 3000.0));
        config.set_parameter("vs", vs.clone()).unwrap();
        (config, vs.to_f64())
    };
    let [(truth, true_vs), (start, first_vs)] = [120.0, 0.0].map(model);
    let observed: Array = run(&truth, "").traces;
    let imaging = Imaging::new(&start, &Data::Array(observed.into()), None).unwrap();
    let left = error(&imaging.invert().unwrap().arrays["vs"].to_f64(), &true_vs) / error(&first_vs, &true_vs);
    assert!(left < 0.6, "{left}");
    let images = imaging.migrate().unwrap().arrays;
    assert!(error(&images["image"].to_f64(), &images["image_vs"].to_f64()) == 0.0 && !images.contains_key("image_ps"));
}

#[test]
fn what_only_p_waves_feel_changes_no_trace_image_or_inversion() {
    let model = |bump: f64, has_others: bool| {
        let mut config = tiny(
            "model={velocity=3000,density=2000,qs=60,shape={x=61,z=41},spacing=10} wavelet.peak_frequency=10 time.duration=0.7 tolerance=1e-3 backend=cpu
             sources={positions=[[50,0],[550,0]],kind=\"force-y\"} receivers.line={from=[0,0],to=[600,0],count=31} grid.stencil=fitted
             imaging={iterations=2,frequencies=[7]}",
        );
        let vs = |x: usize, z: usize| {
            1500.0 + 4.0 * z as f64 + bump * (-((x as f64 - 30.0).powi(2) + (z as f64 - 12.0).powi(2)) / 18.0).exp()
        };
        config.set_velocity(field([61, 41], |x, z| 3000.0 + f64::from(has_others) * (60 * z + 10 * x) as f64));
        config.set_parameter("vs", field([61, 41], vs)).unwrap();
        with(&config, if has_others { "model.q=12 model.epsilon=0.02 model.delta=0.06" } else { "" })
    };
    let observed = Data::Array(run(&model(120.0, false), "").traces.into());
    let [plain, other] = [false, true].map(|has_others| {
        let start = model(0.0, has_others);
        let imaging = Imaging::new(&start, &observed, None).unwrap();
        let [image, found] = [imaging.migrate(), imaging.invert()].map(|findings| findings.unwrap().arrays);
        let change = found["vs"].to_f64().into_iter().zip(image["vs"].to_f64()).map(|(found, first)| found - first);
        [run(&start, "").traces.to_f64(), image["image"].to_f64(), change.collect()]
    });
    for (name, (other, plain)) in ["traces", "image", "update"].into_iter().zip(other.iter().zip(&plain)) {
        assert!(error(other, plain) < 1e-5, "{name}: {:e}", error(other, plain));
    }
}

#[test]
fn what_only_p_waves_feel_does_not_choose_the_grid() {
    let job = half_space("grid.accuracy=0.05");
    let [plain, other] = ["", "model.epsilon=0.02 model.delta=0.15"].map(|settings| run(&job, settings));
    assert_eq!(other.report.spacing, plain.report.spacing);
    assert!(difference(&other, &plain) < 1e-5, "{:e}", difference(&other, &plain));
}

#[test]
fn pictures_and_sections_show_vs_and_an_inversion_resumes() {
    let desk = Desk::new();
    let job = "job.toml model={velocity=3000,density=2000,shape={x=61,z=41},spacing=10} wavelet.peak_frequency=12 time.duration=0.5 sources.kind=force-y";
    desk.expect(&format!("run {job} model.vs=1550 -o data.h5"), 0, &[]);
    let job = format!("{job} model.vs=1500 --observed data.h5");
    desk.expect(&format!("gradient {job} -o gradient.npy"), 0, &[]);
    desk.expect("export gradient.npy.h5 --dataset gradient_vs -o by-vs.npy", 0, &[]);
    assert!(desk.dataset("gradient.npy.h5", "gradient_vs").iter().any(|&value| value != 0.0));
    assert!(desk.bytes("gradient.npy") == desk.bytes("by-vs.npy"));

    desk.expect(&format!("invert {job} imaging.iterations=2 -o found.h5"), 0, &[]);
    desk.expect(&format!("invert {job} imaging.iterations=4 -o found.h5 --resume"), 0, &["iteration 3 of 4"]);
    let misfit = desk.dataset("found.h5", "misfit");
    assert!(misfit[4] < misfit[2], "{misfit:?}");
    for result in ["gradient.npy.h5", "found.h5"] {
        let [usual, vs, velocity] = ["", "--parameter vs", "--parameter velocity"].map(|choice| {
            desk.expect(&format!("plot {result} {choice} -o picture.png --force"), 0, &[]);
            desk.bytes("picture.png")
        });
        assert!(usual == vs && usual != velocity, "{result}");
    }
}
