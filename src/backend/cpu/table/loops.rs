//! The vector loops behind each instruction, generic over the instruction set. `shaders/table` holds the twins.
//!
//! Each loop is a separate function, so that it has all the registers. Every `unsafe` here rests on the contract of
//! [`Loops::new`]. Closures must be inlined to get the instruction set.

use fearless_simd::prelude::*;

use super::band::BoundBand;
use crate::backend::cpu::lanes::{Cursor, Lanes, Line, Scalar, Stride};
use crate::grid::ROW_BLOCK;
use crate::operator::program::{MemoryUpdate, Stencil};

/// The most products, and the most other terms, that one loop adds.
pub const MOST_TERMS: usize = 3;

/// A block of an array: its first cell, and the way from one column to the next.
#[derive(Clone, Copy, PartialEq)]
pub struct StridedBlock<T> {
    pub at: Cursor<T>,
    pub step: isize,
    /// The way to what the next plane will be the first to use, or 0 if that is not worth fetching early.
    pub ahead: isize,
}

impl<T: Scalar> StridedBlock<T> {
    #[inline(always)]
    fn advance(&mut self) {
        self.at = self.at.shifted(self.step);
    }

    #[inline(always)]
    fn column(&self, column: usize) -> Cursor<T> {
        self.at.shifted(column as isize * self.step)
    }

    /// For the rows of one column.
    #[inline(always)]
    fn prefetch(&self, rows: usize) {
        if self.ahead != 0 {
            for block in 0..rows / ROW_BLOCK {
                self.at.at(block * ROW_BLOCK).shifted(self.ahead).prefetch();
            }
        }
    }
}

/// The Laplacian's weights.
#[derive(Clone, Copy)]
pub struct Star<T> {
    /// From the middle outwards. That counts every axis whose nodes are even.
    pub weights: [T; 5],
    /// The factors and the middle weights of stretched rows.
    pub rows: Option<[Cursor<T>; 2]>,
}

impl<T: Scalar> Star<T> {
    #[inline(always)]
    pub fn starting_at(self, row: usize) -> Self {
        Self { rows: self.rows.map(|[factors, middles]| [factors.at(row), middles.at(row)]), ..self }
    }
}

/// A scalar, times a profile along x or y if it has one, times a block.
pub type Summand<T> = (T, Option<Cursor<T>>, StridedBlock<T>);

#[derive(Clone, Copy)]
pub struct Loops<S> {
    simd: S,
    columns: usize,
    rows: usize,
    /// Whether the columns follow each other along the axis of the layer that they lie in.
    crosses_layer: bool,
}

impl<S: Simd> Loops<S> {
    /// # Safety
    /// `rows` is a whole number of blocks. Every [`StridedBlock`] given to the loops has that many in each of `columns`, and
    /// what is differentiated has the layout's margins around them. No other thread writes any of that, or uses what
    /// the loops write.
    #[inline(always)]
    pub unsafe fn new(simd: S, columns: usize, rows: usize, crosses_layer: bool) -> Self {
        Self { simd, columns, rows, crosses_layer }
    }

    /// A profile along x or y, which starts at the first column's node.
    #[inline(always)]
    fn at_column<T: Scalar>(self, profile: Cursor<T>, column: usize) -> T {
        // SAFETY: a profile has an entry for every node of its axis.
        unsafe { profile.at(column * usize::from(self.crosses_layer)).get() }
    }

    #[inline(always)]
    fn load<T: Scalar>(self, from: Cursor<T>) -> Lanes<T, S> {
        // SAFETY: the contract of `new`.
        unsafe { from.load(self.simd) }
    }

    #[inline(always)]
    fn store<T: Scalar>(self, to: Cursor<T>, lanes: Lanes<T, S>) {
        // SAFETY: the contract of `new`.
        unsafe { to.store::<S>(lanes) }
    }

