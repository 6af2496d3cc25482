//! How strongly the PML damps, and what it sends back.
//!
//! A wave that meets a layer at the angle θ to its normal returns with R = exp(−decay · cos θ), where
//! decay = 2 ∫β/c. A survey that runs close along a layer therefore needs more damping than one that faces it.

use super::definition::Problem;
use crate::domain::Pml;
use crate::domain::{Block, Face};
use crate::grid::{Boundary, Position, Rotation, X, Y, Z, distance};
use crate::model::Parameter;
use crate::units::short;

/// What the damping is raised to leave at the survey's flattest angle, and the reflection that gets a warning.
const GRAZING_REFLECTION: f64 = 1e-3;
const POOR_REFLECTION: f64 = 0.02;
/// The grid itself reflects off a steep profile: about 1e-3 where β0 h / c is this many times the layer's cells.
const STEEPEST: f64 = 0.75;
/// Long steps get shorter and dearer as the damping rises.
const MAX_GAIN: f64 = 8.0;
/// The gain is a multiple of this, so that a small change of the model leaves the PML as it is.
const GAIN_STEP: f64 = 0.25;
/// The rate at which a wave along a seabed grows in the PML, over c/h, as measured under water on hard rock; its logarithm that does no harm; and the
/// drag that stops it.
const SEABED_GROWTH: f64 = 3e-4;
const HARMLESS_GROWTH: f64 = 1.5;
const MOST_DRAG: f64 = 0.025;
/// Time stepping changes the echo of stretched layers no more than that of a PML with this decay.
const STRETCHED_DECAY: f64 = 9.0;
/// They reflect about this over cos θ and the square of a typical wavelength in cells. Above the second it is warned of.
const STRETCHED_GRAZING: [f64; 2] = [6.0, 0.05];
/// The shots, and the sources and receivers of each, that stand for a survey.
const SAMPLED_SHOTS: usize = 32;
const SAMPLED_SOURCES: usize = 6;
const SAMPLED_RECEIVERS: usize = 200;

/// Each with its axis, and whether it lies at that one's far end.
const SIDES: [(&str, usize, bool); 6] = [
    ("left", X, false),
    ("right", X, true),
    ("front", Y, false),
    ("back", Y, true),
    ("bottom", Z, true),
    ("top", Z, false),
];

/// One PML, and the wall behind it.
#[derive(Debug, Clone)]
pub struct Side {
    name: &'static str,
    axis: usize,
    wall: f64,
    rotation: Rotation,
    /// The fastest velocity in it.
    speed: f64,
    /// −ln of its reflection, head on.
    pub decay: f64,
}

/// The straight way from one point to another by a wall.
pub struct Echo {
    pub length: f64,
    pub cosine: f64,
}

impl Side {
    pub fn echo(&self, from: Position, to: Position) -> Echo {
        let [from, mut image] = [from, to].map(|point| self.rotation.local(point));
        image[self.axis] = 2.0 * self.wall - image[self.axis];
        let (across, length) = ((image[self.axis] - from[self.axis]).abs(), distance(from, image));
        Echo { length, cosine: across / length }
    }
}

/// The strongest echo that a survey records.
struct StrongestEcho {
    side: &'static str,
    points: [Position; 2],
    /// −ln R.
    exponent: f64,
}

/// Evenly spread indices below `count`, about `most` of them, with the first and the last.
fn spread(count: usize, most: usize) -> impl Iterator<Item = usize> {
    (0..count - 1).step_by(count / most + 1).chain([count - 1])
}

impl Problem {
    pub fn sides(&self) -> Vec<Side> {
        let Self { model, boundary, .. } = self;
        let (grid, faces) = (&model.grid, Block::whole(model, boundary).faces);
        let side = |(name, axis, is_far): (&'static str, usize, bool)| {
            let edge = usize::from(is_far) * (grid.shape[axis] - 1);
            let thickness = boundary.pml_cells as f64 * grid.spacing * grid.metric(axis, edge as f64);
            let wall = grid.coordinate(axis, edge as f64) + if is_far { thickness } else { -thickness };
            let speed = model.fastest_in(&model.grid.whole().with(axis, edge..edge + 1));
            let decay = match boundary.is_stretched() {
                true => STRETCHED_DECAY,
                false => 2.0 / 3.0 * Pml::damping_of(boundary, model) * thickness / speed,
            };
            Side { name, axis, wall, rotation: model.grid.rotation, speed, decay }
        };
        let absorbs = |&(_, axis, is_far): &(&str, usize, bool)| faces[axis][usize::from(is_far)] == Face::Absorber;
        SIDES.into_iter().filter(absorbs).map(side).collect()
    }

    /// The shots that stand for the survey.
    pub fn sampled_shots(&self) -> impl Iterator<Item = usize> {
        spread(self.survey.shots(), SAMPLED_SHOTS)
    }

    /// Those shots, with each source that stands for one.
    pub fn sampled_firings(&self) -> impl Iterator<Item = (usize, Position)> {
        self.sampled_shots().flat_map(|shot| self.sampled_sources(shot).into_iter().map(move |source| (shot, source)))
    }

    pub fn sampled_sources(&self, shot: usize) -> Vec<Position> {
        let sources = self.survey.sources_of(shot);
        spread(sources.len(), SAMPLED_SOURCES).map(|index| sources[index]).collect()
    }

    pub fn sampled_receivers(&self, shot: usize) -> Vec<Position> {
        let receivers = self.survey.receivers_of(shot);
        spread(receivers.len(), SAMPLED_RECEIVERS).map(|index| receivers[index]).collect()
    }

