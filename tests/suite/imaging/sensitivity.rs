//! Gradients and Born modelling for every physics and parameter, against differences and against each other.

use faberwave::{Array, Config, Gradient};

use crate::support::*;

const FINE: &str = "method=faber precision=f64 tolerance=1e-9";

/// A parameter's value at the top, and what it gains with each row.
fn trend(name: &str) -> [f64; 2] {
    match name {
        "velocity" => [2100.0, 20.0],
        "density" => [1800.0, 15.0],
        "vs" => [1150.0, 12.0],
        "q" => [35.0, 0.5],
        "qs" => [25.0, 0.3],
        "epsilon" => [0.12, 0.002],
        "tilt" | "azimuth" => [25.0, 1.5],
        _ => [0.03, 0.001],
    }
}

/// A job whose parameters all vary along every axis.
struct Site {
    config: Config,
    /// Without the PML's damping.
    bare: Config,
    shape: [usize; 3],
    names: Vec<&'static str>,
    water_rows: f64,
    /// The rows of water that each column has more than the one before.
    dip: f64,
}

impl Site {
    fn plane(names: &'static str, water_rows: f64, settings: &str) -> Self {
        let config = tiny(&format!(
            "model.shape={{x=33,z=25}} wavelet={{peak_frequency=14,delay=0.15}} time={{duration=0.42,sample_interval=0.006}}
             boundary.pml_cells=8 sources.positions=[[123,46]] receivers.positions=[[7,22],[200,131],[313,55]] {settings}"
        ));
        Self::new(config, 500.0, [33, 1, 25], names, water_rows)
    }

    fn volume(names: &'static str, water_rows: f64, settings: &str) -> Self {
        let config = cube(&format!(
            "model.shape={{x=12,y=10,z=12}} wavelet={{peak_frequency=20,delay=0.1}} time={{duration=0.18,sample_interval=0.004}}
             boundary.pml_cells=3 sources.positions=[[50,40,30]] receivers.positions=[[93,21,22],[24,66,82]] {settings}"
        ));
        Self::new(config, 700.0, [12, 10, 12], names, water_rows)
    }

    fn new(config: Config, damping: f64, shape: [usize; 3], names: &'static str, water_rows: f64) -> Self {
        let names: Vec<&str> = ["velocity"].into_iter().chain(names.split_whitespace()).collect();
        let bare = with(&config, &format!("imaging.parameters={}", format!("{names:?}").replace(' ', "")));
        Self {
            config: with(&bare, &format!("boundary.pml_damping={damping}")),
            bare,
            shape,
            names,
            water_rows,
            dip: 0.0,
        }
    }

    fn stretched(self) -> Self {
        Self { config: with(&self.bare, "boundary={absorber='stretched',pml_cells=6}"), ..self }
    }

    fn array(&self, before: &[usize], values: Vec<f64>) -> Array {
        Array::from_f64(&before.iter().chain(&self.shape).copied().filter(|&side| side > 1).collect::<Vec<_>>(), values)
            .unwrap()
    }

    fn rock(&self, name: &str) -> Vec<f64> {
        let [first, gain] = trend(name);
        let value = |[x, y, z]: [f64; 3]| match name {
            "velocity" | "density" | "vs" if z < self.water_rows + self.dip * x => {
                [1500.0, 1000.0, 0.0][["velocity", "density", "vs"].iter().position(|known| *known == name).unwrap()]
            }
            _ => first + gain * (z + 2.0 * (0.5 * x + 0.9 * y + first).sin()),
        };
        volume(self.shape, value).to_f64()
    }

    /// Of about 1 %, but not on the faces that the PML repeats.
    fn change(&self, name: &str) -> Vec<f64> {
        let (mut random, mut rock) = (fastrand::Rng::with_seed(name.len() as u64), self.rock(name).into_iter());
        let is_inside = |at: [f64; 3]| {
            at.iter().zip(self.shape).all(|(&at, side)| side == 1 || (at > 0.0 && at < side as f64 - 1.0))
        };
        volume(self.shape, |at| 0.01 * rock.next().unwrap() * f64::from(is_inside(at)) * (random.f64() - 0.3)).to_f64()
    }

