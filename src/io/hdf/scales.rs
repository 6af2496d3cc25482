//! HDF5's dimension scales, written as the attributes that its specification lays down.

use std::collections::BTreeMap;

use hdf5::types::{FixedAscii, TypeDescriptor, VarLenArray};
use hdf5::{Datatype, File, H5Type, ObjectReference1};

/// NetCDF's name for a scale that only gives a length.
const NO_VALUES: &str = "This is a netCDF dimension but not a netCDF variable.";

/// An array that uses a scale, and for which of its axes.
#[derive(H5Type, Clone, Copy)]
#[repr(C)]
struct User {
    dataset: ObjectReference1,
    dimension: i32,
}

/// Each array with the names of its axes' lists.
#[derive(Default)]
pub struct Scales(Vec<(String, Vec<String>)>);

impl Scales {
    pub fn add(&mut self, array: &str, axes: &[&str]) {
        self.0.push((array.into(), axes.iter().map(|&axis| axis.into()).collect()));
    }

    pub fn attach(&self, file: &File) -> hdf5::Result<()> {
        let mut users = BTreeMap::<&str, Vec<User>>::new();
        for (array, axes) in &self.0 {
            let mut lists = Vec::new();
            for (axis, dimension) in axes.iter().zip(0..) {
                users.entry(axis).or_default().push(User { dataset: file.reference(array)?, dimension });
                lists.push(VarLenArray::from_slice(&[file.reference::<ObjectReference1>(axis)?]));
            }
            file.dataset(array)?.new_attr_builder().with_data(&lists[..]).create("DIMENSION_LIST")?;
        }
        for (name, users) in users {
            let scale = file.dataset(name)?;
            let name = if scale.size() > 0 && scale.storage_size() == 0 { NO_VALUES } else { name };
            for (attribute, text) in [("CLASS", "DIMENSION_SCALE"), ("NAME", name)] {
                let value = FixedAscii::<64>::from_ascii(text).map_err(|error| error.to_string())?;
                scale.new_attr_builder().empty_as(c_string(text.len() + 1)?).create(attribute)?.write_scalar(&value)?;
            }
            scale.new_attr_builder().with_data(&users[..]).create("REFERENCE_LIST")?;
        }
        Ok(())
    }
}

/// The library takes a dataset for a scale only if its class ends in a null, and the bindings can only pad with nulls.
#[allow(unsafe_code)]
fn c_string(bytes: usize) -> hdf5::Result<Datatype> {
    use hdf5_sys::h5t::{H5T_STR_NULLTERM, H5Tset_strpad};
    let element = Datatype::from_descriptor(&TypeDescriptor::FixedAscii(bytes))?;
    // SAFETY: the handle is a live string type that nothing else uses, and `sync` holds the library's lock.
    let status = hdf5::sync::sync(|| unsafe { H5Tset_strpad(element.id(), H5T_STR_NULLTERM) });
    if status < 0 { Err("cannot make a string type".into()) } else { Ok(element) }
}
