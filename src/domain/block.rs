//! A box of the grid's nodes, with a condition on each of its faces.

use crate::grid::{Boundary, RADIUS, Region, Top, X, Y, Z};
use crate::model::Model;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Face {
    /// The layers of the [`Absorber`](super::Absorber) follow.
    Absorber,
    /// Every field is zero beyond it.
    Wall,
    /// A solid without traction, where a mirror would ruin Rayleigh waves.
    FreeSurface,
    /// Without traction at any slope, by the open end of an element.
    Ground,
    /// Fields on nodes are reflected with this sign, and those on half rows with the other. In a fluid that is exact.
    Mirror(f64),
    /// ∂u/∂z = 0 by one-sided differences. Sources and receivers take it as an even mirror.
    OneSided,
    /// Another block goes on. This many of the outermost planes are its, and copied from it.
    Neighbour { halo: usize },
}

impl Face {
    pub fn on_top(top: Top, model: &Model) -> Self {
        match top {
            Top::Absorbing => Self::Absorber,
            Top::PressureRelease if model.grid.rows.strata().first().is_some_and(|first| first.open[0]) => Self::Ground,
            // No mirror holds where the axis of symmetry leans.
            Top::PressureRelease if model.has_tilt_above(RADIUS) => Self::FreeSurface,
            // The traction C55 ∂z vy is zero where vy equals its image.
            Top::PressureRelease if model.is_sh => Self::Mirror(1.0),
            Top::PressureRelease if model.has_solid_above(RADIUS) => Self::FreeSurface,
            Top::PressureRelease => Self::Mirror(-1.0),
            Top::Rigid => Self::Mirror(1.0),
            Top::Neumann => Self::OneSided,
        }
    }

    /// The sign of the image, if it has one.
    pub fn parity(self) -> Option<f64> {
        match self {
            Self::Mirror(parity) => Some(parity),
            Self::OneSided => Some(1.0),
            Self::Absorber | Self::Wall | Self::FreeSurface | Self::Ground | Self::Neighbour { .. } => None,
        }
    }

    /// Whether it changes the stencils of the rows beside it.
    pub fn is_surface(self) -> bool {
        matches!(self, Self::FreeSurface | Self::Ground) || self.parity().is_some()
    }

    /// Whether the normal stress is zero on it.
    pub fn is_unloaded(self) -> bool {
        self == Self::FreeSurface || self == Self::Mirror(-1.0)
    }

    fn halo(self) -> usize {
        if let Self::Neighbour { halo } = self { halo } else { 0 }
    }
}

#[derive(Debug, Clone)]
pub struct Block {
    /// Of the model's grid, with the halos.
    pub nodes: Region,
    /// Along each axis, before the first node and after the last.
    pub faces: [[Face; 2]; 3],
}

impl Block {
    pub fn whole(model: &Model, boundary: &Boundary) -> Self {
        let side = if boundary.pml_cells > 0 { Face::Absorber } else { Face::Wall };
        let top = Some(Face::on_top(boundary.top, model)).filter(|top| top.is_surface()).unwrap_or(side);
        let aside = if model.grid.shape[Y] > 1 { side } else { Face::Wall };
        let bottom = if boundary.free_bottom.is_some() { Face::Wall } else { side };
        Self { nodes: model.grid.whole(), faces: [[side; 2], [aside; 2], [top, bottom]] }
    }

    pub fn top(&self) -> Face {
        self.faces[Z][0]
    }

    /// The nodes that no other block computes.
    pub fn owned(&self) -> Region {
        Region::from_fn(|axis| {
            let ([before, after], nodes) = (self.faces[axis], &self.nodes[axis]);
            nodes.start + before.halo()..nodes.end - after.halo()
        })
    }

    /// In `count` like slabs along x. Nothing if they are too thin for a halo to lie in one neighbour, clear of its absorber.
    pub fn cut(&self, count: usize, halo: usize) -> Option<Vec<Self>> {
        let planes = &self.nodes.x;
        let slab = |index: usize| {
            let cut = |index: usize| planes.start + index * planes.len() / count;
            let is_outer = [index == 0, index + 1 == count];
            let [before, after] =
                [0, 1].map(|end| if is_outer[end] { self.faces[X][end] } else { Face::Neighbour { halo } });
            Self {
                nodes: self.nodes.with(X, cut(index) - before.halo()..cut(index + 1) + after.halo()),
                faces: [[before, after], self.faces[Y], self.faces[Z]],
            }
        };
        (planes.len() / count >= halo + RADIUS).then(|| (0..count).map(slab).collect())
    }
}
