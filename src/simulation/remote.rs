//! Handing a simulation to other processes, which may not see its files.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::modelling::Simulation;
use crate::array::Values;
use crate::error::bad_input;
use crate::grid::Grid;
use crate::grid::Rows;
use crate::grid::{Boundary, Horizon, HorizonKind, Position, Relief, Rotation, Space, Weights};
use crate::job::{Job, Placement, Provenance, Solver, imaging};
use crate::model::{Backus, Model, Parameter, ParameterGrids, Property, Relaxation, RowTaps, Stratified};
use crate::problem::initial::Initial;
use crate::problem::{Problem, Selection};
use crate::signal::Wavelet;
use crate::store::journal::{pack, unpack};
use crate::survey::{Firing, Instruments, Receivers, Survey, TimeAxis};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The fields of these records are read by their place too, so new ones go last.
#[derive(Serialize, Deserialize)]
struct Message {
    version: String,
    problem: SentProblem,
    settings: Settings,
    imaging: imaging::Options,
    resolved: String,
    warnings: Vec<String>,
    shots: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
struct Settings {
    #[serde(flatten)]
    solver: Solver,
    #[serde(flatten)]
    placement: Placement,
}

/// Shapes and positions have an entry for each of its axes. The model's arrays follow the message.
#[derive(Serialize, Deserialize)]
struct SentProblem {
    shape: Vec<usize>,
    spacing: f64,
    origin: Vec<f64>,
    boundary: Boundary,
    wavelet: Wavelet,
    survey: SentSurvey,
    time: TimeAxis,
    snapshots: Vec<f64>,
    #[serde(default)]
    selection: Option<Selection>,
    #[serde(default)]
    rotation: Rotation,
    #[serde(default)]
    instruments: Instruments,
    #[serde(default)]
    relaxation: Relaxation,
    /// Those of the arrays after the velocity.
    #[serde(default)]
    parameters: Vec<Parameter>,
    #[serde(default)]
    weights: Weights,
    /// The shape and the arrays include it.
    #[serde(default)]
    rim: [[usize; 2]; 3],
    #[serde(default)]
    backus: Backus,
    #[serde(default)]
    rows: Rows,
    #[serde(default)]
    strata: Option<SentStrata>,
    /// With the number of its arrays, which come last.
    #[serde(default)]
    initial: Option<(Initial, usize)>,
    #[serde(default)]
    keeps_state: bool,
    #[serde(default)]
    horizons: Arc<[(HorizonKind, Horizon)]>,
}

/// Its arrays follow the model's.
#[derive(Serialize, Deserialize)]
struct SentStrata {
    rows: Rows,
    origin: Position,
    weights: Weights,
    rim: [[usize; 2]; 3],
    backus: Backus,
    taps: Arc<RowTaps>,
    relief: Option<Arc<Relief>>,
}

impl SentStrata {
    fn of(Stratified { model, taps }: &Stratified) -> Self {
        let Model { grid, weights, backus, .. } = model.outer().clone();
        let (origin, rim, taps) = (model.grid.origin, model.rim(), Arc::clone(taps));
        Self { rows: grid.rows, origin, weights, rim, backus, taps, relief: grid.relief }
    }

    fn received(self, regular: &Model, arrays: impl Iterator<Item = Values>) -> Option<Stratified> {
        let grid = regular.grid.widened(self.rim.map(|ends| ends.map(|nodes| nodes as isize))).with_rows(self.rows);
        let grid = Grid { relief: self.relief, ..grid };
        let mut grids: ParameterGrids = regular
            .properties()
            .zip(arrays)
            .map(|((name, _), values)| (name, Property::repeating(values, grid.nodes())))
            .collect();
        let plain = Model::new(grids.remove(Parameter::Velocity)?, grid);
        let outer = Model { weights: self.weights, backus: self.backus, is_sh: regular.is_sh, ..plain };
        let model = outer.with_grids(grids, regular.relaxation.clone()).without_rim(self.rim).starting_at(self.origin);
        Some(Stratified { model: Arc::new(model), taps: self.taps })
    }
}

impl SentProblem {
    fn of(problem: &Problem) -> Self {
        let Problem { model, boundary, wavelet, survey, instruments, time, snapshots, selection, initial, keeps_state } =
            problem;
        Self {
            shape: model.outer().grid.sides(),
            spacing: model.grid.spacing,
            origin: model.grid.space().pick(model.grid.origin),
            boundary: *boundary,
            wavelet: wavelet.clone(),
            survey: SentSurvey::of(survey, model.grid.space()),
            time: *time,
            snapshots: snapshots.clone(),
            selection: selection.clone(),
            rotation: model.grid.rotation,
            instruments: instruments.clone(),
            relaxation: model.relaxation.clone(),
            parameters: model.parameters.iter().map(|(parameter, _)| parameter).collect(),
            weights: model.weights,
            rim: model.rim(),
            backus: model.outer().backus.clone(),
            rows: model.outer().grid.rows.clone(),
            strata: model.stratified.as_ref().map(SentStrata::of),
            initial: initial.as_deref().map(|initial| (initial.clone(), initial.arrays.len())),
            keeps_state: *keeps_state,
            horizons: Arc::clone(&model.horizons),
        }
    }

