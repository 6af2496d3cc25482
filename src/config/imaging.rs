//! The `imaging` table.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::keys::Keys;
use crate::data::{Conventions, Reading, Table};
use crate::error::{Cause, Result, require};
use crate::io;
use crate::io::metadata::traces::Sensor;
use crate::job::gridding::{GridOptions, StencilChoice};
use crate::job::imaging::{Constraints, Estimation, Fit, Migration, Misfit, Moveout, Options, Sensitivity, Update};
use crate::model::Parameter;
use crate::model::input::velocities;

pub fn read(keys: &mut Keys, grid_options: &GridOptions) -> Result<Options> {
    let rising = |list: &Vec<f64>| list.iter().all(|&f| f > 0.0) && list.is_sorted();
    let bounds = keys.range("imaging.velocity_bounds")?;
    if bounds.is_some_and(|bounds| {
        !bounds.iter().all(|bound| velocities::VELOCITIES.contains(bound)) || bounds[1] < velocities::KM_PER_S
    }) {
        return Err(keys.refuse("imaging.velocity_bounds", "expected velocities in m/s, as in [1400, 5000]"));
    }
    let gathers = keys.count("imaging.gathers", 2..=1000)?.unwrap_or(0);
    require!(
        gathers > 0 || !keys.has("imaging.gather_spacing"),
        "imaging.gather_spacing needs imaging.gathers. Add it"
    );
    Ok(Options {
        smoothing: keys.non_negative("imaging.smoothing")?.unwrap_or(0.0),
        water_depth: keys.non_negative("imaging.water_depth")?,
        mute: keys.flag("imaging.mute")?.unwrap_or(true),
        velocity_bounds: bounds,
        frequencies: keys.get("imaging.frequencies", "a rising list of frequencies in Hz", rising)?.unwrap_or_default(),
        iterations: keys.count("imaging.iterations", 1..=100_000)?.unwrap_or(10),
        reading: Reading {
            ignores_headers: keys.flag("imaging.headers")? == Some(false),
            time_zero: seconds(keys, "imaging.time_zero")?.unwrap_or(0.0),
            interval: keys.positive("imaging.sample_interval")?,
            delay: seconds(keys, "imaging.delay")?,
            weights: table(keys, "imaging.weights", 1e12)?,
            conventions: conventions(keys)?,
        },
        fit: fit(keys)?,
        update: Update {
            smoothing: widths(keys, "imaging.update_smoothing")?,
            total_variation: keys.non_negative("imaging.total_variation")?.unwrap_or(0.0),
            mask: table(keys, "imaging.mask", 1.0)?,
            bounds: of_each(keys, "bounds", Keys::range)?,
            scales: of_each(keys, "scale", Keys::positive)?,
            coarsens: keys
                .flag("imaging.coarsen")?
                .unwrap_or(grid_options.accuracy.is_some() || grid_options.stencil == StencilChoice::Fitted),
            last_iterations: keys.count("imaging.last_iterations", 1..=100_000)?,
        },
        migration: Migration {
            iterations: keys.count("imaging.migration_iterations", 0..=10_000)?.unwrap_or(0),
            gathers,
            gather_spacing: keys.positive("imaging.gather_spacing")?,
            compensates_q: keys.flag("imaging.compensate_q")? == Some(true),
        },
        sensitivity: Sensitivity {
            parameters: Some(parameters(keys, "imaging.parameters", &Parameter::ALL)?)
                .filter(|all| *all != [Parameter::Velocity])
                .unwrap_or_default(),
            sources: keys.flag("imaging.source_gradient")? == Some(true),
            file_nodes: keys.flag("imaging.file_nodes")? == Some(true),
        },
        constraints: constraints(keys)?,
    })
}

pub fn conventions(keys: &Keys) -> Result<Conventions> {
    let (key, names) = ("imaging.trace_components", Vec::from_iter(Sensor::all().map(Sensor::name)));
    let expected = format!("a list from {names:?}, each once");
    let sensors = one_or_list(keys, key, &expected, Sensor::named)?;
    let key = "imaging.component_scales";
    let estimates_scales =
        matches!(keys.get(key, "", |word: &String| word.trim().eq_ignore_ascii_case("estimate")), Ok(Some(_)));
    let is_scale = |scale: &f64| (1e-30..=1e30).contains(&scale.abs());
    let scales = match keys.get(key, "", is_scale) {
        _ if estimates_scales => None,
        Ok(one) => one.map(|one| vec![one]),
        Err(_) => {
            let expected = "a factor other than 0 for each component, or \"estimate\"";
            keys.get(key, expected, |all: &Vec<f64>| !all.is_empty() && all.iter().all(is_scale))?
        }
    };
    Ok(Conventions {
        sensors,
        scales: scales.unwrap_or_default(),
        estimates_scales,
        inline: keys.get("imaging.inline_direction", "degrees from x towards y", |angle: &f64| angle.abs() <= 360.0)?,
        has_depths_as_elevations: keys.flag("imaging.depths_as_elevations")? == Some(true),
        follows_51370dd: keys.config.follows_51370dd,
    })
}

