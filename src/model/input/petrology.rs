//! What rock can be: the mistakes that a model's parameters betray, and estimates for those that a user lacks.

use rayon::prelude::*;

use super::velocities::{KM_PER_S, WATER};
use crate::array::Values;
use crate::error::{Result, bad_input, require};
use crate::grid::Region;
use crate::grid::space::place;
use crate::model::material::Material;
use crate::model::material::Parameter::{Azimuth, Delta, Density, Epsilon, Gamma, Q, Qs, Tilt, Velocity, Vs};
use crate::model::parameters::ParameterGrids;
use crate::threads::pooled;
use crate::units::short;

/// In kg/m³. Only a gas is lighter, and nothing is heavier.
const LIGHTEST_ROCK: f64 = 30.0;
const HEAVIEST: f64 = 25_000.0;
const AIR: std::ops::RangeInclusive<f64> = 325.0..=350.0;

/// `of` each velocity and the density of the fluid there, if it is air or water that reaches up to the model's top.
fn by_column(velocity: &Values, rows: usize, of: impl Fn(f64, Option<f64>) -> f64) -> Values {
    let mut is_fluid = true;
    let estimate = |(node, c): (usize, f64)| {
        is_fluid = (is_fluid || node % rows == 0) && (WATER.contains(&c) || AIR.contains(&c));
        of(c, is_fluid.then(|| if AIR.contains(&c) { 1.2 } else { 1000.0 }))
    };
    Values::collect(velocity.precision(), velocity.iter().enumerate().map(estimate))
}

/// Gardner, Gardner and Gregory (1974).
pub fn gardner(velocity: &Values, rows: usize) -> Values {
    by_column(velocity, rows, |c, fluid| fluid.unwrap_or(310.0 * c.powf(0.25)))
}

pub fn shear_velocity(velocity: &Values, rows: usize, ratio: f64) -> Values {
    by_column(velocity, rows, |c, fluid| if fluid.is_some() { 0.0 } else { c / ratio })
}

impl Material {
    /// What is wrong with it, and the mend.
    pub fn flaw(&self) -> Option<(String, &'static str)> {
        let is =
            |parameter| format!("{} is {}", crate::model::material::Parameter::name(parameter), short(self[parameter]));
        let is_quality = |q: f64| q > 0.0;
        Some(match () {
            _ if !(0.01..=HEAVIEST).contains(&self[Density]) => {
                (is(Density), "Give it in kg/m³: water has 1000, and air 1.2")
            }
            _ if self[Density] < LIGHTEST_ROCK && self[Velocity] > 1000.0 => (
                is(Density) + ", which looks like g/cm³",
                "Give kg/m³, or for a file, set model.density.units = \"g/cm3\"",
            ),
            _ if !(0.0..f64::INFINITY).contains(&self[Vs]) => (is(Vs), "Give a velocity, or 0 for a fluid"),
            _ if self[Vs] >= 0.75f64.sqrt() * self[Velocity] => (
                format!("{} and {}", is(Vs), is(Velocity)),
                "vs must be under 0.866 vp, or the bulk modulus is negative. Lower it, or check its units",
            ),
            _ if !is_quality(self[Q]) => {
                (is(Q), "Q must be positive. Give a large one, or inf, where there is no loss")
            }
            _ if self.is_solid() && !is_quality(self[Qs]) => {
                (is(Qs), "Q must be positive. Give a large one, or inf, where there is no loss")
            }
            _ if !(self[Epsilon].abs() <= 2.0 && self[Delta].abs() <= 2.0) => {
                (format!("{} and {}", is(Epsilon), is(Delta)), "Give Thomsen's parameters as fractions, such as 0.2")
            }
            _ if !(self[Gamma] > -0.5 && self[Gamma] <= 2.0) => {
                (is(Gamma), "Give Thomsen's parameters as fractions, such as 0.2. gamma must be above −0.5")
            }
            _ if !(self[Tilt].abs() <= 360.0 && self[Azimuth].abs() <= 720.0) => {
                (format!("{} and {}", is(Tilt), is(Azimuth)), "Give angles in degrees, within one turn")
            }
            _ if [Epsilon, Delta, Gamma].map(|parameter| self[parameter]) == [0.0; 3] || self.is_stable() => {
                return None;
            }
            _ if self.is_solid() && self[Gamma] > 0.0 && self.with(Gamma, 0.0).is_stable() => (
                format!("{}, {} and {}, so its stiffness is not positive definite", is(Gamma), is(Epsilon), is(Vs)),
                "Lower gamma or vs, or raise epsilon",
            ),
            _ if self.is_solid() => (
                format!("{}, {} and {}, so its stiffness is not positive definite", is(Epsilon), is(Delta), is(Vs)),
                "Bring delta nearer to epsilon, or lower vs",
            ),
            _ => (
                format!("{} and {} in a fluid", is(Epsilon), is(Delta)),
                "That is unstable unless epsilon ≥ delta > −0.5. Lower delta to epsilon, or give vs",
            ),
        })
    }
}

