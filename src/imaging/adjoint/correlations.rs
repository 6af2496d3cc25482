//! What a shot keeps of its forward field, and what it multiplies that by, for some parameters.

use crate::grid::{X, Y, Z};
use crate::job::imaging::Options;
use crate::operator::Operator;
use crate::physics::{Coefficient, Field, Link};

/// The derivative by a coefficient at each node.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct CoefficientGradient {
    pub coefficient: Coefficient,
    /// The adjoint run that it takes. The second is driven by the data as the relaxations filter it.
    pub run: usize,
    /// Whether it takes only that run's shear waves, for an image of converted waves.
    pub is_converted: bool,
}

/// The places of a kept field and of a total, with the adjoint field that joins them.
#[derive(Debug, Clone, Copy)]
pub struct Correlation {
    pub kept: usize,
    pub adjoint: Field,
    pub total: usize,
}

#[derive(Debug, Clone)]
pub struct CorrelationSchedule {
    pub kept: Vec<Field>,
    pub totals: Vec<CoefficientGradient>,
    pub correlations: Vec<Correlation>,
    /// In plain acoustics the second adjoint run is for the sources' gradient.
    pub runs: usize,
}

fn place_of<T: PartialEq>(list: &mut Vec<T>, entry: T) -> usize {
    list.iter().position(|known| *known == entry).unwrap_or_else(|| {
        list.push(entry);
        list.len() - 1
    })
}

impl CorrelationSchedule {
    pub fn new(options: &Options, operator: &Operator, converts: bool) -> Self {
        let mut correlation_schedule = Self { kept: Vec::new(), totals: Vec::new(), correlations: Vec::new(), runs: 1 };
        let Some(motion) = &operator.physics.motion else {
            operator.physics.links.iter().for_each(|&link| correlation_schedule.add(link, false));
            return Self { runs: 1 + usize::from(options.sensitivity.sources), ..correlation_schedule };
        };
        let wanted = operator.dependences(&options.differentiated(&operator.model));
        for &link in &operator.physics.links {
            if wanted.iter().any(|(coefficient, _)| *coefficient == link.coefficient) {
                correlation_schedule.add(link, false);
            }
            if converts
                && !operator.model.is_sh
                && !link.is_loss
                && [X, Y].iter().any(|&axis| motion.stress[axis][Z] == Some(link.adjoint))
            {
                correlation_schedule.add(link, true);
            }
        }
        correlation_schedule
    }

    fn add(&mut self, Link { coefficient, adjoint, forward, is_loss }: Link, is_converted: bool) {
        let total = place_of(&mut self.totals, CoefficientGradient { coefficient, run: is_loss.into(), is_converted });
        self.correlations.push(Correlation { kept: place_of(&mut self.kept, forward), adjoint, total });
        self.runs = self.runs.max(1 + usize::from(is_loss));
    }
}
