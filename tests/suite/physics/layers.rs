//! Every physics against exact solutions for flat layers, which were found by discrete wavenumbers, with no grid.

use crate::support::*;

/// A case's first line gives the limit for each component.
pub fn check(name: &str, settings: &str) -> faberwave::Results {
    let text = std::fs::read_to_string(case_path(name)).unwrap();
    let limit: f64 = text.lines().next().unwrap().strip_prefix("# limit = ").unwrap().parse().unwrap();
    let listed = text.lines().find_map(|line| line.strip_prefix("components = ")).unwrap_or("\"p\"");
    let names: Vec<&str> = listed.split('"').skip(1).step_by(2).collect();
    let file = npyz::NpyFile::new(std::fs::File::open(case_path(name).with_extension("npy")).unwrap()).unwrap();
    assert_eq!(file.order(), npyz::Order::C);
    let exact: Vec<f64> = file.into_vec::<f32>().unwrap().into_iter().map(f64::from).collect();
    let results = run(&case(name), settings);
    let found = if names == ["p"] { vec![results.traces.to_f64()] } else { components(&results, &names) };
    for ((found, exact), component) in found.iter().zip(exact.chunks(exact.len() / names.len())).zip(names) {
        assert!(error(found, exact) < limit, "{component} of {name}, {settings}: {}", error(found, exact));
    }
    results
}

const PLANES: [&str; 7] = ["density", "lossy", "lamb", "seabed", "viscoelastic", "vti", "vti-fluid"];
const VOLUMES: [&str; 4] = ["3d-water", "3d-layers", "3d-lamb", "3d-seabed"];
/// Interfaces that need rows of their own, and rock that guides waves which grow in a PML.
const STRATA: [&str; 4] = ["weathering", "nodes", "shallows", "contact"];
const STRATA_IN_3D: [&str; 2] = ["3d-nodes", "3d-weathering"];
const GUIDES: [&str; 3] = ["basin", "slab", "soft-shale"];

pub fn check_all(names: &[&str], backend: &str, methods: &[&str]) {
    for (name, method) in names.iter().flat_map(|name| methods.iter().map(move |method| (name, method))) {
        check(name, &format!("backend={backend} method={method}"));
    }
}

#[test]
fn planes() {
    check_all(&PLANES, "cpu", &["auto", "faber"]);
}

#[test]
fn planes_on_the_gpu() {
    check_all(&PLANES, "gpu", &["auto", "faber"]);
    check("viscoelastic", "backend=gpu tolerance=1e-2");
}

#[test]
fn volumes() {
    check_all(&VOLUMES, "cpu", &["auto tolerance=1e-3", "auto", "faber"]);
}

#[test]
fn volumes_on_the_gpu() {
    check_all(&VOLUMES, "gpu", &["auto"]);
}

#[test]
fn volumes_by_faber_on_the_gpu() {
    check_all(&VOLUMES, "gpu", &["faber"]);
}

#[test]
fn strata_and_wave_guides() {
    check_all(&[&STRATA[..], &GUIDES, &STRATA_IN_3D].concat(), "cpu", &["auto", "faber"]);
}

#[test]
fn strata_and_wave_guides_on_the_gpu() {
    check_all(&[&STRATA[..], &GUIDES].concat(), "gpu", &["auto", "faber tolerance=1e-3"]);
}

#[test]
fn strata_in_3d_on_the_gpu() {
    check_all(&STRATA_IN_3D, "gpu", &["auto tolerance=1e-3"]);
}
