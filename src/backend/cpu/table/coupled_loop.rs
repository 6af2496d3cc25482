//! A coupling in one loop, which keeps its derivatives in registers.
//!
//! The loop takes several [planes](Planes) at a time, so its branches for the absorber, the surface and Q cost little, and
//! few versions of it are compiled. Every `unsafe` here rests on the contract of [`Coupled::run`].

use std::ops::Range;

use fearless_simd::prelude::*;

use super::coupled::{Coupled, Derivative, Need, Roles, Stretch, Target};
use super::planes::{PLANES, Planes};
use crate::backend::cpu::lanes::{Cursor, Lanes, Scalar, Stride};
use crate::grid::{ROW_BLOCK, Region, X, Y, Z};
use crate::operator::program::coupling::MemoryUse;
use crate::operator::program::{Role, Store};

impl<T: Scalar> Coupled<T> {
    /// # Safety
    /// The rows of `part` are whole blocks of the grid. No other thread uses what is written in its columns, or writes
    /// what is read within `RADIUS` of them.
    #[inline(always)]
    pub unsafe fn run<S: Simd>(&self, simd: S, part: &Region) {
        // The planes that are taken together are all in one layer, or all in none.
        let [first, end] = [self.inner.x.start, self.inner.x.end].map(|x| x.clamp(part.x.start, part.x.end));
        for planes in [part.x.start..first, first..end, end..part.x.end] {
            let rest = planes.end - planes.len() % PLANES;
            CoupledLoop::<_, _, PLANES>::new(simd, self).run(&part.with(X, planes.start..rest));
            CoupledLoop::<_, _, 1>::new(simd, self).run(&part.with(X, rest..planes.end));
        }
    }
}

#[inline(always)]
fn offset(strides: [isize; 2], [x, y]: [usize; 2]) -> isize {
    x as isize * strides[X] + y as isize * strides[Y]
}

/// Where a vector of cells lies in the fields and among the coefficients, and its node along each axis.
#[derive(Clone, Copy)]
struct Cell {
    at: isize,
    moduli: isize,
    node: [usize; 3],
}

#[derive(Clone, Copy)]
struct CoupledLoop<'a, S, T, const P: usize> {
    simd: S,
    coupled: &'a Coupled<T>,
    /// Copies of its strides from plane to plane, which the loop's stores cannot change.
    fields: Stride,
    coefficients: Stride,
}

impl<'a, S: Simd, T: Scalar, const P: usize> CoupledLoop<'a, S, T, P> {
    #[inline(always)]
    fn new(simd: S, coupled: &'a Coupled<T>) -> Self {
        Self { simd, coupled, fields: coupled.planes[0], coefficients: coupled.planes[1] }
    }

