//! Where sources and receivers stand.

use serde::{Deserialize, Serialize};

use super::{Position, X, Y};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Survey<P = Position> {
    /// One shot for each.
    pub sources: Vec<P>,
    /// The radius of a smooth bump in place of a point source.
    pub bump_radius: Option<f64>,
    pub receivers: Receivers<P>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Receivers<P = Position> {
    Fixed(Vec<P>),
    /// x and y are offsets from the source, and z is a depth.
    Moving(Vec<P>),
    /// One list a shot, all of one length.
    PerShot(Vec<Vec<P>>),
}

impl<P> Survey<P> {
    /// With each position in another form.
    pub fn map<Q>(&self, change: impl Fn(&P) -> Q) -> Survey<Q> {
        let all = |points: &Vec<P>| points.iter().map(&change).collect();
        let receivers = match &self.receivers {
            Receivers::Fixed(points) => Receivers::Fixed(all(points)),
            Receivers::Moving(offsets) => Receivers::Moving(all(offsets)),
            Receivers::PerShot(lists) => Receivers::PerShot(lists.iter().map(all).collect()),
        };
        Survey { sources: all(&self.sources), bump_radius: self.bump_radius, receivers }
    }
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
                offsets.iter().map(|&[x, y, z]| [self.sources[shot][X] + x, self.sources[shot][Y] + y, z]).collect()
            }
            Receivers::PerShot(lists) => lists[shot].clone(),
        }
    }

    /// The shots whose receivers differ: all of them, or only the first for a fixed spread.
    pub fn distinct_spreads(&self) -> std::ops::Range<usize> {
        0..if matches!(self.receivers, Receivers::Fixed(_)) { 1 } else { self.shots() }
    }
}