    /// Along z if there is no stride.
    #[inline(always)]
    fn line<T: Scalar>(self, at: Cursor<T>, stride: Option<Stride>) -> Line<T, S> {
        // SAFETY: the contract of `new`.
        unsafe { if let Some(stride) = stride { at.across(self.simd, stride) } else { at.along(self.simd) } }
    }

    #[inline(always)]
    fn splat<T: Scalar>(self, value: T) -> Lanes<T, S> {
        SimdBase::splat(self.simd, value)
    }

    #[inline(always)]
    fn splats<T: Scalar>(self, [a, b, c, d, e]: &[T; 5]) -> [Lanes<T, S>; 5] {
        [self.splat(*a), self.splat(*b), self.splat(*c), self.splat(*d), self.splat(*e)]
    }

    /// On the `row` of a block, with the weights and the `rows` of a [`Star`].
    #[inline(always)]
    fn star<T: Scalar>(
        self,
        (u, strides): (Cursor<T>, [Stride; 2]),
        weights: &[Lanes<T, S>; 5],
        (rows, row): (Option<[Cursor<T>; 2]>, usize),
    ) -> Lanes<T, S> {
        let [x, y, z] = [self.line(u, Some(strides[0])), self.line(u, Some(strides[1])), self.line(u, None)];
        if let Some([factors, middles]) = rows {
            let factor = self.load(factors.at(row));
            let mut sum = weights[0].mul_add(z[4], factor * self.load(middles.at(row)) * z[4]);
            for tap in [4, 3, 2, 1] {
                let across = (x[4 - tap] + x[4 + tap]) + (y[4 - tap] + y[4 + tap]);
                sum = weights[tap].mul_add(factor.mul_add(z[4 - tap] + z[4 + tap], across), sum);
            }
            return sum;
        }
        let mut sum = weights[4] * ((x[0] + x[8]) + (y[0] + y[8]) + (z[0] + z[8]));
        sum = weights[3].mul_add((x[1] + x[7]) + (y[1] + y[7]) + (z[1] + z[7]), sum);
        sum = weights[2].mul_add((x[2] + x[6]) + (y[2] + y[6]) + (z[2] + z[6]), sum);
        weights[1].mul_add((x[3] + x[5]) + (y[3] + y[5]) + (z[3] + z[5]), weights[0].mul_add(z[4], sum))
    }

    /// into = `value` of the array's cell, its row and the weights, `plus` another block.
    #[inline(never)]
    fn map<T: Scalar>(
        self,
        [into, of]: [StridedBlock<T>; 2],
        plus: Option<StridedBlock<T>>,
        weights: &[T; 5],
        value: impl Fn(Cursor<T>, usize, &[Lanes<T, S>; 5]) -> Lanes<T, S>,
    ) {
        self.simd.vectorize(
            #[inline(always)]
            || {
                let (weights, mut into, mut of, mut plus) = (self.splats(weights), into, of, plus);
                for _ in 0..self.columns {
                    of.prefetch(self.rows);
                    let mut z = 0;
                    while z < self.rows {
                        let value = value(of.at.at(z).opaque(), z, &weights);
                        self.store(
                            into.at.at(z),
                            if let Some(plus) = plus { value + self.load(plus.at.at(z)) } else { value },
                        );
                        z += Lanes::<T, S>::LEN;
                    }
                    into.advance();
                    of.advance();
                    plus.iter_mut().for_each(StridedBlock::advance);
                }
            },
        );
    }

    #[inline(always)]
    pub fn laplacian<T: Scalar>(self, into: StridedBlock<T>, of: StridedBlock<T>, strides: [isize; 2], star: Star<T>) {
        let strides = strides.map(Stride::of::<T>);
        self.map(
            [into, of],
            Some(into),
            &star.weights,
            #[inline(always)]
            move |u, row, weights| self.star((u, strides), weights, (star.rows, row)),
        );
    }

