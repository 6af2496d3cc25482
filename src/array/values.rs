//! Numbers kept in the precision that they came in, so f32 data never takes f64's room.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};

/// The floating-point type of a run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Precision {
    #[default]
    F32,
    F64,
}

impl Precision {
    pub fn name(self) -> &'static str {
        match self {
            Self::F32 => "f32",
            Self::F64 => "f64",
        }
    }

    pub fn bytes(self) -> usize {
        match self {
            Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    /// The largest relative error of one rounding.
    pub fn roundoff(self) -> f64 {
        match self {
            Self::F32 => f64::from(f32::EPSILON) / 2.0,
            Self::F64 => f64::EPSILON / 2.0,
        }
    }

    /// The least that an array's largest number may be, for all that matter beside it to keep their digits.
    pub fn least_peak(self) -> f64 {
        match self {
            Self::F32 => f64::from(f32::MIN_POSITIVE) / self.roundoff(),
            Self::F64 => f64::MIN_POSITIVE / self.roundoff(),
        }
    }

    /// Whether numbers that matter would be too small for it.
    pub fn underflows(self, values: &Values) -> bool {
        let peak = peak(values.iter());
        let lost = peak * self.roundoff()..self.least_peak() * self.roundoff();
        peak > 0.0 && values.iter().any(|value| lost.contains(&value.abs()))
    }

    pub fn round(self, value: f64) -> f64 {
        match self {
            Self::F32 => f64::from(value as f32),
            Self::F64 => value,
        }
    }
}

/// `f32` or `f64`, for code that is written once for both.
pub(crate) trait Real: bytemuck::Pod + Into<f64> + Send + Sync {
    fn of(value: f64) -> Self;
    fn wrap(values: Vec<Self>) -> Values;
}

impl Real for f32 {
    fn of(value: f64) -> Self {
        value as f32
    }
    fn wrap(values: Vec<Self>) -> Values {
        Values::F32(values)
    }
}

impl Real for f64 {
    fn of(value: f64) -> Self {
        value
    }
    fn wrap(values: Vec<Self>) -> Values {
        Values::F64(values)
    }
}

/// A flat list of numbers in either precision.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Values {
    F32(Vec<f32>),
    F64(Vec<f64>),
}

/// Runs one expression on the `Vec` inside [`Values`], whichever its type.
macro_rules! with_values {
    ($values:expr, $inner:ident => $body:expr) => {
        match $values {
            $crate::array::Values::F32($inner) => $body,
            $crate::array::Values::F64($inner) => $body,
        }
    };
}
pub(crate) use with_values;

impl Values {
    pub fn zeros(precision: Precision, len: usize) -> Self {
        match precision {
            Precision::F32 => Self::F32(vec![0.0; len]),
            Precision::F64 => Self::F64(vec![0.0; len]),
        }
    }

    pub fn collect(precision: Precision, values: impl Iterator<Item = f64>) -> Self {
        match precision {
            Precision::F32 => Self::F32(values.map(f32::of).collect()),
            Precision::F64 => Self::F64(values.collect()),
        }
    }

    pub fn precision(&self) -> Precision {
        match self {
            Self::F32(_) => Precision::F32,
            Self::F64(_) => Precision::F64,
        }
    }

    pub fn into_precision(self, precision: Precision) -> Self {
        if self.precision() == precision { self } else { Self::collect(precision, self.iter()) }
    }

    pub fn len(&self) -> usize {
        with_values!(self, values => values.len())
    }

    #[inline]
    pub fn get(&self, index: usize) -> f64 {
        match self {
            Self::F32(values) => values[index].into(),
            Self::F64(values) => values[index],
        }
    }

    #[inline]
    pub fn set(&mut self, index: usize, value: f64) {
        with_values!(self, values => values[index] = Real::of(value));
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = f64> + Clone + '_ {
        self.range(0..self.len())
    }

