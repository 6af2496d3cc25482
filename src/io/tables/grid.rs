//! A model from text: a grid of numbers, a plain list of them, or a row for each node.

use super::table::Table;
use super::tomography;
use crate::array::{Array, Values};
use crate::error::{Result, bad_input, require};
use crate::io::metadata::dataset::{Axis, Dataset, Role};
use crate::io::metadata::heading::{Heading, Quantity};
use crate::io::text::{self, Row, is_missing, starts_like_number};
use crate::units::names::{self, Speed};

/// `name` chooses among columns of values, or else one of the `usual` names does.
pub fn parse(text: &str, name: Option<&str>, usual: &[&str]) -> Result<Dataset> {
    let rows = text::rows(text, true);
    let table = tomography::table(&rows)?.map_or_else(|| Table::new(&rows), Ok)?;
    let mut dataset = match table.nodes(name, usual)? {
        Some(dataset) => dataset,
        None => {
            require!(name.is_none(), "it has no named columns to choose from. Remove model.dataset or --dataset");
            matrix(&rows)?
        }
    };
    let in_remark = |remark: &&str| {
        remark
            .split([' ', ',', ';', ':', '=', '\t'])
            .map(|word| word.trim_matches(['(', ')', '[', ']', '.']))
            .find(|word| {
                if usual.contains(&"density") { names::density(word).is_some() } else { Speed::named(word).is_some() }
            })
            .map(String::from)
    };
    dataset.unit = dataset.unit.or_else(|| table.remarks.iter().find_map(in_remark));
    Ok(dataset)
}

/// The axis on which `values` lie, and the index of each on it.
fn axis_of(values: &[f64]) -> (Vec<f64>, Vec<usize>) {
    let mut nodes = values.to_vec();
    nodes.sort_by(f64::total_cmp);
    let slack = 1e-7 * (nodes[nodes.len() - 1] - nodes[0]);
    nodes.dedup_by(|later, earlier| *later - *earlier <= slack);
    let places = values.iter().map(|value| nodes.partition_point(|node| node <= value) - 1).collect();
    (nodes, places)
}

impl Table<'_> {
    /// The model, if the table has a row for each node.
    fn nodes(&self, name: Option<&str>, usual: &[&str]) -> Result<Option<Dataset>> {
        let role_of = |column: usize| Some((column, Role::of(&self.headings[column])?));
        let mut coordinates: Vec<(usize, Role)> = (0..self.width()).filter_map(role_of).collect();
        let is_named = coordinates.len() > 1;
        if !is_named {
            if !(3..=8).contains(&self.width()) || self.rows.len() < 4 {
                return Ok(None);
            }
            // Coordinates repeat, and no pair of them does.
            let Ok(first) = self.columns(&[0, 1]) else { return Ok(None) };
            let [a, b] = [0, 1].map(|column| axis_of(&first[column]).0.len());
            let is_cube =
                self.width() == 4 && a * b < self.rows.len() && self.rows.len().is_multiple_of(a * b) && a.min(b) > 1;
            if a.min(b) < 2
                || (a * b * 10 > self.rows.len() * 11 || a * b < self.rows.len()) && !is_cube && self.width() != 3
            {
                return Ok(None);
            }
            require!(
                self.width() == 3 || is_cube,
                "{}. Head the coordinates x and z, and the velocity vp",
                self.described()
            );
            coordinates = (0..)
                .zip(if is_cube { &[Role::X, Role::Y, Role::Z][..] } else { &[Role::X, Role::Z] }.iter().copied())
                .collect();
        }
        coordinates.sort_by_key(|&(_, role)| role);
        let is_value = |column: &usize| {
            coordinates.iter().all(|(used, _)| used != column)
                && self.is_numeric(*column)
                && self.headings[*column].quantity != Some(Quantity::Label)
                && !(is_named && self.headings[*column].text.is_empty())
        };
        let values: Vec<usize> = (0..self.width()).filter(is_value).collect();
        let is_called = |heading: &Heading, name: &str| {
            heading.text.eq_ignore_ascii_case(name)
                || heading.words.first().is_some_and(|word| word.eq_ignore_ascii_case(name))
        };
        let wants_velocity = usual.is_empty() || usual == crate::io::metadata::dataset::VELOCITY_NAMES;
        let is_wanted = |heading: &Heading| match (name, heading.quantity == Some(Quantity::Velocity)) {
            (Some(name), _) => is_called(heading, name),
            (None, is_velocity) if wants_velocity => values.len() == 1 || is_velocity,
            (None, _) if usual.iter().any(|name| is_called(heading, name)) => true,
            (None, _) => {
                values.len() == 1
                    && !crate::io::metadata::dataset::VELOCITY_NAMES.iter().any(|name| is_called(heading, name))
            }
        };
        let [value] =
            values.iter().copied().filter(|&column| is_wanted(&self.headings[column])).collect::<Vec<_>>()[..]
        else {
            return Err(bad_input!(
                "{}. Name one of them that holds values with model.dataset or --dataset",
                self.described()
            ));
        };

        let others = values
            .iter()
            .filter(|&&column| column != value)
            .map(|&column| self.headings[column].text.clone())
            .collect();

        let mut numbers =
            self.columns(&coordinates.iter().map(|&(column, _)| column).chain([value]).collect::<Vec<_>>())?;
        let (listed, mut places, mut shape, mut axes) =
            (numbers.split_off(coordinates.len()).concat(), vec![0usize; self.rows.len()], Vec::new(), Vec::new());
        for (&(column, role), values) in coordinates.iter().zip(&numbers) {
            let (heading, (nodes, indices)) = (&self.headings[column], axis_of(values));
            places
                .iter_mut()
                .zip(indices)
                .for_each(|(place, index)| *place = place.saturating_mul(nodes.len()).saturating_add(index));
            let quantity = heading.quantity.unwrap_or(if role == Role::Z { Quantity::Depth } else { Quantity::X });
            let unit = if role == Role::Time { None } else { self.unit(column, quantity, names::length)? };
            let up = if heading.quantity == Some(Quantity::Elevation) { -1.0 } else { 1.0 };
            axes.push(Axis { role: Some(role), is_named, ..Axis::through(&nodes, up * unit.unwrap_or(1.0)) });
            shape.push(nodes.len());
        }
        require!(
            crate::array::encoding::count(&shape) == listed.len(),
            "its {} rows do not fill a grid of {shape:?} nodes. Give a row for each node of an even grid",
            listed.len()
        );
        let mut values = vec![f64::NAN; listed.len()];
        for ((place, value), row) in places.into_iter().zip(listed).zip(&self.rows) {
            require!(
                std::mem::replace(&mut values[place], value).is_nan(),
                "line {} gives a node for the second time. Remove it",
                row.line
            );
        }
        let is_unit = |unit: &&str| Speed::named(unit).is_some() || names::density(unit).is_some();
        let unit = Some(self.headings[value].bracketed()).filter(is_unit).map(Into::into);
        Ok(Some(Dataset { axes, unit, others, ..Dataset::plain(Array::new(&shape, Values::F64(values))?) }))
    }
}

