//! A look at the global heaps of a result that has no checksums. They hold its texts, and HDF5 never returns from one
//! with a zeroed block.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use crate::array::encoding::ByteOrder;
use crate::error::{Result, unreadable};
use crate::io::file::open;

const MARK: &[u8] = b"GCOL\x01\0\0\0";
/// The bytes of a heap's header, and of each object's.
const HEADER: u64 = 16;
/// A longer stretch between two arrays is not ours, and is not searched.
const LONGEST: u64 = 1 << 28;

/// `extents` are those of the file's arrays, in their order.
pub fn verify(path: &Path, extents: &[Range<u64>]) -> Result<()> {
    let (mut file, len) = open(path)?;
    let starts = [0].into_iter().chain(extents.iter().map(|extent| extent.end));
    for (start, end) in starts.zip(extents.iter().map(|extent| extent.start).chain([len])) {
        let mut bytes = Vec::new();
        file.seek(SeekFrom::Start(start)).map_err(unreadable)?;
        file.by_ref().take(end.saturating_sub(start).min(LONGEST)).read_to_end(&mut bytes).map_err(unreadable)?;
        if let Some(at) = (0..bytes.len()).find(|&at| bytes[at..].starts_with(MARK) && loops(&bytes[at..])) {
            return Err(unreadable(format_args!("a block is lost in the heap at byte {}", start + at as u64)));
        }
    }
    Ok(())
}

/// Whether the walk over a heap's objects comes to a free space, which has the index 0, of no size.
fn loops(heap: &[u8]) -> bool {
    let number = |at: u64, width: u64| {
        heap.get(at as usize..(at + width) as usize).map_or(0, |word| ByteOrder::Little.unsigned(word))
    };
    let (end, mut at) = (number(8, 8).min(heap.len() as u64), HEADER);
    while at + HEADER <= end {
        at += match (number(at, 2), number(at + 8, 8).min(end)) {
            (0, 0) => return true,
            (0, size) => size,
            (_, size) => HEADER + size.next_multiple_of(8),
        };
    }
    false
}
