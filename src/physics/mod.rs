//! Each medium as its mass, its strains and its stiffness, and the table of rates that follows from those.
//!
//! A physics knows nothing of the PML, the surface's rows, the method or the device. `operator::lowering` adds those once
//! for all of them. Lengths are in units of the columns' spacing, and rates in units of σ.

pub mod acoustic;
mod attenuation;
mod cell;
mod continuum;
mod energy;
mod media;
mod stencil;
mod table;
#[cfg(test)]
mod tests;
mod weight;

use crate::grid::Y;
use crate::model::{Model, Parameter};
pub use cell::Cell;
use continuum::Continuum;
pub use media::shear_horizontal;
use media::{fluid, pseudo_acoustic, solid, tilted};
pub use table::{Coefficient, Field, Formula, Kind, Link, Motion, Operand, Physics, Primitive, Rate, Term};
pub use weight::Site;

impl Physics {
    /// The least that has room for a model's parameters. `unit` is hσ, the velocity that the kernels take as 1.
    pub fn of(model: &Model, unit: f64, has_solid_surface: bool) -> Self {
        if model.parameters.is_empty() && model.grid.rows.strata().is_empty() {
            return acoustic::physics(unit, &model.weights);
        }
        let mut medium = Continuum::new(model, unit, if model.is_sh { &[Y] } else { model.grid.space().axes() });
        match (model.parameters.has(Parameter::Vs), model.is_anisotropic()) {
            _ if model.is_tilted() => tilted::describe(&mut medium),
            _ if model.is_sh => shear_horizontal::describe(&mut medium),
            (true, is_anisotropic) => solid::describe(&mut medium, is_anisotropic, has_solid_surface),
            (false, true) => pseudo_acoustic::describe(&mut medium),
            (false, false) => fluid::describe(&mut medium),
        }
        medium.finish()
    }
}
