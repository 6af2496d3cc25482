//! Rows that follow the ground or the seabed. The columns stay as they are, and what level rows have at the depth d lies at
//!
//! ```text
//! z = d + t(x, y) w(d)
//! ```
//!
//! t is how far the horizon lies below its level row. w is 1 on that row and below it, and falls in a straight line to 0
//! at the sea's surface and at a free bottom. So the metric is J = 1 + t w', and the rows' slope is S = w ∇t.

use serde::{Deserialize, Serialize};

use super::horizon::Horizon;
use crate::grid::regular::RegularGrid;
use crate::grid::space::{Position, X, Y, Z};
use crate::grid::weights::{CENTRED, INTERPOLATION, RADIUS, Weights};

/// Beyond the model a slope levels out over this many cells, and has done so after the second. A kink would scatter.
const LEVELLING: (f64, usize) = (9.0, 36);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum HorizonKind {
    Surface,
    Seabed,
}

impl HorizonKind {
    /// In configs and in results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Surface => "surface",
            Self::Seabed => "seabed",
        }
    }
}

/// Lengths are in cells, and depths count from the first row.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Relief {
    pub kind: HorizonKind,
    /// As the user has it, and on the grid's columns as it is computed.
    pub given: Horizon,
    pub simulated: Horizon,
    /// Of its level row, and of a free bottom.
    depth: f64,
    bottom: Option<f64>,
    /// The z of its level row, in metres.
    level: f64,
    is_level: bool,
    /// The columns that the tables have more on each side, and all that they have, along x and y.
    margins: [usize; 2],
    sides: [usize; 2],
    /// t and its slopes along x and y: at nodes, and half a cell on along y, along x and along both.
    tables: Vec<Vec<[f32; 3]>>,
}

/// Where a point of the grid lies, and how its row runs there.
#[derive(Debug, Clone, Copy)]
pub struct Bent {
    /// In cells under the grid's origin.
    pub depth: f64,
    /// J.
    pub metric: f64,
    /// S along x and y.
    pub slopes: [f64; 2],
}

impl Bent {
    pub fn level(depth: f64) -> Self {
        Self { depth, metric: 1.0, slopes: [0.0; 2] }
    }
}

/// A symmetric or antisymmetric stencil as a kernel, from its weights after the middle.
fn kernel(weights: [f64; RADIUS], sign: f64, is_staggered: bool) -> Vec<f64> {
    let before = weights.iter().rev().map(|weight| sign * weight);
    let (first, middle) = (is_staggered.then_some(0.0), (!is_staggered).then_some(0.0));
    first.into_iter().chain(before).chain(middle).chain(weights).collect()
}

impl Relief {
    /// `level` is the z in metres at which level rows have it, `depth` cells under the first.
    pub fn new(
        kind: HorizonKind,
        [given, simulated]: [Horizon; 2],
        (level, depth): (f64, f64),
        bottom: Option<f64>,
    ) -> Self {
        let RegularGrid { shape, spacing, .. } = simulated.nodes;
        let margins = [X, Y].map(|axis| if shape[axis] > 1 { LEVELLING.1 } else { 0 });
        let sides = [X, Y].map(|axis| shape[axis] + 2 * margins[axis]);
        let [least, most] = simulated.extremes().map(|z| (z - level) / spacing[X]);
        // Beyond the model, half of the thinnest water or plate is left.
        let room = [(kind == HorizonKind::Seabed).then_some(depth + least), bottom.map(|bottom| bottom - depth - most)];
        let room = room.map(|cells| cells.map_or(f64::INFINITY, |cells| cells / if shape[Y] > 1 { 4.0 } else { 2.0 }));
        let at = |node: [usize; 2]| (simulated.depths[node[X] * shape[Y] + node[Y]] - level) / spacing[X];
        let continued = |place: Position| {
            let index = [X, Y].map(|axis| place[axis] - margins[axis] as f64);
            let edge = [X, Y].map(|axis| (index[axis].max(0.0) as usize).min(shape[axis] - 1));
            let beyond = |axis: usize| {
                let (cells, mut inner) = (index[axis] - edge[axis] as f64, edge);
                inner[axis] = edge[axis].saturating_add_signed(-cells.signum() as isize).min(shape[axis] - 1);
                let slope = at(edge) - at(inner);
                let length = LEVELLING.0.min(room[usize::from(slope > 0.0)] / slope.abs());
                slope * length * (cells.abs() / length).tanh()
            };
            at(edge) + beyond(X) + beyond(Y)
        };
        let nodes = RegularGrid { shape: [sides[X], sides[Y], 1], spacing: [1.0; 3], origin: [0.0; 3] };
        let wide = Horizon::from_fn(&nodes, continued);
        let table = |halves: [bool; 2]| {
            let [depths, across, aside] = [None, Some(X), Some(Y)].map(|along: Option<usize>| {
                [X, Y].into_iter().fold(wide.clone(), |horizon, axis| match (along == Some(axis), halves[axis]) {
                    (true, _) if sides[axis] == 1 => horizon.filtered(axis, &[0.0]),
                    (true, true) => horizon.filtered(axis, &kernel(Weights::TAYLOR.first, -1.0, true)),
                    (true, false) => horizon.filtered(axis, &kernel(CENTRED, -1.0, false)),
                    (false, true) if sides[axis] > 1 => horizon.filtered(axis, &kernel(INTERPOLATION, 1.0, true)),
                    (false, _) => horizon,
                })
            });
            Vec::from_iter((0..nodes.nodes()).map(|at| [&depths, &across, &aside].map(|of| of.depths[at] as f32)))
        };
        let tables = [[false, false], [false, true], [true, false], [true, true]].map(table).into();
        Self { kind, is_level: simulated.is_level(), given, simulated, depth, bottom, level, margins, sides, tables }
    }

