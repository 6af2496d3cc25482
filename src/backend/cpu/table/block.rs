//! Cuts a pass's columns into blocks, and runs its steps over each while that is in the first-level cache.

use std::mem::MaybeUninit;

use fearless_simd::{Level, Simd, dispatch};

use super::binding::{BoundPass, Operand, Placed, Step};
use super::cover::Cover;
use super::loops::{Loops, MOST_TERMS, Rows};
use crate::backend::cpu::lanes::{Cursor, Scalar};
use crate::operator::layout::ROW_BLOCK;
use crate::operator::program::Scope;
use crate::problem::{Region, X, Y, Z};

pub const TEMPORARIES: usize = 12;
/// The most cells of a block, and the most columns. More columns share out the cost of starting a step.
const CELLS: usize = 1280;
const COLUMNS: usize = 8;

/// Room for the temporaries. Each step writes one before any reads it.
#[repr(align(64))]
pub struct Scratch<T>(MaybeUninit<[T; TEMPORARIES * CELLS]>);

impl<T> Scratch<T> {
    pub fn new() -> Self {
        Self(MaybeUninit::uninit())
    }
}

/// # Safety
/// The pass's arrays are laid out by the system whose inner nodes these are, and the cover's rows are whole blocks of
/// its grid. No other thread uses what is written in `columns`, or writes what is read within `RADIUS` of them.
pub unsafe fn run<T: Scalar>(
    level: Level,
    pass: &BoundPass<T>,
    inner: &Region,
    cover: &Cover,
    columns: &Region,
    scratch: &mut Scratch<T>,
) {
    if pass.groups.is_empty() {
        return;
    }
    // Blocks run along y, or along x where there is no y.
    let (along, scratch) = (if inner.y.end > 1 { Y } else { X }, Cursor::raw(scratch.0.as_mut_ptr().cast()));
    dispatch!(level, simd => {
        let mut x = columns.x.start;
        while x < columns.x.end {
            let planes = x..x + if along == X { cover.alike(x, columns.x.end.min(x + COLUMNS)) } else { 1 };
            for (y, z) in cover.plane(x, &columns.y) {
                for first in y.clone().step_by(COLUMNS) {
                    let y = first..y.end.min(first + COLUMNS);
                    let most = CELLS / (planes.len() * y.len()) / ROW_BLOCK * ROW_BLOCK;
                    for top in z.clone().step_by(most) {
                        let region = Region { x: planes.clone(), y: y.clone(), z: top..z.end.min(top + most) };
                        Block { simd, region, along, scratch }.run(pass, inner);
                    }
                }
            }
            x = planes.end;
        }
    });
}

/// Made only by [`run`], whose contract covers every `unsafe` here.
struct Block<S, T> {
    simd: S,
    region: Region,
    along: usize,
    scratch: Cursor<T>,
}

impl<S: Simd, T: Scalar> Block<S, T> {
    #[inline(always)]
    fn run(&self, pass: &BoundPass<T>, inner: &Region) {
        let region = &self.region;
        for (scope, steps) in &pass.groups {
            match *scope {
                Scope::Everywhere => self.steps(steps, region, 0, false),
                Scope::Surface if region.z.start == 0 => self.steps(steps, &region.with(Z, 0..ROW_BLOCK), 0, false),
                Scope::Surface => {}
                Scope::Layers(axis) => {
                    let (own, inner) = (&region[axis], &inner[axis]);
                    let sides = [own.start..own.end.min(inner.start), own.start.max(inner.end)..own.end];
                    for (side, is_far) in sides.into_iter().zip([false, true]) {
                        // Along x and y a profile is one number for a column.
                        let width = if axis == Z { side.len() } else { 1 };
                        let mut first = side.start;
                        while first < side.end {
                            self.steps(steps, &region.with(axis, first..first + width), first, is_far);
                            first += width;
                        }
                    }
                }
            }
        }
    }

    /// `layer_node` is where `part` lies along its layer's axis, and `is_far` whether that is beyond the inner nodes.
    #[inline(never)]
    fn steps(&self, steps: &[Step<T>], part: &Region, layer_node: usize, is_far: bool) {
        let (start, rows) = (part.start(), self.region.z.len());
        let in_scratch = (start[self.along] - self.region[self.along].start) * rows + start[Z] - self.region.z.start;
        let temporary = |index: usize| Rows { at: self.scratch.at(index * CELLS + in_scratch), step: rows as isize };
        let array = |array: &Placed<T>| Rows {
            at: array.at(start).shifted(if is_far { -array.cut } else { 0 }),
            step: array.strides[self.along],
        };
        let operand = |operand: &Operand<T>| match operand {
            Operand::Array(placed) => array(placed),
            Operand::Temporary(index) => temporary(*index),
        };
        // SAFETY: the contract of `run`. A part lies in the block, whose temporaries have room for it.
        let loops = unsafe { Loops::new(self.simd, part[self.along].len(), part.z.len()) };
        for step in steps {
            match step {
                Step::Laplacian { into, of, weights } => {
                    loops.laplacian(temporary(*into), array(of), of.strides, weights)
                }
                Step::Derive { into, plus, of, stencil, axis, weights } => {
                    let stride = of.strides.get(*axis).copied();
                    loops.derive(temporary(*into), plus.map(temporary), array(of), (*stencil, stride), weights);
                }
                Step::Correct { into, of, rows } => loops.correct(temporary(*into), array(of), rows),
                Step::Assign { to, products, plain } => {
                    let to = operand(to);
                    let (mut pairs, mut singles) =
                        ([(T::of(0.0), [to; 2]); MOST_TERMS], [(T::of(0.0), to); MOST_TERMS]);
                    for (pair, (scalar, [a, b])) in pairs.iter_mut().zip(products) {
                        *pair = (*scalar, [operand(a), operand(b)]);
                    }
                    for (single, term) in singles.iter_mut().zip(plain) {
                        // SAFETY: a profile has an entry for every node of its axis.
                        let scaled = term.profile.map(|profile| term.scalar * unsafe { profile.at(layer_node).get() });
                        *single = (scaled.unwrap_or(term.scalar), operand(&term.value));
                    }
                    loops.assign(to, &pairs[..products.len()], &singles[..plain.len()]);
                }
            }
        }
    }
}
