//! The absorber's part of the error.
//!
//! What it sends back goes by its metres and its damping, so both stay as they are from grid to grid. It is then measured
//! on a coarse one, and drops out of the differences between grids.

use super::comparison::{Comparison, worst};
use super::forecast::Room;
use super::trials::{Trial, Trials};
use crate::domain::Stretched;
use crate::error::{Cause, Result};
use crate::grid::Boundary;
use crate::job::Job;
use crate::job::estimate::GridChoice;
use crate::limits;
use crate::problem::Problem;

/// Its share of the accuracy, from where it has few of the cells to where it has nearly all.
pub const SHARES: [f64; 2] = [0.35, 0.65];
/// An echo falls at least as this power of the thickness, and is at most this many times its change at twice that.
const ORDER: f64 = 1.5;
const MARGIN: f64 = 1.2;
/// How often it may be doubled.
const ROUNDS: usize = 3;
/// The least cells that it starts with, in 2-D and in 3-D.
const FIRST_CELLS: [usize; 2] = [20, 12];
/// The least that a PML and stretched layers have on a coarser grid. The echoes of fewer would hide its own error.
const LEAST_CELLS: [usize; 2] = [7, 16];
/// Waves of more radians a cell than the first are reflected by a coarse grid itself, so their echoes count for the second.
const SHORTEST: (f64, f64) = (1.9, 0.3);

#[derive(Debug, Clone, Copy)]
pub struct Absorber {
    /// In metres. Nothing if the config gives the cells.
    thickness: Option<f64>,
    given_cells: usize,
    least_cells: usize,
    damping: Option<f64>,
}

impl Absorber {
    /// For a search that is likely to end at this `spacing`.
    pub fn first(trials: &Trials, spacing: f64, accuracy: f64) -> Self {
        let Problem { model, boundary, wavelet, .. } = &trials.first.problem;
        let for_wavelength = (0.1 * model.fastest / wavelet.typical_frequency() / spacing).ceil() as usize;
        let mut coarse = (**model).clone();
        coarse.grid.spacing = spacing;
        let serves = |&pml_cells: &usize| {
            let layers = Boundary { pml_cells, ..*boundary };
            !boundary.is_stretched() || Stretched::reflection(&coarse, &layers) <= (0.7 * accuracy).min(0.025)
        };
        let cells = (FIRST_CELLS[model.grid.space() as usize].max(for_wavelength)..100).find(serves).unwrap_or(100);
        Self::of(trials, GridChoice { spacing, pml_cells: cells, ..GridChoice::default() })
    }

    /// As in a choice that has been made.
    pub fn of(trials: &Trials, choice: GridChoice) -> Self {
        let is_given = trials.regridder.config().has("boundary.pml_cells");
        Self {
            thickness: (!is_given).then_some(choice.pml_cells as f64 * choice.spacing),
            given_cells: trials.first.problem.boundary.pml_cells,
            least_cells: LEAST_CELLS[usize::from(trials.first.problem.boundary.is_stretched())],
            damping: choice.pml_damping,
        }
    }

    pub fn is_given(&self) -> bool {
        self.thickness.is_none()
    }

    /// What the memory allows with it, as far as that is coarser than `spacing`.
    pub fn room(&self, job: &Job, spacing: f64) -> Result<Room> {
        Room::of(job, self.thickness.unwrap_or(self.given_cells as f64 * job.problem.model.grid.spacing), spacing)
    }

    pub fn on(&self, spacing: f64, choice: GridChoice) -> GridChoice {
        let cells = |thickness: f64| {
            ((thickness / spacing - 1e-6).ceil() as usize).clamp(self.least_cells, limits::PML_CELLS / 2)
        };
        GridChoice {
            spacing,
            pml_cells: self.thickness.map_or(self.given_cells, cells),
            pml_damping: self.damping,
            ..choice
        }
    }

    /// A trial's error, and the same trial with twice the cells. A PML keeps its damping, and so absorbs twice as much.
    pub fn measure(trials: &mut Trials, trial: &Trial, speed: f64) -> Result<(f64, Trial)> {
        // A hard wall is what its user asked for.
        if trial.choice.pml_cells == 0 {
            return Ok((0.0, trial.clone()));
        }
        let pml_damping =
            (!trials.first.problem.boundary.is_stretched()).then_some(crate::units::tidy(trial.pml_damping));
        let thick = trials
            .run(GridChoice { pml_cells: 2 * trial.choice.pml_cells, pml_damping, ..trial.choice }, &trials.usual())?;
        let gain = |omega: f64| if omega * trial.choice.spacing < SHORTEST.0 * speed { MARGIN } else { SHORTEST.1 };
        let of_shot = |(&shot, comparison): (&usize, &Comparison)| {
            let powers = comparison.powers(trial.traces(shot), thick.traces(shot));
            worst(powers.iter().map(|powers| comparison.filtered(powers, gain)))
        };
        Ok((worst(trials.comparisons.iter().map(of_shot)), thick))
    }

    /// Thickens it until its error is within its share, and gives that error. `trial` becomes one that is at least as good.
    pub fn settle(&mut self, trials: &mut Trials, trial: &mut Trial, speed: f64, accuracy: f64) -> Result<f64> {
        let mut error = 0.0;
        for round in 0..ROUNDS {
            let thick;
            (error, thick) = match Self::measure(trials, trial, speed) {
                Err(Cause::Input(_)) if round > 0 => break,
                measured => measured?,
            };
            let times = (error / (share(&trials.first.problem, trial.choice) * accuracy)).powf(ORDER.recip());
            if self.is_given() || times <= 1.0 || times.is_nan() {
                break;
            }
            self.thickness = Some(times.min(2.0) * trial.choice.pml_cells as f64 * trial.choice.spacing);
            (self.damping, error) = (thick.choice.pml_damping, error / times.min(2.0).powf(ORDER));
            *trial = thick;
            if times <= 2.0 {
                break;
            }
        }
        Ok(error)
    }
}

fn share(problem: &Problem, choice: GridChoice) -> f64 {
    let grid = &problem.model.grid;
    let inside =
        |side: usize| 1.0 / (1.0 + 2.0 * choice.pml_cells as f64 * choice.spacing / (side as f64 * grid.spacing));
    SHARES[1] - (SHARES[1] - SHARES[0]) * grid.sides().into_iter().map(inside).product::<f64>()
}
