//! Opening a file of traces, and the traces that lie in arrays: a result, a .npy file, or memory.

use std::path::Path;
use std::sync::Arc;

use super::arrays::npy;
use super::format::{Format, Options};
use super::gzip::Unpacked;
use super::metadata::traces::{Content, Label, Origin, Sensor, Traces};
use super::stations::{miniseed, sac};
use super::{hdf, seg2, segy};
use crate::array::{Array, Values};
use crate::error::{Result, bad_input, require};
use crate::grid::{Position, X};
use crate::survey::Component;

type Load<T> = Box<dyn FnMut(usize) -> Result<T> + Send>;

/// Keeps the last shot that was asked for.
struct Latest<T> {
    load: Load<T>,
    held: Option<(usize, T)>,
}

impl<T> Latest<T> {
    fn new(load: impl FnMut(usize) -> Result<T> + Send + 'static) -> Self {
        Self { load: Box::new(load), held: None }
    }

    fn get(&mut self, shot: usize) -> Result<&T> {
        let held = match self.held.take().filter(|(known, _)| *known == shot) {
            Some(held) => held,
            None => (shot, (self.load)(shot)?),
        };
        Ok(&self.held.insert(held).1)
    }
}

pub struct Cube {
    /// Shots, components, receivers and samples.
    sides: [usize; 4],
    origin: Origin,
    values: Latest<Values>,
    /// The source, then the receivers.
    positions: Option<Latest<Vec<Position>>>,
    numbers: Vec<usize>,
    components: Vec<Component>,
    time: Option<(f64, f64)>,
}

impl Cube {
    fn new(shape: &[usize], values: Latest<Values>) -> Result<Self> {
        let sides = match *shape {
            [receivers, samples] => [1, 1, receivers, samples],
            [shots, receivers, samples] => [shots, 1, receivers, samples],
            [shots, components, receivers, samples] => [shots, components, receivers, samples],
            _ => [0; 4],
        };
        require!(!sides.contains(&0), "the data has the shape {shape:?}. Give [shot, receiver, sample]");
        let (positions, numbers, components, time) = Default::default();
        Ok(Self { sides, origin: Origin::Array(shape.into()), values, positions, numbers, components, time })
    }

    pub fn of_array(array: Arc<Array>) -> Result<Self> {
        let (shape, shots) = (array.shape.clone(), if array.shape.len() > 2 { array.shape[0] } else { 1 });
        let each = array.values.len() / shots.max(1);
        Self::new(&shape, Latest::new(move |shot| Ok(array.values.part(shot * each..(shot + 1) * each))))
    }

    pub fn of_npy(path: &Path) -> Result<Self> {
        match npy::Reader::open(path).ok().filter(|file| file.shape.len() > 2) {
            Some(mut file) => Self::new(&file.shape.clone(), Latest::new(move |shot| file.entry(shot))),
            None => Self::of_array(Arc::new(super::any_format::read(path, &Options::default(), &[])?.array)),
        }
    }

    pub fn of_hdf5(file: hdf::Reader) -> Result<Self> {
        let [shots, receivers, samples] = file.shape("traces")?[..] else {
            return Err(bad_input!("/traces is not [shot, receiver, sample]"));
        };
        let (components, names): (Vec<_>, Vec<_>) = file.components("traces")?.into_iter().unzip();
        let (for_values, for_positions) = (file.clone(), file.clone());
        let values = Latest::new(move |shot| {
            let mut all = Values::zeros(for_values.precision("traces")?, 0);
            for name in &names {
                let part = for_values.read(name, &[shot])?;
                require!(part.shape == [receivers, samples], "/{name} does not have the shape of /traces");
                all.append(part.values.into_precision(all.precision()));
            }
            Ok(all)
        });
        let positions = Latest::new(move |shot| {
            Ok([&for_positions.positions("sources", shot)?[..1], &for_positions.positions("receivers", shot)?].concat())
        });
        Ok(Self {
            origin: Origin::Result,
            positions: (file.has("sources") && file.has("receivers")).then_some(positions),
            numbers: if file.has("shots") { file.shot_indices()? } else { Vec::new() },
            time: Some(file.axis("time")?),
            ..Self {
                components: components.clone(),
                ..Self::new(&[shots, components.len(), receivers, samples], values)?
            }
        })
    }
}

impl Traces for Cube {
    fn count(&self) -> usize {
        self.sides[..3].iter().product()
    }

    fn label(&mut self, trace: usize) -> Result<Label> {
        let [_, components, receivers, samples] = self.sides;
        let (shot, channel) = (trace / (components * receivers), trace % (components * receivers));
        let positions = self.positions.as_mut().map(|positions| positions.get(shot)).transpose()?;
        let receiver =
            positions.map_or(Some(&[0.0; 3]), |all| all.get(1 + channel % receivers).filter(|at| !at[X].is_nan()));
        Ok(Label {
            record: self.numbers.get(shot).copied().unwrap_or(shot) as i64,
            channel: channel as i64 + 1,
            content: receiver.map_or(Content::Padding, |_| {
                Content::Seismic(self.components.get(channel / receivers).copied().map(Sensor::Plain))
            }),
            source: positions.map_or([0.0; 3], |all| all[0]),
            receiver: receiver.copied().unwrap_or_default(),
            start: self.time.map_or(0.0, |(start, _)| start),
            interval: self.time.map(|(_, interval)| interval),
            samples,
            ..Label::default()
        })
    }

    fn values(&mut self, trace: usize) -> Result<Vec<f64>> {
        let (each, samples) = (self.sides[1] * self.sides[2], self.sides[3]);
        Ok(self.values.get(trace / each)?.range(trace % each * samples..(trace % each + 1) * samples).collect())
    }

    fn origin(&self) -> Origin {
        self.origin.clone()
    }
}

/// Nothing if the format holds no traces.
pub fn open(file: &Unpacked, format: Option<Format>) -> Result<Option<Box<dyn Traces>>> {
    let path: &Path = file.path();
    Ok(Some(match format.map_or_else(|| Format::of_file(path), |format| Ok(Some(format)))? {
        Some(format @ (Format::Segy | Format::Su)) => Box::new(segy::Reader::open(path, format)?),
        Some(Format::Seg2) => Box::new(seg2::Reader::open(path)?),
        Some(Format::Miniseed) => Box::new(miniseed::Reader::open(path)?),
        Some(Format::Sac) => Box::new(sac::Reader::open(path)?),
        Some(Format::Hdf5) => Box::new(Cube::of_hdf5(hdf::Reader::open(path)?)?),
        Some(Format::Npy) => Box::new(Cube::of_npy(path)?),
        _ => return Ok(None),
    }))
}
