//! How a stage is spread over invocations. No shape changes a cell's arithmetic.

use serde::{Deserialize, Serialize};

use crate::operator::{Form, Operator};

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
    /// Velocities and stresses.
    March,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    /// The invocations that a dispatch should offer.
    pub threads: usize,
    /// Those of a workgroup. A tile has 16 columns of a sixteenth as many.
    pub group: usize,
    /// Whether the interior and the PML share a dispatch, where the method allows it.
    pub is_fused: bool,
}

impl KernelKind {
    pub const ALL: [Self; 3] = [Self::Plane, Self::Tiles, Self::March];

    pub fn of(operator: &Operator) -> Self {
        match operator.form {
            Form::Plane(_) => Self::Plane,
            Form::Table(_) if operator.is_staggered() => Self::March,
            Form::Table(_) => Self::Tiles,
        }
    }

    /// The most columns or planes that an invocation marches along. It loads 8 more.
    pub fn longest_strip(self) -> usize {
        [16, 32, 8][self as usize]
    }
}

impl Shape {
    pub fn usual(kernel_kind: KernelKind) -> Self {
        Self { threads: USUAL_THREADS, group: if kernel_kind == KernelKind::Tiles { 128 } else { 64 }, is_fused: false }
    }

    /// The longest strip that leaves enough invocations, of `items` without marching. It is a power of two.
    pub fn strip(&self, kernel_kind: KernelKind, items: usize) -> usize {
        1 << (items / self.threads).clamp(1, kernel_kind.longest_strip()).ilog2()
    }
}
