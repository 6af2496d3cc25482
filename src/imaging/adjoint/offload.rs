//! Kept fields that wait in the host's memory: as they are, or in 16 bits with a scale a block.

use crate::array::Values;

const BLOCK: usize = 64;
/// The relative L2 error that 16 bits leave in a gradient is below this.
pub const NARROW_ERROR: f64 = 2e-5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Offload {
    Whole,
    Narrow,
}

pub enum Offloaded {
    Whole(Values),
    Narrow(Vec<(f32, [i16; BLOCK])>, usize),
}

impl Offload {
    /// For numbers that are `width` bytes wide.
    pub fn share(self, width: usize) -> f64 {
        if self == Self::Whole { 1.0 } else { size_of::<(f32, [i16; BLOCK])>() as f64 / (BLOCK * width) as f64 }
    }

    pub fn pack(self, values: Values) -> Offloaded {
        let block = |first: usize| {
            let mut block_values = values.range(first..values.len().min(first + BLOCK));
            let unit = (crate::array::peak(block_values.clone()) / f64::from(i16::MAX)) as f32;
            (unit, std::array::from_fn(|_| (block_values.next().unwrap_or(0.0) / f64::from(unit)).round() as i16))
        };
        match self {
            Self::Narrow => Offloaded::Narrow((0..values.len()).step_by(BLOCK).map(block).collect(), values.len()),
            Self::Whole => Offloaded::Whole(values),
        }
    }
}

impl Offloaded {
    pub fn unpack(self) -> Vec<f64> {
        match self {
            Self::Whole(values) => values.iter().collect(),
            Self::Narrow(blocks, len) => blocks
                .into_iter()
                .flat_map(|(unit, counts)| counts.map(|count| f64::from(unit) * f64::from(count)))
                .take(len)
                .collect(),
        }
    }
}
