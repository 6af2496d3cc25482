//! Madagascar's RSF: a text header of `key=value` words, with the data behind it or in a second file.

use std::collections::HashMap;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use super::samples::{self, ByteOrder, Encoding, Kind};
use super::{Axes, Dataset, open, unreadable};
use crate::array::Array;
use crate::error::{Result, bad_input};

const END_OF_HEADER: &[u8] = b"\x0c\x0c\x04";
const MAX_HEADER: u64 = 4 << 20;

pub fn read(path: &Path) -> Result<Dataset> {
    let (mut file, mut len) = open(path)?;
    let mut start = Vec::new();
    file.by_ref().take(MAX_HEADER).read_to_end(&mut start).map_err(unreadable)?;
    let end = start.windows(3).position(|bytes| bytes == END_OF_HEADER);
    let header = super::text::decode(&start[..end.unwrap_or(start.len())]);
    let keys = parse(&header);
    let number = |key: String, default: Option<f64>| match keys.get(key.as_str()) {
        Some(text) => text
            .parse()
            .ok()
            .filter(|value: &f64| value.is_finite())
            .ok_or_else(|| bad_input!("its header has {key}={text}. Give a number")),
        None => default
            .ok_or_else(|| bad_input!("its header has no {key}. Check that it is an RSF header, or set model.format")),
    };

    let side = |axis: u8| number(format!("n{axis}"), (axis > 1).then_some(1.0)).map(|side| side as usize);
    let mut shape = (1..=9).rev().map(side).collect::<Result<Vec<_>>>()?;
    shape.drain(..shape.iter().position(|&side| side != 1).unwrap_or(8));
    let format = keys.get("data_format").copied().unwrap_or("native_float");
    let unusable = || bad_input!("its data_format is {format}. Convert it with sfdd form=native type=float");
    let (form, element) = format.split_once('_').ok_or_else(unusable)?;
    let order = [("native", ByteOrder::Little), ("xdr", ByteOrder::Big)]
        .into_iter()
        .find(|(name, _)| *name == form)
        .ok_or_else(unusable)?
        .1;
    let (kind, width) = match element {
        "float" => (Kind::Float, 4),
        "double" => (Kind::Float, 8),
        "int" => (Kind::Signed, 4),
        "short" => (Kind::Signed, 2),
        _ => return Err(unusable()),
    };

    let mut files = Vec::new();
    if let Some(end) = end {
        len -= file.seek(SeekFrom::Start((end + END_OF_HEADER.len()) as u64)).map_err(unreadable)?;
    } else {
        // A header that was copied from another machine still names the old directory.
        let named =
            Path::new(keys.get("in").ok_or_else(|| bad_input!("its header has no in=. Add the data file's name"))?);
        let stated = path.with_file_name("").join(named);
        let beside = path.with_file_name(named.file_name().unwrap_or_default());
        files.push(if stated.exists() { stated } else { beside });
        (file, len) = open(&files[0])?;
    }
    let encoding = Encoding { kind, width, order };
    let array = Array::new(&shape, encoding.read(&mut file, samples::count(&shape), len)?)?;

    let metres = |name: char, axis: u8| {
        let unit =
            keys.get(format!("unit{axis}").as_str()).and_then(|unit| super::tables::length_unit(&unit.to_lowercase()));
        // Nine digits undo the rounding in 0.01 · 1000.
        let tidy = |value: f64| format!("{value:.9e}").parse().unwrap_or(value);
        number(format!("{name}{axis}"), Some(0.0)).map(|value| tidy(value * unit.unwrap_or(1.0)))
    };
    let is_plain = |axis: u8| {
        !keys
            .get(format!("label{axis}").as_str())
            .is_some_and(|label| ["depth", "z"].contains(&label.to_lowercase().as_str()))
    };
    Ok(Dataset {
        axes: Some(if is_plain(2) || !is_plain(1) { Axes::Xz } else { Axes::Zx }),
        spacing: Some([metres('d', 2)?, metres('d', 1)?]),
        origin: [metres('o', 2)?, metres('o', 1)?],
        files,
        notes: vec![("encoding", encoding.to_string())],
        ..Dataset::plain(array)
    })
}

/// Keys repeat, and the last value holds.
fn parse(header: &str) -> HashMap<&str, &str> {
    let mut keys = HashMap::new();
    for line in header.lines() {
        let mut quoted = false;
        let words = line.split(|letter: char| {
            quoted ^= letter == '"';
            letter.is_whitespace() && !quoted
        });
        keys.extend(
            words.filter_map(|word| word.split_once('=')).map(|(key, value)| (key, value.trim_matches(['"', '\'']))),
        );
    }
    keys
}
