//! A [`Coupling`] in one loop, which keeps its derivatives in registers.
//!
//! The loop takes a cache line at a time, so its branches for the absorber, the surface and Q cost little, and few versions
//! of it are compiled. Every `unsafe` here rests on the contract of [`Coupled::run`].

use std::ops::Range;

use fearless_simd::prelude::*;

use super::band::BoundBand;
use super::placement::Binder;
use crate::backend::cpu::buffer::Aligned;
use crate::backend::cpu::lanes::{Cursor, Scalar, Stride};
use crate::backend::task::Task;
use crate::grid::{Region, X, Y, Z};
use crate::operator::program::coupling::{Coupling, Mechanism, MemoryUse};
use crate::operator::program::{Array, Numbers, Role, Stencil, Store};
use crate::operator::storage::state::{Family, Storage};

type Wide<T, S> = <T as Scalar>::Wide<S>;

/// An array of a state in the input, in out and in the sum, at node (0, 0, 0). Those that a stage lacks are the input.
type Roles<T> = [Cursor<T>; 3];

struct Stretch<T> {
    memory: Roles<T>,
    storage: Storage,
    kept: Cursor<T>,
    usage: MemoryUse,
    /// A PML's forcing, or a band's weights.
    weights: [Cursor<T>; 4],
    /// Of a strain's dissipation.
    modulus: Cursor<T>,
    decay: T,
    /// From the memory at a cell to the first point of its band, and from that to the next.
    reach: [isize; 2],
}

impl<T: Scalar> Stretch<T> {
    fn new(
        (memory, modulus): (Roles<T>, Cursor<T>),
        storage: Storage,
        axis: usize,
        (kept, usage): (usize, MemoryUse),
        profiles: &[Aligned<T>],
    ) -> Self {
        let (weights, first, decay) = match usage {
            MemoryUse::Convolution { forcing, decay } => ([forcing; 4], 0, decay),
            MemoryUse::Strain { band, decay, .. } => ([0, 1, 2, 3].map(|tap| band.profile + tap), band.first, decay),
            MemoryUse::Force(band) => ([0, 1, 2, 3].map(|tap| band.profile + tap), band.first, 0.0),
        };
        let (stride, profile) =
            (*storage.places.strides.get(axis).unwrap_or(&1), |at: usize| Cursor::reading(&profiles[at]));
        Self {
            memory,
            storage,
            kept: profile(kept),
            usage,
            weights: weights.map(profile),
            modulus,
            decay: T::of(decay),
            reach: [first * stride, stride],
        }
    }
}

struct Derivative<T> {
    axis: usize,
    /// The point just before the derivative's, and the way to the next.
    of: Cursor<T>,
    stride: Stride,
    /// The furthest point that the next plane reads.
    ahead: Cursor<T>,
    per_thickness: Option<Cursor<T>>,
    /// With the array that it reads.
    closure: Option<(BoundBand<T>, Cursor<T>)>,
    stretch: Option<Stretch<T>>,
}

struct Target<T> {
    field: Roles<T>,
    coefficients: [Cursor<T>; 3],
    losses: [Cursor<T>; 3],
    /// Each with its feedback, forcing and decay.
    relaxations: Vec<(Roles<T>, [T; 3])>,
}

pub struct Coupled<T> {
    derivatives: Vec<Derivative<T>>,
    targets: Vec<Target<T>>,
    /// Whether it has one target, with one coefficient for all derivatives.
    is_sum: bool,
    weights: [T; 4],
    scale: T,
    keep: T,
    instant: T,
    sponge: Option<[[Cursor<T>; 2]; 3]>,
    store: Store,
    numbers: Numbers<T>,
    /// Of the fields and of the coefficients.
    strides: [[isize; 2]; 2],
    inner: Region,

    looks_ahead: bool,
}

