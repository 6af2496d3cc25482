//! From a job on its regular rows to one on those that it needs.

use std::sync::Arc;

use super::adapted::{self, Limits};
use super::contacts::{self, Contact};
use super::rock::stratified;
use super::sizes::Sizer;
use crate::error::{Result, require};
use crate::grid::rows::DepthMap;
use crate::grid::{Grid, Rows, Z};
use crate::job::definition::Job;
use crate::job::gridding::{GridOptions, RowChoice};
use crate::model::Model;
use crate::model::input::medium::Medium;
use crate::problem::unresolved;
use crate::units::{short, tidy};

/// The reasons that a plan spells out.
const LISTED: usize = 3;
/// A layer on a free bottom that has fewer cells is averaged into the element there.
const NEAR_BOTTOM: f64 = 0.3;

/// What the rows follow from, beside the survey.
pub struct Layering {
    /// Nothing if its rows can only be even.
    pub medium: Option<Medium>,
    /// Whether it has only a velocity, whose interfaces make no field jump or kink.
    pub is_plain: bool,
    pub options: GridOptions,
    /// The depths of the contacts in metres, if the config gives them.
    pub contacts: Option<Vec<f64>>,
    /// Likewise, how thick adapted rows may be.
    pub thicknesses: Option<Vec<f64>>,
}

impl Layering {
    /// Gives a warning if it cannot have the rows that are needed.
    pub fn apply(self, job: &mut Job) -> Result<Option<String>> {
        if let Some(relief) = job.problem.model.relief() {
            let strata = job.problem.model.computed().grid.rows.strata().len();
            job.provenance.rows_reason = format!("following the {}, in {strata} strata", relief.kind.name());
            let why = "grid.row_thicknesses: rows that follow the ground or a seabed do not thicken. Remove the key";
            require!(self.thicknesses.is_none(), "{why}");
            if self.options.rows != RowChoice::Adapted {
                return Ok(None);
            }
            job.provenance.rows_reason += ", and so not adapted to the velocity";
            let warning =
                "grid.rows = \"adapted\" saves nothing here, as rows that follow the ground or a seabed do not thicken";
            return Ok((!job.provenance.is_calibrated).then(|| warning.into()));
        }
        let (problem, Self { medium, is_plain, options, contacts: given, thicknesses }) = (&job.problem, self);
        let has_given = given.as_ref().is_some_and(|depths| !depths.is_empty());
        require!(
            !is_plain || !has_given,
            "grid.contacts: a model of velocity alone has no use for them. Remove the key"
        );
        job.provenance.rows_reason = "even, as no interface needs more".into();
        let Some(medium) = medium else { return Ok(None) };
        let grid = &problem.model.grid;
        if let Some(earlier) = problem.earlier().cloned() {
            job.provenance.rows_reason = "as in initial.state".into();
            job.provenance.contacts = earlier.contacts;
            if let Some((rows, origin)) = earlier.strata {
                let rows = Grid { origin, ..grid.clone() }.with_rows(rows);
                stratify(job, &medium, &rows, &options);
            }
            return Ok(None);
        }
        let sizer = || Sizer::new(problem, &medium, given.is_some());
        let (mut contacts, warning) = match &given {
            Some(depths) => (contacts::given(grid, depths)?, None),
            None if is_plain => (Vec::new(), None),
            None => contacts::chosen(problem, &medium, options.resampling, sizer),
        };
        let bottom = problem.boundary.free_bottom;
        contacts.retain(|contact| bottom.is_none_or(|bottom| grid.coordinate(Z, contact.depth + NEAR_BOTTOM) < bottom));
        let mut reasons = Vec::from_iter(contacts.iter().filter_map(|contact| contact.reason.clone()));
        reasons.extend(bottom.map(|bottom| format!("a free bottom at z = {}", short(bottom))));
        if reasons.len() > LISTED {
            reasons.splice(LISTED.., [format!("{} more", reasons.len() - LISTED)]);
        }
        let reasons = if given.is_some() { "grid.contacts".into() } else { reasons.join(", ") };
        if options.rows == RowChoice::Uniform {
            job.provenance.rows_reason = "even, as grid.rows says".into();
            let of_even_rows = format!(
                "even rows cannot hold {reasons}, so the traces can be wrong by {} % or more. Leave grid.rows unset",
                unresolved::percent(problem.nodes_per_wavelength(), false)
            );
            return Ok((!contacts.is_empty()).then_some(of_even_rows));
        }
        let depths = Vec::from_iter(contacts.iter().map(|&Contact { depth, .. }| depth));
        let are_given = thicknesses.is_some();
        let (mut map, has_strata) = (DepthMap::default(), !depths.is_empty() || bottom.is_some());
        if options.rows == RowChoice::Adapted {
            let window = job.provenance.depths;
            let thicknesses = thicknesses.unwrap_or_else(|| adapted::thicknesses(&problem.model, &medium, window));
            // The mean over a row is good only for a thin one.
            let tops = medium.tops.iter().flatten().filter(|_| has_strata || !options.resampling.is_band_limited());
            let kept = Vec::from_iter(tops.map(|top| (top - grid.origin[Z]) / grid.spacing).chain(depths.clone()));
            // Trials that differ in their absorber must have the same rows.
            let fills_blocks = !has_strata && !job.provenance.is_calibrated;
            map = adapted::map(problem, grid, &Limits { thicknesses: &thicknesses, window, kept: &kept, fills_blocks });
            job.provenance.row_thicknesses = thicknesses;
            job.provenance.rows_reason = "even, as thicker ones would save little".into();
        }
        let reasons = [has_strata.then_some(reasons), (!map.is_even()).then(|| "fast rock".into())];
        let rows = match (has_strata, map.is_even()) {
            (true, _) => sizer().under(map).grid(&depths),
            (false, false) => grid.clone().with_rows(Rows::reaching((grid.shape[Z] - 1) as f64, map)),
            (false, true) => return Ok(warning),
        };
        let rows = rows.clone().with_rows(rows.rows.refined(options.refined_strata));
        let [thinnest, thickest] = rows.rows.extremes().map(|cells| short(cells * grid.spacing));
        let thickness = if thinnest == thickest { thinnest } else { format!("{thinnest} to {thickest}") };
        let strata = if has_strata { format!(", in {} strata", rows.rows.strata().len()) } else { String::new() };
        let reasons = Vec::from_iter(reasons.into_iter().flatten()).join(", and for ");
        job.provenance.rows_reason = format!("{thickness} m thick{strata}, for {reasons}");
        job.provenance.contacts = depths.iter().map(|&depth| tidy(grid.coordinate(Z, depth))).collect();
        stratify(job, &medium, &rows, &options);
        Ok(warning.or_else(|| are_given.then(|| adapted::review(&job.problem, &job.problem.model)).flatten()))
    }
}

fn stratify(job: &mut Job, medium: &Medium, rows: &Grid, options: &GridOptions) {
    let (model, wavelet) =
        (&job.problem.model, job.problem.earlier().map_or(&job.problem.wavelet, |earlier| &earlier.wavelet));
    let weights = match rows.rows.strata() {
        [] => model.weights,
        _ => model.weights.for_contacts(model, &job.provenance.fitting.velocities, wavelet),
    };
    let rock = stratified(model, medium, (rows, weights), options.top, options.resampling);
    job.problem.model = Arc::new(Model { stratified: Some(rock), ..(**model).clone() });
    job.provenance.loading_bytes += if rows.rows.has_metric() { medium.filter_bytes(rows) } else { 0 };
}
