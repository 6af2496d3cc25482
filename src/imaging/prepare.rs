//! What imaging asks of a job, and changes in it.

use super::adjoint::plan;
use super::misfit::gather;
use super::misfit::wavelet::Taps;
use crate::data::{Known, Recorded};
use crate::error::{Result, require};
use crate::grid::Space;
use crate::job::Job;
use crate::job::imaging::Estimation;
use crate::model::Parameter;
use crate::survey::TimeAxis;
use crate::units::short;

impl Job {
    /// Checks it, and lengthens its record for a wavelet that is estimated. Says how much earlier that then starts.
    pub(crate) fn prepare_imaging(&mut self) -> Result<Option<f64>> {
        plan::check_supported(self)?;
        self.check_imaging()?;
        self.provenance.warnings.extend(self.mixed_units());
        if self.imaging.fit.wavelet == Estimation::Given {
            return Ok(None);
        }
        // The wavelet's filter reads the modelled traces before and after each sample that it fits.
        let (time, lags) = (self.problem.time, self.imaging.fit.usual_lags(&self.problem));
        let earlier = (time.start / time.interval + 1e-9).floor() * time.interval;
        let duration = time.duration + earlier + (-lags[0]).max(0.0) + time.interval;
        self.problem.time = TimeAxis { duration, start: (time.start - earlier).max(0.0), ..time };
        self.imaging.fit.lags = Some(lags);
        self.imaging.reading.time_zero += earlier;
        require!(
            lags.iter().all(|lag| lag.abs() <= time.duration)
                && !Taps::of(&self.problem, &self.imaging.fit).are_too_many(),
            "imaging.wavelet_lags = {lags:?} is too long to estimate. Give seconds, and shorten it"
        );
        Ok(Some(earlier))
    }

    pub fn without_snapshots(&self) -> Self {
        let mut job = self.clone();
        job.problem.snapshots.clear();
        job
    }

    /// A warning if components of different units are summed as they are.
    fn mixed_units(&self) -> Option<String> {
        let (problem, fit) = (&self.problem, &self.imaging.fit);
        let (components, material) =
            (&problem.instruments.components, problem.model.material_near(problem.survey.receivers_of(0)[0]));
        let is_mixed = components.iter().any(|component| component.derivatives() != components[0].derivatives());
        let wavenumber = std::f64::consts::TAU * problem.wavelet.typical_frequency() / material[Parameter::Velocity];
        let weight = |order: i32| material[Parameter::Density] * material[Parameter::Velocity] / wavenumber.powi(order);
        (is_mixed && fit.component_weights.is_empty() && !fit.is_balanced()).then(|| {
            let weights: Vec<String> = components.iter().map(|component| short(component.derivatives().map_or(1.0, weight))).collect();
            format!("the components have different units, so the largest numbers decide the fit. For like shares, set imaging.component_weights = [{}]", weights.join(", "))
        })
    }

    /// Refuses the options that do not fit the job, or that leave nothing to fit.
    fn check_imaging(&self) -> Result<()> {
        let (problem, model, fit) = (&self.problem, &self.problem.model, &self.imaging.fit);
        require!(
            !fit.to_2d || model.grid.space() == Space::Plane,
            "imaging.to_2d is for a 2-D model, and this one is 3-D. Remove it"
        );
        let components = problem.instruments.components.len();
        require!(
            [0, components].contains(&fit.component_weights.len()),
            "imaging.component_weights has {} numbers, and the receivers have {components} components. Give one for each",
            fit.component_weights.len()
        );
        if let Some(mask) = &self.imaging.update.mask {
            require!(
                mask.shape == model.grid.sides(),
                "imaging.mask has the shape {:?}, and the grid's {} is {:?}. Give a number for each node",
                mask.shape,
                model.grid.space().names(),
                model.grid.sides()
            );
        }
        let highest = problem.wavelet.highest_frequency();
        require!(
            fit.band.is_none_or(|[low, _]| low < highest),
            "imaging.band starts above the wavelet, which reaches {} Hz. Lower it, or raise the wavelet's frequency",
            short(highest)
        );
        let has_window = |shot: usize| {
            let traces = problem.survey.receivers_of(shot).len();
            let recorded =
                Recorded { values: Vec::new(), known: vec![Known::all_of(0..1); traces], weights: vec![1.0; traces] };
            let is_open = |window: &gather::Window| {
                !window.known.is_empty() && window.rise.max(0.0) < window.fall.min(problem.time.duration)
            };
            gather::Gather::new(problem, &self.imaging, shot, recorded).windows.iter().any(is_open)
        };
        require!(
            (0..problem.survey.shots()).any(has_window),
            "imaging.offsets, .times and the mutes leave nothing of any trace. Widen them, and give metres and seconds"
        );
        Ok(())
    }
}
