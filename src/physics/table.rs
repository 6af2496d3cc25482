//! A medium as fields, and the terms of their rates.

use super::cell::Cell;
use crate::grid::Offset;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Field(pub usize);

/// A number that varies from cell to cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Coefficient(pub usize);

#[derive(Debug, Clone, PartialEq)]
pub enum Operand {
    Value(Field),
    /// Times the weights' scale, which keeps its weights exact. A coefficient takes that out again.
    Laplacian(Field),
    /// The derivative along an axis, between the field's own points.
    Derivative(Field, usize),
}

/// coefficient · operand.
#[derive(Debug, Clone, PartialEq)]
pub struct Term {
    pub coefficient: Option<Coefficient>,
    pub operand: Operand,
}

impl From<Field> for Term {
    fn from(field: Field) -> Self {
        Self { coefficient: None, operand: Operand::Value(field) }
    }
}

impl std::ops::Mul<Operand> for Coefficient {
    type Output = Term;

    fn mul(self, operand: Operand) -> Term {
        Term { coefficient: Some(self), operand }
    }
}

/// Of one field.
#[derive(Debug, Default)]
pub struct Rate {
    pub offset: Offset,
    pub terms: Vec<Term>,
    /// What drives its relaxations, if it has any. See [`attenuation`].
    pub loss: Vec<Term>,
}

pub struct Formula {
    pub offset: Offset,
    pub of: Box<dyn Fn(&Cell) -> f64 + Send + Sync>,
}

#[derive(Default)]
pub struct Physics {
    pub name: String,
    /// The fields of the relaxations follow these.
    pub rates: Vec<Rate>,
    pub coefficients: Vec<Formula>,
    pub mechanisms: usize,
    /// What its fields mean, if they are velocities and stresses.
    pub motion: Option<Motion>,
    /// Whether some of its waves carry energy against their phase, which makes a plain PML grow.
    pub has_backward_waves: bool,
}

impl std::fmt::Debug for Physics {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.rates.fmt(formatter)
    }
}

impl Physics {
    pub fn field(&mut self, offset: Offset) -> Field {
        self.rates.push(Rate { offset, ..Rate::default() });
        Field(self.rates.len() - 1)
    }

    pub fn coefficient(&mut self, offset: Offset, of: impl Fn(&Cell) -> f64 + Send + Sync + 'static) -> Coefficient {
        self.coefficients.push(Formula { offset, of: Box::new(of) });
        Coefficient(self.coefficients.len() - 1)
    }

    pub fn add(&mut self, field: Field, term: impl Into<Term>) {
        self.rates[field.0].terms.push(term.into());
    }

    /// Those of the relaxations too.
    pub fn fields(&self) -> usize {
        self.relaxations(Field(self.rates.len())).start
    }

    /// The numbers of the fields that relax one.
    pub fn relaxations(&self, Field(index): Field) -> std::ops::Range<usize> {
        let end = |count: usize| {
            let lossy = self.rates.iter().take(count).filter(|rate| !rate.loss.is_empty());
            self.rates.len() + self.mechanisms * lossy.count()
        };
        end(index)..end(index + 1)
    }

    pub fn is_velocity(&self, field: Field) -> bool {
        self.motion.as_ref().is_some_and(|motion| motion.velocity.contains(&Some(field)))
    }

    /// Each operand once, in the order of its first use.
    pub fn operands(&self) -> Vec<&Operand> {
        let mut operands = Vec::new();
        for Term { operand, .. } in self.rates.iter().flat_map(|rate| &rate.terms) {
            if !operands.contains(&operand) {
                operands.push(operand);
            }
        }
        operands
    }
}

/// Which field holds what. One may stand for several stresses.
#[derive(Debug, Clone, Default)]
pub struct Motion {
    pub velocity: [Option<Field>; 3],
    pub stress: [[Option<Field>; 3]; 3],
    /// impedance / (ρ · unit), at each velocity.
    pub buoyancy: [Option<Coefficient>; 3],
    /// The fields hold velocities times this, which makes them about as large as the stresses.
    pub impedance: f64,
}
