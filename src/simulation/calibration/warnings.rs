//! Where `grid.accuracy` may not hold.

use std::f64::consts::TAU;

use super::comparison::worst;
use super::convergence::partners;
use super::search::Search;
use super::trials::{Trial, Variant};
use crate::error::Result;
use crate::job::estimate::Estimate;
use crate::job::gridding::GridOptions;
use crate::model::input::resample::Resampling;
use crate::units::{percent, short};

/// A component with less of the strongest is taken to be zero by symmetry.
const SILENT: f64 = 2e-3;

pub fn doubt(search: &Search, estimate: &Estimate) -> Option<String> {
    let (accuracy, config, tolerance) =
        (search.accuracy, search.trials.regridder.config(), search.trials.first.solver.tolerance);
    let greatest = worst([estimate.grid, estimate.boundary, estimate.attenuation, tolerance]);
    let mend = match estimate.total(tolerance) {
        total if total <= accuracy => return None,
        total if total.is_nan() => {
            return Some(
                "grid.accuracy cannot be measured, since the receivers record nothing. Lengthen time.duration".into(),
            );
        }
        _ if greatest == tolerance => "Leave solver.tolerance unset",
        _ if greatest == estimate.boundary => "Raise boundary.pml_cells, or move the edges away",
        _ if greatest == estimate.attenuation && (config.has("model.typical_q") || config.has("model.relaxations")) => {
            "Leave model.typical_q and model.relaxations unset"
        }
        _ if greatest == estimate.attenuation => {
            "One set of relaxations stands for every Q, and the model's differ too much for it"
        }
        _ if config.has("grid.spacing") => "Lower grid.spacing, or leave it unset",
        _ => "The traces converge slowly. Set a finer grid.spacing, and measure with `faberwave check`",
    };
    let total = short(estimate.total(tolerance).min(2.0));
    Some(format!("the traces' error may reach {total}, above grid.accuracy = {accuracy}. {mend}"))
}

pub fn near_field(search: &Search, chosen: usize) -> Option<String> {
    let other = if chosen + 1 < search.levels.len() {
        search.finest()
    } else {
        partners(&search.levels).into_iter().nth_back(1)?
    };
    let (near, radius) = search.trials.comparisons.iter().find_map(|(&shot, comparison)| {
        let [found, expected] = [other, &search.levels[chosen]].map(|level| level.traces(shot));
        let of_all = comparison.error_of_all(found, expected);
        (of_all > search.goal() && of_all > 1.2 * comparison.error(found, expected)).then(|| comparison.near())
    })?;
    Some(format!(
        "grid.accuracy does not hold for the {near} receivers within {} m of the source, where a point's field depends on the spacing",
        short(radius)
    ))
}

pub fn weak_component(search: &Search, level: &Trial) -> Option<String> {
    let mut all = search.trials.comparisons.iter().flat_map(|(&shot, comparison)| comparison.empty(level.traces(shot)));
    let (component, share) = all.find(|(_, share)| *share > SILENT)?;
    Some(format!(
        "{} has only {} of the strongest component, so grid.accuracy holds for its error over a tenth of that one",
        component.name(),
        percent(share)
    ))
}

pub const AMBIGUOUS: &str = "the model file is too coarse to define the traces";

/// A file's nodes may be samples of a smooth medium, or blocks of rock. Short waves can tell which.
pub fn ambiguity(search: &mut Search) -> Result<Option<String>> {
    let (trials, coarsest) = (&mut search.trials, &search.levels[0]);
    let (regular, usual) = (trials.regridder.input_model.medium.regular, trials.usual());
    let nodes = worst(regular.space().pick(regular.spacing));
    let phase = TAU * trials.first.problem.wavelet.typical_frequency() / trials.first.problem.model.slowest * nodes;
    if !usual.input_model.is_file
        || !usual.options.resampling.is_band_limited()
        || phase * phase / 3.0 < search.accuracy
    {
        return Ok(None);
    }
    let mut run = |resampling: Resampling| match resampling == usual.options.resampling {
        true => Ok(coarsest.clone()),
        false => trials
            .run(coarsest.choice, &Variant { options: GridOptions { resampling, ..usual.options }, ..usual.clone() }),
    };
    let (smooth, blocky) = (run(Resampling::Homogenised)?, run(Resampling::Blocky)?);
    let apart = trials.error(&blocky, &smooth);
    Ok((apart > search.accuracy).then(|| {
        format!(
            "{AMBIGUOUS} to grid.accuracy = {}: with its nodes {} m apart, they change by {} if each stands for a block of \
             rock. The accuracy holds for the smooth medium through them",
            search.accuracy,
            short(nodes),
            short(apart)
        )
    }))
}
