//! A coarser grid for the low frequencies of an inversion.
//!
//! The unknowns stay on the job's grid. Each model is band-limited to the coarser one, and its gradient comes back by
//! the transpose of that.

use std::sync::Arc;

use crate::domain::Face;
use crate::grid::rows::DepthMap;
use crate::grid::space::place;
use crate::grid::{Grid, RegularGrid, Rows, Top, Weights, X, Y, Z};
use crate::imaging::misfit::filter::lowpass_gain;
use crate::imaging::pass::request::Sum;
use crate::job::gridding::{over, rounded};
use crate::job::strata::Sizer;
use crate::job::strata::adapted::{self, Limits};
use crate::job::{Job, Provenance};
use crate::model::input::medium::Medium;
use crate::model::input::resample::Resampling;
use crate::model::{Model, Parameter};
use crate::problem::Problem;

/// The nodes a wavelength at the filter's corner, as a multiple of the least that a wavelet's highest frequency needs.
const ROOM: f64 = 1.6;
/// A grid that is less than this much coarser saves too little.
const LEAST_GAIN: f64 = 1.2;
/// Within this many cells of a source, its field depends on the spacing.
const NEAR: f64 = 3.0;

pub struct Coarse {
    pub job: Job,
    ceiling: f64,
}

/// A coarse `grid` with the contacts and the adapted rows of the `fine` job, unless the contacts' short step would take
/// away its gain.
fn with_rows(fine: &Job, grid: Grid) -> Option<Grid> {
    let (model, Provenance { contacts, row_thicknesses, depths: window, .. }) = (&fine.problem.model, &fine.provenance);
    let depths = Vec::from_iter(contacts.iter().map(|depth| (depth - grid.origin[Z]) / grid.spacing));
    let limits = Limits { thicknesses: row_thicknesses, window: *window, kept: &depths, fills_blocks: false };
    let map = match model.computed().grid.rows.has_metric() {
        true => adapted::map(&fine.problem, &grid, &limits),
        false => DepthMap::default(),
    };
    if !model.has_strata() {
        let rows = Rows::reaching((grid.shape[Z] - 1) as f64, map);
        return Some(grid.with_rows(rows));
    }
    let (gain, is_open) = (grid.spacing / model.grid.spacing, fine.problem.boundary.top == Top::Absorbing);
    // The sizes need only its grid and its slowest wave.
    let problem = Problem { model: Arc::new(Model { grid, ..(**model).clone() }), ..fine.problem.clone() };
    let sizer = Sizer::new(&problem, &Medium::of(model), true).under(map);
    let mut strata = [0.0].into_iter().chain(depths.iter().copied()).zip(&depths).skip(is_open.into());
    strata.all(|(top, &bottom)| sizer.stiffness(top, bottom) < gain * gain).then(|| sizer.grid(&depths))
}

impl Coarse {
    /// For a low-pass filter at `frequency`, of a job whose model has been bounded.
    pub fn of(fine: &Job, frequency: f64) -> Option<Self> {
        let Problem { model, boundary, .. } = &fine.problem;
        if model.relief().is_some() || boundary.free_bottom.is_some() {
            return None;
        }
        let sides = [X, Y, Z].map(|axis| model.grid.far_corner()[axis] - model.grid.origin[axis]);
        let extent =
            RegularGrid { shape: model.grid.shape.map(|side| side.min(2)), spacing: sides, origin: model.grid.origin };
        let nodes = ROOM * if Face::on_top(boundary.top, model) == Face::FreeSurface { 4.0 } else { 2.5 };
        let most = model
            .grid
            .space()
            .pick(sides)
            .into_iter()
            .fold(fine.problem.slowest_wave() / (nodes * frequency), |most, side| most.min(side / 10.0));
        let spacings = std::iter::successors(Some(most), |spacing| Some(0.85 * spacing)).map(rounded);
        let mut spacings =
            spacings.take_while(|&spacing| frequency > 0.0 && spacing >= LEAST_GAIN * model.grid.spacing);
        spacings.find_map(|spacing| Self::on(fine, &over(&extent, spacing, true).ok()?, frequency))
    }

