//! Each medium as a table: its fields, and the terms of their rates.
//!
//! A table knows nothing of the PML, the surface, the method or the device. `operator::lowering` adds those once for
//! all of them. Lengths are in cells and rates in units of σ.

pub mod acoustic;

use crate::problem::Model;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Field(pub usize);

/// A number that varies from cell to cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Coefficient(pub usize);

#[derive(Debug, Clone, PartialEq)]
pub enum Operand {
    Value(Field),
    /// Times `SECOND_SCALE`, which keeps its weights exact. A coefficient takes that out again.
    Laplacian(Field),
}

impl Operand {
    /// How many memories it needs in the PML along an axis.
    pub fn memories(&self, _axis: usize) -> usize {
        if matches!(self, Self::Laplacian(_)) { 2 } else { 0 }
    }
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

/// The model at one cell of the padded grid.
#[derive(Clone, Copy)]
pub struct Rock<'a> {
    pub model: &'a Model,
    /// The model's node there.
    pub node: [usize; 3],
}

impl Rock<'_> {
    pub fn velocity(self) -> f64 {
        self.model.at(self.node)
    }
}

type Formula = Box<dyn Fn(Rock) -> f64 + Send + Sync>;

#[derive(Default)]
pub struct Physics {
    /// For each field.
    pub rates: Vec<Vec<Term>>,
    pub coefficients: Vec<Formula>,
}

impl std::fmt::Debug for Physics {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.rates.fmt(formatter)
    }
}

impl Physics {
    fn field(&mut self) -> Field {
        self.rates.push(Vec::new());
        Field(self.rates.len() - 1)
    }

    fn coefficient(&mut self, formula: impl Fn(Rock) -> f64 + Send + Sync + 'static) -> Coefficient {
        self.coefficients.push(Box::new(formula));
        Coefficient(self.coefficients.len() - 1)
    }

    fn add(&mut self, field: Field, term: impl Into<Term>) {
        self.rates[field.0].push(term.into());
    }

    /// Each operand once, in the order of its first use.
    pub fn operands(&self) -> Vec<&Operand> {
        let mut operands = Vec::new();
        for Term { operand, .. } in self.rates.iter().flatten() {
            if !operands.contains(&operand) {
                operands.push(operand);
            }
        }
        operands
    }
}
