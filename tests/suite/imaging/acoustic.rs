//! Gradients against differences, Born against its adjoint, and the commands built on them.

use faberwave::{Array, Config};

use crate::running::survey::start_until;
use crate::support::*;

const SHAPE: [usize; 2] = [61, 41];

fn background(x: usize, z: usize) -> f64 {
    1800.0 + 15.0 * z as f64 + 2.0 * x as f64
}

/// Random inside the model. It includes the first row where no PML repeats that.
fn perturbation(top: &str) -> Array {
    let mut random = fastrand::Rng::with_seed(9);
    field(SHAPE, |x, z| {
        f64::from((1..60).contains(&x) && (usize::from(top == "absorbing")..40).contains(&z)) * (random.f64() - 0.3)
    })
}

/// The background plus `amount` times the perturbation. The damping is given, so that it does not move too.
fn job(top: &str, amount: f64) -> Config {
    let (change, mut config) =
        (perturbation(top).to_f64(), tiny(&format!("boundary.top={top} boundary.pml_damping=230")));
    config.set_velocity(field(SHAPE, |x, z| background(x, z) + amount * change[x * SHAPE[1] + z]));
    with(&config, "sources.positions=[[150,20],[433,27]] receivers.line={from=[5,14],to=[595,14],count=9}")
}

/// Data of a model with a fast block in it.
fn observed(top: &str) -> Array {
    let mut config = job(top, 0.0);
    config.set_velocity(field(SHAPE, |x, z| {
        background(x, z) + 300.0 * f64::from((20..40).contains(&x) && (15..25).contains(&z))
    }));
    run(&config, "precision=f64").traces
}

#[test]
fn the_gradient_matches_central_differences() {
    for top in ["pressure-release", "rigid", "absorbing"] {
        let data = observed(top);
        for method in ["faber", "faber step=0.04", "leapfrog-corrected", "rk9-7 tolerance=1e-6", "faber tolerance=1e-8"]
        {
            let settings = format!("precision=f64 method={method}");
            let misfit = |amount: f64| {
                let residual: Vec<f64> = run(&job(top, amount), &settings)
                    .traces
                    .to_f64()
                    .iter()
                    .zip(data.to_f64())
                    .map(|(a, b)| a - b)
                    .collect();
                0.5 * 0.004 * dot(&residual, &residual)
            };
            let result = simulation(&job(top, 0.0), &settings).gradient(&data).unwrap();
            let ratio =
                dot(&result.gradient.to_f64(), &perturbation(top).to_f64()) / ((misfit(0.05) - misfit(-0.05)) / 0.1);
            println!("{top}, {method}: {:.1e}", ratio - 1.0);
            assert!((ratio - 1.0).abs() < 1e-4, "{top}, {method}: {ratio}");
            assert!((result.misfit / misfit(0.0) - 1.0).abs() < 1e-4);
        }
    }
}

#[test]
fn born_is_the_derivative_and_passes_the_dot_product_test() {
    let mut random = fastrand::Rng::with_seed(4);
    let noise = Array::from_f64(&[2, 9, 101], (0..2 * 9 * 101).map(|_| random.f64() - 0.5).collect()).unwrap();
    for (top, settings, limit) in [
        ("pressure-release", "method=faber tolerance=1e-9", 1e-7),
        ("rigid", "method=hork tolerance=1e-9", 1e-7),
        ("absorbing", "method=leapfrog-corrected tolerance=1e-6", 1e-5),
        ("rigid", "method=faber tolerance=1e-9 backend=gpu", 1e-7),
    ] {
        // Born differentiates the wavelet twice, so these tolerances need one that starts smoothly.
        let settings = format!("precision=f64 wavelet.delay=0.14 {settings}");
        let (simulation, change) = (simulation(&job(top, 0.0), &settings), perturbation(top));
        let born = simulation.born(&change).unwrap().traces.to_f64();
        let ratio = dot(&born, &noise.to_f64())
            / dot(&simulation.born_adjoint(&noise).unwrap().gradient.to_f64(), &change.to_f64());
        println!("{top}, {settings}: {:.1e}", ratio - 1.0);
        assert!((ratio - 1.0).abs() < limit, "{top}, {settings}: {ratio}");

        let [more, less] = [0.05, -0.05].map(|amount| {
            run(&job(top, amount), "precision=f64 method=faber tolerance=1e-11 wavelet.delay=0.14").traces.to_f64()
        });
        assert!(
            error(&born, &more.iter().zip(less).map(|(a, b)| (a - b) / 0.1).collect::<Vec<_>>()) < 1e-5,
            "{top}, {settings}"
        );
    }
}