    fn changed(&self, which: &str, by: f64) -> Config {
        let mut config = self.config.clone();
        for &name in &self.names {
            let by = if name == which || which == "all" { by } else { 0.0 };
            let values = self.rock(name).into_iter().zip(self.change(name)).map(|(value, change)| value + by * change);
            config.set_parameter(name, self.array(&[], values.collect())).unwrap();
        }
        config
    }

    fn along(&self, gradient: &Gradient, name: &str) -> f64 {
        let by_parameter =
            if name == "velocity" { &gradient.gradient } else { &gradient.others[&format!("gradient_{name}")] };
        dot(&by_parameter.to_f64(), &self.change(name))
    }

    /// `components` are the receivers', in the order of their names.
    fn check(&self, components: &str, settings: &str, limit: f64) {
        let names: Vec<&str> = components.split(',').collect();
        let settings = &format!("{FINE} receivers.components={} {settings}", format!("{names:?}").replace(' ', ""));
        let (simulation, label) =
            (simulation(&self.changed("", 0.0), settings), format!("{:?} {settings}", self.names));
        let data = |results: faberwave::Results| {
            if self.names.len() == 1 && names == ["p"] {
                vec![results.traces.to_f64()]
            } else {
                crate::support::components(&results, &names)
            }
        };
        let (results, mut random) = (simulation.run().unwrap(), fastrand::Rng::with_seed(1));
        let shape = [&[1], &[names.len()][..usize::from(names.len() > 1)], &results.traces.shape()[1..]].concat();
        // Noise, on the scale of each component.
        let weights: Vec<f64> = data(results)
            .iter()
            .flat_map(|trace| vec![dot(trace, trace).sqrt(); trace.len()])
            .map(|size| (random.f64() - 0.4) / size)
            .collect();
        let gradient = simulation.born_adjoint(&Array::from_f64(&shape, weights.clone()).unwrap()).unwrap();
        let difference = |which: &str| {
            let [more, less] =
                [0.02, -0.02].map(|by| dot(&data(run(&self.changed(which, by), settings)).concat(), &weights));
            (more - less) / 0.04
        };
        for &name in &self.names {
            let ratio = self.along(&gradient, name) / difference(name);
            assert!((ratio - 1.0).abs() < 1e-3, "{name} of {label}: {ratio}");
        }
        let change = self.array(&[self.names.len()], self.names.iter().flat_map(|name| self.change(name)).collect());
        let ratio = dot(&data(simulation.born(&change).unwrap()).concat(), &weights)
            / self.names.iter().map(|name| self.along(&gradient, name)).sum::<f64>();
        println!("{label}: {:.1e}", ratio - 1.0);
        assert!((ratio - 1.0).abs() < limit, "the dot test of {label}: {:e}", ratio - 1.0);
    }
}

#[test]
fn every_fluid() {
    Site::plane("density", 0.0, "").check("p,vz", "", 1e-6);
    Site::plane("density q", 0.0, "boundary.top=rigid sources.kind=force-x").check("p,vx", "", 1e-6);
    Site::plane("density q epsilon delta", 0.0, "boundary.top=absorbing").check("p,das", "", 1e-6);
}

#[test]
fn every_solid() {
    Site::plane("density vs", 0.0, "sources.kind=force-z sources.positions=[[123,0]]").check("vx,vz", "", 1e-6);
    Site::plane("density vs", 7.0, "").check("p,vx,vz", "", 1e-6);
    let moment = "sources={kind='moment',moment=[1,-2,0.7],positions=[[123,14]]}";
    Site::plane("density vs q qs epsilon delta", 0.0, moment).check("p,vz,das", "", 1e-6);
    Site::plane("density vs q", 0.0, "grid.stencil=fitted").check("p", "", 1e-6);
}

