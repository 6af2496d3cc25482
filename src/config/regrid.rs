//! What of a job follows from its grid, so that it can be made again on another.

use std::borrow::Cow;
use std::sync::Arc;

use super::boundary::boundary;
use super::keys::Keys;
use super::model::parameters::{self, GriddingInputs};
use super::output;
use super::relief::simulated;
use super::values::Config;
use crate::domain::Face;
use crate::error::{Result, bad_input, require};
use crate::grid::{Boundary, Position, Weights, X, Y, Z};
use crate::job::estimate::GridChoice;
use crate::job::gridding::MemoryLimit;
use crate::job::gridding::{GridOptions, Gridded, InputModel, RowChoice, StencilChoice};
use crate::job::provenance::Fitting;
use crate::job::strata::Layering;
use crate::job::strata::adapted::THICKEST;
use crate::job::{Job, Provenance};
use crate::model::Model;
use crate::model::Parameter::{Density, Velocity};
use crate::model::input::resample::Resampling;
use crate::problem::Problem;

/// A job's config and model, kept while `grid.accuracy` looks for a grid.
pub struct Regridder<'a> {
    pub(super) keys: Keys<'a>,
    pub input_model: Arc<InputModel>,
    pub grid_options: GridOptions,
    /// The warnings that hold for the first grid alone.
    pub(super) stale: Vec<String>,
}

impl<'a> Regridder<'a> {
    pub fn config(&self) -> &'a Config {
        self.keys.config
    }

    /// `first` is the job on its first grid. A trial may have other options, and other rock.
    pub fn regrid(
        &mut self,
        first: &Job,
        (grid_options, input_model): (GridOptions, Option<&InputModel>),
        choice: &GridChoice,
    ) -> Result<Job> {
        let &GridChoice { spacing, pml_cells, pml_damping, typical_q, relaxations } = choice;
        self.keys.derive("boundary.pml_damping", pml_damping);
        self.keys.derive("model.typical_q", typical_q);
        self.keys.derive("model.relaxations", relaxations.map(|count| count as i64));
        let Job { problem, solver, placement, imaging, provenance } = first;
        let (survey, rotation) = (&problem.survey, problem.model.grid.rotation);
        let points =
            survey.distinct_spreads().flat_map(|shot| survey.receivers_of(shot)).chain(survey.sources.iter().copied());
        let far = points.map(|at| rotation.local(at)).reduce(|a, b| [X, Y, Z].map(|axis| a[axis].max(b[axis])));
        let inputs = GriddingInputs {
            grid_options,
            memory_limit: MemoryLimit::of(solver, placement),
            wavelet: &problem.wavelet,
            instruments: &problem.instruments,
            parameters: &imaging.parameters(),
            has_velocities: problem.model.parameters.has(Density),
        };
        let GriddedModel { model, boundary, layering, provenance: made } =
            inputs.grid_model(&mut self.keys, Cow::Borrowed(input_model.unwrap_or(&self.input_model)), spacing, far)?;
        self.keys.note("boundary.pml_cells", pml_cells);
        let kept = provenance.warnings.iter().filter(|warning| !self.stale.contains(warning));
        let mut warnings = Vec::from_iter(kept.chain(&made.warnings).cloned());
        let selection = output::selection(&self.keys, &model, &mut warnings)?;
        let model = Arc::new(Model { line: problem.model.line, ..model });
        // Trials must differ in their grids alone.
        let Boundary { absorber, fallback_cells, .. } = problem.boundary;
        let fallback_cells = fallback_cells.map(|cells| boundary.fallback_cells.unwrap_or(cells));
        let boundary = Boundary { pml_cells, absorber, fallback_cells, ..boundary };
        let problem = Problem { model, boundary, selection, ..problem.clone() };
        let Provenance { fitting, resampling, loading_bytes, contacts, shifts_interfaces, .. } = made;
        let provenance = Provenance {
            fitting,
            resampling,
            warnings,
            loading_bytes,
            contacts,
            shifts_interfaces,
            resolved: self.keys.resolved(),
            ..provenance.clone()
        };
        Job { problem, provenance, ..first.clone() }.reviewed(layering, &mut Vec::new())
    }
}

