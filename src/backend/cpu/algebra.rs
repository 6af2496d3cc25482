//! Linear combinations, products and inner products of whole vectors.
//!
//! Chunks are fixed and their sums are added in order, so no result depends on the thread count.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

use super::lanes::{FlushDenormals, Scalar};

/// Elements that stay in the first-level cache while every term passes over them.
const CHUNK: usize = 2048;
/// Chunks that are worth handing to another thread.
const MIN_CHUNKS: usize = 16;

/// out = keep · out + Σ weight · term. With keep = 0 the old values are not read.
pub fn combine<T: Scalar>(level: Level, out: &mut [T], keep: T, terms: &[(T, &[T])]) {
    out.par_chunks_mut(CHUNK).with_min_len(MIN_CHUNKS).enumerate().for_each(|(chunk, out)| {
        let _flush = FlushDenormals::new();
        dispatch!(level, _simd => {
            if keep == T::of(0.0) {
                out.fill(keep);
            } else if keep != T::of(1.0) {
                out.iter_mut().for_each(|value| *value *= keep);
            }
            for &(weight, term) in terms {
                for (value, &term) in out.iter_mut().zip(&term[chunk * CHUNK..]) {
                    *value += weight * term;
                }
            }
        });
    });
}

/// out += weight · a · b.
pub fn add_product<T: Scalar>(level: Level, out: &mut [T], weight: T, [a, b]: [&[T]; 2]) {
    out.par_chunks_mut(CHUNK).with_min_len(MIN_CHUNKS).enumerate().for_each(|(chunk, out)| {
        let _flush = FlushDenormals::new();
        dispatch!(level, _simd => {
            for ((value, &a), &b) in out.iter_mut().zip(&a[chunk * CHUNK..]).zip(&b[chunk * CHUNK..]) {
                *value += weight * a * b;
            }
        });
    });
}

pub fn dots<T: Scalar>(level: Level, x: &[T], others: &[&[T]]) -> Vec<f64> {
    let mut partial = vec![0.0; x.len().div_ceil(CHUNK) * others.len()];
    let chunks = partial.par_chunks_mut(others.len()).zip(x.par_chunks(CHUNK));
    chunks.with_min_len(MIN_CHUNKS).enumerate().for_each(|(chunk, (sums, x))| {
        let _flush = FlushDenormals::new();
        dispatch!(level, simd => {
            for (sum, other) in sums.iter_mut().zip(others) {
                *sum = dot(simd, x, &other[chunk * CHUNK..]);
            }
        });
    });
    (0..others.len()).map(|other| partial.iter().skip(other).step_by(others.len()).sum()).collect()
}

/// The length of `a` is a whole number of vectors, as every extent's is.
#[inline(always)]
fn dot<S: Simd, T: Scalar>(simd: S, a: &[T], b: &[T]) -> f64 {
    let width = T::Lanes::<S>::LEN;
    let mut sum = T::Lanes::<S>::splat(simd, T::of(0.0));
    for (a, b) in a.chunks_exact(width).zip(b.chunks_exact(width)) {
        sum = T::Lanes::<S>::from_slice(simd, a).mul_add(T::Lanes::<S>::from_slice(simd, b), sum);
    }
    sum.as_slice().iter().map(|&lane| Into::<f64>::into(lane)).sum()
}
