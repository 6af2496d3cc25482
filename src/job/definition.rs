//! A config with every value checked and every file read.

use sha2::{Digest, Sha256};

use super::imaging;
use super::placement::Placement;
use super::provenance::Provenance;
use super::solver::Solver;
use crate::model::{Backus, Model, Stratified};
use crate::problem::Problem;
use crate::problem::advice::ARRIVAL_SHARE;
use crate::problem::initial::{Discretisation, ModelSummary};
use crate::signal::Wavelet;

#[derive(Debug, Clone)]
pub struct Job {
    /// What to solve, how to solve it, and where.
    pub problem: Problem,
    pub solver: Solver,
    pub placement: Placement,
    pub imaging: imaging::Options,
    pub provenance: Provenance,
}

impl Job {
    pub fn snapshot_bytes(&self) -> u64 {
        (self.problem.snapshot_nodes().count() * self.solver.precision.bytes()) as u64
    }

    /// A hash of all that decides the result. Where it is computed and where its files lie do not count.
    /// Stored runs are matched by it, so a new option must leave it as it is while at its default.
    pub fn fingerprint(&self) -> String {
        let Problem { model, boundary, wavelet, survey, instruments, time, snapshots, selection, initial, keeps_state } =
            &self.problem;
        let Solver { method, step, degree, tolerance, precision, skip_quiet, .. } = self.solver;
        let (mut hash, space) = (Sha256::new(), model.grid.space());
        let sources: Vec<_> = survey.sources.iter().map(|&source| space.pick(source)).collect();
        let mut add = |value: serde_json::Value| hash.update(value.to_string());
        add(serde_json::json!([method, step, degree, tolerance, precision, skip_quiet]));
        add(serde_json::json!([boundary.top, boundary.pml_cells, boundary.pml_damping, boundary.pml_derivative_order]));
        add(serde_json::json!([
            model.grid.sides(),
            model.grid.spacing,
            space.pick(model.grid.origin),
            time.duration,
            time.interval,
            snapshots
        ]));
        add(match wavelet {
            Wavelet::Ricker { peak_frequency, delay } => serde_json::json!([peak_frequency, delay]),
            Wavelet::Sampled { samples, interval } => serde_json::json!([samples, interval]),
        });
        add(serde_json::json!([sources, survey.bump_radius]));
        survey
            .distinct_spreads()
            .for_each(|shot| hash.update(bytemuck::cast_slice(&space.flatten(&survey.receivers_of(shot)))));
        hash.update(model.velocity.stored().bytes());
        if (boundary.grazing_gain, time.start) != (1.0, 0.0) {
            hash.update(serde_json::json!([boundary.grazing_gain, time.start]).to_string());
        }
        if self.solver.krylov_window.is_some() || self.solver.keeps_step {
            hash.update(serde_json::json!([self.solver.krylov_window, self.solver.keeps_step]).to_string());
        }
        if self.problem.has_state() {
            hash.update(serde_json::json!([initial.as_deref(), keeps_state]).to_string());
        }
        if let Some(firing) = &survey.firing {
            hash.update(serde_json::json!(firing).to_string());
        }
        if selection.is_some() || model.grid.rotation.degrees != 0.0 {
            hash.update(serde_json::json!([selection, model.grid.rotation]).to_string());
        }
        if !model.parameters.is_empty() {
            hash.update(serde_json::json!([instruments, model.relaxation.reference()]).to_string());
            for (parameter, property) in model.parameters.iter() {
                hash.update(parameter.name());
                hash.update(property.stored().bytes());
            }
        }
        let of_rows = |model: &Model| if let Backus::Rows(rows) = &model.backus { rows.clone() } else { Vec::new() };
        if !of_rows(model).is_empty() {
            hash.update(serde_json::json!(of_rows(model)).to_string());
        }
        hash.update(model.computed().backus.node_bytes());
        if model.weights.are_fitted() || model.surround.is_some() {
            hash.update([u8::from(model.weights.are_fitted())]);
            model.outer().properties().for_each(|(_, property)| hash.update(property.stored().bytes()));
        }
        if self.provenance.fitting.is_held {
            hash.update(
                serde_json::json!([self.provenance.fitting.velocities, self.provenance.fitting.quality]).to_string(),
            );
        }
        self.provenance.fitting.relaxations.iter().for_each(|count| hash.update(format!("{count} relaxations")));
        if boundary.is_stretched() {
            hash.update(boundary.absorber.name());
        }
        if let Some(Stratified { model, .. }) = &model.stratified {
            hash.update(serde_json::json!([model.grid.rows, model.grid.origin, of_rows(model)]).to_string());
            model.outer().properties().for_each(|(_, property)| hash.update(property.stored().bytes()));
            for horizon in model.grid.relief.iter().flat_map(|relief| [&relief.given, &relief.simulated]) {
                hash.update(bytemuck::cast_slice(&horizon.depths));
            }
        }
        hex::encode(hash.finalize())
    }

    /// What its final state would mean, with this many unknowns and this σ.
    pub fn discretisation(&self, unknowns: usize, rate: f64) -> Discretisation {
        let (Self { problem, provenance, .. }, model) = (self, &self.problem.model);
        let earlier = problem.earlier();
        let delays = problem.survey.firing.iter().flat_map(|firing| firing.delays.concat());
        let lead = problem.time.start + problem.elapsed() - earlier.map_or(0.0, |earlier| earlier.time);
        let silent_from = problem.wavelet.end(ARRIVAL_SHARE) + delays.fold(0.0, f64::max) - lead;
        Discretisation {
            format_version: Discretisation::FORMAT_VERSION,
            time: problem.elapsed() + problem.time.end() - lead,
            silent_from: if problem.has_sources() { silent_from } else { 0.0 },
            unknowns,
            rate,
            spacing: model.grid.spacing,
            resampling: provenance.resampling,
            stencil_velocities: provenance.fitting.velocities.clone(),
            typical_q: provenance.fitting.quality,
            relaxations: provenance.fitting.relaxations,
            strata: model.stratified.as_ref().map(|strata| (strata.model.grid.rows.clone(), strata.model.grid.origin)),
            contacts: provenance.contacts.clone(),
            boundary: problem.boundary,
            wavelet: earlier.map_or(&problem.wavelet, |earlier| &earlier.wavelet).clone(),
            source: problem.instruments.source,
            model: ModelSummary::of(model),
        }
    }

    /// The job as the first release ran it, which did not fit the damping to the survey, if that differs.
    pub fn as_first_released(&self) -> Option<Self> {
        let mut job = self.clone();
        (std::mem::replace(&mut job.problem.boundary.grazing_gain, 1.0) != 1.0).then(|| {
            job.provenance.warnings.extend(job.problem.review_damping().map(|_| {
                "this run keeps the weaker PML that it began with, \
which reflects grazing waves. For a better one, start it again with --force in place of --resume"
                    .into()
            }));
            job
        })
    }
}
