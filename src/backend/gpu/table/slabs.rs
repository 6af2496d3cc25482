//! Cuts the grid along x into slabs whose arrays can each be bound, and finds those windows.

use std::ops::Range;

use crate::backend::gpu::queue::shot_batch::Allocation;
use crate::backend::gpu::shader::records;
use crate::backend::gpu::workspace::Part;
use crate::backend::gpu::workspace::{Binding, WINDOW_ALIGNMENT, Workspace};
use crate::backend::task::Task;
use crate::grid::{RADIUS, X};
use crate::operator::program::Role;
use crate::operator::storage::state::{Family, StateLayout, Storage};

/// The most cells in a dispatch, so that a submission can stay short.
const MOST_CELLS: usize = 1 << 25;

/// The numbers that a binding must hold for slabs of one plane.
pub fn least_window(state_layout: &StateLayout) -> usize {
    (2 * RADIUS + 1) * state_layout.widest_plane() + 2 * WINDOW_ALIGNMENT
}

/// The planes of a slab, if a binding holds `window` numbers.
pub fn thickness(state_layout: &StateLayout, window: usize) -> usize {
    let fitting = (window - WINDOW_ALIGNMENT) / state_layout.widest_plane();
    fitting.saturating_sub(2 * RADIUS).min((MOST_CELLS / state_layout.widest_plane()).max(4 * RADIUS))
}

/// One task's arrays in some planes.
pub struct Slab<'a> {
    pub state_layout: &'a StateLayout,
    pub coefficients: &'a Allocation,
    pub task: &'a Task,
    pub planes: Range<usize>,
}

impl Slab<'_> {
    fn window(&self, work: &Workspace, family: Family) -> Range<usize> {
        let [main, x_memories] = self.state_layout.slab(&self.planes);
        let numbers = match family {
            Family::Memories(X) => x_memories,
            Family::Fields | Family::Memories(_) => main,
            Family::Coefficients | Family::Plain | Family::Packed => {
                let region = self.task.region().filter(|_| family == Family::Packed);
                let region = region.unwrap_or_else(|| work.operator.layout.whole());
                let planes = region.overlap(&region.with(X, self.planes.clone()));
                let places = self.task.storage(&work.operator, self.state_layout, family).places;
                let first = places.at(planes.start());
                first..first + planes.x.len() * places.strides[X] as usize
            }
        };
        numbers.start / WINDOW_ALIGNMENT * WINDOW_ALIGNMENT..numbers.end
    }

    pub fn binding(&self, work: &Workspace, role: Role, family: Family) -> Binding {
        let block = self.task.vector(role).map_or(self.coefficients, |vector| work.block(vector, Part::Main));
        Some((block.clone(), self.window(work, family)))
    }

    /// Where a family lies in its window, in `unit`s.
    pub fn family(&self, work: &Workspace, family: Family, unit: usize) -> records::Family {
        let Storage { places, next, .. } = self.task.storage(&work.operator, self.state_layout, family);
        let origin = places.origin - self.window(work, family).start as isize;
        let [origin, x_stride, y_stride, next] =
            [origin, places.strides[0], places.strides[1], next].map(|numbers| numbers / unit as isize);
        records::Family { origin, x_stride, y_stride, next }
    }
}