pub struct GriddedModel {
    pub model: Model,
    pub boundary: Boundary,
    pub layering: Layering,
    /// As far as it follows from the grid.
    pub provenance: Provenance,
}

impl GriddingInputs<'_> {
    pub fn grid_model(
        &self,
        keys: &mut Keys,
        input_model: Cow<InputModel>,
        spacing: f64,
        far: Option<Position>,
    ) -> Result<GriddedModel> {
        let (rotation, line, extent) = (input_model.rotation, input_model.line, input_model.extent);
        let (ground, bottom) =
            (input_model.ground.clone(), self.grid_options.has_free_bottom.then(|| extent.far_corner()[Z]));
        let needs_rows = ground.followed.is_some() || bottom.is_some();
        let (is_plain, is_adapted) = (
            input_model.medium.parameters.iter().count() == 1 && !needs_rows,
            self.grid_options.rows == RowChoice::Adapted,
        );
        let medium = (!is_plain || is_adapted).then(|| input_model.medium.clone());
        let key = "grid.row_thicknesses";
        let are_thicknesses =
            |all: &Vec<f64>| !all.is_empty() && all.iter().all(|ratio| (1.0..=THICKEST).contains(ratio));
        let thicknesses =
            keys.get(key, &format!("a list of numbers from 1 to {THICKEST}, as a report gives it"), are_thicknesses)?;
        let why = "only adapted rows have them. Set grid.rows = \"adapted\", or remove the key";
        require!(is_adapted || thicknesses.is_none(), "{}", keys.refuse(key, why));
        let contacts = keys.get("grid.contacts", "a list of depths in metres, as a report gives it", |_| true)?;
        let is_even = self.grid_options.rows == RowChoice::Uniform
            && contacts.as_ref().is_some_and(|all: &Vec<f64>| !all.is_empty());
        require!(!is_even, "{}", keys.refuse("grid.contacts", "grid.rows = \"uniform\" has none. Remove one"));
        let (given, is_flat) = (input_model.medium.regular, input_model.medium.tops.is_some());
        let has_layers = is_flat || input_model.is_file;
        let Gridded { mut parameters, grid, rim, backus, loading_bytes } =
            InputModel::gridded(input_model, &self.grid_options, spacing, far, self.memory_limit)?;
        let keeps_means = self.grid_options.resampling.is_band_limited()
            || (self.grid_options.resampling == Resampling::Slowness && parameters.weighs_by_mass());
        let shifts_interfaces = has_layers && !keeps_means && (is_flat || given != grid.regular());
        let velocity = parameters.remove(Velocity).ok_or_else(|| bad_input!("the model has no velocity"))?;
        let model = Model { line, backus, ..Model::new(velocity, grid.rotated(rotation)) };
        let (mut fitting, inputs) =
            (Fitting::default(), Self { has_velocities: self.has_velocities || needs_rows, ..*self });
        let mut model = parameters::complete(keys, model, parameters, &inputs, &mut fitting)?;
        fitting.read_velocities(keys, &model, self.grid_options.stencil == StencilChoice::Fitted)?;
        if self.grid_options.stencil == StencilChoice::Fitted {
            model.weights = Weights::fit(
                (&model, &fitting.velocities),
                self.wavelet,
                |_| 1.0,
                Face::on_top(self.grid_options.top, &model) == Face::FreeSurface,
            );
        }
        let mut model = model.without_rim(rim).starting_at(extent.origin);
        let has_contacts = contacts.as_ref().is_some_and(|all| !all.is_empty());
        let warnings = match &medium {
            Some(medium) => self.follow(keys, &mut model, (medium, &ground, bottom), (&fitting, has_contacts))?,
            None => None,
        };
        model.horizons = simulated(&model, &ground);
        keys.note("grid.spacing", spacing);
        let (boundary, absorber_reason) = boundary(keys, &model, self.wavelet, bottom)?;
        Ok(GriddedModel {
            model,
            boundary,
            layering: Layering { medium, is_plain, options: self.grid_options, contacts, thicknesses },
            provenance: Provenance {
                fitting,
                resampling: self.grid_options.resampling,
                loading_bytes,
                shifts_interfaces,
                depths: [extent.origin[Z], extent.far_corner()[Z]],
                absorber_reason,
                warnings: warnings.into_iter().collect(),
                ..Provenance::default()
            },
        })
    }
}
