//! Fortran's unformatted sequential files: raw numbers in records, each between two copies of its length.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use crate::array::Values;
use crate::array::encoding::{ByteOrder, Encoding};
use crate::error::{Result, bad_input, require, unreadable};
use crate::io::file::open;

/// Records before the data that are this short give sizes and spacings.
const PREAMBLE_BYTES: u64 = 128;

/// The byte order and the records, if their lengths fill the file.
fn records(file: &mut BufReader<File>, len: u64) -> Option<(ByteOrder, Vec<Range<u64>>)> {
    let mut walk = |(order, width): (ByteOrder, u64)| {
        let mut marker = |at: u64| {
            let bytes = &mut [0; 8][..width as usize];
            file.seek(SeekFrom::Start(at)).and_then(|_| file.read_exact(bytes)).ok().map(|()| order.unsigned(bytes))
        };
        let (mut records, mut at) = (Vec::new(), 0);
        while at < len {
            let size = marker(at).filter(|size| (1..len).contains(size))?;
            records.push(at + width..at + width + size);
            at += 2 * width + marker(at + width + size).filter(|&end| end == size)?;
        }
        Some((order, records)).filter(|_| len > 0)
    };
    [4, 8].into_iter().flat_map(|width| [(ByteOrder::Little, width), (ByteOrder::Big, width)]).find_map(&mut walk)
}

pub fn has_records(path: &Path) -> bool {
    open(path).ok().and_then(|(mut file, len)| records(&mut file, len)).is_some()
}

/// The numbers of its records end to end, in the byte order of its lengths.
pub fn read(path: &Path, encoding: Encoding) -> Result<(Values, Encoding)> {
    let (mut file, len) = open(path)?;
    let (order, records) = records(&mut file, len).ok_or_else(|| unreadable("its record lengths do not add up"))?;
    let (encoding, size) = (Encoding { order, ..encoding }, |record: &Range<u64>| record.end - record.start);
    let each = records.last().map_or(0, size);
    let data: Vec<_> =
        records.iter().skip_while(|record| size(record) != each && size(record) <= PREAMBLE_BYTES).collect();
    if let Some(odd) = data.iter().find(|record| size(record) != each) {
        return Err(bad_input!("it has Fortran records of {} and of {each} bytes. Write the model alone", size(odd)));
    }
    require!(
        each.is_multiple_of(encoding.width as u64),
        "its Fortran records of {each} bytes do not hold values of {} bytes. Correct model.dtype",
        encoding.width
    );
    let count = each as usize / encoding.width;
    let mut values = encoding.reserve(count * data.len())?;
    for record in data {
        file.seek(SeekFrom::Start(record.start)).map_err(unreadable)?;
        values.append(encoding.read(&mut file, count, each)?);
    }
    Ok((values, encoding))
}
