//! Every given parameter of the rock, at every node.

use rayon::prelude::*;

use super::material::{Material, Parameter};
use super::property::Property;
use crate::array::Values;

#[derive(Debug, Clone, Default)]
pub struct ParameterGrids([Option<Property>; Parameter::ALL.len()]);

impl FromIterator<(Parameter, Property)> for ParameterGrids {
    fn from_iter<I: IntoIterator<Item = (Parameter, Property)>>(properties: I) -> Self {
        let mut parameters = Self::default();
        properties.into_iter().for_each(|(parameter, property)| parameters.insert(parameter, property));
        parameters
    }
}

impl ParameterGrids {
    #[inline]
    pub fn get(&self, parameter: Parameter) -> Option<&Property> {
        self.0[parameter as usize].as_ref()
    }

    pub fn get_mut(&mut self, parameter: Parameter) -> Option<&mut Property> {
        self.0[parameter as usize].as_mut()
    }

    pub fn has(&self, parameter: Parameter) -> bool {
        self.get(parameter).is_some()
    }

    pub fn insert(&mut self, parameter: Parameter, property: Property) {
        self.0[parameter as usize] = Some(property);
    }

    pub fn remove(&mut self, parameter: Parameter) -> Option<Property> {
        self.0[parameter as usize].take()
    }

    /// In the parameters' order.
    pub fn iter(&self) -> impl Iterator<Item = (Parameter, &Property)> {
        Parameter::ALL.into_iter().filter_map(|parameter| Some((parameter, self.get(parameter)?)))
    }

    pub fn is_empty(&self) -> bool {
        self.iter().next().is_none()
    }

    /// The nodes after which all of them repeat.
    pub fn period(&self) -> usize {
        self.iter().map(|(_, property)| property.stored().len()).max().unwrap_or(1)
    }

    pub fn bytes(&self) -> u64 {
        self.iter().map(|(_, property)| property.stored().bytes().len() as u64).sum()
    }

    #[inline(always)]
    pub fn value(&self, parameter: Parameter, node: usize) -> f64 {
        self.get(parameter).map_or(parameter.default_value(), |property| property.get(node))
    }

    #[inline(always)]
    pub fn at(&self, node: usize) -> Material {
        let mut material = Material::ZERO;
        for parameter in Parameter::ALL {
            material[parameter] = self.value(parameter, node);
        }
        material
    }

    /// See [`Material::blend`].
    pub fn weighs_by_mass(&self) -> bool {
        self.get(Parameter::Density).is_some_and(|density| density.stored().iter().any(|value| value != density.get(0)))
    }

    /// On other `nodes`, of which the first `period` repeat. `fill` lists the materials in a node's cell, with their shares.
    pub fn blended(&self, nodes: usize, period: usize, fill: impl Fn(usize, &mut Vec<(f64, Material)>)) -> Self {
        let by_mass = self.weighs_by_mass();
        let room = |(parameter, property): (Parameter, &Property)| {
            let is_kept = property.stored().len() == 1;
            (
                parameter,
                is_kept,
                if is_kept { property.stored().clone() } else { Values::zeros(property.precision(), period) },
            )
        };
        let (mut all, mut parts): (Vec<_>, _) = (self.iter().map(room).collect(), Vec::new());
        for node in 0..period {
            parts.clear();
            fill(node, &mut parts);
            let blend = Material::blend(&parts, by_mass);
            all.iter_mut()
                .filter(|(_, is_kept, _)| !is_kept)
                .for_each(|(parameter, _, values)| values.set(node, blend[*parameter]));
        }
        all.into_iter().map(|(parameter, _, values)| (parameter, Property::repeating(values, nodes))).collect()
    }

    /// Whether a parameter is anywhere other than it would be if it were not given.
    pub fn uses(&self, parameter: Parameter) -> bool {
        self.get(parameter)
            .is_some_and(|values| values.stored().iter().any(|value| value != Material::default()[parameter]))
    }
}

/// The least and the greatest of `value` over this many nodes.
pub fn extremes(nodes: usize, value: impl Fn(usize) -> f64 + Sync + Send) -> [f64; 2] {
    const GROUP: usize = 1 << 12;
    const NONE: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];
    let both = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
    let of_group =
        |group: usize| (group * GROUP..nodes.min((group + 1) * GROUP)).map(|node| [value(node); 2]).fold(NONE, both);
    let groups = (0..nodes.div_ceil(GROUP)).into_par_iter().with_min_len(4);
    crate::threads::pooled(|| groups.map(of_group).reduce(|| NONE, both))
}
