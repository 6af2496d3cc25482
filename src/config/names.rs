//! The config's keys.

use std::sync::LazyLock;

use toml::Value;

use crate::error::{Cause, bad_input};
use crate::model::Parameter;

#[rustfmt::skip]
const KEYS: &[&str] = &[
    "format_version",
    "model.file", "model.builtin", "model.velocity", "model.layers",
    "model.shape.x", "model.shape.y", "model.shape.z", "model.axes",
    "model.spacing", "model.spacing.x", "model.spacing.y", "model.spacing.z", "model.origin", "model.rotation", "model.units",
    "model.format", "model.dtype", "model.byte_order", "model.dataset", "model.index", "model.parameters",
    "model.datum", "model.line.from", "model.line.to", "model.q_frequency", "model.typical_q", "model.relaxations",
    "model.vs.vp_ratio",
    "grid.spacing", "grid.x", "grid.y", "grid.z", "grid.resample", "grid.stencil", "grid.stencil_velocities", "grid.accuracy",
    "grid.rows", "grid.contacts", "grid.row_thicknesses",
    "boundary.top", "boundary.bottom", "boundary.absorber", "boundary.pml_cells", "boundary.pml_damping", "boundary.pml_derivative_order",
    "wavelet.peak_frequency", "wavelet.delay", "wavelet.file", "wavelet.sample_interval", "wavelet.trace", "wavelet.each",
    "sources.positions", "sources.line.from", "sources.line.to", "sources.line.count", "sources.file",
    "sources.grid.from", "sources.grid.to", "sources.grid.count", "sources.bump_radius",
    "sources.kind", "sources.moment", "sources.depth", "sources.datum", "sources.simultaneous", "sources.delays", "sources.weights",
    "receivers.positions", "receivers.line.from", "receivers.line.to", "receivers.line.count", "receivers.file",
    "receivers.grid.from", "receivers.grid.to", "receivers.grid.count", "receivers.moving",
    "receivers.components", "receivers.gauge_length", "receivers.direction", "receivers.depth", "receivers.datum",
    "time.duration", "time.sample_interval",
    "solver.method", "solver.step", "solver.degree", "solver.tolerance", "solver.backend", "solver.adapter",
    "solver.precision", "solver.memory", "solver.threads", "solver.skip_quiet", "solver.gpu_threads", "solver.gpu_memory",
    "solver.krylov_window", "solver.keep_step", "initial.state", "output.final_state",
    "output.snapshots", "output.snapshot_interval", "output.snapshot_stride", "output.snapshot_components",
    "output.snapshot_planes.x", "output.snapshot_planes.y", "output.snapshot_planes.z",
    "imaging.smoothing", "imaging.water_depth", "imaging.mute", "imaging.velocity_bounds", "imaging.frequencies",
    "imaging.iterations", "imaging.update_smoothing", "imaging.total_variation", "imaging.mask",
    "imaging.headers", "imaging.time_zero", "imaging.sample_interval", "imaging.delay", "imaging.weights", "imaging.to_2d",
    "imaging.wavelet", "imaging.wavelet_lags", "imaging.check_size", "imaging.misfit", "imaging.huber_threshold",
    "imaging.band", "imaging.offsets", "imaging.times", "imaging.balance",
    "imaging.mute_before.time", "imaging.mute_before.velocity", "imaging.mute_after.time", "imaging.mute_after.velocity",
    "imaging.migration_iterations", "imaging.gathers", "imaging.gather_spacing",
    "imaging.parameters", "imaging.source_gradient", "imaging.file_nodes", "imaging.coarsen", "imaging.compensate_q",
    "imaging.component_weights", "imaging.last_iterations",
    "imaging.depth_scaling", "imaging.max_change", "imaging.vp_ratio_bounds", "imaging.tied_to_vs",
    "imaging.trace_components", "imaging.component_scales", "imaging.inline_direction", "imaging.depths_as_elevations",
];

/// What the table of each parameter but the velocity may hold.
const FILE_KEYS: [&str; 8] = ["file", "units", "axes", "format", "dtype", "byte_order", "dataset", "index"];

