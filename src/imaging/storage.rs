//! How the forward field is kept for the adjoint run: whole, or in stretches recomputed from checkpoints.

use std::ops::Range;

/// What one field and one checkpoint take.
#[derive(Debug, Clone, Copy)]
pub struct Sizes {
    pub field: u64,
    /// Bytes of each vector of a checkpoint, and how many it has.
    pub vector: u64,
    pub vectors: usize,
}

#[derive(Debug, Clone)]
pub struct Storage {
    /// Vectors that hold one field each.
    pub fields: usize,
    /// The fields by number, the latest stretch first. That one is kept from the first run. Each of the others is
    /// recomputed from a checkpoint just before it, and the earliest from rest.
    pub stretches: Vec<Range<usize>>,
    pub bytes: u64,
}

impl Storage {
    /// The plan for fields 1 to `count` that recomputes least within `budget`, or else the smallest there is.
    pub fn plan(count: usize, sizes: Sizes, budget: u64) -> Self {
        let checkpoint_bytes = |checkpoints: usize| (checkpoints * sizes.vectors) as u64 * sizes.vector;
        // A checkpoint that has been used holds fields from then on, so earlier stretches are longer.
        let reused = |checkpoints: usize| sizes.vectors * checkpoints * (checkpoints + 3) / 2;
        let fewest_fields =
            |checkpoints: usize| count.saturating_sub(reused(checkpoints)).div_ceil(checkpoints + 2).max(1);
        let least_bytes =
            |checkpoints: &usize| checkpoint_bytes(*checkpoints) + fewest_fields(*checkpoints) as u64 * sizes.field;
        let options = || 0..=2 * count.isqrt();
        let checkpoints =
            options().find(|option| least_bytes(option) <= budget).or(options().min_by_key(least_bytes)).unwrap_or(0);
        let room = budget.saturating_sub(checkpoint_bytes(checkpoints)) / sizes.field;
        let fields = (room.min(count as u64) as usize).max(fewest_fields(checkpoints));

        let (mut stretches, mut end) = (Vec::new(), count + 1);
        while end > 1 {
            let start = end.saturating_sub(fields + sizes.vectors * stretches.len().min(checkpoints)).max(1);
            stretches.push(start..std::mem::replace(&mut end, start));
        }
        let bytes = fields as u64 * sizes.field + checkpoint_bytes(stretches.len().saturating_sub(2));
        Self { fields, stretches, bytes }
    }

    pub fn checkpoints(&self) -> usize {
        self.stretches.len().saturating_sub(2)
    }

    /// The fields that are computed twice.
    pub fn recomputed(&self) -> usize {
        self.stretches.iter().skip(1).map(Range::len).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_stretch_fits_the_vectors_that_are_free_by_then() {
        let sizes = Sizes { field: 10, vector: 13, vectors: 2 };
        for count in [1, 2, 7, 320, 5000] {
            let least = Storage::plan(count, sizes, 0).bytes;
            for budget in
                [least, least + 25, 2 * least, 10 * count as u64 - 1, u64::MAX].map(|budget| budget.max(least))
            {
                let storage = Storage::plan(count, sizes, budget);
                assert!(storage.bytes <= budget);
                assert!(storage.stretches.iter().rev().flat_map(Range::clone).eq(1..=count));
                for (index, stretch) in storage.stretches.iter().enumerate() {
                    assert!(stretch.len() <= storage.fields + 2 * index.min(storage.checkpoints()));
                }
            }
            assert_eq!(Storage::plan(count, sizes, 10 * count as u64).recomputed(), 0);
        }
    }
}