    /// to = scalar · factor · (the Laplacian of `of` + plus) + the plain terms.
    /// With `TWO_LEVELS` those are of `to`, `of` and `of`, which saves loading them again.
    #[inline(never)]
    pub fn joined<T: Scalar, const TWO_LEVELS: bool>(
        self,
        rows: [StridedBlock<T>; 4],
        strides: [isize; 2],
        factor_plane: isize,
        star: Star<T>,
        scalar: T,
        plain: [(T, StridedBlock<T>); MOST_TERMS],
    ) {
        self.simd.vectorize(
            #[inline(always)]
            || {
                let (mut rows, mut plain, plane, strides) = (rows, plain, strides[0], strides.map(Stride::of::<T>));
                let (weights, [scalar, first, second, last, _]) =
                    (self.splats(&star.weights), self.splats(&[scalar, plain[0].0, plain[1].0, plain[2].0, scalar]));
                for _ in 0..self.columns {
                    let ([to, of, plus, factor], mut z) = (rows, 0);
                    while z < self.rows {
                        // What the next plane will be the first to read.
                        of.at.at(z).shifted(5 * plane).prefetch();
                        to.at.at(z).shifted(plane).prefetch();
                        factor.at.at(z).shifted(factor_plane).prefetch();
                        for lane in 0..ROW_BLOCK / Lanes::<T, S>::LEN {
                            let (z, u) =
                                (z + lane * Lanes::<T, S>::LEN, of.at.at(z).opaque().at(lane * Lanes::<T, S>::LEN));
                            let [a, b, c] = if TWO_LEVELS {
                                [to.at.at(z), u, u]
                            } else {
                                [plain[0].1.at.at(z), plain[1].1.at.at(z), plain[2].1.at.at(z)]
                            };
                            let force = self.star((u, strides), &weights, (star.rows, z)) + self.load(plus.at.at(z));
                            let sum = second.mul_add(self.load(b), first * self.load(a));
                            let sum = scalar.mul_add(self.load(factor.at.at(z)) * force, sum);
                            self.store(to.at.at(z), last.mul_add(self.load(c), sum));
                        }
                        z += ROW_BLOCK;
                    }
                    rows.iter_mut().for_each(StridedBlock::advance);
                    plain.iter_mut().filter(|_| !TWO_LEVELS).for_each(|(_, value)| value.advance());
                }
            },
        );
    }

    #[inline(always)]
    pub fn derive<T: Scalar>(
        self,
        into: StridedBlock<T>,
        plus: Option<StridedBlock<T>>,
        of: StridedBlock<T>,
        (stencil, stride): (Stencil, Option<isize>),
        weights: &[T; 5],
    ) {
        macro_rules! with {
            ($formula:expr) => {
                match stride.map(Stride::of::<T>) {
                    Some(stride) => self.map(
                        [into, of],
                        plus,
                        weights,
                        #[inline(always)]
                        move |u, _, weights| $formula(self.line(u, Some(stride)), weights),
                    ),
                    None => self.map(
                        [into, of],
                        plus,
                        weights,
                        #[inline(always)]
                        move |u, _, weights| $formula(self.line(u, None), weights),
                    ),
                }
            };
        }
        match stencil {
            Stencil::Second => with!(second::<T, S>),
            Stencil::PmlForward => with!(staggered::<T, S, 3, 1>),
            Stencil::PmlBackward => with!(staggered::<T, S, 3, 0>),
            Stencil::Forward => with!(staggered::<T, S, 4, 1>),
            Stencil::Backward => with!(staggered::<T, S, 4, 0>),
            Stencil::InterpolateForward => with!(interpolated::<T, S, 1>),
            Stencil::InterpolateBackward => with!(interpolated::<T, S, 0>),
            Stencil::Centred => with!(centred::<T, S>),
        }
    }

