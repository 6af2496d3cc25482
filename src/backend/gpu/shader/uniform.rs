//! Records as the bytes of a uniform buffer, by WGSL's rules of layout. A real has the precision of the run.

use super::source::LANES;
use crate::array::Precision;

pub struct Writer {
    bytes: Vec<u8>,
    precision: Precision,
    /// Each field so far, with where it ends.
    #[cfg(test)]
    pub fields: Vec<(&'static str, usize)>,
}

pub trait Uniform {
    fn write(&self, writer: &mut Writer);
}

pub fn encode(record: &impl Uniform, precision: Precision) -> Vec<u8> {
    Writer::of(record, precision).bytes
}

impl Writer {
    pub fn of(record: &(impl Uniform + ?Sized), precision: Precision) -> Self {
        let mut writer = Self {
            bytes: Vec::with_capacity(512),
            precision,
            #[cfg(test)]
            fields: Vec::new(),
        };
        record.write(&mut writer);
        writer
    }

    pub fn align(&mut self, to: usize) {
        self.bytes.resize(self.bytes.len().next_multiple_of(to), 0);
    }

    pub fn field(&mut self, _name: &'static str, value: &impl Uniform) {
        value.write(self);
        #[cfg(test)]
        self.fields.push((_name, self.bytes.len()));
    }
}

/// Makes a struct the twin of one in WGSL that has these fields, in this order.
macro_rules! record {
    ($name:ty: $($field:ident),*) => {
        impl Uniform for $name {
            fn write(&self, writer: &mut Writer) {
                let Self { $($field),* } = self;
                writer.align(16);
                $(writer.field(stringify!($field), $field);)*
            }
        }
    };
}
pub(super) use record;

/// `u32`.
impl Uniform for usize {
    fn write(&self, writer: &mut Writer) {
        writer.bytes.extend((*self as u32).to_le_bytes());
    }
}

/// `u32`, which wraps.
impl Uniform for isize {
    fn write(&self, writer: &mut Writer) {
        (*self as usize).write(writer);
    }
}

/// `real`.
impl Uniform for f64 {
    fn write(&self, writer: &mut Writer) {
        writer.align(writer.precision.bytes());
        match writer.precision {
            Precision::F32 => writer.bytes.extend((*self as f32).to_le_bytes()),
            Precision::F64 => writer.bytes.extend(self.to_le_bytes()),
        }
    }
}

/// `vec3<u32>`, or an array of records or of `vec4<u32>`.
impl<T: Uniform, const LEN: usize> Uniform for [T; LEN] {
    fn write(&self, writer: &mut Writer) {
        writer.align(16);
        self.iter().for_each(|entry| entry.write(writer));
    }
}

/// An array of `lanes`.
impl Uniform for Vec<f64> {
    fn write(&self, writer: &mut Writer) {
        writer.align(LANES * writer.precision.bytes());
        self.iter().for_each(|value| value.write(writer));
    }
}
