//! The stepping of a wavefield, its checkpoints and its checks.

use super::growth::EnergyWatch;
use super::quiet;
use super::schedule::TimeSchedule;
use super::state::WholeState;
use crate::array::{Precision, Values};
use crate::backend::{Backend, Stage, Update, Vector};
use crate::error::Result;
use crate::grid::{Region, X};
use crate::integrator::queue::{StageQueue, blow_up};
use crate::integrator::recording::recorder::Recorder;
use crate::integrator::{Kind, Step, Stepper};
use crate::meter::Meter;
use crate::operator::Operator;
use crate::operator::points::{Pattern, Points};
use crate::problem::initial::Initial;
use crate::signal::Signal;
use crate::statistics::RunStatistics;

/// The operator applications before the first look at the size of the field, and the most between two.
/// An unstable step shows early.
const FIRST_CHECK: u64 = 256;
const CHECK_INTERVAL: u64 = 4000;

/// The numbers of a field that come back from the device at a time.
pub const READ_NUMBERS: usize = 1 << 20;

/// What all wavefields of a job have in common.
#[derive(Clone, Copy)]
pub struct RunContext<'a> {
    pub operator: &'a Operator,
    pub precision: Precision,
    /// The relative error that leaving out the quiet regions may cause, if they are left out.
    pub skip_quiet: Option<f64>,
    pub meter: &'a Meter,
}

pub struct Propagation<'a> {
    pub context: RunContext<'a>,
    pub schedule: &'a TimeSchedule,
    stepper: Box<dyn Stepper>,
    queue: StageQueue<'a>,
    tick: i64,
    next_check: u64,
    watch: EnergyWatch,
    pub whole_state: Option<WholeState<'a>>,
    /// The length of the initial state, times the gain.
    initial_norm: f64,
}

impl<'a> Propagation<'a> {
    /// If there are `targets`, the field need be right only where it can reach one before the schedule ends.
    pub fn new(
        backend: &mut dyn Backend,
        context: RunContext<'a>,
        schedule: &'a TimeSchedule,
        signal: &'a Signal,
        points: &Points,
        targets: &[Pattern],
    ) -> Result<Self> {
        Self::starting(backend, context, schedule, signal, (points, targets), None)
    }

    /// The same from a shot's `initial` state, or else from rest.
    pub fn starting(
        backend: &mut dyn Backend,
        context: RunContext<'a>,
        schedule: &'a TimeSchedule,
        signal: &'a Signal,
        (points, targets): (&Points, &[Pattern]),
        initial: Option<(&Initial, usize)>,
    ) -> Result<Self> {
        let (operator, scheme, start) = (context.operator, &schedule.scheme, schedule.time(schedule.ticks.start));
        let sources = if initial.is_some() { &[][..] } else { &points.sources };
        let active_region = quiet::active_region(operator, context.skip_quiet, schedule, signal, [sources, targets]);
        let is_lagging = points.receivers.iter().map(|pattern| operator.is_on_velocities(pattern)).collect();
        let recorder = Recorder::new(schedule.axis, schedule.reading, (is_lagging, scheme.lag()), context.precision);
        let mut queue =
            StageQueue::new(backend, (signal, points), (start, operator), active_region, recorder, context.meter)?;
        let (state, scratch) = scheme.vectors(operator);
        let vectors = backend.allocate_many(state + scratch, scheme.extent(operator))?;
        let mut whole_state = (initial.is_some() || schedule.keeps_state).then(|| WholeState::new(operator, schedule));
        let mut initial_norm = 0.0;
        if let Some(whole) = &mut whole_state {
            whole.allocate(backend)?;
            if let Some((initial, shot)) = initial {
                let mut values = initial.unknowns(operator, &whole.unknowns, shot)?;
                queue.start_from(crate::array::peak(values.iter()));
                values.iter_mut().for_each(|value| *value *= queue.gain);
                initial_norm = values.iter().map(|value| value * value).sum::<f64>().sqrt();
                whole.write(backend, (vectors[0], queue.points), values)?;
            }
            whole.add(backend, schedule.ticks.start, vectors[0])?;
        }
        let stepper = scheme.stepper(vectors, &queue);
        if queue.active_region.shrinks() && matches!(scheme.kind, Kind::Series(_)) {
            queue.cleared = stepper.vectors().to_vec();
        }
        let stop = scheme.correction().map_or(signal.support.end, |correction| correction.widen(&signal.support).end);
        let watch = EnergyWatch::new(operator, stop.max(start), schedule.time(schedule.ticks.end));
        Ok(Self {
            context,
            schedule,
            stepper,
            queue,
            tick: schedule.ticks.start,
            next_check: FIRST_CHECK,
            watch,
            whole_state,
            initial_norm,
        })
    }

    /// The vector that holds u times [`Self::gain`].
    pub fn field(&self) -> Vector {
        self.stepper.vectors()[0]
    }

    /// What its sources add to the rates over σ of the velocities, or else of the stresses, as the state now has them.
    pub fn amplitudes(&self, of_velocities: bool) -> Vec<f64> {
        // Leapfrog injects all channels at one time, so those of stresses are made early if any is a velocity's.
        let lag = if of_velocities {
            0.0
        } else {
            self.schedule.scheme.lag() * (1.0 + f64::from(self.queue.drives_velocities))
        };
        let all = self.schedule.scheme.injected(self.queue.signal, self.schedule.time(self.tick) - lag);
        all.into_iter().map(|amplitude| amplitude * self.queue.gain / self.context.operator.rate).collect()
    }

    pub fn gain(&self) -> f64 {
        self.queue.gain
    }

