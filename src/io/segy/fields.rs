//! Where SEG-Y and SU keep each number of their headers.

use std::ops::Range;

use crate::array::encoding::ByteOrder;
use crate::survey::Component;

pub const TEXT_HEADER: usize = 3200;
pub const FILE_HEADER: usize = 3600;
pub const TRACE_HEADER: usize = 240;

/// In the text header of a file of ours, this stands before the in-line direction in degrees.
pub const INLINE_NOTE: &str = "IN-LINE IN DEGREES FROM X TOWARDS Y ";

/// A header field: its first byte, counted from 1 as in the standard, and its width.
#[derive(Clone, Copy)]
pub struct Field(pub usize, pub usize);

impl Field {
    pub fn bytes(self) -> Range<usize> {
        self.0 - 1..self.0 - 1 + self.1
    }
}

/// Fields of the file header.
pub mod file {
    use super::Field;
    pub const TRACES_PER_SHOT: Field = Field(3213, 2);
    pub const INTERVAL: Field = Field(3217, 2);
    pub const SAMPLES: Field = Field(3221, 2);
    pub const FORMAT: Field = Field(3225, 2);
    pub const SORTING: Field = Field(3229, 2);
    pub const AMPLITUDE_RECOVERY: Field = Field(3253, 2);
    pub const UNITS: Field = Field(3255, 2);
    pub const POLARITY: Field = Field(3257, 2);
    pub const LONG_SAMPLES: Field = Field(3269, 4);
    pub const REVISION: Field = Field(3501, 2);
    pub const FIXED_LENGTH: Field = Field(3503, 2);
    pub const LONG_INTERVAL: Field = Field(3273, 8);
    pub const BYTE_ORDER: Field = Field(3297, 4);
    pub const EXTENDED_HEADERS: Field = Field(3505, 2);
    /// Revision 2.0 gave this four bytes, and 2.1 two.
    pub const EXTRA_TRACE_HEADERS: [Field; 2] = [Field(3507, 2), Field(3507, 4)];
    pub const TRACES: Field = Field(3513, 8);
    pub const FIRST_TRACE: Field = Field(3521, 8);
    pub const TRAILERS: Field = Field(3529, 4);
}

/// Fields of a trace header.
pub mod trace {
    use super::Field;
    pub const IN_LINE: Field = Field(1, 4);
    pub const IN_FILE: Field = Field(5, 4);
    pub const SHOT: Field = Field(9, 4);
    pub const IN_SHOT: Field = Field(13, 4);
    pub const SOURCE_POINT: Field = Field(17, 4);
    pub const ENSEMBLE: Field = Field(21, 4);
    pub const KIND: Field = Field(29, 2);
    pub const VERTICAL_SUM: Field = Field(31, 2);
    pub const DATA_USE: Field = Field(35, 2);
    pub const OFFSET: Field = Field(37, 4);
    pub const RECEIVER_ELEVATION: Field = Field(41, 4);
    pub const SOURCE_ELEVATION: Field = Field(45, 4);
    pub const SOURCE_DEPTH: Field = Field(49, 4);
    pub const RECEIVER_WATER_DEPTH: Field = Field(65, 4);
    pub const DEPTH_SCALAR: Field = Field(69, 2);
    pub const COORDINATE_SCALAR: Field = Field(71, 2);
    pub const SOURCE_X: Field = Field(73, 4);
    pub const SOURCE_Y: Field = Field(77, 4);
    pub const RECEIVER_X: Field = Field(81, 4);
    pub const RECEIVER_Y: Field = Field(85, 4);
    pub const COORDINATE_UNITS: Field = Field(89, 2);
    /// Of the source, of the receiver, and all that were applied.
    pub const STATICS: [Field; 3] = [Field(99, 2), Field(101, 2), Field(103, 2)];
    pub const DELAY: Field = Field(109, 2);
    /// Its start and its end.
    pub const MUTE: [Field; 2] = [Field(111, 2), Field(113, 2)];
    pub const SAMPLES: Field = Field(115, 2);
    pub const INTERVAL: Field = Field(117, 2);
    pub const GAIN: Field = Field(121, 2);
    pub const WEIGHTING: Field = Field(169, 2);
    pub const MIDPOINT_X: Field = Field(181, 4);
    pub const MIDPOINT_Y: Field = Field(185, 4);
    pub const INLINE: Field = Field(189, 4);
    pub const CROSSLINE: Field = Field(193, 4);
    pub const VALUE_UNIT: Field = Field(203, 2);
    /// A mantissa, a power of ten, and the unit that they give.
    pub const TRANSDUCTION: [Field; 3] = [Field(205, 4), Field(209, 2), Field(211, 2)];
    pub const TIME_SCALAR: Field = Field(215, 2);
    /// Unassigned in SEG-Y revision 1 and in SU. Our files have the start of the job's fingerprint here.
    pub const MARK: Field = Field(233, 8);
}

