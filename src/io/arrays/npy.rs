//! NumPy's .npy and .npz.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use crate::array::encoding::{self, ByteOrder, Encoding, Kind};
use crate::array::{Array, Precision, Values};
use crate::error::{Result, bad_input, require, unreadable};
use crate::io::metadata::dataset::Choose;

/// NumPy's limit.
const MAX_HEADER: usize = 10_000;

/// A C-ordered file, read an entry of its first axis at a time.
pub struct Reader {
    file: BufReader<File>,
    len: u64,
    start: u64,
    pub shape: Vec<usize>,
    pub encoding: Encoding,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let (mut file, len) = crate::io::file::open(path)?;
        let (shape, encoding, is_fortran) = read_header(&mut file)?;
        require!(!is_fortran && !shape.is_empty(), "it is not in C order");
        Ok(Self { start: file.stream_position().map_err(unreadable)?, file, len, shape, encoding })
    }

    pub fn entry(&mut self, index: usize) -> Result<Values> {
        let count = encoding::count(&self.shape[1..]);
        self.file
            .seek(SeekFrom::Start(self.start + (index * count * self.encoding.width) as u64))
            .map_err(unreadable)?;
        self.encoding.read(&mut self.file, count, self.len)
    }
}

/// `len` bounds the source's bytes.
pub fn read(mut source: impl Read, len: u64) -> Result<Array> {
    let (shape, encoding, is_fortran) = read_header(&mut source)?;
    let values = encoding.read(&mut source, encoding::count(&shape), len)?;
    if is_fortran { Array::from_columns(&shape, values) } else { Array::new(&shape, values) }
}

/// The shape, the encoding, and whether the first index runs fastest.
fn read_header(source: &mut impl Read) -> Result<(Vec<usize>, Encoding, bool)> {
    let mut start = [0; 12];
    source.read_exact(&mut start).map_err(unreadable)?;
    require!(start.starts_with(b"\x93NUMPY"), "it is no .npy file. Write it with numpy.save, or set model.format");
    let (preamble, header_len) = if start[6] == 1 { (10, &start[8..10]) } else { (12, &start[8..]) };
    let header_len = ByteOrder::Little.unsigned(header_len) as usize;
    require!((16..=MAX_HEADER).contains(&header_len), "{}", unreadable("a bad header length"));
    let mut header = start.to_vec();
    header.resize(preamble + header_len, 0);
    source.read_exact(&mut header[12..]).map_err(unreadable)?;
    // The header's parser takes exponential time on nested brackets, and plain arrays have two.
    require!(
        header[preamble..].iter().filter(|byte| b"([{".contains(byte)).count() <= 4,
        "it holds records. Save a plain array of numbers"
    );
    let header = NpyHeader::from_reader(&header[..]).map_err(|_| unreadable("a bad header"))?;

    let unusable = || bad_input!("its type is {}. Save it as floats or integers", header.dtype().descr());
    let DType::Plain(element) = header.dtype() else { return Err(unusable()) };
    let kind = match (element.type_char(), element.size_field()) {
        (TypeChar::Float, 2 | 4 | 8) => Kind::Float,
        (TypeChar::Int, 1..=8) => Kind::Signed,
        (TypeChar::Uint, 1..=8) => Kind::Unsigned,
        _ => return Err(unusable()),
    };
    let order = if element.endianness() == Endianness::Big { ByteOrder::Big } else { ByteOrder::Little };
    let shape: Vec<usize> = header.shape().iter().map(|&side| side as usize).collect();
    Ok((shape, Encoding { kind, width: element.size_field() as usize, order }, header.order() == Order::Fortran))
}

pub fn read_archive(source: impl Read + Seek, choose: Choose) -> Result<Array> {
    let mut archive = zip::ZipArchive::new(source).map_err(unreadable)?;
    let members: Vec<String> = archive.file_names().filter_map(|name| Some(name.ok()?.into())).collect();
    for (member, kind) in [
        ("data.pkl", "a PyTorch file"),
        ("[Content_Types].xml", "an Office document"),
        ("content.xml", "an OpenDocument file"),
        (".zarray", "a Zarr store"),
    ] {
        require!(!members.iter().any(|name| name.ends_with(member)), "{}", crate::io::format::unread(kind));
    }
    require!(members.iter().any(|name| name.ends_with(".npy")), "it is a zip archive without .npy files. Unpack it");
    let mut describe = |member: &String| {
        let shape =
            archive.by_name(member).ok().and_then(|mut member| read_header(&mut member).ok()).map(|header| header.0);
        Some((member.strip_suffix(".npy")?.to_owned(), shape.unwrap_or_default()))
    };
    let name = choose(members.iter().filter_map(&mut describe).collect())?;
    let mut member = archive.by_name(&format!("{name}.npy")).map_err(unreadable)?;
    let len = member.size();
    let array = read(&mut member, len)?;
    // The checksum is tested at the member's end.
    member.read(&mut [0]).map_err(unreadable)?;
    Ok(array)
}

/// The header of a C-ordered array whose values follow in this machine's byte order.
pub fn write_header(sink: &mut impl Write, shape: &[usize], precision: Precision) -> std::io::Result<()> {
    let order = if cfg!(target_endian = "big") { '>' } else { '<' };
    let fields = format!(
        "{{'descr': '{order}f{}', 'fortran_order': False, 'shape': ({})}}",
        precision.bytes(),
        shape.iter().map(usize::to_string).collect::<Vec<_>>().join(", ") + if shape.len() == 1 { "," } else { "" }
    );
    sink.write_all(b"\x93NUMPY\x01\x00\x76\x00")?;
    writeln!(sink, "{fields:117}")
}
