//! Any file of recorded traces, a trace at a time.

use std::path::Path;

use super::format::Format;
use super::gzip::Unpacked;
use super::trace_arrays::Cube;
use super::{hdf, seg2, segy};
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
    /// faberwave's own result, whose records have the numbers of its survey's shots.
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

/// Nothing if the format holds no traces.
pub fn open(file: &Unpacked, format: Option<Format>) -> Result<Option<Box<dyn Traces>>> {
    let path: &Path = file.path();
    Ok(Some(match format.map_or_else(|| Format::of_file(path), |format| Ok(Some(format)))? {
        Some(format @ (Format::Segy | Format::Su)) => Box::new(segy::Reader::open(path, format)?),
        Some(Format::Seg2) => Box::new(seg2::Reader::open(path)?),
        Some(Format::Hdf5) => Box::new(Cube::of_hdf5(hdf::Reader::open(path)?)?),
        Some(Format::Npy) => Box::new(Cube::of_npy(path)?),
        _ => return Ok(None),
    }))
}
