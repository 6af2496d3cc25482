//! The laying of a grid over a model.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::placement::Placement;
use super::solver::Solver;
use crate::array::{Precision, Values};
use crate::error::{Result, require};
use crate::grid::Grid;
use crate::grid::space::place;
use crate::grid::{AXIS_NAMES, Line, Position, RegularGrid, Rotation, Space, Top, X, Y, Z};
use crate::model::Parameter::{Velocity, Vs};
use crate::model::input::ground::{Ground, spread_under};
use crate::model::input::medium::Medium;
use crate::model::input::resample::{Resampling, resample, resample_grids, taps};
use crate::model::{Backus, ParameterGrids, Property};
use crate::signal::Wavelet;
use crate::units::{self, digit, short};
use crate::{limits, memory};

const STAND_IN_NODES: f64 = 1e6;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum StencilChoice {
    Taylor,
    Fitted,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RowChoice {
    /// With contacts where a right answer needs them.
    Auto,
    /// The same, and thicker where the rock is fast.
    Adapted,
    Uniform,
}

/// What the config asks of the grid.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct GridOptions {
    pub accuracy: Option<f64>,
    pub spacing: Option<f64>,
    pub resampling: Resampling,
    pub stencil: StencilChoice,
    pub rows: RowChoice,
    pub top: Top,
    pub has_free_bottom: bool,
    /// The strata that a trial gives more rows, as bits.
    pub refined_strata: u64,
}

impl GridOptions {
    /// Whether the grid reaches the window's far end. Otherwise its last node lies inside that.
    pub fn covers(&self) -> bool {
        self.accuracy.is_some() || self.resampling.is_band_limited() || self.has_free_bottom
    }
}

/// What decides whether a grid fits in memory.
#[derive(Debug, Clone, Copy)]
pub struct MemoryLimit {
    pub precision: Precision,
    memory: Option<u64>,
}

impl MemoryLimit {
    pub fn of(solver: &Solver, placement: &Placement) -> Self {
        Self { precision: solver.precision, memory: placement.memory }
    }
}

/// A model before it has a grid.
#[derive(Debug, Clone)]
pub struct InputModel {
    pub medium: Medium,
    pub ground: Ground,
    /// The corners of the job's window.
    pub extent: RegularGrid,
    /// Of the grid, unless it follows from the accuracy.
    pub spacing: Option<f64>,
    pub rotation: Rotation,
    pub line: Option<Line>,
    pub is_file: bool,
}

/// Rock on a grid that includes a `rim`.
pub struct Gridded {
    pub parameters: ParameterGrids,
    pub grid: Grid,
    pub rim: [[usize; 2]; 3],
    pub backus: Backus,
    /// What the rock took before resampling.
    pub loading_bytes: u64,
}

impl InputModel {
    /// The spacing that dispersion alone would about allow.
    pub fn first_guess(&self, grid_options: &GridOptions, wavelet: &Wavelet, is_sh: bool) -> f64 {
        let slowest =
            self.medium.extremes(|node| self.medium.parameters.at(node).slowest(self.extent.space(), is_sh))[0];
        let for_taylor = if grid_options.stencil == StencilChoice::Taylor { 1.3 } else { 1.0 };
        let for_contrasts = if self.medium.parameters.iter().count() > 1 { 1.15 } else { 1.0 };
        let nodes = 2.2 * (0.1 / grid_options.accuracy.unwrap_or(0.1)).powf(0.2) * for_taylor * for_contrasts;
        snapped(
            rounded((slowest / (nodes * wavelet.highest_frequency())).min(self.coarsest() / 2.0)),
            self.seabed(grid_options),
        )
    }

    /// One near a `guess`, for a grid that only stands in until trials have chosen another, and so need not be large.
    pub fn stand_in(&self, guess: f64) -> f64 {
        let sides = self.extent.space().pick(self.extent.spacing);
        let least = (sides.iter().product::<f64>() / STAND_IN_NODES).powf(1.0 / sides.len() as f64);
        if least > guess { rounded(least.min(4.0 * guess).min(self.coarsest() / 2.0)).max(guess) } else { guess }
    }