fn constraints(keys: &Keys) -> Result<Option<Constraints>> {
    /// In place of infinity, which JSON cannot hold.
    const UNLIMITED: f64 = 1e12;
    let is_off = |key: &str| matches!(keys.flag(key), Ok(Some(false)));
    let max_change = match "imaging.max_change" {
        key if is_off(key) => Some(0.0),
        key => keys.get(key, "a share such as 0.05, or false for no limit", |share: &f64| *share >= 0.0)?,
    };
    let ratios = match "imaging.vp_ratio_bounds" {
        key if is_off(key) => Some([0.0, UNLIMITED]),
        key => {
            let are_ratios = |&[low, high]: &[f64; 2]| 0.0 <= low && low < high && high > 1.0;
            keys.get(key, "[low, high] of vp/vs as in [1.5, 4], or false for no limit", are_ratios)?
        }
    };
    let constraints = Constraints {
        has_widths: keys.has("imaging.update_smoothing"),
        depth_scaling: match "imaging.depth_scaling" {
            key if is_off(key) => Some(0.0),
            key => keys.get(key, "a number from 0 to 1", |power| (0.0..=1.0).contains(power))?,
        },
        max_change: max_change.map(|share| if share > 0.0 { share.min(UNLIMITED) } else { UNLIMITED }),
        vp_ratio_bounds: ratios.map(|ratios| ratios.map(|ratio| ratio.min(UNLIMITED))),
        tied: parameters(keys, "imaging.tied_to_vs", &[Parameter::Velocity, Parameter::Density])?,
    };
    let has_new_keys = constraints != Constraints { has_widths: constraints.has_widths, ..Constraints::default() };
    Ok((has_new_keys || !keys.config.follows_51370dd).then_some(constraints))
}

fn parameters(keys: &Keys, key: &str, among: &[Parameter]) -> Result<Vec<Parameter>> {
    let expected = format!("a list from {:?}, each once", Vec::from_iter(among.iter().map(|known| known.name())));
    one_or_list(keys, key, &expected, |name| Parameter::named(name).filter(|parameter| among.contains(parameter)))
}

/// Of names that differ. Empty if the key is not given.
fn one_or_list<T: PartialEq>(
    keys: &Keys,
    key: &str,
    expected: &str,
    named: impl Fn(&str) -> Option<T>,
) -> Result<Vec<T>> {
    let one = keys.get::<String>(key, "", |_| true).ok().flatten().map(|name| vec![name]);
    let Some(names) = one.map_or_else(|| keys.get(key, expected, |_| true), |one| Ok(Some(one)))? else {
        return Ok(Vec::new());
    };
    let all: Option<Vec<T>> = names.iter().map(|name| named(name)).collect();
    all.filter(|all| !all.is_empty() && (0..all.len()).all(|at| !all[..at].contains(&all[at])))
        .ok_or_else(|| keys.refuse(key, format!("expected {expected}")))
}

/// SH waves know nothing of the P velocity, so vs takes its place.
pub fn for_sh(keys: &Keys, options: &mut Options) -> Result<()> {
    if !keys.has("imaging.parameters") {
        options.sensitivity.parameters = vec![Parameter::Vs];
    }
    let is_felt = |parameter: &Parameter| match parameter {
        Parameter::Vs | Parameter::Density | Parameter::Qs | Parameter::Gamma | Parameter::Tilt => true,
        Parameter::Velocity | Parameter::Q | Parameter::Epsilon | Parameter::Delta | Parameter::Azimuth => false,
    };
    let why = "SH waves depend only on vs, density, qs, gamma and tilt. Name one of those";
    require!(options.parameters().iter().any(is_felt), "{}", keys.refuse("imaging.parameters", why));
    Ok(())
}

