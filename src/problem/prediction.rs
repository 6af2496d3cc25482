//! A rough error of a shot's traces, from the phase that its waves lose on the straight paths to its receivers.
//!
//! Near receivers weigh most, as they do in the traces. It knows nothing of reflections, so it is rough.

use std::f64::consts::{PI, SQRT_2, TAU};

use super::definition::Problem;
use crate::domain::Stretched;
use crate::grid::{Position, Top, Weights, X, Y, Z, distance};
use crate::model::Material;
use crate::model::Parameter::Density;
use crate::signal::Spectrum;
use crate::survey::SourceKind;

/// A shot's receivers fall into so many groups by distance, and a path is looked at in so many places and depths.
const GROUPS: usize = 8;
const PLACES: usize = 8;
const DEPTHS: usize = 24;
/// What each cause adds to the error of the speed, and what interfaces scatter wrongly. They are fitted to the errors of
/// 70 seeded jobs with exact solutions, each on a dozen grids.
const DISPERSION: f64 = 0.7;
const SURFACE: f64 = 1.3e-4;
const INTERPOLATION: f64 = 1.7e-3;
const GUIDING: f64 = 2.2e-4;
const SHIFT: f64 = 0.022;
const SCATTERING: f64 = 0.04;
/// An explosion makes S waves only by conversion, so they count as this much longer.
const CONVERTED: f64 = 1.5;
/// The share of the Q fit's aim that a wave feels for each neper that it loses.
const Q_FIT: f64 = 0.005;
/// The share of the strongest echo that a whole gather feels.
const ECHO: f64 = 0.5;

/// What stands for a group of receivers.
struct Path {
    /// Of their energy, by geometric spreading.
    weight: f64,
    /// Of the slowest wave along it that arrives in time.
    time: f64,
    speed: f64,
    /// How many times fewer nodes thick rows leave it.
    thickening: f64,
    /// ∫ dt/2Q.
    loss: f64,
    /// The times down from a fluid's free surface to its two ends. Their ghosts take away the low frequencies.
    ghosts: [f64; 2],
    /// Within a wavelength above and below it: the sum of the steps in ln c and ln ρ, and that of their squares.
    steps: [f64; 2],
}

pub struct Paths {
    paths: Vec<Path>,
    spectrum: Spectrum,
    is_staggered: bool,
    /// Whether a solid's free surface carries its waves, and whether interpolations do, as under relief.
    has_surface: bool,
    interpolates: bool,
}

impl Problem {
    pub fn paths(&self, shot: usize, spectrum: &Spectrum) -> Paths {
        let (model, source) = (&self.model, self.survey.sources_of(shot)[0]);
        let mut receivers =
            Vec::from_iter(self.sampled_receivers(shot).into_iter().map(|at| (distance(source, at), at)));
        receivers.sort_by(|a, b| a.0.total_cmp(&b.0));
        let farthest = receivers[receivers.len() - 1].0.max(1e-9);
        let nearest = self.near_field(source, farthest);
        receivers.retain(|(range, _)| *range >= nearest);
        let group = |range: f64| (GROUPS as f64 * (range / nearest).ln() / (farthest / nearest).ln()) as usize;
        let of_group = |members: &[(f64, Position)]| {
            let spreading = |(range, _): &(f64, Position)| range.powi(1 - model.grid.space().axes().len() as i32);
            self.path([source, members[members.len() / 2].1], members.iter().map(spreading).sum())
        };
        let has_solid_top = self.boundary.top != Top::Absorbing && model.has_solid_above(1) && !model.is_sh;
        Paths {
            paths: receivers.chunk_by(|a, b| group(a.0) == group(b.0)).filter_map(of_group).collect(),
            spectrum: spectrum.clone(),
            is_staggered: !model.parameters.is_empty(),
            has_surface: has_solid_top,
            interpolates: model.relief().is_some() || model.is_tilted(),
        }
    }

    /// Within this distance of a source a trace depends on the spacing. The `farthest` receiver lies beyond it.
    pub fn near_field(&self, source: Position, farthest: f64) -> f64 {
        0.5 * (self.model.near(source) / self.wavelet.typical_frequency()).min(farthest)
    }

