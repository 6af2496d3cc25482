//! The SIMD layer: unchecked vector loads and stores, and the denormal switch.

use fearless_simd::prelude::*;
use fearless_simd::{SimdFloatElement, SimdFrom};

use crate::array::Real;

/// A [`Real`] that has a native-width vector on every instruction set.
pub trait Scalar: Real + SimdFloatElement {
    type Lanes<S: Simd>: SimdFloat<S, Element = Self> + SimdFrom<Self, S>;
}

impl Scalar for f32 {
    type Lanes<S: Simd> = S::f32s;
}

impl Scalar for f64 {
    type Lanes<S: Simd> = S::f64s;
}

pub type Lanes<T, S> = <T as Scalar>::Lanes<S>;
/// A vector in the middle of its neighbours along one axis.
pub type Line<T, S> = [Lanes<T, S>; 9];

/// Whether every unaligned load would straddle two cache lines, so that [`shifts`] is the quicker way.
#[inline(always)]
pub fn fills_cache_line<T: Scalar, S: Simd>() -> bool {
    Lanes::<T, S>::LEN * size_of::<T>() == 64
}

/// The line through the middle one of three vectors that follow each other and each fill a cache line.
#[inline(always)]
pub fn shifts<T: Scalar, S: Simd>([before, here, after]: [Lanes<T, S>; 3]) -> Line<T, S> {
    let [a, b, c, d] = if Lanes::<T, S>::LEN == 16 {
        [before.slide::<12>(here), before.slide::<13>(here), before.slide::<14>(here), before.slide::<15>(here)]
    } else {
        [before.slide::<4>(here), before.slide::<5>(here), before.slide::<6>(here), before.slide::<7>(here)]
    };
    let [e, f, g, h] = [here.slide::<1>(after), here.slide::<2>(after), here.slide::<3>(after), here.slide::<4>(after)];
    [a, b, c, d, here, e, f, g, h]
}

/// A stride in bytes, and three times that. The processor's addresses can scale by 2 and 4 themselves.
#[derive(Clone, Copy)]
pub struct Stride {
    one: isize,
    three: isize,
}

impl Stride {
    /// Hidden from the compiler, which would otherwise work out every multiple afresh at each cell.
    #[inline(always)]
    pub fn of<T>(elements: isize) -> Self {
        let one = elements * size_of::<T>() as isize;
        Self { one: std::hint::black_box(one), three: std::hint::black_box(3 * one) }
    }
}

/// A place in an array that several threads work on, each in other columns.
#[derive(Clone, Copy, PartialEq)]
pub struct Cursor<T>(*mut T);

// SAFETY: a cursor is only an address. Whoever reads or writes through it answers for races.
unsafe impl<T> Send for Cursor<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for Cursor<T> {}

impl<T: Scalar> Cursor<T> {
    pub fn new(values: &mut [T]) -> Self {
        Self(values.as_mut_ptr())
    }

    pub fn raw(start: *mut T) -> Self {
        Self(start)
    }

    /// A cursor that must not be stored through.
    pub fn reading(values: &[T]) -> Self {
        Self(values.as_ptr().cast_mut())
    }

    #[inline(always)]
    pub fn at(self, index: usize) -> Self {
        Self(self.0.wrapping_add(index))
    }

    #[inline(always)]
    pub fn shifted(self, offset: isize) -> Self {
        Self(self.0.wrapping_offset(offset))
    }

    /// # Safety
    /// The element is inside the array, and no other thread is writing it.
    #[inline(always)]
    pub unsafe fn get(self) -> T {
        // SAFETY: the caller's promise.
        unsafe { *self.0 }
    }

    /// # Safety
    /// The element is inside a writable array, and no other thread is using it.
    #[inline(always)]
    pub unsafe fn set(self, value: T) {
        // SAFETY: the caller's promise.
        unsafe { *self.0 = value }
    }

    /// # Safety
    /// As [`Self::get`], for a vector's worth of elements.
    #[inline(always)]
    pub unsafe fn load<S: Simd>(self, _: S) -> T::Lanes<S> {
        // SAFETY: the caller's promise, and a vector is laid out as its array. Going through a slice would test for null.
        unsafe { self.0.cast::<T::Lanes<S>>().read_unaligned() }
    }

    /// # Safety
    /// As [`Self::set`], for a vector's worth of elements.
    #[inline(always)]
    pub unsafe fn store<S: Simd>(self, lanes: T::Lanes<S>) {
        // SAFETY: as in `load`.
        unsafe { self.0.cast::<T::Lanes<S>>().write_unaligned(lanes) }
    }

