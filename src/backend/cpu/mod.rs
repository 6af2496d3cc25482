//! The CPU back end: fused SIMD stages, several a sweep, on the threads of the current rayon pool.
#![allow(unsafe_code)]

mod algebra;
mod buffer;
mod kernels;
mod lanes;
mod plane;
mod table;

use std::ops::Range;
use std::slice::from_ref;
use std::sync::Arc;

use fearless_simd::Level;
use rayon::prelude::*;

use super::interface::{Backend, Batch, PointSet, Vector};
use super::slots::Slots;
use crate::array::Values;
use crate::error::Result;
use crate::grid::Region;
use crate::operator::points::Points;
use crate::operator::storage::layout::Extent;
use crate::operator::{Form, Operator};
use crate::physics::Field;
use buffer::Buffer;
use kernels::{Kernels, Vectors};
use lanes::Scalar;
use plane::PlaneKernels;
use table::TableKernels;

/// The processor, with one of its instruction sets.
#[derive(Debug, Clone, Copy)]
pub struct Cpu {
    level: Level,
}

impl Cpu {
    /// With the widest instruction set that this processor has.
    pub fn detect() -> Self {
        Self { level: Level::new() }
    }

    /// With each instruction set that it has, the widest first.
    #[cfg(test)]
    pub fn all() -> Vec<Self> {
        let best = Level::new();
        let mut levels = vec![best];
        #[cfg(target_arch = "x86_64")]
        levels.extend(best.as_avx2().map(Level::Avx2));
        levels.push(Level::baseline());
        let mut all: Vec<Self> = levels.into_iter().map(|level| Self { level }).collect();
        all.dedup_by_key(|cpu| cpu.name());
        all
    }

    pub fn name(&self) -> String {
        let instructions = match self.level {
            #[cfg(target_arch = "x86_64")]
            level if level.as_avx512().is_some() => "AVX-512",
            #[cfg(target_arch = "x86_64")]
            level if level.as_avx2().is_some() => "AVX2",
            #[cfg(target_arch = "x86_64")]
            level if level.as_sse2().is_some() => "SSE",
            #[cfg(target_arch = "aarch64")]
            level if level.as_neon().is_some() => "NEON",
            _ => "portable",
        };
        format!("CPU ({instructions})")
    }
}

pub struct CpuBackend<T> {
    level: Level,
    operator: Arc<Operator>,
    kernels: Box<dyn Kernels<T>>,
    vectors: Vectors<T>,
    /// The vectors whose pages have not been asked for yet.
    fresh: Vec<Vector>,
}

impl<T: Scalar> CpuBackend<T> {
    pub fn new(Cpu { level }: Cpu, operator: Arc<Operator>) -> Result<Self> {
        let kernels: Box<dyn Kernels<T>> = match &operator.form {
            Form::Plane(plane) => Box::new(PlaneKernels::new(level, &operator, plane)?),
            Form::Table(state_layout) => Box::new(TableKernels::new(level, &operator, state_layout)?),
        };
        Ok(Self { level, operator, kernels, vectors: Slots::new(), fresh: Vec::new() })
    }
}

impl<T: Scalar> Backend for CpuBackend<T> {
    fn reset(&mut self) -> Result<()> {
        self.vectors.used = 0;
        self.fresh.clear();
        self.kernels.detach_all();
        Ok(())
    }

    fn allocate(&mut self, extent: Extent) -> Result<Vector> {
        let len = self.operator.len(extent);
        let (vector, reused) = self.vectors.claim(extent, |index| Buffer::zeroed(len, index + 1).map(Some))?;
        if reused {
            self.combine(vector, 0.0, &[])?;
        } else {
            self.fresh.push(vector);
        }
        Ok(vector)
    }

    fn attach(&mut self, points: &Points) -> Result<PointSet> {
        Ok(self.kernels.attach(points))
    }

    fn coverage(&self, needed: Vec<Region>) -> Vec<Region> {
        needed
    }

    fn run(&mut self, batch: &Batch) -> Result<()> {
        // A thread for each vector: threads that fault on one huge page wait for each other.
        std::mem::take(&mut self.fresh)
            .into_par_iter()
            .for_each(|vector| self.vectors.get(vector).iter().for_each(Buffer::populate));
        self.kernels.run(batch, &mut self.vectors);
        Ok(())
    }

    fn take_records(&mut self, points: PointSet) -> Result<Vec<f64>> {
        Ok(self.kernels.take_records(points))
    }

    fn combine(&mut self, out: Vector, keep: f64, terms: &[(f64, Vector)]) -> Result<()> {
        self.combine_within(out, keep, terms, from_ref(&(0..self.vectors.slice(out).len())))
    }

    fn combine_within(
        &mut self,
        out: Vector,
        keep: f64,
        terms: &[(f64, Vector)],
        spans: &[Range<usize>],
    ) -> Result<()> {
        self.vectors.modify(out, |vectors, out| {
            let terms: Vec<_> =
                terms.iter().map(|&(weight, term)| (T::of(weight), &vectors.slice(term)[..out.len()])).collect();
            algebra::combine(self.level, out, T::of(keep), &terms, spans);
        });
        Ok(())
    }

    fn add_product(&mut self, out: Vector, field: Field, weight: f64, factors: [Vector; 2]) -> Result<()> {
        self.kernels.add_product(&mut self.vectors, (out, field), weight, factors);
        Ok(())
    }

    fn dots(&mut self, x: Vector, others: &[Vector]) -> Result<Vec<f64>> {
        let others: Vec<&[T]> = others.iter().map(|&other| self.vectors.slice(other)).collect();
        let x = self.vectors.slice(x);
        Ok(algebra::dots(self.level, [x], &others, from_ref(&(0..x.len()))).into_flattened())
    }

    fn dot_pairs(&mut self, pair: [Vector; 2], others: &[Vector], spans: &[Range<usize>]) -> Result<Vec<[f64; 2]>> {
        let others: Vec<&[T]> = others.iter().map(|&other| self.vectors.slice(other)).collect();
        Ok(algebra::dots(self.level, pair.map(|x| self.vectors.slice(x)), &others, spans))
    }

    fn read(&mut self, vector: Vector, range: Range<usize>) -> Result<Values> {
        Ok(T::wrap(self.vectors.slice(vector)[range].to_vec()))
    }

    fn write(&mut self, vector: Vector, first: usize, values: &[f64]) -> Result<()> {
        self.vectors.modify(vector, |_, out| {
            out[first..].iter_mut().zip(values).for_each(|(to, &from)| *to = T::of(from));
        });
        Ok(())
    }
}