impl<T: Scalar> Coupled<T> {
    pub fn new(coupling: &Coupling, binder: &Binder<T>, task: &Task, profiles: &[Aligned<T>]) -> Self {
        let (state_layout, profile) = (binder.state_layout, |index: usize| Cursor::reading(&profiles[index]));
        let start = |array: Array| binder.placed(task, array).start;
        let roles = |array: Array| {
            [Role::Input, Role::Out, Role::Sum]
                .map(|role| start(task.vector(role).map_or(array, |_| Array { role, ..array })))
        };
        let strides = [state_layout.fields, state_layout.coefficients].map(|storage| storage.places.strides);
        let scaled = |weight: f64| T::of(coupling.scale * weight);
        let derivatives = coupling.inputs.iter().map(|derivative| {
            let stride = *strides[0].get(derivative.axis).unwrap_or(&1);
            Derivative {
                axis: derivative.axis,
                of: start(derivative.of).shifted(if derivative.stencil == Some(Stencil::Forward) {
                    0
                } else {
                    -stride
                }),
                stride: Stride::of::<T>(stride),
                ahead: start(derivative.of).shifted(strides[0][X] + if derivative.axis == X { 4 * stride } else { 0 }),
                per_thickness: derivative.per_thickness.map(profile),
                closure: derivative.closure.map(|band| (BoundBand::new(band, profiles), start(derivative.of))),
                stretch: derivative.stretch.and_then(|stretch| {
                    let ((memory, usage), axis) = (stretch.memory?, derivative.axis);
                    let storage = task.storage(binder.operator, state_layout, Family::Memories(axis));
                    let modulus = if let MemoryUse::Strain { modulus, .. } = usage { modulus } else { memory };
                    Some(Stretch::new((roles(memory), start(modulus)), storage, axis, (stretch.kept, usage), profiles))
                }),
            }
        });
        let targets = coupling.targets.iter().map(|target| {
            let three = |arrays: &[Option<Array>]| {
                [0, 1, 2].map(|index| start(arrays.get(index).copied().flatten().unwrap_or(target.field)))
            };
            let numbers = coupling
                .mechanisms
                .iter()
                .map(|&Mechanism { feedback, forcing, decay }| [feedback, forcing, decay].map(T::of));
            Target {
                field: roles(target.field),
                coefficients: three(&target.coefficients),
                losses: three(&target.losses),
                relaxations: target.relaxations.iter().map(|&array| roles(array)).zip(numbers).collect(),
            }
        });

        Self {
            derivatives: derivatives.collect(),
            targets: targets.collect(),
            is_sum: coupling.is_sum(),
            weights: binder.operator.model.weights.first.map(scaled),
            scale: scaled(1.0),
            keep: T::of(f64::from(coupling.store == Store::InPlace)),
            instant: T::of(coupling.instant),
            // An axis without layers has only inner nodes, so its profiles are never read.
            sponge: coupling.sponge[Z]
                .map(|down| coupling.sponge.map(|profiles_of_axis| profiles_of_axis.unwrap_or(down).map(profile))),
            store: coupling.store,
            numbers: task.numbers.map(T::of),
            strides,
            inner: state_layout.inner.clone(),

            looks_ahead: binder.operator.layout.y.len > 1,
        }
    }

    /// # Safety
    /// The rows of `part` are whole blocks of the grid. No other thread uses what is written in its columns, or writes
    /// what is read within `RADIUS` of them.
    #[inline(always)]
    pub unsafe fn run<S: Simd>(&self, simd: S, part: &Region) {
        let walk = ColumnLoop { simd, coupled: self };
        macro_rules! with {
            ($count:literal, $has_z:literal, $is_sum:literal) => {
                match self.store {
                    Store::InPlace => walk.columns::<$count, $has_z, $is_sum, true>(part),
                    Store::Recurrence { .. } => walk.columns::<$count, $has_z, $is_sum, false>(part),
                }
            };
        }
        match (&self.derivatives[..], self.is_sum) {
            ([_, _, _], true) => with!(3, true, true),
            ([_, _, _], false) => with!(3, true, false),
            ([_, Derivative { axis: Z, .. }], true) => with!(2, true, true),
            ([_, Derivative { axis: Z, .. }], false) => with!(2, true, false),
            ([_, _], true) => with!(2, false, true),
            ([Derivative { axis: Z, .. }], true) => with!(1, true, true),
            ([_], true) => with!(1, false, true),
            _ => unreachable!("`Coupling::is_fused` lets no other through"),
        }
    }
}

/// Where a column's memory lies, if it has one along x or y, and its node along that axis.
type ColumnMemory = Option<[isize; 2]>;

#[derive(Clone, Copy)]
struct ColumnLoop<'a, S, T> {
    simd: S,
    coupled: &'a Coupled<T>,
}

#[inline(always)]
fn offset(strides: [isize; 2], [x, y]: [usize; 2]) -> isize {
    x as isize * strides[X] + y as isize * strides[Y]
}

