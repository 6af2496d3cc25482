//! How the summed form of leapfrog holds each unknown: some half steps before its state's time, and times a factor.
//!
//! A memory that lacks the share of the derivative to come is ψ(t − Δt/2) / (1 + (α + β) Δt/2), to second order.

use crate::grid::staggered;
use crate::operator::discrete::{Form, Operator};
use crate::operator::unknowns::Unknown;
use crate::physics::Kind;
use crate::physics::acoustic::RATE;

impl Operator {
    /// The half steps.
    pub fn leapfrog_lag(&self, unknown: Unknown) -> usize {
        match (unknown, &self.form) {
            (Unknown::Field(field), _) if self.is_staggered() => self.physics.is_velocity(field).into(),
            (Unknown::Field(field), _) => (field == RATE).into(),
            (Unknown::Memory { axis, index }, _) if self.is_staggered() => {
                let (field, place) = self.absorber.owners(&self.physics, axis)[index];
                self.physics.rates[field.0].terms[place].operand.is_force.into()
            }
            // ψ is brought up to date as a step begins.
            (Unknown::Memory { index: 0, .. }, Form::Table(_)) => 2,
            (Unknown::Memory { .. }, _) => 1,
        }
    }

    /// The factor, by node.
    pub fn leapfrog_factor(&self, unknown: Unknown, step: f64) -> impl Fn([usize; 3]) -> f64 {
        let (length, pml) = (step * self.rate, self.absorber.pml());
        // Of a memory that lacks a share: its axis, and whether it lies at half points.
        let (factor, memory) = match (unknown, &self.form) {
            (Unknown::Field(RATE), _) if !self.is_staggered() => (length, None),
            (Unknown::Field(_), _) => (1.0, None),
            _ if pml.is_none() => (1.0, None),
            (Unknown::Memory { axis, index }, _) if self.is_staggered() => {
                let (field, place) = self.absorber.owners(&self.physics, axis)[index];
                let rate = &self.physics.rates[field.0];
                // A scratch field is no rate, so no step multiplies it.
                let factor = if rate.kind == Kind::Scratch { 1.0 } else { length };
                (factor, Some((axis, self.physics.is_half(rate.terms[place].operand))))
            }
            (Unknown::Memory { axis, .. }, Form::Plane(_)) => (1.0, Some((axis, true))),
            (Unknown::Memory { axis, index }, Form::Table(_)) => (1.0, (index > 0).then_some((axis, false))),
        };
        move |node| {
            let rate = memory.map_or(0.0, |(axis, is_half)| {
                self.boundary.pml_shift + self.absorber.damping(self.layout[axis].depth(staggered(node[axis], is_half)))
            });
            factor / (1.0 + rate * step / 2.0)
        }
    }
}
