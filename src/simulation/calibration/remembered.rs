//! Calibrations in the cache. A job has a file, and so has each family of jobs that differ only in their rock.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::config::Config;
use crate::error::{Cause, Result};
use crate::grid::space::place;
use crate::grid::{Region, X, Y, Z};
use crate::job::Job;
use crate::job::estimate::Calibration;
use crate::job::gridding::InputModel;
use crate::meter::Watcher;
use crate::model::input::medium::Medium;
use crate::model::{Model, Parameter};
use crate::store::cache::{self, Lock};
use crate::store::journal::{pack, unpack};

/// To be raised with every change to how a grid is made or chosen.
const VERSION: u32 = 2;
const ENDING: &str = ".grid";
const MOST_FILES: usize = 2000;
/// A model is cut into so many blocks along each axis, and each block is sampled at up to so many nodes along it.
const BLOCKS: usize = 12;
const SAMPLES: usize = 16;
/// Two models are alike if their blocks differ by no more than the first on the whole, and by the second anywhere.
const ALIKE: [f32; 2] = [0.05, 0.1];

#[derive(Serialize, Deserialize)]
struct Entry {
    calibration: Calibration,
    /// In a family's file: of the model that its shots, absorber and relaxations were chosen for.
    rock: Vec<f32>,
}

pub struct Remembered {
    /// Of the job.
    key: String,
    family: String,
    rock: Vec<f32>,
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
        let frame =
            (input_model.extent.origin, input_model.extent.spacing, model.grid.rotation, problem.boundary.absorber);
        let mut family = Sha256::new_with_prefix(serde_json::json!([settings, shots, frame]).to_string());
        survey.distinct_spreads().for_each(|shot| family.update(bytemuck::cast_slice(&survey.receivers_of(shot))));

        let medium = &input_model.medium;
        let nodes = (medium.regular.shape, medium.regular.origin, medium.regular.spacing);
        family.update(serde_json::json!([nodes, model.relaxation.reference()]).to_string());
        let horizons = input_model.ground.followed.iter().filter_map(|&kind| input_model.ground.of(kind));
        horizons.for_each(|horizon| family.update(serde_json::json!(horizon).to_string()));

        let mut job = family.clone().chain_update(serde_json::json!(medium.tops).to_string());
        medium.parameters.iter().for_each(|(_, property)| job.update(property.stored().bytes()));
        let rock = block_means(model, medium);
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
    fn like_entry(&self) -> Option<Entry> {
        let entry = self.entry(&self.family).filter(|entry| entry.rock.len() == self.rock.len())?;
        let changes = Vec::from_iter(entry.rock.iter().zip(&self.rock).map(|(a, b)| (a / b).ln().abs()));
        // A block has three figures, whose changes add.
        let mean = 3.0 * changes.iter().sum::<f32>() / changes.len() as f32;
        (mean <= ALIKE[0] && changes.iter().all(|&change| change <= ALIKE[1])).then_some(entry)
    }

    pub fn of_like_job(&self) -> Option<Calibration> {
        self.like_entry().map(|entry| entry.calibration)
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

    /// A family keeps the rock that it started from, so that many small changes count as one great one.
    pub fn keep(&self, calibration: &Calibration) {
        let rock = self.like_entry().map_or_else(|| self.rock.clone(), |entry| entry.rock);
        for (name, rock) in [(&self.key, Vec::new()), (&self.family, rock)] {
            let (entry, mut bytes) = (Entry { calibration: calibration.clone(), rock }, Vec::new());
            if let (Ok(_), Some(path)) = (pack(&mut bytes, entry, &[]), self.path(name)) {
                cache::write(&path, &bytes);
            }
        }
        self.folder.iter().for_each(|folder| cache::prune(folder, ENDING, MOST_FILES));
    }
}

/// The speed, density and loss of each block or layer, then the slowest and the fastest wave, and the layers' depths.
fn block_means(model: &Model, medium: &Medium) -> Vec<f32> {
    let (window, shape) = (&medium.window, medium.shape());
    let blocks = window.shape().map(|side| if medium.tops.is_some() { side } else { side.min(BLOCKS) });
    let of_block = |block: [usize; 3]| {
        let edge = |axis: usize, block: usize| window[axis].start + block * window[axis].len() / blocks[axis];
        let nodes = Region::from_fn(|axis| edge(axis, block[axis])..edge(axis, block[axis] + 1));
        let (samples, mut sums) = (Region::of(nodes.shape().map(|side| side.min(SAMPLES))), [0.0; 3]);
        for sample in samples.nodes() {
            let node = [X, Y, Z].map(|axis| nodes[axis].start + sample[axis] * nodes[axis].len() / samples[axis].len());
            let rock = medium.parameters.at(place(shape, node));
            // The grid's error goes as a high power of the slowness, so a little slow rock counts for much.
            let terms = [model.slowest_in(&rock).powi(-4), rock[Parameter::Density], model.loss_in(&rock)];
            sums = [0, 1, 2].map(|term| sums[term] + terms[term] / samples.cells() as f64);
        }
        [sums[0].powf(-0.25), sums[1], 0.05 + sums[2]]
    };
    let depths = medium.tops.iter().flatten().map(|top| (top - model.grid.origin[Z]).abs().max(1e-3));
    let all = Region::of(blocks).nodes().flat_map(of_block).chain([model.slowest, model.fastest]).chain(depths);
    all.map(|figure| figure as f32).collect()
}
