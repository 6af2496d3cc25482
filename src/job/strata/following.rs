//! The rows that follow a job's ground or seabed, and the rock on them.

use std::ops::Range;
use std::sync::Arc;

use super::lining::{self, Size};
use super::rock::assembled;
use crate::error::{Result, bad_input, require};
use crate::grid::rows::tables::CLOSURE;
use crate::grid::{Grid, Horizon, HorizonKind, Relief, Top, Weights, Y, Z};
use crate::model::Parameter::Vs;
use crate::model::input::ground::{layers_between, tops_under};
use crate::model::input::medium::Medium;
use crate::model::{Model, RowTaps, Stratified};
use crate::units::short;

/// In degrees. Exact solutions bear the scheme out to 45.
const STEEPEST: f64 = 50.0;
/// Smoothing that moves a horizon by more cells than this gets a warning.
const NOTICED: f64 = 0.05;
/// The thickest column of water, or of a plate, may be so many times the thinnest. The step falls as much.
const MOST_THINNING: f64 = 40.0;
/// In cells.
const THINNEST: f64 = 0.25;

/// What the rows are to follow.
pub struct Following<'a> {
    pub kind: HorizonKind,
    pub given: &'a Horizon,
    pub top: Top,
    /// The z of a free bottom.
    pub bottom: Option<f64>,
}

impl Following<'_> {
    /// Of a column of `simulated`, on the map.
    fn place(grid: &Grid, simulated: &Horizon, column: usize) -> String {
        grid.rotation.show_column(grid.space(), simulated.position(column))
    }

    /// On the columns of `grid`, as far as they can carry it. Also a warning if that changes it.
    fn simulated(&self, grid: &Grid, wavenumber: f64) -> Result<(Horizon, Option<String>)> {
        let (name, regular) = (self.kind.name(), grid.regular());
        let simulated = self.given.on(&regular).resolved();
        let (steepest, slope) = simulated.steepest();
        require!(
            slope.atan().to_degrees() <= STEEPEST,
            "the {name} slopes by {}° at {}, and rows can follow up to {STEEPEST}°. Set model.{name}.smoothing to about {} m, or \
             cut that part off with grid.x",
            slope.atan().to_degrees().round(),
            Self::place(grid, &simulated, steepest),
            short((4.0 * grid.spacing * slope).round().max(grid.spacing))
        );
        // A finer map shows what lies between the columns.
        let (own, far) = (self.given.nodes.covered_by(&regular), self.given.nodes.shape[Y]);
        let changes = own.columns().map(|[x, y]| {
            (x * far + y, (simulated.at(self.given.position(x * far + y)) - self.given.depths[x * far + y]).abs())
        });
        let (worst, change) = changes.clone().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        let mean = (changes.map(|(_, change)| change * change).sum::<f64>() / own.columns().count() as f64).sqrt();
        let warning = (change > (NOTICED * grid.spacing).max(self.given.slack)).then(|| {
            format!(
                "the {name} is too rough for columns of {} m, and is smoothed. That moves it by up to {} m, at {}, and by {} m \
                 on the whole, which can change the waves that meet it by about {} %. Lower grid.spacing to keep more of it",
                short(grid.spacing),
                short(change),
                Self::place(grid, self.given, worst),
                short(mean),
                (200.0 * wavenumber * mean).ceil().min(100.0)
            )
        });
        Ok((simulated, warning))
    }

    /// `name` lies between the level `z` and the horizon.
    fn require_room(&self, grid: &Grid, simulated: &Horizon, (name, z, sign): (&str, f64, f64)) -> Result<()> {
        let cells = Vec::from_iter(simulated.depths.iter().map(|depth| sign * (depth - z) / grid.spacing));
        let least = (cells.iter().copied().fold(0.0, f64::max) / MOST_THINNING).max(THINNEST);
        let Some(column) = cells.iter().position(|&cells| cells < least) else { return Ok(()) };
        Err(bad_input!(
            "the {name} is {} m thick at {}, and its rows need {} m. Cut that part off with grid.x, or move the {}",
            short(cells[column] * grid.spacing),
            Self::place(grid, simulated, column),
            short(least * grid.spacing),
            self.kind.name()
        ))
    }

    /// The grid that follows it, over the columns of a `regular` one. `wavenumber` is a typical wave's, in rad/m.
    pub fn grid(&self, regular: &Grid, span: f64, wavenumber: f64) -> Result<(Grid, Option<String>)> {
        let (simulated, warning) = self.simulated(regular, wavenumber)?;
        let ([highest, lowest], mut grid) = (simulated.extremes(), regular.clone());
        let cells = |from: f64, to: f64| (to - from) / regular.spacing;
        let mut sizes: Vec<Size> = Vec::new();
        // The water's rows are sized for its deepest column, and the rock's for its thickest.
        let level = if self.kind == HorizonKind::Seabed { lowest } else { highest };
        if self.kind == HorizonKind::Surface {
            grid.origin[Z] = level;
        } else if self.top == Top::Absorbing {
            // The absorber needs even rows, which the water then goes on for.
            let more = (span + (CLOSURE + 1) as f64 - cells(grid.origin[Z], highest)).max(0.0);
            grid.origin[Z] -= more * regular.spacing;
        }
        if self.kind == HorizonKind::Seabed {
            self.require_room(regular, &simulated, ("water", grid.origin[Z], 1.0))?;
            sizes = lining::lined(cells(grid.origin[Z], level), [false, true], span);
        }
        let strata_above = sizes.len();
        if let Some(bottom) = self.bottom {
            self.require_room(regular, &simulated, ("rock", bottom, -1.0))?;
            let thinning = cells(level, bottom) / cells(highest, bottom);
            let thickest = lining::lined(cells(highest, bottom), [true; 2], span);
            sizes.extend(thickest.into_iter().map(|(count, cells)| (count, cells * thinning)));
        } else {
            let count = (CLOSURE + 1).max((cells(highest, regular.far_corner()[Z]) - span + 0.5).ceil() as usize);
            sizes.extend([lining::element(span, span), (count, count as f64)]);
        }
        let (depth, bottom) = (cells(grid.origin[Z], level), self.bottom.map(|bottom| cells(grid.origin[Z], bottom)));
        grid.relief = Some(Arc::new(Relief::new(self.kind, [self.given.clone(), simulated], (level, depth), bottom)));
        Ok((grid.with_rows(lining::rows(&sizes, bottom.is_some()).opened(strata_above)), warning))
    }
}

