//! The region that the wave can have reached, outside which nothing needs computing.
//!
//! The region is a rectangle around the sources that grows at the fastest velocity found inside it.
//! No wave outruns that. Ahead of its front the discrete field falls by at least a factor e every
//! 2.5 cells, so a margin in proportion to ln(1/tolerance) keeps the tolerance.

use std::ops::Range;

use super::Operator;
use super::layout::{Axis, COLUMN_BLOCK, ROW_BLOCK, Region};

const CELLS_PER_DECAY: f64 = 2.5;
/// Room for leapfrog, whose waves run slightly ahead of the true ones.
const SPEED_ALLOWANCE: f64 = 1.03;

#[derive(Debug, Clone)]
pub struct Reach {
    /// Each region, and the time up to which it holds the wave.
    regions: Vec<(f64, Region)>,
    whole: Region,
    live: Region,
}

impl Reach {
    pub fn everywhere(operator: &Operator) -> Self {
        let layout = &operator.layout;
        Self {
            regions: Vec::new(),
            whole: layout.whole(),
            live: Region { x: layout.x.live.clone(), z: layout.z.live.clone() },
        }
    }

    /// The nodes of `region` that are solved for.
    pub fn live_cells(&self, region: &Region) -> usize {
        region.overlap(&self.live).cells()
    }

    /// For sources within `sources` that are silent before `start`.
    pub fn new(operator: &Operator, sources: &Region, start: f64, tolerance: f64) -> Self {
        let (layout, model) = (&operator.layout, &operator.model);
        let mut reach = Self::everywhere(operator);
        let mut distance = COLUMN_BLOCK + (-CELLS_PER_DECAY * tolerance.ln()).ceil() as usize;
        let (mut time, mut speed) = (start, 0.0f64);
        let mut scanned = [0..0, 0..0];
        loop {
            distance += COLUMN_BLOCK;
            let grow = |span: &Range<usize>, axis: &Axis, block: usize| {
                span.start.saturating_sub(distance) / block * block
                    ..(span.end + distance).next_multiple_of(block).min(axis.len)
            };
            let region =
                Region { x: grow(&sources.x, &layout.x, COLUMN_BLOCK), z: grow(&sources.z, &layout.z, ROW_BLOCK) };
            if region == reach.whole {
                return reach;
            }
            let nodes = |span: &Range<usize>, axis: &Axis| {
                axis.nearest_model_node(span.start)..axis.nearest_model_node(span.end - 1) + 1
            };
            let [x, z] = [nodes(&region.x, &layout.x), nodes(&region.z, &layout.z)];
            if speed < model.fastest {
                for column in x.clone() {
                    // Only the nodes that this round adds.
                    let known = if scanned[0].contains(&column) { scanned[1].clone() } else { z.end..z.end };
                    for rows in [z.start..known.start, known.end..z.end] {
                        speed = speed.max(model.fastest_in(column..column + 1, rows));
                    }
                }
            }
            scanned = [x, z];
            time += COLUMN_BLOCK as f64 * model.spacing / (SPEED_ALLOWANCE * speed);
            reach.regions.push((time, region));
        }
    }

    /// A region that holds the wave until `time`. It never shrinks as time goes on.
    pub fn until(&self, time: f64) -> Region {
        let first = self.regions.partition_point(|(valid_until, _)| *valid_until < time);
        self.regions.get(first).map_or(&self.whole, |(_, region)| region).clone()
    }
}
