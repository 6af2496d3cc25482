//! MATLAB's files of version 5, which `save` writes up to `-v7`. Those of version 7.3 are HDF5.

use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use crate::array::Array;
use crate::array::encoding::{self, ByteOrder, Encoding, Kind};
use crate::error::{Result, bad_input, require, unreadable};
use crate::io::file::open;
use crate::io::metadata::dataset::Choose;

const HEADER: usize = 128;
const MATRIX: u64 = 14;
const COMPRESSED: u64 = 15;
const COMPLEX: u64 = 0x800;
/// Those of arrays of numbers, from double to uint64.
const NUMERIC_CLASSES: std::ops::RangeInclusive<u64> = 6..=15;

/// The parts of a variable, one after another.
struct Elements<'a> {
    source: Box<dyn Read + 'a>,
    order: ByteOrder,
}

struct Variable {
    name: String,
    shape: Vec<usize>,
    flags: u64,
}

impl Elements<'_> {
    fn bytes(&mut self, count: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        self.source.read_exact(&mut bytes).map(|()| bytes).map_err(unreadable)
    }

    /// The next element's type and length, and the padding after it. A short one shares its tag's eight bytes.
    fn tag(&mut self) -> Result<(u64, usize, usize)> {
        let first = self.order.unsigned(&self.bytes(4)?);
        if first >> 16 != 0 {
            return Ok((first & 0xffff, (first >> 16) as usize, 4usize.saturating_sub((first >> 16) as usize)));
        }
        let len = self.order.unsigned(&self.bytes(4)?) as usize;
        Ok((first, len, len.next_multiple_of(8) - len))
    }

    fn short_element(&mut self) -> Result<Vec<u8>> {
        let (_, len, padding) = self.tag()?;
        require!(len <= 4096, "{}", unreadable("a bad variable header"));
        Ok(self.bytes(len + padding)?[..len].into())
    }

    fn variable(&mut self) -> Result<Variable> {
        let (flags, sides, name) = (self.short_element()?, self.short_element()?, self.short_element()?);
        let words = |bytes: &[u8]| bytes.chunks_exact(4).map(|word| self.order.unsigned(word)).collect::<Vec<_>>();
        let shape = words(&sides).into_iter().map(|side| side as usize).collect();
        Ok(Variable {
            name: String::from_utf8_lossy(&name).into(),
            shape,
            flags: words(&flags).first().copied().unwrap_or(0),
        })
    }

    /// MATLAB stores whole numbers in the narrowest type that holds them, whatever their class.
    fn array(&mut self, shape: &[usize]) -> Result<Array> {
        let (code, len, _) = self.tag()?;
        let (kind, width) = match code {
            1..=6 => (if code % 2 == 1 { Kind::Signed } else { Kind::Unsigned }, 1 << ((code - 1) / 2)),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            _ => return Err(unreadable(format_args!("numbers of type {code}"))),
        };
        let values =
            Encoding { kind, width, order: self.order }.read(&mut self.source, encoding::count(shape), len as u64)?;
        // A compressed variable's checksum is tested at its end.
        std::io::copy(&mut self.source, &mut std::io::sink()).map_err(unreadable)?;
        Array::from_columns(shape, values)
    }
}

/// The byte order of a file of version 5.
fn order_of(header: &[u8]) -> Option<ByteOrder> {
    match header.get(HEADER - 4..HEADER)? {
        b"\x00\x01IM" => Some(ByteOrder::Little),
        b"\x01\x00MI" => Some(ByteOrder::Big),
        _ => None,
    }
}

/// An array with the shape that MATLAB shows. Nothing if the file has another version.
pub fn read(path: &Path, choose: Choose) -> Result<Option<Array>> {
    let (mut file, len) = open(path)?;
    let mut header = Vec::new();
    file.by_ref().take(HEADER as u64).read_to_end(&mut header).map_err(unreadable)?;
    let Some(order) = order_of(&header) else { return Ok(None) };
    // Gives where the next variable starts.
    let mut visit = |at: u64, look: &mut dyn FnMut(Variable, &mut Elements) -> Result<()>| {
        file.seek(SeekFrom::Start(at)).map_err(unreadable)?;
        let (code, size, padding) = Elements { source: Box::new(&mut file), order }.tag()?;
        require!(
            at + 8 + size as u64 <= len && [MATRIX, COMPRESSED].contains(&code),
            "{}",
            unreadable("a bad variable")
        );
        let body = file.by_ref().take(size as u64);
        let mut elements = Elements {
            source: if code == COMPRESSED { Box::new(flate2::read::ZlibDecoder::new(body)) } else { Box::new(body) },
            order,
        };
        if code == COMPRESSED {
            elements.tag()?;
        }
        look(elements.variable()?, &mut elements)?;
        Ok(at + (8 + size + if code == COMPRESSED { 0 } else { padding }) as u64)
    };

    let (mut at, mut found, mut others) = (HEADER as u64, Vec::new(), Vec::new());
    while at < len {
        at = visit(at, &mut |variable, _| {
            let is_real = NUMERIC_CLASSES.contains(&(variable.flags & 0xff)) && variable.flags & COMPLEX == 0;
            if is_real {
                found.push((at, variable))
            } else {
                others.push(variable.name)
            }
            Ok(())
        })?;
    }
    let chosen = choose(found.iter().map(|(_, variable)| (variable.name.clone(), variable.shape.clone())).collect());
    let name = chosen.map_err(|error| match &others[..] {
        [] => error,
        _ => bad_input!("{error}. {others:?} are structs, cells, text, sparse or complex, which are not read: save the model as a plain matrix"),
    })?;
    let mut array = None;
    for (at, _) in found.iter().filter(|(_, variable)| variable.name == name) {
        visit(*at, &mut |variable, elements| elements.array(&variable.shape).map(|read| array = Some(read)))?;
    }
    Ok(array)
}
