//! Any file of recorded traces, a trace at a time.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::grid::Position;
use crate::survey::Component;
use crate::units::short;

/// What a trace measures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Sensor {
    /// As a job records it, along the map's axes.
    Plain(Component),
    Inline,
    Crossline,
    /// One of those two.
    Horizontal,
    /// Away from the source, and at right angles to that as y is to x.
    Radial,
    Transverse,
}

impl Sensor {
    const TURNED: [Self; 4] = [Self::Inline, Self::Crossline, Self::Radial, Self::Transverse];

    /// Those that a user can name.
    pub fn all() -> impl Iterator<Item = Self> {
        Component::of_receivers().into_iter().map(Self::Plain).chain(Self::TURNED)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Plain(component) => component.name(),
            Self::Inline => "inline",
            Self::Crossline => "crossline",
            Self::Horizontal => "horizontal",
            Self::Radial => "radial",
            Self::Transverse => "transverse",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|known| known.name() == name.trim().to_lowercase().replace('-', ""))
    }

    /// Whether it takes the place of a job's `component`, before any rotation.
    pub fn stands_for(self, component: Component) -> bool {
        match self {
            Self::Plain(own) => own == component,
            Self::Inline | Self::Radial => component == Component::Vx,
            Self::Crossline | Self::Transverse => component == Component::Vy,
            Self::Horizontal => matches!(component, Component::Vx | Component::Vy),
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Content {
    /// Of this sensor, if the file says.
    Seismic(Option<Sensor>),
    Dead,
    /// A time break, a sweep, a signature or the like.
    Auxiliary,
    /// Coded as none of these. It is auxiliary if its file has seismic traces.
    Other,
    /// An array's room for a receiver that the shot does not have.
    #[default]
    Padding,
}

/// What a header says was done to a trace, or is wrong with it, and faberwave does not undo.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Caveat {
    /// With their size in seconds.
    Statics,
    /// In dB.
    Gain,
    AmplitudeRecovery,
    /// With its power of two.
    Weighting,
    /// With the number of traces summed.
    VerticalSum,
    Acceleration,
    Displacement,
    /// With the binary header's, in seconds.
    Interval,
}

impl Caveat {
    /// For this many traces, of which the largest has this `size`.
    pub fn warning(self, traces: usize, size: f64) -> String {
        let (size, by_size) = (short(size), "If that leaves their sizes wrong, set imaging.balance = true");
        let what = match self {
            Self::Statics => format!(
                "have statics of up to {size} s in their headers, which are neither applied nor undone. \
                 The modelled traces have none, so give data without them"
            ),
            Self::Gain => format!("have an instrument gain of up to {size} dB, which is not undone. {by_size}"),
            Self::AmplitudeRecovery => "have had their amplitudes recovered, as by AGC, which is not undone. \
                 Give raw data, or set imaging.balance = true"
                .into(),
            Self::Weighting => {
                format!("have a weighting factor of up to 2^-{size}, which is applied only to integers. {by_size}")
            }
            Self::VerticalSum => format!("are sums of up to {size} records, and are not divided by that. {by_size}"),
            Self::Acceleration | Self::Displacement => format!(
                "are flagged as {}, and are fitted as velocity. Convert them, or if all are so, set \
                 imaging.wavelet = \"estimate\"",
                if self == Self::Acceleration { "acceleration" } else { "displacement" }
            ),
            Self::Interval => format!(
                "have another sample interval than the binary header's {size} s. Their own holds; \
                 set imaging.sample_interval if it is wrong"
            ),
        };
        format!("{traces} traces of the data {what}")
    }
}

/// A trace of a format that has names and dates in place of shots and channels.
#[derive(Debug, Clone, Default)]
pub struct Station {
    pub name: String,
    pub channel: String,
    /// The seconds since 1970 that its `start` counts from, unless that is the shot.
    pub epoch: Option<f64>,
}

/// What a file says of one trace.
#[derive(Debug, Clone, Default)]
pub struct Label {
    pub record: i64,
    pub channel: i64,
    pub content: Content,
    /// On the map, in metres. Zero where the file has none.
    pub source: Position,
    pub receiver: Position,
    /// The elevations that went into those two, and the water's depth at the receiver.
    pub elevations: [f64; 2],
    pub water_depth: f64,
    /// If the coordinates are flagged as angles: whether the offset shows them to be lengths, if it can tell.
    pub angles: Option<Option<bool>>,
    /// The in-line direction, in degrees from x towards y.
    pub inline: Option<f64>,
    /// The first sample's time, in seconds.
    pub start: f64,
    pub interval: Option<f64>,
    pub samples: usize,
    /// The times at which a mute starts and ends.
    pub mute: Option<[f64; 2]>,
    /// What the samples are to be multiplied by.
    pub factor: Option<f64>,
    /// The component whose sign is not a job's, in which pressure is compression and z is down.
    pub reversed: Option<Component>,
    pub caveats: Vec<(Caveat, f64)>,
    pub station: Option<Station>,
    /// Whether 51370dd took the `content` for seismic data of any component.
    pub was_unlabelled: bool,
}

impl Label {
    /// Of a SEED channel code such as `HHZ`. Its vertical is up, and its transverse is clockwise from its radial.
    pub fn of_station(station: Station) -> Self {
        let code = station.channel.to_ascii_uppercase().into_bytes();
        let instrument = code.get(1).filter(|_| code.len() == 3);
        let sensor = match (instrument, code.last()) {
            (Some(b'D'), _) => Some(Sensor::Plain(Component::P)),
            _ if code.len() != 1 && code.len() != 3 => None,
            (_, Some(b'E')) => Some(Sensor::Plain(Component::Vx)),
            (_, Some(b'N')) => Some(Sensor::Plain(Component::Vy)),
            (_, Some(b'Z')) => Some(Sensor::Plain(Component::Vz)),
            (_, Some(b'R')) => Some(Sensor::Radial),
            (_, Some(b'T')) => Some(Sensor::Transverse),
            _ => None,
        };
        Self {
            content: Content::Seismic(sensor),
            factor: (sensor == Some(Sensor::Transverse)).then_some(-1.0),
            reversed: (code.last() == Some(&b'Z')).then_some(Component::Vz),
            caveats: Vec::from_iter((instrument == Some(&b'N')).then_some((Caveat::Acceleration, 0.0))),
            station: Some(station),
            ..Self::default()
        }
    }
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
