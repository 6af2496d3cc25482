//! A wavelet from a table, an array or a trace.

use std::path::Path;

use super::format::{Format, Options};
use super::gzip::Unpacked;
use super::metadata::heading::{PointKind, Quantity, is_known};
use super::metadata::traces::{Label, Traces};
use super::tables::table::Table;
use super::{any_format, segy, text};
use crate::array::Array;
use crate::error::{Result, bad_input, require};
use crate::limits;
use crate::units::names;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Samples {
    pub values: Vec<f64>,
    /// The time of the first and the interval, if the file gives them.
    pub start: f64,
    pub interval: Option<f64>,
    /// Whether the file names the unit of its times.
    pub has_unit: bool,
}

/// `trace` chooses among those of a SEG-Y or SU file. Also gives the other files that were read.
pub fn read(path: &Path, trace: Option<usize>) -> Result<(Samples, Vec<std::path::PathBuf>)> {
    let unpacked = Unpacked::new(path)?;
    let format = Format::of_file(unpacked.path())?;
    require!(
        trace.is_none() || matches!(format, Some(Format::Segy | Format::Su)),
        "wavelet.trace is for SEG-Y and SU. Remove it"
    );
    let samples = match format {
        Some(format @ (Format::Segy | Format::Su)) => {
            let mut file = segy::Reader::open(unpacked.path(), format)?;
            let index = trace.or((file.traces == 1).then_some(0)).filter(|&index| index < file.traces);
            let index = index.ok_or_else(|| {
                bad_input!("it has {} traces. Set wavelet.trace to one from 0 to {}", file.traces, file.traces - 1)
            })?;
            of_trace(&mut file, index)
        }
        Some(Format::Text) | None => parse(&text::read(unpacked.path())?),
        Some(_) => {
            let mut dataset = any_format::read(path, &Options { least_axes: 1, ..Options::default() }, &["wavelet"])?;
            dataset.squeeze();
            let samples = match dataset.axes[..] {
                [ref axis] => Samples {
                    start: axis.first.unwrap_or(0.0),
                    interval: axis.step.filter(|step| *step > 0.0),
                    ..from_array(&dataset.array)?
                },
                _ => from_array(&dataset.array)?,
            };
            return Ok((samples, dataset.files));
        }
    };
    Ok((samples?, Vec::new()))
}

fn of_trace(file: &mut dyn Traces, index: usize) -> Result<Samples> {
    let Label { start, interval, .. } = file.label(index)?;
    checked(Samples { values: file.values(index)?, start, interval, has_unit: true })
}

/// A wavelet for each trace of a file, or for each row of its array.
pub fn read_each(path: &Path) -> Result<Vec<Samples>> {
    let unpacked = Unpacked::new(path)?;
    let Some(format @ (Format::Segy | Format::Su)) = Format::of_file(unpacked.path())? else {
        return from_rows(&any_format::read(path, &Options::default(), &["wavelet"])?.array);
    };
    let mut file = segy::Reader::open(unpacked.path(), format)?;
    (0..file.traces).map(|index| of_trace(&mut file, index)).collect()
}

pub fn from_rows(array: &Array) -> Result<Vec<Samples>> {
    let [(1..), samples @ (1..)] = array.shape[..] else {
        return Err(bad_input!("its shape is {:?}. With wavelet.each, give [source, sample]", array.shape));
    };
    array.to_f64().chunks(samples).map(|row| checked(Samples { values: row.into(), ..Samples::default() })).collect()
}

pub fn from_array(array: &Array) -> Result<Samples> {
    match array.shape[..] {
        [_] | [_, 1] | [1, _] => checked(Samples { values: array.to_f64(), ..Samples::default() }),
        [_, 2] => timed(
            &array.values.iter().step_by(2).collect::<Vec<_>>(),
            array.values.iter().skip(1).step_by(2).collect(),
            None,
        ),
        _ => Err(bad_input!("its shape is {:?}. Give samples, or [count, 2] of time and amplitude", array.shape)),
    }
}

