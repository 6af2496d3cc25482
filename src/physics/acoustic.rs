//! A fluid of constant density: u_tt = c² Δu, as u' = v and v' = c² Δu.

use super::table::{Coefficient, Field, Kind, Link, Physics};
use crate::grid::Weights;

pub const PRESSURE: Field = Field(0);
pub const RATE: Field = Field(1);
pub const STIFFNESS: Coefficient = Coefficient(0);

/// Its one term is `STIFFNESS` times the Laplacian, whose weights are exact because they leave their scale to that.
pub fn physics(unit: f64, weights: &Weights) -> Physics {
    let (mut physics, scale) =
        (Physics { name: "acoustic".into(), ..Physics::default() }, unit.powi(-2) / weights.scale);
    let [u, _] = [PRESSURE, RATE].map(|_| physics.field(Kind::Stress, [false; 3]));
    let coefficient = physics.coefficient([false; 3], move |cell| scale * cell.velocity().powi(2));
    physics.links.push(Link { coefficient, adjoint: u, forward: u, is_loss: false });
    physics
}
