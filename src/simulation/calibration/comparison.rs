//! How far one shot's traces on one grid lie from those on another.

use crate::array::Values;
use crate::error::Result;
use crate::grid::distance;
use crate::problem::Problem;
use crate::simulation::modelling::Simulation;
use crate::simulation::plan::Planner;
use crate::survey::Component;

/// A component counts as at least this share of the strongest of its kind, since symmetry can leave it empty.
const WEAKEST: f64 = 0.1;

pub struct Comparison {
    pub shot: usize,
    components: Vec<Component>,
    /// From each receiver to the nearest source.
    pub distances: Vec<f64>,
    /// Half the typical wavelength there. Nearer traces depend on the spacing, and would drown the others.
    radius: f64,
}

impl Simulation {
    pub(crate) fn traces_of(mut self, shot: usize) -> Result<Values> {
        (self.job.problem.snapshots, self.job.placement.cluster) = (Vec::new(), None);
        self.job.problem.keeps_state = false;
        let (plan, mut traces) = (Planner::new(&self.job)?.plan_modelling(1, 1, 1)?, Values::F32(Vec::new()));
        self.model_shots(&plan, &[shot], |_, shot| {
            traces = shot.traces;
            Ok(())
        })?;
        Ok(traces)
    }
}

impl Comparison {
    pub fn new(problem: &Problem, shot: usize) -> Self {
        let (sources, receivers) = (problem.survey.sources_of(shot), problem.survey.receivers_of(shot));
        let nearest = |&at| sources.iter().map(|&source| distance(source, at)).fold(f64::INFINITY, f64::min);
        let distances: Vec<f64> = receivers.iter().map(nearest).collect();
        let wavelength = problem.model.near(sources[0]) / problem.wavelet.typical_frequency();
        let radius = (0.5 * wavelength).min(0.5 * distances.iter().copied().fold(0.0, f64::max));
        Self { shot, components: problem.instruments.components.clone(), distances, radius }
    }

    /// How many receivers are left out, and within which distance.
    pub fn near(&self) -> (usize, f64) {
        (self.distances.iter().filter(|&&distance| distance < self.radius).count(), self.radius)
    }

    /// For each component and receiver: Σ (found − expected)², and Σ expected².
    pub fn squares(&self, found: &Values, expected: &Values) -> Vec<Vec<[f64; 2]>> {
        let (receivers, samples) =
            (self.distances.len(), expected.len() / self.distances.len() / self.components.len());
        let of_trace = |trace: usize| {
            let pairs = found
                .range(trace * samples..(trace + 1) * samples)
                .zip(expected.range(trace * samples..(trace + 1) * samples));
            pairs.fold([0.0; 2], |[apart, size], (a, b)| [apart + (a - b).powi(2), size + b * b])
        };
        (0..self.components.len())
            .map(|index| (index * receivers..(index + 1) * receivers).map(of_trace).collect())
            .collect()
    }

    /// The relative L2 error of the worst component, away from the source.
    pub fn error(&self, found: &Values, expected: &Values) -> f64 {
        self.beyond(self.radius, found, expected)
    }

    pub fn error_of_all(&self, found: &Values, expected: &Values) -> f64 {
        self.beyond(0.0, found, expected)
    }

    fn beyond(&self, radius: f64, found: &Values, expected: &Values) -> f64 {
        let total = |traces: Vec<[f64; 2]>| {
            let far = traces.into_iter().zip(&self.distances).filter(|(_, distance)| **distance >= radius);
            far.fold([0.0; 2], |sums, (sum_of_trace, _)| [sums[0] + sum_of_trace[0], sums[1] + sum_of_trace[1]])
        };
        let all: Vec<_> = self
            .components
            .iter()
            .map(|component| component.derivatives())
            .zip(self.squares(found, expected).into_iter().map(total))
            .collect();
        let of_component = |&(kind, [apart, size]): &(Option<i32>, [f64; 2])| {
            let strongest = all.iter().filter(|other| other.0 == kind).map(|other| other.1[1]).fold(0.0, f64::max);
            (apart / size.max(WEAKEST * WEAKEST * strongest)).sqrt()
        };
        all.iter().map(of_component).fold(f64::NAN, f64::max)
    }
}
