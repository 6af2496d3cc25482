//! Writing a number for each node of a model, as SEG-Y, RSF or .npy.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use crate::array::encoding::ByteOrder;
use crate::array::{Precision, Values};
use crate::error::{Result, bad_input, require};
use crate::grid::{AXIS_NAMES, Region, Space, X, Y, Z};
use crate::io::arrays::npy;
use crate::io::format::Format;
use crate::io::segy::fields::{TRACE_HEADER, file, trace};
use crate::io::segy::writer::{file_header, fill};
use crate::model::Model;
use crate::store::Claim;

/// The format that a name asks for, if it can hold the model's grid.
pub fn format_for(path: &Path, model: &Model) -> Result<Format> {
    let format = Format::of_name(path)
        .filter(|format| matches!(format, Format::Hdf5 | Format::Segy | Format::Rsf | Format::Npy));
    let format =
        format.ok_or_else(|| bad_input!("{}: end the output's name in .h5, .sgy, .rsf or .npy", path.display()))?;
    require!(
        format != Format::Segy
            || (model.grid.shape[Z] <= 65_535 && depth_scalar(model).is_some() && scale(model) > 0.0),
        "{}: SEG-Y holds up to 65535 rows and a top of five digits, and this grid has {} rows and {} m. Write .rsf or .h5",
        path.display(),
        model.grid.shape[Z],
        model.grid.origin[Z]
    );
    Ok(format)
}

/// The spacing in millimetres, if the signed fields of revision 1 can hold it.
fn short_interval(model: &Model) -> Option<i64> {
    let (exact, whole) = (1e3 * model.grid.spacing, (1e3 * model.grid.spacing).round());
    ((exact - whole).abs() < 1e-6 && (1.0..=i16::MAX.into()).contains(&whole)).then_some(whole as i64)
}

/// What other programs may miss in such a file.
pub fn review(format: Format, model: &Model) -> Option<String> {
    (format == Format::Segy && short_interval(model).is_none()).then(|| {
        format!(
            "SEG-Y's sample interval holds whole millimetres up to 32.767 m, so it is left 0, and the spacing of {} m is in \
             revision 2's bytes 3273 to 3280. Give it by hand to programs that do not read those, or write .rsf",
            model.grid.spacing
        )
    })
}

/// What the first row's depth is multiplied by to be a short whole number.
fn depth_scalar(model: &Model) -> Option<f64> {
    let fits = |top: f64| (top - top.round()).abs() < 1e-6 && top.abs() <= i16::MAX.into();
    [1.0, 10.0, 100.0, 1000.0].into_iter().find(|scalar| fits(model.grid.origin[Z] * scalar))
}

fn on_map(model: &Model, [x, y]: [usize; 2]) -> [f64; 2] {
    let at = model.grid.rotation.on_map([
        model.grid.origin[X] + x as f64 * model.grid.spacing,
        model.grid.origin[Y] + y as f64 * model.grid.spacing,
        0.0,
    ]);
    model.line.map_or([at[X], at[Y]], |line| line.on_map(at[X]))
}

/// What coordinates are multiplied by. Zero if they are too large.
fn scale(model: &Model) -> f64 {
    let corners = Region::of([2, 2, 1])
        .columns()
        .flat_map(|ends| on_map(model, [X, Y].map(|axis| ends[axis] * (model.grid.shape[axis] - 1))));
    let farthest = crate::array::peak(corners);
    [1000.0, 100.0, 10.0, 1.0].into_iter().find(|scale| farthest * scale < i32::MAX.into()).unwrap_or(0.0)
}

/// `name` is one of a result's, such as `image`.
pub fn write(claim: &Claim, format: Format, model: &Model, name: &str, values: &Values) -> Result<()> {
    let is_too_large = || values.iter().any(|value| value.is_finite() && !(value as f32).is_finite());
    require!(
        format == Format::Npy || !(Precision::F32.underflows(values) || is_too_large()),
        "{}: this format holds f32, which has no room for numbers of the size of the {name}. Write .npy or .h5",
        claim.path.display()
    );
    save(claim, |sink| match format {
        Format::Segy => segy(sink, model, name, values),
        Format::Rsf => rsf(sink, model, name, values),
        _ => array(sink, &model.grid.sides(), values),
    })
}

pub fn write_array(claim: &Claim, shape: &[usize], values: &Values) -> Result<()> {
    save(claim, |sink| array(sink, shape, values))
}

fn save(claim: &Claim, write: impl FnOnce(&mut BufWriter<File>) -> std::io::Result<()>) -> Result<()> {
    let draft = claim.draft()?;
    let written = File::create(draft.path())
        .map(BufWriter::new)
        .and_then(|mut sink| write(&mut sink).and_then(|()| sink.flush()));
    written.map_err(|error| draft.failure(error))?;
    draft.commit()
}

