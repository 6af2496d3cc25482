//! Linear combinations, products and inner products of vectors.
//!
//! Chunks are fixed and their sums are added in order, so no result depends on the thread count.

use std::ops::Range;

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

/// The parts of rising `spans` that lie in a chunk.
fn parts(spans: &[Range<usize>], chunk: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let (start, end) = (chunk * CHUNK, (chunk + 1) * CHUNK);
    let within =
        spans[spans.partition_point(|span| span.end <= start)..].iter().take_while(move |span| span.start < end);
    within.map(move |span| span.start.max(start)..span.end.min(end))
}

/// out = keep · out + Σ weight · term, within `spans`. With keep = 0 the old values are not read.
pub fn combine<T: Scalar>(level: Level, out: &mut [T], keep: T, terms: &[(T, &[T])], spans: &[Range<usize>]) {
    // Backwards, since what the inner products have read last is still in cache.
    out.par_chunks_mut(CHUNK).enumerate().rev().with_min_len(MIN_CHUNKS).for_each(|(chunk, out)| {
        let _flush = FlushDenormals::new();
        dispatch!(level, _simd => {
            for part in parts(spans, chunk) {
                let out = &mut out[part.start - chunk * CHUNK..][..part.len()];
                let (groups, rest) = terms.as_chunks::<STREAMS>();
                match *rest {
                    [a] => add_terms(out, keep, part.start, [a]),
                    [a, b] => add_terms(out, keep, part.start, [a, b]),
                    [a, b, c] => add_terms(out, keep, part.start, [a, b, c]),
                    _ => add_terms(out, keep, part.start, []),
                }
                for &group in groups {
                    add_terms(out, T::of(1.0), part.start, group);
                }
            }
        });
    });
}

#[inline(always)]
fn add_terms<T: Scalar, const N: usize>(out: &mut [T], keep: T, first: usize, terms: [(T, &[T]); N]) {
    let terms = terms.map(|(weight, term)| (weight, &term[first..][..out.len()]));
    if keep == T::of(0.0) {
        out.fill(keep);
    }
    for at in 0..out.len() {
        out[at] = terms.iter().fold(keep * out[at], |sum, &(weight, term)| sum + weight * term[at]);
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

/// The inner products of each of `xs` with each of `others`, within `spans`.
pub fn dots<T: Scalar, const X: usize>(
    level: Level,
    xs: [&[T]; X],
    others: &[&[T]],
    spans: &[Range<usize>],
) -> Vec<[f64; X]> {
    let mut partial = vec![[0.0; X]; xs[0].len().div_ceil(CHUNK) * others.len()];
    partial.par_chunks_mut(others.len()).enumerate().with_min_len(MIN_CHUNKS).for_each(|(chunk, sums)| {
        let (_flush, parts) = (FlushDenormals::new(), parts(spans, chunk));
        dispatch!(level, simd => {
            for (sums, others) in sums.chunks_mut(STREAMS).zip(others.chunks(STREAMS)) {
                match *others {
                    [a] => sums.copy_from_slice(&dot(simd, xs, [a], parts.clone())),
                    [a, b] => sums.copy_from_slice(&dot(simd, xs, [a, b], parts.clone())),
                    [a, b, c] => sums.copy_from_slice(&dot(simd, xs, [a, b, c], parts.clone())),
                    [a, b, c, d] => sums.copy_from_slice(&dot(simd, xs, [a, b, c, d], parts.clone())),
                    _ => unreachable!("there are four streams"),
                }
            }
        });
    });
    let total = |other: usize, x: usize| partial.iter().skip(other).step_by(others.len()).map(|sums| sums[x]).sum();
    (0..others.len()).map(|other| std::array::from_fn(|x| total(other, x))).collect()
}

/// Each part is a whole number of vectors, as every extent is.
#[inline(always)]
fn dot<S: Simd, T: Scalar, const X: usize, const N: usize>(
    simd: S,
    xs: [&[T]; X],
    others: [&[T]; N],
    parts: impl Iterator<Item = Range<usize>>,
) -> [[f64; X]; N] {
    let width = T::Lanes::<S>::LEN;
    let mut sums = [[T::Lanes::<S>::splat(simd, T::of(0.0)); X]; N];
    for part in parts {
        for at in part.step_by(width) {
            for (sums, other) in sums.iter_mut().zip(others) {
                let other = T::Lanes::<S>::from_slice(simd, &other[at..at + width]);
                for (sum, x) in sums.iter_mut().zip(xs) {
                    *sum = T::Lanes::<S>::from_slice(simd, &x[at..at + width]).mul_add(other, *sum);
                }
            }
        }
    }
    sums.map(|sums| sums.map(|sum| sum.as_slice().iter().map(|&lane| Into::<f64>::into(lane)).sum()))
}
