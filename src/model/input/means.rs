//! What of the rock is averaged, and the rock that the means stand for.
//!
//! A wave feels the low wavenumbers of the density and of the compliances 1/ρc², so those are what is low-passed. Each
//! parameter x thus has a mean of xⁿ, or of xⁿ/ρ.

use rayon::prelude::*;

use crate::grid::space::{node_at, place};
use crate::grid::transfer::Transfer;
use crate::model::material::Parameter::{Density, Q, Qs, Velocity, Vs};
use crate::model::material::{Material, Parameter};
use crate::model::parameters::ParameterGrids;
use crate::threads::pooled;

/// How many nodes away a cut may be made up for, and how many times a node's own term it may be.
const REACH: usize = 3;
const GREATEST_CUT: f64 = 20.0;

/// Whether speeds keep a cell's mass and compliance, or else its travel time.
#[derive(Clone, Copy)]
pub struct Averaging {
    pub by_mass: bool,
    /// Whether 1/Q counts as much as its rock's compliance, whose imaginary part is then kept.
    pub by_compliance: bool,
}

impl Averaging {
    /// n, and whether the density divides.
    pub fn of(self, parameter: Parameter) -> (i32, bool) {
        match parameter {
            Velocity | Vs if self.by_mass => (-2, true),
            _ if parameter.is_averaged_inversely() => (-1, false),
            _ => (1, false),
        }
    }

    /// What is averaged. A fluid has no part in what only solids have.
    #[inline]
    pub fn term(self, parameter: Parameter, parameters: &ParameterGrids, node: usize) -> f64 {
        let ((power, is_weighed), value) = (self.of(parameter), parameters.value(parameter, node));
        match power {
            _ if matches!(parameter, Vs | Qs) && parameters.value(Vs, node) == 0.0 => 0.0,
            1 => value,
            _ if self.by_compliance && matches!(parameter, Q | Qs) => {
                self.term(speed_of(parameter), parameters, node) / value
            }
            _ if is_weighed => (value * value * parameters.value(Density, node)).recip(),
            _ => value.recip(),
        }
    }
}

/// Whose waves a Q is of.
fn speed_of(quality: Parameter) -> Parameter {
    if quality == Q { Velocity } else { Vs }
}

pub type Term = (Parameter, Vec<f64>);

/// The means under one transfer.
pub struct Means {
    averaging: Averaging,
    pub terms: Vec<Term>,
    /// The solids' share, if there are any.
    solid: Option<Vec<f64>>,
    /// Of the parameters that are one number.
    uniform: Material,
}

impl Means {
    pub fn new(parameters: &ParameterGrids, averaging: Averaging, transfer: &Transfer, also: &[Parameter]) -> Self {
        let varies = |parameter: &Parameter| {
            parameters.get(*parameter).is_some_and(|property| property.stored().len() > 1) || also.contains(parameter)
        };
        let mean = |parameter| (parameter, transfer.apply(|node| averaging.term(parameter, parameters, node)));
        let solid = parameters.has(Vs).then(|| transfer.apply(|node| f64::from(parameters.value(Vs, node) > 0.0)));
        let mut terms = Vec::from_iter(Parameter::ALL.into_iter().filter(varies).map(mean));
        for index in 0..if averaging.by_compliance { terms.len() } else { 0 } {
            let (quality @ (Q | Qs), _) = terms[index] else { continue };
            let known = terms.iter().find(|term| term.0 == speed_of(quality)).cloned();
            let (_, compliances) = known.unwrap_or_else(|| mean(speed_of(quality)));
            for (node, loss) in terms[index].1.iter_mut().enumerate() {
                let share = solid.as_ref().filter(|_| quality == Qs).map_or(1.0, |solid| solid[node]);
                *loss = if compliances[node] > 0.0 { *loss * share / compliances[node] } else { 0.0 };
            }
        }
        Self { averaging, terms, solid, uniform: parameters.at(0) }
    }

    pub fn share(&self, parameter: Parameter, node: usize) -> f64 {
        self.solid.as_ref().filter(|_| matches!(parameter, Vs | Qs)).map_or(1.0, |solid| solid[node])
    }

    pub fn at(&self, node: usize) -> Material {
        let mut material = self.uniform;
        self.terms
            .iter()
            .for_each(|(parameter, means)| material[*parameter] = means[node] / self.share(*parameter, node));
        for &(parameter, _) in &self.terms {
            material[parameter] = match self.averaging.of(parameter) {
                (1, _) => material[parameter],
                (_, true) => (material[parameter] * material[Density]).max(0.0).sqrt().recip(),
                _ => material[parameter].max(0.0).recip(),
            };
        }
        material
    }
}

/// Cuts the `terms` that ring beyond their `limits`, and [makes up](make_up) for it. A node whose limits are NaN takes no part.
pub fn keep_within(terms: &mut [f64], shape: [usize; 3], limits: impl Fn(usize) -> [f64; 2] + Sync) {
    let cut = |(node, term): (usize, &mut f64)| {
        let [least, most] = limits(node);
        let cut = *term - term.max(least).min(most);
        (cut != 0.0 && cut.abs() < GREATEST_CUT * least).then(|| {
            *term -= cut;
            (node, cut)
        })
    };
    let cuts: Vec<_> = pooled(|| terms.par_iter_mut().enumerate().filter_map(cut).collect());
    make_up(terms, shape, &cuts, limits);
}

/// Adds each node's `cut` to the `terms` of its nearest neighbours, as far as their `limits` leave room. A cut that is
/// lost moves an interface by a share of a cell, which is an error of first order.
pub fn make_up(terms: &mut [f64], shape: [usize; 3], cuts: &[(usize, f64)], limits: impl Fn(usize) -> [f64; 2]) {
    for &(node, mut cut) in cuts {
        let at = node_at(shape, node);
        for reach in 1..=REACH {
            let beside = |(axis, along): (usize, usize)| {
                let mut other = at;
                other[axis] = along;
                (along < shape[axis]).then(|| place(shape, other))
            };
            let others = (0..3).flat_map(|axis| [(axis, at[axis].wrapping_sub(reach)), (axis, at[axis] + reach)]);
            let room = |other: usize| (other, ((limits(other)[usize::from(cut > 0.0)] - terms[other]) / cut).max(0.0));
            let rooms = Vec::from_iter(others.filter_map(beside).map(room));
            let total: f64 = rooms.iter().map(|(_, room)| room).sum();
            rooms.iter().for_each(|&(other, room)| terms[other] += cut * room / total.max(1.0));
            if total >= 1.0 {
                break;
            }
            cut *= 1.0 - total;
        }
    }
}
