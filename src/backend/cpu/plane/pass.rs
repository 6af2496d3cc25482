//! One pass of a stage over some columns: record, update, inject.

use std::borrow::Cow;
use std::ops::Range;

use fearless_simd::{Level, dispatch};

use super::kernel::{Fields, Kernel, Work};
use super::points::SortedPoints;
use super::tables::Tables;
use crate::backend::cpu::lanes::{Cursor, Scalar};
use crate::grid::{Region, X};
use crate::operator::Operator;

#[derive(Clone)]
pub struct Pass<'a, T> {
    pub input: Fields<T>,
    pub out: Fields<T>,
    pub work: Option<Work<T>>,
    /// What it covers, from left to right.
    pub strips: Cow<'a, [Region]>,
    /// The row of the records to fill.
    pub record: Option<Cursor<T>>,
    /// One for each source channel, or none.
    pub amplitudes: &'a [f64],
    pub amplitude_scale: f64,
}

/// What all passes of a batch share.
pub struct BatchContext<'a, T> {
    pub level: Level,
    pub operator: &'a Operator,
    pub tables: &'a Tables<T>,
    pub points: &'a SortedPoints<T>,
}

impl<T: Scalar> BatchContext<'_, T> {
    /// # Safety
    /// As for [`Kernel::new`], and the record has room for every receiver.
    pub unsafe fn run(&self, pass: &Pass<T>, columns: Range<usize>) {
        for strip in &pass.strips[pass.strips.partition_point(|strip| strip.x.end <= columns.start)..] {
            if strip.x.start >= columns.end {
                break;
            }
            // SAFETY: the caller's promise.
            unsafe { self.run_on(pass, &strip.overlap(&strip.with(X, columns.clone()))) };
        }
    }

    /// # Safety
    /// As for [`Self::run`].
    unsafe fn run_on(&self, pass: &Pass<T>, region: &Region) {
        if let Some(record) = pass.record {
            for receiver in self.points.receivers.within(&region.x) {
                // SAFETY: the taps are live nodes within `RADIUS` of the region's columns.
                let value = receiver.taps.iter().map(|&(node, weight)| weight * unsafe { pass.input.u.at(node).get() });
                // SAFETY: each receiver belongs to one column, so only this call writes its entry.
                unsafe { record.at(receiver.index).set(value.sum()) };
            }
        }
        let Some(work) = pass.work else { return };
        let apply = if self.operator.model.grid.rows.has_metric() { Self::apply::<true> } else { Self::apply::<false> };
        // SAFETY: the caller's promise, and the rows are of that kind.
        unsafe { apply(self, pass, work, region) };
        if !pass.amplitudes.is_empty() {
            // SAFETY: the caller's promise.
            unsafe { self.inject(pass, work, region) };
        }
    }

    /// # Safety
    /// As for [`Kernel::new`].
    unsafe fn apply<const IS_STRETCHED: bool>(&self, pass: &Pass<T>, work: Work<T>, region: &Region) {
        dispatch!(self.level, simd => {
            // SAFETY: the caller's promise.
            let kernel = unsafe { Kernel::<_, T, IS_STRETCHED>::new(simd, self.operator, self.tables, pass.input, pass.out) };
            kernel.apply(work, region)
        });
    }

    /// # Safety
    /// As for [`Kernel::new`].
    unsafe fn inject(&self, pass: &Pass<T>, work: Work<T>, region: &Region) {
        let [x_profile, z_profile] = self.tables.profiles(self.operator);
        for tap in self.points.sources.within(&region.x).iter().filter(|tap| region.z.contains(&tap.z)) {
            let node = self.tables.plane.nodes.at(tap.x, tap.z);
            // SAFETY: the tap is a live node in the region's columns, where the work writes these fields.
            let add = |field: Cursor<T>, value: T| unsafe { field.at(node).set(field.at(node).get() + value) };
            // SAFETY: the profiles have an entry for every live node.
            let gain = unsafe { x_profile.node_gain.at(tap.x).get() * z_profile.node_gain.at(tap.z).get() };
            let value = gain * T::of(pass.amplitude_scale * pass.amplitudes[tap.channel] * tap.weight);
            match work {
                Work::Recurrence(stage) => {
                    add(pass.out.v, value);
                    if let Some(sum) = stage.sum {
                        add(sum.fields.v, sum.weights[2] * value);
                    }
                }
                Work::Leapfrog { summed, .. } => {
                    add(pass.out.u, value);
                    if summed {
                        add(pass.out.v, value);
                    }
                }
                Work::LeapfrogMemory | Work::Keep { .. } | Work::Correlate { .. } | Work::Add { .. } => {}
            }
        }
    }
}
