//! Rows that thicken where the rock is fast.
//!
//! The model's depth is cut into equal bands, and the slowest wave in each says how thick its rows may be. Neither depends
//! on the spacing, so the grids of a calibration differ by their spacing alone.

use std::f64::consts::FRAC_PI_2;

use rayon::prelude::*;

use crate::domain::Face;
use crate::grid::rows::DepthMap;
use crate::grid::space::place;
use crate::grid::{Grid, RADIUS, Top, Z};
use crate::model::Model;
use crate::model::Parameter::{Velocity, Vs};
use crate::model::input::medium::Medium;
use crate::problem::Problem;
use crate::threads::pooled;
use crate::units::tidy;

const BANDS: usize = 48;
/// A row thickens as this power of its slowest wave. Less than 1 leaves fast rock more nodes a wavelength, as waves go far in it.
const POWER: f64 = 0.85;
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

/// For each band between two depths in metres, how many times the spacing its rows may be thick.
pub fn thicknesses(model: &Model, medium: &Medium, [top, bottom]: [f64; 2]) -> Vec<f64> {
    let (columns, pieces, parameters) = (Vec::from_iter(medium.window.columns()), medium.pieces(), &medium.parameters);
    let only_velocity = parameters.get(Velocity).filter(|_| !parameters.has(Vs) && !model.is_anisotropic());
    // The slowest wave of each piece in some columns, and the least and the most that it is solid.
    let in_columns = |columns: &[[usize; 2]]| {
        let mut all = vec![[f64::INFINITY, 1.0, 0.0]; pieces.nodes.len()];
        for first in columns.iter().map(|&[x, y]| place(medium.shape(), [x, y, pieces.nodes.start])) {
            for (found, node) in all.iter_mut().zip(first..) {
                if let Some(velocity) = only_velocity {
                    found[0] = velocity.get(node).min(found[0]);
                } else {
                    let rock = parameters.at(node);
                    *found = joined(*found, [model.slowest_in(&rock), rock.is_solid().into(), rock.is_solid().into()]);
                }
            }
        }
        all
    };
    let both = |a: Vec<_>, b: Vec<_>| a.into_iter().zip(b).map(|(a, b)| joined(a, b)).collect();
    let whole = pooled(|| columns.par_chunks(64).map(in_columns).reduce_with(both)).unwrap_or_default();
    let in_band = |all: &[[f64; 3]], band: usize| {
        let [first, last] = [band, band + 1].map(|edge| {
            pieces.edges.partition_point(|&depth| depth < top + (bottom - top) * edge as f64 / BANDS as f64)
        });
        all[first..=last].iter().copied().fold(all[first], joined)
    };

    let sampled = Vec::from_iter(columns.chunks(1).step_by(columns.len().div_ceil(COLUMNS) | 1).map(in_columns));
    let usual = |band: usize| {
        let mut speeds = Vec::from_iter(sampled.iter().map(|column| in_band(column, band)[0]));
        speeds.sort_by(f64::total_cmp);
        speeds[(SHARE * speeds.len() as f64) as usize]
    };
    let reference = (0..BANDS).map(usual).fold(f64::INFINITY, f64::min);
    let of_band = |band: usize| match in_band(&whole, band) {
        // Where stencils cross a fluid's edge, the error goes as the rows' thickness.
        [_, least_solid, most_solid] if least_solid < most_solid => 1.0,
        [speed, ..] => {
            let steps = (POWER * (speed / reference).log(STEP)).floor().max(0.0);
            tidy((100.0 * STEP.powf(steps).min(THICKEST)).round() / 100.0)
        }
    };
    let all = Vec::from_iter((0..BANDS).map(of_band));
    if all.iter().map(|thickness| thickness.recip()).sum::<f64>() < WORTH * BANDS as f64 { all } else { vec![1.0] }
}

fn joined(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2])]
}

/// The map of a `grid` of even rows, whose bands between two depths in metres have these `thicknesses`. Its last row
/// stays where it is. The rows stay thin around the depths in cells that are `kept`, and where the problem's faces need that.
pub fn map(problem: &Problem, grid: &Grid, (thicknesses, [top, bottom]): (&[f64], [f64; 2]), kept: &[f64]) -> DepthMap {
    let (boundary, rows, mut kept) = (&problem.boundary, grid.shape[Z], kept.to_vec());
    let (last, has_walls) = ((rows - 1) as f64, boundary.pml_cells == 0);
    let is_land = Face::on_top(boundary.top, &problem.model) == Face::FreeSurface;
    kept.extend((is_land || (has_walls && boundary.top == Top::Absorbing)).then_some(0.0));
    kept.extend((has_walls || boundary.free_bottom.is_some()).then_some(last));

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
    let smooth = Vec::from_iter((0..rows).map(|node| smoothed(&most, node as f64, SMOOTHING * most[node])));

    let with = |gain: f64| DepthMap::new(last + 1.0, |depth| 1.0 + gain * (smoothed(&smooth, depth, 2.0) - 1.0));
    let (mut gain, mut map) = (1.0, with(1.0));
    let count = map.even_at(last).ceil();
    if count > last - 1.0 {
        return DepthMap::default();
    }
    // The rows that are saved go almost as the gain.
    for _ in 0..40 {
        let found = map.even_at(last);
        if (found - count).abs() < 1e-9 {
            break;
        }
        gain *= ((last - count) / (last - found)).powf((last / found).sqrt());
        map = with(gain);
    }
    map
}

fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

/// The mean of `values` around a place, under a window of cos² that has this `reach`. Their ends go on.
fn smoothed(values: &[f64], at: f64, reach: f64) -> f64 {
    let nodes = (at - reach).ceil() as isize..=(at + reach).floor() as isize;
    let [sum, total] = nodes.fold([0.0; 2], |[sum, total], node| {
        let weight = (FRAC_PI_2 * (node as f64 - at) / reach).cos().powi(2);
        [sum + weight * values[node.clamp(0, values.len() as isize - 1) as usize], total + weight]
    });
    sum / total
}
