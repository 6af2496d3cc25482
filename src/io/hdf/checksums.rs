//! Checksums of a result file. They follow the end of its HDF5 data, where other readers do not look:
//!
//! ```text
//! for each block of 64 KiB: its CRC-32, and a byte that is 1 if it holds anything but the arrays' numbers
//! "faberwave crc 1\n"
//! the CRC-32 of all the above
//! ```
//!
//! HDF5 cuts them off when it writes to the file, so a result that its user has changed is no damaged one.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use crate::array::encoding::ByteOrder;
use crate::error::{Cause, Result, bad_input, unreadable};

const BLOCK: u64 = 1 << 16;
const ENTRY: usize = 5;
const MARK: &[u8] = b"faberwave crc 1\n";

pub struct Checksums {
    /// Where the HDF5 data ends.
    end: u64,
    /// With the checksum of each block that has yet to be verified.
    file: Mutex<(File, Vec<Option<u32>>)>,
}

/// The bytes of a file's arrays, in their order. Nothing if one of them is not stored in one piece.
pub fn extents(file: &hdf5::File) -> Option<Vec<Range<u64>>> {
    let mut extents = Vec::new();
    for dataset in file.datasets().ok()?.into_iter().filter(|dataset| dataset.storage_size() > 0) {
        extents.push(dataset.offset().map(|start| start..start + dataset.storage_size())?);
    }
    extents.sort_by_key(|extent| extent.start);
    extents.dedup();
    Some(extents)
}

fn block_sum(file: &mut File, index: u64, end: u64) -> io::Result<u32> {
    let mut bytes = vec![0; BLOCK.min(end - index * BLOCK) as usize];
    file.seek(SeekFrom::Start(index * BLOCK))?;
    file.read_exact(&mut bytes).map(|()| crc32fast::hash(&bytes))
}

/// To a file that is closed, and has its arrays in these `extents`.
pub fn append(path: &Path, extents: &[Range<u64>]) -> io::Result<()> {
    let mut file = File::options().read(true).append(true).open(path)?;
    let (end, mut table) = (file.metadata()?.len(), Vec::new());
    for index in 0..end.div_ceil(BLOCK) {
        let is_inside = |extent: &Range<u64>| extent.start <= index * BLOCK && (index + 1) * BLOCK <= extent.end;
        table.extend(block_sum(&mut file, index, end)?.to_le_bytes());
        table.push(u8::from(!extents.iter().any(is_inside)));
    }
    table.extend(MARK);
    table.extend(crc32fast::hash(&table).to_le_bytes());
    file.write_all(&table)
}

/// Where a file's HDF5 data ends, by its superblock: one of version 0 or 1, or of 2 or 3, with addresses of 8 bytes.
fn end_of_data(file: &mut File) -> Option<u64> {
    let mut start = [0; 52];
    file.read_exact(&mut start).ok()?;
    let at = match (start.starts_with(crate::io::format::HDF5_MARK), start[8]) {
        (true, version @ (0 | 1)) if start[13] == 8 => 40 + 4 * usize::from(version),
        (true, 2 | 3) if start[9] == 8 => 28,
        _ => return None,
    };
    Some(ByteOrder::Little.unsigned(&start[at..at + 8]))
}

impl Checksums {
    /// Nothing if the file has none. All that HDF5 needs to find its way in the file is verified at once, since it can
    /// loop for ever in a damaged heap.
    pub fn of(path: &Path) -> Result<Option<Self>> {
        let (file, len) = crate::io::file::open(path)?;
        let mut file = file.into_inner();
        // The length tells that there are checksums, also if they are wiped out.
        let has_room =
            |end: &u64| len.checked_sub(*end) == Some(end.div_ceil(BLOCK) * ENTRY as u64 + MARK.len() as u64 + 4);
        let Some(end) = end_of_data(&mut file).filter(has_room) else { return Ok(None) };
        let mut table = Vec::new();
        file.seek(SeekFrom::Start(end)).and_then(|_| file.read_to_end(&mut table)).map_err(unreadable)?;
        let entries = table.split_last_chunk().filter(|(rest, sum)| crc32fast::hash(rest).to_le_bytes() == **sum);
        let entries =
            entries.and_then(|(rest, _)| rest.strip_suffix(MARK)).ok_or_else(|| damaged("its checksums", end..len))?;
        let entries = entries.as_chunks::<ENTRY>().0;
        let sums = entries.iter().map(|&[a, b, c, d, _]| Some(u32::from_le_bytes([a, b, c, d]))).collect();
        let checksums = Self { end, file: Mutex::new((file, sums)) };
        for (index, _) in (0..).zip(entries).filter(|(_, entry)| entry[4] != 0) {
            checksums.verify(index * BLOCK..index * BLOCK + 1, "its contents")?;
        }
        Ok(Some(checksums))
    }

    /// `what` lies in those bytes.
    pub fn verify(&self, bytes: Range<u64>, what: &str) -> Result<()> {
        let (file, sums) = &mut *self.file.lock().unwrap_or_else(PoisonError::into_inner);
        for index in bytes.start / BLOCK..bytes.end.min(self.end).div_ceil(BLOCK) {
            let Some(sum) = sums[index as usize] else { continue };
            if block_sum(file, index, self.end).map_err(unreadable)? != sum {
                return Err(damaged(what, index * BLOCK..self.end.min((index + 1) * BLOCK)));
            }
            sums[index as usize] = None;
        }
        Ok(())
    }
}

fn damaged(what: &str, bytes: Range<u64>) -> Cause {
    bad_input!(
        "the file is damaged in {what}, between bytes {} and {}, where it no longer has the checksum that it was written with. Copy it \
         again, or compute it again with --force",
        bytes.start,
        bytes.end
    )
}
