//! What a job starts from, as the rest of its config comes to need it.

use sha2::{Digest, Sha256};

use super::fields::{self, Fields};
use super::state::{self, State};
use crate::config::keys::Keys;
use crate::config::model::file::Stored;
use crate::config::names::INITIAL_FIELDS;
use crate::config::survey::instruments::excites_sh;
use crate::error::{Result, bad_input, require};
use crate::grid::{Boundary, Position, Space, X, Y, Z};
use crate::job::gridding::{GridOptions, InputModel};
use crate::model::Model;
use crate::problem::Problem;
use crate::problem::initial::{Initial, InitialKind};
use crate::signal::Wavelet;
use crate::survey::Component;
use crate::units::short;

/// The keys of `sources` that place or fire any.
const SOURCE_KEYS: [&str; 9] =
    ["positions", "line", "grid", "file", "bump_radius", "depth", "simultaneous", "delays", "weights"];

pub struct Start {
    has_sources: bool,
    state: Option<State>,
    /// With the node at which they are strongest, and a wavelet like them.
    fields: Option<(Fields, [usize; 3], Wavelet)>,
    wants_fields: bool,
}

impl Start {
    /// Before any other table, since a state implies some of their keys.
    pub fn new(keys: &mut Keys) -> Result<Self> {
        let (state, field) =
            (State::read(keys)?, INITIAL_FIELDS.into_iter().find(|table| fields::is_given(keys, table)));
        let has_sources =
            SOURCE_KEYS.iter().any(|name| keys.has(&format!("sources.{name}"))) || (state.is_none() && field.is_none());
        if let Some(field) = field {
            require!(state.is_none(), "{field} and {} exclude each other. Remove one", state::KEY);
            let why =
                format!("it finds a grid for waves from sources, and {field} is given. Set grid.spacing in its place");
            require!(!keys.has("grid.accuracy"), "{}", keys.refuse("grid.accuracy", why));
        }
        // In 2-D a field across the plane makes SH waves.
        if !has_sources && INITIAL_FIELDS.map(|table| fields::is_given(keys, table)) == [false, false, true, false] {
            keys.imply("sources.kind", "force-y");
        }
        state.iter().try_for_each(|state| state.imply(keys, has_sources))?;
        Ok(Self { has_sources, state, fields: None, wants_fields: field.is_some() })
    }

    pub fn needs_wavelet(&self, keys: &Keys) -> bool {
        self.has_sources || keys.has("wavelet") || keys.array("wavelet.file").is_some()
    }

    pub fn has_state(&self) -> bool {
        self.state.is_some()
    }

    pub fn read_fields(
        &mut self,
        keys: &mut Keys,
        (model, stored): (&InputModel, Option<&Stored>),
        options: &GridOptions,
    ) -> Result<()> {
        if !self.wants_fields {
            return Ok(());
        }
        let (fields, space) = (Fields::read(keys, &model.medium.regular, stored)?, model.extent.space());
        let Some(centre) = fields.centre(&model.extent) else {
            require!(
                self.has_sources,
                "the initial fields are zero all over the grid, and there are no sources. Give either"
            );
            return Ok(());
        };
        let is_sh = excites_sh(keys, space)?;
        require!(
            space == Space::Volume || fields.arrays.iter().all(|(component, _)| (*component == Component::Vy) == is_sh),
            "in 2-D, initial.vy and sources.kind = \"force-y\" make SH waves, which mix with no other field or source. Run them apart"
        );
        let wavelet = fields.wavelet(model, centre, options.top, is_sh);
        self.fields = Some((fields, centre, wavelet));
        Ok(())
    }

    /// One whose spectrum is like the start's.
    pub fn wavelet(&self) -> Option<&Wavelet> {
        self.earlier_wavelet().or(self.fields.as_ref().map(|(.., wavelet)| wavelet))
    }

    /// The one that a state's grid was made for.
    pub fn earlier_wavelet(&self) -> Option<&Wavelet> {
        self.state.as_ref().map(|state| &state.discretisation.wavelet)
    }

    pub fn has_velocities(&self) -> bool {
        let moves =
            |fields: &Fields| [Component::Vx, Component::Vy, Component::Vz].iter().any(|&known| fields.has(known));
        self.state.as_ref().is_some_and(|state| state.discretisation.model.sums.len() > 1)
            || self.fields.as_ref().is_some_and(|(fields, ..)| moves(fields))
    }

    pub fn boundary(&self, keys: &mut Keys, given: Boundary) -> Result<Boundary> {
        self.state.as_ref().map_or(Ok(given), |state| state.boundary(keys, &given))
    }

    /// For the sources, if there are none.
    pub fn stand_ins(&self, model: &Model) -> Option<Vec<Position>> {
        let of_fields = self.fields.as_ref().map(|(fields, centre, _)| {
            let (at, grid) = (fields.regular.position(*centre), &model.grid);
            vec![grid.rotation.on_map([X, Y, Z].map(|axis| at[axis].clamp(grid.origin[axis], grid.far_corner()[axis])))]
        });
        of_fields.or(self.state.as_ref().map(|state| state.sources.clone())).filter(|_| !self.has_sources)
    }

    /// Gives a problem its start. The record then begins with the run, whenever the wavelet did.
    pub fn finish(self, keys: &Keys, problem: &mut Problem, warnings: &mut Vec<String>) -> Result<()> {
        let (Some(wavelet), has_sources) = (self.wavelet().cloned(), self.has_sources) else { return Ok(()) };
        let mut elapsed = std::mem::take(&mut problem.time.start);
        let (kind, arrays) = match (self.state, self.fields) {
            (Some(state), _) => {
                state.check_shots(keys, &problem.survey)?;
                let State { discretisation: earlier, arrays, .. } = state;
                elapsed += earlier.time;
                warnings.extend((!has_sources && earlier.silent_from > earlier.time).then(|| {
                    format!(
                        "the sources of initial.state would sound for {} s more, and this job has none, so they stop abruptly. \
                         Give them again, and they go on",
                        short(earlier.silent_from - earlier.time)
                    )
                }));
                (InitialKind::State(Box::new(earlier)), arrays)
            }
            (None, Some((Fields { regular, arrays }, ..))) => {
                let (components, arrays) =
                    arrays.into_iter().map(|(component, values)| (component, values.into())).unzip();
                (InitialKind::Fields(regular, components), arrays)
            }
            (None, None) => return Ok(()),
        };
        let (mut hash, mut squares) = (Sha256::new(), Vec::new());
        for array in &arrays {
            let values = array.load().map_err(|error| keys.refuse(state::KEY, error))?;
            hash.update(values.bytes());
            squares.push(values.iter().map(|value| value * value).sum::<f64>());
        }
        if !squares.iter().all(|sum| sum.is_finite()) {
            return Err(bad_input!("{} has values that are not finite. Keep it again", state::KEY));
        }
        let digest = hex::encode(hash.finalize());
        problem.initial = Some(Initial { kind, has_sources, wavelet, elapsed, squares, digest, arrays }.into());
        Ok(())
    }
}
