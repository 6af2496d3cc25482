//! NetCDF's attribute conventions (CF), which hold in its classic files and in HDF5 alike.

use super::dataset::{Axis, Dataset, Role};
use crate::array::encoding::Kind;
use crate::array::{Array, Precision, Values};

/// What a format gives of one variable.
pub trait Attributes {
    fn numbers(&self, name: &str) -> Vec<f64>;
    fn text(&self, name: &str) -> Option<String>;
    /// The kind and the width of its numbers, as they are stored.
    fn element(&self) -> Option<(Kind, usize)>;
    /// Whether nodes that were never written hold this number, if it has no `_FillValue`.
    fn is_filled_with(&self, default: f64) -> bool;
}

/// What NetCDF puts in the nodes that were never written. Bytes have no such number.
fn default_fill(element: (Kind, usize)) -> Option<f64> {
    let half = 2f64.powi(8 * element.1 as i32 - 1);
    match element {
        (_, 1) | (Kind::Float, 2) => None,
        (Kind::Float, _) => Some(15.0 * 2f64.powi(119)),
        (Kind::Signed, _) => Some(1.0 - half),
        (Kind::Unsigned, _) => Some(2.0 * half - 1.0),
        _ => None,
    }
}

/// The values that packed numbers stand for. Those that mark a gap become NaN.
pub fn unpack(array: Array, attributes: &dyn Attributes) -> Dataset {
    let number = |name: &str| attributes.numbers(name).first().copied();
    let ([scale, offset], element) = (["scale_factor", "add_offset"].map(number), attributes.element());
    let is_unsigned = attributes.text("_Unsigned").is_some_and(|flag| flag.trim().eq_ignore_ascii_case("true"));
    let wrap =
        element.filter(|(kind, _)| is_unsigned && *kind == Kind::Signed).map(|(_, width)| 2f64.powi(8 * width as i32));
    let unsigned = |number: f64| wrap.filter(|_| number < 0.0).map_or(number, |wrap| number + wrap);

    // Read as unsigned, the default lies in the middle of the range, and a packing may say that it uses the very end.
    let is_valid = |fill: f64| {
        ["valid_range", "valid_min", "valid_max"].iter().any(|name| attributes.numbers(name).contains(&fill))
    };
    let default = element
        .and_then(default_fill)
        .filter(|&fill| wrap.is_none() && !is_valid(fill) && attributes.is_filled_with(fill));
    let gaps = number("_FillValue").or(default).into_iter().chain(attributes.numbers("missing_value"));
    let gaps: Vec<f64> = gaps.map(unsigned).collect();
    let Array { shape, mut values } = array;
    if scale.or(offset).or(wrap).is_some() || values.iter().any(|number| gaps.contains(&number)) {
        let unpacked = |number: f64| {
            if gaps.contains(&number) { f64::NAN } else { number * scale.unwrap_or(1.0) + offset.unwrap_or(0.0) }
        };
        let precision = if scale.or(offset).is_some() { Precision::F64 } else { values.precision() };
        values = Values::collect(precision, values.iter().map(unsigned).map(unpacked));
    }
    Dataset { unit: attributes.text("units").or(attributes.text("unit")), ..Dataset::plain(Array { shape, values }) }
}

/// The axis of a dimension, with its coordinate variable if it has one.
pub fn axis(name: &str, coordinates: Option<(Array, &dyn Attributes)>) -> Axis {
    let Some((array, attributes)) = coordinates else { return Axis::described(name, "", false, |_| Axis::default()) };
    let Dataset { array, unit, .. } = unpack(array, attributes);
    let is_upward = attributes.text("positive").is_some_and(|way| way.eq_ignore_ascii_case("up"));
    let described = |name: &str| {
        Axis::described(name, unit.as_deref().unwrap_or(""), is_upward, |unit| Axis::through(&array.to_f64(), unit))
    };
    let names =
        [Some(name.into()), attributes.text("axis"), attributes.text("standard_name"), attributes.text("long_name")];
    let axis = names
        .into_iter()
        .flatten()
        .map(|name| described(&name))
        .find(|axis| axis.role.is_some() || axis.flaw.is_some());
    let axis = axis.unwrap_or_else(|| described(name));
    if axis.role == Some(Role::Time) { Axis { flaw: None, ..axis } } else { axis }
}
