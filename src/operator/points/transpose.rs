//! The sources that are the transposes of receivers.
//!
//! With W the nodes' volumes, a receiver a of velocities becomes the force b a/W, and one of stresses the strain rate
//! −a/W, on which the moduli then act. In a PML that stretches each derivative by 1/s, a source also needs those 1/s.

use std::collections::BTreeMap;

use super::interpolation::{Pattern, PointStencil};
use crate::grid::staggered;
use crate::grid::{X, Y, Z};
use crate::operator::discrete::Operator;

/// One source channel of an adjoint run.
pub struct Channel {
    pub trace: usize,
    /// β along each axis, in 1/s.
    pub damping: [f64; 3],
    /// Whether it is what the moduli lose.
    pub is_loss: bool,
    pub pattern: Pattern,
    /// What it adds to the accelerations and strain rates.
    pub direct: Pattern,
}

impl Operator {
    /// Of a receiver of velocities or stresses, before the moduli.
    pub fn transposed(&self, receiver: Pattern) -> Pattern {
        let transpose = |stencil: PointStencil| {
            let is_velocity = self.physics.is_velocity(stencil.field);
            let stencil = self.per_volume(stencil, if is_velocity { self.rate } else { -self.rate });
            let buoyancy =
                self.physics.links.iter().find(|link| link.adjoint == stencil.field).map(|link| link.coefficient);
            PointStencil { coefficient: buoyancy.filter(|_| is_velocity), ..stencil }
        };
        receiver.into_iter().map(transpose).collect()
    }

    /// For each trace's transposed receiver.
    pub fn channels(&self, transposes: impl Iterator<Item = Pattern>) -> Vec<Channel> {
        let (links, mut channels) = (&self.physics.links, Vec::new());
        for (trace, pattern) in transposes.enumerate() {
            let mut parts = BTreeMap::<[u64; 3], Pattern>::new();
            pattern
                .iter()
                .flat_map(|stencil| self.by_damping(stencil))
                .for_each(|(beta, part)| parts.entry(beta.map(f64::to_bits)).or_default().push(part));
            for (beta, direct) in parts {
                let (damping, is_strain) =
                    (beta.map(f64::from_bits), self.is_staggered() && !self.is_on_velocities(&direct));
                let stressed = |is_loss: bool| -> Pattern {
                    let through = |stencil: &PointStencil| {
                        let joined =
                            links.iter().filter(|link| link.forward == stencil.field && link.is_loss == is_loss);
                        joined
                            .map(|link| PointStencil {
                                field: link.adjoint,
                                coefficient: Some(link.coefficient),
                                ..stencil.clone()
                            })
                            .collect::<Pattern>()
                    };
                    direct.iter().flat_map(through).collect()
                };
                let lost = Some(stressed(true)).filter(|lost| is_strain && !lost.is_empty());
                channels.push(Channel {
                    trace,
                    damping,
                    is_loss: false,
                    pattern: if is_strain { stressed(false) } else { direct.clone() },
                    direct,
                });
                channels.extend(lost.map(|pattern| Channel {
                    trace,
                    damping,
                    is_loss: true,
                    pattern,
                    direct: Vec::new(),
                }));
            }
        }
        channels
    }

    /// A stencil in parts, each with one β along each axis.
    fn by_damping(&self, stencil: &PointStencil) -> Vec<([f64; 3], PointStencil)> {
        let mut parts = vec![([0.0; 3], stencil.clone())];
        for axis in [X, Y, Z].into_iter().filter(|_| self.stretches_each_derivative()) {
            let is_half = self.physics.rates[stencil.field.0].offset[axis];
            let points = (0..stencil.weights[axis].len()).map(|at| {
                (at, self.absorber.damping(self.layout[axis].depth(staggered(stencil.start[axis] + at, is_half))))
            });
            let points: Vec<(usize, f64)> = points.collect();
            let cut = |(mut beta, mut part): ([f64; 3], PointStencil), run: &[(usize, f64)]| {
                (beta[axis], part.start[axis]) = (run[0].1, part.start[axis] + run[0].0);
                part.weights[axis] = part.weights[axis][run[0].0..][..run.len()].into();
                (beta, part)
            };
            parts = parts
                .iter()
                .flat_map(|part| points.chunk_by(|a, b| a.1 == b.1).map(|run| cut(part.clone(), run)))
                .collect();
        }
        parts
    }
}
