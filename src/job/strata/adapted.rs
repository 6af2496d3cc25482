//! Rows that thicken where the rock is fast.
//!
//! The model's depth is cut into equal bands, and the slowest wave in each says how thick its rows may be: it gets as many nodes a wavelength as the slowest of all. Neither depends
//! on the spacing, so the grids of a calibration differ by their spacing alone.

use super::points::Points;
use crate::domain::Face;
use crate::grid::rows::DepthMap;
use crate::grid::{Boundary, Grid, RADIUS, ROW_BLOCK, Top, Z};
use crate::model::Model;
use crate::model::Parameter::{Velocity, Vs};
use crate::model::input::medium::Medium;
use crate::problem::Problem;
use crate::units::{short, tidy};

const BANDS: usize = 48;
pub const THICKEST: f64 = 4.0;
/// Thicknesses are powers of this, so that a small change of the model leaves the rows as they are.
const STEP: f64 = 1.05;
/// The slowest wave that the spacing is taken to be for is found in so many columns, and this share of them have it.
const COLUMNS: usize = 64;
const SHARE: f64 = 0.1;
/// Rows stay even unless they would be fewer than this share.
const WORTH: f64 = 0.93;
/// A row is at most this much thicker than the next, and their thickness is smoothed over so many rows to each side.
const SLOPE: f64 = 0.06;
const SMOOTHING: f64 = 4.0;
/// The cells to each side of an interface or a face that stay as thick as the columns.
const KEPT: f64 = 4.0;
/// A source and a receiver within this share of the depth from an absorber may graze it.
const GRAZED: f64 = 0.3;
/// The rows may be fewer by this share, if that saves a block of them.
const SQUEEZE: f64 = 0.125;
/// Rows that leave a wave less than this share of the nodes that even ones leave the slowest get a warning.
const TOO_THICK: f64 = 0.7;

/// For each band between two depths in metres, how many times the spacing its rows may be thick.
pub fn thicknesses(model: &Model, medium: &Medium, [top, bottom]: [f64; 2]) -> Vec<f64> {
    let (columns, edges, parameters) =
        (Vec::from_iter(medium.window.columns()), medium.pieces().edges, &medium.parameters);
    // For each band, the slowest wave and whether it has both fluid and solid.
    let in_columns = |columns: &[[usize; 2]]| {
        let pieces = match parameters.get(Velocity).filter(|_| !parameters.has(Vs) && !model.is_anisotropic()) {
            Some(velocity) => medium.by_piece(columns, |node| [velocity.get(node), 0.0]),
            None => {
                medium.by_piece(columns, |node| [model.slowest_in(&parameters.at(node)), parameters.value(Vs, node)])
            }
        };
        let of_band = |band: usize| {
            let [first, last] = [band, band + 1]
                .map(|edge| edges.partition_point(|&depth| depth < top + (bottom - top) * edge as f64 / BANDS as f64));
            let all = || pieces[first..=last].iter();
            let is_mixed = all().any(|[_, vs]| vs[0] == 0.0) && all().any(|[_, vs]| vs[1] > 0.0);
            (all().map(|[speed, _]| speed[0]).fold(f64::INFINITY, f64::min), is_mixed)
        };
        Vec::from_iter((0..BANDS).map(of_band))
    };
    let sampled = Vec::from_iter(columns.chunks(1).step_by(columns.len().div_ceil(COLUMNS) | 1).map(in_columns));
    let usual = |band: usize| {
        let mut speeds = Vec::from_iter(sampled.iter().map(|column| column[band].0));
        speeds.sort_by(f64::total_cmp);
        speeds[(SHARE * speeds.len() as f64) as usize]
    };
    let (reference, whole) = ((0..BANDS).map(usual).fold(f64::INFINITY, f64::min), in_columns(&columns));
    let of_band = |band: usize| match whole[band] {
        // Where stencils cross a fluid's edge, the error goes as the rows' thickness.
        (_, true) => 1.0,
        (speed, false) => {
            let steps = (speed / reference).log(STEP).floor().max(0.0);
            tidy((100.0 * STEP.powf(steps).min(THICKEST)).round() / 100.0)
        }
    };
    let all = Vec::from_iter((0..BANDS).map(of_band));
    if all.iter().map(|thickness| thickness.recip()).sum::<f64>() < WORTH * BANDS as f64 { all } else { vec![1.0] }
}

/// A warning if a `model` has become so slow somewhere that the problem's rows are too thick for it.
pub fn review(problem: &Problem, model: &Model) -> Option<String> {
    let (rows, grid) = (&problem.model.stratified.as_ref()?.model.grid, &model.grid);
    let columns = Vec::from_iter(grid.whole().columns().filter(|_| rows.rows.has_metric()));
    let speeds = Medium::of(model).by_piece(&columns, |node| [model.slowest_in(&model.material_of(node))]);
    let of_row = |([speed], depth): ([[f64; 2]; 1], f64)| {
        (speed[0] / rows.metric(Z, rows.index(Z, (depth - rows.origin[Z]) / rows.spacing)), depth)
    };
    let (speed, depth) = speeds.into_iter().zip(grid.coordinates(Z)).map(of_row).min_by(|a, b| a.0.total_cmp(&b.0))?;
    let (nodes, least) = (speed / (problem.highest_frequency() * grid.spacing), problem.least_nodes_per_wavelength());
    (nodes < least && speed < TOO_THICK * model.slowest).then(|| {
        format!(
            "the adapted rows at z = {} are too thick for the rock there: it has {} nodes per shortest wavelength along z, \
             and needs {least}. Let the rows be chosen for this model, or set grid.rows = \"auto\"",
            short(depth),
            short(nodes)
        )
    })
}