/// The source and a receiver lie on the seabed.
#[test]
fn strata_and_stretched_layers() {
    let stretched = Site::stretched;
    let points = "sources.positions=[[123,25]] receivers.positions=[[7,12],[200,131],[313,25]]";
    stretched(Site::plane("density vs", 3.0, points)).check("p,vx,vz", "", 1e-6);
    stretched(Site::plane("density vs q qs epsilon", 7.0, "boundary.top=absorbing")).check("p,vz", "", 1e-6);
    stretched(Site::plane("density vs", 3.0, points)).check("vz", "method=leapfrog-corrected tolerance=1e-5", 1e-4);
    stretched(Site::plane("density vs", 7.0, "time.duration=0.3")).check("p", "backend=gpu tolerance=1e-7", 1e-5);
    stretched(Site::volume("vs", 3.0, "")).check("p,vz", "", 1e-6);
    Site::plane("density", 5.0, "").check("p", "", 1e-6);
}

#[test]
fn relief() {
    let hill = "model.surface=[[0,32],[110,5],[220,41],[320,12]]";
    let on_it =
        format!("{hill} sources={{datum='surface',positions=[[123,0]],kind='force-z'}} receivers.datum=surface");
    Site::plane("density vs", 0.0, &on_it).stretched().check("p,vx,vz", "", 1e-6);
    // The slope's terms beside an edge are taken without the PML's first cells.
    Site::plane("density q", 0.0, &format!("{hill} receivers.datum=surface")).check("p", "", 1e-4);
    Site::plane("vs", 0.0, &format!("{on_it} boundary.bottom=free")).stretched().check(
        "vz",
        "method=leapfrog-corrected tolerance=1e-5",
        1e-4,
    );
    let nodes = "receivers={datum='seabed',positions=[[37,0],[200,41],[290,0]]}";
    Site { dip: 0.25, ..Site::plane("density vs", 5.5, nodes).stretched() }.check("p,vx,vz", "", 1e-6);
    Site { dip: 0.25, ..Site::volume("vs", 3.5, "").stretched() }.check("p,vy", "", 1e-6);
}

#[test]
fn tilt() {
    Site::plane("epsilon delta tilt", 0.0, "").stretched().check("p,vz", "", 1e-6);
    Site::plane("density vs q qs epsilon tilt", 0.0, "").stretched().check("p,vx", "", 1e-6);
    let under_hill = "model.surface=[[0,12],[110,5],[220,21],[320,12]] time.duration=0.3";
    Site::plane("vs epsilon tilt", 0.0, under_hill).stretched().check("vz", "backend=gpu tolerance=1e-7", 1e-5);
    Site::volume("vs epsilon tilt azimuth", 0.0, "").stretched().check("p", "", 1e-6);
}

#[test]
fn volumes() {
    Site::volume("", 0.0, "").check("p", "", 1e-6);
    Site::volume("density q", 0.0, "").check("p,vy", "", 1e-6);
    Site::volume("density epsilon delta", 0.0, "sources.kind=force-y").check("p", "", 1e-6);
    Site::volume("density vs qs epsilon", 0.0, "").check("p,vx", "", 1e-6);
}

#[test]
fn other_methods() {
    let site =
        Site::plane("density vs q", 6.0, "sources={positions=[[123,36],[200,40]],simultaneous=true,delays=[0,0.02]}");
    site.check("p,vz", "method=leapfrog-corrected tolerance=1e-5", 1e-4);
    Site::plane("density vs", 0.0, "sources.kind=force-x").check("p", "method=leapfrog-corrected tolerance=1e-5", 1e-4);
    Site::plane("density", 0.0, "").check("vz", "method=rk9-7 tolerance=1e-6", 1e-4);
}

