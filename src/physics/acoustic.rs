//! A fluid of constant density: u_tt = c² Δu, as u' = v and v' = c² Δu.

use super::table::{Coefficient, Field, Operand, Physics};
use crate::grid::Weights;

pub const PRESSURE: Field = Field(0);
pub const RATE: Field = Field(1);
pub const STIFFNESS: Coefficient = Coefficient(0);

pub fn physics(unit: f64, weights: &Weights) -> Physics {
    let (mut physics, scale) =
        (Physics { name: "acoustic".into(), ..Physics::default() }, unit.powi(-2) / weights.scale);
    let [u, v] = [physics.field([false; 3]), physics.field([false; 3])];
    let stiffness = physics.coefficient([false; 3], move |cell| scale * cell.velocity().powi(2));
    physics.add(u, v);
    physics.add(v, stiffness * Operand::Laplacian(u));
    physics
}