/// A warning if a tilt that varies stays within a quarter turn in radians. So small a tilt in degrees is seldom modelled.
pub fn review_tilt(tilt: &Values) -> Option<String> {
    let most = crate::array::peak(tilt.iter());
    (most > 0.05 && most <= std::f64::consts::FRAC_PI_2 + 1e-6).then(|| {
        format!("model.tilt is at most {}°, which looks like radians. Set model.tilt.units to \"rad\", or to \"deg\" if that is meant", short(most))
    })
}

/// The warning for a solid that lies at `place`.
pub fn without_qs(place: &str, q: f64) -> String {
    format!(
        "the solid {place} has q = {} but no qs, so its shear and surface waves lose nothing. Give qs, which is usually q/2 to \
         q, or qs = inf if that is meant",
        short(q)
    )
}

/// Of the window's nodes. `locate` says where one lies.
pub fn check(
    parameters: &ParameterGrids,
    shape: [usize; 3],
    window: &Region,
    is_sh: bool,
    locate: &dyn Fn(usize) -> String,
) -> Result<Option<String>> {
    require!(
        parameters.has(Vs) || !parameters.has(Qs),
        "qs is given, but no vs for it to act on. Add vs, or give the fluid's Q as q"
    );
    require!(
        parameters.has(Vs) || !parameters.uses(Gamma),
        "gamma is given, but no vs for it to act on. Add vs, or remove gamma"
    );
    let columns = window.columns().take(if parameters.period() <= shape[2] { 1 } else { usize::MAX });
    let tops: Vec<usize> = columns.map(|[x, y]| place(shape, [x, y, 0])).collect();
    let nodes = || tops.par_iter().flat_map_iter(|top| window.z.clone().map(move |z| top + z));
    if let Some(node) = pooled(|| nodes().find_first(|&node| parameters.at(node).flaw().is_some())) {
        let (what, mend) = parameters.at(node).flaw().unwrap_or_default();
        return Err(bad_input!("the rock {} cannot be: {what}. {mend}", locate(node)));
    }
    let fastest =
        parameters.get(Vs).map_or(0.0, |vs| pooled(|| nodes().map(|node| vs.get(node)).reduce(|| 0.0, f64::max)));
    require!(
        fastest == 0.0 || fastest >= KM_PER_S,
        "vs is at most {}, which looks like km/s. Give m/s, or for a file, set model.vs.units = \"km/s\"",
        short(fastest)
    );
    let gains = |&node: &usize| {
        let material = parameters.at(node);
        0.999 * material[Vs].powi(2) * material.loss(Qs) > material[Velocity].powi(2) * material.loss(Q)
    };
    let lacks_qs = |&node: &usize| parameters.at(node).is_solid() && parameters.at(node).loss(Q) > 0.0;
    if parameters.has(Q) && !parameters.has(Qs) {
        return Ok(
            pooled(|| nodes().find_first(lacks_qs)).map(|node| without_qs(&locate(node), parameters.at(node)[Q]))
        );
    }
    // SH waves compress nothing.
    Ok((parameters.has(Qs) && !is_sh).then(|| pooled(|| nodes().find_first(gains))).flatten().map(|node| {
        format!("the rock {} loses more in shear than its q allows, so it gains energy under compression. Give a q of at most qs (vp/vs)²", locate(node))
    }))
}
