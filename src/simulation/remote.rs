//! Handing a simulation to other processes, which may not see its files.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::modelling::Simulation;
use crate::error::{Result, bad_input};
use crate::grid::{Boundary, Position, Rotation, Space, Weights};
use crate::job::Job;
use crate::model::{BackusAverage, Model, Parameter, Property, Relaxation};
use crate::problem::{Problem, Selection};
use crate::signal::Wavelet;
use crate::store::journal::{pack, unpack};
use crate::survey::{Firing, Instruments, Receivers, Survey, TimeAxis};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// A problem, with an entry for each of its axes in shapes and positions.
#[derive(Deserialize)]
struct Sent(
    Vec<usize>,
    f64,
    Vec<f64>,
    Boundary,
    Wavelet,
    SentSurvey,
    TimeAxis,
    Vec<f64>,
    #[serde(default)] Option<Selection>,
    #[serde(default)] Rotation,
    #[serde(default)] Instruments,
    #[serde(default)] Relaxation,
    /// Those of the arrays after the velocity.
    #[serde(default)]
    Vec<Parameter>,
    #[serde(default)] Weights,
    /// The shape and the arrays include it.
    #[serde(default)]
    [[usize; 2]; 3],
    #[serde(default)] Vec<BackusAverage>,
);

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
        let Job { problem, solver, imaging, resolved, warnings, .. } = &self.job;
        let Problem { model, boundary, wavelet, survey, instruments, time, snapshots, selection } = problem;
        let (space, origin) = (model.space(), model.space().pick(model.origin));
        let survey = SentSurvey::of(survey, space);
        let rim = model.surround.as_ref().map_or([[0; 2]; 3], |surround| surround.rim);
        let problem = (
            model.outer().sides(),
            model.spacing,
            origin,
            boundary,
            wavelet,
            survey,
            time,
            snapshots,
            selection,
            model.rotation,
            instruments,
            &model.relaxation,
            model.parameters.iter().map(|(parameter, _)| parameter).collect::<Vec<_>>(),
            model.weights,
            rim,
            &model.outer().backus,
        );
        let mut bytes = Vec::new();
        // Writing to memory does not fail.
        let _ = pack(
            &mut bytes,
            (VERSION, problem, solver, imaging, resolved, warnings, &self.shots),
            &model.outer().properties().map(|(_, property)| property.stored().clone().into()).collect::<Vec<_>>(),
        );
        bytes
    }

    /// Receives what [`Self::to_bytes`] sent. `rank` numbers the processes of one machine,
    /// so that each takes another GPU unless the job names an adapter.
    pub fn from_bytes(bytes: &[u8], rank: usize) -> Result<Self> {
        let receive = || {
            let ((version, problem, solver, imaging, resolved, warnings, shots), arrays): (
                (String, _, _, _, _, _, _),
                _,
            ) = unpack(bytes)?;
            let Sent(
                shape,
                spacing,
                origin,
                boundary,
                wavelet,
                survey,
                time,
                snapshots,
                selection,
                rotation,
                instruments,
                relaxation,
                parameters,
                weights,
                rim,
                backus,
            ) = problem;
            let space = Space::with_axes(shape.len())?;
            let mut properties = arrays.into_iter().map(|values| Property::repeating(values, shape.iter().product()));
            let model = Model::new(properties.next()?, space.fill(&shape, 1), spacing, space.fill(&origin, 0.0));
            let outer = Model {
                weights,
                backus,
                ..model.turned(rotation).with_grids(parameters.into_iter().zip(properties).collect(), relaxation)
            };
            let model = Arc::new(Model { origin: outer.origin, ..outer.without_rim(rim) });
            let survey = survey.received(space);
            let problem = Problem { model, boundary, wavelet, survey, instruments, time, snapshots, selection };
            let mut job = Job {
                problem,
                solver,
                imaging,
                resolved,
                warnings,
                fitting: Default::default(),
                loading_bytes: 0,
                spool: None,
                cluster: None,
                accuracy: None,
                input_model: None,
                inputs: Vec::new(),
            };
            job.solver.gpu_rank = Some(rank);
            (version == VERSION).then(|| Self { shots, ..Self::of_job(job) })
        };
        receive().ok_or_else(|| {
            bad_input!("the job is damaged or not from faberwave {VERSION}. Install one version on all machines")
        })
    }
}
