//! Steim's compressions (SEED manual, appendix B): frames of sixteen words, of which the first says how the others
//! are cut into differences.

use crate::array::encoding::ByteOrder;

/// Nothing unless the samples end at the value that the first frame foretells.
pub fn decode(bytes: &[u8], count: usize, level: u8, order: ByteOrder) -> Option<Vec<f64>> {
    let mut differences = Vec::new();
    for frame in bytes.as_chunks::<64>().0 {
        let codes = order.unsigned(&frame[..4]);
        for (at, word) in frame.chunks(4).enumerate().skip(1) {
            let bits = order.unsigned(word);
            let (parts, width) = match (level, codes >> (30 - 2 * at) & 3, bits >> 30) {
                (_, 0, _) => continue,
                // Whole bytes keep their order in the word.
                (_, 1, _) | (1, ..) => {
                    let width = 1 << ((codes >> (30 - 2 * at) & 3) - 1);
                    differences.extend(word.chunks(width).map(|part| order.signed(part) as i32));
                    continue;
                }
                (_, 2, parts @ 1..) => (parts, 30 / parts),
                (_, 3, more @ ..3) => (5 + more, 6 - more),
                _ if differences.len() >= count => continue,
                _ => return None,
            };
            let part = |part: u64| ((bits >> (part * width)) as i32) << (32 - width) >> (32 - width);
            differences.extend((0..parts).rev().map(part));
        }
    }
    let [first, last] = [bytes.get(4..8)?, bytes.get(8..12)?].map(|word| order.signed(word) as i32);
    let mut value = first;
    let mut samples = vec![f64::from(first)];
    for &difference in differences.get(1..count)? {
        value = value.wrapping_add(difference);
        samples.push(value.into());
    }
    (value == last).then_some(samples)
}
