//! What the absorbing layers add to velocities and stresses.

use super::builder::{Lowering, coefficient};
use crate::domain::{Absorber, Owner, Pml, Stretched, THIRD_DIFFERENCE};
use crate::grid::{Z, staggered};
use crate::operator::program::Band;
use crate::operator::program::coupling::{MemoryUse, Stretch};
use crate::physics::{Field, Operand, Rate};

impl Lowering<'_> {
    pub(super) fn stretch(&mut self, operand: Operand, owner: Owner) -> Option<Stretch> {
        let (operator, axis) = (self.operator, operand.axis);
        if !operator.absorber.changes(operand.primitive) || !operator.layout[axis].has_layers() {
            return None;
        }
        let is_half = operator.physics.is_half(operand);
        let memory = operator.absorber.memory_of(&operator.physics, owner).map(|index| self.memory(axis, index));
        Some(match &operator.absorber {
            Absorber::Pml(pml) => {
                let (kept, usage) = self.convolution(pml, axis, is_half);
                Stretch { kept, memory: memory.map(|memory| (memory, usage)) }
            }
            Absorber::Stretched(layers) => Stretch {
                kept: self.by_depth(axis, is_half, |depth| layers.factor(depth)),
                memory: memory.map(|memory| (memory, self.dissipation(layers, operand, owner))),
            },
        })
    }

    fn convolution(&mut self, pml: &Pml, axis: usize, is_half: bool) -> (usize, MemoryUse) {
        let (unit, is_step) = (self.rate_unit(), self.step().is_some());
        let at = |depth| if is_step { pml.memory_step(depth, unit) } else { pml.memory_rate(depth, unit) };
        let kept = self.by_depth(axis, is_half, |depth| at(depth).kept);
        let forcing = self.by_depth(axis, is_half, |depth| at(depth).forcing);
        (kept, MemoryUse::Convolution { forcing, decay: at(0.0).decay })
    }

    /// The memory lies where the derivative does in a strain, and where its stress does in a force.
    fn dissipation(&mut self, layers: &Stretched, operand: Operand, (field, place): Owner) -> MemoryUse {
        let (physics, grid, axis) = (&self.operator.physics, &self.operator.model.grid, operand.axis);
        let (is_half, is_force) = (physics.is_half(operand), physics.is_velocity(field));
        let (nodes, first) = (&self.operator.layout[axis], isize::from(is_half) - 2);
        let (rate, length) =
            (self.rate_unit() * layers.relaxation(), self.step().map_or(1.0, |step| step * self.operator.rate));
        let [decay, forcing] =
            if self.step().is_some() { [1.0 - rate, 1.0].map(|part| part / (1.0 + rate)) } else { [-rate, 1.0] };
        let weights = |node: usize| {
            let at = staggered(node, is_half);
            let is_live = f64::from(nodes.points(is_half).contains(&node));
            let metric = grid.metric(axis, nodes.index_of(at));
            std::array::from_fn::<_, 4, _>(|tap| {
                let [here, there] = [at, at + tap as f64 - 1.5].map(|at| nodes.depth(at));
                let gain = match is_force {
                    true => layers.gain(there) * layers.factor(here) / layers.factor(there),
                    false => forcing * layers.gain(here),
                };
                is_live * length * gain * THIRD_DIFFERENCE[tap] / metric
            })
        };
        let band = Band { first, count: THIRD_DIFFERENCE.len(), profile: self.by_node(axis, weights), mask: None };
        // Of the stress that works against this derivative.
        let works = physics.rates.iter().find(|rate: &&Rate| rate.response.iter().any(|term| term.operand == operand));
        let own = works.and_then(|rate| rate.terms.iter().find(|term| term.operand == operand));
        let modulus = own.unwrap_or(&physics.rates[field.0].terms[place]).coefficient;
        if is_force { MemoryUse::Force(band) } else { MemoryUse::Strain { band, modulus: coefficient(modulus), decay } }
    }

    pub(super) fn sponge(&mut self, target: Field, axis: usize) -> Option<[usize; 2]> {
        let (operator, is_centred) = (self.operator, f64::from(self.step().is_some()));
        let (unit, is_half) = (self.rate_unit(), operator.physics.rates[target.0].offset[axis]);
        let pml = operator.absorber.pml().filter(|pml| pml.has_sponge())?;
        // A plate has no layers along z, but the CPU's loop reads those profiles in any layer.
        (operator.physics.is_velocity(target) && (axis == Z || operator.layout[axis].has_layers())).then(|| {
            let before = self.by_depth(axis, is_half, |depth| -unit * pml.sponge(depth));
            [before, self.by_depth(axis, is_half, |depth| 1.0 / (1.0 + is_centred * unit * pml.sponge(depth)))]
        })
    }
}
