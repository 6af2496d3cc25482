//! What lies between an integrator and a back end: it batches stages, gives them their source
//! amplitudes and their region, and hands the records to the recorder.

use num_complex::Complex64;

use super::recording::recorder::Recorder;
use crate::backend::{Backend, Batch, PointSet, Stage, Update, Vector};
use crate::error::{Cause, Result};
use crate::grid::Region;
use crate::meter::Meter;
use crate::operator::Operator;
use crate::operator::active::region::ActiveRegion;
use crate::operator::points::Points;
use crate::signal::Signal;
use crate::statistics::RunStatistics;
use crate::units;

/// In 2-D and in 3-D: enough for the CPU's deepest sweeps, and few enough for the region to follow the wave closely.
pub const BATCH_STAGES: [usize; 2] = [64, 24];

pub fn blow_up(time: f64) -> Cause {
    Cause::BlowUp(format!("the field blew up by t = {} s", units::short(time.abs())))
}

pub struct StageQueue<'a> {
    pub signal: &'a Signal,
    /// When the run starts.
    pub start: f64,
    pub operator: &'a Operator,
    /// Fields on the device are this many times the true ones, which puts them near 1 whatever the units.
    pub gain: f64,
    /// The length of the source pattern, all channels taken as one vector.
    pub source_norm: f64,
    pub drives_velocities: bool,
    pub recorder: Recorder,
    pub statistics: RunStatistics,
    pub active_region: ActiveRegion,
    /// Vectors to keep zero outside the region that is computed, and the strips outside which they are.
    pub cleared: Vec<Vector>,
    covered: Vec<Region>,
    pub points: PointSet,
    meter: &'a Meter,
    stages: Vec<Stage>,
    batch_stages: usize,
    /// `[stage, harmonic]`, up to the last stage with a source.
    responses: Vec<Complex64>,
    /// The times that the waiting stages start from and reach.
    batch_start: f64,
    time: f64,
}

impl<'a> StageQueue<'a> {
    pub fn new(
        backend: &mut dyn Backend,
        (signal, points): (&'a Signal, &Points),
        (start, operator): (f64, &'a Operator),
        active_region: ActiveRegion,
        recorder: Recorder,
        meter: &'a Meter,
    ) -> Result<Self> {
        let (rate, taps) = (operator.rate, points.sources.iter().flat_map(|pattern| operator.taps(pattern)));
        let source_norm = taps.map(|(_, weight)| weight.powi(2)).sum::<f64>().sqrt();
        let gain = (rate / (source_norm * signal.bound())).log2().round().exp2();
        Ok(Self {
            signal,
            start,
            operator,
            gain: if gain.is_normal() { gain } else { 1.0 },
            source_norm,
            drives_velocities: points.sources.iter().any(|pattern| operator.is_on_velocities(pattern)),
            recorder,
            statistics: RunStatistics::default(),
            points: backend.attach(points)?,
            active_region,
            cleared: Vec::new(),
            covered: Vec::new(),
            meter,
            stages: Vec::new(),
            batch_stages: BATCH_STAGES[operator.model.grid.space() as usize],
            responses: Vec::new(),
            batch_start: start,
            time: start,
        })
    }

    /// For a run from a state whose largest unknown is this large.
    pub fn start_from(&mut self, peak: f64) {
        let (gain, sounds) = ((-peak.log2().round()).exp2(), self.signal.is_active_during(self.start..f64::INFINITY));
        if gain.is_normal() && (gain < self.gain || !sounds) {
            self.gain = gain;
        }
        self.jump_to(self.start);
    }

    /// Queues a stage. Its amplitude is the signal under `response`: one factor a harmonic, or none.
    pub fn push(&mut self, stage: Stage, response: impl IntoIterator<Item = Complex64>) {
        let mut response = response.into_iter().peekable();
        if response.peek().is_some() {
            self.responses.resize(self.stages.len() * self.signal.harmonics(), Complex64::ZERO);
            self.responses.extend(response.map(|factor| factor * self.gain));
        }
        self.recorder.requested += usize::from(stage.record);
        self.stages.push(stage);
    }

    /// Adds applications of the operator on `strips` to the statistics.
    pub fn count(&mut self, applications: usize, strips: &[Region]) {
        self.statistics.applications += applications as u64;
        self.statistics.cell_updates += (applications * self.active_region.live_cells(strips)) as u64;
    }

    pub fn end_step(&mut self, backend: &mut dyn Backend, time: f64) -> Result<()> {
        self.meter.advance(time - self.time)?;
        self.time = time;
        self.statistics.steps += 1;
        if self.recorder.has_backlog() {
            self.drain(backend)
        } else if self.stages.len() >= self.batch_stages {
            self.flush(backend)
        } else {
            Ok(())
        }
    }

    /// Goes on from another time. No stage may be waiting.
    pub fn jump_to(&mut self, time: f64) {
        (self.batch_start, self.time) = (time, time);
        self.covered = vec![self.active_region.whole.clone()];
    }

    pub fn flush(&mut self, backend: &mut dyn Backend) -> Result<()> {
        let mut amplitudes = Vec::new();
        if !self.responses.is_empty() {
            self.responses.resize(self.stages.len() * self.signal.harmonics(), Complex64::ZERO);
            amplitudes = self.signal.respond(&self.responses);
            self.responses.clear();
        }
        if self.stages.is_empty() { Ok(()) } else { self.run(backend, &amplitudes) }
    }

    pub fn drain(&mut self, backend: &mut dyn Backend) -> Result<()> {
        self.flush(backend)?;
        self.recorder.receive(backend.take_records(self.points)?, 1.0 / self.gain);
        Ok(())
    }

    fn run(&mut self, backend: &mut dyn Backend, amplitudes: &[f64]) -> Result<()> {
        let strips = &backend
            .coverage(self.active_region.during(std::mem::replace(&mut self.batch_start, self.time), self.time));
        self.clear_outside(backend, strips)?;
        self.count(self.stages.iter().filter(|stage| stage.update.is_application()).count(), strips);
        backend.run(&Batch { stages: &self.stages, points: self.points, amplitudes, strips })?;
        self.stages.clear();
        Ok(())
    }

    /// Zeroes what a shrinking region leaves behind, which a long series would magnify.
    fn clear_outside(&mut self, backend: &mut dyn Backend, strips: &[Region]) -> Result<()> {
        if self.cleared.is_empty() {
            return Ok(());
        }
        let zero = |(&out, &input)| Stage {
            input,
            update: Update::Recurrence { out, alpha: 0.0, beta: 0.0, gamma: 0.0, sum: None },
            record: false,
        };
        let stages: Vec<Stage> = self.cleared.iter().zip(self.cleared.iter().cycle().skip(1)).map(zero).collect();
        let covered = std::mem::replace(&mut self.covered, strips.to_vec());
        for block in covered.iter().flat_map(|before| before.without(strips)) {
            backend.run(&Batch { stages: &stages, points: self.points, amplitudes: &[], strips: &[block] })?;
        }
        Ok(())
    }
}
