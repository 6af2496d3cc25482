//! Writing gathers as SEG-Y revision 1 (big-endian) or Seismic Unix (either order), in IEEE float32.

use std::io::Write;

use super::fields::{FILE_HEADER, Field, INLINE_NOTE, TRACE_HEADER, ebcdic, file, trace};
use crate::array::Values;
use crate::array::encoding::ByteOrder;
use crate::error::{Result, require};
use crate::grid::{Space, X, Y, Z};
use crate::io::format::Format;
use crate::io::metadata::contents::{Contents, Gather};
use crate::survey::Component;

/// Two-byte fields are signed in revision 1. Readers agree on taking the sample count as unsigned.
const MAX_SHORT: usize = i16::MAX as usize;
const MAX_SAMPLES: usize = u16::MAX as usize;

/// The standard has codes for in-line and cross-line, which in a rotated model are not a job's vx and vy.
#[derive(Clone, Copy)]
pub struct Horizontals {
    degrees: f64,
    /// The places of vx and vy, and how many components there are.
    places: [usize; 2],
    components: usize,
}

impl Horizontals {
    /// Nothing if there is nothing to turn, or if one of the two is missing.
    pub fn of(contents: &Contents) -> Option<Self> {
        let (all, degrees) = (&contents.components, contents.model.grid.rotation.degrees);
        let [x, y] = [Component::Vx, Component::Vy].map(|wanted| all.iter().position(|&found| found == wanted));
        (degrees != 0.0).then_some(Self { degrees, places: [x?, y?], components: all.len() })
    }

    /// A shot's traces along the model's axes, or with a `sign` of −1 back from those.
    pub fn turned(self, traces: &Values, sign: f64) -> Values {
        let (mut turned, each) = (traces.clone(), traces.len() / self.components);
        let (sin, cos) = (sign * self.degrees).to_radians().sin_cos();
        for [x, y] in (0..each).map(|at| self.places.map(|place| place * each + at)) {
            turned.set(x, cos * traces.get(x) + sin * traces.get(y));
            turned.set(y, cos * traces.get(y) - sin * traces.get(x));
        }
        turned
    }
}

pub struct Headers {
    format: Format,
    order: ByteOrder,
    mark: u64,
    microseconds: i64,
    /// What positions are multiplied by.
    scale: f64,
    space: Space,
    components: Vec<Component>,
    is_rotated: bool,
    horizontals: Option<Horizontals>,
    traces_written: i64,
}

impl Headers {
    /// Refuses what the headers cannot hold.
    pub fn new(format: Format, order: ByteOrder, contents: &Contents) -> Result<Self> {
        let (interval, samples) = (contents.time.interval, contents.time.samples());
        let microseconds = (interval * 1e6).round();
        let mend = "or write HDF5";
        require!(
            (interval * 1e6 - microseconds).abs() < 1e-6 && (1.0..=MAX_SHORT as f64).contains(&microseconds),
            "time.sample_interval = {interval} does not fit a trace header, which takes whole microseconds up to \
             {MAX_SHORT}. Change it, {mend}"
        );
        require!(
            samples <= MAX_SAMPLES,
            "{samples} samples do not fit a trace header, which takes {MAX_SAMPLES}. Shorten time.duration, {mend}"
        );
        require!(
            (contents.traces() <= MAX_SHORT || format == Format::Su)
                && contents.traces() * contents.shots <= i32::MAX as usize,
            "{} receivers a shot do not fit the headers, which take {MAX_SHORT}, and 2³¹ in all. Use fewer, {mend}",
            contents.traces()
        );
        let model = &contents.model;
        let farthest = crate::array::peak(model.grid.corners().as_flattened());
        let scale =
            [1000.0, 100.0, 10.0, 1.0].into_iter().find(|scale| farthest * scale < i32::MAX.into()).unwrap_or(0.0);
        let scale = if model.grid.spacing < 0.1 && farthest * 1e4 < i32::MAX.into() { 1e4 } else { scale };
        require!(
            scale * model.grid.spacing >= 10.0,
            "positions up to {farthest} m on cells of {} m do not fit a trace header. Move model.origin nearer to 0, \
             {mend}",
            model.grid.spacing
        );
        Ok(Self {
            format,
            order,
            mark: contents.mark(),
            microseconds: microseconds as i64,
            scale,
            space: model.grid.space(),
            components: contents.components.clone(),
            is_rotated: model.grid.rotation.degrees != 0.0,
            horizontals: Horizontals::of(contents),
            traces_written: 0,
        })
    }

