//! Calibrations in the cache. A job has a file, and so has each family of jobs that differ only in their rock.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::config::Config;
use crate::error::{Cause, Result};
use crate::grid::{Region, X, Y, Z};
use crate::job::Job;
use crate::job::estimate::Calibration;
use crate::job::gridding::InputModel;
use crate::meter::Watcher;
use crate::model::Parameter;
use crate::store::cache::{self, Lock};
use crate::store::journal::{pack, unpack};

/// To be raised with every change to how a grid is made or chosen.
const VERSION: u32 = 1;
const ENDING: &str = ".grid";
const MOST_FILES: usize = 2000;
/// The rock is sampled at so many nodes along each axis. Two models are alike if its samples differ by no more than this.
const SAMPLES: usize = 8;
const ALIKE: f64 = 0.05;

#[derive(Serialize, Deserialize)]
struct Entry {
    calibration: Calibration,
    rock: Vec<f64>,
}

pub struct Remembered {
    /// Of the job.
    key: String,
    family: String,
    /// The slowest and the fastest wave, and then the samples.
    rock: Vec<f64>,
    folder: Option<PathBuf>,
}

impl Remembered {
    /// Of a job on its first grid. The method, the device, snapshots and files' names do not count.
    pub fn new(first: &Job, config: &Config, input_model: &InputModel) -> Self {
        let (problem, model) = (&first.problem, &first.problem.model);
        let given = Vec::from_iter(config.grid_keys());
        let (names, survey) = (Vec::from_iter(model.properties().map(|(name, _)| name)), &problem.survey);
        let settings = (
            VERSION,
            given,
            names,
            first.solver.tolerance,
            first.provenance.resampling,
            problem.keeps_state,
            first.placement.memory,
        );
        let shots =
            (&survey.sources, &survey.firing, survey.bump_radius, &problem.instruments, &problem.wavelet, problem.time);
        let place =
            (input_model.extent.origin, input_model.extent.spacing, model.grid.rotation, problem.boundary.absorber);
        let mut family = Sha256::new_with_prefix(serde_json::json!([settings, shots, place]).to_string());
        survey.distinct_spreads().for_each(|shot| family.update(bytemuck::cast_slice(&survey.receivers_of(shot))));

        let (mut job, medium) = (family.clone(), &input_model.medium);
        medium.parameters.iter().for_each(|(_, property)| job.update(property.stored().bytes()));
        let nodes = (medium.regular.shape, medium.regular.origin, medium.regular.spacing);
        job.update(serde_json::json!([nodes, medium.tops, model.relaxation.reference()]).to_string());
        let horizons = input_model.ground.followed.iter().filter_map(|&kind| input_model.ground.of(kind));
        horizons.for_each(|horizon| job.update(serde_json::json!(horizon).to_string()));

        let mut rock = vec![model.slowest, model.fastest];
        for sample in Region::of(model.grid.shape.map(|side| side.min(SAMPLES))).nodes() {
            let node = [X, Y, Z].map(|axis| (2 * sample[axis] + 1) * model.grid.shape[axis] / (2 * SAMPLES));
            let material = model.material(node);
            rock.extend([model.slowest_in(&material), material[Parameter::Density], 0.05 + model.loss_in(&material)]);
        }
        let name = |hash: Sha256| hex::encode(&hash.finalize()[..16]);
        Self { key: name(job), family: name(family), rock, folder: cache::directory().map(|cache| cache.join("grids")) }
    }

    fn path(&self, name: &str) -> Option<PathBuf> {
        Some(self.folder.as_ref()?.join(format!("{name}{ENDING}")))
    }

    /// Nothing if it is missing or damaged.
    fn entry(&self, name: &str) -> Option<Entry> {
        let path = self.path(name).filter(|path| path.is_file())?;
        Some(unpack(&std::fs::read(path).ok()?)?.0)
    }

    pub fn of_job(&self) -> Option<Calibration> {
        self.entry(&self.key).map(|entry| entry.calibration)
    }

    /// That of the family's last job, if its rock is much like this one's.
    pub fn of_like_job(&self) -> Option<Calibration> {
        let Entry { calibration, rock } =
            self.entry(&self.family).filter(|entry| entry.rock.len() == self.rock.len())?;
        let changes = Vec::from_iter(rock.iter().zip(&self.rock).map(|(a, b)| (a / b).ln().abs()));
        let mean = changes.iter().sum::<f64>() / changes.len() as f64;
        (changes[0].max(changes[1]).max(3.0 * mean) <= ALIKE).then_some(calibration)
    }

    /// Waits while another process calibrates this job, and then keeps others waiting. Nothing if the cache has no locks.
    pub fn lock(&self, watcher: &Watcher) -> Result<Option<Lock>> {
        let Some(folder) = self.folder.as_ref().filter(|folder| std::fs::create_dir_all(folder).is_ok()) else {
            return Ok(None);
        };
        for round in 0.. {
            match Lock::take(folder, &self.key) {
                Ok(None) if !watcher.progress(0.0) => return Err(Cause::Interrupted),
                Ok(None) if round == 10 => watcher.note("waiting for another process, which calibrates this job"),
                Ok(None) => {}
                taken => return Ok(taken.ok().flatten()),
            }
        }
        Ok(None)
    }

    pub fn keep(&self, calibration: &Calibration) {
        let (entry, mut bytes) = (Entry { calibration: calibration.clone(), rock: self.rock.clone() }, Vec::new());
        if pack(&mut bytes, entry, &[]).is_ok() {
            let paths = [&self.key, &self.family].into_iter().filter_map(|name| self.path(name));
            paths.for_each(|path| _ = cache::write(&path, &bytes));
            self.folder.iter().for_each(|folder| cache::prune(folder, ENDING, MOST_FILES));
        }
    }
}
