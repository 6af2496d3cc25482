//! How the forward field is kept for the adjoint run: whole, or in stretches recomputed from checkpoints.

use std::ops::Range;

/// What one field and one checkpoint take.
#[derive(Debug, Clone, Copy)]
pub struct Sizes {
    /// At most: a field is kept only where it matters.
    pub field: u64,
    /// All fields together.
    pub all_fields: u64,
    pub checkpoint: u64,
    /// The fields that a checkpoint has room for.
    pub shelves: usize,
}

#[derive(Debug, Clone)]
pub struct Storage {
    /// The fields that there is room for beside the checkpoints.
    pub fields: usize,
    /// The fields by number, the latest stretch first. That one is kept from the first run. The next are each
    /// recomputed from a checkpoint just before them, and the earliest from rest.
    pub stretches: Vec<Range<usize>>,
    pub checkpoints: usize,
    pub bytes: u64,
}

/// More stretches from rest save memory, at a cost that grows as their square.
const MAX_FROM_REST: usize = 16;

/// The stretches that are recomputed: this many from a checkpoint each, and this many from rest.
#[derive(Clone, Copy)]
struct Schedule {
    checkpoints: usize,
    from_rest: usize,
}

impl Schedule {
    fn fewest_fields(self, count: usize, sizes: Sizes) -> usize {
        let Self { checkpoints, from_rest } = self;
        // A checkpoint that has been used holds fields from then on, so earlier stretches are longer.
        let reused = sizes.shelves * checkpoints * (checkpoints + 1 + 2 * from_rest) / 2;
        count.saturating_sub(reused).div_ceil(1 + checkpoints + from_rest).max(1)
    }
}

impl Sizes {
    fn bytes(self, fields: usize, checkpoints: usize) -> u64 {
        fields as u64 * self.field + checkpoints as u64 * self.checkpoint
    }
}

impl Storage {
    /// A plan for fields 1 to `count` that recomputes little within `budget`, or else the smallest there is.
    pub fn plan(count: usize, sizes: Sizes, budget: u64) -> Self {
        if sizes.all_fields <= budget {
            return Self {
                fields: count,
                stretches: Vec::from_iter(Some(1..count + 1)),
                checkpoints: 0,
                bytes: sizes.all_fields,
            };
        }
        let least_bytes = |schedule: &Schedule| sizes.bytes(schedule.fewest_fields(count, sizes), schedule.checkpoints);
        let with_from_rest =
            |from_rest| (0..=2 * count.isqrt()).map(move |checkpoints| Schedule { checkpoints, from_rest });
        let schedules = || (1..=MAX_FROM_REST).flat_map(with_from_rest);
        let schedule = schedules()
            .find(|schedule| least_bytes(schedule) <= budget)
            .or_else(|| schedules().min_by_key(least_bytes))
            .unwrap_or(Schedule { checkpoints: 0, from_rest: 1 });
        let room = budget.saturating_sub(sizes.bytes(0, schedule.checkpoints)) / sizes.field;
        let fields = (room.min(count as u64) as usize).max(schedule.fewest_fields(count, sizes));

        let (mut stretches, mut end) = (Vec::new(), count + 1);
        while end > 1 {
            let start = end.saturating_sub(fields + sizes.shelves * stretches.len().min(schedule.checkpoints)).max(1);
            stretches.push(start..std::mem::replace(&mut end, start));
        }
        let checkpoints = schedule.checkpoints.min(stretches.len().saturating_sub(1));
        Self { fields, stretches, checkpoints, bytes: sizes.bytes(fields, checkpoints) }
    }

    /// The field that a stretch is recomputed from. Field 0 is the state of rest.
    pub fn origin(&self, stretch: usize) -> usize {
        if stretch <= self.checkpoints { self.stretches[stretch].start - 1 } else { 0 }
    }

    /// The fields that are computed again.
    pub fn recomputed(&self) -> usize {
        (1..self.stretches.len()).map(|stretch| self.stretches[stretch].end - 1 - self.origin(stretch)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_stretch_fits_the_vectors_that_are_free_by_then() {
        for count in [1, 2, 7, 320, 5000] {
            let sizes = Sizes { field: 10, all_fields: 10 * count as u64, checkpoint: 26, shelves: 2 };
            let least = Storage::plan(count, sizes, 0).bytes;
            for budget in
                [least, least + 25, 2 * least, 10 * count as u64 - 1, u64::MAX].map(|budget| budget.max(least))
            {
                let storage = Storage::plan(count, sizes, budget);
                assert!(storage.bytes <= budget);
                assert!(storage.stretches.iter().rev().flat_map(Range::clone).eq(1..=count));
                for (index, stretch) in storage.stretches.iter().enumerate() {
                    assert!(stretch.len() <= storage.fields + 2 * index.min(storage.checkpoints));
                }
            }
            assert_eq!(Storage::plan(count, sizes, 10 * count as u64).recomputed(), 0);
        }
    }
}
