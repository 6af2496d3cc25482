//! NetCDF's classic files: versions 1, 2 and 5 of its format. NetCDF 4 is HDF5.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use crate::array::Array;
use crate::array::encoding::{self, ByteOrder, Encoding, Kind};
use crate::error::{Result, require, unreadable};
use crate::io::file::open;
use crate::io::metadata::conventions::{self, Attributes};
use crate::io::metadata::dataset::{Choose, Dataset};

const TEXT: u64 = 2;

struct Attribute {
    name: String,
    /// Nothing for text.
    encoding: Option<Encoding>,
    bytes: Vec<u8>,
}

struct Variable {
    name: String,
    dimensions: Vec<usize>,
    attributes: Vec<Attribute>,
    encoding: Option<Encoding>,
    /// Its padded bytes: of one record, if its first dimension is unlimited.
    size: u64,
    start: u64,
}

impl Attributes for Variable {
    fn numbers(&self, name: &str) -> Vec<f64> {
        let found = self.attributes.iter().filter(|attribute| attribute.name == name);
        let lists = found.filter_map(|found| Some((found.encoding?, &found.bytes)));
        lists
            .flat_map(|(encoding, bytes)| bytes.chunks_exact(encoding.width).map(move |bytes| encoding.decode(bytes)))
            .collect()
    }

    fn element(&self) -> Option<(Kind, usize)> {
        self.encoding.map(|encoding| (encoding.kind, encoding.width))
    }

    fn is_filled_with(&self, _: f64) -> bool {
        true
    }

    fn text(&self, name: &str) -> Option<String> {
        let found = self.attributes.iter().find(|attribute| attribute.name == name && attribute.encoding.is_none())?;
        Some(String::from_utf8_lossy(&found.bytes).trim_end_matches('\0').into())
    }
}

struct Header {
    file: BufReader<File>,
    len: u64,
    version: u8,
}

impl Header {
    /// Every item is padded to four bytes.
    fn bytes(&mut self, count: u64) -> Result<Vec<u8>> {
        require!(count < self.len, "{}", unreadable("a bad header"));
        let mut bytes = vec![0; count.next_multiple_of(4) as usize];
        self.file.read_exact(&mut bytes).map_err(unreadable)?;
        bytes.truncate(count as usize);
        Ok(bytes)
    }

    fn word(&mut self, is_long: bool) -> Result<u64> {
        Ok(ByteOrder::Big.unsigned(&self.bytes(if is_long { 8 } else { 4 })?))
    }

    fn count(&mut self) -> Result<u64> {
        self.word(self.version == 5)
    }

    fn name(&mut self) -> Result<String> {
        self.count().and_then(|len| self.bytes(len)).map(|bytes| String::from_utf8_lossy(&bytes).into())
    }

    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.word(false)?;
        (0..self.count()?).map(|_| item(self)).collect()
    }

    fn encoding(&mut self) -> Result<Option<Encoding>> {
        let (kind, width) = match self.word(false)? {
            TEXT => return Ok(None),
            code @ (1 | 3 | 4) => (Kind::Signed, [1, 0, 2, 4][code as usize - 1]),
            code @ (5 | 6) => (Kind::Float, 4 * (code as usize - 4)),
            code @ 7..=9 => (Kind::Unsigned, 1 << (code - 7)),
            10 => (Kind::Signed, 8),
            11 => (Kind::Unsigned, 8),
            code => return Err(unreadable(format_args!("numbers of type {code}"))),
        };
        Ok(Some(Encoding { kind, width, order: ByteOrder::Big }))
    }

    fn attributes(&mut self) -> Result<Vec<Attribute>> {
        self.list(|header| {
            let (name, encoding, count) = (header.name()?, header.encoding()?, header.count()?);
            Ok(Attribute {
                name,
                encoding,
                bytes: header.bytes(count.saturating_mul(encoding.map_or(1, |encoding| encoding.width as u64)))?,
            })
        })
    }

    fn variable(&mut self) -> Result<Variable> {
        let name = self.name()?;
        let dimensions = (0..self.count()?).map(|_| Ok(self.count()? as usize)).collect::<Result<_>>()?;
        let (attributes, encoding, size, start) =
            (self.attributes()?, self.encoding()?, self.count()?, self.word(self.version > 1)?);
        Ok(Variable { name, dimensions, attributes, encoding, size, start })
    }
}

/// Nothing if the file has another version.
pub fn read(path: &Path, choose: Choose) -> Result<Option<Dataset>> {
    let (file, len) = open(path)?;
    let mut header = Header { file, len, version: 0 };
    let [b'C', b'D', b'F', version @ (1 | 2 | 5)] = header.bytes(4)?[..] else { return Ok(None) };
    header.version = version;
    let records = header.count()? as usize;
    let dimensions = header.list(|header| Ok((header.name()?, header.count()? as usize)))?;
    header.attributes()?;
    let variables = header.list(Header::variable)?;
    require!(
        variables.iter().flat_map(|variable| &variable.dimensions).all(|&at| at < dimensions.len()),
        "{}",
        unreadable("a bad dimension")
    );

    // The unlimited dimension has the length 0 here, and the variables that have it take turns.
    let shape = |variable: &Variable| -> Vec<usize> {
        variable.dimensions.iter().map(|&at| if dimensions[at].1 == 0 { records } else { dimensions[at].1 }).collect()
    };
    let is_unlimited = |variable: &&Variable| variable.dimensions.first().is_some_and(|&at| dimensions[at].1 == 0);
    let turns: Vec<u64> = variables.iter().filter(is_unlimited).map(|variable| variable.size).collect();
    let mut array = |variable: &Variable| {
        let (shape, encoding) =
            (shape(variable), variable.encoding.ok_or_else(|| unreadable("text in place of numbers"))?);
        let (count, parts) =
            (encoding::count(&shape), if is_unlimited(&variable) && turns.len() > 1 { records } else { 1 });
        require!(count as u64 <= len && parts as u64 <= len, "{}", unreadable("too few values"));
        let (mut values, stride) =
            (encoding.reserve(count)?, turns.iter().fold(0u64, |sum, size| sum.saturating_add(*size)));
        for part in 0..parts {
            header
                .file
                .seek(SeekFrom::Start(variable.start.saturating_add(stride.saturating_mul(part as u64))))
                .map_err(unreadable)?;
            values.append(encoding.read(&mut header.file, count / parts, len)?);
        }
        Array::new(&shape, values)
    };

    let numeric = || variables.iter().filter(|variable| variable.encoding.is_some());
    let name = choose(numeric().map(|variable| (variable.name.clone(), shape(variable))).collect())?;
    let Some(variable) = numeric().find(|variable| variable.name == name) else { return Ok(None) };
    let mut dataset = conventions::unpack(array(variable)?, variable);
    for (axis, &at) in dataset.axes.iter_mut().zip(&variable.dimensions) {
        let coordinates = numeric().find(|known| known.name == dimensions[at].0 && known.dimensions == [at]);
        let coordinates =
            coordinates.map(|known| array(known).map(|values| (values, known as &dyn Attributes))).transpose()?;
        *axis = conventions::axis(&dimensions[at].0, coordinates);
    }
    dataset.notes.push(("dataset", name));
    Ok(Some(dataset))
}
