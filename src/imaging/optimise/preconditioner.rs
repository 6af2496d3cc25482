//! The guess at the inverse Hessian: a scaling of each unknown, and a blur.
//!
//! Of all the changes that fit the data, L-BFGS finds the smallest in the norm that this defines. So it is also a
//! statement of where, and how roughly, the model is expected to be wrong.

use super::update::{Unknown, Update};
use crate::grid::{Position, Top, X, Y, Z};
use crate::job::imaging::{Misfit, Options};
use crate::model::Parameter;
use crate::model::input::resample::{blur, blur_by_axis};
use crate::problem::Problem;

/// Illumination is taken to be at least this share of its mean.
const LEAST_ILLUMINATION: f64 = 1e-3;
/// The implicit steps of diffusion in each half of the blur. They pass more detail than a Gaussian, for later iterations.
const STEPS: usize = 2;

/// The depth scaling, and the blur sideways and down in shortest wavelengths, each tuned by the model's error.
///
/// Surface waves outweigh all else, and what is lifted under them only turns their residual into false layers.
const FOR_SURFACE_WAVES: (f64, [f64; 2]) = (0.0, [0.5, 0.25]);
const FOR_BODY_WAVES: (f64, [f64; 2]) = (1.0, [0.07, 0.03]);
/// In longest offsets. Any finer, and a start model is bent to fit arrivals that were paired wrongly.
const FOR_TRAVELTIMES: (f64, [f64; 2]) = (0.35, [0.33, 0.12]);

impl Problem {
    /// Whether most sources lie within a wavelength of a solid's free surface, and their ground roll is fitted.
    fn has_surface_waves(&self, options: &Options) -> bool {
        let (model, fit, offset) = (&self.model, &options.fit, self.longest_offset(options) / 2.0);
        let excites = |source: &&Position| {
            let surface = [source[X], source[Y], model.grid.origin[Z]];
            let [on_top, at_source] = [surface, **source].map(|at| model.material_near(at)[Parameter::Vs]);
            let vs = on_top.max(at_source);
            let ends = [fit.mute_after.map(|line| line.time + offset / line.velocity), fit.times.map(|[_, to]| to)];
            on_top > 0.0
                && source[Z] - surface[Z] < vs / self.wavelet.typical_frequency()
                && ends.into_iter().flatten().all(|end| end > offset / vs)
        };
        let sources = &self.survey.sources;
        self.boundary.top == Top::PressureRelease && 2 * sources.iter().filter(excites).count() > sources.len()
    }
}

pub struct Preconditioner<'a> {
    update: &'a Update<'a>,
    /// The powers of the inverse illumination, and of the velocity within that.
    powers: (f64, i32),
    /// Sideways and down: the blur's standard deviation in cells, as a part that is fixed and one for each m/s.
    widths: [[f64; 2]; 2],
}

/// A stage's shortest wavelength in cells, for each m/s.
fn shortest_wavelength(Update { problem, options, .. }: &Update, lowpass: f64) -> f64 {
    let corners = [lowpass, options.fit.passband(&problem.wavelet)[1]].into_iter().filter(|&corner| corner > 0.0);
    1.0 / corners.fold(problem.wavelet.highest_frequency(), f64::min) / problem.model.grid.spacing
}

impl<'a> Preconditioner<'a> {
    /// For a stage with this `lowpass` in Hz, or 0.
    pub fn of_inversion(update: &'a Update<'a>, lowpass: f64) -> Self {
        let (Update { problem, options, .. }, given) = (update, Self::of_migration(update));
        let Some(constraints) = &options.constraints else { return given };
        let wavelength = [0.0, shortest_wavelength(update, lowpass)];
        let ((power, shares), unit) = match options.fit.misfit {
            Misfit::Traveltime => {
                (FOR_TRAVELTIMES, [problem.longest_offset(options) / problem.model.grid.spacing, 0.0])
            }
            _ if problem.has_surface_waves(options) => (FOR_SURFACE_WAVES, wavelength),
            _ => (FOR_BODY_WAVES, wavelength),
        };
        let widths =
            if constraints.has_widths { given.widths } else { shares.map(|share| unit.map(|part| share * part)) };
        // Longer waves see less of a node, and their blur is wider. One more power of c makes up for that.
        Self { update, powers: (constraints.depth_scaling.unwrap_or(power), 3), widths }
    }