/// `[line, cell]`, without the headings and margins that programs add. Lines of unequal length are one list.
fn matrix(all: &[Row]) -> Result<Dataset> {
    let is_number = |cell: &String| starts_like_number(cell) || is_missing(cell);
    let is_data = |row: &&Row| 2 * row.cells.iter().filter(|cell| is_number(cell)).count() > row.cells.len();
    let mut rows: Vec<&Row> = all.iter().filter(|row| !row.is_comment).skip_while(|row| !is_data(row)).collect();
    let count = |rows: &[&Row]| rows.iter().map(|row| row.cells.len()).sum::<usize>();
    let sizes =
        rows.first().and_then(|row| row.cells.iter().map(|cell| cell.parse().ok()).collect::<Option<Vec<usize>>>());
    if sizes.is_some_and(|sizes| sizes.len() > 1 && crate::array::encoding::count(&sizes) == count(&rows[1..])) {
        rows.remove(0);
    }
    let (Some(first), Some(last)) = (rows.first(), rows.last()) else {
        return Err(bad_input!("it holds no grid of numbers. Check the file"));
    };
    let width = first.cells.len();
    if let Some(odd) = rows[..rows.len() - 1]
        .iter()
        .find(|row| row.cells.len() != width)
        .or(Some(last).filter(|row| row.cells.len() > width))
    {
        return Err(bad_input!(
            "line {} has {} cells and line {} has {width}. Give every line as many",
            odd.line,
            odd.cells.len(),
            first.line
        ));
    }
    let cells = |rows: &[&Row], columns: std::ops::Range<usize>| text::numbers(rows, &Vec::from_iter(columns));
    if last.cells.len() < width || width == 1 || rows.len() == 1 {
        let (whole, rest) = rows.split_at(rows.len() - usize::from(last.cells.len() < width));
        let values = [cells(whole, 0..width)?, cells(rest, 0..last.cells.len())?].concat();
        return Ok(Dataset::plain(Array::new(&[values.len()], Values::F64(values))?));
    }

    // No model has a zero, so an even run of numbers from zero is a margin. So are both beside a corner without one.
    // A first line that is much like the second belongs to the model, with a damaged cell.
    let is_margin = |lines: Vec<f64>| {
        let (top, next) = lines.split_at(width - 1);
        Axis::through(top, 1.0).step.is_some()
            && top.iter().zip(next).any(|(top, next)| !(0.5..2.0).contains(&(top / next)))
    };
    let has_corner =
        !is_number(&first.cells[0]) && (!is_number(&last.cells[0]) || cells(&rows[..2], 1..width).is_ok_and(is_margin));
    let counts = |values: Result<Vec<f64>>| {
        values.is_ok_and(|values| {
            let (axis, is_long) = (Axis::through(&values, 1.0), values.len() > 10);
            axis.flaw.is_none()
                && axis.step.is_some()
                && (values[0] == 0.0 || (values[0] == 1.0 && axis.step == Some(1.0) && is_long))
        })
    };
    let has_labels = has_corner || !is_number(&last.cells[0]);
    let left = usize::from(
        has_labels
            || counts(cells(&rows, 0..1))
            || (counts(cells(&rows[1..], 0..1)) && counts(cells(&rows[..1], 1..width))),
    );
    let top = usize::from((has_corner && is_number(&last.cells[0])) || counts(cells(&rows[..1], left..width)));
    let margin = |values: Result<Vec<f64>>| match values.map(|values| Axis::through(&values, 1.0)) {
        Ok(axis) if axis.step != Some(1.0) => axis,
        _ => Axis::default(),
    };
    let axes = vec![
        if left == 1 { margin(cells(&rows[top..], 0..1)) } else { Axis::default() },
        if top == 1 { margin(cells(&rows[..1], left..width)) } else { Axis::default() },
    ];
    let array = Array::new(&[rows.len() - top, width - left], Values::F64(cells(&rows[top..], left..width)?))?;
    Ok(Dataset { axes, ..Dataset::plain(array) })
}
