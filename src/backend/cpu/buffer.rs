//! Memory that starts on a cache line. Fields take it zeroed, straight from the operating system.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use memmap2::MmapMut;

use crate::array::Real;
use crate::error::{Result, failure};
use crate::units;

const CACHE_LINE: usize = 64;
const PAGE: usize = 4096;
const HUGE_PAGE: usize = 2 << 20;

pub struct Buffer<T> {
    map: MmapMut,
    bytes: std::ops::Range<usize>,
    element: PhantomData<T>,
}

impl<T: Real> Buffer<T> {
    /// Buffers with different `colour`s start at different places in a page, so that a store to one
    /// is not taken for a store to the same index of another.
    pub fn zeroed(len: usize, colour: usize) -> Result<Self> {
        let size = len * size_of::<T>();
        let shift = colour * 11 * CACHE_LINE % PAGE;
        // The last huge page is taken whole if that wastes little.
        let whole = (size + shift).next_multiple_of(HUGE_PAGE);
        let span = if whole - size < size / 16 { whole } else { size + shift };
        let alignment = if span >= HUGE_PAGE { HUGE_PAGE } else { PAGE };
        let map = MmapMut::map_anon(span + alignment).map_err(|error| {
            failure!("cannot allocate {}: {error}. Use a coarser grid or a smaller window", units::bytes(size as u64))
        })?;
        let first = map.as_ptr().align_offset(alignment);
        // Only a hint. Huge pages spare the stencil most of its page faults and TLB misses.
        #[cfg(target_os = "linux")]
        let _ = map.advise_range(memmap2::Advice::HugePage, first, span);
        Ok(Self { map, bytes: first + shift..first + shift + size, element: PhantomData })
    }
}

impl<T> Buffer<T> {
    /// Asks the system for the pages now, if it can give them without a fault each.
    pub fn populate(&self) {
        #[cfg(target_os = "linux")]
        let _ = self.map.advise_range(memmap2::Advice::PopulateWrite, self.bytes.start, self.bytes.len());
    }
}

impl<T: Real> Deref for Buffer<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.map[self.bytes.clone()])
    }
}

impl<T: Real> DerefMut for Buffer<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.map[self.bytes.clone()])
    }
}

/// A short table that starts on a cache line, so that a vector load of a block of rows touches only one.
pub struct Aligned<T> {
    values: Vec<T>,
    first: usize,
}

impl<T: Real> Aligned<T> {
    pub fn of(numbers: &[f64]) -> Self {
        let mut values = Vec::<T>::with_capacity(numbers.len() + CACHE_LINE / size_of::<T>());
        let first = values.as_ptr().align_offset(CACHE_LINE);
        values.extend(std::iter::repeat_n(&0.0, first).chain(numbers).map(|&number| T::of(number)));
        Self { values, first }
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.values[self.first..]
    }
}
