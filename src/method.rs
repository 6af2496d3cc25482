//! The time integrators by name.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    /// Stands for another until a run is planned.
    #[default]
    Auto,
    Faber,
    Krylov,
    Hork,
    #[serde(rename = "rk3-2")]
    Rk32,
    #[serde(rename = "rk4-4")]
    Rk44,
    #[serde(rename = "rk9-7")]
    Rk97,
    Leapfrog,
    LeapfrogCorrected,
}

impl Method {
    /// The methods that the paper compares.
    pub const PAPER: [Self; 7] =
        [Self::Leapfrog, Self::Rk32, Self::Rk44, Self::Rk97, Self::Hork, Self::Faber, Self::Krylov];

    pub fn has_free_degree(self) -> bool {
        matches!(self, Self::Faber | Self::Krylov | Self::Hork)
    }
}

impl std::fmt::Display for Method {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.serialize(formatter)
    }
}
