//! A stage as a program's recipe with its vectors and numbers, for the kernels that follow a table.

use super::interface::{Patch, Stage, Update, Vector};
use crate::grid::Region;
use crate::operator::Operator;
use crate::operator::program::Numbers;
use crate::operator::program::{Array, Recipe, Role};
use crate::operator::storage::layout::{Addressing, Extent};
use crate::operator::storage::state::{Family, StateLayout, Storage};
use crate::physics::Field;

#[derive(Clone, Copy, PartialEq)]
pub struct Task {
    /// Nothing if it only records.
    pub recipe: Option<Recipe>,
    /// By role.
    vectors: [Option<Vector>; 3],
    pub numbers: Numbers,
    patch: Option<Patch>,
}

impl Task {
    pub fn of(stage: &Stage, operator: &Operator) -> Self {
        let mut numbers = Numbers { scale: stage.update.scales(operator).0, ..Numbers::default() };
        let (recipe, out, sum, patch) = match stage.update {
            Update::Nothing => (None, None, None, None),
            Update::Recurrence { out, beta, gamma, sum, .. } => {
                let (keep, [before, input, after]) = sum.map_or((0.0, [0.0; 3]), |sum| (sum.keep, sum.weights));
                numbers = Numbers { beta, gamma, keep, before, input, after, ..numbers };
                (Some(Recipe::Recurrence { sum: sum.is_some() }), Some(out), sum.map(|sum| sum.vector), None)
            }
            Update::Leapfrog { form, .. } => (
                Some(Recipe::Leapfrog { step: form.step, half_step: form.half_step, summed: form.summed }),
                None,
                None,
                None,
            ),
            Update::Keep { patch, squares, field } => (
                Some(Recipe::Keep { field: field.0, squares: squares.is_some() }),
                Some(patch.vector),
                squares,
                Some(patch),
            ),
            Update::Linear { recipe, out, changes, .. } => (Some(recipe), Some(out), changes, None),
            Update::Correlate { patch, sum, field } => {
                (Some(Recipe::Correlate { field: field.0 }), Some(patch.vector), Some(sum), Some(patch))
            }
            Update::Add { patch, field, .. } => {
                (Some(Recipe::Add { field: field.0 }), Some(patch.vector), None, Some(patch))
            }
        };
        Self { recipe, vectors: [Some(stage.input), out, sum], numbers, patch }
    }

    /// A field of out += weight · plain · u of the state.
    pub fn product((out, field): (Vector, Field), weight: f64, [plain, state]: [Vector; 2]) -> Self {
        // Fields are numbered as in the input.
        let field = field.0 ^ usize::from(out.is_flipped != state.is_flipped);
        let vectors = [state, out, plain].map(Some);
        Self {
            recipe: Some(Recipe::Product { field }),
            vectors,
            numbers: Numbers { scale: weight, ..Numbers::default() },
            patch: None,
        }
    }

    pub fn vector(&self, role: Role) -> Option<Vector> {
        *self.vectors.get(role as usize)?
    }

    /// Where it works, if not wherever its batch does.
    pub fn region(&self) -> Option<Region> {
        self.patch.as_ref().map(Patch::region)
    }

    pub fn storage(&self, operator: &Operator, state_layout: &StateLayout, family: Family) -> Storage {
        match family {
            Family::Fields if self.vectors[0].is_some_and(|input| input.is_flipped) => {
                let Storage { places, next, cut } = state_layout.fields;
                Storage { places: Addressing { origin: places.origin + next, ..places }, next: -next, cut }
            }
            Family::Fields => state_layout.fields,
            Family::Memories(axis) => state_layout.memories[axis],
            Family::Coefficients => state_layout.coefficients,
            Family::Plain => Storage { places: operator.layout.nodes, ..Storage::default() },
            Family::Packed => Storage {
                places: self.patch.map(|patch| Addressing::packed(patch.offset, &patch.region())).unwrap_or_default(),
                ..Storage::default()
            },
        }
    }

    /// The least length of the vector that holds an array.
    pub fn needs(&self, operator: &Operator, array: Array) -> usize {
        match array.family {
            Family::Fields | Family::Memories(_) => operator.len(Extent::State),
            Family::Coefficients => operator.coefficients_len(),
            Family::Plain => operator.len(Extent::Wavefield),
            Family::Packed => self.patch.map_or(usize::MAX, |patch| patch.offset + patch.region().cells()),
        }
    }

    /// Whether each role has a separate vector.
    pub fn is_unaliased(&self) -> bool {
        let [a, b, c] = self.vectors.map(|vector| vector.map(|vector| vector.index));
        a != b && a != c && (b != c || b.is_none())
    }
}