#[test]
fn back_ends_and_memory_budgets_agree() {
    for (site, method) in [
        (Site::plane("density vs q", 6.0, ""), "auto"),
        (Site::volume("vs", 0.0, "time.duration=0.14"), "auto"),
        (Site::plane("density", 0.0, "time.duration=0.3"), "faber"),
    ] {
        let settings = format!("method={method} tolerance=1e-3 receivers.components=vz");
        let observed = run(&site.changed("all", 5.0), &settings).traces;
        let gradient =
            |more: &str| simulation(&site.changed("", 0.0), &format!("{settings} {more}")).gradient(&observed).unwrap();
        let whole = gradient("");
        let kept: bytesize::ByteSize =
            whole.report.storage.as_ref().unwrap().split_once("at most ").unwrap().1.parse().unwrap();
        let program_bytes = if site.shape[1] > 1 { 0 } else { 23_000_000 };
        let tight = gradient(&format!("memory={}", whole.report.memory_bytes - program_bytes - kept.0 / 2));
        assert!(
            !tight.report.storage.as_ref().unwrap().starts_with("all")
                || tight.report.storage.as_ref().unwrap().contains("offloaded")
        );
        for (found, name) in [tight, gradient("backend=gpu")]
            .iter()
            .flat_map(|found| site.names.iter().map(move |name| (found, format!("gradient_{name}"))))
        {
            let error = error(&found.others[&name].to_f64(), &whole.others[&name].to_f64());
            assert!(error < 1e-4, "{name} of {:?} on the {}: {error:e}", site.names, found.report.backend);
        }
    }
    let site = Site::plane("density vs q", 6.0, "tolerance=1e-2 time.duration=0.3");
    let change = site.array(&[4], site.names.iter().flat_map(|name| site.change(name)).collect());
    let [cpu, gpu] = BACKENDS
        .map(|backend| simulation(&site.changed("", 0.0), &format!("backend={backend}")).born(&change).unwrap());
    assert!(difference(&gpu, &cpu) < 1e-4);
}

#[test]
fn the_wavelet_the_strength_and_the_moment() {
    let pulse = |by: f64| {
        let sample = |time: f64| ricker(14.0, time - 0.15) + by * ricker(10.0, time - 0.19);
        Array::from_f64(&[200], (0..200).map(|at| sample(f64::from(at) * 0.002)).collect()).unwrap()
    };
    for (names, source, method) in [
        ("", "", "tolerance=1e-6"),
        ("density", "", FINE),
        ("density vs", "sources.kind=force-z", "tolerance=1e-5"),
        ("density vs", "sources={kind='moment',moment=[1,-2,0.7]}", "tolerance=1e-5"),
    ] {
        let site = Site::plane(
            names,
            0.0,
            &format!("{source} imaging.source_gradient=true sources.delays=[0.013] precision=f64 {method}"),
        );
        let job = |by: f64| {
            let mut config = with(&site.changed("", 0.0), "wavelet.sample_interval=0.002");
            config.set_wavelet(pulse(by));
            config
        };
        let weights = run(&job(0.8), "").traces;
        let total = |config: &Config, settings: &str| dot(&run(config, settings).traces.to_f64(), &weights.to_f64());
        let gradient = simulation(&job(0.0), "").born_adjoint(&weights).unwrap();
        let along: Vec<f64> = pulse(1.0).to_f64().iter().zip(pulse(0.0).to_f64()).map(|(a, b)| a - b).collect();
        let mut ratios = vec![
            dot(&gradient.others["gradient_wavelet"].to_f64(), &along) / (total(&job(0.5), "") - total(&job(-0.5), "")),
            gradient.others["gradient_strength"].to_f64()[0] / total(&job(0.0), ""),
        ];
        if let Some(moment) = gradient.others.get("gradient_moment") {
            ratios.push(dot(&moment.to_f64(), &[0.3, 1.0, -2.0]) / total(&job(0.0), "sources.moment=[0.3,1,-2]"));
        }
        assert!(
            ratios.len() == 2 + usize::from(source.contains("moment"))
                && ratios.iter().all(|ratio| (ratio - 1.0).abs() < 1e-3),
            "{names} {source}: {ratios:?}"
        );
    }
}

