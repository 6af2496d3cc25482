//! Binary numbers, as every format stores them.

use std::io::Read;

use serde::Deserialize;

use super::values::{Precision, Real, Values};
use crate::error::{Result, require, unreadable};
use crate::{limits, memory, units};

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    /// Up to eight bytes as one number.
    #[inline]
    pub fn unsigned(self, bytes: &[u8]) -> u64 {
        let shift_in = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
        if self == Self::Big { bytes.iter().fold(0, shift_in) } else { bytes.iter().rev().fold(0, shift_in) }
    }

    pub fn signed(self, bytes: &[u8]) -> i64 {
        let unused = 64 - 8 * bytes.len();
        (self.unsigned(bytes) << unused) as i64 >> unused
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Float,
    /// IBM System/360 hexadecimal floating point.
    Ibm,
    Signed,
    Unsigned,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Encoding {
    pub kind: Kind,
    pub width: usize,
    pub order: ByteOrder,
}

impl Encoding {
    pub fn float(precision: Precision, order: ByteOrder) -> Self {
        Self { kind: Kind::Float, width: precision.bytes(), order }
    }

    /// By a name such as `f32`, `float32` or `uint16`.
    pub fn named(name: &str, order: ByteOrder) -> std::result::Result<Self, String> {
        let name = name.trim().to_lowercase().replace("float", "f").replace("uint", "u").replace("int", "i");
        let (kind, width) = match name.split_at_checked(1).unwrap_or_default() {
            ("f", bits @ ("16" | "32" | "64")) => (Kind::Float, bits),
            ("i", bits @ ("8" | "16" | "32" | "64")) => (Kind::Signed, bits),
            ("u", bits @ ("8" | "16" | "32" | "64")) => (Kind::Unsigned, bits),
            _ => return Err("expected f16, f32, f64, i8, i16, i32, i64, or u8 to u64".into()),
        };
        Ok(Self { kind, width: width.parse().unwrap_or(32) / 8, order })
    }

    /// The precision that holds every value exactly, or as nearly as f64 can.
    pub fn precision(self) -> Precision {
        let fits = self.width < 4 || (self.width == 4 && matches!(self.kind, Kind::Float | Kind::Ibm));
        if fits { Precision::F32 } else { Precision::F64 }
    }

    #[inline]
    pub fn decode(self, bytes: &[u8]) -> f64 {
        match (self.kind, self.width) {
            (Kind::Float, 4) => f32::from_bits(self.order.unsigned(&bytes[..4]) as u32).into(),
            (Kind::Float, 2) => half::f16::from_bits(self.order.unsigned(bytes) as u16).into(),
            (Kind::Float, _) => f64::from_bits(self.order.unsigned(bytes)),
            (Kind::Signed, _) => self.order.signed(bytes) as f64,
            (Kind::Unsigned, _) => self.order.unsigned(bytes) as f64,
            (Kind::Ibm, _) => {
                // ±0.fraction · 16^(exponent − 64). The fraction need not be normalised.
                let bits = self.order.unsigned(bytes);
                let size = libm::ldexp((bits & 0xff_ffff) as f64, 4 * ((bits >> 24 & 0x7f) as i32 - 64) - 24);
                if bits >> 31 == 1 { -size } else { size }
            }
        }
    }

    /// Room for `count` values, if that is within the limits.
    pub fn reserve(self, count: usize) -> Result<Values> {
        require!(count <= limits::NODES, "it holds {count} values, and the limit is {}. Cut it down", limits::NODES);
        let bytes = (count * self.precision().bytes()) as u64;
        require!(
            bytes < 1 << 26 || bytes <= memory::available(),
            "it needs {}, more memory than is free. Cut it down",
            units::exact_bytes(bytes)
        );
        Ok(match self.precision() {
            Precision::F32 => Values::F32(Vec::with_capacity(count)),
            Precision::F64 => Values::F64(Vec::with_capacity(count)),
        })
    }

    pub fn append(self, bytes: &[u8], values: &mut Values) {
        match values {
            Values::F32(values) if self == Self::float(Precision::F32, ByteOrder::Little) => {
                values.extend(bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)));
            }
            Values::F32(values) => {
                values.extend(bytes.chunks_exact(self.width).map(|bytes| f32::of(self.decode(bytes))))
            }
            Values::F64(values) => values.extend(bytes.chunks_exact(self.width).map(|bytes| self.decode(bytes))),
        }
    }

    /// Reads `count` values from a source of at most `available` bytes.
    pub fn read(self, source: &mut impl Read, count: usize, available: u64) -> Result<Values> {
        let needed = (count as u64).saturating_mul(self.width as u64);
        if needed > available {
            return Err(unreadable(format_args!("{count} values need {needed} bytes and it has {available}")));
        }
        let mut values = self.reserve(count)?;
        let mut buffer = vec![0; 16_384 * self.width];
        while values.len() < count {
            let bytes = &mut buffer[..(count - values.len()).min(16_384) * self.width];
            source.read_exact(bytes).map_err(unreadable)?;
            self.append(bytes, &mut values);
        }
        Ok(values)
    }
}

impl std::fmt::Display for Encoding {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let kind = ["IEEE float", "IBM float", "integer", "unsigned integer"][self.kind as usize];
        write!(formatter, "{}-bit {kind}, {}-endian", 8 * self.width, ["little", "big"][self.order as usize])
    }
}

/// The number of values in an array of this shape, or too many for any limit.
pub fn count(shape: &[usize]) -> usize {
    shape.iter().fold(1, |count, &side| side.saturating_mul(count))
}
