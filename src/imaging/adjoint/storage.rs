//! How the forward field is kept for the adjoint run: whole, or in segments recomputed from checkpoints.

use std::ops::Range;

use super::offload::{NARROW_ERROR, Offload};
use crate::array::Precision;

/// What the fields and one checkpoint take, in bytes.
#[derive(Debug, Clone)]
pub struct Sizes {
    /// Of the fields up to each, from field 0, which is the state of rest. A field is kept only where it matters.
    totals: Vec<u64>,
    checkpoint: u64,
    /// The room for fields in a checkpoint.
    bins: u64,
    bin: u64,
}

#[derive(Debug, Clone)]
pub struct Storage {
    /// The fields by number, the latest segment first. That one is kept from the first run. The next are
    /// recomputed from checkpoints, and the earliest from rest.
    pub segments: Vec<Range<usize>>,
    pub checkpoints: usize,
    /// The segments that start from each checkpoint.
    served: usize,
    pub bytes: u64,
    /// If the earlier segments wait on the host, and none is recomputed.
    pub offload: Option<Offload>,
    pub offloaded_bytes: u64,
}

/// More segments from rest save memory, at a cost that grows as their square.
const MAX_FROM_REST: usize = 16;
const MAX_SERVED: usize = 3;
/// Moving a field to the host and back takes about as long as recomputing it this many times.
const OFFLOAD_COST: usize = 2;

impl Sizes {
    pub fn new(fields: impl Iterator<Item = u64>, [checkpoint, bins, bin]: [u64; 3]) -> Self {
        let totals = fields.scan(0, |total, bytes| {
            *total += bytes;
            Some(*total)
        });
        Self { totals: [0].into_iter().chain(totals).collect(), checkpoint, bins, bin }
    }

    fn of(&self, fields: &Range<usize>) -> u64 {
        self.totals[fields.end - 1] - self.totals[fields.start - 1]
    }

    /// Segments that are each as long as `budget` allows.
    fn fill(&self, checkpoints: usize, served: usize, budget: u64) -> Option<Storage> {
        let room = budget.checked_sub(checkpoints as u64 * self.checkpoint)?;
        let (mut segments, mut end, mut used) = (Vec::new(), self.totals.len(), 0);
        while end > 1 {
            // A checkpoint that has been used holds fields from then on, so earlier segments are longer.
            let lent = self.bins * (segments.len() / served).min(checkpoints) as u64;
            let floor = self.totals[end - 1].saturating_sub(room.saturating_add(lent));
            let segment = self.totals.partition_point(|&total| total < floor) + 1..end;
            if segment.is_empty() || segments.len() > served * checkpoints + MAX_FROM_REST {
                return None;
            }
            (end, used) = (segment.start, self.of(&segment).saturating_sub(lent).max(used));
            segments.push(segment);
        }
        let bytes = used + checkpoints as u64 * self.checkpoint;
        (checkpoints == 0 || served * checkpoints < segments.len()).then_some(Storage {
            segments,
            checkpoints,
            served,
            bytes,
            offload: None,
            offloaded_bytes: 0,
        })
    }

    /// Segments that each fit `room`, of which all but the latest wait on the host in a `share` of their size.
    fn offloaded(&self, room: u64, offload: Offload, share: f64) -> Option<Storage> {
        let (mut segments, mut end) = (Vec::new(), self.totals.len());
        while end > 1 {
            let segment =
                self.totals.partition_point(|&total| total < self.totals[end - 1].saturating_sub(room)) + 1..end;
            end = Some(segment.start).filter(|_| !segment.is_empty())?;
            segments.push(segment);
        }
        let waiting = segments.iter().skip(1).map(|segment| self.of(segment).next_multiple_of(self.bin)).sum::<u64>();
        // A bin on its way back is held in f64.
        let (bytes, offloaded_bytes) =
            (segments.iter().map(|segment| self.of(segment)).max()?, (share * waiting as f64) as u64 + 3 * self.bin);
        Some(Storage { segments, checkpoints: 0, served: 1, bytes, offload: Some(offload), offloaded_bytes })
    }