#[test]
fn gradients_on_the_files_own_nodes() {
    for (names, water_rows, grid) in [
        ("", 0.0, "resample='band-limited'"),
        ("density vs q", 0.0, "resample='band-limited'"),
        ("", 0.0, "resample='slowness'"),
        ("density vs", 0.0, "resample='slowness'"),
        ("density vs", 7.0, "resample='band-limited'"),
        ("density vs", 7.0, "resample='slowness'"),
    ] {
        let settings = format!(
            "{FINE} grid={{spacing=16,{grid}}} boundary.pml_cells=0 wavelet={{peak_frequency=9,delay=0.22}} imaging.file_nodes=true"
        );
        let site = Site::plane(names, water_rows, &settings);
        let weights = run(&site.changed("all", 3.0), "").traces;
        let gradient = simulation(&site.changed("", 0.0), "").born_adjoint(&weights).unwrap();
        for &name in &site.names {
            let [more, less] =
                [0.02, -0.02].map(|by| dot(&run(&site.changed(name, by), "").traces.to_f64(), &weights.to_f64()));
            let on_file = &gradient.others
                [&if name == "velocity" { "file_gradient".into() } else { format!("file_gradient_{name}") }];
            let ratio = dot(&on_file.to_f64(), &site.change(name)) * 0.04 / (more - less);
            assert!((ratio - 1.0).abs() < 1e-3, "{name} of {names}, {grid}: {ratio}");
        }
    }
}

const SEABED: &str = "job.toml model.shape={x=61,z=41} model.spacing=20 wavelet.peak_frequency=5 boundary={top='absorbing',pml_cells=10}
    sources.line={from=[100,60],to=[1100,60],count=4} receivers={components=['vx','vz'],line={from=[0,120],to=[1200,120],count=31}}
    time={duration=1.6,sample_interval=0.016} solver.tolerance=1e-2";

fn layers(middle: &str) -> String {
    let rock = "velocity=2400,vs=1300,density=2100";
    format!(
        "model.layers=[{{top=0,velocity=1500,density=1000}},{{top=110,{rock}}},{{top=470,{middle}}},{{top=510,{rock}}}]"
    )
}

#[test]
fn a_solid_has_images_of_reflected_and_of_converted_waves() {
    let (desk, job) = (
        Desk::new(),
        format!("{SEABED} grid.spacing=10 wavelet.peak_frequency=14 time={{duration=1,sample_interval=0.008}}"),
    );
    desk.expect(&format!("run {job} {} -o data.sgy", layers("velocity=2700,vs=1550,density=2100")), 0, &[]);
    let smooth = layers("velocity=2400,vs=1300,density=2100");
    desk.expect(&format!("migrate {job} {smooth} --observed data.sgy imaging.water_depth=260 -o image.h5"), 0, &[]);
    for name in ["image", "image_ps"] {
        let image = desk.dataset("image.h5", name);
        let stack = |row: usize| (30..91).map(|x| image[x * 81 + row]).sum::<f64>();
        let strongest = (32..81).max_by(|&a, &b| stack(a).abs().total_cmp(&stack(b).abs())).unwrap();
        assert!(
            (47..=51).contains(&strongest) && stack(strongest) > 0.0,
            "{name}: {:?}",
            (0..81).map(stack).collect::<Vec<_>>()
        );
    }
    desk.expect("plot image.h5 --component ps -o ps.png", 0, &[]);
}