    /// Nothing if the grid is too coarse for the water under the surface, or leaves too few traces.
    fn on(fine: &Job, grid: &RegularGrid, frequency: f64) -> Option<Self> {
        let (Problem { model, boundary, wavelet, .. }, spacing) = (&fine.problem, grid.spacing[Z]);
        let inner = &with_rows(fine, Grid::even(grid.shape, spacing, grid.origin).rotated(model.grid.rotation))?;
        let (ceiling, (grid, rim)) =
            (fine.imaging.bounds(Parameter::Velocity, model)[1], Medium::with_rim(inner, boundary.top));
        let mut parameters =
            Medium::of(model).band_limited(&grid, boundary.top, Resampling::BandLimited, Some(ceiling));
        let plain = Model::new(parameters.remove(Parameter::Velocity)?, grid);
        let mut outer =
            Model { line: model.line, is_sh: model.is_sh, ..plain }.with_grids(parameters, model.relaxation.clone());
        let surface = Face::on_top(boundary.top, &outer);
        let is_held = fine.provenance.fitting.is_held && !fine.provenance.fitting.velocities.is_empty();
        let velocities = if is_held { fine.provenance.fitting.velocities.clone() } else { Weights::velocities(&outer) };
        outer.weights = Weights::fit(
            (&outer, &velocities),
            wavelet,
            |omega| lowpass_gain(omega, frequency),
            surface == Face::FreeSurface || model.has_strata(),
        );

        let mut job = fine.clone();
        job.problem.model = Arc::new(outer.without_rim(rim).starting_at(inner.origin));
        let cells = if boundary.is_stretched() { job.problem.least_pml_cells().max(14) } else { 10 };
        (job.problem.boundary.pml_cells, job.problem.boundary.pml_damping) = (boundary.pml_cells.min(cells), None);
        job.problem.fit_damping();
        job.problem.fit_drag();
        job.problem.fix_step(fine.imaging.bounds(model.leading_speed(), model)[1]);
        (job.solver.step, job.solver.degree, job.provenance.input_model, job.imaging.update.mask) =
            (None, None, None, None);
        (job.imaging.fit.least_distance, job.imaging.sensitivity.sources) = (NEAR * spacing, false);
        let is_far = |(shot, source)| {
            let receivers = fine.problem.sampled_receivers(shot);
            4 * receivers.iter().filter(|&&at| crate::grid::distance(source, at) < NEAR * spacing).count()
                <= receivers.len()
        };
        ((surface == Face::on_top(boundary.top, model) || model.has_strata())
            && fine.problem.sampled_firings().all(is_far))
        .then_some(Self { job, ceiling })
    }

    /// Runs `pass` in the band-limited `model`, and gives its fields on that one's nodes.
    pub fn run<E>(&self, model: &Model, pass: impl FnOnce(Arc<Model>) -> Result<Sum, E>) -> Result<Sum, E> {
        let (medium, start, top) = (Medium::of(model), &self.job.problem.model, self.job.problem.boundary.top);
        let parameters = medium.band_limited(&start.grid, top, Resampling::BandLimited, Some(self.ceiling));
        let coarse = start.varied(
            parameters
                .iter()
                .filter(|(_, property)| property.stored().len() > 1)
                .map(|(parameter, property)| (parameter, property.to_values())),
        );
        let mut sum = pass(Arc::clone(&coarse))?;
        let fields = &mut sum.fields;
        let gradients: Vec<_> = self
            .job
            .imaging
            .differentiated(&coarse)
            .into_iter()
            .zip(fields.gradient.chunks(coarse.grid.nodes()))
            .collect();
        fields.gradient = medium.pull_back(&coarse, top, Resampling::BandLimited, &gradients).concat();
        let nearest = |node: [usize; 3]| {
            let at = |axis: usize| {
                (model.grid.coordinate(axis, node[axis] as f64) - coarse.grid.origin[axis]) / coarse.grid.spacing
            };
            place(coarse.grid.shape, [X, Y, Z].map(|axis| coarse.grid.index(axis, at(axis)).round() as usize))
        };
        fields.illumination =
            model.grid.whole().nodes().map_while(|node| fields.illumination.get(nearest(node)).copied()).collect();
        Ok(sum)
    }
}
