//! The pictures of a model, a gather, a snapshot and a signed field.

use super::Picture;
use super::heatmap::{Axis, Grid, Heatmap, Scale};
use crate::array::Values;
use crate::error::Result;
use crate::problem::{Model, Position, TimeAxis};
use crate::units::short;

/// The share of values that a signed scale shows without clipping. The source would otherwise outshine all else.
const UNCLIPPED: f64 = 0.99;

/// A model, and the sources and receivers to mark on it.
pub struct Section<'a> {
    pub model: &'a Model,
    /// Whether the model's spacing is known.
    pub in_metres: bool,
    pub sources: Vec<Position>,
    pub receivers: Vec<Position>,
}

/// The size at which to clip `values`.
pub fn clip(values: &Values) -> f64 {
    let mut sizes: Vec<f64> =
        values.iter().step_by(values.len() / 200_003 + 1).map(f64::abs).filter(|size| size.is_finite()).collect();
    sizes.sort_by(f64::total_cmp);
    let at = |share: f64| sizes.get((share * sizes.len().saturating_sub(1) as f64) as usize).copied().unwrap_or(0.0);
    Some(at(UNCLIPPED).max(0.01 * at(1.0))).filter(|size| (1e-300..1e300).contains(size)).unwrap_or(1.0)
}

fn signed(label: &str, clip: f64) -> Scale {
    Scale { label: label.into(), gradient: colorous::RED_BLUE, ends: [clip, -clip] }
}

impl Section<'_> {
    fn grid<'a>(&self, values: &'a Values) -> Grid<'a> {
        Grid { values, shape: self.model.shape }
    }

    fn velocity_scale(&self) -> Scale {
        let (low, high) = (self.model.slowest.clamp(-1e30, 1e30), self.model.fastest.clamp(-1e30, 1e30));
        let pad = if high - low > 1e-6 * high.abs() { 0.0 } else { 0.05 * high.abs() + (low - high).abs() + 1e-9 };
        let label = if high < 20.0 { "velocity" } else { "velocity (m/s)" };
        Scale { label: label.into(), gradient: colorous::VIRIDIS, ends: [low - pad, high + pad] }
    }

    fn draw(&self, title: &str, scale: Scale, colour: &dyn Fn([f64; 2]) -> [f64; 3]) -> Result<Picture> {
        let (from, to, unit) = (self.model.origin, self.model.far_corner(), if self.in_metres { "m" } else { "node" });
        Heatmap {
            title: title.into(),
            axes: [(0, "x"), (1, "depth")]
                .map(|(axis, name)| Axis { label: format!("{name} ({unit})"), ends: [from[axis], to[axis]] }),
            aspect: (to[1] - from[1]) / (to[0] - from[0]),
            scale,
            colour,
            sources: self.sources.clone(),
            receivers: self.receivers.clone(),
        }
        .draw()
    }

    pub fn velocity(&self, title: &str) -> Result<Picture> {
        let (scale, velocity) = (self.velocity_scale(), self.grid(&self.model.velocity));
        self.draw(title, scale.clone(), &|at| scale.colour(velocity.at(at)))
    }

    /// The field in colour, multiplied onto the model in grey.
    pub fn snapshot(&self, field: &Values, time: f64, clip: f64) -> Result<Picture> {
        let (scale, rock) = (signed("u", clip), self.velocity_scale());
        self.draw(&format!("Wavefield at {} s", short(time)), scale.clone(), &|at| {
            let shade = 1.0 - 0.42 * rock.share(self.grid(&self.model.velocity).at(at));
            scale.colour(self.grid(field).at(at)).map(|part| part * shade)
        })
    }

    pub fn gradient(&self, field: &Values) -> Result<Picture> {
        let scale = signed("∂J/∂c", clip(field));
        self.draw("Gradient", scale.clone(), &|at| scale.colour(self.grid(field).at(at)))
    }

    pub fn image(&self, field: &Values) -> Result<Picture> {
        let scale = Scale { label: "amplitude".into(), gradient: colorous::GREYS, ends: [-clip(field), clip(field)] };
        self.draw("Migrated image", scale.clone(), &|at| scale.colour(self.grid(field).at(at)))
    }
}

/// `[receiver, sample]` traces. They are placed by x or by depth if the receivers lie evenly along either.
pub fn gather(title: &str, traces: &Values, time: TimeAxis, receivers: &[Position]) -> Result<Picture> {
    let grid = Grid { values: traces, shape: [traces.len() / time.samples(), time.samples()] };
    let along = |(axis, label): (usize, &str)| {
        let ends = [receivers.first()?[axis], receivers.last()?[axis]];
        let step = (ends[1] - ends[0]) / (receivers.len() - 1) as f64;
        let is_even =
            step > 0.0 && receivers.windows(2).all(|pair| (pair[1][axis] - pair[0][axis] - step).abs() < 0.1 * step);
        is_even.then(|| Axis { label: label.into(), ends })
    };
    let by_index = Axis { label: "receiver".into(), ends: [0.0, (grid.shape[0] - 1) as f64] };
    let across = [(0, "receiver x (m)"), (1, "receiver depth (m)")].into_iter().find_map(along).unwrap_or(by_index);
    let scale = signed("u", clip(traces) / 2.0);
    // Traces are not blended, since neighbours can be out of phase.
    let last = (grid.shape[0] - 1).max(1) as f64;
    let colour = &|[x, t]: [f64; 2]| scale.colour(grid.at([(x * last).round() / last, t]));
    let axes = [across, Axis { label: "time (s)".into(), ends: [time.start, time.last()] }];
    Heatmap {
        title: title.into(),
        axes,
        aspect: 0.7,
        scale: scale.clone(),
        colour,
        sources: Vec::new(),
        receivers: Vec::new(),
    }
    .draw()
}
