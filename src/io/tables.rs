//! Positions and wavelets, from text tables or .npy.

use std::path::Path;

use super::text::{self, Row};
use super::{Format, Options};
use crate::array::Array;
use crate::error::{Result, bad_input, require};
use crate::limits;
use crate::problem::Position;

/// What a column may be headed. Earlier names win.
const X_NAMES: &[&str] = &["x", "sx", "gx", "rx", "distance", "offset", "easting"];
const Z_NAMES: &[&str] = &["z", "depth", "sz", "gz", "rz", "y"];
const TIME_NAMES: &[&str] = &["t", "time", "seconds"];
const AMPLITUDE_NAMES: &[&str] = &["amplitude", "amp", "value", "wavelet", "pressure", "signal", "source"];

pub fn length_unit(name: &str) -> Option<f64> {
    match name {
        "km" => Some(1000.0),
        "ft" | "feet" => Some(0.3048),
        "kft" => Some(304.8),
        "cm" => Some(0.01),
        "mm" => Some(0.001),
        _ => None,
    }
}

fn time_unit(name: &str) -> Option<f64> {
    match name {
        "ms" | "msec" => Some(1e-3),
        "us" | "µs" => Some(1e-6),
        _ => None,
    }
}

fn words(cell: &str) -> Vec<String> {
    cell.to_lowercase()
        .split(|letter: char| !letter.is_alphabetic())
        .filter(|word| !word.is_empty())
        .map(Into::into)
        .collect()
}

fn is_named(words: &[String]) -> bool {
    [X_NAMES, Z_NAMES, TIME_NAMES, AMPLITUDE_NAMES].concat().iter().any(|name| words.iter().any(|word| word == name))
}

fn starts_like_number(cell: &str) -> bool {
    let unsigned = cell.trim_start_matches(['-', '+', '−', '.', ',']);
    unsigned.starts_with(char::is_numeric) || ["nan", "inf"].contains(&unsigned.to_lowercase().as_str())
}

/// The data rows of a text file, under the row that names their columns.
struct Table<'a> {
    header: Vec<Vec<String>>,
    rows: Vec<&'a Row>,
}

impl<'a> Table<'a> {
    fn new(all: &'a [Row]) -> Result<Self> {
        let is_data = |row: &&Row| !row.is_comment && row.cells.iter().any(|cell| starts_like_number(cell));
        let numeric = |row: &Row| row.cells.iter().filter(|cell| starts_like_number(cell)).count();
        let last = all.iter().rfind(is_data).ok_or_else(|| bad_input!("it holds no numbers. Check the file"))?;
        // A row with a number and the table's width is data even if damaged, so that it is refused and not lost.
        // Only a heading further down shows it to be a title.
        let is_plain_data = |row: &Row| is_data(&row) && numeric(row) == row.cells.len();
        let is_heading = |row: &Row| {
            numeric(row) == 0
                && row.cells.len() >= last.cells.len()
                && row.cells.iter().any(|cell| is_named(&words(cell)))
        };
        let start = all.iter().take_while(|row| !is_plain_data(row)).position(is_heading).unwrap_or(0);
        let is_like_last = |row: &Row| is_plain_data(row) || (is_data(&row) && row.cells.len() == last.cells.len());
        let first = start + all[start..].iter().position(is_like_last).unwrap_or(0);

        // Units may be words of their own, or stand in a row of their own.
        let mut header: Vec<Vec<String>> = vec![Vec::new(); last.cells.len()];
        for row in all[..first].iter().rev().take(2) {
            let cells: Vec<&[String]> =
                row.cells.chunk_by(|_, next| row.cells.len() > header.len() && next.starts_with(['(', '['])).collect();
            if cells.len() >= header.len() && !header.iter().any(|words| is_named(words)) {
                header.iter_mut().zip(cells).for_each(|(names, cells)| names.extend(words(&cells.join(" "))));
            }
        }
        Ok(Self { header, rows: all[first..].iter().filter(|row| !row.is_comment).collect() })
    }

    fn column(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.header.iter().position(|words| words.iter().any(|word| word == name)))
    }

    /// The two columns that `names` head, or both columns of a table of two, each in the unit that its heading gives.
    fn pairs(&self, names: [&[&str]; 2], unit: fn(&str) -> Option<f64>) -> Result<Vec<[f64; 2]>> {
        let width = self.header.len();
        let columns = match names.map(|names| self.column(names)) {
            [Some(first), Some(second)] if first != second => [first, second],
            [Some(1), None] | [None, Some(0)] if width == 2 => [1, 0],
            _ if width == 2 => [0, 1],
            _ => {
                return Err(bad_input!(
                    "it has {width} columns. Give two, or head two of them {} and {}",
                    names[0][0],
                    names[1][0]
                ));
            }
        };
        if let Some(row) = self.rows.iter().find(|row| row.cells.len() > width && width == 2) {
            return Err(bad_input!(
                "line {} has {} cells and others have 2. Use one separator, and no commas in numbers",
                row.line,
                row.cells.len()
            ));
        }
        let units = columns.map(|column| self.header[column].iter().find_map(|word| unit(word)).unwrap_or(1.0));
        Ok(text::numbers(&self.rows, &columns)?
            .chunks(2)
            .map(|pair| [pair[0] * units[0], pair[1] * units[1]])
            .collect())
    }
}

