//! The vector loops behind each instruction, generic over the instruction set. `shaders/table` holds the twins.
//!
//! Each loop is a function of its own, so that it has all the registers. Every `unsafe` here rests on the contract of
//! [`Loops::new`]. Closures must be inlined to get the instruction set.

use fearless_simd::prelude::*;

use crate::backend::cpu::lanes::{Cursor, Lanes, Line, Scalar};
use crate::operator::layout::ROW_BLOCK;
use crate::operator::program::Stencil;

/// The most products, and the most other terms, that one loop adds.
pub const MOST_TERMS: usize = 3;

/// A block of an array: its first cell, and the way from one column to the next.
#[derive(Clone, Copy)]
pub struct Rows<T> {
    pub at: Cursor<T>,
    pub step: isize,
}

impl<T: Scalar> Rows<T> {
    #[inline(always)]
    fn advance(&mut self) {
        self.at = self.at.shifted(self.step);
    }
}

#[derive(Clone, Copy)]
pub struct Loops<S> {
    simd: S,
    columns: usize,
    rows: usize,
}

impl<S: Simd> Loops<S> {
    /// # Safety
    /// `rows` is a whole number of blocks. Every [`Rows`] given to the loops has that many in each of `columns`, and
    /// what is differentiated has the layout's margins around them. No other thread writes any of that, or uses what
    /// the loops write.
    #[inline(always)]
    pub unsafe fn new(simd: S, columns: usize, rows: usize) -> Self {
        Self { simd, columns, rows }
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
    fn line<T: Scalar>(self, at: Cursor<T>, stride: Option<isize>) -> Line<T, S> {
        // SAFETY: the contract of `new`.
        unsafe { if let Some(stride) = stride { at.across(self.simd, stride) } else { at.along(self.simd) } }
    }

    #[inline(always)]
    fn splat<T: Scalar>(self, value: T) -> Lanes<T, S> {
        SimdBase::splat(self.simd, value)
    }

    /// into = `value` of the array's cell and the weights, `plus` another block.
    #[inline(never)]
    fn map<T: Scalar>(
        self,
        [mut into, mut of]: [Rows<T>; 2],
        mut plus: Option<Rows<T>>,
        weights: &[T; 5],
        value: impl Fn(Cursor<T>, &[Lanes<T, S>; 5]) -> Lanes<T, S>,
    ) {
        self.simd.vectorize(
            #[inline(always)]
            move || {
                let weights = [
                    self.splat(weights[0]),
                    self.splat(weights[1]),
                    self.splat(weights[2]),
                    self.splat(weights[3]),
                    self.splat(weights[4]),
                ];
                for _ in 0..self.columns {
                    let mut z = 0;
                    while z < self.rows {
                        let value = value(of.at.at(z), &weights);
                        self.store(
                            into.at.at(z),
                            if let Some(plus) = plus { value + self.load(plus.at.at(z)) } else { value },
                        );
                        z += Lanes::<T, S>::LEN;
                    }
                    into.advance();
                    of.advance();
                    plus.iter_mut().for_each(Rows::advance);
                }
            },
        );
    }

    #[inline(always)]
    pub fn laplacian<T: Scalar>(self, into: Rows<T>, of: Rows<T>, strides: [isize; 2], weights: &[T; 5]) {
        let weights = [weights[0] * T::of(3.0), weights[1], weights[2], weights[3], weights[4]];
        self.map(
            [into, of],
            None,
            &weights,
            #[inline(always)]
            move |u, weights| {
                let [x, y, z] = [self.line(u, Some(strides[0])), self.line(u, Some(strides[1])), self.line(u, None)];
                let mut sum = weights[4] * ((x[0] + x[8]) + (y[0] + y[8]) + (z[0] + z[8]));
                sum = weights[3].mul_add((x[1] + x[7]) + (y[1] + y[7]) + (z[1] + z[7]), sum);
                sum = weights[2].mul_add((x[2] + x[6]) + (y[2] + y[6]) + (z[2] + z[6]), sum);
                weights[1].mul_add((x[3] + x[5]) + (y[3] + y[5]) + (z[3] + z[5]), weights[0].mul_add(z[4], sum))
            },
        );
    }

    #[inline(always)]
    pub fn derive<T: Scalar>(
        self,
        into: Rows<T>,
        plus: Option<Rows<T>>,
        of: Rows<T>,
        (stencil, stride): (Stencil, Option<isize>),
        weights: &[T; 5],
    ) {
        macro_rules! with {
            ($formula:expr) => {
                match stride {
                    Some(stride) => self.map(
                        [into, of],
                        plus,
                        weights,
                        #[inline(always)]
                        move |u, weights| $formula(self.line(u, Some(stride)), weights),
                    ),
                    None => self.map(
                        [into, of],
                        plus,
                        weights,
                        #[inline(always)]
                        move |u, weights| $formula(self.line(u, None), weights),
                    ),
                }
            };
        }
        match stencil {
            Stencil::Second => with!(second::<T, S>),
            Stencil::PmlForward => with!(staggered::<T, S, 3, 1>),
            Stencil::PmlBackward => with!(staggered::<T, S, 3, 0>),
        }
    }

    /// For a block that starts at the surface.
    #[inline(never)]
    pub fn correct<T: Scalar>(self, mut into: Rows<T>, mut of: Rows<T>, rows: &[(usize, [T; ROW_BLOCK])]) {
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
    pub fn assign<T: Scalar>(self, to: Rows<T>, products: &[(T, [Rows<T>; 2])], plain: &[(T, Rows<T>)]) {
        macro_rules! sums {
            ($($p:literal $q:literal),*) => {
                match (products.len(), plain.len()) {
                    $(($p, $q) => self.sum::<T, $p, $q>(to, products, plain),)*
                    _ => unreachable!("the binder splits longer sums"),
                }
            };
        }
        sums!(0 1, 0 2, 0 3, 1 0, 1 1, 1 2, 1 3, 2 0, 2 1, 2 2, 2 3, 3 0, 3 1, 3 2, 3 3)
    }

    #[inline(never)]
    fn sum<T: Scalar, const P: usize, const Q: usize>(
        self,
        mut to: Rows<T>,
        products: &[(T, [Rows<T>; 2])],
        plain: &[(T, Rows<T>)],
    ) {
        let mut products: [_; P] = std::array::from_fn(|index| products[index]);
        let mut plain: [_; Q] = std::array::from_fn(|index| plain[index]);
        self.simd.vectorize(
            #[inline(always)]
            move || {
                for _ in 0..self.columns {
                    let mut z = 0;
                    while z < self.rows {
                        let mut sum = self.splat(T::of(0.0));
                        for (scalar, value) in &plain[..Q.saturating_sub(1)] {
                            sum = self.splat(*scalar).mul_add(self.load(value.at.at(z)), sum);
                        }
                        for (scalar, [a, b]) in &products {
                            sum = self.splat(*scalar).mul_add(self.load(a.at.at(z)) * self.load(b.at.at(z)), sum);
                        }
                        if let Some((scalar, value)) = plain.last() {
                            sum = self.splat(*scalar).mul_add(self.load(value.at.at(z)), sum);
                        }
                        self.store(to.at.at(z), sum);
                        z += Lanes::<T, S>::LEN;
                    }
                    to.advance();
                    products.iter_mut().flat_map(|(_, pair)| pair).for_each(Rows::advance);
                    plain.iter_mut().for_each(|(_, value)| value.advance());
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
