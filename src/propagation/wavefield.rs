//! The stepping of a wavefield, its checkpoints and its checks.

use super::quiet;
use super::schedule::Course;
use crate::array::{Precision, Values};
use crate::backend::{Backend, Part, Stage, Update, Vector};
use crate::error::Result;
use crate::grid::{Region, X};
use crate::integrator::queue::{Feed, blow_up};
use crate::integrator::recording::recorder::Recorder;
use crate::integrator::{Kind, Step, Stepper};
use crate::meter::Meter;
use crate::operator::Operator;
use crate::operator::points::{Pattern, Points};
use crate::signal::Signal;
use crate::statistics::Tally;

/// The operator applications before the first look at the size of the field, and the most between two.
/// An unstable step shows early.
const FIRST_CHECK: u64 = 256;
const CHECK_INTERVAL: u64 = 4000;

/// The numbers of a field that come back from the device at a time.
pub const READ_NUMBERS: usize = 1 << 20;

/// What all wavefields of a job have in common.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub operator: &'a Operator,
    pub precision: Precision,
    /// The relative error that leaving out the quiet regions may cause, if they are left out.
    pub skip_quiet: Option<f64>,
    pub meter: &'a Meter,
}

pub struct Propagation<'a> {
    pub setting: Setting<'a>,
    pub course: &'a Course,
    stepper: Box<dyn Stepper>,
    feed: Feed<'a>,
    tick: i64,
    next_check: u64,
}

impl<'a> Propagation<'a> {
    /// If there are `targets`, the field need be right only where it can reach one before the course ends.
    pub fn new(
        backend: &mut dyn Backend,
        setting: Setting<'a>,
        course: &'a Course,
        signal: &'a Signal,
        points: &Points,
        targets: &[Pattern],
    ) -> Result<Self> {
        let (operator, scheme, start) = (setting.operator, &course.scheme, course.time(course.ticks.start));
        let active_region =
            quiet::active_region(operator, setting.skip_quiet, course, signal, [&points.sources, targets]);
        let is_lagging = points.receivers.iter().map(|pattern| operator.moves(pattern)).collect();
        let recorder = Recorder::new(course.axis, course.reading, (is_lagging, scheme.lag()), setting.precision);
        let mut feed = Feed::new(backend, (signal, points), (start, operator), active_region, recorder, setting.meter)?;
        let (state, scratch) = scheme.vectors(operator);
        let vectors = backend.allocate_many(state + scratch, scheme.extent())?;
        let stepper = scheme.stepper(vectors, &feed);
        if feed.active_region.shrinks() && matches!(scheme.kind, Kind::Series(_)) {
            feed.cleared = stepper.vectors().to_vec();
        }
        Ok(Self { setting, course, stepper, feed, tick: course.ticks.start, next_check: FIRST_CHECK })
    }

    /// The vector that holds u times [`Self::gain`].
    pub fn field(&self) -> Vector {
        self.stepper.vectors()[0]
    }

    /// What its sources add to the rates over σ of the velocities, or else of the stresses, as the state now has them.
    pub fn amplitudes(&self, moves: bool) -> Vec<f64> {
        // Leapfrog injects all channels at one time, so those of stresses are made early if any is a velocity's.
        let lag = if moves { 0.0 } else { self.course.scheme.lag() * (1.0 + f64::from(self.feed.drives_velocities)) };
        let all = self.course.scheme.injected(self.feed.signal, self.course.time(self.tick) - lag);
        all.into_iter().map(|amplitude| amplitude * self.feed.gain / self.feed.rate).collect()
    }

    pub fn gain(&self) -> f64 {
        self.feed.gain
    }

    /// Where the field can be, and can still matter, at a tick.
    pub fn windows(&self, tick: i64) -> Vec<Region> {
        self.feed.active_region.windows(self.course.time(tick), self.course.time(tick))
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
                from: self.course.time(self.tick),
                length: self.course.length(self.tick),
                record: self.feed.recorder.wants(self.tick),
            };
            self.stepper.step(backend, &mut self.feed, step)?;
            self.tick += 1;
            self.feed.end_step(backend, self.course.time(self.tick))?;
            if self.feed.tally.applications >= self.next_check && self.tick % 4 == 0 {
                self.check(backend)?;
            }
        }
        for update in updates {
            self.feed.push(Stage { input: self.field(), update, record: false }, []);
        }
        Ok(())
    }

    pub fn flush(&mut self, backend: &mut dyn Backend) -> Result<()> {
        self.feed.flush(backend)
    }

    /// Fails if the state is larger than any stable solution can be: ‖f‖ ∬|s|, with room to spare.
    fn check(&mut self, backend: &mut dyn Backend) -> Result<()> {
        self.feed.flush(backend)?;
        self.next_check = self.feed.tally.applications + self.feed.tally.applications.min(CHECK_INTERVAL);
        let (feed, time) = (&self.feed, self.course.time(self.tick));
        let elapsed = time - feed.start + 1.0 / feed.rate;
        let sounding = elapsed.min(feed.signal.support.end - feed.signal.support.start);
        let bound = feed.rate * feed.source_norm * feed.gain * feed.signal.bound() * sounding * elapsed;
        let norm = backend.dots(self.field(), &[self.field()])?[0].sqrt();
        if norm <= 10.0 * bound { Ok(()) } else { Err(blow_up(time)) }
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
        self.feed.jump_to(self.course.time(tick));
        Ok(())
    }

    /// Runs to the end of the course and gives the traces. Nothing more is recorded afterwards.
    pub fn finish(&mut self, backend: &mut dyn Backend) -> Result<Values> {
        self.advance_to(backend, self.course.ticks.end)?;
        if self.feed.recorder.wants(self.tick) {
            self.feed.push(Stage { input: self.field(), update: Update::Nothing, record: true }, []);
        }
        self.feed.drain(backend)?;
        self.check(backend)?;
        let traces = self.feed.recorder.take_traces();
        self.finite(traces)
    }

    pub fn finite(&self, values: Values) -> Result<Values> {
        if values.iter().all(f64::is_finite) { Ok(values) } else { Err(blow_up(self.course.time(self.tick))) }
    }

    pub fn tally(&self) -> Tally {
        self.feed.tally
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
        let values = backend.read(field, Part::U, first..first + slab.x.len() * layout.nodes.strides[X] as usize)?;
        slab.nodes().for_each(|node| take(node, values.get(place(node) - first)));
    }
    Ok(())
}
