//! Linear combinations, products and inner products of whole vectors.
//!
//! Chunks are fixed and their sums are added in order, so no result depends on the thread count.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

use super::lanes::{FlushDenormals, Scalar};

/// Elements that stay in cache while every term passes over them.
const CHUNK: usize = 8192;
/// Chunks that are worth handing to another thread.
const MIN_CHUNKS: usize = 4;
/// Vectors that are read side by side. One stream at a time cannot keep memory busy.
const STREAMS: usize = 4;

/// out = keep · out + Σ weight · term. With keep = 0 the old values are not read.
pub fn combine<T: Scalar>(level: Level, out: &mut [T], keep: T, terms: &[(T, &[T])]) {
    out.par_chunks_mut(CHUNK).with_min_len(MIN_CHUNKS).enumerate().for_each(|(chunk, out)| {
        let _flush = FlushDenormals::new();
        let (groups, mut rest) = terms.as_chunks::<STREAMS>();
        dispatch!(level, _simd => {
            if keep != T::of(0.0) {
                out.iter_mut().for_each(|value| *value *= keep);
            } else if let Some(&(weight, term)) = rest.split_off_first() {
                out.iter_mut().zip(&term[chunk * CHUNK..]).for_each(|(value, &term)| *value = weight * term);
            } else {
                out.fill(keep);
            }
            groups.iter().for_each(#[inline(always)] |&group| add_terms(out, chunk, group));
            rest.iter().for_each(#[inline(always)] |&term| add_terms(out, chunk, [term]));
        });
    });
}

#[inline(always)]
fn add_terms<T: Scalar, const N: usize>(out: &mut [T], chunk: usize, terms: [(T, &[T]); N]) {
    let terms = terms.map(|(weight, term)| (weight, &term[chunk * CHUNK..][..out.len()]));
    for at in 0..out.len() {
        out[at] = terms.iter().fold(out[at], |sum, &(weight, term)| sum + weight * term[at]);
    }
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
            let (groups, rest) = others.as_chunks::<STREAMS>();
            for (sums, &group) in sums.chunks_mut(STREAMS).zip(groups) {
                sums.copy_from_slice(&dot(simd, x, chunk, group));
            }
            for (sum, &other) in sums[groups.len() * STREAMS..].iter_mut().zip(rest) {
                [*sum] = dot(simd, x, chunk, [other]);
            }
        });
    });
    (0..others.len()).map(|other| partial.iter().skip(other).step_by(others.len()).sum()).collect()
}

/// The length of `x` is a whole number of vectors, as every extent's is.
#[inline(always)]
fn dot<S: Simd, T: Scalar, const N: usize>(simd: S, x: &[T], chunk: usize, others: [&[T]; N]) -> [f64; N] {
    let width = T::Lanes::<S>::LEN;
    let mut sums = [T::Lanes::<S>::splat(simd, T::of(0.0)); N];
    for (x, at) in x.chunks_exact(width).zip((chunk * CHUNK..).step_by(width)) {
        let x = T::Lanes::<S>::from_slice(simd, x);
        for (sum, other) in sums.iter_mut().zip(others) {
            *sum = x.mul_add(T::Lanes::<S>::from_slice(simd, &other[at..at + width]), *sum);
        }
    }
    sums.map(|sum| sum.as_slice().iter().map(|&lane| Into::<f64>::into(lane)).sum())
}
