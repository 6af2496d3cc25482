//! What of a job follows from its grid, so that it can be made again on another.

use std::borrow::Cow;
use std::sync::Arc;

use super::boundary::boundary;
use super::keys::Keys;
use super::model::parameters::{self, GriddingInputs};
use super::output;
use super::relief::simulated;
use crate::domain::Face;
use crate::error::{Result, bad_input, require};
use crate::grid::{Boundary, Position, Weights, X, Y, Z};
use crate::job::gridding::MemoryLimit;
use crate::job::gridding::{GridOptions, Gridded, InputModel, RowChoice, StencilChoice};
use crate::job::provenance::Fitting;
use crate::job::strata::Layering;
use crate::job::{Job, Provenance};
use crate::model::Model;
use crate::model::Parameter::Velocity;
use crate::problem::Problem;

/// A job's config and model, kept while `grid.accuracy` looks for a grid.
pub struct Regridder<'a> {
    pub(super) keys: Keys<'a>,
    pub input_model: Arc<InputModel>,
    pub grid_options: GridOptions,
    /// The warnings that hold for the first grid alone.
    pub(super) stale: Vec<String>,
}

impl Regridder<'_> {
    pub fn has(&self, key: &str) -> bool {
        self.keys.has(key)
    }

    /// `first` is the job on its first grid.
    pub fn regrid(&mut self, first: &Job, grid_options: GridOptions, spacing: f64, pml_cells: usize) -> Result<Job> {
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
            has_velocities: false,
        };
        let GriddedModel { model, boundary, layering, provenance: made } =
            inputs.grid_model(&mut self.keys, Cow::Borrowed(&self.input_model), spacing, far)?;
        self.keys.note("boundary.pml_cells", pml_cells);
        let kept = provenance.warnings.iter().filter(|warning| !self.stale.contains(warning));
        let mut warnings = Vec::from_iter(kept.chain(&made.warnings).cloned());
        let selection = output::selection(&self.keys, &model, &mut warnings)?;
        let model = Arc::new(Model { line: problem.model.line, ..model });
        // Trials must differ in their grids alone.
        let boundary = Boundary { pml_cells, absorber: problem.boundary.absorber, ..boundary };
        let problem = Problem { model, boundary, selection, ..problem.clone() };
        let Provenance { fitting, resampling, loading_bytes, contacts, .. } = made;
        let provenance = Provenance {
            fitting,
            resampling,
            warnings,
            loading_bytes,
            contacts,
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
        let medium =
            Some(&input_model.medium).filter(|medium| medium.parameters.iter().count() > 1 || needs_rows).cloned();
        let contacts = keys.get("grid.contacts", "a list of depths in metres, as a report gives it", |_| true)?;
        let is_even = self.grid_options.rows == RowChoice::Uniform
            && contacts.as_ref().is_some_and(|all: &Vec<f64>| !all.is_empty());
        require!(!is_even, "{}", keys.refuse("grid.contacts", "grid.rows = \"uniform\" has none. Remove one"));
        let Gridded { mut parameters, grid, rim, backus, loading_bytes } =
            InputModel::gridded(input_model, &self.grid_options, spacing, far, self.memory_limit)?;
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
            layering: Layering { medium, options: self.grid_options, contacts },
            provenance: Provenance {
                fitting,
                resampling: self.grid_options.resampling,
                loading_bytes,
                absorber_reason,
                warnings: warnings.into_iter().collect(),
                ..Provenance::default()
            },
        })
    }
}
