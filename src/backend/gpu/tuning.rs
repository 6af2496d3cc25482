//! Finds an adapter's best launch shape by timing a few, and remembers it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::GpuBackend;
use super::hardware::adapter::Adapter;
use super::queue::shape::{KernelKind, Shape};
use super::queue::shot_batch::ShotBatch;
use super::shader::LANES;
use crate::array::Precision;
use crate::backend::interface::{Backend, Batch, Stage, Update};
use crate::backend::random::random_medium;
use crate::error::Result;
use crate::grid::Boundary;
use crate::model::Parameter;
use crate::operator::Operator;
use crate::operator::points::Points;
use crate::operator::storage::layout::Extent;
use crate::store::cache;

/// A shape is timed for at least this many seconds, and a new one is compiled only within the first few.
const TRIAL_SECONDS: f64 = 0.015;
const TUNING_SECONDS: [f64; 2] = [0.4, 4.0];
/// A shape must be this much faster to replace the best, which it might otherwise do by chance.
const GAIN: f64 = 1.08;
const CACHE: &str = concat!("shapes-", env!("CARGO_PKG_VERSION"), ".json");

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Trial {
    pub shape: Shape,
    pub strip: usize,
    pub cell_updates_per_second: f64,
    pub is_chosen: bool,
}

type ShapeCache = BTreeMap<String, Shape>;

static KNOWN: Mutex<ShapeCache> = Mutex::new(ShapeCache::new());

fn cache_path() -> Option<PathBuf> {
    cache::directory().map(|directory| directory.join(CACHE))
}

fn stored() -> ShapeCache {
    let read = || serde_json::from_slice::<ShapeCache>(&std::fs::read(cache_path()?).ok()?).ok();
    let is_sound = |shape: &Shape| shape.threads > 0 && [64, 128, 256].contains(&shape.group);
    read().unwrap_or_default().into_iter().filter(|(_, shape)| is_sound(shape)).collect()
}

/// A cache that cannot be written costs only time.
fn store(key: &str, shape: Shape) -> Option<()> {
    let (path, mut known) = (cache_path()?, stored());
    known.insert(key.into(), shape);
    cache::write(&path, &serde_json::to_vec_pretty(&known).ok()?)
}

impl Adapter {
    fn key(&self, kernel_kind: KernelKind) -> String {
        format!("{}, {} {}, {kernel_kind:?}", self.name(), self.info.driver, self.info.driver_info)
    }

    /// Nothing before it has been tuned.
    pub fn known_shape(&self, kernel_kind: KernelKind) -> Option<Shape> {
        let key = self.key(kernel_kind);
        KNOWN.lock().unwrap_or_else(PoisonError::into_inner).get(&key).or(stored().get(&key)).copied()
    }

    /// The first call on a machine takes a moment.
    pub fn shape(&self, kernel_kind: KernelKind) -> Result<Shape> {
        let (key, mut known) = (self.key(kernel_kind), KNOWN.lock().unwrap_or_else(PoisonError::into_inner));
        let shape = match known.get(&key).or(stored().get(&key)) {
            Some(&shape) => shape,
            None => self
                .tune(kernel_kind, false)?
                .iter()
                .find(|trial| trial.is_chosen)
                .map_or(Shape::usual(kernel_kind), |trial| trial.shape),
        };
        Ok(*known.entry(key).or_insert(shape))
    }