fn read_npy(path: &Path) -> Result<Option<Array>> {
    let is_npy = Format::of_file(path)? == Format::Npy;
    is_npy.then(|| super::read(path, &Options::default(), &[]).map(|dataset| dataset.array)).transpose()
}

fn array_pairs(array: &Array) -> Vec<[f64; 2]> {
    array.to_f64().as_chunks().0.to_vec()
}

pub fn read_positions(path: &Path) -> Result<Vec<Position>> {
    let points = match read_npy(path)? {
        Some(array) if matches!(array.shape[..], [(1..), 2]) => array_pairs(&array),
        Some(array) => return Err(bad_input!("its shape is {:?}. Save positions as [count, 2]", array.shape)),
        None => parse_positions(&text::read(path)?)?,
    };
    require!(
        points.len() <= limits::POINTS,
        "it has {} positions, and the limit is {}. Split it",
        points.len(),
        limits::POINTS
    );
    Ok(points)
}

pub fn parse_positions(text: &str) -> Result<Vec<Position>> {
    let points = Table::new(&text::rows(text, true))?.pairs([X_NAMES, Z_NAMES], length_unit)?;
    require!(!points.is_empty(), "it holds no positions. Check the file");
    Ok(points)
}

/// The samples from t = 0, and their interval if the file has a time column.
pub fn read_wavelet(path: &Path) -> Result<(Vec<f64>, Option<f64>)> {
    read_npy(path)?.map_or_else(|| parse_wavelet(&text::read(path)?), |array| wavelet_from_array(&array))
}

pub fn wavelet_from_array(array: &Array) -> Result<(Vec<f64>, Option<f64>)> {
    match array.shape[..] {
        [_] | [_, 1] | [1, _] => checked(array.to_f64(), None),
        [_, 2] => timed(&array_pairs(array)),
        _ => Err(bad_input!("its shape is {:?}. Give samples, or [count, 2] of time and amplitude", array.shape)),
    }
}

pub fn parse_wavelet(text: &str) -> Result<(Vec<f64>, Option<f64>)> {
    let parse = |commas_separate: bool| {
        let rows = text::rows(text, commas_separate);
        let table = Table::new(&rows)?;
        match table.rows[..] {
            [row] => checked(text::numbers(&[row], &Vec::from_iter(0..row.cells.len()))?, None),
            _ if table.rows.iter().all(|row| row.cells.len() == 1) => checked(text::numbers(&table.rows, &[0])?, None),
            _ => timed(&table.pairs([TIME_NAMES, AMPLITUDE_NAMES], time_unit)?),
        }
    };
    // "0,25" is one number if the column before the comma is no time axis.
    parse(true).or_else(|error| {
        if text.contains('.') && text.lines().last().is_some_and(|line| line.contains('.')) {
            Err(error)
        } else {
            parse(false).map_err(|_| error)
        }
    })
}

fn timed(pairs: &[[f64; 2]]) -> Result<(Vec<f64>, Option<f64>)> {
    require!(pairs.len() > 1, "it has {} samples. Give the whole wavelet", pairs.len());
    let (start, end) = (pairs[0][0], pairs[pairs.len() - 1][0]);
    let interval = (end - start) / (pairs.len() - 1) as f64;
    let is_even =
        |(index, pair): (usize, &[f64; 2])| (pair[0] - start - index as f64 * interval).abs() < 0.1 * interval;
    if let Some(odd) = pairs.iter().enumerate().position(|sample| !is_even(sample)) {
        return Err(bad_input!(
            "its times do not rise evenly: sample {odd} is at {}. Resample it, with time in the first column",
            pairs[odd][0]
        ));
    }
    let delay = start / interval;
    require!(
        delay > -0.01 && (delay - delay.round()).abs() < 0.01 && delay < limits::WAVELET_SAMPLES as f64,
        "its times start at {start}, and a run starts at 0. Shift them to start at 0"
    );
    let samples = std::iter::repeat_n(0.0, delay.round() as usize).chain(pairs.iter().map(|pair| pair[1]));
    checked(samples.collect(), Some(format!("{interval:.11e}").parse().unwrap_or(interval)))
}

fn checked(samples: Vec<f64>, interval: Option<f64>) -> Result<(Vec<f64>, Option<f64>)> {
    let most = limits::WAVELET_SAMPLES;
    require!(
        (2..=most).contains(&samples.len()),
        "it has {} samples, and 2 to {most} are allowed. Resample it",
        samples.len()
    );
    match samples.iter().position(|sample| !(0.0..1e30).contains(&sample.abs())) {
        Some(index) => Err(bad_input!("sample {index} is {}. Give finite numbers below 1e30", samples[index])),
        None => Ok((samples, interval)),
    }
}
