//! What a run adds to its report.

use crate::array::Precision;
use crate::grid::AbsorberKind;
use crate::job::{Provenance, Report, Solver};
use crate::problem::advice::EMPTY_RECORD;
use crate::statistics::{Miss, Rerun, RunStatistics};

impl Miss {
    pub(super) fn described(self, solver: &Solver) -> String {
        let what = self.snapshot.map_or("the traces".into(), |(component, time)| {
            format!("the snapshot of {} at {time} s", component.name())
        });
        let is_free = solver.step.is_none() && solver.degree.is_none();
        let mend = match solver.precision {
            Precision::F32 if is_free && solver.precision_is_given => {
                "Set solver.precision = \"f64\", or leave it unset"
            }
            _ if is_free && !self.is_measured => "A run in f64 that would tell needs more memory",
            _ => solver.mend_for_error(),
        };
        format!(
            "the time error of {what} {} {:.1e}, above solver.tolerance = {:e}. {mend}",
            if self.is_measured { "is" } else { "may reach" },
            self.error,
            solver.tolerance
        )
    }
}

impl Report {
    /// With what is known of the job's whole error.
    pub(crate) fn with_accuracy(mut self, provenance: &Provenance, solver: &Solver) -> Self {
        let estimate = &provenance.estimate;
        if estimate.total(0.0).is_finite() {
            (self.grid_error, self.error_parts) = (Some(estimate.total(solver.tolerance)), estimate.parts(solver));
        }
        (self.grid_choices, self.calibration_shots) = (estimate.choices.clone(), estimate.shots.clone());
        Self { calibration_seconds: provenance.calibration_seconds, ..self }
    }

    /// Replaces the plan's figures with those of all its shots.
    pub(crate) fn measured(mut self, statistics: RunStatistics, solver: &Solver, started: std::time::Instant) -> Self {
        let shots = self.shots.max(1);
        let mean = |count: u64| count / shots as u64;
        if self.method == "krylov" && statistics.steps > 0 {
            self.step *= self.steps as f64 / mean(statistics.steps) as f64;
        }
        if let Some(Rerun { shots: count, method, precision, step, degree }) = statistics.rerun {
            let (which, precision) = (
                if count == shots { "the record".into() } else { format!("{count} of {shots} records") },
                precision.name(),
            );
            self.reason += &format!("; {which} came out weak, so {method} made a safer run in {precision}");
            if count == shots {
                (self.method, self.step, self.degree) = (method.to_string(), step, degree);
            }
        }
        if statistics.snapshot_reruns > 0 {
            self.reason += "; weak snapshots were computed again";
        }
        if statistics.grown > 0 {
            self.warnings.push(format!(
                "a wave grew in the PML, so {} of {shots} shots were computed again in stretched layers. To spare that, set \
                 boundary.absorber = \"stretched\" and leave boundary.pml_damping unset",
                statistics.grown
            ));
            self.absorber_reason = "a wave grew in the PML".into();
            self.absorber = AbsorberKind::Stretched.name().into();
        }
        self.warn_of(statistics, solver);
        Self {
            steps: mean(statistics.steps),
            operator_applications: mean(statistics.applications),
            cell_updates: Some(mean(statistics.cell_updates)),
            dispatches: statistics.traffic.map(|traffic| mean(traffic.dispatches)),
            invocations: statistics.traffic.map(|traffic| mean(traffic.invocations)),
            submissions: statistics.traffic.map(|traffic| mean(traffic.submissions)),
            readbacks: statistics.traffic.map(|traffic| mean(traffic.readbacks)),
            reruns: Some(statistics.rerun.map_or(0, |rerun| rerun.shots).max(statistics.snapshot_reruns)),
            wall_seconds: Some(started.elapsed().as_secs_f64()),
            ..self
        }
    }

    /// Adds what the run found out.
    fn warn_of(&mut self, statistics: RunStatistics, solver: &Solver) {
        if statistics.retreats > 0 {
            self.warnings.push(
                "the GPU ran out of memory, so shots were planned again with less. Set solver.gpu_memory to spare that"
                    .into(),
            );
        }
        if statistics.missed_tolerance {
            // A shot that an earlier release finished has no figure.
            let figure = if statistics.krylov_error > 0.0 {
                format!("to {:.1e}, ", statistics.krylov_error)
            } else {
                String::new()
            };
            self.warnings.push(format!(
                "Krylov's error estimate went {figure}above solver.tolerance. {}",
                solver.mend_for_error()
            ));
        }
        self.warnings.extend(statistics.miss.map(|miss| miss.described(solver)));
        if statistics.underflows {
            self.warnings.push(format!(
                "a record is below {:.0e}, where f32 loses its digits. Set solver.precision = \"f64\", or make the source stronger",
                Precision::F32.least_peak()
            ));
        }
        if statistics.excess_error > 0.0 {
            let rounding = solver.precision == Precision::F32
                && statistics.rerun.is_none_or(|rerun| rerun.precision == Precision::F32);
            let mend = match (rounding, solver.precision_is_given) {
                (true, true) => "Set solver.precision = \"f64\", or leave it unset",
                (true, false) if solver.step.is_none() => "A rerun in f64 needs more memory, or a device that has f64",
                _ => solver.mend_for_error(),
            };
            let cause = match statistics.weakness {
                ..3.0 => "rounding adds up in a long record".into(),
                times => format!("a record is {times:.0e} times weaker than a direct wave"),
            };
            self.warnings.push(format!(
                "{cause}, so its error may reach {:.1e}, above solver.tolerance = {:e}. {mend}",
                statistics.excess_error, solver.tolerance
            ));
        }
        if statistics.empty_records > 0 && !self.warnings.iter().any(|warning| warning.starts_with(EMPTY_RECORD)) {
            let which = if self.shots > 1 {
                format!(" in {} of {} shots", statistics.empty_records, self.shots)
            } else {
                String::new()
            };
            self.warnings.push(format!("{EMPTY_RECORD}{which}. Lengthen time.duration"));
        }
    }
}