pub fn parse(text: &str) -> Result<Samples> {
    let parse = |commas_separate: bool| {
        let rows = text::rows(text, commas_separate);
        let table = Table::new(&rows)?;
        let plain = |values| checked(Samples { values, ..Samples::default() });
        match table.rows[..] {
            [row] => plain(text::numbers(&[row], &Vec::from_iter(0..row.cells.len()))?),
            _ if table.rows.iter().all(|row| row.cells.len() == 1) => {
                let is_time = table.headings[0].quantity == Some(Quantity::Time)
                    && table.headings[0].words.iter().all(|word| is_known(word));
                require!(
                    !is_time || table.headings[0].text.contains("(t)"),
                    "it has times and no amplitudes. Add them"
                );
                plain(text::numbers(&table.rows, &[0])?)
            }
            _ => table.wavelet(),
        }
    };
    // "0,25" is one number if the column before the comma is no time axis.
    parse(true).or_else(|error| {
        if text.lines().last().is_some_and(|line| line.contains('.')) {
            Err(error)
        } else {
            parse(false).map_err(|_| error)
        }
    })
}

impl Table<'_> {
    fn wavelet(&self) -> Result<Samples> {
        let only = |is_it: &dyn Fn(&super::metadata::heading::Heading) -> bool| match (0..self.width())
            .filter(|&at| is_it(&self.headings[at]))
            .collect::<Vec<_>>()[..]
        {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            _ => Err(bad_input!(
                "{}, and several could be meant. Keep one of time and one of amplitude",
                self.described()
            )),
        };
        let time = only(&|heading| {
            heading.quantity == Some(Quantity::Time) && !heading.text.contains("(t)")
                || heading.words.len() == 1 && heading.words != ["s"] && names::time(&heading.words[0]).is_some()
        })?;
        let amplitude = only(&|heading| {
            heading.quantity == Some(Quantity::Amplitude)
                || heading.point_kind == Some(PointKind::Source) && heading.words == ["source"]
        })?;
        let is_label = |column: usize| self.headings[column].quantity == Some(Quantity::Label);
        let [time, amplitude] = match (time, amplitude) {
            (Some(time), Some(amplitude)) => [time, amplitude],
            (Some(time), None) if self.width() == 2 => [time, 1 - time],
            (None, Some(amplitude)) if self.width() == 2 && is_label(1 - amplitude) => {
                return checked(Samples { values: self.columns(&[amplitude])?.concat(), ..Samples::default() });
            }
            (None, amplitude) if self.width() == 2 => {
                if amplitude == Some(0) {
                    [1, 0]
                } else {
                    [0, 1]
                }
            }
            _ => return Err(bad_input!("{}. Give two, or head two of them time and amplitude", self.described())),
        };
        let mut columns = self.columns(&[time, amplitude])?;
        let values = columns.split_off(1).concat();
        timed(&columns[0], values, self.unit(time, Quantity::Time, names::time)?)
    }
}

fn timed(times: &[f64], values: Vec<f64>, unit: Option<f64>) -> Result<Samples> {
    require!(times.len() > 1, "it has {} samples. Give the whole wavelet", times.len());
    let (start, interval) = (times[0], (times[times.len() - 1] - times[0]) / (times.len() - 1) as f64);
    let is_even = |index: usize| (times[index] - start - index as f64 * interval).abs() < 0.1 * interval;
    if let Some(odd) = (0..times.len()).find(|&index| !is_even(index)) {
        return Err(bad_input!(
            "its times do not rise evenly: sample {odd} is at {}. Resample it, with time in the first column",
            times[odd]
        ));
    }
    let [start, interval] = [start, interval].map(|time| crate::units::tidy(time * unit.unwrap_or(1.0)));
    checked(Samples { values, start, interval: Some(interval), has_unit: unit.is_some() })
}

fn checked(samples: Samples) -> Result<Samples> {
    let (most, count) = (limits::WAVELET_SAMPLES, samples.values.len());
    require!((2..=most).contains(&count), "it has {count} samples, and 2 to {most} are allowed. Resample it");
    match samples.values.iter().position(|sample| !(0.0..1e30).contains(&sample.abs())) {
        Some(index) => Err(bad_input!("sample {index} is {}. Give finite numbers below 1e30", samples.values[index])),
        None => Ok(samples),
    }
}
