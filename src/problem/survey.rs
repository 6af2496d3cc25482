//! Where sources and receivers stand.

use serde::{Deserialize, Serialize};

/// `[x, z]` in metres, z down.
pub type Position = [f64; 2];

pub fn distance(a: Position, b: Position) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Survey {
    /// One shot for each.
    pub sources: Vec<Position>,
    /// The radius of a smooth bump in place of a point source.
    pub bump_radius: Option<f64>,
    pub receivers: Receivers,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Receivers {
    Fixed(Vec<Position>),
    /// x is an offset from the source, z a depth.
    Moving(Vec<Position>),
    /// One list a shot, all of one length.
    PerShot(Vec<Vec<Position>>),
}

impl Survey {
    pub fn shots(&self) -> usize {
        self.sources.len()
    }

    pub fn receiver_count(&self) -> usize {
        match &self.receivers {
            Receivers::Fixed(points) | Receivers::Moving(points) => points.len(),
            Receivers::PerShot(lists) => lists.first().map_or(0, Vec::len),
        }
    }

    pub fn receivers_of(&self, shot: usize) -> Vec<Position> {
        match &self.receivers {
            Receivers::Fixed(points) => points.clone(),
            Receivers::Moving(offsets) => {
                offsets.iter().map(|&[offset, z]| [self.sources[shot][0] + offset, z]).collect()
            }
            Receivers::PerShot(lists) => lists[shot].clone(),
        }
    }

    /// The shots whose receivers differ: all of them, or only the first for a fixed spread.
    pub fn distinct_spreads(&self) -> std::ops::Range<usize> {
        0..if matches!(self.receivers, Receivers::Fixed(_)) { 1 } else { self.shots() }
    }
}
