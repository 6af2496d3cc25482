//! Gradients, Born modelling, migration and inversion in 3-D.

use faberwave::{Array, Config};

use crate::physics::volume::wide_survey;
use crate::support::*;

const SHAPE: [usize; 3] = [21, 17, 15];

/// Zero on the faces, which the PML repeats.
fn blob() -> Array {
    volume(SHAPE, |at| {
        let is_inside = at.iter().zip(SHAPE).all(|(&at, side)| at > 0.0 && at < side as f64 - 1.0);
        f64::from(is_inside) * (-((at[0] - 11.0).powi(2) + (at[1] - 7.0).powi(2) + (at[2] - 5.0).powi(2)) / 16.0).exp()
    })
}

fn changed(config: &Config, by: f64) -> Config {
    let (mut config, sum) = (config.clone(), rough_rock().to_f64().into_iter().zip(blob().to_f64()));
    config.set_velocity(Array::from_f64(&SHAPE, sum.map(|(c, change)| c + by * change).collect()).unwrap());
    config
}

#[test]
fn the_gradient_matches_central_differences() {
    for settings in [
        "boundary.top=pressure-release method=leapfrog-corrected",
        "boundary.top=rigid method=faber",
        "boundary.top=absorbing precision=f32",
    ] {
        let config = rough_cube(&format!("boundary.pml_damping=500 precision=f64 {settings}"));
        let observed = run(&changed(&config, 150.0), "").traces;
        let misfit = |by: f64| {
            let traces = run(&changed(&config, by), "method=faber precision=f64 tolerance=1e-9").traces.to_f64();
            0.002 * traces.iter().zip(observed.to_f64()).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
        };
        let found = dot(&simulation(&config, "").gradient(&observed).unwrap().gradient.to_f64(), &blob().to_f64());
        let expected = (misfit(0.5) - misfit(-0.5)) / 1.0;
        assert!((found / expected - 1.0).abs() < 1e-3, "{settings}: {found:e} against {expected:e}");
    }
}

#[test]
fn born_modelling_is_the_derivative_and_has_the_gradient_as_its_adjoint() {
    let config = rough_cube("boundary.pml_damping=500");
    let [up, down] =
        [0.5, -0.5].map(|by| run(&changed(&config, by), "method=faber precision=f64 tolerance=1e-9").traces.to_f64());
    let expected: Vec<f64> = up.iter().zip(down).map(|(up, down)| up - down).collect();
    for settings in ["method=leapfrog-corrected", "method=leapfrog step=1e-4 tolerance=1e-5", "method=faber"] {
        let simulation = simulation(&config, settings);
        let born = simulation.born(&blob()).unwrap().traces;
        assert!(error(&born.to_f64(), &expected) < 1e-3, "{settings}");
        let back = dot(&simulation.born_adjoint(&born).unwrap().gradient.to_f64(), &blob().to_f64());
        assert!((back / dot(&born.to_f64(), &born.to_f64()) - 1.0).abs() < 1e-3, "{settings}");
    }
}

#[test]
fn a_gradient_is_the_same_from_checkpoints_and_on_the_gpu() {
    let config = rough_cube("boundary.pml_cells=4 time.duration=0.5");
    let observed = run(&changed(&config, 150.0), "").traces;
    for method in ["leapfrog-corrected", "faber"] {
        let of = |settings: &str| simulation(&config, &format!("method={method} {settings}")).gradient(&observed);
        // The least memory that will do.
        let message = of("memory=1MB").unwrap_err().to_string();
        let least = message
            .split(['(', ' '])
            .find_map(|word| word.parse().ok().filter(|&bytes: &u64| bytes > 1_000_000))
            .unwrap();
        let (whole, tight) = (of("").unwrap(), of(&format!("memory={least}")).unwrap());
        assert!(tight.report.storage.as_ref().unwrap().contains("recomputed"));
        assert!(error(&tight.gradient.to_f64(), &whole.gradient.to_f64()) < 1e-5, "{method}");
    }
    let config = with(&config, "time.duration=0.14 wavelet.delay=0.06 tolerance=1e-2 method=leapfrog-corrected");
    let observed = run(&changed(&config, 150.0), "").traces;
    let [cpu, gpu] =
        BACKENDS.map(|backend| simulation(&config, &format!("backend={backend}")).gradient(&observed).unwrap());
    assert!(error(&gpu.gradient.to_f64(), &cpu.gradient.to_f64()) < 1e-4);
}