    /// How far under the top a solid begins, if it lies level under a fluid and the rows must be even.
    pub fn seabed(&self, grid_options: &GridOptions) -> Option<f64> {
        let (Medium { regular, window, tops, .. }, vs) =
            (&self.medium, self.medium.parameters.get(Vs).filter(|_| grid_options.rows == RowChoice::Uniform)?);
        let first = |[x, y]: [usize; 2]| window.z.clone().find(|&z| vs.get(place(regular.shape, [x, y, z])) > 0.0);
        let row = first([window.x.start, window.y.start])
            .filter(|&row| row > window.z.start && window.columns().all(|column| first(column) == Some(row)))?;
        Some(
            tops.as_ref().map_or(regular.origin[Z] + (row as f64 - 0.5) * regular.spacing[Z], |tops| tops[row - 1])
                - self.extent.origin[Z],
        )
    }

    /// That leaves room for half a stencil along each axis.
    pub fn coarsest(&self) -> f64 {
        self.extent.space().pick(self.extent.spacing).into_iter().fold(f64::INFINITY, f64::min) / 4.0
    }

    /// Those of a grid that also reaches `far`, along the model's axes, unless they are too many.
    pub fn nodes(
        &self,
        grid_options: &GridOptions,
        spacing: f64,
        far: Option<Position>,
        memory_limit: MemoryLimit,
    ) -> Result<RegularGrid> {
        let mut extent = self.extent;
        if let Some(far) = far {
            extent.spacing = [X, Y, Z].map(|axis| extent.spacing[axis].max(far[axis] - extent.origin[axis]));
        }
        let regular = over(&extent, spacing, grid_options.covers())?;
        let is_filled = self.medium.tops.is_none() && regular != self.medium.regular;
        require_room(&regular, is_filled.then_some(Precision::F32), memory_limit).map(|()| regular)
    }

    /// On its [nodes](Self::nodes).
    pub fn gridded(
        input_model: Cow<Self>,
        grid_options: &GridOptions,
        spacing: f64,
        far: Option<Position>,
        memory_limit: MemoryLimit,
    ) -> Result<Gridded> {
        let (medium, resampling) = (&input_model.medium, grid_options.resampling);
        let (regular, from) = (input_model.nodes(grid_options, spacing, far, memory_limit)?, medium.regular);
        let grid = Grid::even(regular.shape, spacing, regular.origin);
        let is_plain = medium.parameters.iter().count() == 1;
        // A file that is used as it is takes no further memory.
        let loading_bytes =
            if regular == from && (grid.space() == Space::Volume || !is_plain) { 0 } else { medium.parameters.bytes() };
        let Ground { seabed, seabed_layer, .. } = &input_model.ground;
        if let Some((tops, seabed)) = medium.tops.as_ref().zip(seabed.as_ref().zip(*seabed_layer)) {
            let parameters = spread_under((&medium.parameters, tops), seabed, &regular);
            return Ok(Gridded { parameters, grid, rim: [[0; 2]; 3], backus: Backus::default(), loading_bytes });
        }
        if resampling.is_band_limited()
            && (regular != from || medium.tops.is_some() || resampling == Resampling::Blocky)
        {
            let (grid, rim) = Medium::with_rim(&grid, grid_options.top);
            let parameters = medium.band_limited(&grid, grid_options.top, resampling, None);
            let backus = medium.backus(&parameters, &grid, grid_options.top, resampling);
            return Ok(Gridded { backus, parameters, grid, rim, loading_bytes });
        }
        if let Some(tops) = &medium.tops {
            let mut parameters = spread(&medium.parameters, tops, &grid, resampling == Resampling::Nearest);
            let backus = medium.backus(&parameters, &grid, grid_options.top, resampling);
            let column: Vec<f64> = (0..grid.shape[Z]).map(|row| parameters.at(row)[Velocity]).collect();
            parameters.insert(Velocity, flat(&regular, memory_limit.precision, &column, is_plain));
            return Ok(Gridded { parameters, grid, rim: [[0; 2]; 3], backus, loading_bytes });
        }
        let Medium { mut parameters, window, .. } = input_model.into_owned().medium;
        match parameters.get(Velocity).filter(|_| is_plain) {
            _ if from == regular => {}
            Some(velocity) => {
                parameters.insert(Velocity, resample(velocity.stored(), &from, &regular, resampling).into())
            }
            None => parameters = resample_grids(&parameters, &from, &window, &taps(&from, &regular, resampling)),
        }
        Ok(Gridded { parameters, grid, rim: [[0; 2]; 3], backus: Backus::default(), loading_bytes })
    }
}

