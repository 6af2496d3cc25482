//! The pictures of a model, a gather, a snapshot and a signed field.

use super::Picture;
use super::heatmap::{Axis, Grid, Heatmap, Scale};
use super::look::Look;
use crate::array::Values;
use crate::error::Result;
use crate::problem::{Model, Position, TimeAxis, X, Y, Z};
use crate::units::short;

/// The most wiggles that can be told apart.
const MAX_WIGGLES: usize = 120;

/// A model, and the sources and receivers to mark on it.
pub struct Section<'a> {
    pub model: &'a Model,
    /// Whether the model's spacing is known.
    pub in_metres: bool,
    pub sources: Vec<Position>,
    pub receivers: Vec<Position>,
    pub look: Look,
}

impl Section<'_> {
    fn grid<'a>(&self, values: &'a Values) -> Grid<'a> {
        Grid { values, shape: [self.model.shape[X], self.model.shape[Z]] }
    }

    fn velocity_scale(&self) -> Scale {
        let (low, high) = (self.model.slowest.clamp(-1e30, 1e30), self.model.fastest.clamp(-1e30, 1e30));
        let pad = if high - low > 1e-6 * high.abs() { 0.0 } else { 0.05 * high.abs() + (low - high).abs() + 1e-9 };
        let label = if high < 20.0 { "velocity" } else { "velocity (m/s)" };
        Scale {
            label: label.into(),
            gradient: if self.look.is_grey { colorous::GREYS } else { colorous::VIRIDIS },
            ends: [low - pad, high + pad],
        }
    }

    fn draw(&self, title: &str, scale: Scale, colour: &dyn Fn([f64; 2]) -> [f64; 3]) -> Result<Picture> {
        let (from, to, unit) = (self.model.origin, self.model.far_corner(), if self.in_metres { "m" } else { "node" });
        Heatmap {
            title: title.into(),
            axes: [(X, "x"), (Z, "depth")]
                .map(|(axis, name)| Axis { label: format!("{name} ({unit})"), ends: [from[axis], to[axis]] }),
            aspect: (to[Z] - from[Z]) / (to[X] - from[X]),
            scale: Some(scale),
            wiggles: Vec::new(),
            colour,
            sources: self.sources.iter().map(|at| [at[X], at[Z]]).collect(),
            receivers: self.receivers.iter().map(|at| [at[X], at[Z]]).collect(),
        }
        .draw()
    }

    pub fn velocity(&self, title: &str) -> Result<Picture> {
        let (scale, velocity) = (self.velocity_scale(), self.grid(self.model.velocity.stored()));
        self.draw(title, scale.clone(), &|at| scale.colour(velocity.at(at)))
    }

    /// The field in colour, multiplied onto the model in grey.
    pub fn snapshot(&self, field: &Values, time: f64, clip: f64) -> Result<Picture> {
        let (scale, rock) = (self.look.signed("pressure", clip), self.velocity_scale());
        self.draw(&format!("Wavefield at {} s", short(time)), scale.clone(), &|at| {
            let shade = 1.0
                - if self.look.is_grey { 0.2 } else { 0.42 }
                    * rock.share(self.grid(self.model.velocity.stored()).at(at));
            scale.colour(self.grid(field).at(at)).map(|part| part * shade)
        })
    }

    pub fn gradient(&self, field: &Values) -> Result<Picture> {
        self.signed("Gradient", "∂J/∂c", field, self.look)
    }

    pub fn image(&self, field: &Values) -> Result<Picture> {
        self.signed("Migrated image", "amplitude", field, Look { is_grey: true, ..self.look })
    }

    fn signed(&self, title: &str, label: &str, field: &Values, look: Look) -> Result<Picture> {
        let field =
            look.gained(field, self.model.shape[Z], [0.0, (self.model.far_corner()[Z] - self.model.origin[Z]) / 1e3]);
        let scale = look.signed(label, look.clip(&field));
        self.draw(title, scale.clone(), &|at| scale.colour(self.grid(&field).at(at)))
    }
}

/// `[receiver, sample]` traces. They are placed by x or by depth if the receivers lie evenly along either.
pub fn gather(title: &str, traces: &Values, time: TimeAxis, receivers: &[Position], look: Look) -> Result<Picture> {
    let traces = &look.gained(traces, time.samples(), [time.start, time.last()]);
    let grid = Grid { values: traces, shape: [traces.len() / time.samples(), time.samples()] };
    let along = |(axis, label): (usize, &str)| {
        let ends = [receivers.first()?[axis], receivers.last()?[axis]];
        let step = (ends[1] - ends[0]) / (receivers.len() - 1) as f64;
        let is_even =
            step > 0.0 && receivers.windows(2).all(|pair| (pair[1][axis] - pair[0][axis] - step).abs() < 0.1 * step);
        is_even.then(|| Axis { label: label.into(), ends })
    };
    let by_index = Axis { label: "receiver".into(), ends: [0.0, (grid.shape[0] - 1) as f64] };
    let across = [(X, "receiver x (m)"), (Y, "receiver y (m)"), (Z, "receiver depth (m)")]
        .into_iter()
        .find_map(along)
        .unwrap_or(by_index);
    let clip =
        look.clip(traces) / if look.clip.is_some() || look.gain.is_some() || look.has_wiggles { 1.0 } else { 2.0 };
    let (scale, last) = (look.signed("pressure", clip), (grid.shape[0] - 1).max(1) as f64);
    // Traces are not blended, since neighbours can be out of phase.
    let colour = &|[x, t]: [f64; 2]| {
        if look.has_wiggles { [255.0; 3] } else { scale.colour(grid.at([(x * last).round() / last, t])) }
    };
    let (mut across, mut wiggles) = (across, Vec::new());
    if look.has_wiggles {
        // A wiggle at the clip reaches its neighbour, and the outer ones need that room too.
        let every = grid.shape[0].div_ceil(MAX_WIGGLES);
        let (gap, room) = (((across.ends[1] - across.ends[0]) / last).max(1e-9), every as f64);
        let wiggle = |trace: usize| {
            let swings = traces
                .range(trace * time.samples()..(trace + 1) * time.samples())
                .map(|value| (value / clip).clamp(-1.0, 1.0));
            let width = (grid.shape[0] - 1) as f64 + 2.0 * room;
            (
                (trace as f64 + room) / width,
                swings.map(|swing| if swing.is_finite() { swing * room / width } else { 0.0 }).collect(),
            )
        };
        wiggles = (0..grid.shape[0]).step_by(every).map(wiggle).collect();
        across.ends = [across.ends[0] - room * gap, across.ends[1] + room * gap];
    }
    let axes = [across, Axis { label: "time (s)".into(), ends: [time.start, time.last()] }];
    let (scale, (sources, receivers)) = (Some(scale.clone()).filter(|_| !look.has_wiggles), Default::default());
    Heatmap { title: title.into(), axes, aspect: 0.7, scale, colour, wiggles, sources, receivers }.draw()
}
