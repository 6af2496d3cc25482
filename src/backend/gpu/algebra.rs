//! Linear combinations, products and inner products of whole vectors.

use std::ops::Range;

use super::shader::{GROUP, Kernel, LANES, records};
use super::workspace::{Binding, Dispatch, Workspace};
use crate::backend::interface::Vector;
use crate::error::Result;

/// Vectors that one dispatch can bind beside its output, and beside its output and x.
const COMBINE_TERMS: usize = 7;
const DOT_TERMS: usize = 6;
/// The most workgroups of a dot product, and the numbers in each one's `Share`.
const DOT_GROUPS: usize = 1024;
const SHARE: usize = 2 * LANES;

impl Workspace {
    /// Runs an entry point of `combine.wgsl` over `len` numbers. `bindings` and `weights` start with out's.
    pub fn pointwise(&mut self, entry_point: usize, len: usize, bindings: Vec<Binding>, weights: &[f64]) -> Result<()> {
        let (count, keep, weights) = (bindings.len() - 1, weights[0], weights[1..].into());
        let program = &self.program(&Kernel::Combine);
        let dispatch = Dispatch { program, entry_point, groups: len.div_ceil(LANES * GROUP), cells: len };
        self.push(dispatch, &bindings, &records::Combine { len: len / LANES, count, keep, weights })
    }

    pub fn combine(&mut self, out: Vector, keep: f64, terms: &[(f64, Vector)], spans: &[Range<usize>]) -> Result<()> {
        for (part, _, window) in self.windows_within(out, spans) {
            for first in (0..terms.len().max(1)).step_by(COMBINE_TERMS) {
                let kept = (if first == 0 { keep } else { 1.0 }, out);
                let terms = [kept].into_iter().chain(terms[first..].iter().copied().take(COMBINE_TERMS));
                let bound = |(weight, term)| (weight, Some((self.block(term, part).clone(), window.clone())));
                let (weights, bindings): (Vec<_>, _) = terms.map(bound).unzip();
                self.pointwise(0, window.len(), bindings, &weights)?;
            }
        }
        Ok(())
    }

    pub fn dots(&mut self, x: Vector, others: &[Vector]) -> Result<Vec<f64>> {
        let (windows, program) = (self.windows(x), &self.program(&Kernel::Dots));
        let groups = windows[0].1.len().div_ceil(16 * LANES * GROUP).min(DOT_GROUPS);
        // Shares go by [chunk of others, window, workgroup].
        let chunk_len = windows.len() * groups * SHARE;
        let len = others.len().div_ceil(DOT_TERMS) * chunk_len;
        if self.shares.bytes.len() < len * self.precision.bytes() {
            self.shares = self.zeros("shares", 2 * len);
        }
        let mut first_share = 0;
        for others in others.chunks(DOT_TERMS) {
            for (part, window) in &windows {
                let bound = |&vector: &Vector| Some((self.block(vector, *part).clone(), window.clone()));
                let vectors = [&x].into_iter().chain(others).map(bound);
                let bindings: Vec<_> = [self.whole(&self.shares)].into_iter().chain(vectors).collect();
                let job = records::Dots { len: window.len() / LANES, count: others.len(), groups, first_share };
                self.push(Dispatch { program, entry_point: 0, groups, cells: window.len() }, &bindings, &job)?;
                first_share += groups;
            }
        }
        let shares = self.read(&self.shares.clone(), 0..len)?;
        let total = |other: usize| {
            let (chunk, term) = (other / DOT_TERMS, other % DOT_TERMS);
            let lane = term / 3 * LANES + term % 3;
            shares.range(chunk * chunk_len + lane..(chunk + 1) * chunk_len).step_by(SHARE).sum()
        };
        Ok((0..others.len()).map(total).collect())
    }
}
