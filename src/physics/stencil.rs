//! Linear maps from fields to a field: sums of weighted chains of derivatives and interpolations.

use super::table::{Field, Physics, Primitive};
use super::weight::Weight;
use crate::grid::Offset;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Stencil(pub Vec<(Weight, Chain)>);

#[derive(Debug, Clone, PartialEq)]
pub enum Chain {
    Field(Field),
    /// Along an axis.
    Then(Stencil, Primitive, usize),
}

impl From<Field> for Stencil {
    fn from(field: Field) -> Self {
        Self(vec![(Weight::ONE, Chain::Field(field))])
    }
}

/// Parts that end in the same primitive share it.
impl std::iter::Sum for Stencil {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut all: Vec<(Weight, Chain)> = Vec::new();
        for (weight, chain) in parts.flat_map(|part| part.0) {
            match (all.iter_mut().find(|known| known.0 == weight && known.1.ends_like(&chain)), chain) {
                (Some((_, Chain::Then(known, ..))), Chain::Then(inner, ..)) => {
                    *known = [std::mem::take(known), inner].into_iter().sum()
                }
                (_, chain) => all.push((weight, chain)),
            }
        }
        Self(all)
    }
}

impl Chain {
    fn ends_like(&self, other: &Self) -> bool {
        matches!((self, other), (Self::Then(_, a, i), Self::Then(_, b, j)) if (a, i) == (b, j))
    }
}

impl Stencil {
    pub fn then(self, primitive: Primitive, axis: usize) -> Self {
        let outside = self.0.first().map_or(Weight::ONE, |(weight, _)| weight.constant_along(axis));
        Self(vec![(outside.clone(), Chain::Then(self.times(&outside.inverse()), primitive, axis))])
    }

    pub fn times(self, factor: &Weight) -> Self {
        Self(self.0.into_iter().map(|(weight, chain)| (weight.times(factor), chain)).collect())
    }

    /// Where its result lies.
    pub fn offset(&self, physics: &Physics) -> Offset {
        match self.0.first() {
            None => [false; 3],
            Some((_, Chain::Field(field))) => physics.rates[field.0].offset,
            Some((_, Chain::Then(inner, primitive, axis))) => {
                let mut offset = inner.offset(physics);
                offset[*axis] ^= primitive.is_staggered();
                offset
            }
        }
    }

    /// What its negative transpose makes of `input`, for each field that it reads. Every primitive equals its transpose
    /// but for a derivative's sign, and a strain has one derivative on the way from each velocity.
    pub fn transposed(&self, input: &Self) -> Vec<(Field, Self)> {
        let of_part = |(weight, chain): &(Weight, Chain)| match chain {
            Chain::Field(field) => vec![(*field, input.clone().times(weight))],
            Chain::Then(inner, primitive, axis) => {
                inner.transposed(&input.clone().times(weight).then(*primitive, *axis))
            }
        };
        self.0.iter().flat_map(of_part).collect()
    }
}
