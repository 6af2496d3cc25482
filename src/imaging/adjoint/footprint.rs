//! The memory that imaging takes beside the forward fields that it keeps.

use super::adjoint_source::AdjointSource;
use super::correlations::CorrelationSchedule;
use crate::imaging::offsets::OffsetGathers;
use crate::job::Job;
use crate::job::imaging::Estimation;
use crate::operator::storage::layout::Extent;
use crate::propagation::schedule::TimeSchedule;
use crate::signal::Lowpass;
use crate::simulation::plan::Planner;
use crate::simulation::schedule::device::Footprint;

impl Job {
    /// Of a sum over shots, which has an f64 for each node.
    pub fn field_bytes(&self) -> u64 {
        8 * self.problem.model.grid.nodes() as u64
    }

    /// Of such a field for each parameter.
    pub fn unknown_bytes(&self) -> u64 {
        self.imaging.differentiated(&self.problem.model).len() as u64 * self.field_bytes()
    }
}

impl Purpose {
    pub fn migration(job: &Job) -> Self {
        let options = &job.imaging.migration;
        Self::Migration(match options.iterations {
            // The image and two illuminations wait for a third.
            0 if options.compensates_q => job.unknown_bytes() + 3 * job.field_bytes(),
            0 => 0,
            // The scaling, the image, the residual and the direction.
            _ => 4 * job.unknown_bytes(),
        })
    }
}

/// `backward` is the adjoint run's schedule and band.
pub fn beside_storage(
    planner: &Planner,
    correlation_schedule: &CorrelationSchedule,
    purpose: Purpose,
    forward: &TimeSchedule,
    (backward, lowpass): (&TimeSchedule, Lowpass),
) -> Footprint {
    let (job, problem, is_staggered) = (planner.job, &planner.job.problem, planner.operator.is_staggered());
    let (field, unknowns, precision) = (job.field_bytes(), job.unknown_bytes(), job.solver.precision.bytes() as u64);
    let integrals = correlation_schedule.totals.len() as u64 + u64::from(purpose.illuminates());
    let mut required = planner.footprint(Some(forward));
    required.shared += purpose.held() + integrals * field.max(8 * planner.operator.model.grid.nodes() as u64);

    // Each integral on the device and on the host, and the unused end of the packed fields.
    let (vectors, adjoint_source) = (
        planner.vector_bytes(&forward.scheme),
        AdjointSource::bytes(planner, (backward, lowpass, correlation_schedule.runs)),
    );
    let data = 8 * (problem.trace_count() * problem.time.samples()) as u64;
    // The comparison's copies of the traces are gone by the time that the adjoint run has its sources.
    let copies = match &job.imaging.fit {
        fit if *fit == Default::default() => 1,
        fit if fit.wavelet == Estimation::Given => 3,
        _ => 6,
    };
    required.host += integrals * planner.apertures.largest.layout.window().cells() as u64 * precision;
    required.host += data + adjoint_source[0].max(copies * data);
    required.device += (1 + correlation_schedule.runs as u64) * vectors
        + (integrals + 1) * planner.bytes(Extent::Wavefield)
        + adjoint_source[1];
    required.device += u64::from(is_staggered) * planner.bytes(Extent::State);

    // The chain rule holds the gradient twice, and once more on the way from strata.
    let chain_rule = u64::from(is_staggered) * (2 + u64::from(problem.model.stratified.is_some())) * unknowns;
    required.afterwards = match purpose {
        Purpose::Gradient => chain_rule.max(field + unknowns * precision / 8),
        // Each image is filtered beside the sums.
        Purpose::Migration(_) => chain_rule.max(unknowns + 3 * field),
        // The new pair, or what the scaling or the direction is made from.
        Purpose::Inversion(_) | Purpose::Trial { .. } => 3 * unknowns + field,
    };
    if let Purpose::Migration(_) = purpose {
        if let Some(gathers) = OffsetGathers::of(problem, &job.imaging) {
            // The image and the illumination. Each shot goes through the chain rule separately.
            required.shared += 16 * gathers.shape().iter().product::<usize>() as u64 + integrals * field + chain_rule;
            required.afterwards -= chain_rule.min(required.afterwards);
        }
        if job.imaging.migration.iterations > 0 {
            // Born modelling changes every coefficient. Its second field takes the adjoint run's place.
            let coefficients = planner.apertures.largest.coefficients_len() as u64;
            (required.host, required.device) = (required.host + data, required.device + coefficients * precision);
        }
    }
    required
}

#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Purpose {
    Gradient,
    /// Needs the illumination too. Like the others, it holds this many bytes between its passes.
    Migration(u64),
    /// Needs it now and then, and changes the model.
    Inversion(u64),
    /// One model of an inversion that plans for each.
    Trial {
        held: u64,
        illuminates: bool,
    },
}

impl Purpose {
    pub(super) fn illuminates(self) -> bool {
        !matches!(self, Self::Gradient | Self::Trial { illuminates: false, .. })
    }

    pub fn held(self) -> u64 {
        match self {
            Self::Gradient => 0,
            Self::Migration(held) | Self::Inversion(held) | Self::Trial { held, .. } => held,
        }
    }
}