/// Down to where a `seabed` lies halfway between two rows, since the grid ends a solid there. Or else to within 3 %.
pub fn snapped(spacing: f64, seabed: Option<f64>) -> f64 {
    let Some(depth) = seabed.filter(|&depth| depth >= 1.5 * spacing) else {
        return floored(spacing, digit(spacing / 3.0, 2));
    };
    let exact = depth / ((depth / spacing - 0.5 - 1e-3).ceil() + 0.5);
    format!("{exact:.4e}").parse().unwrap_or(exact)
}

/// Down to two digits.
pub fn rounded(spacing: f64) -> f64 {
    floored(spacing, digit(spacing, 2))
}

fn floored(spacing: f64, unit: f64) -> f64 {
    units::tidy((spacing / unit + 1e-9).floor() * unit)
}

/// The same `column` everywhere. Stored 2-D runs know a velocity that `is_alone` by the hash of all its nodes.
fn flat(grid: &RegularGrid, precision: Precision, column: &[f64], is_alone: bool) -> Property {
    let stored = if grid.space() == Space::Plane && is_alone { grid.nodes() } else { column.len() };
    Property::repeating(Values::collect(precision, column.iter().copied().cycle().take(stored)), grid.nodes())
}

/// The grid of equal sides over an extent.
pub fn over(extent: &RegularGrid, spacing: f64, covers: bool) -> Result<RegularGrid> {
    let mut grid = RegularGrid { shape: [1; 3], spacing: [1.0; 3], origin: extent.origin };
    for &axis in extent.space().axes() {
        let cells = extent.spacing[axis] / spacing;
        let nodes = 1.0 + if covers && cells >= 1.0 { (cells - 1e-7).ceil() } else { (cells + 1e-6).floor() };
        require!(
            (2.0..=limits::AXIS_NODES as f64).contains(&nodes),
            "grid.spacing = {spacing} puts {nodes} nodes on the {} m of grid.{}, and 2 to {} are allowed. Give lengths \
             in metres",
            short(extent.spacing[axis]),
            AXIS_NAMES[axis],
            limits::AXIS_NODES
        );
        (grid.shape[axis], grid.spacing[axis]) = (nodes as usize, spacing);
    }
    Ok(grid)
}

/// Refuses a hopeless grid before it is filled. `filled` is the precision of a model that has yet to be allocated.
pub fn require_room(grid: &RegularGrid, filled: Option<Precision>, memory_limit: MemoryLimit) -> Result<()> {
    // Four fields are the least that any method needs. In 3-D a shot may need them for only a part of the grid.
    let fields = 4 * memory_limit.precision.bytes();
    let certain = if grid.space() == Space::Plane { fields } else { filled.map_or(0, Precision::bytes) };
    let ([needed, certain], available) =
        ([fields, certain].map(|each| grid.nodes().saturating_mul(each) as u64), memory::available());
    let sides: Vec<String> = grid.space().pick(grid.shape).iter().map(usize::to_string).collect();
    require!(
        grid.nodes() <= limits::NODES && certain <= available,
        "grid.spacing = {} gives {} nodes, which need more than {}; {} are available and the limit is {} nodes. Use a \
         coarser grid or a smaller window",
        grid.spacing[Z],
        sides.join(" × "),
        units::exact_bytes(needed),
        units::exact_bytes(memory_limit.memory.map_or(available, |budget| budget.min(available))),
        limits::NODES
    );
    Ok(())
}

/// The layers' `parameters` on a grid, each row with its cell's mean. The cell ends at the model's surface.
pub fn spread(parameters: &ParameterGrids, tops: &[f64], grid: &Grid, takes_nearest: bool) -> ParameterGrids {
    parameters.blended(grid.nodes(), grid.shape[Z], |row, parts| {
        let (depth, spacing) = (grid.coordinate(Z, row as f64), grid.metric(Z, row as f64) * grid.spacing);
        if takes_nearest {
            return parts.push((1.0, parameters.at(tops.partition_point(|&top| top <= depth + 1e-9 * spacing))));
        }
        let (from, to) = ((depth - spacing / 2.0).max(grid.origin[Z]), depth + spacing / 2.0);
        let share = |layer: usize| {
            let [top, base] =
                [(layer.wrapping_sub(1), from), (layer, to)].map(|(at, end)| *tops.get(at).unwrap_or(&end));
            ((to.min(base) - from.max(top)) / (to - from), parameters.at(layer))
        };
        parts.extend((0..=tops.len()).map(share).filter(|(share, _)| *share > 1e-9));
    })
}