#[test]
fn back_ends_and_memory_budgets_agree() {
    let (config, data) = (job("pressure-release", 0.0), observed("pressure-release"));
    for method in ["faber", "leapfrog-corrected"] {
        let gradient =
            |settings: &str| simulation(&config, &format!("method={method} {settings}")).gradient(&data).unwrap();
        let whole = gradient("threads=1");
        assert!(whole.report.storage.as_ref().unwrap().starts_with("all"));
        // The last is so tight that several stretches are recomputed from rest.
        let kept: bytesize::ByteSize =
            whole.report.storage.as_ref().unwrap().split_once("at most ").unwrap().1.parse().unwrap();
        for (backend, share) in [("cpu", 0.5), ("gpu", 0.5), ("cpu", 0.15)] {
            let budget = whole.report.memory_bytes - 23_000_000 - (kept.0 as f64 * (1.0 - share)) as u64;
            let tight = gradient(&format!("backend={backend} memory={budget}"));
            assert!(tight.report.storage.as_ref().unwrap().contains("recomputed"));
            let error = error(&tight.gradient.to_f64(), &whole.gradient.to_f64());
            assert!(error < 1e-4, "{method} on {backend}: {error:e}");
        }
    }
}

/// The model is deep and wide enough for the region to grow and shrink, and for fields to be kept in part.
#[test]
fn skipping_quiet_regions_changes_neither_the_gradient_nor_born() {
    let shape = [170, 130];
    let mut config =
        tiny("model.shape={x=170,z=130} boundary.pml_cells=10 time.duration=0.6 wavelet.peak_frequency=20");
    let mut random = fastrand::Rng::with_seed(3);
    config.set_velocity(field(shape, |_, z| 2000.0 + 4.0 * z as f64 + 100.0 * random.f64()));
    let data = Array::from_f64(&[1, 7, 151], vec![0.0; 7 * 151]).unwrap();
    let change = field(shape, |_, _| random.f64());
    for (method, backend) in [("faber", "cpu"), ("leapfrog-corrected", "cpu"), ("faber", "gpu")] {
        let whole = simulation(&config, &format!("method={method} skip_quiet=false"));
        let skipping = simulation(&config, &format!("method={method} backend={backend}"));
        let [expected, found] = [&whole, &skipping].map(|simulation| simulation.gradient(&data).unwrap());
        assert!(found.report.cell_updates.unwrap() * 10 < expected.report.cell_updates.unwrap() * 7);
        let error = error(&found.gradient.to_f64(), &expected.gradient.to_f64());
        assert!(error < 1e-5, "{method} on {backend}: {error:e}");
        if backend == "cpu" {
            let error = difference(&skipping.born(&change).unwrap(), &whole.born(&change).unwrap());
            assert!(error < 1e-5, "Born by {method}: {error:e}");
        }
    }
}

#[test]
fn data_that_does_not_fit_is_refused_by_shot_and_trace() {
    let (desk, two) = (Desk::new(), "sources.positions=[[150,20],[430,30]]");
    for name in ["data.h5", "data.sgy"] {
        desk.expect(&format!("run job.toml {two} -o {name}"), 0, &[]);
        let gradient = format!("gradient job.toml --force --observed {name}");
        assert!(desk.json(&format!("{gradient} {two}"))["misfit"].as_f64().unwrap() < 1e-12);
        // The config holds over trace headers, but a result knows where it was modelled.
        let status = if name == "data.h5" { 2 } else { 0 };
        desk.expect(
            &format!("{gradient} sources.positions=[[150,20],[400,30]]"),
            status,
            &["shot 1, trace 0", "[430, 30]", "[400, 30]"],
        );
        desk.expect(&format!("{gradient} {two} receivers.line.to=[540,30]"), status, &["shot 0, trace 1", "receiver"]);
        desk.expect(&format!("{gradient} {two} receivers.line.count=8"), 2, &["shot 0 has 7 traces"]);
        assert!(desk.json(&format!("{gradient} {two} time.duration=0.5"))["misfit"].as_f64().unwrap() < 1e-12);
        desk.expect(&format!("{gradient} sources.positions=[[150,20],[430,30],[500,30]]"), 2, &["shot 2 is missing"]);
    }
    let mut bytes = desk.bytes("data.sgy");
    bytes[3600 + 10 * (240 + 404) + 240 + 4 * 17..][..4].copy_from_slice(&f32::NAN.to_be_bytes());
    desk.write("data.sgy", bytes);
    desk.expect(&format!("gradient job.toml {two} --observed data.sgy"), 2, &["shot 1, trace 3", "NaN", "sample 17"]);
    desk.expect(
        "gradient job.toml --observed data.h5 boundary.top=neumann sources.positions=[[150,200]]",
        2,
        &["neumann", "rigid"],
    );
}