    /// The vectors that start 4 elements before this one, … and 4 elements after it.
    ///
    /// # Safety
    /// As [`Self::load`], from 16 elements before this vector to 16 after it.
    #[inline(always)]
    pub unsafe fn along<S: Simd>(self, simd: S) -> Line<T, S> {
        // SAFETY: the caller's promise.
        let load = |offset: isize| unsafe { self.shifted(offset).load(simd) };
        if fills_cache_line::<T, S>() {
            let width = T::Lanes::<S>::LEN as isize;
            return shifts::<T, S>([load(-width), load(0), load(width)]);
        }
        [load(-4), load(-3), load(-2), load(-1), load(0), load(1), load(2), load(3), load(4)]
    }

    /// Asks for its cache line ahead of time. Any address will do.
    #[inline(always)]
    pub fn prefetch(self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch neither faults nor changes memory.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(self.0.cast())
        }
    }

    /// The same into the first-level cache, for a line that is needed soon.
    #[inline(always)]
    pub fn prefetch_near(self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: as in `prefetch`.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(self.0.cast())
        }
    }

    /// The same place, which the compiler must take as new. Left to itself it gives each of a stencil's 17 columns a
    /// pointer that it moves along, and there are not that many registers.
    #[inline(always)]
    pub fn opaque(mut self) -> Self {
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        // SAFETY: the assembly is empty.
        unsafe {
            std::arch::asm!("/* {0} */", inout(reg) self.0, options(pure, readonly, nostack, preserves_flags));
        }
        self
    }

    /// The vectors from 4 strides before this one to 4 strides after it, from two pointers and few registers.
    ///
    /// # Safety
    /// As [`Self::load`], for each that is used.
    #[inline(always)]
    pub unsafe fn across<S: Simd>(self, simd: S, Stride { one, three }: Stride) -> Line<T, S> {
        let first = Self(self.0.wrapping_byte_offset(-4 * one)).opaque();
        // SAFETY: the caller's promise.
        let load = |from: Self, bytes: isize| unsafe { Self(from.0.wrapping_byte_offset(bytes)).load(simd) };
        let [a, b, c, d] = [load(first, 0), load(first, one), load(first, 2 * one), load(first, three)];
        [a, b, c, d, load(self, 0), load(self, one), load(self, 2 * one), load(self, three), load(self, 4 * one)]
    }

    /// The place `count` strides on, for a constant `count` of up to 4. That takes no register of its own.
    #[inline(always)]
    pub fn strided(self, Stride { one, three }: Stride, count: usize) -> Self {
        Self(self.0.wrapping_byte_offset(if count == 3 { three } else { count as isize * one }))
    }
}

/// Treats denormal numbers as zero on this thread while it lives. The field ahead of a wavefront
/// passes through them, and many processors take a hundred times longer over each.
pub struct FlushDenormals(u64);

impl FlushDenormals {
    pub fn new() -> Self {
        let saved = control::get();
        control::set(saved | control::FLUSH);
        Self(saved)
    }
}

impl Drop for FlushDenormals {
    fn drop(&mut self) {
        control::set(self.0);
    }
}

#[cfg(target_arch = "x86_64")]
mod control {
    /// MXCSR's flush-to-zero and denormals-are-zero bits.
    pub const FLUSH: u64 = 0x8040;

    pub fn get() -> u64 {
        let mut word = 0u32;
        // SAFETY: stores MXCSR in `word` and does nothing else.
        unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &raw mut word, options(nostack)) };
        word.into()
    }

    pub fn set(word: u64) {
        let word = word as u32;
        // SAFETY: `word` differs from a value read by `get` in the two flush bits at most, and the
        // kernels that run under them do not depend on denormals.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const word, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod control {
    /// FPCR's flush-to-zero bit.
    pub const FLUSH: u64 = 1 << 24;

    pub fn get() -> u64 {
        let word: u64;
        // SAFETY: reads FPCR and does nothing else.
        unsafe { std::arch::asm!("mrs {}, fpcr", out(reg) word, options(nostack)) };
        word
    }

    pub fn set(word: u64) {
        // SAFETY: `word` differs from a value read by `get` in the flush bit at most, and the
        // kernels that run under it do not depend on denormals.
        unsafe { std::arch::asm!("msr fpcr, {}", in(reg) word, options(nostack)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod control {
    pub const FLUSH: u64 = 0;

    pub fn get() -> u64 {
        0
    }

    pub fn set(_: u64) {}
}