    /// An image is to be sharp and evenly lit, so only what the config asks for is done to it.
    pub fn of_migration(update: &'a Update<'a>) -> Self {
        let Update { problem, options, .. } = update;
        let power = options.constraints.as_ref().and_then(|constraints| constraints.depth_scaling).unwrap_or(1.0);
        let widths = options.update.smoothing.map(|width| [width / problem.model.grid.spacing, 0.0]);
        Self { update, powers: (power, 2), widths }
    }

    /// A blur that evens out the speckle of one gradient.
    pub fn for_coverage(update: &'a Update<'a>) -> Self {
        Self {
            update,
            powers: (0.0, 0),
            widths: [1.2, 0.5].map(|share| [0.0, share * shortest_wavelength(update, 0.0)]),
        }
    }

    /// For relative changes, the inverse of the Hessian's diagonal goes as c² over the illumination. Several parameters
    /// are weighed so that the `gradient` moves each as far as its scale says.
    pub fn scaling(&self, x: &[f64], illumination: &[f64], gradient: &[f64]) -> Vec<f64> {
        let Update { problem: Problem { model, .. }, options, unknowns, .. } = self.update;
        let (nodes, speeds) = (model.grid.nodes(), &x[options.first_imaged(model)..]);
        let illumination = blur(illumination, model.grid.shape, 0, 4.0);
        let mean = (illumination.iter().sum::<f64>() / illumination.len() as f64).max(f64::MIN_POSITIVE);
        let lift = |node: usize| {
            let full =
                (speeds[node] / model.slowest).powi(self.powers.1) / (illumination[node] / mean + LEAST_ILLUMINATION);
            full.powf(self.powers.0)
        };
        let mut all = Vec::new();
        for (index, &Unknown { parameter, is_inverted, .. }) in unknowns.iter().enumerate() {
            let [values, derivatives] = [x, gradient].map(|all| &all[index * nodes..][..nodes]);
            let scale = |(node, &value): (usize, &f64)| {
                let is_free = is_inverted && self.update.is_free(node) && parameter.difference_step(value).is_some();
                if is_free { (parameter.unit(value) / model.slowest).powi(2) * lift(node) } else { 0.0 }
            };
            let mut scaled: Vec<f64> = values.iter().enumerate().map(scale).collect();
            options.apply_mask(&mut scaled);
            if is_inverted && options.parameters().len() > 1 {
                let moves = match options.constraints {
                    Some(_) => self.of_field(parameter, &scaled, derivatives),
                    None => product(&scaled, derivatives),
                };
                let moved = (0..nodes).filter(|&node| scaled[node] > 0.0);
                let size = moved.map(|node| (moves[node] / parameter.unit(values[node])).powi(2)).sum::<f64>().sqrt();
                if size.is_normal() {
                    scaled.iter_mut().for_each(|scale| *scale *= self.update.scale(parameter) / size);
                }
            }
            all.extend(scaled);
        }
        all
    }

    /// √scaling · blur · √scaling.
    pub fn apply(&self, scaling: &[f64], gradient: &[f64]) -> Vec<f64> {
        let nodes = self.update.problem.model.grid.nodes();
        let mut all = Vec::with_capacity(gradient.len());
        for (unknown, (scaling, gradient)) in
            self.update.unknowns.iter().zip(scaling.chunks(nodes).zip(gradient.chunks(nodes)))
        {
            all.extend(self.of_field(unknown.parameter, scaling, gradient));
        }
        all
    }

