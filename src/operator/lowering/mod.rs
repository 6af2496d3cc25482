//! From a physics and a kind of stage to instructions. The absorber, the surface and the methods' updates enter here, once.
//! Leapfrog takes every memory by the trapezoidal rule.

mod absorber;
mod builder;
mod levels;
mod linear;
mod second_order;
mod staggered;

use super::discrete::Operator;
use super::program::{Pass, Program, Recipe, Role, SPARE, Scalar, Scope, times};
use super::storage::state::Family;
use crate::grid::RADIUS;
use crate::operator::program::Number;
use crate::physics::acoustic::{PRESSURE, RATE};
use crate::physics::{Field, Kind};
use builder::{Lowering, array, field};

impl Operator {
    pub fn lower(&self, recipe: Recipe) -> Program {
        let (program, pass) =
            (Program { temporaries: SPARE.len(), weights: self.model.weights, ..Program::default() }, Pass::default());
        let mut code = Lowering { operator: self, recipe, program, pass, scope: Scope::Everywhere };
        let (u, packed, sum) =
            (field(Field(0)), array(Role::Out, Family::Packed, 0), array(Role::Sum, Family::Plain, 0));
        match recipe {
            Recipe::Recurrence { .. } => code.recurrence(),
            Recipe::Leapfrog { .. } if self.is_staggered() => code.staggered_leapfrog(),
            Recipe::Leapfrog { summed, .. } => code.leapfrog(summed),
            Recipe::Keep { field: index, squares } => {
                let u = field(Field(index));
                code.assign(packed, [times(1.0, u)]);
                if squares {
                    code.assign(sum, [times(1.0, u).by(u), times(1.0, sum)]);
                }
            }
            Recipe::Correlate { field: index } => {
                code.assign(sum, [times(1.0, field(Field(index))).by(packed), times(1.0, sum)])
            }
            Recipe::Respond { of_velocities, is_rotation } => code.respond(of_velocities, is_rotation),
            Recipe::Scatter { of_velocities, .. } => code.scatter(of_velocities),
            Recipe::Add { field: index } => {
                code.assign(packed, [times(1.0, field(Field(index))).by_number(Number::Scale), times(1.0, packed)])
            }
            Recipe::Product { field } => {
                let out = array(Role::Out, Family::Fields, field);
                code.assign(out, [times(1.0, u).by(sum).by_number(Number::Scale), times(1.0, out)]);
            }
        }
        // A patch reads no cell outside it.
        let is_local = matches!(
            recipe,
            Recipe::Keep { .. } | Recipe::Correlate { .. } | Recipe::Add { .. } | Recipe::Product { .. }
        );
        code.end_pass_behind(if is_local { 0 } else { RADIUS });
        code.program
    }
}

impl Lowering<'_> {
    fn recurrence(&mut self) {
        let mut targets = vec![(Role::Out, Scalar::ONE)];
        if self.recipe == (Recipe::Recurrence { sum: true }) {
            targets.push((Role::Sum, Scalar(1.0, Some(Number::After))));
        }
        let physics = &self.operator.physics;
        let fields = [Kind::Velocity, Kind::Stress].map(|kind| physics.fields_of(kind)).concat();
        if self.operator.is_staggered() {
            self.rates(&fields);
        } else {
            self.recur(field(PRESSURE), vec![times(1.0, field(RATE))]);
            let force = self.force();
            self.recur(field(RATE), vec![force]);
        }
        self.end_driven_pass(&fields, targets);
        // Krylov's inner products take the whole state.
        physics.fields_of(Kind::Scratch).into_iter().for_each(|scratch| self.assign(field(scratch), []));
    }
}