    pub fn range(&self, range: Range<usize>) -> impl ExactSizeIterator<Item = f64> + Clone + '_ {
        range.map(|index| self.get(index))
    }

    /// Adds `other` at the end, in this list's precision.
    pub fn append(&mut self, other: Self) {
        match (&mut *self, other) {
            (Self::F32(values), Self::F32(other)) if values.is_empty() => *values = other,
            (Self::F32(values), other) => values.extend(other.iter().map(f32::of)),
            (Self::F64(values), other) => values.extend(other.iter()),
        }
    }

    /// Into this many equal parts.
    pub fn split(self, parts: usize) -> Vec<Self> {
        let each = self.len() / parts;
        if parts == 1 { vec![self] } else { (0..parts).map(|part| self.part(part * each..(part + 1) * each)).collect() }
    }

    /// With each of `parts` equal parts cut, or filled up with zeros, to `len` values.
    pub fn padded(self, parts: usize, len: usize) -> Self {
        let each = self.len() / parts;
        let part = |index: usize| self.range(index * each..(index + 1) * each).chain(std::iter::repeat(0.0)).take(len);
        if each == len { self } else { Self::collect(self.precision(), (0..parts).flat_map(part)) }
    }

    pub fn part(&self, range: Range<usize>) -> Self {
        Self::collect(self.precision(), self.range(range))
    }

    pub fn scale(&mut self, factor: f64) {
        (0..self.len()).for_each(|index| self.set(index, self.get(index) * factor));
    }

    /// The numbers as bytes in this machine's order.
    pub fn bytes(&self) -> &[u8] {
        with_values!(self, values => bytemuck::cast_slice(values))
    }

    /// The least and the greatest value, passing over NaN.
    pub fn extremes(&self) -> (f64, f64) {
        self.extremes_in(0..self.len())
    }

    /// Of a part, passing over NaN.
    pub fn extremes_in(&self, part: std::ops::Range<usize>) -> (f64, f64) {
        // Several at a time, so that the comparisons do not wait for each other.
        let (mut lows, mut highs) = ([f64::INFINITY; 8], [f64::NEG_INFINITY; 8]);
        with_values!(self, values => for group in values[part].chunks(8) {
            for ((low, high), &value) in lows.iter_mut().zip(&mut highs).zip(group) {
                let value: f64 = Into::into(value);
                (*low, *high) = (if value < *low { value } else { *low }, if value > *high { value } else { *high });
            }
        });
        (lows.into_iter().fold(f64::INFINITY, f64::min), highs.into_iter().fold(f64::NEG_INFINITY, f64::max))
    }
}

/// An array of `f32` or `f64` in row-major order: the last index runs fastest.
#[derive(Debug, Clone, PartialEq)]
pub struct Array {
    pub(crate) shape: Vec<usize>,
    pub(crate) values: Values,
}

impl Array {
    /// Wraps single-precision values. Fails if their count does not match `shape`.
    pub fn from_f32(shape: &[usize], values: Vec<f32>) -> crate::Result<Self> {
        Ok(Self::new(shape, Values::F32(values))?)
    }

    /// Wraps double-precision values. Fails if their count does not match `shape`.
    pub fn from_f64(shape: &[usize], values: Vec<f64>) -> crate::Result<Self> {
        Ok(Self::new(shape, Values::F64(values))?)
    }

    pub(crate) fn new(shape: &[usize], values: Values) -> Result<Self> {
        let count = shape.iter().try_fold(1usize, |count, &side| count.checked_mul(side));
        require!(count == Some(values.len()), "{} values do not fill the shape {shape:?}", values.len());
        Ok(Self { shape: shape.to_vec(), values })
    }

    /// Index i of the result is index `order[i]` of this array. The indices that are `reversed` run backwards.
    pub(crate) fn rearranged(&self, order: &[usize], reversed: &[bool]) -> Self {
        let shape: Vec<usize> = order.iter().map(|&index| self.shape[index]).collect();
        let strides: Vec<usize> = order.iter().map(|&index| self.shape[index + 1..].iter().product()).collect();
        let source = |node: usize| {
            let step = |(rest, at): (usize, usize), axis: usize| {
                let index =
                    if reversed[order[axis]] { shape[axis] - 1 - rest % shape[axis] } else { rest % shape[axis] };
                (rest / shape[axis], at + index * strides[axis])
            };
            self.values.get((0..shape.len()).rev().fold((node, 0), step).1)
        };
        Self { values: Values::collect(self.values.precision(), (0..self.values.len()).map(source)), shape }
    }

    /// With its indices in the opposite order.
    pub(crate) fn transposed(&self) -> Self {
        self.rearranged(&Vec::from_iter((0..self.shape.len()).rev()), &vec![false; self.shape.len()])
    }

    /// From values whose first index runs fastest.
    pub(crate) fn from_columns(shape: &[usize], values: Values) -> Result<Self> {
        Ok(Self::new(&Vec::from_iter(shape.iter().rev().copied()), values)?.transposed())
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The values, if they are single precision.
    pub fn as_f32(&self) -> Option<&[f32]> {
        if let Values::F32(values) = &self.values { Some(values) } else { None }
    }

    /// The values, if they are double precision.
    pub fn as_f64(&self) -> Option<&[f64]> {
        if let Values::F64(values) = &self.values { Some(values) } else { None }
    }

    /// A copy of the values in double precision.
    pub fn to_f64(&self) -> Vec<f64> {
        self.values.iter().collect()
    }
}

/// The largest magnitude, or 0.
pub(crate) fn peak(values: impl IntoIterator<Item = impl std::borrow::Borrow<f64>>) -> f64 {
    values.into_iter().fold(0.0, |most, value| value.borrow().abs().max(most))
}

/// ‖a − b‖ / ‖b‖.
pub(crate) fn relative_error(a: impl IntoIterator<Item = f64>, b: impl IntoIterator<Item = f64>) -> f64 {
    let add = |(error, norm), (a, b): (f64, f64)| (error + (a - b).powi(2), norm + b * b);
    let (error, norm): (f64, f64) = a.into_iter().zip(b).fold((0.0, 0.0), add);
    if error == 0.0 { 0.0 } else { (error / norm).sqrt() }
}
