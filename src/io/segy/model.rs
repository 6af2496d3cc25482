//! SEG-Y and SU as a model: a trace is a column.

use super::cube::{Cube, lines_from_places};
use super::fields::{su, trace};
use super::reader::Reader;
use crate::array::Array;
use crate::error::{Result, require};
use crate::io::format::Format;
use crate::io::metadata::dataset::{Axis, Dataset, Role};
use crate::survey::line::CROOKEDNESS;

impl Reader {
    /// The whole file, as `[trace, sample]`, or if it is a cube and `folds`, as `[x, y, sample]`.
    pub fn dataset(mut self, folds: bool) -> Result<Dataset> {
        let (first, is_su) = (self.header(0)?, self.format == Format::Su);
        let (mut places, mut lines, mut is_level) = (Vec::new(), Vec::new(), true);
        for index in 0..self.traces {
            let header = self.header(index)?;
            places.push(header.places());
            lines.push([trace::INLINE, trace::CROSSLINE].map(|field| header.signed(field)));
            is_level &= self.time(&header, trace::DELAY) == self.time(&first, trace::DELAY);
        }
        let varies = |values: &[[i64; 2]], at: usize| values.iter().any(|value| value[at] != values[0][at]);
        let lines_repeat = lines.windows(2).any(|pair| pair[0][0] == pair[1][0])
            || lines.windows(2).any(|pair| pair[0][1] == pair[1][1]);
        let parties = if is_su { &[1, 0][..] } else { &[1, 0, 2] };
        let moving = parties
            .iter()
            .map(|&point_kind| places.iter().map(|place| place[point_kind]).collect::<Vec<_>>())
            .find(|line| line.iter().any(|at| *at != line[0]));
        let (moving, scalar) = (moving.filter(|_| !first.is_in_degrees()), first.signed(trace::COORDINATE_SCALAR));
        let quantum = if scalar < 0 { -1.0 / scalar as f64 } else { scalar.max(1) as f64 };
        let mut across = moving.as_ref().map_or(Axis::default(), |line| self.along(line, quantum));
        let cube = match &moving {
            _ if across.step.is_some() => None,
            // A cube's midpoints stand before any other coordinates.
            _ if !is_su && varies(&lines, 0) && varies(&lines, 1) && lines_repeat => {
                let midpoints: Vec<_> = places.iter().map(|place| place[2]).collect();
                let has_midpoints = moving.is_some() && midpoints.iter().any(|at| *at != midpoints[0]);
                Some(Cube::new(
                    &lines,
                    has_midpoints.then_some(&midpoints[..]).or(moving.as_deref()),
                    quantum,
                    self.unit,
                ))
            }
            Some(places) => lines_from_places(places)
                .and_then(|lines| Cube::new(&lines, Some(places), quantum, self.unit).ok())
                .filter(|cube| cube.axes[0].step.is_some())
                .map(Ok),
            None => None,
        };
        if let Some(Err(flaw)) = &cube {
            (across.flaw, across.is_doubtful) = (Some(format!("it is a cube, but {flaw}")), false);
        }
        let (cube, mut notes) = (cube.and_then(std::result::Result::ok), vec![("encoding", self.encoding.to_string())]);
        notes.extend(cube.as_ref().map(|cube| {
            ("cube", format!("{} × {} traces, turned by {}°", cube.shape[0], cube.shape[1], cube.degrees))
        }));
        let cube = cube.filter(|_| folds);
        let sideways = cube.as_ref().map_or(across.step, |cube| cube.axes[0].step);
        let mut down = Axis {
            is_doubtful: true,
            ..Axis::even(Some(self.time(&first, trace::DELAY)), self.interval.map(|interval| interval / 1e3), self.unit)
        };
        down.step = down.step.filter(|z| sideways.is_some_and(|x| (0.05..=20.0).contains(&(x.abs() / z))));

        let [d1, f1, d2, f2] = [su::D1, su::F1, su::D2, su::F2].map(|field| first.float(field).filter(|_| is_su));
        // Some programs copy the time axis there.
        let is_time = |step: &f64| self.interval.is_some_and(|interval| (step * 1e6 / interval - 1.0).abs() < 1e-3);
        if let Some(step) = d1.filter(|step| !is_time(step)) {
            down = Axis::even(f1.or(down.first), Some(step), 1.0);
        }
        if d2.is_some() {
            across = Axis::even(f2.or(across.first), d2, 1.0);
        }
        if !is_level {
            (down.flaw, down.is_doubtful) =
                (Some("its traces start at different depths. Pad them to one".into()), false);
        }
        let (mut axes, mut shape, rotation, values) = match cube {
            Some(cube) => (cube.axes.into(), cube.shape.into(), cube.degrees, self.read_each(cube.traces.into_iter())?),
            None => (vec![Axis { role: Some(Role::X), ..across }], vec![self.traces], 0.0, self.read(0..self.traces)?),
        };
        axes.push(Axis { role: Some(Role::Z), ..down });
        axes.iter_mut().for_each(|axis| axis.is_in_feet = self.unit != 1.0);
        shape.push(self.samples);
        let ends = moving.filter(|line| shape.len() == 2 && !is_along_x(line));
        let ends = ends.map(|line| [line[0], line[line.len() - 1]].map(|at| at.map(|value| value * self.unit)));
        require!(
            !(folds && self.is_ragged() && values.extremes().0 >= 0.0),
            "its traces have several lengths, so they make no model. Give them one"
        );
        Ok(Dataset { axes, rotation, ends, notes, ..Dataset::plain(Array::new(&shape, values)?) })
    }

    /// The axis of traces at these map coordinates. A line that does not run along x is measured from its start.
    fn along(&self, line: &[[f64; 2]], quantum: f64) -> Axis {
        let (start, end) = (line[0], line[line.len() - 1]);
        let is_along_x = is_along_x(line);
        let distance = |at: &[f64; 2]| if is_along_x { at[0] } else { (at[0] - start[0]).hypot(at[1] - start[1]) };
        let (nodes, ends): (Vec<f64>, _) = (line.iter().map(distance).collect(), [distance(&start), distance(&end)]);
        // Headers hold whole numbers, which may be coarse next to the spacing.
        let step = (ends[1] - ends[0]) / (line.len() - 1) as f64;
        let is_rounded = nodes.iter().zip(0..).all(|(node, index)| {
            (node - ends[0] - f64::from(index) * step).abs() <= (1.5 * quantum).min(0.5 * step.abs())
        });
        let axis = if is_rounded {
            Axis::even(Some(ends[0]), Some(step), self.unit)
        } else {
            Axis::through(&nodes, self.unit)
        };
        Axis { is_doubtful: true, ..axis }
    }
}

fn is_along_x(line: &[[f64; 2]]) -> bool {
    let (start, end) = (line[0], line[line.len() - 1]);
    (end[1] - start[1]).abs() <= CROOKEDNESS * (end[0] - start[0]).abs()
}
