//! Rows that thicken smoothly by a factor 2, against the exact solutions of `tests/cases`.

use std::path::Path;
use std::sync::Arc;

use crate::array::relative_error;
use crate::grid::rows::DepthMap;
use crate::grid::{Rows, Z};
use crate::job::gridding;
use crate::model::input::resample::Resampling;
use crate::model::{Model, Parameter};
use crate::{Array, Config, Simulation};

/// A case of flat layers, which are averaged over each row's extent. The rows go from `first` times the case's spacing to twice that.
fn stretched(path: &Path, first: f64, settings: &[(&str, &str)]) -> Simulation {
    let mut config = Config::read(path).unwrap();
    settings.iter().for_each(|(key, value)| config.set(key, value).unwrap());
    let mut simulation = Simulation::new(&config).unwrap();
    // With an accuracy to meet, a draft keeps the layers.
    config.set("grid.accuracy", "0.1").unwrap();
    let medium = crate::job::Job::draft(&config).unwrap().1.unwrap().input_model.medium.clone();

    let problem = &mut simulation.job.problem;
    let smoothstep = |t: f64| t * t * (3.0 - 2.0 * t);
    let thickness = |row: f64| first * smoothstep((row / 30.0).min(1.0)).exp2();
    // A map takes it as a function of depth. The midpoint rule finds the row there.
    let row_at = |depth: f64| {
        let step = depth / 1000.0;
        (0..1000).fold(0.0, |row, _| row + step / thickness(row + 0.5 * step / thickness(row)))
    };
    let depth = problem.model.grid.shape[Z] as f64 - 1.0;
    let map = DepthMap::new(depth, |depth| thickness(row_at(depth)));
    let grid = problem.model.grid.clone().with_rows(Rows::reaching(depth, map));
    assert_eq!(grid.rows.extremes(), [first, 2.0 * first]);
    let mut parameters = gridding::spread(&medium.parameters, medium.tops.as_ref().unwrap(), &grid, false);
    let backus = medium.backus(&parameters, &grid, problem.boundary.top, Resampling::Slowness);
    let model = Model { backus, ..Model::new(parameters.remove(Parameter::Velocity).unwrap(), grid) };
    problem.model = Arc::new(model.with_grids(parameters, problem.model.relaxation.clone()));
    simulation
}

fn case(name: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/cases/planes/{name}.toml"))
}

#[test]
fn exact_cases_stay_within_their_limits() {
    let cases = [
        ("lamb", 1.0, "cpu"),
        ("lamb", 1.0, "gpu"),
        ("lamb", 0.5, "cpu"),
        ("density", 0.25, "cpu"),
        ("viscoelastic", 0.7, "cpu"),
    ];
    for ((name, first, backend), method) in
        cases.into_iter().flat_map(|case| ["auto", "faber"].map(|method| (case, method)))
    {
        let text = std::fs::read_to_string(case(name)).unwrap();
        let limit: f64 = text.lines().next().unwrap().strip_prefix("# limit = ").unwrap().parse().unwrap();
        let exact = npyz::NpyFile::new(std::fs::File::open(case(name).with_extension("npy")).unwrap()).unwrap();
        let exact: Vec<f64> = exact.into_vec::<f32>().unwrap().into_iter().map(f64::from).collect();

        let simulation = stretched(&case(name), first, &[("solver.backend", backend), ("solver.method", method)]);
        let (results, components) = (simulation.run().unwrap(), &simulation.job.problem.instruments.components);
        for (component, exact) in components.iter().zip(exact.chunks(exact.len() / components.len())) {
            let error = relative_error(results.others[&component.dataset("traces")].to_f64(), exact.iter().copied());
            println!("{name} from {first}, {method} on the {backend}, {component:?}: {error:.4}");
            assert!(error < limit, "{component:?} of {name} from {first}, {method} on the {backend}: {error}");
        }
    }
}

#[test]
fn born_modelling_meets_differences_and_its_adjoint() {
    let settings = [
        ("solver.precision", "f64"),
        ("solver.tolerance", "1e-7"),
        ("solver.method", "faber"),
        ("time.duration", "0.6"),
    ];
    let simulation = stretched(&case("viscoelastic"), 0.8, &settings);
    let (model, mut random) = (&simulation.job.problem.model, fastrand::Rng::with_seed(4));
    // Derivatives hold the PML fixed, and that repeats the edges.
    let is_inside = |[x, _, z]: [usize; 3]| (1..model.grid.shape[0] - 1).contains(&x) && z + 1 < model.grid.shape[Z];
    let change: Vec<f64> =
        model.grid.whole().nodes().map(|node| f64::from(is_inside(node)) * (random.f64() - 0.5)).collect();
    let [more, less] = [0.5, -0.5].map(|step| {
        let (mut other, velocity) =
            (simulation.clone(), model.velocity.iter().zip(&change).map(|(c, change)| c + step * change));
        let changed = model.with_parameters([(Parameter::Velocity, crate::array::Values::F64(velocity.collect()))]);
        other.job.problem.model = Arc::new(Model { fastest: model.fastest, ..changed });
        other.run().unwrap()
    });
    let born = simulation.born(&Array::from_f64(&model.grid.sides(), change.clone()).unwrap()).unwrap();
    let both = |results: &crate::Results| ["traces_vx", "traces_vz"].map(|name| results.others[name].to_f64()).concat();
    let difference = both(&more).into_iter().zip(both(&less)).map(|(more, less)| more - less);
    assert!(relative_error(both(&born), difference) < 1e-4);

    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let image = simulation.born_adjoint(&Array::from_f64(&simulation.data_shape(), both(&born)).unwrap()).unwrap();
    assert!((dot(&image.gradient.to_f64(), &change) / dot(&both(&born), &both(&born)) - 1.0).abs() < 1e-5);
}
