//! `initial.state`.

use crate::config::keys::Keys;
use crate::error::{Result, bad_input, require};
use crate::grid::{AXIS_NAMES, Boundary, Position, Space, X, Y, Z};
use crate::io::hdf;
use crate::job::Report;
use crate::job::gridding::RowChoice;
use crate::problem::initial::Discretisation;
use crate::store::spool::Stored;
use crate::survey::{SourceKind, Survey};

pub const KEY: &str = "initial.state";

/// What an earlier run kept, shot by shot.
pub struct State {
    pub discretisation: Discretisation,
    pub sources: Vec<Position>,
    pub arrays: Vec<Stored>,
}

impl State {
    pub fn read(keys: &mut Keys) -> Result<Option<Self>> {
        let state = match (keys.array(KEY).zip(keys.config.state.clone()), keys.path(KEY)?) {
            (Some((states, (discretisation, sources))), _) => {
                let sources = Space::of(discretisation.model.shape).unflatten(&sources);
                let arrays = states.values.clone().split(sources.len().max(1)).into_iter().map(Into::into).collect();
                Self { discretisation, sources, arrays }
            }
            (None, Some(path)) => Self::in_file(&path).map_err(|error| keys.refuse(KEY, error))?,
            (None, None) => return Ok(None),
        };
        let Discretisation { format_version: version, unknowns, .. } = state.discretisation;
        let why = format!("it has format version {version}, which is too new. Install a newer faberwave");
        require!(version <= Discretisation::FORMAT_VERSION, "{}", keys.refuse(KEY, why));
        let is_whole = !state.sources.is_empty() && state.arrays.iter().all(|array| array.len == unknowns);
        require!(
            is_whole,
            "{}",
            keys.refuse(KEY, format!("expected {unknowns} unknowns for each shot, as its report says"))
        );
        Ok(Some(state))
    }

    fn in_file(path: &std::path::Path) -> Result<Self> {
        let file = hdf::Reader::open(path)?;
        let report: Report = serde_json::from_str(&file.text("report")?)
            .map_err(|error| bad_input!("its report is damaged: {error}"))?;
        let missing = || bad_input!("it has no final state. Run its job with output.final_state = true");
        let (discretisation, places) = (report.final_state.ok_or_else(missing)?, 0..file.shot_indices()?.len());
        Ok(Self {
            discretisation,
            sources: places.clone().map(|place| Ok(file.positions("sources", place)?[0])).collect::<Result<_>>()?,
            arrays: places.map(|place| file.final_state(place).ok_or_else(missing)).collect::<Result<_>>()?,
        })
    }

    /// Gives the keys that the config leaves out the values that the earlier run derived.
    pub fn imply(&self, keys: &mut Keys, has_sources: bool) -> Result<()> {
        let earlier = &self.discretisation;
        keys.imply("grid.spacing", earlier.spacing);
        keys.imply(
            "grid.resample",
            toml::Value::try_from(earlier.resampling).map_err(|error| keys.refuse(KEY, error))?,
        );
        if !earlier.stencil_velocities.is_empty() {
            keys.imply("grid.stencil_velocities", earlier.stencil_velocities.clone());
        }
        if earlier.strata.as_ref().is_some_and(|(rows, _)| rows.has_metric()) {
            let rows = keys.name("grid.rows")?.unwrap_or(RowChoice::Adapted);
            let why = format!("{KEY} was computed on adapted rows. Remove the key");
            require!(rows == RowChoice::Adapted, "{}", keys.refuse("grid.rows", why));
            keys.imply("grid.rows", "adapted");
        }
        earlier.typical_q.into_iter().for_each(|quality| keys.imply("model.typical_q", quality));
        earlier.relaxations.into_iter().for_each(|count| keys.imply("model.relaxations", count as i64));
        match earlier.source {
            _ if has_sources => {}
            SourceKind::Pressure => {}
            SourceKind::Force(axis) => keys.imply("sources.kind", format!("force-{}", AXIS_NAMES[axis])),
            SourceKind::Moment(moment) => {
                let entries = [[X, X], [Y, Y], [Z, Z], [X, Y], [X, Z], [Y, Z]].into_iter();
                let entries = entries.filter(|pair| earlier.model.shape[Y] > 1 || !pair.contains(&Y));
                keys.imply("sources.moment", Vec::from_iter(entries.map(|[i, j]| moment[i][j])));
            }
        }
        Ok(())
    }

    /// The earlier run's, unless the config's keys made `given` another.
    pub fn boundary(&self, keys: &mut Keys, given: &Boundary) -> Result<Boundary> {
        let earlier = self.discretisation.boundary;
        let is_named = keys
            .get::<String>("boundary.absorber", "", |name| !name.eq_ignore_ascii_case("auto"))
            .is_ok_and(|name| name.is_some());
        let differences = [
            ("top", given.top != earlier.top),
            ("absorber", is_named && given.absorber != earlier.absorber),
            ("pml_cells", keys.has("boundary.pml_cells") && given.pml_cells != earlier.pml_cells),
            ("pml_damping", given.pml_damping.is_some() && given.pml_damping != earlier.pml_damping),
            ("pml_derivative_order", given.pml_derivative_order != earlier.pml_derivative_order),
        ];
        if let Some((name, _)) = differences.into_iter().find(|(_, differs)| *differs) {
            return Err(keys.refuse(
                &format!("boundary.{name}"),
                format!("{KEY} was computed with another. Go on with the boundary that kept it"),
            ));
        }
        keys.note("boundary.pml_cells", earlier.pml_cells);
        Ok(earlier)
    }

    /// Fails unless it has a state for each shot, in their order.
    pub fn check_shots(&self, keys: &Keys, survey: &Survey) -> Result<()> {
        let (held, shots) = (self.sources.len(), survey.shots());
        let why = format!(
            "it has {held} shots, and the sources make {shots}. Keep every shot's state, or merge the parts that hold them"
        );
        require!(held == shots, "{}", keys.refuse(KEY, why));
        let sources = Vec::from_iter((0..shots).map(|shot| survey.source_of(shot)));
        let is_shuffled = sources != self.sources && self.sources.iter().all(|source| sources.contains(source));
        require!(
            !is_shuffled,
            "{}",
            keys.refuse(KEY, "it has the shots in another order. Give the sources in that order")
        );
        Ok(())
    }
}