    /// `rows` are the temporary, the memory, the two arrays to differentiate, and the decay, the forcing and the gain.
    /// Along z there are no strides. `plane` is the memory's stride along x.
    #[inline(always)]
    pub fn memory_update<T: Scalar>(
        self,
        step: &MemoryUpdate,
        rows: [StridedBlock<T>; 7],
        (strides, plane): (Option<[isize; 2]>, isize),
        weights: &[[T; 5]; 2],
    ) {
        let scale = T::of(step.into.map_or(0.0, |(_, scale, _)| scale));
        macro_rules! with {
            ($adds:literal, |$lines:ident, $weights:ident| $pair:expr) => {
                match strides {
                    Some(strides) => self.follow::<T, false, $adds>(
                        rows,
                        (strides, plane),
                        weights,
                        scale,
                        #[inline(always)]
                        |$lines, $weights| $pair,
                    ),
                    None => self.follow::<T, true, $adds>(
                        rows,
                        ([0; 2], plane),
                        weights,
                        scale,
                        #[inline(always)]
                        |$lines, $weights| $pair,
                    ),
                }
            };
        }
        match (step.first.0, step.second.0, step.into.is_some()) {
            (Stencil::PmlBackward, Stencil::Second, true) => {
                with!(true, |lines, weights| [
                    staggered::<T, S, 3, 0>(lines[0], &weights[0]),
                    second::<T, S>(lines[1], &weights[1])
                ])
            }
            (Stencil::PmlForward, Stencil::PmlForward, false) => {
                with!(false, |lines, weights| [
                    staggered::<T, S, 3, 1>(lines[0], &weights[0]),
                    staggered::<T, S, 3, 1>(lines[1], &weights[0])
                ])
            }
            _ => unreachable!("no lowering has such a step"),
        }
    }

    #[inline(never)]
    fn follow<T: Scalar, const ALONG_Z: bool, const ADDS: bool>(
        self,
        rows: [StridedBlock<T>; 7],
        (strides, plane): ([isize; 2], isize),
        weights: &[[T; 5]; 2],
        scale: T,
        derivatives: impl Fn([Line<T, S>; 2], &[[Lanes<T, S>; 5]; 2]) -> [Lanes<T, S>; 2],
    ) {
        self.simd.vectorize(
            #[inline(always)]
            || {
                let (weights, scale, mut rows) =
                    ([self.splats(&weights[0]), self.splats(&weights[1])], self.splat(scale), rows);
                let [first, second] = strides.map(|stride| (!ALONG_Z).then(|| Stride::of::<T>(stride)));
                for _ in 0..self.columns {
                    let ([into, memory, a, b, decay, forcing, gain], mut z) = (rows, 0);
                    while z < self.rows {
                        memory.at.at(z).shifted(plane).prefetch();
                        for lane in 0..ROW_BLOCK / Lanes::<T, S>::LEN {
                            let (z, [a, b]) =
                                (z + lane * Lanes::<T, S>::LEN, [a.at.at(z).opaque(), b.at.at(z).opaque()]);
                            let lines = [
                                self.line(a.at(lane * Lanes::<T, S>::LEN), first),
                                self.line(b.at(lane * Lanes::<T, S>::LEN), second),
                            ];
                            let ([derivative, rest], old) = (derivatives(lines, &weights), self.load(memory.at.at(z)));
                            let total = derivative + rest;
                            if ADDS {
                                let sum = scale.mul_add(old, derivative) - self.profile::<T, ALONG_Z>(gain, z) * total;
                                self.store(into.at.at(z), sum + self.load(into.at.at(z)));
                            }
                            let driven = self.profile::<T, ALONG_Z>(forcing, z) * total;
                            self.store(memory.at.at(z), self.profile::<T, ALONG_Z>(decay, z).mul_sub(old, driven));
                        }
                        z += ROW_BLOCK;
                    }
                    rows.iter_mut().for_each(StridedBlock::advance);
                }
            },
        );
    }