/// A desk with `true.bin` and the data of a survey over it.
fn surveyed(velocity: fn(usize, usize) -> f32) -> (Desk, &'static str) {
    let (desk, survey) = (
        Desk::new(),
        "job.toml sources.line={from=[50,20],to=[550,20],count=4} receivers.line.count=31 boundary.top=absorbing \
         time.duration=0.6",
    );
    desk.write(
        "true.bin",
        (0..61 * 41).flat_map(|node| velocity(node / 41, node % 41).to_le_bytes()).collect::<Vec<u8>>(),
    );
    desk.expect(&format!("run {survey} model.file=true.bin model.axes=xz -o data.h5"), 0, &[]);
    (desk, survey)
}

#[test]
fn migration_puts_a_thin_fast_layer_at_its_depth() {
    let (desk, survey) = surveyed(|_, z| if z == 28 { 2300.0 } else { 2000.0 });
    desk.expect(&format!("migrate {survey} --observed data.h5 -o image.h5"), 0, &[]);
    for column in desk.dataset("image.h5", "image").chunks(41).skip(20).take(21) {
        let strongest = (0..41).max_by(|&a, &b| column[a].abs().total_cmp(&column[b].abs())).unwrap();
        assert!(strongest == 28 && column[28] > 0.0, "{column:?}");
    }
    desk.expect("plot image.h5 -o image.png", 0, &[]);
}

#[test]
fn inversion_finds_a_lens_within_its_bounds_and_resumes() {
    let lens =
        |x: usize, z: usize| 2000.0 + 150.0 * (-((x as f32 - 30.0).powi(2) + (z as f32 - 17.0).powi(2)) / 18.0).exp();
    let (desk, survey) = surveyed(lens);
    let invert = format!(
        "invert {survey} --observed data.h5 \
         imaging={{frequencies=[12],iterations=8,water_depth=60,velocity_bounds=[1990,2300]}}"
    );
    desk.expect(&format!("{invert} -o whole.h5"), 0, &["iteration 16 of 16"]);
    let (misfit, found) = (desk.dataset("whole.h5", "misfit"), desk.dataset("whole.h5", "velocity"));
    assert!(misfit[16] < 0.05 * misfit[0], "{misfit:?}");
    let anomaly = field(SHAPE, |x, z| f64::from(lens(x, z)) - 2000.0).to_f64();
    assert!(error(&found.iter().map(|c| c - 2000.0).collect::<Vec<_>>(), &anomaly) < 0.7);
    assert!(found.iter().all(|&c| c >= 1990.0) && found.chunks(41).all(|column| column[..=6] == [2000.0; 7]));
    assert_eq!(desk.list("whole.iterations").len(), 17);

    for iteration in ["0003.h5", "0009.h5"] {
        let mut child = start_until(&desk, &format!("{invert} -o cut.h5 --resume"), || {
            desk.path("cut.iterations").join(iteration).exists()
        });
        child.kill().and_then(|()| child.wait()).unwrap();
    }
    assert!(!desk.expect(&format!("{invert} -o cut.h5 --resume"), 0, &[]).stderr.contains("iteration 5 of"));
    assert!(desk.dataset("cut.h5", "velocity") == found && desk.dataset("cut.h5", "misfit") == misfit);
    desk.expect("plot cut.h5 -o misfit.png --what misfit", 0, &[]);
}

#[test]
fn born_modelling_says_where_its_traces_are_too_small_for_f32() {
    let warns = |size: f64| {
        let results =
            simulation(&job("absorbing", 0.0), "").born(&field(SHAPE, |_, z| size * f64::from(z == 20))).unwrap();
        results.report.warnings.iter().any(|warning| warning.contains("f32 loses its digits"))
    };
    assert_eq!([1.0, 1e-45, 0.0].map(warns), [false, true, false]);
}
