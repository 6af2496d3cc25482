//! A [`Coupling`] with the addresses and numbers of one stage filled in.

use super::band::BoundBand;
use super::placement::Binder;
use crate::backend::cpu::buffer::Aligned;
use crate::backend::cpu::lanes::{Cursor, Scalar, Stride};
use crate::backend::task::Task;
use crate::grid::{Region, X, Z};
use crate::operator::program::coupling::{Coupling, Mechanism, MemoryUse};
use crate::operator::program::{Array, Numbers, Role, Stencil, Store};
use crate::operator::storage::state::{Family, Storage};

/// An array of a state in the input, in out and in the sum, at node (0, 0, 0). Those that a stage lacks are the input.
pub type Roles<T> = [Cursor<T>; 3];

pub struct Stretch<T> {
    pub memory: Roles<T>,
    pub storage: Storage,
    /// From the memory in one plane to that in the next.
    pub plane: Stride,
    pub kept: Cursor<T>,
    pub usage: MemoryUse,
    /// A PML's forcing, or a band's weights.
    pub weights: [Cursor<T>; 4],
    /// Of a strain's dissipation.
    pub modulus: Cursor<T>,
    pub decay: T,
    /// From the memory at a cell to the first point of its band, and from that to the next.
    pub reach: [isize; 2],
}

impl<T: Scalar> Stretch<T> {
    fn new(
        (memory, modulus): (Roles<T>, Cursor<T>),
        storage: Storage,
        axis: usize,
        (kept, usage): (usize, MemoryUse),
        profiles: &[Aligned<T>],
    ) -> Self {
        let (weights, first, decay) = match usage {
            MemoryUse::Convolution { forcing, decay } => ([forcing; 4], 0, decay),
            MemoryUse::Strain { band, decay, .. } => ([0, 1, 2, 3].map(|tap| band.profile + tap), band.first, decay),
            MemoryUse::Force(band) => ([0, 1, 2, 3].map(|tap| band.profile + tap), band.first, 0.0),
        };
        let (stride, profile) =
            (*storage.places.strides.get(axis).unwrap_or(&1), |at: usize| Cursor::reading(&profiles[at]));
        Self {
            memory,
            storage,
            plane: Stride::of::<T>(storage.places.strides[X]),
            kept: profile(kept),
            usage,
            weights: weights.map(profile),
            modulus,
            decay: T::of(decay),
            reach: [first * stride, stride],
        }
    }
}

pub struct Derivative<T> {
    pub axis: usize,
    pub of: Cursor<T>,
    pub is_forward: bool,
    /// From a cell to the first of its eight points, and to the last that lies in another column.
    pub first: isize,
    pub last: isize,
    pub per_thickness: Option<Cursor<T>>,
    pub closure: Option<BoundBand<T>>,
    pub stretch: Option<Stretch<T>>,
}

pub struct Target<T> {
    pub field: Roles<T>,
    pub coefficients: [Cursor<T>; 3],
    pub losses: [Cursor<T>; 3],
    /// Each with its feedback, forcing and decay.
    pub relaxations: Vec<(Roles<T>, [T; 3])>,
}

/// What a block of rows needs, where the absorber leaves it alone.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    /// As the shear stress in water.
    Nothing,
    NoLoss,
    All,
}

pub struct Coupled<T> {
    pub derivatives: Vec<Derivative<T>>,
    pub targets: Vec<Target<T>>,
    /// Whether it has one target, with one coefficient for all derivatives.
    pub is_sum: bool,
    pub needs: Vec<Need>,
    pub weights: [T; 4],
    pub scale: T,
    pub keep: T,
    pub instant: T,
    pub sponge: Option<[[Cursor<T>; 2]; 3]>,
    pub store: Store,
    pub numbers: Numbers<T>,
    /// Of the fields and of the coefficients, and the same from plane to plane.
    pub strides: [[isize; 2]; 2],
    pub planes: [Stride; 2],
    pub inner: Region,
    pub looks_ahead: bool,
}

