//! What one shot adds to a gradient, and the sum over shots.

use crate::array::Values;
use crate::backend::{Backend, Vector};
use crate::error::Result;
use crate::operator::Operator;
use crate::problem::space::place;
use crate::problem::{Region, Z};
use crate::propagation::{Setting, read_model_nodes};
use crate::tally::Tally;

/// An integral over time at each node of a shot's part of the model. Its numbers are the device's own.
pub struct Integral {
    window: Region,
    values: Values,
    scale: f64,
}

impl Integral {
    pub fn read(backend: &mut dyn Backend, setting: Setting, sum: Vector, scale: f64) -> Result<Self> {
        let (window, mut next) = (setting.operator.layout.window(), 0..);
        let mut values = Values::zeros(setting.precision, window.cells());
        read_model_nodes(backend, setting.operator, sum, |_, value| values.set(next.next().unwrap_or(0), value))?;
        Ok(Self { window, values, scale })
    }

    /// Zero outside the shot's part.
    pub fn at(&self, node: [usize; 3]) -> f64 {
        let own = || place(self.window.shape(), [0, 1, 2].map(|axis| node[axis] - self.window[axis].start));
        if self.window.contains(node) { self.scale * self.values.get(own()) } else { 0.0 }
    }

    fn add_to(self, sum: &mut Vec<f64>, operator: &Operator, weight: impl Fn([usize; 3]) -> f64) {
        if sum.is_empty() {
            *sum = vec![0.0; operator.model.nodes()];
        }
        for (node, value) in self.window.nodes().zip(self.values.iter()) {
            sum[place(operator.model.shape, node)] += self.scale * value * weight(node);
        }
    }
}

#[derive(Default)]
pub struct Share {
    /// ∫ u p̈ dt. Nothing if the shot stopped after its forward run.
    pub correlation: Option<Integral>,
    /// ∫ u² dt, if it was asked for.
    pub illumination: Option<Integral>,
    pub tally: Tally,
}

/// A sum over shots.
#[derive(Debug, Clone, Default)]
pub struct Projection {
    /// At each node, with respect to velocity.
    pub gradient: Vec<f64>,
    /// At each node, if it was asked for.
    pub illumination: Vec<f64>,
    /// See [`OffsetGathers`](super::offsets::OffsetGathers).
    pub gathers: Vec<f64>,
    pub tally: Tally,
}

impl Projection {
    /// `operator` is the whole model's.
    pub fn add(&mut self, share: Share, operator: &Operator) {
        let (model, size) = (&operator.model, operator.model.cell_size());
        if let Some(integral) = share.correlation {
            let weight = |node: [usize; 3]| 2.0 * size * operator.cell_share(node[Z]) / model.at(node).powi(3);
            integral.add_to(&mut self.gradient, operator, weight);
        }
        if let Some(integral) = share.illumination {
            integral.add_to(&mut self.illumination, operator, |_| 1.0);
        }

        self.tally = self.tally.plus(share.tally);
    }
}
