//! A config as its user wrote it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use toml::Value;

use super::names::{self, FORMAT_VERSION};
use crate::array::Array;
use crate::error::{Result, bad_input, require, require_of_caller};
use crate::io::text;
use crate::job::Report;
use crate::job::estimate::{Calibration, GridChoice};
use crate::meter::Watcher;
use crate::model::Parameter;
use crate::problem::initial::Discretisation;

/// What to simulate and how, under the keys that `docs/config.md` lists.
///
/// Key names are checked as they are set. Values are checked by [`Simulation::new`](crate::Simulation::new).
#[derive(Debug, Clone, Default)]
pub struct Config {
    /// By dotted name, in lower case.
    pub(crate) values: BTreeMap<String, Value>,
    /// The file that it was read from.
    pub(crate) file: Option<PathBuf>,
    /// What relative paths start from.
    pub(crate) directory: PathBuf,
    /// Arrays that stand in for files, by the key that would name each.
    pub(crate) arrays: BTreeMap<String, Array>,
    /// If `initial.state` is among those: what it means, and the coordinates of its shots' sources.
    pub(crate) state: Option<(Discretisation, Vec<f64>)>,
    /// Whether it goes on with an inversion of that release or an earlier one, and so takes their rules.
    pub(crate) follows_51370dd: bool,
    /// That of the run which it resumes.
    pub(crate) calibration: Option<Calibration>,
    /// Of the trials that find its grid.
    pub(crate) watcher: Watcher,
}

impl Config {
    /// Reads a TOML file. Paths in it are relative to its directory.
    pub fn read(path: impl AsRef<Path>) -> crate::Result<Self> {
        let path = path.as_ref();
        let config =
            text::read(path).and_then(|text| Ok(Self::parse(&text)?)).map_err(|error| error.within(path.display()))?;
        Ok(Self { file: Some(path.to_owned()), directory: path.parent().unwrap_or(path).to_owned(), ..config })
    }