    pub fn has_slopes(&self) -> bool {
        !self.is_level
    }

    /// Whether J is anywhere other than 1.
    pub fn has_metric(&self) -> bool {
        self.has_slopes() && (self.kind == HorizonKind::Seabed || self.bottom.is_some())
    }

    /// Whether the rows at this depth are in the sea.
    pub fn is_sea(&self, depth: f64) -> bool {
        self.kind == HorizonKind::Seabed && depth < self.depth - 1e-9
    }

    /// w and w'.
    #[inline]
    fn share(&self, depth: f64, is_sea: bool) -> [f64; 2] {
        let rate =
            if is_sea { self.depth.recip() } else { self.bottom.map_or(0.0, |bottom| (self.depth - bottom).recip()) };
        [1.0 + rate * (depth - self.depth), rate]
    }

    /// At a column or half a cell on. `is_sea` tells the two sides of a seabed apart.
    #[inline]
    pub fn at(&self, column: [isize; 2], halves: [bool; 2], (depth, is_sea): (f64, bool)) -> Bent {
        let [x, y] =
            [X, Y].map(|axis| self.margins[axis].saturating_add_signed(column[axis]).min(self.sides[axis] - 1));
        let table = &self.tables[2 * usize::from(halves[X]) + usize::from(halves[Y])];
        let ([lower, across, aside], [share, rate]) =
            (table[x * self.sides[Y] + y].map(f64::from), self.share(depth, is_sea));
        Bent { depth: depth + lower * share, metric: 1.0 + lower * rate, slopes: [across * share, aside * share] }
    }

    /// The depth that level rows have for what lies `below` the horizon by so many cells, where that is `lower` than its row.
    fn level_depth(&self, lower: f64, below: f64) -> f64 {
        self.depth + below / (1.0 + lower * self.share(self.depth, self.kind == HorizonKind::Seabed && below < 0.0)[1])
    }

    /// The same for a node at a `z` in metres. It is negative above the ground.
    pub fn depth_in_column(&self, [x, y]: [usize; 2], z: f64) -> f64 {
        let (horizon, cell) =
            (self.simulated.depths[x * self.simulated.nodes.shape[Y] + y], self.simulated.nodes.spacing[X]);
        self.level_depth((horizon - self.level) / cell, (z - horizon) / cell)
    }

    /// How far above the given horizon a point may lie and be put on it, in metres. Surveys and maps differ by that.
    pub fn slack_above(&self) -> f64 {
        let cell = self.simulated.nodes.spacing[X];
        match self.kind {
            HorizonKind::Surface => (0.1 * cell).max(2.5 * self.given.slack),
            HorizonKind::Seabed => (0.02 * cell).max(self.given.slack),
        }
    }

    /// The same for a source or a receiver, along the model's axes. One that is near the horizon moves with its smoothing.
    pub fn depth_of_point(&self, point: Position) -> f64 {
        let ([given, horizon], cell) =
            ([&self.given, &self.simulated].map(|of| of.at(point)), self.simulated.nodes.spacing[X]);
        let (below, change) = (point[Z] - given, horizon - given);
        let on_it = match self.kind {
            HorizonKind::Surface => f64::NEG_INFINITY..1e-3 * cell,
            HorizonKind::Seabed => -self.slack_above()..self.slack_above(),
        };
        let below = if on_it.contains(&below) {
            0.0
        } else {
            below - change * (below.abs() / (3.0 * change.abs() + cell)).min(1.0)
        };
        self.level_depth((horizon - self.level) / cell, below / cell)
    }

    /// How many cells a wave crosses, at most, while it goes one cell's way. `thickness` is that of the level rows there.
    pub fn crossing(&self, column: [isize; 2], depth: f64, thickness: f64) -> f64 {
        let Bent { metric, slopes: [across, aside], .. } = self.at(column, [false; 2], (depth, self.is_sea(depth)));
        // The greater singular value of [1, 0; S, 1] with its second row over J.
        let (down, sideways) = ((metric * thickness).recip(), across.hypot(aside) / (metric * thickness));
        ((1.0 + down).hypot(sideways) + (1.0 - down).hypot(sideways)) / 2.0
    }

    pub fn bytes(&self) -> u64 {
        let horizons = self.given.depths.len() + self.simulated.depths.len();
        (self.tables.iter().map(|table| size_of_val(&table[..])).sum::<usize>() + 8 * horizons) as u64
    }
}
