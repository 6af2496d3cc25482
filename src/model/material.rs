//! All that is known of the rock at one place.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use Parameter::{Delta, Density, Epsilon, Q, Qs, Velocity, Vs};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Parameter {
    /// Of P waves along z, in m/s.
    Velocity,
    /// kg/m³.
    Density,
    /// Of S waves along z, in m/s. Zero in a fluid.
    Vs,
    Q,
    Qs,
    /// Thomsen's.
    Epsilon,
    Delta,
}

impl Parameter {
    pub const ALL: [Self; 7] = [Velocity, Density, Vs, Q, Qs, Epsilon, Delta];

    /// In configs and in results.
    pub fn name(self) -> &'static str {
        ["velocity", "density", "vs", "q", "qs", "epsilon", "delta"][self as usize]
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(name.trim()))
    }

    fn is_ratio(self) -> bool {
        matches!(self, Epsilon | Delta)
    }

    /// Whether a mean is of its reciprocal.
    pub fn is_averaged_inversely(self) -> bool {
        matches!(self, Velocity | Vs | Q | Qs)
    }

    /// What a change of a `value` is relative to.
    pub fn unit(self, value: f64) -> f64 {
        if self.is_ratio() { 1.0 } else { value }
    }

    /// A small step for central differences. Nothing if the value cannot change, as a fluid's vs or an infinite Q.
    pub fn nudge(self, value: f64) -> Option<f64> {
        Some(1e-5 * self.unit(value)).filter(|step| step.is_normal())
    }

    /// Of an inversion that starts within this range.
    pub fn usual_bounds(self, [least, most]: [f64; 2]) -> [f64; 2] {
        match self {
            Epsilon | Delta => [least - 0.2, most + 0.3],
            Q | Qs => [0.3 * least, 5.0 * most],
            _ => [0.8 * least, 1.25 * most],
        }
    }

    /// How far an inversion's first step moves it, next to the velocity.
    pub fn usual_scale(self) -> f64 {
        [1.0, 0.5, 1.0, 5.0, 5.0, 0.7, 0.7][self as usize]
    }

    pub fn label(self) -> &'static str {
        ["velocity (m/s)", "density (kg/m³)", "vs (m/s)", "Q", "Qs", "ε", "δ"][self as usize]
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Material([f64; 7]);

/// What a parameter is where it is not given.
impl Default for Material {
    fn default() -> Self {
        Self([1500.0, 1000.0, 0.0, f64::INFINITY, f64::INFINITY, 0.0, 0.0])
    }
}

impl Index<Parameter> for Material {
    type Output = f64;

    fn index(&self, parameter: Parameter) -> &f64 {
        &self.0[parameter as usize]
    }
}

impl IndexMut<Parameter> for Material {
    fn index_mut(&mut self, parameter: Parameter) -> &mut f64 {
        &mut self.0[parameter as usize]
    }
}

impl Material {
    /// In which every modulus depends on all that it can.
    pub const GENERAL: Self = Self([3000.0, 2100.0, 1400.0, 50.0, 35.0, 0.2, 0.1]);

    pub fn is_solid(&self) -> bool {
        self[Vs] > 0.0
    }

    /// 1/Q. Files often have a `qs` of zero in the water.
    pub fn loss(&self, quality: Parameter) -> f64 {
        if quality == Qs && !self.is_solid() { 0.0 } else { self[quality].recip() }
    }

    /// Of a cell with these shares of each. Any fluid in it leaves it a fluid.
    ///
    /// `by_mass` keeps the cell's mass and compliance (Backus 1962), and otherwise it keeps its travel time.
    pub fn blend(parts: &[(f64, Self)], by_mass: bool) -> Self {
        if parts.iter().all(|(_, part)| *part == parts[0].1) {
            return parts[0].1;
        }
        let mean = |of: &dyn Fn(&Self) -> f64| parts.iter().map(|(share, part)| share * of(part)).sum::<f64>();
        let mut blend = Self(Parameter::ALL.map(|parameter| mean(&|part| part[parameter])));
        for quality in [Q, Qs] {
            blend[quality] = mean(&|part| part.loss(quality)).recip();
        }
        for speed in [Velocity, Vs] {
            let slowest = parts.iter().map(|(_, part)| part[speed]).fold(f64::INFINITY, f64::min);
            blend[speed] = match by_mass {
                // Air's compliance with rock's mass would carry waves that no grid resolves.
                true => (blend[Density] * mean(&|part| part[speed].powi(-2) / part[Density])).powf(-0.5).max(slowest),
                false => mean(&|part| part[speed].recip()).recip(),
            };
        }
        blend
    }
}