/// Fields of a trace's first extra header in revision 2, counted from the start of its usual one.
/// They are doubles, and those that are not zero hold in place of the usual ones.
pub mod extension {
    use super::Field;
    pub const RECEIVER_ELEVATION: Field = Field(273, 8);
    pub const RECEIVER_DEPTH: Field = Field(281, 8);
    pub const SOURCE_ELEVATION: Field = Field(289, 8);
    pub const SOURCE_DEPTH: Field = Field(297, 8);
    pub const RECEIVER_WATER_DEPTH: Field = Field(329, 8);
    pub const SOURCE_X: Field = Field(337, 8);
    pub const SOURCE_Y: Field = Field(345, 8);
    pub const RECEIVER_X: Field = Field(353, 8);
    pub const RECEIVER_Y: Field = Field(361, 8);
    pub const MIDPOINT_X: Field = Field(401, 8);
    pub const MIDPOINT_Y: Field = Field(409, 8);
    pub const NAME: Field = Field(473, 8);
}

/// Floats that SU has where SEG-Y has the midpoint: the step and the start of each axis.
pub mod su {
    use super::Field;
    pub const D1: Field = Field(181, 4);
    pub const F1: Field = Field(185, 4);
    pub const D2: Field = Field(189, 4);
    pub const F2: Field = Field(193, 4);
}

pub struct Header {
    pub bytes: Vec<u8>,
    pub order: ByteOrder,
}

impl Header {
    pub fn signed(&self, field: Field) -> i64 {
        self.order.signed(&self.bytes[field.bytes()])
    }

    pub fn unsigned(&self, field: Field) -> u64 {
        self.order.unsigned(&self.bytes[field.bytes()])
    }

    /// A positive scalar multiplies and a negative one divides.
    pub fn scaled(&self, field: Field, scalar: Field) -> f64 {
        let (value, scalar) = (self.signed(field) as f64, self.signed(scalar) as f64);
        if scalar < 0.0 { value / -scalar } else { value * scalar.max(1.0) }
    }

    /// Nothing if it is zero, or too far from 1 to have been meant as a float.
    pub fn float(&self, field: Field) -> Option<f64> {
        let bits = self.unsigned(field);
        // Its shortest decimal form is the number that was written into an f32.
        let value =
            if field.1 == 4 { f32::from_bits(bits as u32).to_string().parse().ok()? } else { f64::from_bits(bits) };
        Some(value).filter(|value: &f64| (1e-9..1e9).contains(&value.abs()))
    }

    /// A field of the first extra header, if the trace has that.
    pub fn extended(&self, field: Field) -> Option<f64> {
        let name = self.bytes.get(extension::NAME.bytes())?;
        [&b"SEG00001"[..], b"\xe2\xc5\xc7\xf0\xf0\xf0\xf0\xf1"].contains(&name).then(|| self.float(field))?
    }

    /// x and y of the source, the receiver and the midpoint, in the file's unit.
    pub fn places(&self) -> [[f64; 2]; 3] {
        let fields = [
            [(trace::SOURCE_X, extension::SOURCE_X), (trace::SOURCE_Y, extension::SOURCE_Y)],
            [(trace::RECEIVER_X, extension::RECEIVER_X), (trace::RECEIVER_Y, extension::RECEIVER_Y)],
            [(trace::MIDPOINT_X, extension::MIDPOINT_X), (trace::MIDPOINT_Y, extension::MIDPOINT_Y)],
        ];
        fields.map(|place| {
            place.map(|(usual, long)| self.extended(long).unwrap_or(self.scaled(usual, trace::COORDINATE_SCALAR)))
        })
    }

    /// A depth or an elevation, in the file's unit.
    pub fn vertical(&self, usual: Field, long: Field) -> f64 {
        self.extended(long).unwrap_or(self.scaled(usual, trace::DEPTH_SCALAR))
    }

    pub fn is_in_degrees(&self) -> bool {
        (2..=4).contains(&self.signed(trace::COORDINATE_UNITS))
    }
}

/// For capitals, digits and a few marks. All else is a space.
pub fn ebcdic(ascii: u8) -> u8 {
    match ascii {
        b'A'..=b'I' => 0xc1 + (ascii - b'A'),
        b'J'..=b'R' => 0xd1 + (ascii - b'J'),
        b'S'..=b'Z' => 0xe2 + (ascii - b'S'),
        b'0'..=b'9' => 0xf0 + (ascii - b'0'),
        b',' => 0x6b,
        b'-' => 0x60,
        b'.' => 0x4b,
        b'_' => 0x6d,
        _ => 0x40,
    }
}

/// What the file's headers say of all its traces.
#[derive(Default)]
pub struct Shared {
    pub reversed: Option<Component>,
    pub has_recovery: bool,
    pub inline: Option<f64>,
}

impl Shared {
    pub fn of(header: &Header) -> Self {
        let (text, note) = (&header.bytes[..TEXT_HEADER], Vec::from_iter(INLINE_NOTE.bytes().map(ebcdic)));
        let digit = |&byte: &u8| "0123456789.-".chars().find(|&digit| ebcdic(digit as u8) == byte);
        let number = |at: usize| String::from_iter(text[at + note.len()..].iter().map_while(digit)).parse().ok();
        Self {
            // 1: a rise in pressure, or a motion upward, is negative. 2: it is positive.
            reversed: [(1, Component::P), (2, Component::Vz)]
                .into_iter()
                .find_map(|(code, component)| (header.signed(file::POLARITY) == code).then_some(component)),
            has_recovery: (2..=3).contains(&header.signed(file::AMPLITUDE_RECOVERY)),
            inline: text.windows(note.len()).position(|words| words == note).and_then(number),
        }
    }
}