    fn received(self, mut arrays: Vec<Values>) -> Option<Problem> {
        let Self { shape, boundary, wavelet, instruments, time, snapshots, selection, weights, backus, .. } = self;
        let space = Space::with_axes(shape.len())?;
        let initial = self.initial.map(|(initial, count)| {
            let arrays = arrays.drain(arrays.len().saturating_sub(count)..).map(Into::into).collect();
            Arc::new(Initial { arrays, ..initial })
        });
        let mut arrays = arrays.into_iter();
        let mut properties = arrays.by_ref().map(|values| Property::repeating(values, shape.iter().product()));
        let grid = Grid::even(space.fill(&shape, 1), self.spacing, space.fill(&self.origin, 0.0));
        let model = Model::new(properties.next()?, grid.rotated(self.rotation).with_rows(self.rows));
        let grids = self.parameters.into_iter().zip(properties).collect();
        let outer =
            Model { weights, backus, is_sh: instruments.excite_sh(space), ..model.with_grids(grids, self.relaxation) };
        let mut model = outer.without_rim(self.rim).starting_at(space.fill(&self.origin, 0.0));
        model.horizons = self.horizons;
        if let Some(strata) = self.strata {
            model.stratified = Some(strata.received(&model, arrays)?);
        }
        Some(Problem {
            model: Arc::new(model),
            boundary,
            wavelet,
            survey: self.survey.received(space),
            instruments,
            time,
            snapshots,
            selection,
            initial,
            keeps_state: self.keeps_state,
        })
    }
}

#[derive(Serialize, Deserialize)]
struct SentSurvey {
    sources: Vec<Vec<f64>>,
    bump_radius: Option<f64>,
    receivers: SentReceivers,
    #[serde(default)]
    firing: Option<Arc<Firing>>,
}

#[derive(Serialize, Deserialize)]
enum SentReceivers {
    Fixed(Vec<Vec<f64>>),
    Moving(Vec<Vec<f64>>),
    PerShot(Vec<Vec<Vec<f64>>>),
}

impl SentSurvey {
    fn of(survey: &Survey, space: Space) -> Self {
        let all = |points: &[Position]| points.iter().map(|&point| space.pick(point)).collect();
        let receivers = match &survey.receivers {
            Receivers::Fixed(points) => SentReceivers::Fixed(all(points)),
            Receivers::Moving(offsets) => SentReceivers::Moving(all(offsets)),
            Receivers::PerShot(_) => {
                SentReceivers::PerShot((0..survey.shots()).map(|shot| all(&survey.receivers_of(shot))).collect())
            }
        };
        Self {
            sources: all(&survey.sources),
            bump_radius: survey.bump_radius,
            receivers,
            firing: survey.firing.clone(),
        }
    }

    fn received(self, space: Space) -> Survey {
        let all =
            |points: Vec<Vec<f64>>| -> Vec<Position> { points.iter().map(|point| space.fill(point, 0.0)).collect() };
        let receivers = match self.receivers {
            SentReceivers::Fixed(points) => Receivers::Fixed(all(points)),
            SentReceivers::Moving(offsets) => Receivers::Moving(all(offsets)),
            SentReceivers::PerShot(lists) => lists.into_iter().map(all).collect(),
        };
        Survey { sources: all(self.sources), firing: self.firing, bump_radius: self.bump_radius, receivers }
    }
}

impl Simulation {
    /// The job with its model, wavelet and survey, as a message to a process that runs the same version of faberwave.
    /// To keep a job, keep its config.
    pub fn to_bytes(&self) -> Vec<u8> {
        let Job { problem, solver, placement, imaging, provenance } = &self.job;
        let message = Message {
            version: VERSION.into(),
            problem: SentProblem::of(problem),
            settings: Settings { solver: *solver, placement: placement.clone() },
            imaging: imaging.clone(),
            resolved: provenance.resolved.clone(),
            warnings: provenance.warnings.clone(),
            shots: self.shots.clone(),
        };
        let models = [&problem.model].into_iter().chain(problem.model.stratified.as_ref().map(|rows| &rows.model));
        let arrays =
            models.flat_map(|model| model.outer().properties()).map(|(_, property)| property.stored().clone().into());
        let (initial, mut bytes) = (problem.initial.iter().flat_map(|initial| initial.arrays.clone()), Vec::new());
        // Writing to memory does not fail.
        let _ = pack(&mut bytes, message, &arrays.chain(initial).collect::<Vec<_>>());
        bytes
    }

    /// Receives what [`Self::to_bytes`] sent. `rank` numbers the processes of one machine,
    /// so that each takes another GPU unless the job names an adapter.
    pub fn from_bytes(bytes: &[u8], rank: usize) -> crate::Result<Self> {
        let receive = || {
            let (Message { version, problem, settings, imaging, resolved, warnings, shots }, arrays) = unpack(bytes)?;
            let job = Job {
                problem: problem.received(arrays)?,
                solver: settings.solver,
                placement: Placement { gpu_rank: Some(rank), ..settings.placement },
                imaging,
                provenance: Provenance { resolved, warnings, ..Provenance::default() },
            };
            (version == VERSION).then(|| Self { shots, ..Self::of_job(job) })
        };
        Ok(receive().ok_or_else(|| {
            bad_input!("the job is damaged or not from faberwave {VERSION}. Install one version on all machines")
        })?)
    }
}
