//! [Arnoldi's iterations](crate::backend::arnoldi) with their small numbers on the device.
//!
//! Those lie in one buffer:
//!
//! | Part | Numbers |
//! |---|---|
//! | weights | of w, of v_j, and of the window's earlier vectors |
//! | products | a share for every five earlier vectors |
//! | gram | `[vector, vector]` |
//! | columns | for each iteration: v_j·v_j, each h_i, and β |
//! | shares | `[five earlier vectors, piece, workgroup]` |

use std::ops::Range;

use super::points::DevicePoints;
use super::queue::shot_batch::Allocation;
use super::shader::{GROUP, Kernel, LANES, records};
use super::workspace::{Binding, Dispatch, Workspace};
use crate::backend::arnoldi::{Column, LEAST_REMAINDER, Oscillators, Process};
use crate::error::{Result, require};

/// The earlier vectors that one dispatch binds beside v_j, and the numbers in a `Share`.
const TERMS: usize = 5;
const SHARE: usize = 16;
/// The most workgroups that multiply one piece.
const MOST_GROUPS: usize = 1024;

/// What one point set's process keeps on the device.
pub struct ArnoldiBuffers {
    numbers: Allocation,
    /// Where the parts of that start.
    products: usize,
    gram: usize,
    columns: usize,
    shares: usize,
    dimension: usize,
    column_len: usize,
    /// The table of `oscillators.wgsl`, and each vector's oscillators.
    table: Allocation,
    oscillators: Vec<Allocation>,
    oscillators_len: usize,
}

/// The same stretch of each vector of the basis, and the lanes of it that can be other than zero.
struct Piece {
    bindings: Vec<Binding>,
    lanes: Range<usize>,
}

impl Piece {
    fn groups(&self) -> usize {
        self.lanes.len().div_ceil(16 * GROUP).min(MOST_GROUPS)
    }
}

impl ArnoldiBuffers {
    pub fn new(work: &Workspace, process: &Process) -> Self {
        let (dimension, chunks) = (process.basis.len() - 1, process.window.div_ceil(TERMS));
        let (products, column_len) = (process.window + 1, process.window + 2);
        let gram = products + chunks * SHARE;
        let columns = gram + dimension * dimension;
        let shares = columns + dimension * column_len;
        let pieces = work.windows(process.basis[0]).len() + 1;
        Self {
            numbers: work.zeros("arnoldi", (shares + chunks * pieces * MOST_GROUPS * SHARE).next_multiple_of(LANES)),
            products,
            gram,
            columns,
            shares,
            dimension,
            column_len,
            table: work.zeros("outputs", LANES),
            oscillators: Vec::new(),
            oscillators_len: 0,
        }
    }

    /// Sends the first vector's oscillators, and the first time their table.
    pub fn start(&mut self, work: &mut Workspace, process: &Process) -> Result<()> {
        let Some((Oscillators { rates, outputs }, start)) = process.oscillators else { return Ok(()) };
        if self.oscillators.is_empty() {
            let len = (2 * rates.len()).next_multiple_of(LANES);
            let mut table = Vec::new();
            for outputs in outputs {
                table.extend(outputs.iter().flat_map(|output| [output.re, -output.im]));
                table.resize(table.len().next_multiple_of(len), 0.0);
            }
            table.extend(rates.iter().flat_map(|&rate| [-rate, rate]));
            require!(
                table.len() + LANES <= work.window,
                "the wavelets of a shot's sources are more than the GPU can bind for krylov. Use faber, or set \
                 solver.backend = \"cpu\""
            );
            (self.table, self.oscillators_len) = (work.zeros("outputs", table.len().next_multiple_of(len)), len);
            self.oscillators = process.basis.iter().map(|_| work.zeros("oscillators", len)).collect();
            work.write(&self.table, 0, &table)?;
        }
        work.write(&self.oscillators[0], 0, bytemuck::cast_slice(start))
    }

    /// Applies the sources' block to vector j. Its amplitudes go to the first slot of `points`.
    pub fn drive(&self, work: &mut Workspace, points: &DevicePoints, j: usize, channels: usize) -> Result<()> {
        let bindings =
            [&self.oscillators[j + 1], &self.oscillators[j], &self.table, &points.block].map(|block| work.whole(block));
        let (program, len) = (&work.program(&Kernel::Oscillators), self.oscillators_len);
        let dispatch = Dispatch { program, entry_point: 0, groups: channels + 1, cells: channels * len };
        work.push(
            dispatch,
            &bindings,
            &records::Oscillators { len: len / LANES, channels, amplitudes: points.amplitudes_at(0) },
        )
    }

