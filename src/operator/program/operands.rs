//! What instructions read and write.

use crate::grid::{CENTRED, INTERPOLATION, Weights};
use crate::operator::storage::state::Family;

/// The temporaries that hold a result for a few instructions only.
pub const SPARE: [usize; 2] = [0, 1];

/// Which of a stage's vectors an array lies in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    Input,
    Out,
    Sum,
    /// None: it is a coefficient.
    Table,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Array {
    pub role: Role,
    pub family: Family,
    pub index: usize,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Value {
    Array(Array),
    /// Lasts for the work on one cell.
    Temporary(usize),
    /// Varies along one axis. Only a factor can be one, and along x or y only in that axis's layers.
    Profile(usize),
}

/// What changes from one use of a program to the next. See [`Store`].
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Numbers<T = f64> {
    /// α σ, or whatever else multiplies the value that the program works out.
    pub scale: T,
    pub beta: T,
    pub gamma: T,
    /// The sum's weights of itself, of out before the stage, of x, and of out after it.
    pub keep: T,
    pub before: T,
    pub input: T,
    pub after: T,
}

impl Numbers {
    pub fn map<T>(self, of: impl Fn(f64) -> T) -> Numbers<T> {
        let Self { scale, beta, gamma, keep, before, input, after } = self;
        let [scale, beta, gamma, keep, before, input, after] = [scale, beta, gamma, keep, before, input, after].map(of);
        Numbers { scale, beta, gamma, keep, before, input, after }
    }
}

/// One of the [`Numbers`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Number {
    Scale,
    Beta,
    Gamma,
    Keep,
    Before,
    Input,
    After,
}

/// A constant, times one of the stage's numbers if that is given.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Scalar(pub f64, pub Option<Number>);

impl Scalar {
    pub const ONE: Self = Self(1.0, None);

    pub fn of(self, numbers: &Numbers) -> f64 {
        self.0
            * match self.1 {
                None => 1.0,
                Some(Number::Scale) => numbers.scale,
                Some(Number::Beta) => numbers.beta,
                Some(Number::Gamma) => numbers.gamma,
                Some(Number::Keep) => numbers.keep,
                Some(Number::Before) => numbers.before,
                Some(Number::Input) => numbers.input,
                Some(Number::After) => numbers.after,
            }
    }
}

/// scalar · factor · value.
#[derive(Debug, Clone, Copy)]
pub struct Product {
    pub scalar: Scalar,
    pub factor: Option<Value>,
    pub value: Value,
}

impl From<Array> for Value {
    fn from(array: Array) -> Self {
        Self::Array(array)
    }
}

/// A temporary by its number.
impl From<usize> for Value {
    fn from(index: usize) -> Self {
        Self::Temporary(index)
    }
}

/// constant · value.
pub fn times(constant: f64, value: impl Into<Value>) -> Product {
    Product { scalar: Scalar(constant, None), factor: None, value: value.into() }
}

impl Product {
    pub fn by(self, factor: impl Into<Value>) -> Self {
        Self { factor: Some(factor.into()), ..self }
    }

    /// Times one of the stage's numbers.
    pub fn by_number(self, number: Number) -> Self {
        Self { scalar: Scalar(self.scalar.0, Some(number)), ..self }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, strum::VariantArray)]
pub enum Stencil {
    /// Times the weights' scale.
    Second,
    /// Of sixth order, from nodes to the half points after them.
    PmlForward,
    /// Its negative transpose, times the weights' scale.
    PmlBackward,
    /// Of eighth order, from nodes to the half points after them, and back.
    Forward,
    Backward,
    /// Likewise, but of the values themselves.
    InterpolateForward,
    InterpolateBackward,
    /// The derivative at the points themselves.
    Centred,
}

impl Stencil {
    /// From the middle outwards.
    pub fn weights(self, all: &Weights) -> Vec<f64> {
        match self {
            Self::Second => all.second.into(),
            Self::Forward | Self::Backward => all.first.into(),
            Self::InterpolateForward | Self::InterpolateBackward => INTERPOLATION.into(),
            Self::Centred => CENTRED.into(),
            Self::PmlForward => all.in_pml(6)[..3].into(),
            Self::PmlBackward => all.in_pml(6)[..3].iter().map(|weight| weight * all.scale).collect(),
        }
    }
}

/// A stencil whose weights change along its axis: those of its `count` points, from `first` points ahead on, are the
/// profiles from `profile` on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Band {
    pub first: isize,
    pub count: usize,
    pub profile: usize,
    /// A profile that is zero in the whole blocks of rows where it does not apply. Only a closure has one.
    pub mask: Option<usize>,
}

impl Band {
    /// How far ahead each point lies, and its profile.
    pub fn taps(self) -> impl Iterator<Item = (isize, usize)> {
        (self.first..).zip(self.profile..self.profile + self.count)
    }
}

/// What becomes of the value that is worked out for an array x of the input.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Store {
    /// x = value.
    InPlace,
    /// out = α value + β x + γ out, and perhaps sum = keep · sum + weights · (old out, x, new out).
    Recurrence { sum: bool },
}
