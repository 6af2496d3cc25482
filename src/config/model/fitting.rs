//! What of a model the stencil's weights and the relaxations of Q are fitted for.
//!
//! Both follow the model in small jumps, and a misfit jumps with them. A loop over models therefore gives them as keys.

use crate::config::keys::Keys;
use crate::error::{Result, require};
use crate::grid::Weights;
use crate::job::provenance::Fitting;
use crate::model::input::velocities::KM_PER_S;
use crate::model::{Model, Relaxation};

impl Fitting {
    /// Takes the typical Q of rock with these values of 1/Q, which are not all zero, and gives it.
    pub fn read_quality(&mut self, keys: &Keys, losses: impl Iterator<Item = f64>) -> Result<f64> {
        let sums = losses.fold([0.0; 2], |sums, loss| [sums[0] + loss, sums[1] + loss * loss]);
        // Rounded, so that a small change of the model leaves the relaxations as they are.
        let derived = (sums[1] / sums[0]).log2().round().exp2().recip();
        let quality =
            keys.get("model.typical_q", "a Q of 1 or more", |q| (1.0..f64::INFINITY).contains(q))?.unwrap_or(derived);
        self.is_held |= quality != derived;
        self.relaxations = keys.count("model.relaxations", 1..=Relaxation::MOST_TERMS)?;
        Ok(*self.quality.insert(quality))
    }

    /// Takes the velocities, if the weights `are_fitted`.
    pub fn read_velocities(&mut self, keys: &Keys, model: &Model, are_fitted: bool) -> Result<()> {
        let key = "grid.stencil_velocities";
        let are_speeds =
            |all: &Vec<f64>| (1..=100).contains(&all.len()) && all.iter().all(|speed| (1.0..1e6).contains(speed));
        let given = keys.get(key, "a list of velocities in m/s, as a report gives it", are_speeds)?;
        let why = "only fitted weights have them. Set grid.stencil = \"fitted\", or remove the key";
        require!(are_fitted || given.is_none(), "{}", keys.refuse(key, why));
        let is_in_km = given.as_ref().is_some_and(|all| all.iter().all(|&speed| speed < KM_PER_S));
        require!(!is_in_km, "{}", keys.refuse(key, "they look like km/s. Give m/s"));
        if are_fitted {
            let derived = Weights::velocities(model);
            self.velocities = given.unwrap_or(derived.clone());
            self.is_held |= self.velocities != derived;
        }
        Ok(())
    }
}
