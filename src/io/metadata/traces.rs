//! Any file of recorded traces, a trace at a time.

use crate::error::Result;
use crate::grid::Position;
use crate::survey::Component;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Content {
    /// Of this component, if the file says.
    Seismic(Option<Component>),
    Dead,
    /// A time break, a sweep, a signature or the like.
    Auxiliary,
    /// An array's room for a receiver that the shot does not have.
    Padding,
}

/// What a file says of one trace.
#[derive(Debug, Clone, Copy)]
pub struct Label {
    pub record: i64,
    pub channel: i64,
    pub content: Content,
    /// On the map, in metres. Zero where the file has none.
    pub source: Position,
    pub receiver: Position,
    /// If the coordinates are flagged as angles: whether the offset shows them to be lengths, if it can tell.
    pub angles: Option<Option<bool>>,
    /// The first sample's time, in seconds.
    pub start: f64,
    pub interval: Option<f64>,
    pub samples: usize,
}

/// How far a file's labels can be taken at their word.
#[derive(Debug, Clone, PartialEq)]
pub enum Origin {
    Field,
    /// A result of faberwave, whose records have the numbers of its survey's shots.
    Result,
    /// An array of this shape, with no labels.
    Array(Vec<usize>),
}

pub trait Traces: Send {
    fn count(&self) -> usize;

    fn label(&mut self, trace: usize) -> Result<Label>;

    fn values(&mut self, trace: usize) -> Result<Vec<f64>>;

    fn origin(&self) -> Origin {
        Origin::Field
    }
}