    /// Times in turn no tiles, the strips, the parts apart, the workgroups and one dispatch a stage, and stores the winner.
    pub fn tune(&self, kernel_kind: KernelKind, is_thorough: bool) -> Result<Vec<Trial>> {
        let (is_hardware, started) = (self.is_hardware(), Instant::now());
        let (sides, parameters): (_, &[_]) = match kernel_kind {
            KernelKind::Plane => ([[200, 1, 200], [2000, 1, 1000]], &[]),
            KernelKind::Tiles => ([[28; 3], [140; 3]], &[]),
            KernelKind::March => ([[120, 1, 120], [2000, 1, 1500]], &[Parameter::Vs]),
            KernelKind::Staggered => ([[12, 28, 28], [128; 3]], &[Parameter::Vs]),
        };
        let boundary = Boundary { pml_cells: if is_hardware { 10 } else { 2 }, ..Boundary::default() };
        let operator = random_medium(sides[usize::from(is_hardware)], boundary, parameters, 0);
        let (items, mut trials, mut best) = (operator.layout.whole().cells() / LANES, Vec::<Trial>::new(), 0);
        let mut attempt = |change: &dyn Fn(Shape) -> Shape| {
            let shape = change(trials.get(best).map_or(Shape::usual(kernel_kind), |trial| trial.shape));
            let rate = self.time(&operator, shape)?;
            if trials.get(best).is_some_and(|best| rate > GAIN * best.cell_updates_per_second) {
                best = trials.len();
            }
            trials.push(Trial {
                shape,
                strip: shape.strip(if shape.is_untiled { KernelKind::March } else { kernel_kind }, items),
                cell_updates_per_second: rate,
                is_chosen: false,
            });
            Ok::<_, crate::error::Cause>(())
        };
        // Software runs a few invocations at a time, so the longest strip stands for any grid there.
        let longest = if is_hardware { items / kernel_kind.longest_strip() } else { 128 };
        attempt(&|best| Shape { threads: longest, ..best })?;
        (kernel_kind == KernelKind::Staggered)
            .then(|| attempt(&|best| Shape { is_untiled: true, ..best }))
            .transpose()?;
        for strip in [4, 2, 1] {
            // Many fields overflow a small cache, so what wins among those must hold on a larger grid too.
            let longest_strip = kernel_kind.has_parts().then_some(strip);
            attempt(&|best| Shape { threads: items / strip, longest_strip, ..best })?;
        }
        kernel_kind.has_parts().then(|| attempt(&|best| Shape { is_split: true, ..best })).transpose()?;
        let has_time = || is_thorough || started.elapsed().as_secs_f64() < TUNING_SECONDS[usize::from(is_hardware)];
        for group in [64, 128, 256].into_iter().filter(|&group| group != Shape::usual(kernel_kind).group) {
            has_time().then(|| attempt(&|best| Shape { group, ..best })).transpose()?;
        }
        (kernel_kind == KernelKind::Plane && has_time())
            .then(|| attempt(&|best| Shape { is_fused: true, ..best }))
            .transpose()?;
        trials[best].is_chosen = true;
        store(&self.key(kernel_kind), trials[best].shape);
        Ok(trials)
    }

    /// Cell updates a second.
    fn time(&self, operator: &Arc<Operator>, shape: Shape) -> Result<f64> {
        let mut backend = GpuBackend::new(&ShotBatch::alone(self, shape)?, Arc::clone(operator), Precision::F32)?;
        let (vectors, whole) = (backend.allocate_many(2, Extent::State)?, operator.layout.whole());
        let points = backend.attach(&Points { sources: Vec::new(), receivers: Vec::new() })?;
        let stage = |index: usize| Stage {
            input: vectors[index % 2],
            update: Update::Recurrence {
                out: vectors[1 - index % 2],
                alpha: 0.5 / operator.radius,
                beta: 0.0,
                gamma: 0.5,
                sum: None,
            },
            record: false,
        };
        let mut seconds = |count: usize| {
            let (started, stages) = (Instant::now(), Vec::from_iter((0..count).map(stage)));
            backend.run(&Batch { stages: &stages, points, amplitudes: &[], strips: std::slice::from_ref(&whole) })?;
            backend.read(vectors[0], 0..LANES).map(|_| started.elapsed().as_secs_f64() / count as f64)
        };
        seconds(1)?;
        let count = (TRIAL_SECONDS / seconds(2)?).clamp(2.0, 500.0) as usize;
        Ok(whole.cells() as f64 / seconds(count)?.min(seconds(count)?))
    }
}