#[test]
fn several_parameters_are_inverted_within_their_bounds_and_resume() {
    let desk = Desk::new();
    desk.expect(&format!("run {SEABED} {} -o data.h5", layers("velocity=2600,vs=1180,density=2100")), 0, &[]);
    let job = format!(
        "{SEABED} {} --observed data.h5 imaging={{parameters=['vs','velocity'],water_depth=160}}",
        layers("velocity=2400,vs=1300,density=2100")
    );
    desk.expect(&format!("invert {job} imaging={{iterations=4,vs_bounds=[1270,1400]}} -o found.h5"), 0, &[]);
    desk.expect(
        &format!("invert {job} imaging={{iterations=7,vs_bounds=[1270,1400]}} -o found.h5 --resume"),
        0,
        &["iteration 5 of 7"],
    );
    let [misfit, vp, vs] = ["misfit", "velocity", "vs"].map(|name| desk.dataset("found.h5", name));
    assert!(
        misfit[7] < 0.6 * misfit[0] && vs.iter().all(|&vs| vs == 0.0 || (1270.0..=1400.0).contains(&vs)),
        "{misfit:?}"
    );
    assert!(
        vp[30 * 41 + 24] > 2420.0 && vs[30 * 41 + 24] < 1280.0 && vs[30 * 41 + 3] == 0.0,
        "{} {}",
        vp[30 * 41 + 24],
        vs[30 * 41 + 24]
    );

    desk.expect(&format!("gradient {job} -o gradient.h5"), 0, &[]);
    assert!(
        desk.dataset("gradient.h5", "gradient_vs")
            .chunks(41)
            .all(|column| column[..9] == [0.0; 9] && column[20] != 0.0)
    );
    desk.expect("plot gradient.h5 --parameter vs -o vs.png", 0, &[]);
    desk.expect(&format!("gradient {job} imaging.parameters=q"), 2, &["no q", "model.q"]);
    desk.expect(&format!("gradient {job} imaging.parameters=['vs','vs']"), 2, &["each once"]);
    desk.expect(&format!("invert {job} imaging.density_scale=2"), 2, &["density", "not inverted"]);
    desk.expect(&format!("migrate {job} imaging.compensate_q=true"), 2, &["no Q"]);
}

#[test]
fn migration_makes_up_for_q() {
    let desk = Desk::new();
    let job = "job.toml model.shape={x=81,z=61} boundary={top='absorbing',pml_cells=10} sources.line={from=[100,20],to=[700,20],count=4}
        receivers.line={from=[0,20],to=[800,20],count=41} time.duration=0.8 solver.tolerance=1e-2";
    let amplitude = |loss: &str, more: &str| {
        let layers = "model.layers=[{top=0,velocity=2000},{top=445,velocity=2200},{top=465,velocity=2000}]";
        desk.expect(&format!("run {job} {layers} {loss} -o data.h5 --force"), 0, &[]);
        desk.expect(&format!("migrate {job} {loss} {more} --observed data.h5 -o image.h5 --force"), 0, &[]);
        desk.dataset("image.h5", "image")[40 * 61..][35..55].iter().map(|value| value * value).sum::<f64>().sqrt()
    };
    let [lossless, lossy, restored] = [("", ""), ("model.q=25", ""), ("model.q=25", "imaging.compensate_q=true")]
        .map(|(loss, more)| amplitude(loss, more));
    assert!(lossy < 0.5 * lossless && (restored / lossless - 1.0).abs() < 0.25, "{lossless} {lossy} {restored}");
}

#[test]
fn gamma_in_a_volume() {
    Site::volume("vs qs gamma", 0.0, "model.q=60 sources.kind=force-y").check("vx,vy", "", 1e-6);
}

#[test]
fn sh_waves() {
    let mut site = Site::plane("density vs qs gamma", 0.0, "sources.kind=force-y");
    site.names.remove(0);
    site.config.set_velocity(site.array(&[], site.rock("velocity")));
    site.config = with(&site.config, "imaging.parameters=[\"density\",\"vs\",\"qs\",\"gamma\"]");
    site.check("vy", "", 1e-6);
    site.check("vy", "backend=gpu boundary.top=absorbing tolerance=1e-7", 1e-5);
}