pub const HORIZONS: [&str; 2] = ["model.surface", "model.seabed"];
pub const INITIAL_FIELDS: [&str; 4] = ["initial.p", "initial.vx", "initial.vy", "initial.vz"];

pub fn all() -> impl Iterator<Item = &'static str> {
    static OF_PARAMETERS: LazyLock<Vec<String>> = LazyLock::new(|| {
        let tables = Parameter::ALL[1..].iter().map(|parameter| format!("model.{}", parameter.name()));
        let limits = Parameter::ALL[1..]
            .iter()
            .flat_map(|parameter| ["bounds", "scale"].map(|key| format!("imaging.{}_{key}", parameter.name())));
        let of_table = |table: String| FILE_KEYS.map(|key| format!("{table}.{key}")).into_iter().chain([table]);
        let fields =
            INITIAL_FIELDS.into_iter().map(String::from).flat_map(of_table).filter(|key| !key.ends_with(".units"));
        let horizons = HORIZONS.into_iter().map(String::from).flat_map(of_table).filter(|key| !key.ends_with(".index"));
        let of_horizons =
            HORIZONS.into_iter().flat_map(|table| ["elevation", "smoothing"].map(|key| format!("{table}.{key}")));
        tables.flat_map(of_table).chain(fields).chain(limits).chain(horizons).chain(of_horizons).collect()
    });
    KEYS.iter().copied().chain(OF_PARAMETERS.iter().map(String::as_str))
}

/// Ways to say the same thing, of which a config takes one.
const ALTERNATIVES: &[&[&str]] = &[
    &["model.file", "model.builtin", "model.velocity", "model.layers"],
    &["model.vs.file", "model.vs.vp_ratio"],
    &["wavelet.peak_frequency", "wavelet.file"],
    &["wavelet.delay", "wavelet.file"],
    &["wavelet.peak_frequency", "wavelet.trace", "wavelet.each"],
    &["wavelet.peak_frequency", "wavelet.sample_interval"],
    &["sources.positions", "sources.line", "sources.grid", "sources.file"],
    &["receivers.positions", "receivers.line", "receivers.grid", "receivers.file"],
    &["output.snapshots", "output.snapshot_interval"],
];

/// Whether `key` is `table` or lies in it.
pub fn is_within(key: &str, table: &str) -> bool {
    key.strip_prefix(table).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

pub fn exclude_each_other(a: &str, b: &str) -> bool {
    let place = |key, group: &[&str]| group.iter().position(|choice| is_within(key, choice));
    ALTERNATIVES.iter().any(|group| matches!((place(a, group), place(b, group)), (Some(a), Some(b)) if a != b))
}

pub fn unknown(key: &str, value: &Value) -> Cause {
    let inner: Vec<&str> = all().filter_map(|known| known.strip_prefix(key)?.strip_prefix('.')).collect();
    if !inner.is_empty() {
        let (aside, others): (Vec<&str>, _) = inner.into_iter().partition(|&name| name == "y");
        let aside = if aside.is_empty() { "" } else { ", and in 3-D y" };
        return bad_input!("{key} = {}: expected a table with {}{aside}", shown(value), others.join(", "));
    }
    let last = |key: &str| key.rsplit('.').next().unwrap_or_default().to_owned();
    let similarity =
        |known: &str| strsim::normalized_damerau_levenshtein(key, known) + 0.5 * strsim::jaro(&last(key), &last(known));
    let nearest = all().max_by(|a, b| similarity(a).total_cmp(&similarity(b))).unwrap_or_default();
    bad_input!("unknown key {key} = {}. Did you mean {nearest}?", shown(value))
}

pub fn shown(value: &Value) -> String {
    let text = value.to_string();
    if text.chars().count() > 80 { text.chars().take(80).chain(['…']).collect() } else { text }
}

/// The version of the config format that this program writes, and the newest that it reads.
pub(crate) const FORMAT_VERSION: usize = 1;