fn array(sink: &mut impl Write, shape: &[usize], values: &Values) -> std::io::Result<()> {
    npy::write_header(sink, shape, values.precision())?;
    sink.write_all(values.bytes())
}

/// One file, with the numbers after the header.
fn rsf(sink: &mut impl Write, model: &Model, name: &str, values: &Values) -> std::io::Result<()> {
    for (number, &axis) in (1..).zip(model.grid.space().axes().iter().rev()) {
        let (side, first, step, label) =
            (model.grid.shape[axis], model.grid.origin[axis], model.grid.spacing, AXIS_NAMES[axis]);
        writeln!(
            sink,
            "n{number}={side} o{number}={first} d{number}={step} label{number}=\"{label}\" unit{number}=\"m\""
        )?;
    }
    write!(sink, "label=\"{name}\" data_format=\"native_float\" esize=4 in=\"stdin\"\n\x0c\x0c\x04")?;
    values.iter().try_for_each(|value| sink.write_all(&(value as f32).to_ne_bytes()))
}

/// A trace is a column, as is the custom for depth: the interval is in millimetres, and the delay in metres.
fn segy(sink: &mut impl Write, model: &Model, name: &str, values: &Values) -> std::io::Result<()> {
    let (rows, interval, scale) = (model.grid.shape[Z], short_interval(model).unwrap_or(0), scale(model));
    let revision = if interval > 0 { 1 } else { 2 };
    let (title, scalar) =
        (format!("{} IN DEPTH FROM FABERWAVE", name.to_uppercase()), depth_scalar(model).unwrap_or(1.0));
    let mut header = file_header(
        revision,
        vec![
            &title,
            "THE SAMPLE INTERVAL IS IN MILLIMETRES, AND THE DELAY IN METRES",
            "X IN BYTES 181-184, Y IN 185-188, SCALAR IN 71-72, METRES",
            "INLINE IN 189-192, CROSSLINE IN 193-196",
        ],
    );
    let fields = [
        (file::TRACES_PER_SHOT, 1),
        (file::INTERVAL, interval),
        (file::SAMPLES, rows as i64),
        (file::FORMAT, 5),
        (file::SORTING, 4),
        (file::UNITS, 1),
        (file::REVISION, revision << 8),
        (file::FIXED_LENGTH, 1),
    ];
    fill(ByteOrder::Big, &mut header, &fields);
    if revision == 2 {
        let long_interval = (1e3 * model.grid.spacing).to_bits() as i64;
        fill(ByteOrder::Big, &mut header, &[(file::LONG_INTERVAL, long_interval), (file::BYTE_ORDER, 0x0102_0304)]);
    }
    sink.write_all(&header)?;
    for (index, column) in model.grid.whole().columns().enumerate() {
        let ([x, y], number) = (on_map(model, column).map(|value| (value * scale).round() as i64), index as i64 + 1);
        let [inline, crossline] = if model.grid.space() == Space::Volume { column } else { [0, column[X]] };
        let fields = [
            (trace::IN_LINE, number),
            (trace::IN_FILE, number),
            (trace::ENSEMBLE, number),
            (trace::KIND, 1),
            (trace::COORDINATE_SCALAR, -scale as i64),
            (trace::COORDINATE_UNITS, 1),
            (trace::DELAY, (model.grid.origin[Z] * scalar).round() as i64),
            (trace::TIME_SCALAR, if scalar > 1.0 { -scalar as i64 } else { 1 }),
            (trace::SAMPLES, rows as i64),
            (trace::INTERVAL, interval),
            (trace::INLINE, inline as i64 + 1),
            (trace::CROSSLINE, crossline as i64 + 1),
        ];
        let mut bytes = vec![0; TRACE_HEADER];
        fill(ByteOrder::Big, &mut bytes, &fields);
        for [east, north] in [
            [trace::SOURCE_X, trace::SOURCE_Y],
            [trace::RECEIVER_X, trace::RECEIVER_Y],
            [trace::MIDPOINT_X, trace::MIDPOINT_Y],
        ] {
            fill(ByteOrder::Big, &mut bytes, &[(east, x), (north, y)]);
        }
        bytes.extend(values.range(index * rows..(index + 1) * rows).flat_map(|value| (value as f32).to_be_bytes()));
        sink.write_all(&bytes)?;
    }
    Ok(())
}

/// Where the whole result goes, beside a section.
pub fn whole_beside(section: &Path) -> std::path::PathBuf {
    section.with_extension(format!("{}.h5", crate::io::file::extension(section)))
}