/// In each column of a `regular` model, the rows that hold its water and those that hold its rock. If its nodes are
/// `blended` from others, those on a seabed hold both.
fn sides(regular: &Model, relief: &Relief, are_blended: bool) -> Result<Vec<[Range<usize>; 2]>> {
    let (grid, rows) = (&regular.grid, regular.grid.shape[Z]);
    let of_column = |(column, z): (usize, &f64)| {
        let index = (z - grid.origin[Z]) / grid.spacing;
        let before = |index: f64| ((index - 1e-6).ceil() as usize).min(rows - 1);
        if relief.kind == HorizonKind::Surface {
            return Ok([0..0, before(index)..rows]);
        }
        let solid = (0..rows).position(|row| regular.value(Vs, column * rows + row) > 0.0);
        require!(
            solid != Some(0),
            "model.seabed: the model has no water at {}. Give it vs = 0 there, or model.surface for dry ground",
            Following::place(grid, &relief.simulated, column)
        );
        let margin = (relief.given.slack / grid.spacing * 2.0).max(0.5 * f64::from(are_blended));
        let [water, rock] = match solid {
            Some(solid) => [solid - usize::from(are_blended), solid],
            None => [before(index - margin), before(index + margin)],
        };
        Ok([0..water.max(1), rock..rows])
    };
    relief.simulated.depths.iter().enumerate().map(of_column).collect()
}

/// The rock of a `regular` model on a `grid` with relief. `layers` are those that it came from, with that of the seabed.
pub fn stratified(
    regular: &Model,
    (grid, weights): (&Grid, Weights),
    layers: Option<(&Medium, Option<usize>)>,
    are_blended: bool,
) -> Result<Stratified> {
    let relief = grid.relief.as_deref().ok_or_else(|| bad_input!("the rows follow nothing"))?;
    let taps = RowTaps::Bent(sides(regular, relief, are_blended)?);
    let Some((Medium { parameters, tops: Some(tops), .. }, seabed_layer)) = layers else {
        return Ok(assembled(regular, Stratified::means(regular, grid, &taps), (grid, weights), taps));
    };
    let (extents, rows) = (grid.rows.extents(false), grid.shape[Z]);
    let period = if tops.is_empty() { 1 } else { grid.nodes() };
    let parameters = parameters.blended(grid.nodes(), period, |node, parts| {
        let (column, extent) = (node / rows, extents[node % rows]);
        let is_sea = extent.stratum.is_some_and(|stratum| relief.is_sea(stratum.top));
        let place = [column / grid.shape[Y], column % grid.shape[Y]].map(|at| at as isize);
        let [from, to] = extent
            .depths
            .map(|depth| grid.origin[Z] + grid.spacing * relief.at(place, [false; 2], (depth, is_sea)).depth);
        let seabed = relief.simulated.depths[column];
        match seabed_layer {
            Some(layer) if is_sea => {
                layers_between(parameters, tops_under(tops, layer, seabed), from..to.min(seabed), parts)
            }
            Some(layer) => layers_between(parameters, tops_under(tops, layer, seabed), from.max(seabed)..to, parts),
            None => layers_between(parameters, tops.iter().copied(), from..to, parts),
        }
    });
    Ok(assembled(regular, parameters, (grid, weights), taps))
}
