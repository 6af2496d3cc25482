//! How a stage is spread over invocations. No shape changes a cell's arithmetic.

use serde::{Deserialize, Serialize};

use crate::backend::gpu::shader::LANES;
use crate::grid::Space;
use crate::operator::{Form, Operator};

/// A tile has as many rows of `lanes` as fill a workgroup.
pub const TILE_COLUMNS: usize = 16;
/// What a large card keeps in flight.
const USUAL_THREADS: usize = 100_000;

/// The kinds of kernels, which like different shapes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum KernelKind {
    /// 2-D acoustics.
    Plane,
    /// 3-D acoustics, through workgroup memory.
    Tiles,
    /// Velocities and stresses in 2-D, and whatever has no tiles.
    March,
    /// The same in 3-D, through workgroup memory.
    Staggered,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    /// The invocations that a dispatch should offer.
    pub threads: usize,
    /// Those of a workgroup. A tile has 16 columns of a sixteenth as many.
    pub group: usize,
    /// Whether the interior and the PML share a dispatch, where the method allows it.
    pub is_fused: bool,
    /// Whether each group of velocities or stresses has workgroups of its own.
    #[serde(default)]
    pub is_split: bool,
    /// Whether 3-D velocities and stresses do without tiles, where the cache serves better than workgroup memory.
    #[serde(default)]
    pub is_untiled: bool,
    /// The longest strip, where a longer one would keep more planes alive than the cache holds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub longest_strip: Option<usize>,
}

impl KernelKind {
    pub const ALL: [Self; 4] = [Self::Plane, Self::Tiles, Self::March, Self::Staggered];

    pub fn of(operator: &Operator) -> Self {
        match operator.form {
            Form::Plane(_) => Self::Plane,
            Form::Table(_) if !operator.is_staggered() => Self::Tiles,
            Form::Table(_) if operator.model.grid.space() == Space::Volume => Self::Staggered,
            Form::Table(_) => Self::March,
        }
    }

    pub fn is_tiled(self) -> bool {
        matches!(self, Self::Tiles | Self::Staggered)
    }

    pub fn has_parts(self) -> bool {
        matches!(self, Self::March | Self::Staggered)
    }

    /// The most columns or planes that an invocation marches along. It loads 8 more.
    pub fn longest_strip(self) -> usize {
        [16, 32, 8, 16][self as usize]
    }
}

impl Shape {
    pub fn usual(kernel_kind: KernelKind) -> Self {
        Self {
            threads: USUAL_THREADS,
            group: if kernel_kind.is_tiled() { 128 } else { 64 },
            is_fused: false,
            is_split: false,
            is_untiled: false,
            longest_strip: None,
        }
    }

    /// Whether an operator's velocities and stresses go through workgroup memory.
    pub fn has_tiles(&self, operator: &Operator) -> bool {
        KernelKind::of(operator) == KernelKind::Staggered && !self.is_untiled
    }

    /// Its workgroup, or for staggered tiles one that is a warp larger or smaller, if fewer of their rows then lie idle.
    pub fn group_for(&self, operator: &Operator) -> usize {
        let covered = |group: &usize| operator.layout.z.len.next_multiple_of(LANES * group / TILE_COLUMNS);
        let others = [self.group + 32, self.group - 32].into_iter().filter(|group| (64..=256).contains(group));
        let others = others.filter(|_| self.has_tiles(operator));
        [self.group].into_iter().chain(others).min_by_key(covered).unwrap_or(self.group)
    }

    /// The longest strip that leaves enough invocations, of `items` without marching. It is a power of two.
    pub fn strip(&self, kernel_kind: KernelKind, items: usize) -> usize {
        let longest = self.longest_strip.unwrap_or(usize::MAX).clamp(1, kernel_kind.longest_strip());
        1 << (items / self.threads).clamp(1, longest).ilog2()
    }
}