    /// Nothing if no wave comes along it in time.
    fn path(&self, [from, to]: [Position; 2], weight: f64) -> Option<Path> {
        let (model, range) = (&self.model, distance(from, to));
        let shear = if self.instruments.source == SourceKind::Pressure { CONVERTED } else { 1.0 };
        let speed = |rock: &Material| model.slowest_in(rock) * if rock.is_solid() { shear } else { 1.0 };
        let (mut slowness, mut loss, mut steps) = (0.0, 0.0, [0.0; 2]);
        let (grid, mut thickening) = (&model.computed().grid, 0.0);
        for place in 0..PLACES {
            let share = (place as f64 + 0.5) / PLACES as f64;
            let [x, y, z] = model.grid.nearest_node([X, Y, Z].map(|axis| from[axis] + share * (to[axis] - from[axis])));
            let rock = |row: usize| model.material([x, y, row]);
            let reach =
                (model.slowest_in(&rock(z)) / self.wavelet.typical_frequency() / model.grid.spacing) as usize + 1;
            let rows =
                (z.saturating_sub(reach)..(z + reach + 1).min(model.grid.shape[Z])).step_by(2 * reach / DEPTHS + 1);
            let column = Vec::from_iter(rows.map(|row| (row, speed(&rock(row)), rock(row)[Density])));
            for pair in column.windows(2) {
                let step = (pair[1].1 / pair[0].1).ln().hypot(0.5 * (pair[1].2 / pair[0].2).ln());
                steps = [steps[0] + step / PLACES as f64, steps[1] + step * step / PLACES as f64];
            }
            // A guided wave keeps to the slowest rock near its path.
            let beside = column.iter().filter(|(row, ..)| 2 * row.abs_diff(z) <= reach).map(|&(row, ..)| rock(row));
            let slowest = beside.chain([rock(z)]).min_by(|a, b| speed(a).total_cmp(&speed(b)))?;
            let metric =
                grid.metric(Z, grid.index(Z, z as f64 + (model.grid.origin[Z] - grid.origin[Z]) / grid.spacing));
            thickening += (metric * (to[Z] - from[Z]).abs() / range).max(1.0) / PLACES as f64;
            slowness += speed(&slowest).recip() / PLACES as f64;
            loss += 0.5 * model.loss_in(&slowest) / PLACES as f64;
        }
        let time = (range * slowness).min(self.elapsed() + self.time.last());
        let ghost =
            |at: Position| match self.boundary.top == Top::PressureRelease && !model.material_near(at).is_solid() {
                true => (at[Z] - model.grid.origin[Z]).max(0.1 * model.grid.spacing) / model.near(at),
                false => f64::INFINITY,
            };
        let (speed, ghosts) = (range / time, [from, to].map(ghost));
        (speed <= 1.01 * model.fastest).then_some(Path {
            weight,
            time,
            speed,
            thickening,
            loss: loss * time,
            ghosts,
            steps,
        })
    }

    /// What the absorber may add to a gather.
    pub fn predicted_echo(&self) -> f64 {
        ECHO * match self.boundary.pml_cells {
            0 => 0.0,
            _ if self.boundary.is_stretched() => Stretched::reflection(&self.model, &self.boundary),
            _ => self.pml_reflection(),
        }
    }
}

impl Paths {
    /// The root mean square of a function of path and frequency, over the energy that arrives.
    fn rms(&self, of: impl Fn(&Path, f64) -> f64) -> f64 {
        let mut sums = [0.0; 2];
        for path in &self.paths {
            for (omega, power) in self.spectrum.lines().filter(|&(omega, power)| omega > 0.0 && power > 1e-9) {
                let ghosts = path.ghosts.map(|time| 1.0 / (1.0 + (omega * time).powi(-2)));
                let energy = path.weight * power * ghosts[0] * ghosts[1] * (-2.0 * omega * path.loss).exp();
                sums = [sums[0] + energy * of(path, omega).powi(2), sums[1] + energy];
            }
        }
        if sums[1] > 0.0 { (sums[0] / sums[1]).sqrt() } else { 0.0 }
    }

    /// On a grid of this spacing. Interfaces `are_shifted` where the cells' means are not those that a wave feels.
    pub fn grid_error(&self, spacing: f64, weights: &Weights, are_shifted: bool) -> f64 {
        self.rms(|path, omega| {
            let k = omega * spacing * path.thickening / path.speed;
            let dispersion = if k < PI { weights.frequency(self.is_staggered, k) / k - 1.0 } else { 1.0 };
            let closures =
                (SURFACE * f64::from(self.has_surface) + INTERPOLATION * f64::from(self.interpolates)) * k.powi(4);
            let interfaces = GUIDING * path.steps[0] * k * k + SHIFT * f64::from(are_shifted) * path.steps[1] * k;
            let phase = omega * path.time * (DISPERSION * dispersion).hypot(closures).hypot(interfaces);
            phase.hypot(SCATTERING * path.steps[0] * k * k).min(SQRT_2)
        })
    }

    /// Of the relaxations that a job has by default.
    pub fn attenuation_error(&self) -> f64 {
        Q_FIT * self.rms(|path, omega| omega * path.loss)
    }

    /// In periods, how far the energy travels.
    pub fn length(&self) -> f64 {
        self.rms(|path, omega| omega * path.time / TAU)
    }

    /// The speed of the waves that carry it.
    pub fn speed(&self) -> Option<f64> {
        Some(self.rms(|path, _| path.speed.recip()).recip()).filter(|speed| speed.is_finite())
    }
}