    #[inline(always)]
    fn run(self, part: &Region) {
        macro_rules! with {
            ($count:literal, $has_z:literal, $is_sum:literal) => {
                match self.coupled.store {
                    Store::InPlace => self.columns::<$count, $has_z, $is_sum, true>(part),
                    Store::Recurrence { .. } => self.columns::<$count, $has_z, $is_sum, false>(part),
                }
            };
        }
        match (&self.coupled.derivatives[..], self.coupled.is_sum) {
            _ if part.x.is_empty() => {}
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

    #[inline(always)]
    fn vector(self, from: Cursor<T>) -> Lanes<T, S> {
        // SAFETY: the contract of `run`.
        unsafe { from.load(self.simd) }
    }

    #[inline(always)]
    fn load(self, from: Cursor<T>, at: isize, stride: Stride) -> Planes<T, S, P> {
        let first = from.shifted(at).opaque();
        Planes::from_fn(
            #[inline(always)]
            |plane| self.vector(first.strided(stride, plane)),
        )
    }

    #[inline(always)]
    fn get(self, profile: Cursor<T>, node: usize) -> T {
        // SAFETY: a profile has an entry for every node of its axis.
        unsafe { profile.at(node).get() }
    }

    #[inline(always)]
    fn splat(self, value: T) -> Planes<T, S, P> {
        Planes([SimdBase::splat(self.simd, value); P])
    }

    #[inline(always)]
    fn splats(self, value: impl Fn(usize) -> T) -> Planes<T, S, P> {
        Planes::from_fn(
            #[inline(always)]
            |plane| SimdBase::splat(self.simd, value(plane)),
        )
    }

    #[inline(always)]
    fn profile<const AXIS: usize>(self, profile: Cursor<T>, node: [usize; 3]) -> Planes<T, S, P> {
        match AXIS {
            X => self.splats(|plane| self.get(profile, node[X] + plane)),
            Y => self.splat(self.get(profile, node[Y])),
            _ => Planes([self.vector(profile.at(node[Z])); P]),
        }
    }

    #[inline(always)]
    fn put(self, to: Cursor<T>, stride: Stride, value: Planes<T, S, P>) {
        for plane in 0..P {
            // SAFETY: the contract of `run`.
            unsafe { to.strided(stride, plane).store::<S>(value.0[plane]) }
        }
    }

    #[inline(always)]
    fn prefetch(self, from: Cursor<T>, at: isize, stride: Stride) {
        let first = from.shifted(at).opaque();
        for plane in 0..P {
            first.strided(stride, plane).prefetch_near();
        }
    }

    /// As [`Store`] says. `x` is the input's old value.
    #[inline(always)]
    fn store<const IN_PLACE: bool>(
        self,
        arrays: &Roles<T>,
        (at, stride): (isize, Stride),
        x: Planes<T, S, P>,
        value: Planes<T, S, P>,
    ) {
        let [input, out, sum] = [Role::Input as usize, Role::Out as usize, Role::Sum as usize];
        if IN_PLACE {
            return self.put(arrays[input].shifted(at), stride, value);
        }
        let (numbers, old) = (&self.coupled.numbers, self.load(arrays[out], at, stride));
        let new = self
            .splat(numbers.gamma)
            .mul_add(old, self.splat(numbers.scale).mul_add(value, self.splat(numbers.beta) * x));
        self.put(arrays[out].shifted(at), stride, new);
        if self.coupled.store == (Store::Recurrence { sum: true }) {
            let terms = self.splat(numbers.before).mul_add(old, self.splat(numbers.input) * x);
            let terms = self.splat(numbers.keep).mul_add(self.load(arrays[sum], at, stride), terms);
            self.put(arrays[sum].shifted(at), stride, self.splat(numbers.after).mul_add(new, terms));
        }
    }

    /// Of the eight points that `point` gives.
    #[inline(always)]
    fn difference(weights: &[Lanes<T, S>; 4], point: impl Fn(usize) -> Lanes<T, S>) -> Lanes<T, S> {
        let far = weights[2].mul_add(point(6) - point(1), weights[3] * (point(7) - point(0)));
        weights[0].mul_add(point(4) - point(3), weights[1].mul_add(point(5) - point(2), far))
    }

    /// Each takes its `first` point, or along z its cell.
    #[inline(always)]
    fn along_x(self, first: Cursor<T>, weights: &[Lanes<T, S>; 4]) -> Planes<T, S, P> {
        let first = first.opaque();
        let middle = first.strided(self.fields, 4).opaque();
        let fours = [first, middle, middle.strided(self.fields, 4).opaque()];
        Planes::from_fn(
            #[inline(always)]
            |plane| {
                Self::difference(
                    weights,
                    #[inline(always)]
                    |tap| self.vector(fours[(plane + tap) / 4].strided(self.fields, (plane + tap) % 4)),
                )
            },
        )
    }

    #[inline(always)]
    fn along_y(self, first: Cursor<T>, weights: &[Lanes<T, S>; 4]) -> Planes<T, S, P> {
        let (step, mut sum) = (self.coupled.strides[0][Y], self.splat(T::of(0.0)));
        for tap in 0..4 {
            let rise = self.load(first, (7 - tap) * step, self.fields) - self.load(first, tap * step, self.fields);
            let weight = Planes([weights[3 - tap as usize]; P]);
            sum = if tap == 0 { weight * rise } else { weight.mul_add(rise, sum) };
        }
        sum
    }

    #[inline(always)]
    fn along_z<const AHEAD: usize>(self, cell: Cursor<T>, weights: &[Lanes<T, S>; 4]) -> Planes<T, S, P> {
        let cell = cell.opaque();
        Planes::from_fn(
            #[inline(always)]
            |plane| {
                // SAFETY: the contract of `run`.
                let line = unsafe { cell.strided(self.fields, plane).along(self.simd) };
                Self::difference(
                    weights,
                    #[inline(always)]
                    |tap| line[AHEAD + tap],
                )
            },
        )
    }

    /// In the rows that a surface or a contact changes.
    #[inline(always)]
    fn banded(self, taps: &[(isize, Cursor<T>)], of: Cursor<T>, cell: Cell) -> Planes<T, S, P> {
        let mut sum = self.splat(T::of(0.0));
        for &(ahead, weights) in taps {
            sum = self.profile::<Z>(weights, cell.node).mul_add(self.load(of, cell.at + ahead, self.fields), sum);
        }
        self.splat(self.coupled.scale) * sum
    }

    /// A band of four points, which lie a `step` apart.
    #[inline(always)]
    fn four<const AXIS: usize>(
        self,
        weights: &[Cursor<T>; 4],
        cell: Cell,
        (first, step, stride): (Cursor<T>, isize, Stride),
    ) -> Planes<T, S, P> {
        let mut sum = self.profile::<AXIS>(weights[0], cell.node) * self.load(first, 0, stride);
        for tap in 1..4 {
            let weight = self.profile::<AXIS>(weights[tap as usize], cell.node);
            sum = weight.mul_add(self.load(first, tap * step, stride), sum);
        }
        sum
    }

    /// The `plain` value of a derivative, as the layers along its axis change it.
    #[inline(always)]
    fn stretched<const IN_PLACE: bool, const AXIS: usize>(
        self,
        derivative: &Derivative<T>,
        cell: Cell,
        plain: Planes<T, S, P>,
    ) -> Planes<T, S, P> {
        let Some(stretch) = &derivative.stretch else { return plain };
        let &Stretch { ref memory, ref weights, ref storage, reach: [first, next], plane, .. } = stretch;
        let cut = if cell.node[AXIS] < self.coupled.inner[AXIS].start { 0 } else { storage.cut };
        let at = storage.places.at(cell.node) as isize - storage.places.origin - cut;
        let (kept, decay) = (self.profile::<AXIS>(stretch.kept, cell.node), self.splat(stretch.decay));
        if self.coupled.looks_ahead {
            self.prefetch(memory[0], at + storage.places.strides[Y], plane);
        }
        match stretch.usage {
            MemoryUse::Convolution { .. } => {
                let old = self.load(memory[0], at, plane);
                let value = kept.mul_add(plain, old);
                let drive = self.profile::<AXIS>(weights[0], cell.node) * value;
                self.store::<IN_PLACE>(memory, (at, plane), old, decay.mul_add(old, drive));
                value
            }
            MemoryUse::Strain { .. } => {
                let step = if AXIS == Z { 1 } else { self.coupled.strides[0][AXIS % 2] };
                let nearest = (derivative.of.shifted(cell.at + derivative.first + 2 * step), step, self.fields);
                let modulus = self.load(stretch.modulus, cell.moduli, self.coefficients);
                let (old, drive) =
                    (self.load(memory[0], at, plane), modulus * self.four::<AXIS>(weights, cell, nearest));
                self.store::<IN_PLACE>(memory, (at, plane), old, decay.mul_add(old, drive));
                kept * plain
            }
            MemoryUse::Force(_) => {
                kept.mul_add(plain, self.four::<AXIS>(weights, cell, (memory[0].shifted(at + first), next, plane)))
            }
        }
    }

    #[inline(always)]
    fn derivative<const IN_PLACE: bool, const AXIS: usize>(
        self,
        derivative: &Derivative<T>,
        (cell, in_layers): (Cell, [bool; 3]),
        weights: &[Lanes<T, S>; 4],
    ) -> Planes<T, S, P> {
        let here = derivative.of.shifted(cell.at);
        let plain = match (AXIS, &derivative.closure) {
            (X, _) => self.along_x(here.shifted(derivative.first), weights),
            (Y, _) => self.along_y(here.shifted(derivative.first), weights),
            (_, Some(band)) if band.applies(cell.node[Z]) => self.banded(band.taps(cell.node[Z]), derivative.of, cell),
            _ => {
                let even = match derivative.is_forward {
                    true => self.along_z::<1>(here, weights),
                    false => self.along_z::<0>(here, weights),
                };
                if let Some(profile) = derivative.per_thickness {
                    self.profile::<Z>(profile, cell.node) * even
                } else {
                    even
                }
            }
        };
        if in_layers[AXIS] { self.stretched::<IN_PLACE, AXIS>(derivative, cell, plain) } else { plain }
    }

    /// Σ coefficient · derivative.
    #[inline(always)]
    fn weighed<const N: usize, const IS_SUM: bool>(
        self,
        by: &[Cursor<T>; 3],
        cell: Cell,
        derivatives: &[Planes<T, S, P>; N],
    ) -> Planes<T, S, P> {
        let first = self.load(by[0], cell.moduli, self.coefficients);
        let mut sum = if IS_SUM { derivatives[0] } else { first * derivatives[0] };
        for index in 1..N {
            sum = match IS_SUM {
                true => sum + derivatives[index],
                false => self.load(by[index], cell.moduli, self.coefficients).mul_add(derivatives[index], sum),
            };
        }
        if IS_SUM { first * sum } else { sum }
    }

    #[inline(never)]
    fn columns<const N: usize, const HAS_Z: bool, const IS_SUM: bool, const IN_PLACE: bool>(self, part: &Region) {
        self.simd.vectorize(
            #[inline(always)]
            || {
                let Ok(derivatives) = <&[Derivative<T>; N]>::try_from(&self.coupled.derivatives[..]) else { return };
                let mut x = part.x.start;
                while x < part.x.end {
                    for y in part.y.clone() {
                        self.rows::<N, HAS_Z, IS_SUM, IN_PLACE>(derivatives, [x, y], part.z.clone());
                    }
                    x += P;
                }
            },
        );
    }

    #[inline(always)]
    fn rows<const N: usize, const HAS_Z: bool, const IS_SUM: bool, const IN_PLACE: bool>(
        self,
        derivatives: &[Derivative<T>; N],
        [x, y]: [usize; 2],
        rows: Range<usize>,
    ) {
        let Coupled { targets, inner, strides, weights, needs, .. } = self.coupled;
        let (top, moduli) = (offset(strides[0], [x, y]), offset(strides[1], [x, y]));
        let ([a, b, c, d], [beside_x, beside_y]) = (*weights, [!inner.x.contains(&x), !inner.y.contains(&y)]);
        let weights = [self.splat(a).0[0], self.splat(b).0[0], self.splat(c).0[0], self.splat(d).0[0]];
        let (targets, looks_ahead) = (if IS_SUM { &targets[..1] } else { &targets[..] }, self.coupled.looks_ahead);

        let mut next = rows.start;
        while next < rows.end {
            let row = next;
            next += Lanes::<T, S>::LEN;
            let cell = Cell { at: top + row as isize, moduli: moduli + row as isize, node: [x, y, row] };
            let (in_layers, need) = ([beside_x, beside_y, !inner.z.contains(&row)], needs[row / ROW_BLOCK]);
            let is_absorbing = beside_x | beside_y | in_layers[Z];
            if need == Need::Nothing && !is_absorbing {
                continue;
            }
            if looks_ahead && (row * size_of::<T>()).is_multiple_of(64) {
                self.look_ahead(derivatives, targets, cell);
            }
            let (mut t, place) = ([self.splat(T::of(0.0)); N], (cell, in_layers));
            let level = N - usize::from(HAS_Z);
            if level == 2 || (level == 1 && derivatives[0].axis == X) {
                t[0] = self.derivative::<IN_PLACE, X>(&derivatives[0], place, &weights);
            }
            if level == 2 || (level == 1 && derivatives[0].axis != X) {
                t[level - 1] = self.derivative::<IN_PLACE, Y>(&derivatives[level - 1], place, &weights);
            }
            if HAS_Z {
                t[N - 1] = self.derivative::<IN_PLACE, Z>(&derivatives[N - 1], place, &weights);
            }
            for target in targets {
                let mut value = self.weighed::<N, IS_SUM>(&target.coefficients, cell, &t);
                if need == Need::All && !target.relaxations.is_empty() {
                    value = self.relaxed::<IN_PLACE>(
                        target,
                        cell,
                        self.weighed::<N, IS_SUM>(&target.losses, cell, &t),
                        value,
                    );
                }
                let old = self.load(target.field[0], cell.at, self.fields);
                value = match &self.coupled.sponge {
                    Some(sponge) if is_absorbing => self.damped(sponge, place, old, value),
                    _ if IN_PLACE => old + value,
                    _ => value,
                };
                self.store::<IN_PLACE>(&target.field, (cell.at, self.fields), old, value);
            }
        }
    }

    /// Asks for what the next columns along y will be the first to read. A processor cannot follow so many short runs.
    #[inline(always)]
    fn look_ahead(self, derivatives: &[Derivative<T>], targets: &[Target<T>], cell: Cell) {
        let [fields, coefficients] = self.coupled.strides;
        let (at, moduli) = (cell.at + fields[Y], cell.moduli + coefficients[Y]);
        for derivative in derivatives {
            self.prefetch(derivative.of, at + derivative.last, self.fields);
        }
        for target in targets {
            self.prefetch(target.field[0], at, self.fields);
            self.prefetch(target.coefficients[0], moduli, self.coefficients);
            for (arrays, _) in &target.relaxations {
                self.prefetch(arrays[0], at, self.fields);
            }
        }
    }

    /// Advances a target's relaxations, and adds their share to `value`.
    #[inline(always)]
    fn relaxed<const IN_PLACE: bool>(
        self,
        target: &Target<T>,
        cell: Cell,
        loss: Planes<T, S, P>,
        value: Planes<T, S, P>,
    ) -> Planes<T, S, P> {
        let mut value = self.splat(self.coupled.instant).mul_add(loss, value);
        for (arrays, [feedback, forcing, decay]) in &target.relaxations {
            let old = self.load(arrays[0], cell.at, self.fields);
            value = self.splat(*feedback).mul_add(old, value);
            let new = self.splat(*decay).mul_add(old, self.splat(*forcing) * loss);
            self.store::<IN_PLACE>(arrays, (cell.at, self.fields), old, new);
        }
        value
    }

    /// What the sponge leaves of a field's `old` value and its change.
    #[inline(always)]
    fn damped(
        self,
        [across, aside, down]: &[[Cursor<T>; 2]; 3],
        (Cell { node, .. }, in_layers): (Cell, [bool; 3]),
        old: Planes<T, S, P>,
        change: Planes<T, S, P>,
    ) -> Planes<T, S, P> {
        let (mut keep, mut after) = (self.splat(self.coupled.keep), self.profile::<Z>(down[1], node));
        keep = keep + self.profile::<Z>(down[0], node);
        if in_layers[Y] {
            (keep, after) = (keep + self.profile::<Y>(aside[0], node), after * self.profile::<Y>(aside[1], node));
        }
        if in_layers[X] {
            (keep, after) = (keep + self.profile::<X>(across[0], node), after * self.profile::<X>(across[1], node));
        }
        keep.mul_add(old, change) * after
    }
}
