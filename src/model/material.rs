//! All that is known of the rock at one place.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};
use strum::VariantArray;

use Parameter::{Azimuth, Delta, Density, Epsilon, Gamma, Q, Qs, Tilt, Velocity, Vs};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, VariantArray)]
#[serde(rename_all = "lowercase")]
pub enum Parameter {
    /// Of P waves along the axis of symmetry, in m/s.
    Velocity,
    /// kg/m³.
    Density,
    /// Of S waves along that axis, in m/s. Zero in a fluid.
    Vs,
    Q,
    Qs,
    /// Thomsen's.
    Epsilon,
    Delta,
    Gamma,
    /// In degrees: the axis is (sin t cos a, sin t sin a, cos t) along the map's x, y and z.
    Tilt,
    Azimuth,
}

impl Parameter {
    pub const ALL: [Self; Self::VARIANTS.len()] = *Self::VARIANTS.first_chunk().unwrap();

    /// In configs and in results.
    pub fn name(self) -> &'static str {
        match self {
            Velocity => "velocity",
            Density => "density",
            Vs => "vs",
            Q => "q",
            Qs => "qs",
            Epsilon => "epsilon",
            Delta => "delta",
            Gamma => "gamma",
            Tilt => "tilt",
            Azimuth => "azimuth",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(name.trim()))
    }

    /// Where it is not given.
    #[inline]
    pub fn default_value(self) -> f64 {
        match self {
            Velocity => 1500.0,
            Density => 1000.0,
            Q | Qs => f64::INFINITY,
            Vs | Epsilon | Delta | Gamma | Tilt | Azimuth => 0.0,
        }
    }

    /// Within these, any mix of values is a stable rock, in which every modulus depends on all that it can.
    pub fn trial_range(self) -> [f64; 2] {
        match self {
            Velocity => [1500.0, 4500.0],
            Density => [1000.0, 2500.0],
            Vs => [300.0, 900.0],
            Q => [20.0, 80.0],
            Qs => [30.0, 70.0],
            Epsilon | Gamma => [0.1, 0.3],
            Delta => [0.0, 0.1],
            Tilt | Azimuth => [-60.0, 35.0],
        }
    }

    /// Whether a mean is of its reciprocal.
    pub fn is_averaged_inversely(self) -> bool {
        match self {
            Velocity | Vs | Q | Qs => true,
            Density | Epsilon | Delta | Gamma | Tilt | Azimuth => false,
        }
    }

    /// Whether a change is a share of its value.
    pub fn changes_by_factors(self) -> bool {
        match self {
            Epsilon | Delta | Gamma | Tilt | Azimuth => false,
            Velocity | Density | Vs | Q | Qs => true,
        }
    }

    /// After how many degrees an angle gives the same rock.
    pub fn period(self) -> Option<f64> {
        match self {
            Tilt => Some(180.0),
            Azimuth => Some(360.0),
            Velocity | Density | Vs | Q | Qs | Epsilon | Delta | Gamma => None,
        }
    }

    /// The value that gives the same rock and lies nearest to another, so that the two can be averaged.
    pub fn nearest_to(self, other: f64, value: f64) -> f64 {
        self.period().map_or(value, |period| value - period * ((value - other) / period).round())
    }

    /// What a change of a `value` is relative to. For an angle that is a radian.
    pub fn unit(self, value: f64) -> f64 {
        if self.changes_by_factors() { value } else { self.period().map_or(1.0, |_| 1f64.to_degrees()) }
    }

    /// A small step for central differences. Nothing if the value cannot change, as a fluid's vs or an infinite Q.
    pub fn difference_step(self, value: f64) -> Option<f64> {
        Some(1e-5 * self.unit(value)).filter(|step| step.is_normal())
    }

    /// Of an inversion that starts within this range.
    pub fn usual_bounds(self, [least, most]: [f64; 2]) -> [f64; 2] {
        match self {
            Epsilon | Delta | Gamma => [least - 0.2, most + 0.3],
            Tilt | Azimuth => [least - 45.0, most + 45.0],
            Q | Qs => [0.3 * least, 5.0 * most],
            Velocity | Density | Vs => [0.8 * least, 1.25 * most],
        }
    }

    /// How far an inversion's first step moves it, next to the velocity.
    pub fn usual_scale(self) -> f64 {
        match self {
            Velocity | Vs => 1.0,
            Density => 0.5,
            Q | Qs => 5.0,
            Epsilon | Delta | Gamma => 0.7,
            Tilt | Azimuth => 3.0,
        }
    }

    pub fn label(self) -> &'static str {
        match self {
            Velocity => "velocity (m/s)",
            Density => "density (kg/m³)",
            Vs => "vs (m/s)",
            Q => "Q",
            Qs => "Qs",
            Epsilon => "ε",
            Delta => "δ",
            Gamma => "γ",
            Tilt => "tilt (°)",
            Azimuth => "azimuth (°)",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Material([f64; Parameter::ALL.len()]);

/// What a parameter is where it is not given.
impl Material {
    /// To be filled in. It costs less than the default in a loop over nodes.
    pub const ZERO: Self = Self([0.0; Parameter::ALL.len()]);
}

impl Default for Material {
    fn default() -> Self {
        Self(Parameter::ALL.map(Parameter::default_value))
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
    pub fn with(mut self, parameter: Parameter, value: f64) -> Self {
        self[parameter] = value;
        self
    }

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
        for angle in [Tilt, Azimuth] {
            blend[angle] = mean(&|part| angle.nearest_to(parts[0].1[angle], part[angle]));
        }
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
