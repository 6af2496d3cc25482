//! The line that a 2-D job takes through a survey on the map.

use crate::error::{Result, require};
use crate::grid::{Line, Position, X, Y};
use crate::model::Model;
use crate::units::short;

/// On a line that runs along x, y varies by at most this share of the length.
pub const CROOKEDNESS: f64 = 0.02;
/// Points that spread sideways by more than this share of their spread along it are no line.
const AREAL: f64 = 0.35;

fn span(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)])
}

impl Line {
    /// The line for these points of the map. `heading` are two of them in the order of the acquisition.
    pub fn of_survey(
        model: &Model,
        points: &[Position],
        heading: [Position; 2],
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let ends = [model.grid.origin[X], model.grid.far_corner()[X]];
        let inside = |line: &Self| {
            let is_inside = |&&at: &&Position| {
                (ends[0] - model.grid.spacing..=ends[1] + model.grid.spacing).contains(&line.project(at)[X])
            };
            points.iter().filter(is_inside).count()
        };
        let [[west, east], [south, north]] = [X, Y].map(|axis| span(points.iter().map(|at| at[axis])));
        let is_along_x = north - south <= CROOKEDNESS * (east - west);
        let line = match model.line {
            // Headers whose y is zero have distances along the line already.
            Some(line) if [south, north] != [0.0; 2] || inside(&line) > inside(&Self::ALONG_X) => {
                let nearest = span(points.iter().map(|&at| line.aside(at).abs()))[0];
                require!(
                    nearest <= 0.25 * (ends[1] - ends[0]),
                    "the survey lies {} m or more to the side of the model's line. Check the coordinates, or set model.line",
                    short(nearest)
                );
                line
            }
            _ if is_along_x => Self { start: [0.0, south.midpoint(north)], ..Self::ALONG_X },
            _ => {
                let fitted = Self::fitted(points, heading)?;
                let backwards = Self { direction: fitted.direction.map(|part| -part), ..fitted };
                let from_zero = |line: Self| Self { x: -line.project([0.0; 3])[X], ..line };
                let first = span(points.iter().map(|&at| fitted.project(at)[X]))[0];
                let candidates = [Self { x: ends[0] - first, ..fitted }, from_zero(backwards), from_zero(fitted)];
                let is_whole = |line: &&Self| 4 * inside(line) >= 3 * points.len();
                let line = *candidates[1..].iter().rfind(is_whole).unwrap_or(&candidates[0]);
                let [from, to] = ends.map(|x| {
                    crate::units::position(&line.on_map(x).map(|value| (100.0 * value).round() / 100.0 + 0.0))
                });
                warnings.push(format!(
                    "the survey does not run along x, and nothing places the model on the map, so it is taken to run from \
                     {from} to {to}. Set model.line = {{ from = {from}, to = {to} }} to confirm or correct that"
                ));
                line
            }
        };
        let [left, right] = span(points.iter().map(|&at| line.aside(at)));
        warnings.extend((right - left > model.grid.spacing.max(1.5)).then(|| {
            format!(
                "the line is crooked: its points spread {} m sideways. They are projected, which shortens their offsets. \
                 For the true ones, use a 3-D model or grid.y",
                short(right - left)
            )
        }));
        Ok(line)
    }

    /// By least squares, with x = 0 at the points' middle.
    fn fitted(points: &[Position], heading: [Position; 2]) -> Result<Self> {
        let start = [X, Y].map(|axis| points.iter().map(|at| at[axis]).sum::<f64>() / points.len() as f64);
        let moment = |i: usize, j: usize| points.iter().map(|at| (at[i] - start[i]) * (at[j] - start[j])).sum::<f64>();
        let (total, twice) = (moment(X, X) + moment(Y, Y), [moment(X, X) - moment(Y, Y), 2.0 * moment(X, Y)]);
        let excess = twice[0].hypot(twice[1]);
        require!(
            total - excess <= AREAL * AREAL * (total + excess),
            "the positions cover an area of the map, and the model is 2-D. Use a 3-D model or grid.y, or give one line"
        );
        let (sin, cos) = (twice[1].atan2(twice[0]) / 2.0).sin_cos();
        let advance = (heading[1][X] - heading[0][X]) * cos + (heading[1][Y] - heading[0][Y]) * sin;
        Ok(Self { start, x: 0.0, direction: [cos, sin].map(|part| if advance < 0.0 { -part } else { part }) })
    }
}