    #[inline(always)]
    fn profile<T: Scalar, const ALONG_Z: bool>(self, profile: StridedBlock<T>, z: usize) -> Lanes<T, S> {
        // SAFETY: the contract of `new`.
        if ALONG_Z { self.load(profile.at.at(z)) } else { self.splat(unsafe { profile.at.get() }) }
    }

    /// For a block that starts at `first_row`. Along x or y, its first node comes `across` with the stride.
    #[inline(never)]
    pub fn band<T: Scalar>(
        self,
        blocks: [StridedBlock<T>; 2],
        band: &BoundBand<T>,
        first_row: usize,
        across: Option<(isize, usize)>,
    ) {
        self.simd.vectorize(
            #[inline(always)]
            move || {
                for z in (0..self.rows).step_by(Lanes::<T, S>::LEN).filter(|z| band.applies(first_row + z)) {
                    let (taps, row) = (band.taps(first_row + z), first_row + z);
                    let (mut blocks, mut column) = (blocks, 0);
                    for block in &mut blocks {
                        block.at = block.at.at(z);
                    }
                    while column + 4 <= self.columns {
                        self.banded::<T, 4>(blocks, taps, [column, row], across);
                        column += 4;
                    }
                    for column in column..self.columns {
                        self.banded::<T, 1>(blocks, taps, [column, row], across);
                    }
                }
            },
        );
    }

    /// A vector of each of `N` columns, whose sums do not wait for each other.
    #[inline(always)]
    fn banded<T: Scalar, const N: usize>(
        self,
        [into, of]: [StridedBlock<T>; 2],
        taps: &[(isize, Cursor<T>)],
        [first, row]: [usize; 2],
        across: Option<(isize, usize)>,
    ) {
        let mut sums = [self.splat(T::of(0.0)); N];
        for &(ahead, weights) in taps {
            for (next, sum) in sums.iter_mut().enumerate() {
                let (weight, stride) = match across {
                    Some((stride, node)) => (self.splat(self.at_column(weights.at(node), first + next)), stride),
                    None => (self.load(weights.at(row)), 1),
                };
                *sum = weight.mul_add(self.load(of.column(first + next).shifted(ahead * stride)), *sum);
            }
        }
        for (next, sum) in sums.iter().enumerate() {
            self.store(into.column(first + next), *sum);
        }
    }

    /// For a block that starts at the surface.
    #[inline(never)]
    pub fn correct<T: Scalar>(
        self,
        mut into: StridedBlock<T>,
        mut of: StridedBlock<T>,
        rows: &[(usize, [T; ROW_BLOCK])],
    ) {
        self.simd.vectorize(
            #[inline(always)]
            move || {
                for _ in 0..self.columns {
                    // No correction reaches deeper.
                    for z in (0..ROW_BLOCK / 2).step_by(Lanes::<T, S>::LEN) {
                        let mut sum = self.load(into.at.at(z));
                        for (tap, weights) in rows {
                            // SAFETY: the contract of `new`, and a tap lies in the first block.
                            let below = self.splat(unsafe { of.at.at(*tap).get() });
                            sum = self.load(Cursor::reading(weights).at(z)).mul_add(below, sum);
                        }
                        self.store(into.at.at(z), sum);
                    }
                    into.advance();
                    of.advance();
                }
            },
        );
    }

    #[inline(always)]
    pub fn assign<T: Scalar>(self, to: StridedBlock<T>, products: &[(T, [StridedBlock<T>; 2])], plain: &[Summand<T>]) {
        macro_rules! sums {
            ($($p:literal $q:literal),*) => {
                match (products.len(), plain.len()) {
                    $(($p, $q) => self.sum::<T, $p, $q>(to, products, plain),)*
                    _ => unreachable!("the binder splits longer sums"),
                }
            };
        }
        sums!(0 0, 0 1, 0 2, 0 3, 1 0, 1 1, 1 2, 1 3, 2 0, 2 1, 2 2, 2 3, 3 0, 3 1, 3 2, 3 3)
    }

