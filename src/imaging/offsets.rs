//! Image gathers: at some places, the images of the shots at each distance, kept apart.
//!
//! A flat reflector is lit by the offset that is twice that distance. With the right velocities it lies at one depth
//! in all of them. With too low ones it rises with offset.

use crate::grid::{Position, Region, X, Y, Z};
use crate::job::imaging::Options;
use crate::model::Model;
use crate::problem::Problem;

/// Along each axis, unless the config gives their spacing.
const PLACES: usize = 16;

pub struct OffsetGathers<'a> {
    model: &'a Model,
    /// The nodes along x and along y.
    pub places: [Vec<usize>; 2],
    pub count: usize,
    pub width: f64,
}

impl Problem {
    /// Of those that are used, and at least a cell.
    pub fn longest_offset(&self, options: &Options) -> f64 {
        let offsets = self.sampled_firings().flat_map(|(shot, source)| {
            self.sampled_receivers(shot).into_iter().map(move |at| (at[X] - source[X]).hypot(at[Y] - source[Y]))
        });
        offsets.fold(self.model.grid.spacing, f64::max).min(options.fit.offsets.map_or(f64::INFINITY, |[_, most]| most))
    }
}

impl<'a> OffsetGathers<'a> {
    pub fn of(problem: &'a Problem, options: &Options) -> Option<Self> {
        let (model, count) = (&*problem.model, Some(options.migration.gathers).filter(|&count| count > 0)?);
        let places = [X, Y].map(|axis| {
            let stride = options
                .migration
                .gather_spacing
                .map_or(model.grid.shape[axis] / PLACES, |gap| (gap / model.grid.spacing).round() as usize);
            let stride = stride.clamp(1, model.grid.shape[axis]);
            ((model.grid.shape[axis] - 1) % stride / 2..model.grid.shape[axis]).step_by(stride).collect()
        });
        Some(Self { model, places, count, width: problem.longest_offset(options) / count as f64 })
    }

    /// `[x, y, offset, z]`.
    pub fn shape(&self) -> [usize; 4] {
        [self.places[X].len(), self.places[Y].len(), self.count, self.model.grid.shape[Z]]
    }

    /// To `sums`, which hold c³ times the gradient and then the illumination.
    pub fn add(&self, sums: &mut Vec<f64>, parts: [&dyn Fn([usize; 3]) -> f64; 2], source: Position) {
        let ([across, aside, count, rows], from) = (self.shape(), self.model.grid.cells_to(source));
        sums.resize(2 * across * aside * count * rows, 0.0);
        for (integral, sums) in parts.into_iter().zip(sums.chunks_mut(across * aside * count * rows)) {
            for ([x, y], gather) in Region::of([across, aside, 1]).columns().zip(sums.chunks_mut(count * rows)) {
                let [x, y] = [self.places[X][x], self.places[Y][y]];
                let offset = 2.0 * self.model.grid.spacing * (x as f64 - from[X]).hypot(y as f64 - from[Y]);
                let Some(trace) = gather.chunks_mut(rows).nth((offset / self.width) as usize) else { continue };
                trace.iter_mut().enumerate().for_each(|(z, sum)| *sum += integral([x, y, z]));
            }
        }
    }
}