    fn pieces(&self, work: &Workspace, process: &Process, vectors: Range<usize>) -> Vec<Piece> {
        let of_state =
            work.windows_within(process.basis[0], process.spans).into_iter().map(|(part, window, numbers)| {
                let bound = |&vector| Some((work.block(vector, part).clone(), window.clone()));
                let lanes = (numbers.start - window.start) / LANES..(numbers.end - window.start) / LANES;
                Piece { bindings: process.basis[vectors.clone()].iter().map(bound).collect(), lanes }
            });
        let of_sources = process.oscillators.map(|_| Piece {
            bindings: self.oscillators[vectors.clone()].iter().map(|block| work.whole(block)).collect(),
            lanes: 0..self.oscillators_len / LANES,
        });
        of_state.chain(of_sources).collect()
    }

    /// Makes vector j + 1 orthonormal to its window.
    pub fn orthonormalise(&self, work: &mut Workspace, process: &Process, j: usize) -> Result<()> {
        let (rows, numbers, program) = (process.rows(j), work.whole(&self.numbers), &work.program(&Kernel::Vectors));
        let (pieces, earlier) = (self.pieces(work, process, rows.start..j + 2), rows.len() - 1);
        let chunks = Vec::from_iter((0..earlier.max(1)).step_by(TERMS).map(|first| first..earlier.min(first + TERMS)));
        let passes = || chunks.iter().flat_map(|chunk| pieces.iter().map(move |piece| (chunk, piece)));
        let bound = |chunk: &Range<usize>, Piece { bindings, lanes }: &Piece| {
            let newest = [numbers.clone(), bindings[earlier + 1].clone(), bindings[earlier].clone()];
            let job =
                records::Vectors { first: lanes.start, len: lanes.len(), count: chunk.len(), ..Default::default() };
            ([&newest[..], &bindings[chunk.clone()]].concat(), job)
        };

        let mut destination = self.shares;
        for (chunk, piece) in passes() {
            let ((bindings, job), groups) = (bound(chunk, piece), piece.groups());
            let dispatch = Dispatch { program, entry_point: 0, groups, cells: LANES * job.len };
            work.push(dispatch, &bindings, &records::Vectors { groups, destination, ..job })?;
            destination += groups * SHARE;
        }
        let (len, numbers_alone) = (pieces.iter().map(Piece::groups).sum(), std::slice::from_ref(&numbers));
        let job = records::Vectors { len, source: self.shares, destination: self.products, ..Default::default() };
        work.push(Dispatch { program, entry_point: 1, groups: chunks.len(), cells: 0 }, numbers_alone, &job)?;

        let job = records::Column {
            count: rows.len(),
            products: self.products,
            gram: self.gram + rows.start * (self.dimension + 1),
            column: self.columns + j * self.column_len,
            stride: self.dimension,
            least_remainder: LEAST_REMAINDER * work.precision.roundoff(),
        };
        let dispatch = Dispatch { program: &work.program(&Kernel::Column), entry_point: 0, groups: 1, cells: 0 };
        work.push(dispatch, numbers_alone, &job)?;

        for (chunk, piece) in passes() {
            let (bindings, job) = bound(chunk, piece);
            let dispatch =
                Dispatch { program, entry_point: 2, groups: job.len.div_ceil(GROUP), cells: LANES * job.len };
            work.push(
                dispatch,
                &bindings,
                &records::Vectors { source: 2 + chunk.start, is_first: (chunk.start == 0).into(), ..job },
            )?;
        }
        Ok(())
    }

    pub fn read(&self, work: &mut Workspace, process: &Process, iterations: Range<usize>) -> Result<Vec<Column>> {
        let [start, end] = [iterations.start, iterations.end].map(|j| self.columns + j * self.column_len);
        let numbers = Vec::from_iter(work.read(&self.numbers, start..end)?.iter());
        let column = |(j, numbers): (usize, &[f64])| Column {
            square: numbers[0],
            entries: numbers[1..=process.rows(j).len() + 1].into(),
        };
        Ok(iterations.zip(numbers.chunks(self.column_len)).map(column).collect())
    }
}