    pub fn begin(&self, sink: &mut impl Write, contents: &Contents) -> std::io::Result<()> {
        if self.format == Format::Su {
            return Ok(());
        }
        let mut lines = vec![
            if contents.model.parameters.is_empty() {
                "SYNTHETIC ACOUSTIC SHOT GATHERS FROM FABERWAVE"
            } else {
                "SYNTHETIC SHOT GATHERS FROM FABERWAVE"
            },
            "SHOT NUMBER IN BYTES 9-12 AND RECEIVER NUMBER IN 13-16, BOTH FROM 1",
            "SOURCE X IN 73-76, RECEIVER X IN 81-84, SCALAR IN 71-72, METRES",
            "SOURCE DEPTH IN 49-52, RECEIVER ELEVATION IN 41-44, SCALAR IN 69-70",
            "OFFSET IN 37-40, WHOLE METRES",
        ];
        lines.extend((self.space == Space::Volume).then_some("SOURCE Y IN 77-80, RECEIVER Y IN 85-88"));
        let names: Vec<&str> = self.components.iter().map(|component| component.name()).collect();
        let order = format!("EACH SHOT HAS ALL RECEIVERS OF {} IN TURN, Z DOWN", names.join(", ").to_uppercase());
        lines.extend((self.components != [Component::P]).then_some(order.as_str()));
        let inline = self.horizontals.map(|Horizontals { degrees, .. }| format!("{INLINE_NOTE}{degrees:.9}"));
        lines.extend(inline.iter().flat_map(|inline| ["VX AND VY ARE TURNED TO IN-LINE AND CROSS-LINE", inline]));
        let mut header = file_header(1, lines);
        let fields = [
            (file::TRACES_PER_SHOT, contents.traces() as i64),
            (file::INTERVAL, self.microseconds),
            (file::SAMPLES, contents.time.samples() as i64),
            (file::FORMAT, 5),
            (file::SORTING, 1),
            (file::UNITS, 1),
            (file::REVISION, 0x100),
            (file::FIXED_LENGTH, 1),
        ];
        fill(self.order, &mut header, &fields);
        sink.write_all(&header)
    }

    pub fn write(&mut self, sink: &mut impl Write, gather: &Gather) -> std::io::Result<()> {
        let count = self.components.len() * gather.receivers.len();
        let samples = gather.shot.traces.len() / count;
        let scaled = |metres: f64| (metres * self.scale).round() as i64;
        let turned = self.horizontals.map(|horizontals| horizontals.turned(&gather.shot.traces, 1.0));
        let traces = turned.as_ref().unwrap_or(&gather.shot.traces);
        for (index, receiver) in gather.receivers.iter().cycle().take(count).enumerate() {
            let number = self.traces_written + index as i64 + 1;
            let [dx, dy] = [X, Y].map(|axis| receiver[axis] - gather.source[axis]);
            let fields = [
                (trace::IN_LINE, number),
                (trace::IN_FILE, number),
                (trace::SHOT, gather.index as i64 + 1),
                (trace::SOURCE_POINT, gather.index as i64 + 1),
                (trace::IN_SHOT, (index % gather.receivers.len()) as i64 + 1),
                (trace::KIND, self.code(index / gather.receivers.len())),
                (trace::DATA_USE, turned.is_some().into()),
                (trace::OFFSET, if self.space == Space::Volume { dx.hypot(dy) } else { dx }.round() as i64),
                (trace::RECEIVER_ELEVATION, scaled(-receiver[Z])),
                (trace::SOURCE_DEPTH, scaled(gather.source[Z])),
                (trace::DEPTH_SCALAR, -self.scale as i64),
                (trace::COORDINATE_SCALAR, -self.scale as i64),
                (trace::SOURCE_X, scaled(gather.source[X])),
                (trace::SOURCE_Y, scaled(gather.source[Y])),
                (trace::RECEIVER_X, scaled(receiver[X])),
                (trace::RECEIVER_Y, scaled(receiver[Y])),
                (trace::COORDINATE_UNITS, 1),
                (trace::SAMPLES, samples as i64),
                (trace::INTERVAL, self.microseconds),
                (trace::MARK, self.mark as i64),
            ];
            let mut bytes = vec![0; TRACE_HEADER];
            fill(self.order, &mut bytes, &fields);
            let encode = if self.order == ByteOrder::Big { f32::to_be_bytes } else { f32::to_le_bytes };
            bytes.extend(traces.range(index * samples..(index + 1) * samples).flat_map(|value| encode(value as f32)));
            sink.write_all(&bytes)?;
        }
        self.traces_written += count as i64;
        Ok(())
    }

    /// The standard's: a pressure sensor, or a vertical, cross-line or in-line geophone. Else plain seismic data.
    fn code(&self, component: usize) -> i64 {
        match self.components[component] {
            Component::P if self.components.len() > 1 => 11,
            Component::Vz => 12,
            Component::Vx | Component::Vy if self.is_rotated && self.horizontals.is_none() => 1,
            Component::Vy => 13,
            Component::Vx => 14,
            _ => 1,
        }
    }
}

pub fn fill(order: ByteOrder, header: &mut [u8], fields: &[(Field, i64)]) {
    for &(field, value) in fields {
        let bytes = &mut header[field.bytes()];
        bytes.copy_from_slice(&value.to_le_bytes()[..bytes.len()]);
        if order == ByteOrder::Big {
            bytes.reverse();
        }
    }
}

/// With this text, and its fields still empty.
pub fn file_header(revision: i64, mut lines: Vec<&str>) -> Vec<u8> {
    lines.resize(38, "");
    lines.extend([if revision == 1 { "SEG Y REV1" } else { "SEG-Y_REV2.0" }, "END TEXTUAL HEADER"]);
    let text: String = lines.iter().zip(1..).map(|(line, number)| format!("C{number:2} {line:76}")).collect();
    let mut header: Vec<u8> = text.bytes().map(ebcdic).collect();
    header.resize(FILE_HEADER, 0);
    header
}
