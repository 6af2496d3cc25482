//! The guess at the inverse Hessian: a scaling of each unknown, and a blur.
//!
//! Of all the changes that fit the data, L-BFGS finds the smallest in the norm that this defines. So it is also a
//! statement of where, and how roughly, the model is expected to be wrong.

use super::update::{Unknown, Update};
use crate::grid::{Top, X, Y, Z};
use crate::job::imaging::Misfit;
use crate::model::Parameter;
use crate::model::input::resample::{blur, blur_by_axis};
use crate::problem::Problem;

/// Illumination is taken to be at least this share of its mean.
const LEAST_ILLUMINATION: f64 = 1e-3;

impl Problem {
    /// Whether most sources lie within a wavelength of a solid's free surface.
    fn has_surface_waves(&self) -> bool {
        let (model, frequency) = (&self.model, self.wavelet.typical_frequency());
        let is_shallow = |source: &&[f64; 3]| {
            let surface = [source[X], source[Y], model.grid.origin[Z]];
            let vs = [surface, **source].map(|at| model.material_near(at)[Parameter::Vs]);
            vs[0] > 0.0 && source[Z] - surface[Z] < vs[0].max(vs[1]) / frequency
        };
        let sources = &self.survey.sources;
        self.boundary.top == Top::PressureRelease && 2 * sources.iter().filter(is_shallow).count() > sources.len()
    }
}

pub struct Preconditioner<'a> {
    update: &'a Update<'a>,
    /// The power of the inverse illumination.
    power: f64,
    /// Sideways and down: the blur's standard deviation in cells, as a part that is fixed and one for each m/s.
    widths: [[f64; 2]; 2],
    /// Otherwise the blur is the Gaussian of 51370dd, which is not symmetric at the model's edges.
    diffuses: bool,
}

/// The frequency of a stage's shortest waves.
fn highest(Update { problem, options, .. }: &Update, lowpass: f64) -> f64 {
    let corners = [lowpass, options.fit.passband(&problem.wavelet)[1]];
    corners.into_iter().filter(|&corner| corner > 0.0).fold(problem.wavelet.highest_frequency(), f64::min)
}

impl<'a> Preconditioner<'a> {
    /// For a stage with this `lowpass` in Hz, or 0.
    pub fn of_inversion(update: &'a Update<'a>, lowpass: f64) -> Self {
        let (Update { problem, options, .. }, given) = (update, Self::of_migration(update));
        let Some(constraints) = &options.constraints else { return given };
        let spacing = problem.model.grid.spacing;
        let of_wavelength = |shares: [f64; 2]| shares.map(|share| [0.0, share / highest(update, lowpass) / spacing]);
        let (power, chosen) = if options.fit.misfit == Misfit::Traveltime {
            (0.0, [0.33, 0.12].map(|share| [share * problem.longest_offset(options) / spacing, 0.0]))
        } else if problem.has_surface_waves() {
            (0.0, of_wavelength([0.5, 0.25]))
        } else {
            (1.0, of_wavelength([0.2, 0.1]))
        };
        let widths = if constraints.has_widths { given.widths } else { chosen };
        Self { update, power: constraints.depth_scaling.unwrap_or(power), widths, diffuses: true }
    }

    /// A blur that evens out the speckle of one gradient.
    pub fn for_coverage(update: &'a Update<'a>) -> Self {
        let wavelength = 1.0 / highest(update, 0.0) / update.problem.model.grid.spacing;
        Self { update, power: 0.0, widths: [[0.0, 2.0 * wavelength], [0.0, 0.5 * wavelength]], diffuses: true }
    }

    /// An image is to be sharp and evenly lit, so only what the config asks for is done to it.
    pub fn of_migration(update: &'a Update<'a>) -> Self {
        let Update { problem, options, .. } = update;
        let power = options.constraints.as_ref().and_then(|constraints| constraints.depth_scaling).unwrap_or(1.0);
        Self {
            update,
            power,
            widths: options.update.smoothing.map(|width| [width / problem.model.grid.spacing, 0.0]),
            diffuses: options.constraints.is_some(),
        }
    }

