//! The ground and the seabed of a model as it was read, and how they are found in it.

use std::ops::Range;

use crate::grid::space::place;
use crate::grid::{Horizon, HorizonKind, Region, RegularGrid, X, Y, Z};
use crate::model::{Material, ParameterGrids};

#[derive(Debug, Clone, Default)]
pub struct Ground {
    pub surface: Option<Horizon>,
    pub seabed: Option<Horizon>,
    /// Which of them the rows are to follow, if level ones will not do.
    pub followed: Option<HorizonKind>,
    /// Whether the config names a seabed. One that is only found is left to even rows if it cannot be followed.
    pub is_seabed_given: bool,
    /// In a model of layers, the one whose top a sloping seabed is.
    pub seabed_layer: Option<usize>,
}

impl Ground {
    pub fn of(&self, kind: HorizonKind) -> Option<&Horizon> {
        match kind {
            HorizonKind::Surface => self.surface.as_ref(),
            HorizonKind::Seabed => self.seabed.as_ref(),
        }
    }
}

/// Halfway above the `first` row of each column of a `window`, and smooth. Nothing if a column has none.
pub fn found(regular: &RegularGrid, window: &Region, first: impl Fn(usize) -> Option<usize>) -> Option<Horizon> {
    let rows = window.columns().map(|[x, y]| first(place(regular.shape, [x, y, 0]))).collect::<Option<Vec<_>>>()?;
    let [columns, aside, _] = window.shape();
    let nodes = RegularGrid { shape: [columns, aside, 1], origin: regular.position(window.start()), ..*regular };
    let depths = rows.iter().map(|&row| regular.origin[Z] + (row as f64 - 0.5) * regular.spacing[Z]);
    let stairs = Horizon { nodes, depths: depths.collect(), slack: 0.0 };
    Some(if stairs.is_level() { stairs } else { stairs.without_stairs(regular.spacing[Z]) })
}

/// The tops of layers in a column where a seabed at this `depth` is that of one `layer`. Others give way to it.
pub fn tops_under(tops: &[f64], layer: usize, depth: f64) -> impl Iterator<Item = f64> {
    (1..).zip(tops).map(move |(below, &top)| match below.cmp(&layer) {
        std::cmp::Ordering::Less => top.min(depth),
        std::cmp::Ordering::Equal => depth,
        std::cmp::Ordering::Greater => top.max(depth),
    })
}

/// The layers between two depths, each with its share.
pub fn layers_between(
    layers: &ParameterGrids,
    tops: impl Iterator<Item = f64>,
    Range { start, end }: Range<f64>,
    parts: &mut Vec<(f64, Material)>,
) {
    let mut top = start;
    for (layer, base) in tops.chain([end]).enumerate() {
        let base = base.clamp(top, end);
        let share = (base - std::mem::replace(&mut top, base)) / (end - start);
        parts.extend((share > 1e-6).then(|| (share, layers.at(layer))));
    }
}

/// Layers with their tops on even nodes, under a sloping seabed. Each node has its cell's mean.
pub fn spread_under(
    (layers, tops): (&ParameterGrids, &[f64]),
    (seabed, layer): (&Horizon, usize),
    grid: &RegularGrid,
) -> ParameterGrids {
    let (depths, rows) = (Horizon::from_fn(grid, |column| seabed.at(column)).depths, grid.shape[Z]);
    layers.blended(grid.nodes(), grid.nodes(), |node, parts| {
        let [from, to] =
            [-0.5, 0.5].map(|side| grid.origin[Z] + ((node % rows) as f64 + side).max(0.0) * grid.spacing[Z]);
        layers_between(layers, tops_under(tops, layer, depths[node / rows]), from..to, parts);
    })
}

/// Of a horizon's columns, the first that lies over `extent` and whose depth is not `within` a range.
pub fn strays(horizon: &Horizon, extent: &RegularGrid, within: Range<f64>) -> Option<usize> {
    let over = horizon.nodes.covered_by(extent);
    let mut columns = over.columns().map(|column| column[X] * horizon.nodes.shape[Y] + column[Y]);
    columns.find(|&column| !within.contains(&horizon.depths[column]))
}
