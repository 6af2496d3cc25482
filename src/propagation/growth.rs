//! Watches a PML for growth. Once the sources have stopped, the energy can only fall.
//!
//! The state's length costs next to nothing, but it also rises when a wave enters other rock. So it only tells when to
//! fetch the state and work out the energy.

use std::f64::consts::TAU;

use nalgebra::{Matrix3, Vector3};

use crate::backend::{Backend, Vector};
use crate::error::{Cause, Result};
use crate::grid::{Region, Relief, X};
use crate::operator::storage::state::Storage;
use crate::operator::{Form, Operator};
use crate::physics::Field;
use crate::units::short;

/// How often the length is looked at, but no more than once a period.
const LOOKS: f64 = 24.0;
/// A length that has risen this many times is suspect, and one that has risen by the second needs no second energy.
const SUSPECT: [f64; 2] = [1.2, 4.0];
/// An energy that has risen this many times has grown, if the layers hold this share of it.
const GROWN: f64 = 2.0;
const IN_LAYERS: f64 = 0.2;
/// Below this share of the first length, nothing counts.
const NEGLIGIBLE: f64 = 1e-4;

pub struct EnergyWatch {
    /// When to look next, and the time between two looks.
    pub next: f64,
    interval: f64,
    /// The first length and the least, and the least energy that was worked out.
    lengths: Option<[f64; 2]>,
    energy: Option<f64>,
}

impl EnergyWatch {
    /// From the time that the sources stop until the `end`. It never looks if nothing can grow.
    pub fn new(operator: &Operator, stop: f64, end: f64) -> Self {
        let has_slopes = operator.model.relief().is_some_and(Relief::has_slopes);
        let can_grow =
            (operator.physics.has_backward_waves || has_slopes) && operator.absorber.greatest_damping() > 0.0;
        let interval = ((end - stop) / LOOKS).max(TAU / operator.boundary.frequency);
        Self { next: if can_grow && stop < end { stop } else { f64::INFINITY }, interval, lengths: None, energy: None }
    }

    /// `strips` are what is being computed.
    pub fn look(
        &mut self,
        backend: &mut dyn Backend,
        operator: &Operator,
        (state, time): (Vector, f64),
        strips: &[Region],
    ) -> Result<()> {
        let state = backend.background(state);
        let length = backend.dots(state, &[state])?[0].sqrt();
        let [first, least] = self.lengths.unwrap_or([length; 2]);
        (self.next, self.lengths) = (time + self.interval, Some([first, least.min(length)]));
        if length <= (SUSPECT[0] * least).max(NEGLIGIBLE * first) {
            return Ok(());
        }
        let [inside, in_layers] = energies(backend, operator, state, strips)?;
        let energy = inside + in_layers;
        let has_risen = self.energy.map_or(length > SUSPECT[1] * least, |least| energy > GROWN * least);
        self.energy = Some(self.energy.unwrap_or(energy).min(energy));
        if !has_risen || in_layers < IN_LAYERS * energy {
            return Ok(());
        }
        Err(Cause::Growth(format!(
            "a wave grows in the PML: by t = {} s the field is {} times as strong as it was after the sources had stopped. \
             Set boundary.absorber = \"stretched\", which cannot grow",
            short(time),
            short((10.0 * length / least).round() / 10.0)
        )))
    }
}

/// Twice that of the model's nodes and of the layers', in the kernels' units.
fn energies(backend: &mut dyn Backend, operator: &Operator, state: Vector, strips: &[Region]) -> Result<[f64; 2]> {
    let (Form::Table(layout), mut totals) = (&operator.form, [0.0; 2]) else { return Ok([0.0; 2]) };
    let Storage { places, next, .. } = layout.fields;
    for strip in strips.iter().map(|strip| strip.overlap(&operator.layout.live())).filter(|strip| strip.cells() > 0) {
        for x in strip.x.clone() {
            let first = places.at([x, 0, 0]);
            let plane = backend.read(state, first..first + operator.physics.rates.len() * next as usize)?;
            for node in strip.with(X, x..x + 1).nodes() {
                let value = |Field(field): Field| plane.get(places.at(node) - first + field * next as usize);
                totals[usize::from(operator.model_node(node).is_none())] += energy_at(operator, node, value);
            }
        }
    }
    Ok(totals)
}

/// v·ρv + σ·C⁻¹σ. The normal stresses are coupled, and in a fluid their stiffness is singular. What tilt adds is left out.
fn energy_at(operator: &Operator, node: [usize; 3], value: impl Fn(Field) -> f64) -> f64 {
    let physics = &operator.physics;
    let stresses = physics.motion.as_ref().map_or([[None; 3]; 3], |motion| motion.stress);
    let is_normal = |field: Field| (0..3).any(|axis| stresses[axis][axis] == Some(field));
    let first = (0..physics.rates.len()).position(|field| is_normal(Field(field))).unwrap_or(0);
    let (mut stiffness, mut stresses, mut energy) = (Matrix3::zeros(), Vector3::zeros(), 0.0);
    for link in physics.links.iter().filter(|link| !link.is_loss) {
        let (coefficient, field) = (operator.coefficient(link.coefficient, node), link.adjoint);
        if is_normal(field) && is_normal(link.forward) {
            (stiffness[(field.0 - first, link.forward.0 - first)], stresses[field.0 - first]) =
                (coefficient, value(field));
        } else if coefficient > 0.0 && field == link.forward {
            energy += operator.volume(node, physics.rates[field.0].offset) * value(field).powi(2) / coefficient;
        }
    }
    let strains =
        (stiffness + Matrix3::identity() * 1e-6 * stiffness.trace()).cholesky().map(|factors| factors.solve(&stresses));
    energy + strains.map_or(0.0, |strains| operator.volume(node, [false; 3]) * strains.dot(&stresses))
}
