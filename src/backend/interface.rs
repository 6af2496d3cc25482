//! The trait of a back end, and the stages that it runs.

use std::ops::Range;

use super::arnoldi::DeviceArnoldi;
pub use super::handles::{PointSet, Vector};
use crate::array::Values;
use crate::error::Result;
use crate::grid::Region;
use crate::operator::Operator;
use crate::operator::points::Points;
use crate::operator::program::Recipe;
use crate::operator::storage::layout::Extent;
use crate::physics::Field;
use crate::statistics::Traffic;

#[derive(Debug, Clone, Copy)]
pub struct Stage {
    /// x, in the formulas of [`Update`].
    pub input: Vector,
    pub update: Update,
    /// Whether to append u of the input, at the receivers, to the records.
    pub record: bool,
}

#[derive(Debug, Clone, Copy)]
pub enum Update {
    /// The stage only records.
    Nothing,
    /// out = α H x + β x + γ out + g f, where g is the stage's amplitude.
    Recurrence { out: Vector, alpha: f64, beta: f64, gamma: f64, sum: Option<Sum> },
    /// out goes from the time level before x to the one after it. The amplitude is s at x's time.
    /// With a table, out is x itself, flipped unless the form is summed.
    Leapfrog { out: Vector, form: LeapfrogForm },
    /// patch = a field of x, and squares += its square there. The patch lies within the columns of the batch's strips.
    Keep { patch: Patch, squares: Option<Vector>, field: Field },
    /// sum += patch · a field of x. Columns outside the batch's strips may be left out.
    Correlate { patch: Patch, sum: Vector, field: Field },
    /// patch += weight · a field of x. Likewise.
    Add { patch: Patch, weight: f64, field: Field },
    /// A [`Recipe::Respond`] or [`Recipe::Scatter`], which only tables have. `changes` are laid out as the coefficients.
    Linear { recipe: Recipe, out: Vector, changes: Option<Vector>, weight: f64 },
}

/// A block of a field, packed column by column into part of a vector. Its rows are whole blocks.
/// Two patches of one batch are the same or do not overlap.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Patch {
    pub(super) vector: Vector,
    pub(super) offset: usize,
    ends: [[usize; 2]; 3],
}

impl Patch {
    pub fn new(vector: Vector, offset: usize, region: &Region) -> Self {
        Self { vector, offset, ends: [0, 1, 2].map(|axis| [region[axis].start, region[axis].end]) }
    }

    pub fn region(&self) -> Region {
        Region::from_fn(|axis| self.ends[axis][0]..self.ends[axis][1])
    }
}

/// vector = keep · vector + weights · (out before the stage, x, out after it).
/// Three terms of a series pass through a stage, so only every third stage need touch the sum.
#[derive(Debug, Clone, Copy)]
pub struct Sum {
    pub vector: Vector,
    pub keep: f64,
    pub weights: [f64; 3],
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LeapfrogForm {
    pub step: f64,
    /// The factor of β in the damping terms: Δt/2 in the plain scheme.
    pub half_step: f64,
    /// Keep u − u⁻ in v. It costs a field, and spares short steps the cancellation in 2u − u⁻.
    pub summed: bool,
    /// The state has velocities, half a step before its stresses. That form is summed by nature.
    pub staggered: bool,
}

impl Update {
    /// Whether it applies the operator.
    pub fn is_application(&self) -> bool {
        matches!(self, Self::Recurrence { .. } | Self::Leapfrog { .. })
    }

