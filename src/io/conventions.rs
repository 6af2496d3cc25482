//! NetCDF's attribute conventions (CF), which hold in its classic files and in HDF5 alike.

use super::dataset::{Axis, Dataset, Role};
use crate::array::{Array, Precision, Values};

/// What a format gives of one variable's attributes.
pub trait Attributes {
    fn number(&self, name: &str) -> Option<f64>;
    fn text(&self, name: &str) -> Option<String>;
}

/// The values that packed numbers stand for. Those that mark a gap become NaN.
pub fn unpack(array: Array, attributes: &dyn Attributes) -> Dataset {
    let [scale, offset] = ["scale_factor", "add_offset"].map(|name| attributes.number(name));
    let gaps = ["_FillValue", "missing_value"].map(|name| attributes.number(name));
    let Array { shape, mut values } = array;
    if scale.or(offset).is_some() || gaps.iter().flatten().any(|gap| !gap.is_nan()) {
        let unpacked = |number: f64| {
            if gaps.contains(&Some(number)) { f64::NAN } else { number * scale.unwrap_or(1.0) + offset.unwrap_or(0.0) }
        };
        let precision = if scale.or(offset).is_some() { Precision::F64 } else { values.precision() };
        values = Values::collect(precision, values.iter().map(unpacked));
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