impl<T: Scalar> Coupled<T> {
    pub fn new(coupling: &Coupling, binder: &Binder<T>, task: &Task, profiles: &[Aligned<T>]) -> Self {
        let (state_layout, profile) = (binder.state_layout, |index: usize| Cursor::reading(&profiles[index]));
        let start = |array: Array| binder.placed(task, array).start;
        let roles = |array: Array| {
            [Role::Input, Role::Out, Role::Sum]
                .map(|role| start(task.vector(role).map_or(array, |_| Array { role, ..array })))
        };
        let strides = [state_layout.fields, state_layout.coefficients].map(|storage| storage.places.strides);
        let scaled = |weight: f64| T::of(coupling.scale * weight);
        let derivatives = coupling.inputs.iter().map(|derivative| {
            let (stride, is_forward) =
                (*strides[0].get(derivative.axis).unwrap_or(&1), derivative.stencil == Some(Stencil::Forward));
            Derivative {
                axis: derivative.axis,
                of: start(derivative.of),
                is_forward,
                first: (isize::from(is_forward) - 4) * stride,
                last: if derivative.axis == Z { 0 } else { (isize::from(is_forward) + 3) * stride },
                per_thickness: derivative.per_thickness.map(profile),
                closure: derivative.closure.map(|band| BoundBand::new(band, profiles)),
                stretch: derivative.stretch.and_then(|stretch| {
                    let ((memory, usage), axis) = (stretch.memory?, derivative.axis);
                    let storage = task.storage(binder.operator, state_layout, Family::Memories(axis));
                    let modulus = if let MemoryUse::Strain { modulus, .. } = usage { modulus } else { memory };
                    Some(Stretch::new((roles(memory), start(modulus)), storage, axis, (stretch.kept, usage), profiles))
                }),
            }
        });
        let targets = coupling.targets.iter().map(|target| {
            let three = |arrays: &[Option<Array>]| {
                [0, 1, 2].map(|index| start(arrays.get(index).copied().flatten().unwrap_or(target.field)))
            };
            let numbers = coupling
                .mechanisms
                .iter()
                .map(|&Mechanism { feedback, forcing, decay }| [feedback, forcing, decay].map(T::of));
            Target {
                field: roles(target.field),
                coefficients: three(&target.coefficients),
                losses: three(&target.losses),
                relaxations: target.relaxations.iter().map(|&array| roles(array)).zip(numbers).collect(),
            }
        });
        let need = |block: usize| {
            let is_used = |array: &Array| binder.used[block][array.index];
            let mut targets = coupling.targets.iter();
            if coupling.store != Store::InPlace || targets.clone().any(|of| of.losses.iter().flatten().any(is_used)) {
                Need::All
            } else if targets.any(|of| of.coefficients.iter().flatten().any(is_used)) {
                Need::NoLoss
            } else {
                Need::Nothing
            }
        };
        Self {
            needs: (0..binder.used.len()).map(need).collect(),
            derivatives: derivatives.collect(),
            targets: targets.collect(),
            is_sum: coupling.is_sum(),
            weights: binder.operator.model.weights.first.map(scaled),
            scale: scaled(1.0),
            keep: T::of(f64::from(coupling.store == Store::InPlace)),
            instant: T::of(coupling.instant),
            // An axis without layers has only inner nodes, so its profiles are never read.
            sponge: coupling.sponge[Z]
                .map(|down| coupling.sponge.map(|profiles_of_axis| profiles_of_axis.unwrap_or(down).map(profile))),
            store: coupling.store,
            numbers: task.numbers.map(T::of),
            strides,
            planes: strides.map(|strides| Stride::of::<T>(strides[X])),
            inner: state_layout.inner.clone(),
            looks_ahead: binder.operator.layout.y.len > 1,
        }
    }
}
