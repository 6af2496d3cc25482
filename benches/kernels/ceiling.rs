//! The rate of vector arithmetic when nothing else is in the way.

use std::hint::black_box;
use std::time::Instant;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

const ROUNDS: usize = 40_000_000;
/// Independent sums of each kind, enough to hide their latency.
const CHAINS: usize = 6;

/// 10⁹ additions and multiply-adds of one f32 a second, over all cores.
pub fn measure() -> f64 {
    std::thread::scope(|scope| {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let on_one_core = || dispatch!(Level::new(), simd => one_core(simd));
        let threads: Vec<_> = (0..cores).map(|_| scope.spawn(on_one_core)).collect();
        threads.into_iter().filter_map(|thread| thread.join().ok()).sum()
    })
}

#[inline(always)]
fn one_core<S: Simd>(simd: S) -> f64 {
    let half = black_box(S::f32s::splat(simd, 0.5));
    let (mut sums, mut products) = black_box(([half; CHAINS], [half; CHAINS]));
    let started = Instant::now();
    for _ in 0..ROUNDS {
        for chain in 0..CHAINS {
            sums[chain] += half;
            products[chain] = products[chain].mul_add(half, half);
        }
    }
    black_box((sums, products));
    (2 * CHAINS * ROUNDS * S::f32s::LEN) as f64 / started.elapsed().as_secs_f64() / 1e9
}
