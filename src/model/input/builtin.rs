//! Models that need no file. Each is a formula, so any grid samples it exactly.

use serde::{Deserialize, Serialize};

use crate::grid::Position;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Builtin {
    /// The Corner model of Ravelo, Schreiber and Peixoto.
    Corner,
    /// Invented: water, folded layers, a normal fault and a salt diapir.
    Salt,
    /// Invented, in 3-D: water over a dome of layers, with a slow lens in its crest and a winding channel.
    Dome,
}

/// The depth of each layer's base before folding, and the layer's velocity.
const LAYERS: [(f64, f64); 11] = [
    (430.0, 1750.0),
    (600.0, 1980.0),
    (720.0, 2260.0),
    (900.0, 2120.0),
    (1080.0, 2520.0),
    (1230.0, 2820.0),
    (1400.0, 2620.0),
    (1620.0, 3100.0),
    (1850.0, 3420.0),
    (2080.0, 3250.0),
    (f64::INFINITY, 3850.0),
];

impl Builtin {
    /// Along each axis.
    pub fn size(self) -> [f64; 3] {
        match self {
            Self::Corner => [4000.0, 0.0, 4000.0],
            Self::Salt => [6000.0, 0.0, 2500.0],
            Self::Dome => [2400.0, 2000.0, 800.0],
        }
    }

    /// Unless another is given.
    pub fn spacing(self) -> f64 {
        if matches!(self, Self::Dome) { 25.0 } else { 10.0 }
    }

    pub fn velocity(self, [x, y, z]: Position, spacing: f64) -> f64 {
        match self {
            // Its authors move the block's top, 7/12 of 5 km, up to a node: 2910 m at 10 m, and 2915 m at 5 m.
            Self::Corner if x > 3000.0 && z + spacing.min(10.0) > 5000.0 * 7.0 / 12.0 => 1000.0,
            Self::Corner if z >= 2000.0 => 6000.0,
            Self::Corner => 3000.0,
            Self::Salt => salt(x, z),
            Self::Dome => dome(x, y, z),
        }
    }
}

fn bell(offset: f64, width: f64) -> f64 {
    (-(offset / width).powi(2)).exp()
}

fn dome(x: f64, y: f64, z: f64) -> f64 {
    if z <= 100.0 {
        return 1500.0;
    }
    // The depth before the uplift, and a soft step down through one.
    let depth = z + 140.0 * bell(x - 1350.0, 650.0) * bell(y - 950.0, 520.0) * (z - 100.0) / 400.0;
    let below = |top: f64| 0.5 + 0.5 * ((depth - top) / 30.0).tanh();
    let layers = 220.0 * (below(300.0) - below(440.0)) + 300.0 * below(620.0);
    let lens = bell(x - 1350.0, 260.0) * bell(y - 950.0, 220.0) * bell(z - 380.0, 70.0);
    let channel = bell(x - 650.0 - 170.0 * (y / 260.0).sin(), 110.0) * bell(z - 200.0, 55.0);
    1650.0 + 1.1 * (z - 100.0) + layers - 300.0 * lens + 280.0 * channel
}

fn salt(x: f64, z: f64) -> f64 {
    if z < 200.0 {
        return 1500.0;
    }
    // A cap on a stem that widens into its source layer.
    let across = x - 4100.0 - 0.15 * (z - 1200.0);
    let cap = bell(across, 680.0) * bell(z - 1130.0 - 1.2e-4 * across * across, 270.0);
    let stem = bell(across, 230.0 + 900.0 * bell(z - 2700.0, 480.0)) / (1.0 + ((1250.0 - z) / 120.0).exp());
    if cap + stem > 0.45 {
        return 4500.0;
    }
    let throw = if x < 2150.0 - 0.6 * z { 150.0 } else { 0.0 };
    let fold = 320.0 * bell(across, 1050.0) + 55.0 * (x / 420.0).sin() - 0.02 * (x - 3000.0);
    let depth = z + (fold * (z / 900.0).min(1.0) - throw);
    LAYERS.iter().find(|(base, _)| depth < *base).map_or(0.0, |(_, velocity)| velocity + 0.08 * z)
}
