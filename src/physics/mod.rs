//! Each medium as a table: its fields, and the terms of their rates.
//!
//! A table knows nothing of the PML, the surface's rows, the method or the device. `operator::lowering` adds those once
//! for all of them. Lengths are in cells and rates in units of σ.

pub mod acoustic;
mod attenuation;
mod cell;
mod continuum;
mod fluid;
mod links;
mod pseudo_acoustic;
mod solid;
mod table;

use crate::model::{Model, Parameter};
pub use cell::Cell;
use continuum::Continuum;
pub use links::Link;
pub use table::{Coefficient, Field, Formula, Motion, Operand, Physics, Term};

impl Physics {
    /// The least that has room for a model's parameters. `unit` is hσ, the velocity that the kernels take as 1.
    pub fn of(model: &Model, unit: f64, has_solid_surface: bool) -> Self {
        if model.parameters.is_empty() {
            return acoustic::physics(unit, &model.weights);
        }
        let mut medium = Continuum::new(model, unit);
        match (model.parameters.has(Parameter::Vs), model.is_anisotropic()) {
            (true, is_anisotropic) => solid::describe(&mut medium, is_anisotropic, has_solid_surface),
            (false, true) => pseudo_acoustic::describe(&mut medium),
            (false, false) => fluid::describe(&mut medium),
        }
        medium.finish()
    }
}
