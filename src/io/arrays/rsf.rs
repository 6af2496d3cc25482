//! Madagascar's RSF: a text header of `key=value` words, with the data behind it or in a second file.

use std::collections::HashMap;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use crate::array::encoding::{self, ByteOrder, Encoding, Kind};
use crate::array::{Array, Values};
use crate::error::{Result, bad_input, require, unreadable};
use crate::io::file::open;
use crate::io::gzip::Unpacked;
use crate::io::metadata::dataset::{Axis, Dataset, Role};
use crate::limits;

const END_OF_HEADER: &[u8] = b"\x0c\x0c\x04";
const MAX_HEADER: u64 = 4 << 20;

/// `place` is where the header lay before it was unpacked.
pub fn read(path: &Path, place: &Path) -> Result<Dataset> {
    let (mut file, mut len) = open(path)?;
    let mut start = Vec::new();
    file.by_ref().take(MAX_HEADER).read_to_end(&mut start).map_err(unreadable)?;
    let end = start.windows(3).position(|bytes| bytes == END_OF_HEADER);
    let header = crate::io::text::decode(&start[..end.unwrap_or(start.len())]);
    let keys = parse(&header);
    let number = |key: String, default: Option<f64>| match keys.get(key.as_str()) {
        Some(text) => text
            .parse()
            .ok()
            .filter(|value: &f64| value.is_finite())
            .ok_or_else(|| bad_input!("its header has {key}={text}. Give a number")),
        None => default.ok_or_else(|| bad_input!("its header has no {key}. Check that it is an RSF header")),
    };

    let side = |axis: u8| number(format!("n{axis}"), (axis > 1).then_some(1.0)).map(|side| side as usize);
    let mut shape = (1..=9).rev().map(side).collect::<Result<Vec<_>>>()?;
    shape.drain(..shape.iter().position(|&side| side != 1).unwrap_or(8));
    let format = keys.get("data_format").copied().unwrap_or("native_float");
    let unusable = || bad_input!("its data_format is {format}. Convert it with sfdd form=native type=float");
    let (form, element) = format.split_once('_').ok_or_else(unusable)?;
    let order = match form {
        "native" | "ascii" => ByteOrder::Little,
        "xdr" => ByteOrder::Big,
        _ => return Err(unusable()),
    };
    let (kind, width) = match element {
        "float" => (Kind::Float, 4),
        "double" => (Kind::Float, 8),
        "long" => (Kind::Signed, 8),
        "int" => (Kind::Signed, 4),
        "short" => (Kind::Signed, 2),
        "uchar" => (Kind::Unsigned, 1),
        _ => return Err(unusable()),
    };
    let size = number("esize".into(), Some(0.0))?;
    require!(
        form == "ascii" || size == 0.0 || size == width as f64,
        "its esize = {size} does not fit data_format = {format}. Correct one"
    );

    let mut files = Vec::new();
    if let Some(end) = end {
        len -= file.seek(SeekFrom::Start((end + END_OF_HEADER.len()) as u64)).map_err(unreadable)?;
    } else {
        // A header that was copied from another machine still names the old directory.
        let named =
            Path::new(keys.get("in").ok_or_else(|| bad_input!("its header has no in=. Add the data file's name"))?);
        let places =
            [place.with_file_name("").join(named), place.with_file_name(named.file_name().unwrap_or_default())];
        let zipped = places.clone().map(|mut path| {
            path.as_mut_os_string().push(".gz");
            path
        });
        files.push(places.iter().chain(&zipped).find(|path| path.exists()).unwrap_or(&places[1]).clone());
        (file, len) = open(Unpacked::new(&files[0])?.path())?;
    }
    let (encoding, count) = (Encoding { kind, width, order }, encoding::count(&shape));
    let values = if form == "ascii" {
        let text = std::io::read_to_string(file.take(limits::TEXT_BYTES)).map_err(unreadable)?;
        Values::F64(text.split_whitespace().map(str::parse).collect::<std::result::Result<_, _>>().map_err(unreadable)?)
    } else {
        let needed = (count as u64).saturating_mul(width as u64);
        require!(
            len <= needed,
            "it has {len} bytes of data, but its header's sizes {shape:?} need {needed}. Correct n1, n2 or data_format"
        );
        encoding.read(&mut file, count, len)?
    };

    let axis = |index: usize| {
        let text = |name: &str| keys.get(format!("{name}{index}").as_str()).copied().unwrap_or_default();
        let [first, step] = ["o", "d"].map(|name| number(format!("{name}{index}"), Some(0.0)));
        let (first, step) = (first?, step?);
        let axis =
            Axis::described(text("label"), text("unit"), false, |unit| Axis::even(Some(first), Some(step), unit));
        // The first axis runs down unless a label says otherwise.
        Ok(Axis { role: axis.role.or((index == 1).then_some(Role::Z)), ..axis })
    };
    let mut axes: Vec<Axis> = (1..=shape.len()).rev().map(axis).collect::<Result<_>>()?;
    if axes.iter().any(|axis| axis.is_named && axis.role == Some(Role::Z)) {
        axes.iter_mut().filter(|axis| !axis.is_named).for_each(|axis| axis.role = None);
    }
    if let [second, first] = &mut axes[..]
        && first.role == second.role
        && first.role != Some(Role::Time)
    {
        (second.role, first.role) = (None, Some(Role::Z));
    }
    // So do the next two run along x and y.
    let mut long: Vec<&mut Axis> =
        axes.iter_mut().zip(&shape).rev().filter(|(_, side)| **side > 1).map(|(axis, _)| axis).collect();
    if long.len() == 3 && long[1].role == long[2].role && long[0].role.is_some_and(|role| role >= Role::Z) {
        (long[1].role, long[2].role) = (Some(Role::X), Some(Role::Y));
    }
    let unit = keys.get("unit").map(|&unit| unit.into());
    Ok(Dataset {
        axes,
        unit,
        files,
        notes: vec![("encoding", encoding.to_string())],
        ..Dataset::plain(Array::new(&shape, values)?)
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