    fn strongest_echo(&self) -> Option<StrongestEcho> {
        let (model, sides, mut loudest) = (&self.model, self.sides(), None::<StrongestEcho>);
        for (shot, source) in self.sampled_firings() {
            for receiver in self.sampled_receivers(shot) {
                for side in &sides {
                    let Echo { length, cosine } = side.echo(source, receiver);
                    let speed = side.speed.max(model.near(source)).max(model.near(receiver));
                    let exponent = side.decay * cosine;
                    if length < speed * self.horizon() && loudest.as_ref().is_none_or(|echo| exponent < echo.exponent) {
                        loudest = Some(StrongestEcho { side: side.name, points: [source, receiver], exponent });
                    }
                }
            }
        }
        loudest
    }

    /// Of the strongest echo that the survey records.
    pub fn pml_reflection(&self) -> f64 {
        self.strongest_echo().map_or(0.0, |echo| (-echo.exponent).exp())
    }

    /// A warning if the survey runs so close along stretched layers that they reflect.
    fn review_grazing(&self) -> Option<String> {
        let StrongestEcho { side, exponent, .. } = self.strongest_echo().filter(|_| self.boundary.pml_cells > 0)?;
        let speed = self.sides().iter().find(|known| known.name == side)?.speed;
        let wavelength = speed / (self.wavelet.typical_frequency() * self.model.grid.spacing);
        let reflection = STRETCHED_GRAZING[0] * STRETCHED_DECAY / (exponent * wavelength * wavelength);
        (reflection > STRETCHED_GRAZING[1]).then(|| {
            format!(
                "the survey runs close along the {side} absorbing layer, which can reflect about {} % of its farthest traces. \
                 Set boundary.pml_cells = {} or more, or move that edge away",
                (100.0 * reflection.min(1.0)).round(),
                (self.boundary.pml_cells as f64 * reflection / STRETCHED_GRAZING[1]).ceil()
            )
        })
    }

    /// Raises a derived damping to what the survey's angles need, as far as the grid bears it.
    pub fn fit_damping(&mut self) {
        self.boundary.grazing_gain = 1.0;
        let Self { model, boundary, .. } = &*self;
        // Order 8 grows in proportion to the damping.
        let is_free = !boundary.is_stretched() && boundary.pml_damping.is_none() && boundary.pml_derivative_order == 6;
        let Some(echo) = self.strongest_echo().filter(|_| is_free) else { return };
        let slowest_side = self.sides().iter().map(|side| side.speed).fold(f64::INFINITY, f64::min);
        let bearable = STEEPEST * boundary.pml_cells as f64 * slowest_side
            / (model.grid.spacing * Pml::damping_of(boundary, model));
        let needed = -GRAZING_REFLECTION.ln() / echo.exponent;
        let gain = (needed / GAIN_STEP).ceil().min((bearable / GAIN_STEP).floor()) * GAIN_STEP;
        self.boundary.grazing_gain = gain.clamp(1.0, MAX_GAIN);
    }

    /// Along a seabed, even rows have a spurious slow wave, which grows in the PML's first cells. A drag there stops that
    /// but reflects, so a job gets only as much as its length needs.
    pub fn fit_drag(&mut self) {
        let model = &self.model;
        let has_seabed = model
            .parameters
            .get(Parameter::Vs)
            .filter(|_| !model.has_strata() && !self.boundary.is_stretched())
            .is_some_and(|vs| matches!(vs.stored().extremes(), (0.0, most) if most > 0.0));
        let growth = SEABED_GROWTH * model.fastest / model.grid.spacing
            * self.snapshot_times().into_iter().fold(self.horizon(), f64::max);
        self.boundary.pml_drag = if has_seabed { MOST_DRAG * (1.0 - HARMLESS_GROWTH / growth).max(0.0) } else { 0.0 };
    }

    /// A warning if the PML cannot cope with the survey.
    pub fn review_damping(&self) -> Option<String> {
        if self.boundary.is_stretched() {
            return self.review_grazing();
        }
        let echo = self.strongest_echo().filter(|echo| echo.exponent < -POOR_REFLECTION.ln())?;
        let mut better =
            Self { boundary: Boundary { pml_damping: None, pml_derivative_order: 6, ..self.boundary }, ..self.clone() };
        let mut changes = Vec::new();
        changes.extend(self.boundary.pml_damping.map(|_| "leave boundary.pml_damping unset".to_owned()));
        changes
            .extend((self.boundary.pml_derivative_order != 6).then(|| "set boundary.pml_derivative_order = 6".into()));
        for _ in 0..16 {
            better.fit_damping();
            if better.strongest_echo().is_none_or(|echo| echo.exponent > -(0.25 * POOR_REFLECTION).ln()) {
                break;
            }
            better.boundary.pml_cells += better.boundary.pml_cells.div_ceil(4);
        }
        let cells = better.boundary.pml_cells;
        changes.extend((cells > self.boundary.pml_cells).then(|| format!("set boundary.pml_cells = {cells}")));
        Some(format!(
            "the {} PML cannot absorb the wave from the source at {} to the receiver at {}, and sends back about {} % \
             of it. Move that edge away, or {}",
            echo.side,
            self.model.grid.space().show(echo.points[0]),
            self.model.grid.space().show(echo.points[1]),
            short((100.0 * (-echo.exponent).exp()).round()),
            changes.join(" and ")
        ))
    }
}
