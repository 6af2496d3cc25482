//! Where sources and receivers stand, and how the sources fire.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::grid::{Position, X, Y, Z};
use crate::signal::Wavelet;

#[derive(Debug, Clone)]
pub struct Survey {
    pub sources: Vec<Position>,
    /// Without it, each source fires the job's wavelet alone, as a shot.
    pub firing: Option<Arc<Firing>>,
    /// The radius of a smooth bump in place of a point source.
    pub bump_radius: Option<f64>,
    pub receivers: Receivers,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Firing {
    pub is_simultaneous: bool,
    /// `[shot][source]`. One row holds for all shots.
    pub weights: Vec<Vec<f64>>,
    pub delays: Vec<Vec<f64>>,
    /// Of each source, unless they share the job's.
    pub wavelets: Vec<Wavelet>,
}

/// One source's part in a shot.
#[derive(Debug, Clone, Copy)]
pub struct PointSource {
    pub source: usize,
    pub at: Position,
    pub weight: f64,
    pub delay: f64,
}

#[derive(Debug, Clone)]
pub enum Receivers {
    Fixed(Vec<Position>),
    /// x and y are offsets from the source, and z is a depth.
    Moving(Vec<Position>),
    PerShot(Arc<Spreads>),
}

/// A list of receivers for each shot. Stations recur from shot to shot, so each is kept once.
#[derive(Debug, Clone, Default)]
pub struct Spreads {
    pub stations: Vec<Position>,
    pub shots: Vec<Box<[u32]>>,
}

/// Numbers positions as they come.
#[derive(Default)]
pub struct Stations {
    pub positions: Vec<Position>,
    numbers: HashMap<[u64; 3], u32>,
}

impl Stations {
    pub fn number(&mut self, position: Position) -> u32 {
        *self.numbers.entry(position.map(|value| (value + 0.0).to_bits())).or_insert_with(|| {
            self.positions.push(position);
            self.positions.len() as u32 - 1
        })
    }
}

impl FromIterator<Vec<Position>> for Receivers {
    fn from_iter<I: IntoIterator<Item = Vec<Position>>>(lists: I) -> Self {
        let mut stations = Stations::default();
        let shots = lists.into_iter().map(|list| list.into_iter().map(|at| stations.number(at)).collect()).collect();
        let spreads = Spreads { stations: stations.positions, shots };
        match spreads.shots.first().filter(|&first| spreads.shots.iter().all(|shot| shot == first)) {
            Some(_) => Self::Fixed(spreads.of(0)),
            None => Self::PerShot(Arc::new(spreads)),
        }
    }
}

impl Spreads {
    fn of(&self, shot: usize) -> Vec<Position> {
        self.shots[shot].iter().map(|&station| self.stations[station as usize]).collect()
    }
}

impl Survey {
    fn simultaneous(&self) -> Option<&Firing> {
        self.firing.as_deref().filter(|firing| firing.is_simultaneous)
    }

    pub fn is_simultaneous(&self) -> bool {
        self.simultaneous().is_some()
    }

    pub fn shots(&self) -> usize {
        self.simultaneous().map_or(self.sources.len(), |firing| firing.weights.len().max(firing.delays.len()))
    }

    /// Those that are not silent.
    pub fn point_sources(&self, shot: usize) -> Vec<PointSource> {
        let point_source = |source: usize| {
            let entry = |rows: &[Vec<f64>]| rows[shot.min(rows.len() - 1)][source];
            let [weight, delay] =
                self.firing.as_ref().map_or([1.0, 0.0], |firing| [entry(&firing.weights), entry(&firing.delays)]);
            PointSource { source, at: self.sources[source], weight, delay }
        };
        let sources = if self.is_simultaneous() { 0..self.sources.len() } else { shot..shot + 1 };
        sources.map(point_source).filter(|point_source| point_source.weight != 0.0).collect()
    }

    pub fn sources_of(&self, shot: usize) -> Vec<Position> {
        self.point_sources(shot).iter().map(|point_source| point_source.at).collect()
    }

    /// The one position that files give for a shot: that of its source, or the middle of them all.
    pub fn source_of(&self, shot: usize) -> Position {
        let middle = |axis: usize| self.sources.iter().map(|at| at[axis]).sum::<f64>() / self.sources.len() as f64;
        if self.is_simultaneous() { [X, Y, Z].map(middle) } else { self.sources[shot] }
    }

    /// The most that any shot has.
    pub fn receiver_count(&self) -> usize {
        match &self.receivers {
            Receivers::Fixed(points) | Receivers::Moving(points) => points.len(),
            Receivers::PerShot(spreads) => spreads.shots.iter().map(|shot| shot.len()).max().unwrap_or(0),
        }
    }

    pub fn receivers_of(&self, shot: usize) -> Vec<Position> {
        match &self.receivers {
            Receivers::Fixed(points) => points.clone(),
            Receivers::Moving(offsets) => {
                let source = self.source_of(shot);
                offsets.iter().map(|&[x, y, z]| [source[X] + x, source[Y] + y, z]).collect()
            }
            Receivers::PerShot(spreads) => spreads.of(shot),
        }
    }

    /// The shots whose receivers differ: all of them, or only the first for a fixed spread.
    pub fn distinct_spreads(&self) -> std::ops::Range<usize> {
        0..if matches!(self.receivers, Receivers::Fixed(_)) { 1 } else { self.shots() }
    }

    /// Only these shots, and of their receivers those that `keeps`.
    pub fn cut_to(&self, shots: &[usize], keeps: impl Fn(Position) -> bool) -> Self {
        fn pick<T: Clone>(all: &[T], shots: &[usize]) -> Vec<T> {
            shots.iter().filter_map(|&shot| all.get(shot).or(all.first()).cloned()).collect()
        }
        let cut = |firing: &Firing| {
            let rows = |rows: &[Vec<f64>]| match firing.is_simultaneous {
                true => pick(rows, shots),
                false => vec![pick(&rows[0], shots)],
            };
            let wavelets = if firing.is_simultaneous { firing.wavelets.clone() } else { pick(&firing.wavelets, shots) };
            Arc::new(Firing { weights: rows(&firing.weights), delays: rows(&firing.delays), wavelets, ..*firing })
        };
        let kept = |&shot: &usize| self.receivers_of(shot).into_iter().filter(|&at| keeps(at)).collect();
        Self {
            sources: if self.is_simultaneous() { self.sources.clone() } else { pick(&self.sources, shots) },
            firing: self.firing.as_deref().map(cut),
            bump_radius: self.bump_radius,
            receivers: shots.iter().map(kept).collect(),
        }
    }
}
