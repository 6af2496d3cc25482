//! SAC's binary files: one evenly sampled trace, after a header of 70 floats, 40 integers and some text.

use std::io::Read;
use std::path::Path;

use super::fields::{epoch, text};
use crate::array::Precision;
use crate::array::encoding::{ByteOrder, Encoding};
use crate::error::{Result, bad_input, require, unreadable};
use crate::io::file::open;
use crate::io::metadata::traces::{Caveat, Label, Station, Traces};

const HEADER: usize = 632;
const UNDEFINED: i64 = -12345;
/// Words of the header, by SAC's names.
const DELTA: usize = 0;
const B: usize = 5;
const O: usize = 7;
const CMPINC: usize = 58;
const NZYEAR: usize = 70;
const NVHDR: usize = 76;
const NPTS: usize = 79;
const IFTYPE: usize = 85;
const IDEP: usize = 86;
const LEVEN: usize = 105;

pub struct Reader {
    bytes: Vec<u8>,
    order: ByteOrder,
}

fn integer(bytes: &[u8], order: ByteOrder, word: usize) -> i64 {
    order.signed(&bytes[4 * word..][..4])
}

/// The one in which the header's version is known, and its samples fill the file. Version 7 ends in 22 doubles.
pub fn byte_order(start: &[u8], len: u64) -> Option<ByteOrder> {
    let fits = |&order: &ByteOrder| match [NVHDR, NPTS].map(|word| integer(start, order, word)) {
        [version @ (6 | 7), samples] if samples > 0 => len as i64 == HEADER as i64 + 4 * samples + 176 * (version - 6),
        _ => false,
    };
    [ByteOrder::Little, ByteOrder::Big].into_iter().filter(|_| start.len() >= HEADER).find(fits)
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let (mut file, len) = open(path)?;
        let mut bytes = Vec::new();
        file.by_ref().take(HEADER as u64).read_to_end(&mut bytes).map_err(unreadable)?;
        let order = byte_order(&bytes, len);
        let order =
            order.ok_or_else(|| bad_input!("it is no whole binary SAC file. Write it again, or as miniSEED"))?;
        file.read_to_end(&mut bytes).map_err(unreadable)?;
        let reader = Self { bytes, order };
        require!(
            reader.integer(IFTYPE).is_none_or(|kind| kind == 1) && reader.integer(LEVEN) != Some(0),
            "it is a spectrum, or is not evenly sampled. Write an even time series"
        );
        Ok(reader)
    }

    fn integer(&self, word: usize) -> Option<i64> {
        Some(integer(&self.bytes, self.order, word)).filter(|&value| value != UNDEFINED)
    }

    /// Its shortest decimal form is the number that was meant.
    fn float(&self, word: usize) -> Option<f64> {
        let value: f64 = f32::from_bits(integer(&self.bytes, self.order, word) as u32).to_string().parse().ok()?;
        Some(value).filter(|&value| value.is_finite() && value != UNDEFINED as f64)
    }

    fn name(&self, at: usize) -> String {
        Some(text(&self.bytes[at..at + 8])).filter(|name| *name != UNDEFINED.to_string()).unwrap_or_default()
    }
}

impl Traces for Reader {
    fn count(&self) -> usize {
        1
    }

    fn label(&mut self, _: usize) -> Result<Label> {
        let [year, day, hour, minute, second, milliseconds] =
            std::array::from_fn(|at| self.integer(NZYEAR + at).unwrap_or(0));
        // Times count from the origin, if the header has that.
        let origin = self.float(O);
        let mut label = Label::of_station(Station {
            name: [608, 440, 464].map(|at| self.name(at)).join("."),
            channel: self.name(600),
            epoch: origin.is_none().then(|| epoch(year, day, [hour, minute, second])),
        });
        // At this angle from the upward vertical, it points down.
        label.reversed = label.reversed.filter(|_| self.float(CMPINC) != Some(180.0));
        match self.integer(IDEP) {
            Some(6) => label.caveats = vec![(Caveat::Displacement, 0.0)],
            Some(7) => label.caveats.clear(),
            Some(8) => label.caveats = vec![(Caveat::Acceleration, 0.0)],
            _ => {}
        }
        Ok(Label {
            start: self.float(B).unwrap_or(0.0) + origin.map_or(1e-3 * milliseconds as f64, |origin| -origin),
            interval: self.float(DELTA).filter(|&interval| interval > 0.0),
            samples: self.integer(NPTS).unwrap_or(0) as usize,
            ..label
        })
    }

    fn values(&mut self, _: usize) -> Result<Vec<f64>> {
        let (encoding, samples) = (Encoding::float(Precision::F32, self.order), self.integer(NPTS).unwrap_or(0));
        Ok(self.bytes[HEADER..].chunks(4).take(samples as usize).map(|bytes| encoding.decode(bytes)).collect())
    }
}