/// What a map must keep to, beside what the problem's faces need.
pub struct Limits<'a> {
    /// Of the bands between two depths in metres.
    pub thicknesses: &'a [f64],
    pub window: [f64; 2],
    /// Depths in cells around which the rows stay as thick as the columns.
    pub kept: &'a [f64],
    /// Whether the rows may be a little thicker still, if they and the absorber's then fill whole blocks.
    pub fills_blocks: bool,
}

/// The map of a `grid` of even rows. Its last row stays where it is.
pub fn map(problem: &Problem, grid: &Grid, limits: &Limits) -> DepthMap {
    let (most, last) = (envelope(problem, grid, limits), (grid.shape[Z] - 1) as f64);
    let smooth = Vec::from_iter((0..most.len()).map(|node| smoothed(&most, node as f64, SMOOTHING * most[node])));
    let with = |gain: f64| DepthMap::new(last + 1.0, |depth| 1.0 + gain * (spline(&smooth, depth) - 1.0));
    let (mut gain, mut map) = (1.0, with(1.0));
    let mut count = map.even_at(last).ceil();
    if limits.fills_blocks {
        let (Boundary { top, pml_cells, .. }, block) = (problem.boundary, ROW_BLOCK as f64);
        let layers = (pml_cells.max(1) + if top == Top::Absorbing { pml_cells } else { 0 }) as f64;
        let fewer = ((count + layers) / block).floor() * block - layers;
        count = if count - fewer <= (SQUEEZE * count).min(block / 2.0 - 1.0) { fewer } else { count };
    }
    if map.even_at(last) > last - 1.0 {
        return DepthMap::default();
    }
    // The rows that are saved go as a power of the gain, which the secant finds.
    let (saved, mut power) = (|map: &DepthMap| last - map.even_at(last), 0.7);
    for _ in 0..20 {
        let before = saved(&map);
        if (before - (last - count)).abs() < 1e-8 {
            break;
        }
        let factor = ((last - count) / before).powf(1.0 / power);
        gain *= factor;
        map = with(gain);
        power = ((saved(&map) / before).ln() / factor.ln()).clamp(0.1, 1.0);
    }
    map
}

/// How thick a row may be at each even one.
fn envelope(problem: &Problem, grid: &Grid, limits: &Limits) -> Vec<f64> {
    let (&Limits { thicknesses, window: [top, bottom], .. }, boundary) = (limits, &problem.boundary);
    let (rows, mut kept) = (grid.shape[Z], limits.kept.to_vec());
    let (last, has_walls) = ((rows - 1) as f64, boundary.pml_cells == 0);
    // Stretched layers send back more of a grazing wave that has fewer nodes.
    let is_grazed = |from: f64, to: f64| {
        let cells = (problem.model.grid.shape[Z] - 1) as f64;
        boundary.is_stretched() && Points::of(problem).both_between(from * cells, to * cells)
    };
    let is_land = Face::on_top(boundary.top, &problem.model) == Face::FreeSurface;
    kept.extend((is_land || (boundary.top == Top::Absorbing && (has_walls || is_grazed(-1.0, GRAZED)))).then_some(0.0));
    kept.extend((has_walls || boundary.free_bottom.is_some() || is_grazed(1.0 - GRAZED, 2.0)).then_some(last));

    let band = |cells: f64| {
        let share = (grid.origin[Z] + cells * grid.spacing - top) / (bottom - top);
        ((share * thicknesses.len() as f64) as usize).min(thicknesses.len() - 1)
    };
    let of_node = |node: usize| match kept.iter().any(|depth| (node as f64 - depth).abs() <= KEPT) {
        true => 1.0,
        false => least(&thicknesses[band(node as f64 - 0.5)..=band(node as f64 + 0.5)]),
    };
    let mut most = Vec::from_iter((0..rows).map(of_node));
    // Downwards, upwards, and again once the ends have changed.
    for _ in 0..4 {
        (1..rows).for_each(|node| most[node] = most[node].min(most[node - 1] + SLOPE));
        // A mirror, and a Laplacian's PML, need the rows at the ends to be alike.
        let end = rows.saturating_sub(((RADIUS as f64 + SMOOTHING) * most[rows - 1]).ceil() as usize + 1);
        let flat = least(&most[end..]);
        most[end..].fill(flat);
        most.reverse();
    }
    most
}

fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

fn at_node(values: &[f64], node: isize) -> f64 {
    values[node.clamp(0, values.len() as isize - 1) as usize]
}

/// The mean of `values` around a place, under a bell of this `reach`. Their ends go on.
fn smoothed(values: &[f64], at: f64, reach: f64) -> f64 {
    let nodes = (at - reach).ceil() as isize..=(at + reach).floor() as isize;
    let [sum, total] = nodes.fold([0.0; 2], |[sum, total], node| {
        let weight = (1.0 - ((node as f64 - at) / reach).powi(2)).powi(2);
        [sum + weight * at_node(values, node), total + weight]
    });
    sum / total
}

/// The cubic B-spline that has `values` as its control points.
fn spline(values: &[f64], at: f64) -> f64 {
    let ([a, b, c, d], t) = ([-1, 0, 1, 2].map(|ahead| at_node(values, at as isize + ahead)), at.fract());
    b + ((a - 2.0 * b + c) + t * (3.0 * (c - a) + t * (3.0 * (a - 2.0 * b + c) + t * (d - a + 3.0 * (b - c))))) / 6.0
}
