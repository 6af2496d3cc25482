//! A vector of rows in each of a few neighbouring planes.
//!
//! They share the loads of a derivative along x, and a loop's branches and addresses.

use std::ops::{Add, Mul, Sub};

use fearless_simd::prelude::*;

use crate::backend::cpu::lanes::{Lanes, Scalar};

/// As many as leave room in the registers for three derivatives.
pub const PLANES: usize = 4;

pub struct Planes<T: Scalar, S: Simd, const P: usize>(pub [Lanes<T, S>; P]);

impl<T: Scalar, S: Simd, const P: usize> Clone for Planes<T, S, P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: Scalar, S: Simd, const P: usize> Copy for Planes<T, S, P> {}

impl<T: Scalar, S: Simd, const P: usize> Planes<T, S, P> {
    /// `array::from_fn` may not be inlined, and would then lose the instruction set.
    #[inline(always)]
    pub fn from_fn(of: impl Fn(usize) -> Lanes<T, S>) -> Self {
        let (mut all, mut plane) = ([of(0); P], 1);
        while plane < P {
            all[plane] = of(plane);
            plane += 1;
        }
        Self(all)
    }

    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        Self::from_fn(
            #[inline(always)]
            |plane| self.0[plane].mul_add(factor.0[plane], term.0[plane]),
        )
    }
}

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl<T: Scalar, S: Simd, const P: usize> $name for Planes<T, S, P> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(
                    #[inline(always)]
                    |plane| self.0[plane].$method(other.0[plane]),
                )
            }
        }
    };
}

operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
