//! The jobs that are timed when no config is given.

use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::error::Result;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, strum::VariantArray)]
#[serde(rename_all = "kebab-case")]
pub enum Physics {
    Acoustic,
    Density,
    Q,
    Vti,
    Elastic,
    Sh,
    #[serde(rename = "3d")]
    Volume,
    #[serde(rename = "3d-elastic")]
    ElasticVolume,
}

/// A software adapter is a hundred times slower than a card, and gets smaller grids.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Size {
    Small,
    Full,
}

impl Physics {
    fn is_volume(self) -> bool {
        matches!(self, Self::Volume | Self::ElasticVolume)
    }

    /// Of its rows on the large grid.
    pub fn label(self) -> &'static str {
        ["large grid", "density", "Q", "VTI fluid", "elastic", "SH", "3-D", "3-D elastic"][self as usize]
    }

    /// A job in this `rock`, with the source under the middle of a line of receivers.
    fn job(self, rock: &str, [across, down]: [usize; 2], duration: f64) -> Result<Config> {
        let (far, middle) = (10 * (across - 1), 5 * (across - 1));
        let (aside, y) =
            if self.is_volume() { (format!("y = {across}, "), format!("{middle}, ")) } else { Default::default() };
        let (parameter, kind) = match self {
            Self::Acoustic | Self::Volume => ("", ""),
            Self::Density => ("density = 2000.0, ", ""),
            Self::Q => ("q = 100.0, ", ""),
            Self::Vti => ("epsilon = 0.2, ", ""),
            Self::Elastic | Self::ElasticVolume => ("vs = 1700.0, ", ""),
            Self::Sh => ("vs = 1700.0, ", "sources.kind = 'force-y'"),
        };
        Ok(Config::parse(&format!(
            "model = {{ {rock}, {parameter}shape = {{ x = {across}, {aside}z = {down} }}, spacing = 10.0 }}
             wavelet.peak_frequency = 11.0
             sources.positions = [[{middle}, {y}100]]
             {kind}
             receivers.line = {{ from = [0, {y}50], to = [{far}, {y}50], count = 100 }}
             time = {{ duration = {duration:?}, sample_interval = 0.004 }}"
        ))?)
    }

    /// Two layers, for the error of each method against its time.
    pub fn shot(self, size: Size) -> Result<Config> {
        let (nodes, duration) = match (size, self.is_volume()) {
            (Size::Full, false) => ([401, 201], 0.8),
            (Size::Full, true) => ([81, 61], 0.4),
            (Size::Small, false) => ([61, 31], 0.24),
            (Size::Small, true) => ([21, 21], 0.22),
        };
        let layers =
            format!("layers = [{{ top = 0, velocity = 3000.0 }}, {{ top = {}, velocity = 4000.0 }}]", 5 * nodes[1]);
        self.job(&layers, nodes, duration)
    }

    /// A uniform grid beyond any cache, of which nothing is skipped, for the speed of the kernels alone.
    pub fn large_grid(self, size: Size) -> Result<Config> {
        let (nodes, duration) = match (size, self.is_volume()) {
            (Size::Full, false) => ([3000, 2000], 0.16),
            (Size::Full, true) => ([150, 150], 0.16),
            (Size::Small, false) => ([200, 100], 0.16),
            (Size::Small, true) => ([12, 16], 0.16),
        };
        let mut config = self.job("velocity = 3000.0", nodes, duration)?;
        config.set("solver", "{ skip_quiet = false, tolerance = 1e-2 }")?;
        Ok(config)
    }
}
