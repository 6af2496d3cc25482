//! What a trace's headers say of it.

use super::fields::{Header, extension, su, trace};
use super::reader::Reader;
use crate::array::encoding::Kind;
use crate::error::Result;
use crate::io::format::Format;
use crate::io::metadata::traces::{Caveat, Content, Label, Sensor, Traces};
use crate::survey::Component;

impl Header {
    /// Whether faberwave wrote it with vx and vy along the map's axes. If it turns them, it sets the data's use.
    fn has_map_axes(&self) -> bool {
        let are_equal = |a, b| self.signed(a) == self.signed(b);
        self.unsigned(trace::MARK) != 0
            && !self.bytes[trace::MARK.bytes()].starts_with(b"SEG")
            && self.bytes[trace::INTERVAL.bytes().end..trace::MARK.bytes().start].iter().all(|&byte| byte == 0)
            && self.signed(trace::DATA_USE) == 0
            && are_equal(trace::SHOT, trace::SOURCE_POINT)
            && are_equal(trace::DEPTH_SCALAR, trace::COORDINATE_SCALAR)
    }

    pub fn content(&self) -> Content {
        Content::Seismic(Some(match self.signed(trace::KIND) {
            2 | 3 => return Content::Dead,
            4..=10 | 18..=22 => return Content::Auxiliary,
            -1 | 23..=41 => return Content::Other,
            11 => Sensor::Plain(Component::P),
            12 | 15 => Sensor::Plain(Component::Vz),
            13 if self.has_map_axes() => Sensor::Plain(Component::Vy),
            14 if self.has_map_axes() => Sensor::Plain(Component::Vx),
            13 => Sensor::Crossline,
            14 => Sensor::Inline,
            16 => Sensor::Transverse,
            17 => Sensor::Radial,
            _ => return Content::Seismic(None),
        }))
    }
}

impl Reader {
    /// The constant, and the unit that the samples then have. SU, and files of revision 0, keep other things there.
    fn transduction(&self, header: &Header) -> (f64, i64) {
        let [mantissa, power, unit] = trace::TRANSDUCTION.map(|field| header.signed(field));
        let stored_unit = header.signed(trace::VALUE_UNIT);
        let is_unit = |unit: i64| (1..=9).contains(&unit);
        match self.format {
            Format::Su => (1.0, 0),
            _ if mantissa != 0 && power.abs() <= 30 && (is_unit(unit) || unit == 0 && is_unit(stored_unit)) => {
                (mantissa as f64 * 10f64.powi(power as i32), unit)
            }
            _ => (1.0, stored_unit),
        }
    }

    /// In seconds. A header's whole microseconds may be the binary header's interval, rounded.
    fn interval_of(&self, header: &Header) -> Option<f64> {
        let own = header.signed(trace::INTERVAL) as f64;
        let own = if self.format == Format::Su { header.unsigned(trace::INTERVAL) as f64 } else { own };
        let differs = own > 0.0 && self.interval.is_none_or(|usual| (own - usual).abs() >= 1.0);
        Some(if differs { own } else { self.interval? } / 1e6)
    }
}

impl Traces for Reader {
    fn count(&self) -> usize {
        self.traces
    }

    fn label(&mut self, index: usize) -> Result<Label> {
        let header = self.header(index)?;
        let [source, receiver, _] = header.places();
        let (offset, apart) =
            (header.signed(trace::OFFSET).abs() as f64, (source[0] - receiver[0]).hypot(source[1] - receiver[1]));
        let elevations = [
            header.vertical(trace::SOURCE_ELEVATION, extension::SOURCE_ELEVATION),
            header.vertical(trace::RECEIVER_ELEVATION, extension::RECEIVER_ELEVATION),
        ];
        let depths = [
            header.vertical(trace::SOURCE_DEPTH, extension::SOURCE_DEPTH),
            header.extended(extension::RECEIVER_DEPTH).unwrap_or(0.0),
        ];
        let [source, receiver] = [(source, 0), (receiver, 1)]
            .map(|([x, y], at)| [x, y, depths[at] - elevations[at]].map(|value| value * self.unit));
        let of_su = |field| header.float(field).filter(|_| self.format == Format::Su);
        let seconds = |field| self.time(&header, field) / 1e3;

        let (interval, (constant, unit)) = (self.interval_of(&header), self.transduction(&header));
        let weighting = Some(header.signed(trace::WEIGHTING)).filter(|power| power.abs() <= 200).unwrap_or(0) as f64;
        // Programs that turn integers into floats apply it, and leave it in the header.
        let are_integers = matches!(self.encoding.kind, Kind::Signed | Kind::Unsigned);
        let usual = self.interval.filter(|_| self.format == Format::Segy).map(|usual| usual / 1e6);
        let caveats = [
            (Caveat::Statics, crate::array::peak(trace::STATICS.map(seconds))),
            (Caveat::Gain, header.signed(trace::GAIN).abs() as f64),
            (Caveat::AmplitudeRecovery, self.shared.has_recovery.into()),
            (Caveat::Weighting, if are_integers { 0.0 } else { weighting }),
            (Caveat::VerticalSum, Some(header.signed(trace::VERTICAL_SUM)).filter(|&sum| sum > 1).unwrap_or(0) as f64),
            (Caveat::Displacement, (unit == 5).into()),
            (Caveat::Acceleration, (unit == 7).into()),
            (Caveat::Interval, usual.filter(|_| usual != interval).unwrap_or(0.0)),
        ];
        Ok(Label {
            record: header.signed(trace::SHOT),
            channel: header.signed(trace::IN_SHOT),
            content: header.content(),
            source,
            receiver,
            elevations: elevations.map(|elevation| elevation * self.unit),
            water_depth: self.unit
                * header.vertical(trace::RECEIVER_WATER_DEPTH, extension::RECEIVER_WATER_DEPTH).abs(),
            angles: header
                .is_in_degrees()
                .then(|| (offset > 2.0).then(|| (apart - offset).abs() <= 1.0 + 0.02 * offset)),
            inline: self.shared.inline,
            start: Some(seconds(trace::DELAY)).filter(|&delay| delay != 0.0).or(of_su(su::F1)).unwrap_or(0.0),
            interval: interval.or(of_su(su::D1)),
            samples: self.samples_of(index),
            mute: Some(trace::MUTE.map(seconds)).filter(|&times| times != [0.0; 2]),
            factor: Some(constant * if are_integers { (-weighting).exp2() } else { 1.0 }),
            reversed: self.shared.reversed,
            caveats: caveats.into_iter().filter(|(_, size)| *size != 0.0).collect(),
            station: None,
            was_unlabelled: !(11..=14).contains(&header.signed(trace::KIND)),
        })
    }

    fn values(&mut self, index: usize) -> Result<Vec<f64>> {
        Ok(self.read(index..index + 1)?.iter().take(self.samples_of(index)).collect())
    }
}
