//! Cuts a pass's columns into blocks, and runs its steps over each while that is in the first-level cache.

use std::mem::MaybeUninit;

use fearless_simd::{Level, Simd, dispatch};

use super::binding::{BoundPass, Operand, Step, TEMPORARIES};
use super::cover::Cover;
use super::loops::{Loops, MOST_TERMS, StridedBlock};
use super::placement::Placed;
use super::planes::PLANES;
use crate::backend::cpu::lanes::{Cursor, Scalar};
use crate::grid::{RADIUS, ROW_BLOCK, Region, X, Y, Z};
use crate::operator::program::Scope;

/// The most cells of a block, and the most columns. More columns share out the cost of starting a step.
const CELLS: usize = 2560;
const COLUMNS: usize = 16;
/// The most rows of a block without temporaries.
const LONGEST: usize = 512;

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
    let [most_planes, width] = match (along, pass.has_temporaries) {
        (X, true) => [(CELLS / cover.bounds.z.len().max(1)).clamp(COLUMNS, 2 * COLUMNS), 1],
        (X, false) => [COLUMNS, 1],
        (_, true) => [1, COLUMNS],
        (_, false) => [PLANES, 4 * COLUMNS],
    };
    dispatch!(level, simd => {
        // A few columns march through all the planes, so that the stencil's arm along x stays in the second-level cache.
        for band in columns.y.clone().step_by(width) {
            let (band, mut x) = (band..columns.y.end.min(band + width), columns.x.start);
            while x < columns.x.end {
                let planes = x..x + cover.alike(x, columns.x.end.min(x + most_planes));
                for (y, z) in cover.plane(x, &band) {
                    let most = if pass.has_temporaries { CELLS / (planes.len() * y.len()) / ROW_BLOCK * ROW_BLOCK } else { LONGEST };
                    for groups in [&pass.prelude, &pass.groups] {
                        let mut top = z.start;
                        while top < z.end && !groups.is_empty() {
                            let region = Region { x: planes.clone(), y: y.clone(), z: top..z.end.min(top + most) };
                            ColumnBlock { simd, region, along, scratch }.run(groups, inner);
                            top += most;
                        }
                    }
                }
                x = planes.end;
            }
        }
    });
}

/// Made only by [`run`], whose contract covers every `unsafe` here.
struct ColumnBlock<S, T> {
    simd: S,
    region: Region,
    along: usize,
    scratch: Cursor<T>,
}

impl<S: Simd, T: Scalar> ColumnBlock<S, T> {
    #[inline(always)]
    fn run(&self, groups: &[(Scope, Vec<Step<T>>)], inner: &Region) {
        let region = &self.region;
        for (scope, steps) in groups {
            match *scope {
                Scope::Everywhere => self.steps(steps, region, Z, false),
                Scope::Surface if region.z.start == 0 => self.steps(steps, &region.with(Z, 0..ROW_BLOCK), Z, false),
                Scope::Surface => {}
                Scope::Layers(axis) => {
                    let (nodes, inner) = (&region[axis], &inner[axis]);
                    let sides = [nodes.start..nodes.end.min(inner.start), nodes.start.max(inner.end)..nodes.end];
                    for (side, is_far) in sides.into_iter().zip([false, true]).filter(|(side, _)| !side.is_empty()) {
                        self.steps(steps, &region.with(axis, side), axis, is_far);
                    }
                }
            }
        }
    }