#[test]
fn the_parts_of_a_wide_survey_sum_to_the_whole_gradient() {
    let observed = run(&wide_survey(250), "wavelet.peak_frequency=16").traces;
    let [parts, whole] =
        ["", "skip_quiet=false"].map(|settings| simulation(&wide_survey(250), settings).gradient(&observed).unwrap());
    assert!(error(&parts.gradient.to_f64(), &whole.gradient.to_f64()) < 1e-4);
}

#[test]
fn migration_finds_a_flat_reflector() {
    let desk = Desk::new();
    desk.write("job.toml", CUBE);
    let job = "job.toml model.shape={x=31,y=25,z=30} boundary.top=absorbing time.duration=0.45 solver.backend=cpu
        sources.positions=[[150,120,20]] receivers.grid={from=[0,0,20],to=[300,240,20],count=[11,9]}";
    desk.expect(
        &format!("run {job} -o data.sgy model.layers=[{{top=0,velocity=2000}},{{top=215,velocity=2500}}]"),
        0,
        &[],
    );
    desk.expect(&format!("migrate {job} --observed data.sgy -o image.h5"), 0, &[]);
    let column = &desk.dataset("image.h5", "image")[(15 * 25 + 12) * 30..][..30];
    let row = (8..30).max_by(|&a, &b| column[a].total_cmp(&column[b])).unwrap();
    assert!((22..=24).contains(&row) && column[row - 3] < 0.0, "{column:?}");
    assert!(desk.path("image.xdmf").exists());
}

#[test]
fn inversion_recovers_much_of_the_built_in_model() {
    let desk = Desk::new();
    desk.expect("init 3d.toml --example 3d", 0, &[]);
    let job = "3d.toml solver.backend=cpu grid.spacing=50 wavelet.peak_frequency=3 boundary.pml_cells=6 time.duration=2
        time.sample_interval=0.02 sources.grid.count=[3,2] imaging.frequencies=[] imaging.iterations=6";
    desk.expect(&format!("run {job} -o true.h5"), 0, &[]);
    desk.expect(&format!("invert {job} --observed true.h5 -o found.h5"), 0, &[]);
    let upper = |file: &str| -> Vec<f64> {
        desk.dataset(file, "velocity").chunks(17).flat_map(|column| column[..11].to_vec()).collect()
    };
    let [start, end] = ["found.iterations/0000.h5", "found.h5"].map(|file| error(&upper(file), &upper("true.h5")));
    assert!(end < 0.75 * start, "{start} to {end}");
}

/// A moment of 1 N m in crustal rock, recorded as strain rate, leaves a gradient below 1e-40.
#[test]
fn the_gradient_of_a_small_source_does_not_underflow_and_paraview_gets_every_part() {
    let desk = Desk::new();
    desk.write(
        "small.toml",
        "model = { velocity = 6000.0, vs = 3300.0, density = 2700.0, spacing = 50.0, shape = { x = 15, y = 9, z = 13 } }
         boundary = { top = 'absorbing', pml_cells = 6 }
         wavelet.peak_frequency = 6.0
         sources = { positions = [[100.0, 200.0, 200.0]], kind = 'moment' }
         receivers = { line = { from = [600.0, 200.0, 100.0], to = [600.0, 200.0, 500.0], count = 5 }, components = ['das'] }
         time = { duration = 0.6, sample_interval = 0.02 }
         solver = { backend = 'cpu', tolerance = 1e-3 }
         imaging.parameters = ['vs', 'density']",
    );
    let [small, large] = [1.0, 1e10].map(|moment| {
        let job = format!("small.toml sources.moment=[0,0,0,0,{moment:e},0] --force");
        desk.expect(&format!("run {job} -o data.h5"), 0, &[]);
        desk.expect(&format!("gradient {job} model.vs=3400 --observed data.h5 -o gradient.h5"), 0, &[]);
        let least_squares = "imaging={parameters=['vs'],migration_iterations=2,mute=false}";
        desk.expect(&format!("migrate {job} model.vs=3400 {least_squares} --observed data.h5 -o image.h5"), 0, &[]);
        let gradient = desk.dataset("gradient.h5", "gradient_vs").into_iter().map(|value| value / (moment * moment));
        [gradient.collect(), desk.dataset("image.h5", "image_vs")]
    });
    for (small, large) in small.iter().zip(&large) {
        assert!(error(small, large) < 1e-4, "{:e}", error(small, large));
    }
    let description = String::from_utf8(desk.bytes("gradient.xdmf")).unwrap();
    assert!(
        ["gradient_vs", "gradient_density"].iter().all(|name| description.contains(&format!("gradient.h5:/{name}<")))
    );
}