    fn cheapest(&self, budget: u64) -> Option<Storage> {
        // A field takes time in proportion to its size.
        let cost = |storage: &Storage| storage.reruns().map(|fields| self.of(&fields)).sum::<u64>();
        let serving =
            |served| (0..=2 * self.totals.len().isqrt()).filter_map(move |count| self.fill(count, served, budget));
        (1..=MAX_SERVED).flat_map(serving).min_by_key(cost)
    }
}

impl Storage {
    /// By recomputing, or by offloading where that is quicker or alone fits. `spare` is the room on the device and on the host.
    pub fn within(sizes: &Sizes, spare: [u64; 2], is_unified: bool, precision: Precision, tolerance: f64) -> Self {
        let ([device, host], plain) = (spare, Self::plan(sizes, spare[0]));
        let offloaded = |offload: Offload| {
            let room = if is_unified { device.min(host / 8).max(sizes.bin) } else { device };
            let storage = sizes.offloaded(room, offload, offload.share(precision.bytes()))?;
            (storage.bytes <= device && storage.offloaded_bytes + u64::from(is_unified) * storage.bytes <= host)
                .then_some(storage)
        };
        if plain.bytes <= device && plain.recomputed() <= OFFLOAD_COST * sizes.totals.len() {
            return plain;
        }
        offloaded(Offload::Whole)
            .or_else(|| offloaded(Offload::Narrow).filter(|_| NARROW_ERROR <= 0.2 * tolerance))
            .unwrap_or(plain)
    }

    /// The plan that recomputes least within `budget`, or else the smallest there is.
    pub fn plan(sizes: &Sizes, budget: u64) -> Self {
        let all = 1..sizes.totals.len();
        let mut least = Self {
            bytes: sizes.of(&all),
            segments: vec![all],
            checkpoints: 0,
            served: 1,
            offload: None,
            offloaded_bytes: 0,
        };
        if least.bytes <= budget {
            return least;
        }
        sizes.cheapest(budget).unwrap_or_else(|| {
            let mut too_little = budget;
            while too_little + 1 < least.bytes {
                let middle = too_little.midpoint(least.bytes);
                match sizes.cheapest(middle) {
                    Some(storage) => least = storage,
                    None => too_little = middle,
                }
            }
            least
        })
    }

    /// The field that a checkpoint holds. The first is the latest.
    pub fn held(&self, checkpoint: usize) -> usize {
        self.segments[(checkpoint + 1) * self.served].start - 1
    }

    /// What a segment after the first is recomputed from, unless that is rest.
    pub fn origin(&self, segment: usize) -> Option<usize> {
        Some((segment - 1) / self.served).filter(|&checkpoint| checkpoint < self.checkpoints)
    }

    /// The checkpoints that are free to hold a segment's fields.
    pub fn spent(&self, segment: usize) -> usize {
        (segment / self.served).min(self.checkpoints)
    }

    fn reruns(&self) -> impl Iterator<Item = Range<usize>> {
        let start = |segment: usize| self.origin(segment).map_or(0, |checkpoint| self.held(checkpoint));
        (1..self.segments.len()).map(move |segment| start(segment) + 1..self.segments[segment].end)
    }

    /// The fields that are computed again.
    pub fn recomputed(&self) -> usize {
        if self.offload.is_some() { 0 } else { self.reruns().map(|fields| fields.len()).sum() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_segment_fits_the_vectors_that_are_free_by_then() {
        for (count, kinds) in [(1, 1), (2, 1), (7, 1), (320, 1), (5000, 1), (7, 9), (320, 9)] {
            let sizes = Sizes::new((0..count as u64).map(|field| 10 - field % kinds), [26, 20, 10]);
            let (least, all) = (Storage::plan(&sizes, 0).bytes, sizes.of(&(1..count + 1)));
            for budget in [least, least + 25, 2 * least, all - 1, u64::MAX].map(|budget| budget.max(least)) {
                let storage = Storage::plan(&sizes, budget);
                assert!(storage.bytes <= budget);
                assert!(storage.segments.iter().rev().flat_map(Range::clone).eq(1..=count));
                let room = storage.bytes - 26 * storage.checkpoints as u64;
                for (index, segment) in storage.segments.iter().enumerate() {
                    assert!(sizes.of(segment) <= room + 20 * storage.spent(index) as u64);
                }
            }
            assert_eq!(Storage::plan(&sizes, all).recomputed(), 0);
        }
    }
}
