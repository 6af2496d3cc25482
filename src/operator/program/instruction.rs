//! Instructions, passes and programs.

use super::coupling::Coupling;
use super::operands::Number;
use super::operands::{Array, Band, Product, Role, Scalar, Stencil, Store, Value, times};
use crate::grid::Weights;
use crate::grid::{RADIUS, ROW_BLOCK, X};

/// A leapfrog step of one of the PML's memories. It is so common that a back end may want a loop for it.
///
/// ```text
/// d = first + second        into += first + scale · memory − gain · d        memory = decay · memory − forcing · d
/// ```
#[derive(Debug, Clone, Copy)]
pub struct MemoryUpdate {
    pub axis: usize,
    pub memory: Array,
    /// Derivatives along the axis.
    pub first: (Stencil, Array),
    pub second: (Stencil, Array),
    /// Profiles, by number.
    pub decay: usize,
    pub forcing: usize,
    /// A temporary, the scale, and the profile of the gain.
    pub into: Option<(usize, f64, usize)>,
}

#[derive(Debug, Clone)]
pub enum Instruction {
    /// Its scope is everywhere.
    Coupling(Box<Coupling>),
    MemoryUpdate(MemoryUpdate),
    /// The temporary `into` += the second derivatives along x, y and z.
    Laplacian {
        into: usize,
        of: Array,
        /// On stretched rows: the profile of their factor, which that of their middle weight follows.
        rows: Option<usize>,
    },
    /// The temporary `into` = a derivative, `plus` another temporary.
    Derive {
        into: usize,
        plus: Option<usize>,
        of: Array,
        stencil: Stencil,
        axis: usize,
    },
    /// The temporary `into` = a band's sum, where that applies.
    Band {
        into: usize,
        of: Array,
        axis: usize,
        band: Band,
    },
    /// Adds to a Laplacian what the surface changes in it: for each row that it reads, the weights in the first block.
    Correct {
        into: usize,
        of: Array,
        rows: Vec<(usize, [f64; ROW_BLOCK])>,
    },
    /// Zero if there are no terms. Those without a factor are added in their order, and the last of them last of all.
    Assign {
        to: Value,
        terms: Vec<Product>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scope {
    Everywhere,
    /// Outside the inner nodes of an axis.
    Layers(usize),
    /// The first block of rows.
    Surface,
}

/// Work that may take the cells in any order: it differentiates nothing that it writes.
#[derive(Debug, Clone, Default)]
pub struct Pass {
    pub groups: Vec<(Scope, Vec<Instruction>)>,
    /// How many columns it must keep behind the pass before it, where both move up x or y.
    pub lag: usize,
    /// The fields whose sources are added afterwards; in which vectors, and with which weights.
    pub driven: Vec<usize>,
    pub targets: Vec<(Role, Scalar)>,
}

impl Pass {
    /// With every [`MemoryUpdate`] and [`Coupling`] spelt out.
    pub fn spelt_out(&self) -> Self {
        let mut pass = Self { groups: Vec::new(), ..self.clone() };
        for (scope, step) in self.groups.iter().flat_map(|(scope, steps)| steps.iter().map(|step| (*scope, step))) {
            let groups = match step {
                Instruction::Coupling(coupling) => coupling.spelt_out(),
                Instruction::MemoryUpdate(step) => vec![(scope, step.spelt_out())],
                _ => vec![(scope, vec![step.clone()])],
            };
            groups.into_iter().for_each(|(scope, steps)| pass.extend(scope, steps));
        }
        pass
    }

    pub fn extend(&mut self, scope: Scope, steps: Vec<Instruction>) {
        match self.groups.last_mut() {
            Some((last, known)) if *last == scope => known.extend(steps),
            _ => self.groups.push((scope, steps)),
        }
    }

    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.groups.iter().flat_map(|(_, instructions)| instructions)
    }

    /// Every array that it reads or writes, once.
    pub fn arrays(&self) -> Vec<Array> {
        let (plain, mut arrays) = (self.spelt_out(), Vec::new());
        let values = plain.instructions().flat_map(|instruction| match instruction {
            Instruction::Laplacian { of, .. }
            | Instruction::Derive { of, .. }
            | Instruction::Band { of, .. }
            | Instruction::Correct { of, .. } => {
                vec![Some(Value::Array(*of))]
            }
            Instruction::Assign { to, terms } => {
                terms.iter().flat_map(|term| [term.factor, Some(term.value)]).chain([Some(*to)]).collect()
            }
            Instruction::Coupling(_) | Instruction::MemoryUpdate(_) => Vec::new(),
        });
        for value in values.flatten() {
            match value {
                Value::Array(array) if !arrays.contains(&array) => arrays.push(array),
                _ => {}
            }
        }
        arrays
    }

    /// How many planes to each side of a cell it reads, at most.
    pub fn reach(&self) -> usize {
        let reads_across = |step: &Instruction| match step {
            Instruction::Laplacian { .. } => true,
            Instruction::Derive { axis, .. }
            | Instruction::Band { axis, .. }
            | Instruction::MemoryUpdate(MemoryUpdate { axis, .. }) => *axis == X,
            Instruction::Coupling(coupling) => coupling.inputs.iter().any(|input| input.axis == X),
            Instruction::Correct { .. } | Instruction::Assign { .. } => false,
        };
        RADIUS * usize::from(self.instructions().any(reads_across))
    }

    pub fn writes(&self, is_it: impl Fn(Array) -> bool) -> bool {
        self.spelt_out()
            .instructions()
            .any(|step| matches!(step, Instruction::Assign { to: Value::Array(to), .. } if is_it(*to)))
    }
}

#[derive(Debug, Clone, Default)]
pub struct Program {
    pub passes: Vec<Pass>,
    /// Each with its axis, and a value for every node or half point along it.
    pub profiles: Vec<(usize, Vec<f64>)>,
    pub temporaries: usize,
    pub weights: Weights,
}

/// A kind of stage. Its numbers and its vectors come with each use.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Recipe {
    /// See [`Store::Recurrence`].
    Recurrence { sum: bool },
    /// In place. The scale is (σ Δt)².
    Leapfrog { step: f64, half_step: f64, summed: bool },
    /// The patch in out = this field, and sum += its square.
    Keep { field: usize, squares: bool },
    /// sum += the patch in out · this field.
    Correlate { field: usize },
    /// Each velocity of out = its acceleration over σ if `of_velocities`, or else each stress = its strain rate.
    /// If `is_rotation`, a shear stress gets the rotation.
    Respond { of_velocities: bool, is_rotation: bool },
    /// out += the scale · the rates that the coefficients in sum would give: of the velocities, the stresses or both.
    /// `step` is leapfrog's.
    Scatter { of_velocities: Option<bool>, step: Option<f64> },
    /// The patch in out += the scale · this field.
    Add { field: usize },
    /// This field of out += the scale · sum · u.
    Product { field: usize },
}

impl Store {
    pub fn of(self, x: Array, value: Vec<Product>) -> Vec<Instruction> {
        let assign = |to: Array, terms| Instruction::Assign { to: to.into(), terms };
        let Self::Recurrence { sum: has_sum } = self else { return vec![assign(x, value)] };
        let [out, sum] = [Role::Out, Role::Sum].map(|role| Array { role, ..x });
        let numbered = |number: Number, value: Array| times(1.0, value).by_number(number);
        let update = assign(
            out,
            value
                .into_iter()
                .map(|term| term.by_number(Number::Scale))
                .chain([numbered(Number::Beta, x), numbered(Number::Gamma, out)])
                .collect(),
        );
        if !has_sum {
            return vec![update];
        }
        let before =
            assign(sum, vec![numbered(Number::Before, out), numbered(Number::Input, x), numbered(Number::Keep, sum)]);
        vec![before, update, assign(sum, vec![numbered(Number::After, out), times(1.0, sum)])]
    }
}
