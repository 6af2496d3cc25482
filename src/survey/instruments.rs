//! What the sources do to the rock, and what the receivers and snapshots measure.

use serde::{Deserialize, Serialize};

use crate::grid::{Position, Space, X, Y, Z};

/// Directions are the map's.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum SourceKind {
    #[default]
    Pressure,
    /// Along an axis, in newtons.
    Force(usize),
    /// In N m. The wavelet is its rate.
    Moment([[f64; 3]; 3]),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Component {
    P,
    Vx,
    Vy,
    Vz,
    /// The strain rate along a fibre.
    Das,
    /// Of the particle velocity.
    Div,
    /// In 2-D, where it has only the component along y.
    Curl,
    CurlX,
    CurlY,
    CurlZ,
}

impl Component {
    pub fn of_receivers() -> Vec<Self> {
        vec![Self::P, Self::Vx, Self::Vy, Self::Vz, Self::Das]
    }

    pub fn of_snapshots(space: Space) -> Vec<Self> {
        let curls = if space == Space::Plane { vec![Self::Curl] } else { vec![Self::CurlX, Self::CurlY, Self::CurlZ] };
        [vec![Self::P, Self::Vx, Self::Vy, Self::Vz, Self::Div], curls].concat()
    }

    /// In configs, and at the end of datasets' names.
    pub fn name(self) -> &'static str {
        ["p", "vx", "vy", "vz", "das", "div", "curl", "curl_x", "curl_y", "curl_z"][self as usize]
    }

    /// Its name among the datasets of a kind, as in `traces_vz`.
    pub fn dataset(self, kind: &str) -> String {
        format!("{kind}_{}", self.name())
    }

    pub fn named(name: &str, among: &[Self]) -> Option<Self> {
        among.iter().copied().find(|known| known.name() == name.trim().to_lowercase().replace('-', "_"))
    }

    pub fn label(self) -> String {
        match self.derivatives() {
            None => "pressure".into(),
            Some(0) => format!("{} (m/s)", self.name()),
            Some(_) => format!("{} (1/s)", self.name()),
        }
    }

    /// The axis that a velocity lies along, or that a curl turns about.
    pub fn axis(self) -> Option<usize> {
        match self {
            Self::Vx | Self::CurlX => Some(X),
            Self::Vy | Self::CurlY | Self::Curl => Some(Y),
            Self::Vz | Self::CurlZ => Some(Z),
            Self::P | Self::Das | Self::Div => None,
        }
    }

    /// How often it differentiates the particle velocity. Nothing for the pressure.
    pub fn derivatives(self) -> Option<i32> {
        match self {
            Self::P => None,
            Self::Vx | Self::Vy | Self::Vz => Some(0),
            _ => Some(1),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Instruments {
    pub source: SourceKind,
    /// Of each receiver.
    pub components: Vec<Component>,
    pub snapshots: Vec<Component>,
    /// Of a fibre, in metres.
    pub gauge_length: f64,
    /// Of a fibre, unless it runs through the receivers in their order.
    pub direction: Option<Position>,
}

impl Default for Instruments {
    fn default() -> Self {
        let pressure = vec![Component::P];
        Self {
            source: SourceKind::Pressure,
            components: pressure.clone(),
            snapshots: pressure,
            gauge_length: 10.0,
            direction: None,
        }
    }
}

impl Instruments {
    /// Whether they know only of pressure.
    pub fn are_plain(&self) -> bool {
        *self == Self::default()
    }

    /// Whether its source sends out SH waves alone. In a plane those have nothing to do with P and SV waves.
    pub fn excite_sh(&self, space: Space) -> bool {
        space == Space::Plane && self.source == SourceKind::Force(Y)
    }

    /// By what power of the frequency a record can be sharper than a pressure source's pressure.
    pub fn sharpening(&self) -> f64 {
        let of_records =
            self.components.iter().chain(&self.snapshots).filter_map(|component| component.derivatives()).max();
        f64::from(of_records.unwrap_or(0)) + f64::from(self.source != SourceKind::Pressure)
    }
}
