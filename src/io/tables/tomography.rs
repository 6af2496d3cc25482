//! SPECFEM's tomography files. Four lines give the corners, the spacing, the node counts and the range of each parameter.
//! A row for each node then has x, in 3-D y, the elevation, vp, vs, the density, and perhaps Qp and Qs.

use super::table::Table;
use crate::error::{Result, require};
use crate::io::metadata::heading::Heading;
use crate::io::text::{self, Row};

/// Nothing unless the rows start with such a header.
pub fn table<'a>(all: &'a [Row]) -> Result<Option<Table<'a>>> {
    let rows: Vec<&Row> = all.iter().filter(|row| !row.is_comment).collect();
    let [corners, spacing, counts, ranges, nodes @ ..] = &rows[..] else { return Ok(None) };
    let axes = counts.cells.len();
    let is_laid_out = [corners, spacing, ranges].map(|row| row.cells.len()) == [2 * axes, axes, 6];
    let counts = text::numbers(&[counts], &Vec::from_iter(0..axes)).unwrap_or_default();
    if !(is_laid_out
        && (2..=3).contains(&counts.len())
        && counts.iter().all(|&count| count >= 1.0 && count.fract() == 0.0))
    {
        return Ok(None);
    }
    let (count, width) = (counts.iter().product::<f64>(), nodes.first().map_or(0, |row| row.cells.len()));
    require!(
        nodes.len() as f64 == count,
        "it has the header of a SPECFEM tomography file of {count} nodes, and {} rows. Copy or write it again",
        nodes.len()
    );
    require!(
        [axes + 3, axes + 5].contains(&width),
        "it is a SPECFEM tomography file with {width} columns. Give the position, vp, vs and the density, and if need be Qp and Qs"
    );
    let position = if axes == 2 { &["x", "elevation"][..] } else { &["x", "y", "elevation"] };
    let names = position.iter().chain(&["vp", "vs", "density", "qp", "qs"]).take(width);
    Ok(Some(Table {
        headings: names.map(|name| Heading::new(name)).collect(),
        rows: nodes.into(),
        remarks: Vec::new(),
    }))
}
