//! A SEG-Y file that faberwave wrote, taken apart so that tests can spoil it.

pub const RECORD: usize = 9;
pub const CHANNEL: usize = 13;
pub const KIND: usize = 29;
pub const SOURCE_X: usize = 73;
pub const RECEIVER_X: usize = 81;
pub const UNITS: usize = 89;
pub const DELAY: usize = 109;
pub const INTERVAL: usize = 117;

#[derive(Clone)]
pub struct Trace {
    header: Vec<u8>,
    pub samples: Vec<f32>,
}

#[derive(Clone)]
pub struct Segy {
    head: Vec<u8>,
    pub traces: Vec<Trace>,
}

impl Trace {
    fn width(byte: usize) -> usize {
        if [KIND, UNITS, DELAY, INTERVAL, 115].contains(&byte) { 2 } else { 4 }
    }

    pub fn get(&self, byte: usize) -> i32 {
        let bytes = &self.header[byte - 1..][..Self::width(byte)];
        bytes[1..].iter().fold((bytes[0] as i8).into(), |value, &byte| value << 8 | i32::from(byte))
    }

    pub fn set(&mut self, byte: usize, value: i32) {
        self.header[byte - 1..][..Self::width(byte)].copy_from_slice(&value.to_be_bytes()[4 - Self::width(byte)..]);
    }

    /// `place` takes x in metres, and gives x and y.
    pub fn put_on_map(&mut self, place: impl Fn(f64) -> [f64; 2]) {
        for byte in [SOURCE_X, RECEIVER_X] {
            let at = place(f64::from(self.get(byte)) / 1e3).map(|value| (100.0 * value).round() as i32);
            (0..2).for_each(|axis| self.set(byte + 4 * axis, at[axis]));
        }
        self.header[70..72].copy_from_slice(&(-100i16).to_be_bytes());
    }
}

impl Segy {
    pub fn new(bytes: &[u8]) -> Self {
        let samples = usize::from(u16::from_be_bytes([bytes[3220], bytes[3221]]));
        let trace = |bytes: &[u8]| Trace {
            header: bytes[..240].into(),
            samples: bytes[240..].as_chunks().0.iter().map(|&bytes| f32::from_be_bytes(bytes)).collect(),
        };
        Self { head: bytes[..3600].into(), traces: bytes[3600..].chunks(240 + 4 * samples).map(trace).collect() }
    }

    /// `change` gets each trace's number too.
    pub fn each(&self, mut change: impl FnMut(usize, &mut Trace)) -> Self {
        let mut changed = self.clone();
        changed.traces.iter_mut().enumerate().for_each(|(index, trace)| change(index, trace));
        changed
    }

    pub fn scaled(&self, factor: f32) -> Self {
        self.each(|_, trace| trace.samples.iter_mut().for_each(|value| *value *= factor))
    }

    pub fn keeping(&self, keeps: impl Fn(usize) -> bool) -> Self {
        let kept = self.traces.iter().enumerate().filter(|(index, _)| keeps(*index));
        Self { head: self.head.clone(), traces: kept.map(|(_, trace)| trace.clone()).collect() }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let (mut bytes, samples) = (self.head.clone(), self.traces[0].samples.len());
        bytes[3220..3222].copy_from_slice(&(samples as u16).to_be_bytes());
        for mut trace in self.traces.iter().cloned() {
            trace.set(115, samples as i32);
            bytes.extend(trace.header.into_iter().chain(trace.samples.iter().flat_map(|value| value.to_be_bytes())));
        }
        bytes
    }
}
