//! From the stages of a batch to the passes that the kernels run.

use std::borrow::Cow;

use super::kernel::{Fields, Packed, Recurrence, RunningSum, Work};
use super::pass::Pass;
use crate::backend::cpu::lanes::{Cursor, Scalar};
use crate::backend::interface::{Batch, Patch, Update, Vector};
use crate::grid::{ROW_BLOCK, Region};
use crate::operator::Operator;
use crate::operator::storage::layout::Extent;
use crate::operator::storage::plane::Columns;

/// Asserts what the kernels' safety needs of a batch.
pub fn validate(batch: &Batch, operator: &Operator, extent_of: impl Fn(Vector) -> Extent) {
    let validate_region = |region: &Region| {
        assert!(region.overlap(&operator.layout.whole()) == *region);
        assert!(region.z.start.is_multiple_of(ROW_BLOCK) && region.z.end.is_multiple_of(ROW_BLOCK));
    };
    let vector_of = |patch: Patch| {
        validate_region(&patch.region());
        assert!(patch.offset + patch.region().cells() <= operator.len(extent_of(patch.vector)));
        Some(patch.vector)
    };
    batch.strips.iter().for_each(validate_region);
    assert!(batch.strips.windows(2).all(|pair| pair[0].x.end == pair[1].x.start));
    for stage in batch.stages {
        let (others, extent) = match stage.update {
            Update::Linear { .. } => unreachable!("only tables have it"),
            Update::Nothing => ([None, None], Extent::Wavefield),
            Update::Recurrence { out, sum, .. } => ([Some(out), sum.map(|sum| sum.vector)], Extent::State),
            Update::Leapfrog { out, form } => ([Some(out), None], operator.leapfrog_vectors(form.summed).1),
            Update::Keep { patch, squares, .. } => ([vector_of(patch), squares], Extent::Wavefield),
            Update::Correlate { patch, sum, .. } => ([vector_of(patch), Some(sum)], Extent::Wavefield),
            Update::Add { patch, .. } => ([vector_of(patch), None], Extent::Wavefield),
        };
        assert!(!others.contains(&Some(stage.input)) && (others[0].is_none() || others[0] != others[1]));
        // A patch's vector has been checked.
        let whole = others.into_iter().skip(usize::from(extent == Extent::Wavefield)).flatten().chain([stage.input]);
        assert!(whole.map(&extent_of).all(|held| operator.len(held) >= operator.len(extent)));
    }
}

/// Appends the passes of one stage. `fields` are the vectors by number, and `record` is the row to fill.
pub fn lower<'a, T: Scalar>(
    batch: &'a Batch,
    index: usize,
    operator: &Operator,
    fields: &[Fields<T>],
    record: Option<Cursor<T>>,
    passes: &mut Vec<Pass<'a, T>>,
) {
    let stage = batch.stages[index];
    let ((scale, amplitude_scale), input) = (stage.update.scales(operator), fields[stage.input.index]);
    let (strips, amplitudes) = (Cow::Borrowed(batch.strips), batch.amplitudes_of(index));
    let pass = Pass { input, out: input, work: None, strips, record, amplitudes, amplitude_scale };
    let on_patch = |patch: Patch, work: &dyn Fn(Packed<T>) -> Work<T>| {
        let region = patch.region();
        let places = Columns::starting_at(patch.offset, region.x.start, region.z.start, region.z.len());
        let work = Some(work(Packed { values: fields[patch.vector.index].u, places }));
        Pass { work, strips: Cow::Owned(vec![region]), record: None, amplitudes: &[], ..pass }
    };
    let recording = record.map(|_| pass.clone());
    match stage.update {
        Update::Linear { .. } => unreachable!("only tables have it"),
        Update::Nothing => passes.extend(recording),
        Update::Recurrence { out, beta, gamma, sum, .. } => {
            let sum = sum.map(|sum| RunningSum {
                fields: fields[sum.vector.index],
                keep: T::of(sum.keep),
                weights: sum.weights.map(T::of),
            });
            let recurrence = Recurrence { alpha: T::of(scale), beta: T::of(beta), gamma: T::of(gamma), sum };
            passes.push(Pass { out: fields[out.index], work: Some(Work::Recurrence(recurrence)), ..pass });
        }
        Update::Leapfrog { out, form } => {
            let pass = Pass { out: fields[out.index], ..pass };
            passes.push(Pass { work: Some(Work::LeapfrogMemory), record: None, amplitudes: &[], ..pass.clone() });
            passes
                .push(Pass { work: Some(Work::Leapfrog { step_squared: T::of(scale), summed: form.summed }), ..pass });
        }
        Update::Keep { patch, squares, .. } => {
            passes.extend(recording);
            passes.push(on_patch(patch, &|packed| Work::Keep {
                packed,
                squares: squares.map(|sum| fields[sum.index].u),
            }));
        }
        Update::Correlate { patch, sum, .. } => {
            passes.extend(recording);
            passes.push(on_patch(patch, &|packed| Work::Correlate { packed, sum: fields[sum.index].u }));
        }
        Update::Add { patch, weight, .. } => {
            passes.extend(recording);
            passes.push(on_patch(patch, &|packed| Work::Add { packed, weight: T::of(weight) }));
        }
    }
}