    /// `layer` is the axis of the layer that `part` lies in, or else z. `is_far` says if that is beyond the inner nodes.
    #[inline(never)]
    fn steps(&self, steps: &[Step<T>], part: &Region, layer: usize, is_far: bool) {
        let (start, rows) = (part.start(), self.region.z.len());
        let layer_node = start[layer];
        let in_scratch = (start[self.along] - self.region[self.along].start) * rows + start[Z] - self.region.z.start;
        let temporary = |index: usize| StridedBlock {
            at: self.scratch.at(index * CELLS + in_scratch),
            step: rows as isize,
            ahead: 0,
        };
        let array = |array: &Placed<T>| StridedBlock {
            at: array.at(start).shifted(if is_far { -array.cut } else { 0 }),
            step: array.strides[self.along],
            // In 2-D the columns follow each other in memory, so the processor fetches them by itself.
            ahead: if self.along == Y { array.strides[X] } else { 0 },
        };
        let operand = |operand: &Operand<T>| match operand {
            Operand::Array(placed) => array(placed),
            Operand::Temporary(index) => temporary(*index),
        };
        // SAFETY: the contract of `run`. A part lies in the block, whose temporaries have room for it.
        let loops = unsafe { Loops::new(self.simd, part[self.along].len(), part.z.len(), layer == self.along) };
        for step in steps {
            match step {
                // SAFETY: the contract of `run`.
                Step::Coupling(coupled) => unsafe { coupled.run(self.simd, part) },
                Step::MemoryUpdate { step, arrays: [memory, first, second], weights, profiles } => {
                    let into = step.into.map_or(array(memory), |(into, ..)| temporary(into));
                    let profile = |at: Cursor<T>| StridedBlock {
                        at: at.at(layer_node),
                        step: isize::from(step.axis == self.along),
                        ahead: 0,
                    };
                    let rows = [
                        into,
                        array(memory),
                        array(first),
                        array(second),
                        profile(profiles[0]),
                        profile(profiles[1]),
                        profile(profiles[2]),
                    ];
                    let strides = (step.axis != Z).then(|| [first.strides[step.axis], second.strides[step.axis]]);
                    loops.memory_update(step, rows, (strides, memory.strides[X]), weights);
                }
                Step::Laplacian { into, of, star } => {
                    loops.laplacian(temporary(*into), array(of), of.strides, star.starting_at(start[Z]))
                }
                Step::Joined { plus, of, star, to, factor, plain } => {
                    // Terms that it lacks have no weight.
                    let mut singles = [(T::of(0.0), temporary(*plus)); MOST_TERMS];
                    for (single, term) in singles[MOST_TERMS - plain.len()..].iter_mut().zip(plain) {
                        *single = (term.scalar, operand(&term.value));
                    }
                    let rows = [operand(to), array(of), temporary(*plus), operand(&factor.1)];
                    let factor_plane = if let Operand::Array(factor) = factor.1 { factor.strides[X] } else { 0 };
                    let joined = match singles.map(|(_, value)| value) == [rows[0], rows[1], rows[1]] {
                        true => Loops::joined::<T, true>,
                        false => Loops::joined::<T, false>,
                    };
                    joined(loops, rows, of.strides, factor_plane, star.starting_at(start[Z]), factor.0, singles);
                }
                Step::Derive { into, plus, of, stencil, axis, weights } => {
                    let (stride, mut of) = (of.strides.get(*axis).copied(), array(of));
                    of.ahead *= if *axis == X { 1 + RADIUS as isize } else { 1 };
                    loops.derive(temporary(*into), plus.map(temporary), of, (*stencil, stride), weights);
                }
                Step::Band { into, of, axis, band } => {
                    let across = of.strides.get(*axis).map(|&stride| (stride, layer_node));
                    loops.band([temporary(*into), array(of)], band, start[Z], across)
                }
                Step::Correct { into, of, rows } => loops.correct(temporary(*into), array(of), rows),
                Step::Assign { to, products, plain } => {
                    let to = operand(to);
                    let (mut pairs, mut singles) =
                        ([(T::of(0.0), [to; 2]); MOST_TERMS], [(T::of(0.0), None, to); MOST_TERMS]);
                    for (pair, (scalar, [a, b])) in pairs.iter_mut().zip(products) {
                        *pair = (*scalar, [operand(a), operand(b)]);
                    }
                    for (single, term) in singles.iter_mut().zip(plain) {
                        *single =
                            (term.scalar, term.profile.map(|profile| profile.at(layer_node)), operand(&term.value));
                    }
                    loops.assign(to, &pairs[..products.len()], &singles[..plain.len()]);
                }
            }
        }
    }
}