    /// Where the field can be, and can still matter, at a tick.
    pub fn windows(&self, tick: i64) -> Vec<Region> {
        self.queue.active_region.windows(self.schedule.time(tick), self.schedule.time(tick))
    }

    pub fn advance_to(&mut self, backend: &mut dyn Backend, tick: i64) -> Result<()> {
        self.queue_until(backend, tick, [])?;
        self.flush(backend)
    }

    /// Queues the steps up to `tick`, and then `updates` on the field there. Some may wait for [`Self::flush`].
    pub fn queue_until(
        &mut self,
        backend: &mut dyn Backend,
        tick: i64,
        updates: impl IntoIterator<Item = Update>,
    ) -> Result<()> {
        while self.tick < tick {
            let step = Step {
                from: self.schedule.time(self.tick),
                length: self.schedule.length(self.tick),
                record: self.queue.recorder.wants(self.tick),
            };
            self.stepper.step(backend, &mut self.queue, step)?;
            self.tick += 1;
            self.queue.end_step(backend, self.schedule.time(self.tick))?;
            if let Some(whole) = self.whole_state.as_ref().filter(|whole| whole.wants(self.tick)) {
                self.queue.flush(backend)?;
                whole.add(backend, self.tick, self.field())?;
            }
            let time = self.schedule.time(self.tick);
            if time >= self.watch.next || (self.tick == self.schedule.ticks.end && self.watch.next.is_finite()) {
                self.queue.flush(backend)?;
                let (state, strips) = (self.field(), self.queue.active_region.during(time, time));
                self.watch.look(backend, self.context.operator, (state, time), &strips)?;
            }
            if self.queue.statistics.applications >= self.next_check && self.tick % 4 == 0 {
                self.check(backend)?;
            }
        }
        for update in updates {
            self.queue.push(Stage { input: self.field(), update, record: false }, []);
        }
        Ok(())
    }

    pub fn flush(&mut self, backend: &mut dyn Backend) -> Result<()> {
        self.queue.flush(backend)
    }

    /// Fails if the state is larger than any stable solution can be: ‖f‖ ∬|s| + ‖U(0)‖ σt, with room to spare.
    fn check(&mut self, backend: &mut dyn Backend) -> Result<()> {
        self.queue.flush(backend)?;
        self.next_check = self.queue.statistics.applications + self.queue.statistics.applications.min(CHECK_INTERVAL);
        let (queue, time) = (&self.queue, self.schedule.time(self.tick));
        let elapsed = time - queue.start + 1.0 / queue.operator.rate;
        let sounding = elapsed.min(queue.signal.support.end - queue.signal.support.start);
        let bound = queue.operator.rate * queue.source_norm * queue.gain * queue.signal.bound() * sounding * elapsed;
        let norm = backend.dots(self.field(), &[self.field()])?[0].sqrt();
        if norm <= 10.0 * (bound + self.initial_norm * queue.operator.rate * elapsed) {
            Ok(())
        } else {
            Err(blow_up(time))
        }
    }

    /// Copies the state into vectors of the scheme's extent.
    pub fn save(&self, backend: &mut dyn Backend, into: &[Vector]) -> Result<()> {
        into.iter().zip(self.stepper.vectors()).try_for_each(|(&to, &from)| backend.combine(to, 0.0, &[(1.0, from)]))
    }

    /// Goes back to `tick`, where the state was `saved`, or zero if that is empty.
    pub fn restore(&mut self, backend: &mut dyn Backend, tick: i64, saved: &[Vector]) -> Result<()> {
        // The other vectors are cleared, since the region that is computed shrinks again.
        for (index, &vector) in self.stepper.vectors().iter().enumerate() {
            backend.combine(vector, 0.0, saved.get(index).map(|&saved| (1.0, saved)).as_slice())?;
        }
        self.stepper.jump(tick - std::mem::replace(&mut self.tick, tick));
        self.queue.jump_to(self.schedule.time(tick));
        Ok(())
    }

    /// Runs to the end of the schedule and gives the traces. Nothing more is recorded afterwards.
    pub fn finish(&mut self, backend: &mut dyn Backend) -> Result<Values> {
        self.advance_to(backend, self.schedule.ticks.end)?;
        if self.queue.recorder.wants(self.tick) {
            self.queue.push(Stage { input: self.field(), update: Update::Nothing, record: true }, []);
        }
        self.queue.drain(backend)?;
        self.check(backend)?;
        let traces = self.queue.recorder.take_traces();
        self.finite(traces)
    }

    pub fn finite(&self, values: Values) -> Result<Values> {
        if values.iter().all(f64::is_finite) { Ok(values) } else { Err(blow_up(self.schedule.time(self.tick))) }
    }

    pub fn statistics(&self) -> RunStatistics {
        self.queue.statistics
    }
}

/// Hands over a field's value at each of the model's nodes that `operator` holds, in their order.
pub fn read_model_nodes(
    backend: &mut dyn Backend,
    operator: &Operator,
    field: Vector,
    mut take: impl FnMut([usize; 3], f64),
) -> Result<()> {
    let (layout, window) = (&operator.layout, operator.layout.window());
    let (place, planes) =
        (|node| layout.nodes.at(layout.padded(node)), READ_NUMBERS.div_ceil(layout.nodes.strides[X] as usize));
    for x in window.x.clone().step_by(planes) {
        let slab = window.with(X, x..window.x.end.min(x + planes));
        let first = place(slab.start());
        let values = backend.read(field, first..first + slab.x.len() * layout.nodes.strides[X] as usize)?;
        slab.nodes().for_each(|node| take(node, values.get(place(node) - first)));
    }
    Ok(())
}