    /// Reads TOML text. Paths in it are relative to the current directory.
    pub fn parse(text: &str) -> crate::Result<Self> {
        let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
            let hint = if text.contains('\\') { "\nWrite paths with / or in 'single quotes'." } else { "" };
            bad_input!("{}{hint}", error.to_string().trim_end())
        })?;
        if let Some(version) = table.get("format_version").and_then(Value::as_integer) {
            require_of_caller!(
                (1..=FORMAT_VERSION as i64).contains(&version),
                "format_version = {version}, but this faberwave reads up to {FORMAT_VERSION}. Install a newer one"
            );
        }
        let mut config = Self::default();
        table.into_iter().try_for_each(|(key, value)| config.insert(&key, value))?;
        Ok(config)
    }

    /// Sets a key such as `solver.method`. The value is TOML, or else a bare string.
    ///
    /// Setting one of several alternatives, such as `sources.line`, removes the others.
    pub fn set(&mut self, key: &str, value: &str) -> crate::Result<()> {
        let mut change = Self::default();
        change.insert(key, value.trim().parse().unwrap_or_else(|_| Value::from(value.trim())))?;
        change.values.keys().for_each(|key| self.make_room_for(key));
        self.values.extend(change.values);
        Ok(())
    }

    /// Takes the velocity from memory in place of `model.file`.
    /// Its axes are `[x, z]` unless `model.axes` says otherwise.
    pub fn set_velocity(&mut self, velocity: Array) {
        self.set_array("model.file", velocity);
    }

    /// Takes `density`, `vs`, `q`, `qs`, `epsilon`, `delta`, `gamma`, `tilt` or `azimuth` from memory. Its axes are as for [`Self::set_velocity`].
    pub fn set_parameter(&mut self, name: &str, values: Array) -> crate::Result<()> {
        match Parameter::named(name) {
            Some(Parameter::Velocity) => self.set_velocity(values),
            Some(parameter) => self.set_array(&format!("model.{}.file", parameter.name()), values),
            None => {
                let known = Parameter::ALL.map(Parameter::name);
                return Err(bad_input!("{name:?} is no parameter. Choose from {known:?}").into());
            }
        }
        Ok(())
    }

    /// Takes the wavelet's samples from memory in place of `wavelet.file`.
    pub fn set_wavelet(&mut self, samples: Array) {
        self.set_array("wavelet.file", samples);
    }

    /// Takes `imaging.weights`, `imaging.mask`, `model.surface`, `model.seabed`, or `initial.p`, `.vx`, `.vy` or `.vz` from memory in place of a file.
    pub fn set_table(&mut self, key: &str, values: Array) -> crate::Result<()> {
        if names::INITIAL_FIELDS.contains(&key) || names::HORIZONS.contains(&key) {
            self.set_array(&format!("{key}.file"), values);
            return Ok(());
        }
        require_of_caller!(
            ["imaging.weights", "imaging.mask"].contains(&key),
            "{key} takes no array. Give imaging.weights, imaging.mask, model.surface, model.seabed or an initial field"
        );
        self.set_array(key, values);
        Ok(())
    }

    /// Takes `initial.state` from the arrays and the report of a run.
    pub(crate) fn take_state(&mut self, report: &Report, sources: &Array, states: Option<&Array>) -> Result<()> {
        let kept = states.zip(report.final_state.clone());
        let (states, discretisation) = kept.ok_or_else(|| {
            bad_input!("initial.state: those results have no final state. Set output.final_state = true for them")
        })?;
        self.set_array("initial.state", states.clone());
        self.state = Some((discretisation, sources.to_f64()));
        Ok(())
    }

    fn set_array(&mut self, key: &str, array: Array) {
        self.make_room_for(key);
        self.arrays.insert(key.into(), array);
    }

    /// As the releases read it that had no strata and no stretched layers.
    pub(crate) fn with_even_rows_and_pml(&self) -> Self {
        let mut config = self.clone();
        for (key, value) in [("grid.rows", "uniform"), ("boundary.absorber", "pml")] {
            config.values.entry(key.into()).or_insert(value.into());
        }
        config
    }

    /// The keys that it gives of those which calibration heeds or sets.
    pub(crate) fn grid_keys(&self) -> impl Iterator<Item = (&String, &Value)> {
        let tables = ["grid", "boundary", "model.typical_q", "model.relaxations"];
        self.values.iter().filter(move |(key, _)| tables.iter().any(|table| names::is_within(key, table)))
    }

    /// With the grid that its accuracy led an earlier run to, whose config is `text`. Nothing if it now asks for another.
    pub(crate) fn with_grid_of(&self, text: &str) -> Option<Self> {
        let stored = Self::parse(text).ok().filter(|_| self.has("grid.accuracy"))?;
        let number = |value: &Value| value.clone().try_into::<f64>().ok();
        let is_kept = |(key, value): (&String, &Value)| {
            number(value).is_none_or(|given| stored.values.get(key).and_then(number) == Some(given))
        };
        // Releases have stored only the spacing and the cells.
        let released = || {
            let [spacing, cells] =
                ["grid.spacing", "boundary.pml_cells"].map(|key| stored.values.get(key).and_then(number));
            let choice = GridChoice { spacing: spacing?, pml_cells: cells? as usize, ..GridChoice::default() };
            Some(Calibration { choice, ..Calibration::default() })
        };
        let calibration = Calibration::in_config(text).or_else(released).filter(|_| self.grid_keys().all(is_kept))?;
        let mut config = Self { calibration: Some(calibration), ..self.clone() };
        config.values.entry("grid.resample".into()).or_insert(stored.values.get("grid.resample")?.clone());
        config
            .values
            .entry("grid.rows".into())
            .or_insert(stored.values.get("grid.rows").cloned().unwrap_or("auto".into()));
        Some(config)
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.values.keys().any(|known| names::is_within(known, key))
    }

    pub(crate) fn unset(&mut self, key: &str) {
        self.values.retain(|known, _| !names::is_within(known, key));
    }

    fn make_room_for(&mut self, key: &str) {
        let goes = |known: &str| {
            names::is_within(known, key) || names::is_within(key, known) || names::exclude_each_other(known, key)
        };
        self.values.retain(|known, _| !goes(known));
        self.arrays.retain(|known, _| !goes(known));
    }

    fn insert(&mut self, key: &str, value: Value) -> Result<()> {
        let key = key.trim().to_lowercase();
        if let Value::Table(table) = value {
            if table.is_empty() && !names::all().any(|known| names::is_within(known, &key)) {
                return Err(names::unknown(&key, &Value::Table(table)));
            }
            return table.into_iter().try_for_each(|(inner, value)| self.insert(&format!("{key}.{inner}"), value));
        }
        if !names::all().any(|known| known == key) {
            return Err(names::unknown(&key, &value));
        }
        require!(self.values.insert(key.clone(), value).is_none(), "{key} is given twice. Remove one");
        Ok(())
    }
}