    pub fn of_field(&self, parameter: Parameter, scaling: &[f64], gradient: &[f64]) -> Vec<f64> {
        if self.widths == [[0.0; 2]; 2] || scaling.iter().all(|&scale| scale == 0.0) {
            return product(scaling, gradient);
        }
        let (grid, [[sideways, _], [down, _]]) = (&self.update.problem.model.grid, self.widths);
        let halve =
            |values: &mut [f64]| values.iter_mut().zip(scaling).for_each(|(value, scale)| *value *= scale.sqrt());
        let mut values = gradient.to_vec();
        halve(&mut values);
        if self.update.options.constraints.is_none() && sideways + down > 0.0 {
            // The blur of 51370dd, which is not symmetric at the model's edges.
            values = blur_by_axis(&values, grid.shape, self.update.free.z.start, [sideways, sideways, down]);
        } else {
            // There and back, so that the product is symmetric and positive.
            let axes = grid.space().axes().iter();
            for (&axis, is_back) in axes.clone().map(|axis| (axis, false)).chain(axes.rev().map(|axis| (axis, true))) {
                self.diffuse(&mut values, (parameter, scaling), axis, is_back);
            }
        }
        halve(&mut values);
        values
    }

    /// Half of the blur's variance along an axis, by steps of diffusion. Its width follows the local wavelength, and
    /// nothing flows through the seabed or into a node that is held.
    fn diffuse(&self, values: &mut [f64], (parameter, scaling): (Parameter, &[f64]), axis: usize, is_back: bool) {
        let (model, water) = (&self.update.problem.model, &self.update.water);
        let (len, stride) = (model.grid.shape[axis], model.grid.shape[axis + 1..].iter().product::<usize>());
        let [fixed, by_speed] = self.widths[usize::from(axis == Z)];
        let width = |node: usize| {
            let vs = model.value(Parameter::Vs, node);
            let is_shear = vs > 0.0 && (parameter != Parameter::Velocity || model.is_sh);
            fixed + by_speed * if is_shear { vs } else { model.value(Parameter::Velocity, node) }
        };
        let (mut line, mut explicit, mut implicit) = (vec![0.0; len], vec![0.0; len + 1], vec![0.0; len + 1]);
        for first in (0..values.len()).filter(|node| node / stride % len == 0) {
            for at in 1..len {
                let [a, b] = [at - 1, at].map(|at| first + at * stride);
                let is_open = scaling[a] > 0.0 && scaling[b] > 0.0 && water.holds(a) == water.holds(b);
                // A step's variance is twice its conductance.
                let conductance = if is_open { (width(a) * width(b)).min(1e12) / 4.0 } else { 0.0 };
                explicit[at] = (conductance - 0.125).clamp(0.0, 0.25);
                implicit[at] = (conductance - explicit[at]) / STEPS as f64;
            }
            line.iter_mut().zip(values[first..].iter().step_by(stride)).for_each(|(to, from)| *to = *from);
            if is_back {
                step_implicitly(&mut line, &implicit);
                step_explicitly(&mut line, &explicit);
            } else {
                step_explicitly(&mut line, &explicit);
                step_implicitly(&mut line, &implicit);
            }
            values[first..].iter_mut().step_by(stride).zip(&line).for_each(|(to, from)| *to = *from);
        }
    }
}

/// Each value has a conductance before it and one after. At ¼, this leaves nothing of a checkerboard.
fn step_explicitly(line: &mut [f64], conductances: &[f64]) {
    let mut inflow = 0.0;
    for at in 0..line.len() {
        let outflow = line.get(at + 1).map_or(0.0, |next| conductances[at + 1] * (line[at] - next));
        line[at] += std::mem::replace(&mut inflow, outflow) - outflow;
    }
}

/// [`STEPS`] times, by Thomas's algorithm.
fn step_implicitly(line: &mut [f64], conductances: &[f64]) {
    let pivot = |before: &mut f64, pair: &[f64]| {
        *before = 1.0 + pair[0] + pair[1] - pair[0] * pair[0] / *before;
        Some(*before)
    };
    let pivots = Vec::from_iter(conductances.windows(2).scan(1.0, pivot));
    for _ in 0..STEPS {
        (1..line.len()).for_each(|at| line[at] += conductances[at] / pivots[at - 1] * line[at - 1]);
        let mut next = 0.0;
        for at in (0..line.len()).rev() {
            next = (line[at] + conductances[at + 1] * next) / pivots[at];
            line[at] = next;
        }
    }
}

fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}