/// The keys such as `imaging.vs_bounds`.
fn of_each<'a, T>(
    keys: &Keys<'a>,
    ending: &str,
    read: impl Fn(&Keys<'a>, &str) -> Result<Option<T>>,
) -> Result<BTreeMap<Parameter, T>> {
    let value_of = |&parameter: &Parameter| {
        read(keys, &format!("imaging.{}_{ending}", parameter.name())).map(|value| Some((parameter, value?))).transpose()
    };
    Parameter::ALL[1..].iter().filter_map(value_of).collect()
}

fn fit(keys: &Keys) -> Result<Fit> {
    let from_zero = |key: &str| {
        let range = keys.range(key)?;
        require!(range.is_none_or(|[from, _]| from >= 0.0), "{}", keys.refuse(key, "expected numbers of 0 or more"));
        Ok(range)
    };
    let moveout = |table: &str| {
        let velocity = |keys: &Keys, key: &str| {
            keys.get(key, "a velocity in m/s", |speed| (velocities::KM_PER_S..=1e12).contains(speed))
        };
        let read = || {
            let velocity = keys.need(&format!("{table}.velocity"), "1500.0", velocity)?;
            Ok::<_, Cause>(Moveout { time: seconds(keys, &format!("{table}.time"))?.unwrap_or(0.0), velocity })
        };
        keys.has(table).then(read).transpose()
    };
    let fit = Fit {
        to_2d: keys.flag("imaging.to_2d")? == Some(true),
        wavelet: keys.name("imaging.wavelet")?.unwrap_or_default(),
        lags: keys.range("imaging.wavelet_lags")?,
        accepts_any_size: keys.flag("imaging.check_size")? == Some(false),
        misfit: keys.name("imaging.misfit")?.unwrap_or_default(),
        huber_threshold: keys.positive("imaging.huber_threshold")?,
        band: from_zero("imaging.band")?,
        offsets: from_zero("imaging.offsets")?,
        times: keys.range("imaging.times")?,
        mute_before: moveout("imaging.mute_before")?,
        mute_after: moveout("imaging.mute_after")?,
        balances: keys.flag("imaging.balance")? == Some(true),
        component_weights: keys
            .get("imaging.component_weights", "a number of 0 or more for each component", |all: &Vec<f64>| {
                all.iter().all(|weight| (0.0..=1e15).contains(weight)) && all.iter().any(|&weight| weight > 0.0)
            })?
            .unwrap_or_default(),
        least_distance: 0.0,
    };
    require!(
        fit.lags.is_none() || fit.wavelet != Estimation::Given,
        "imaging.wavelet_lags needs imaging.wavelet = \"estimate\". Add it"
    );
    require!(
        fit.huber_threshold.is_none() || fit.misfit == Misfit::Huber,
        "imaging.huber_threshold needs imaging.misfit = \"huber\". Add it"
    );
    Ok(fit)
}

fn seconds(keys: &Keys, key: &str) -> Result<Option<f64>> {
    keys.get(key, "a time in seconds", |time: &f64| time.abs() <= 1e12)
}

fn widths(keys: &Keys, key: &str) -> Result<[f64; 2]> {
    let are_widths = |widths: &Vec<f64>| widths.len() == 2 && widths.iter().all(|width| (0.0..=1e12).contains(width));
    match keys.non_negative(key) {
        Err(_) if matches!(keys.flag(key), Ok(Some(false))) => Ok([0.0; 2]),
        Ok(width) => Ok([width.unwrap_or(0.0); 2]),
        Err(_) => Ok(keys
            .get(key, "metres, or [sideways, down]", are_widths)?
            .map_or([0.0; 2], |widths| [widths[0], widths[1]])),
    }
}

/// An array of numbers from 0 to `most`.
fn table(keys: &mut Keys, key: &str, most: f64) -> Result<Option<Table>> {
    let array = match (keys.array(key), keys.path(key)?) {
        (Some(array), _) => array.clone(),
        (None, Some(path)) => {
            io::read(&path, &io::Options::default(), &[]).map_err(|error| keys.refuse(key, error))?.array
        }
        (None, None) => return Ok(None),
    };
    let values = array.to_f64();
    let is_valid = values.iter().all(|value| (0.0..=most).contains(value)) && values.iter().any(|&value| value > 0.0);
    require!(is_valid, "{}", keys.refuse(key, format!("expected numbers from 0 to {most}, not all zero")));
    Ok(Some(Table { shape: array.shape, values: Arc::new(values) }))
}