    /// For relative changes, the inverse of the Hessian's diagonal goes as c² over the illumination. Several parameters
    /// are weighed so that the `gradient` moves each as far as its scale says.
    pub fn scaling(&self, x: &[f64], illumination: &[f64], gradient: &[f64]) -> Vec<f64> {
        let Update { problem: Problem { model, .. }, options, unknowns, .. } = self.update;
        let (nodes, speeds) = (model.grid.nodes(), &x[options.first_imaged(model)..]);
        let illumination = blur(illumination, model.grid.shape, 0, 4.0);
        let mean = (illumination.iter().sum::<f64>() / illumination.len() as f64).max(f64::MIN_POSITIVE);
        let floor = LEAST_ILLUMINATION;
        let lift = |node: usize| (speeds[node] / model.slowest).powi(2) / (illumination[node] / mean + floor);
        let mut all = Vec::new();
        for (index, &Unknown { parameter, is_inverted, .. }) in unknowns.iter().enumerate() {
            let [values, derivatives] = [x, gradient].map(|all| &all[index * nodes..][..nodes]);
            let scale = |(node, &value): (usize, &f64)| {
                let is_free = is_inverted && self.update.is_free(node) && parameter.difference_step(value).is_some();
                if is_free {
                    (parameter.unit(value) / model.slowest).powi(2) * lift(node).powf(self.power)
                } else {
                    0.0
                }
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
        if !self.diffuses {
            values = blur_by_axis(&values, grid.shape, self.update.free.z.start, [sideways, sideways, down]);
        } else {
            // There and back, so that the product is symmetric and positive.
            let axes = grid.space().axes().iter();
            axes.clone().chain(axes.rev()).for_each(|&axis| self.diffuse(&mut values, (parameter, scaling), axis));
        }
        halve(&mut values);
        values
    }

    /// Half of the blur's variance along an axis, by implicit steps of diffusion. Its width follows the local wavelength,
    /// and nothing flows through the seabed or into a node that is held.
    fn diffuse(&self, values: &mut [f64], (parameter, scaling): (Parameter, &[f64]), axis: usize) {
        let steps = 2;
        let (model, water) = (&self.update.problem.model, &self.update.water);
        let (len, stride) = (model.grid.shape[axis], model.grid.shape[axis + 1..].iter().product::<usize>());
        let [fixed, by_speed] = self.widths[usize::from(axis == Z)];
        let width = |node: usize| {
            let vs = model.value(Parameter::Vs, node);
            let is_shear = vs > 0.0 && (parameter != Parameter::Velocity || model.is_sh);
            fixed + by_speed * if is_shear { vs } else { model.value(Parameter::Velocity, node) }
        };
        let (mut conductances, mut pivots) = (vec![0.0; len + 1], vec![0.0; len]);
        for first in (0..values.len()).filter(|node| node / stride % len == 0) {
            let node = |at: usize| first + at * stride;
            for at in 1..len {
                let [a, b] = [node(at - 1), node(at)];
                let is_open = scaling[a] > 0.0 && scaling[b] > 0.0 && water.holds(a) == water.holds(b);
                conductances[at] = if is_open { (width(a) * width(b)).min(1e12) / (4 * steps) as f64 } else { 0.0 };
            }
            // Thomas's algorithm.
            for at in 0..len {
                let earlier = if at > 0 { conductances[at].powi(2) / pivots[at - 1] } else { 0.0 };
                pivots[at] = 1.0 + conductances[at] + conductances[at + 1] - earlier;
            }
            for _ in 0..steps {
                (1..len).for_each(|at| values[node(at)] += conductances[at] / pivots[at - 1] * values[node(at - 1)]);
                let mut next = 0.0;
                for at in (0..len).rev() {
                    next = (values[node(at)] + conductances[at + 1] * next) / pivots[at];
                    values[node(at)] = next;
                }
            }
        }
    }
}

fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}