impl<S: Simd, T: Scalar> ColumnLoop<'_, S, T> {
    #[inline(always)]
    fn load(self, from: Cursor<T>, at: isize) -> Wide<T, S> {
        // SAFETY: the contract of `run`.
        unsafe { from.shifted(at).load_wide(self.simd) }
    }

    #[inline(always)]
    fn get(self, from: Cursor<T>, at: isize) -> T {
        // SAFETY: the contract of `run`, and a profile has an entry for every node of its axis.
        unsafe { from.shifted(at).get() }
    }

    #[inline(always)]
    fn splat(self, value: T) -> Wide<T, S> {
        SimdBase::splat(self.simd, value)
    }

    /// As [`Store`] says. `x` is the input's old value.
    #[inline(always)]
    fn store<const IN_PLACE: bool>(self, arrays: &Roles<T>, at: isize, x: Wide<T, S>, value: Wide<T, S>) {
        // SAFETY: the contract of `run`.
        let put = |role: Role, value| unsafe { arrays[role as usize].shifted(at).store_wide::<S>(value) };
        if IN_PLACE {
            return put(Role::Input, value);
        }
        let (numbers, old) = (&self.coupled.numbers, self.load(arrays[Role::Out as usize], at));
        let new = self
            .splat(numbers.gamma)
            .mul_add(old, self.splat(numbers.scale).mul_add(value, self.splat(numbers.beta) * x));
        put(Role::Out, new);
        if self.coupled.store == (Store::Recurrence { sum: true }) {
            let sum = self.splat(numbers.before).mul_add(old, self.splat(numbers.input) * x);
            let sum = self.splat(numbers.keep).mul_add(self.load(arrays[Role::Sum as usize], at), sum);
            put(Role::Sum, self.splat(numbers.after).mul_add(new, sum));
        }
    }

    /// Called in turn, not through `array::map`, which may not be inlined and would then lose the SIMD features.
    #[inline(always)]
    fn rise(self, before: Cursor<T>, after: Cursor<T>) -> Wide<T, S> {
        self.load(after, 0) - self.load(before, 0)
    }

    /// Between `of` and the point after it.
    #[inline(always)]
    fn across(self, of: Cursor<T>, stride: Stride, weights: &[Wide<T, S>; 4]) -> Wide<T, S> {
        let [a, b, c, d, e, f, g, h] = of.eight(stride);
        weighted(weights, [self.rise(d, e), self.rise(c, f), self.rise(b, g), self.rise(a, h)])
    }

    #[inline(always)]
    fn along(self, of: Cursor<T>, weights: &[Wide<T, S>; 4]) -> Wide<T, S> {
        let pair = |tap: isize| (of.shifted(-tap), of.shifted(tap + 1));
        let [(d, e), (c, f), (b, g), (a, h)] = [pair(0), pair(1), pair(2), pair(3)];
        weighted(weights, [self.rise(d, e), self.rise(c, f), self.rise(b, g), self.rise(a, h)])
    }

    /// Along z, in two sums so that the products do not wait for each other.
    #[inline(always)]
    fn banded(self, taps: &[(isize, Cursor<T>)], of: Cursor<T>, row: isize) -> Wide<T, S> {
        let (mut sum, mut other) = (self.splat(T::of(0.0)), self.splat(T::of(0.0)));
        let (pairs, last) = taps.as_chunks();
        for &[(ahead, weights), (_, next)] in pairs {
            sum = self.load(weights, row).mul_add(self.load(of, ahead), sum);
            other = self.load(next, row).mul_add(self.load(of, ahead + 1), other);
        }
        if let &[(ahead, weights)] = last {
            sum = self.load(weights, row).mul_add(self.load(of, ahead), sum);
        }
        sum + other
    }

    /// A profile at a `node` of its axis.
    #[inline(always)]
    fn profile<const ALONG_Z: bool>(self, profile: Cursor<T>, node: isize) -> Wide<T, S> {
        if ALONG_Z { self.load(profile, node) } else { self.splat(self.get(profile, node)) }
    }

    /// A band of four points.
    #[inline(always)]
    fn four<const ALONG_Z: bool>(self, weights: &[Cursor<T>; 4], node: isize, points: [Cursor<T>; 4]) -> Wide<T, S> {
        let mut sum = self.profile::<ALONG_Z>(weights[0], node) * self.load(points[0], 0);
        for tap in 1..4 {
            sum = self.profile::<ALONG_Z>(weights[tap], node).mul_add(self.load(points[tap], 0), sum);
        }
        sum
    }

    /// A derivative in the layers. Its memory is `at` a place and its coefficients at `moduli`, and `around` are the four nearest points of its field.
    #[inline(always)]
    fn stretched<const IN_PLACE: bool, const ALONG_Z: bool>(
        self,
        stretch: &Stretch<T>,
        [at, moduli, node]: [isize; 3],
        (derivative, around): (Wide<T, S>, [Cursor<T>; 4]),
    ) -> Wide<T, S> {
        let Stretch { memory, weights, reach: [first, next], .. } = stretch;
        let (kept, decay) = (self.profile::<ALONG_Z>(stretch.kept, node), self.splat(stretch.decay));
        memory[0].shifted(at + stretch.storage.places.strides[X]).prefetch();
        match stretch.usage {
            MemoryUse::Convolution { .. } => {
                let old = self.load(memory[0], at);
                let derivative = kept.mul_add(derivative, old);
                let drive = self.profile::<ALONG_Z>(weights[0], node) * derivative;
                self.store::<IN_PLACE>(memory, at, old, decay.mul_add(old, drive));
                derivative
            }
            MemoryUse::Strain { .. } => {
                let old = self.load(memory[0], at);
                let drive = self.load(stretch.modulus, moduli) * self.four::<ALONG_Z>(weights, node, around);
                self.store::<IN_PLACE>(memory, at, old, decay.mul_add(old, drive));
                kept * derivative
            }
            MemoryUse::Force(_) => {
                let start = memory[0].shifted(at + first);
                let points = [start, start.shifted(*next), start.shifted(2 * next), start.shifted(3 * next)];
                kept.mul_add(derivative, self.four::<ALONG_Z>(weights, node, points))
            }
        }
    }

    /// Σ coefficient · derivative.
    #[inline(always)]
    fn weighed<const N: usize, const IS_SUM: bool>(
        self,
        by: &[Cursor<T>; 3],
        at: isize,
        derivatives: &[Wide<T, S>; N],
    ) -> Wide<T, S> {
        let mut sum = if IS_SUM { derivatives[0] } else { self.load(by[0], at) * derivatives[0] };
        for index in 1..N {
            sum = if IS_SUM {
                sum + derivatives[index]
            } else {
                self.load(by[index], at).mul_add(derivatives[index], sum)
            };
        }
        if IS_SUM { self.load(by[0], at) * sum } else { sum }
    }

    #[inline(never)]
    fn columns<const N: usize, const HAS_Z: bool, const IS_SUM: bool, const IN_PLACE: bool>(self, part: &Region) {
        self.simd.vectorize(
            #[inline(always)]
            || {
                let Ok(derivatives) = <&[Derivative<T>; N]>::try_from(&self.coupled.derivatives[..]) else { return };
                for y in part.y.clone() {
                    for x in part.x.clone() {
                        self.rows::<N, HAS_Z, IS_SUM, IN_PLACE>(derivatives, [x, y], part.z.clone());
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn held(self, derivative: &Derivative<T>, column: [usize; 2]) -> ColumnMemory {
        let (node, inner) = (*column.get(derivative.axis)?, &self.coupled.inner[derivative.axis]);
        let Stretch { storage, .. } = derivative.stretch.as_ref().filter(|_| !inner.contains(&node))?;
        let at = offset(storage.places.strides, column) - if node < inner.start { 0 } else { storage.cut };
        Some([at, node as isize])
    }

    #[inline(always)]
    fn rows<const N: usize, const HAS_Z: bool, const IS_SUM: bool, const IN_PLACE: bool>(
        self,
        derivatives: &[Derivative<T>; N],
        column: [usize; 2],
        rows: Range<usize>,
    ) {
        let Coupled { targets, inner, sponge, strides, weights, looks_ahead, .. } = self.coupled;
        let (top, moduli, plane) = (offset(strides[0], column), offset(strides[1], column), strides[0][X]);
        let held: [_; N] =
            std::array::from_fn(
                |at| if at + usize::from(HAS_Z) < N { self.held(&derivatives[at], column) } else { None },
            );
        let (mut keep, mut after, mut is_damped) = (self.coupled.keep, T::of(1.0), false);
        for axis in [X, Y] {
            if let Some(sponge) = sponge.as_ref().filter(|_| !inner[axis].contains(&column[axis])) {
                let node = column[axis] as isize;
                (keep, after, is_damped) =
                    (keep + self.get(sponge[axis][0], node), after * self.get(sponge[axis][1], node), true);
            }
        }
        // Copies, which the loop's stores cannot change.
        let weights = [self.splat(weights[0]), self.splat(weights[1]), self.splat(weights[2]), self.splat(weights[3])];
        let (of, steps): ([_; N], [_; N]) = (
            std::array::from_fn(|at| derivatives[at].of.shifted(top)),
            std::array::from_fn(|at| derivatives[at].stride),
        );
        let (targets, looks_ahead) = (if IS_SUM { &targets[..1] } else { &targets[..] }, *looks_ahead);

        let mut row = rows.start;
        while row < rows.end {
            let (z, in_layers) = (row as isize, !inner.z.contains(&row));
            let (at, mut t) = (top + z, [self.splat(T::of(0.0)); N]);
            if looks_ahead {
                // What the next plane will be the first to read.
                derivatives.iter().for_each(|derivative| derivative.ahead.shifted(at).prefetch());
                for target in targets {
                    target.field[0].shifted(at + plane).prefetch();
                    target.coefficients[0].shifted(moduli + z + strides[1][X]).prefetch();
                    target.relaxations.iter().for_each(|(arrays, _)| arrays[0].shifted(at + plane).prefetch());
                }
            }
            for index in 0..N - usize::from(HAS_Z) {
                t[index] = self.across(of[index].shifted(z), steps[index], &weights);
                if let (Some([first, node]), Some(stretch)) = (held[index], &derivatives[index].stretch) {
                    let [_, _, a, b, c, d, ..] = of[index].shifted(z).eight(steps[index]);
                    t[index] = self.stretched::<IN_PLACE, false>(
                        stretch,
                        [first + z, moduli + z, node],
                        (t[index], [a, b, c, d]),
                    );
                }
            }
            if HAS_Z {
                let derivative = &derivatives[N - 1];
                let mut down = match &derivative.closure {
                    Some((band, array)) if band.applies(row) => {
                        self.splat(self.coupled.scale) * self.banded(band.taps(row), array.shifted(at), z)
                    }
                    _ => {
                        let plain = self.along(of[N - 1].shifted(z), &weights);
                        if let Some(profile) = derivative.per_thickness { self.load(profile, z) * plain } else { plain }
                    }
                };
                if let (true, Some(stretch)) = (in_layers, &derivative.stretch) {
                    let Storage { places, cut, .. } = stretch.storage;
                    let at = offset(places.strides, column) + z - if row < inner.z.start { 0 } else { cut };
                    let before = of[N - 1].shifted(z);
                    let around = [before.shifted(-1), before, before.shifted(1), before.shifted(2)];
                    down = self.stretched::<IN_PLACE, true>(stretch, [at, moduli + z, z], (down, around));
                }
                t[N - 1] = down;
            }

            for Target { field, coefficients, losses, relaxations } in targets {
                let (old, mut value) =
                    (self.load(field[0], at), self.weighed::<N, IS_SUM>(coefficients, moduli + z, &t));
                if !relaxations.is_empty() {
                    let loss = self.weighed::<N, IS_SUM>(losses, moduli + z, &t);
                    value = self.splat(self.coupled.instant).mul_add(loss, value);
                    for (arrays, [feedback, forcing, decay]) in relaxations {
                        let old = self.load(arrays[0], at);
                        value = self.splat(*feedback).mul_add(old, value);
                        self.store::<IN_PLACE>(
                            arrays,
                            at,
                            old,
                            self.splat(*decay).mul_add(old, self.splat(*forcing) * loss),
                        );
                    }
                }
                value = match sponge {
                    Some([.., down]) if is_damped || in_layers => {
                        let keep = self.splat(keep) + self.load(down[0], z);
                        keep.mul_add(old, value) * (self.splat(after) * self.load(down[1], z))
                    }
                    _ if IN_PLACE => old + value,
                    _ => value,
                };
                self.store::<IN_PLACE>(field, at, old, value);
            }
            row += Wide::<T, S>::LEN;
        }
    }
}

#[inline(always)]
fn weighted<T: Scalar, S: Simd, V: SimdFloat<S, Element = T>>(weights: &[V; 4], pairs: [V; 4]) -> V {
    weights[0].mul_add(pairs[0], weights[1].mul_add(pairs[1], weights[2].mul_add(pairs[2], weights[3] * pairs[3])))
}
