//! Every physics against exact solutions for flat layers, which were found by discrete wavenumbers, with no grid.

use crate::support::*;

/// A case's first line gives the limit for each component.
fn check(name: &str, settings: &str) {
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
}

const PLANES: [&str; 7] = ["density", "lossy", "lamb", "seabed", "viscoelastic", "vti", "vti-fluid"];
const VOLUMES: [&str; 4] = ["3d-water", "3d-layers", "3d-lamb", "3d-seabed"];

#[test]
fn planes() {
    for name in PLANES {
        ["method=auto", "method=faber"].into_iter().for_each(|settings| check(name, settings));
    }
    check("viscoelastic", "backend=gpu tolerance=1e-2");
}

#[test]
fn volumes() {
    VOLUMES.into_iter().for_each(|name| check(name, "tolerance=1e-3"));
    check("3d-water", "method=faber");
}

#[test]
#[ignore = "takes half an hour on a software GPU"]
fn all_on_both_back_ends() {
    for (name, backend) in PLANES.into_iter().chain(VOLUMES).flat_map(|name| BACKENDS.map(|backend| (name, backend))) {
        ["auto", "faber"].into_iter().for_each(|method| check(name, &format!("backend={backend} method={method}")));
    }
}