    #[inline(never)]
    fn sum<T: Scalar, const P: usize, const Q: usize>(
        self,
        to: StridedBlock<T>,
        products: &[(T, [StridedBlock<T>; 2])],
        plain: &[Summand<T>],
    ) {
        self.simd.vectorize(
            #[inline(always)]
            || {
                let (mut to, mut products, mut plain): (_, [_; P], [_; Q]) =
                    (to, std::array::from_fn(|index| products[index]), std::array::from_fn(|index| plain[index]));
                for column in 0..self.columns {
                    let mut scaled = plain;
                    for (scalar, profile, _) in &mut scaled {
                        if let Some(profile) = *profile {
                            *scalar *= self.at_column(profile, column);
                        }
                    }
                    to.prefetch(self.rows);
                    for (_, [factor, _]) in &products {
                        factor.prefetch(self.rows);
                    }
                    let mut z = 0;
                    while z < self.rows {
                        let mut sum = self.splat(T::of(0.0));
                        for (scalar, _, value) in &scaled[..Q.saturating_sub(1)] {
                            sum = self.splat(*scalar).mul_add(self.load(value.at.at(z)), sum);
                        }
                        for (scalar, [a, b]) in &products {
                            sum = self.splat(*scalar).mul_add(self.load(a.at.at(z)) * self.load(b.at.at(z)), sum);
                        }
                        if let Some((scalar, _, value)) = scaled.last() {
                            sum = self.splat(*scalar).mul_add(self.load(value.at.at(z)), sum);
                        }
                        self.store(to.at.at(z), sum);
                        z += Lanes::<T, S>::LEN;
                    }
                    to.advance();
                    for (_, [factor, value]) in &mut products {
                        factor.advance();
                        value.advance();
                    }
                    for (.., value) in &mut plain {
                        value.advance();
                    }
                }
            },
        );
    }
}

#[inline(always)]
fn second<T: Scalar, S: Simd>(u: Line<T, S>, weights: &[Lanes<T, S>; 5]) -> Lanes<T, S> {
    let far = weights[2].mul_add(u[2] + u[6], weights[3].mul_add(u[1] + u[7], weights[4] * (u[0] + u[8])));
    weights[1].mul_add(u[3] + u[5], weights[0].mul_add(u[4], far))
}

/// At the half point after the line's middle if `AHEAD` is 1, and before it if 0.
#[inline(always)]
fn staggered<T: Scalar, S: Simd, const TAPS: usize, const AHEAD: usize>(
    u: Line<T, S>,
    weights: &[Lanes<T, S>; 5],
) -> Lanes<T, S> {
    let mut sum = weights[TAPS - 1] * (u[3 + AHEAD + TAPS] - u[4 + AHEAD - TAPS]);
    for k in (0..TAPS - 1).rev() {
        sum = weights[k].mul_add(u[4 + AHEAD + k] - u[3 + AHEAD - k], sum);
    }
    sum
}

#[inline(always)]
fn centred<T: Scalar, S: Simd>(u: Line<T, S>, weights: &[Lanes<T, S>; 5]) -> Lanes<T, S> {
    let far = weights[2].mul_add(u[7] - u[1], weights[3] * (u[8] - u[0]));
    weights[0].mul_add(u[5] - u[3], weights[1].mul_add(u[6] - u[2], far))
}

/// At the same place as [`staggered`].
#[inline(always)]
fn interpolated<T: Scalar, S: Simd, const AHEAD: usize>(u: Line<T, S>, weights: &[Lanes<T, S>; 5]) -> Lanes<T, S> {
    let mut sum = weights[3] * (u[7 + AHEAD] + u[AHEAD]);
    for k in (0..3).rev() {
        sum = weights[k].mul_add(u[4 + AHEAD + k] + u[3 + AHEAD - k], sum);
    }
    sum
}