    /// The factor of H/σ or of the acceleration, and the factor of the amplitude, in the kernels' units.
    pub(super) fn scales(&self, operator: &Operator) -> (f64, f64) {
        match *self {
            Self::Nothing | Self::Keep { .. } | Self::Correlate { .. } => (0.0, 0.0),
            Self::Add { weight, .. } => (weight, 0.0),
            Self::Linear { weight, .. } => (weight, 1.0),
            Self::Recurrence { alpha, .. } => (alpha * operator.rate, 1.0),
            Self::Leapfrog { form, .. } if form.staggered => (0.0, form.step),
            Self::Leapfrog { form, .. } => ((form.step * operator.rate).powi(2), form.step.powi(2) * operator.rate),
        }
    }
}

/// Stages of one method, to run in order.
#[derive(Debug, Clone)]
pub struct Batch<'a> {
    pub stages: &'a [Stage],
    pub points: PointSet,
    /// `[stage, source channel]`, or empty while the sources are silent.
    pub amplitudes: &'a [f64],
    /// What to compute, in whole blocks, as [`ActiveRegion::during`](crate::operator::active::region::ActiveRegion::during) orders it.
    /// [`Backend::coverage`] leaves them as they are.
    pub strips: &'a [Region],
}

impl Batch<'_> {
    /// The argument of [`Operator::profiles`] that these stages need.
    pub(super) fn half_step(&self) -> Option<f64> {
        self.stages.iter().find_map(|stage| match stage.update {
            Update::Leapfrog { form, .. } => Some(form.half_step),
            _ => None,
        })
    }

    pub(super) fn amplitudes_of(&self, stage: usize) -> &[f64] {
        let channels = self.amplitudes.len() / self.stages.len();
        &self.amplitudes[stage * channels..][..channels]
    }
}

pub trait Backend: Send {
    /// Ends the life of every vector and point set. Their memory is used again.
    fn reset(&mut self) -> Result<()>;

    /// A vector of zeros.
    fn allocate(&mut self, extent: Extent) -> Result<Vector>;

    fn allocate_many(&mut self, count: usize, extent: Extent) -> Result<Vec<Vector>> {
        (0..count).map(|_| self.allocate(extent)).collect()
    }

    fn attach(&mut self, points: &Points) -> Result<PointSet>;

    /// The least strips that hold `needed` and that this back end can compute.
    fn coverage(&self, needed: Vec<Region>) -> Vec<Region>;

    fn run(&mut self, batch: &Batch) -> Result<()>;

    /// `[record, receiver]`: all that has been recorded since the last call.
    fn take_records(&mut self, points: PointSet) -> Result<Vec<f64>>;

    /// out = keep · out + Σ weight · vector, over out's extent. No term is out or has a smaller extent.
    fn combine(&mut self, out: Vector, keep: f64, terms: &[(f64, Vector)]) -> Result<()>;

    /// The same for states that are zero outside `spans`, which rise and are whole blocks of rows.
    fn combine_within(
        &mut self,
        out: Vector,
        keep: f64,
        terms: &[(f64, Vector)],
        _spans: &[Range<usize>],
    ) -> Result<()> {
        self.combine(out, keep, terms)
    }

    /// A field of out += weight · a · u of b, node by node. a is a wavefield, and b has the extent of out.
    fn add_product(&mut self, out: Vector, field: Field, weight: f64, factors: [Vector; 2]) -> Result<()>;

    /// The inner product of x with each of `others`, over x's extent.
    fn dots(&mut self, x: Vector, others: &[Vector]) -> Result<Vec<f64>>;

    /// Those of two such states at once.
    fn dot_pairs(&mut self, [x, y]: [Vector; 2], others: &[Vector], _spans: &[Range<usize>]) -> Result<Vec<[f64; 2]>> {
        Ok(self.dots(x, others)?.into_iter().zip(self.dots(y, others)?).map(<[f64; 2]>::from).collect())
    }

    /// Itself, if it is slow to read back from.
    fn arnoldi(&mut self) -> Option<&mut dyn DeviceArnoldi> {
        None
    }

    fn read(&mut self, vector: Vector, range: Range<usize>) -> Result<Values>;

    /// Overwrites a vector from the number `first` on.
    fn write(&mut self, vector: Vector, first: usize, values: &[f64]) -> Result<()>;

    /// The vector that the sources drive, where that is not the one whose receivers record.
    fn background(&self, vector: Vector) -> Vector {
        vector
    }

    /// The calls made since the last time this was asked, if the back end is a GPU.
    fn take_traffic(&mut self) -> Option<Traffic> {
        None
    }
}
