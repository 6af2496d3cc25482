//! The blur that makes a start model.

use std::path::Path;
use std::sync::Arc;

use super::water::Water;
use crate::array::Values;
use crate::error::Result;
use crate::grid::Z;
use crate::io::output::sections;
use crate::io::{Format, hdf};
use crate::job::Job;
use crate::model::Parameter;
use crate::model::input::resample::blur;
use crate::simulation::schedule::device::{Budget, Footprint};

impl Job {
    /// A warning if the model comes from an inversion's result, or from a section beside one.
    pub(super) fn smoothing_again(&self) -> Option<String> {
        let is_inverted = |path: &Path| {
            let is_hdf5 = Format::of_name(path) == Some(Format::Hdf5);
            is_hdf5 && hdf::Reader::open(path).is_ok_and(|file| file.is_ours() && file.has("band_misfit"))
        };
        let mut inputs = self.provenance.inputs.iter().filter(|_| self.imaging.smoothing > 0.0);
        let path = inputs.find(|path| is_inverted(path) || is_inverted(&sections::whole_beside(path)))?;
        Some(format!(
            "{} is an inverted model, and imaging.smoothing = {} blurs away what that inversion found. To go on from it, \
             set imaging.smoothing = 0, or run the first inversion again with --resume and higher imaging.iterations",
            path.display(),
            self.imaging.smoothing
        ))
    }

    /// Applies `imaging.smoothing` under the water: to the slownesses, to 1/Q, and to the other parameters as they are.
    /// A fluid stays one.
    pub(crate) fn smooth_model(&mut self) -> Result<()> {
        if self.imaging.smoothing == 0.0 {
            return Ok(());
        }
        // The new model, and a blur's input and two passes.
        let afterwards = self.problem.model.bytes() + 3 * self.field_bytes();
        let required = Footprint { shared: self.problem.model.bytes(), afterwards, ..Footprint::default() };
        if self.placement.cluster.is_none() {
            Budget::of(&[], &self.placement).require(required, &self.placement, "parameters")?;
        }
        self.provenance.loading_bytes = self.provenance.loading_bytes.max(afterwards);
        let (model, water) = (&self.problem.model, Water::of(self));
        let first = water.least_rows();
        let blurred =
            |values: &[f64]| blur(values, model.grid.shape, first, self.imaging.smoothing / model.grid.spacing);
        let smooth = |(parameter, property): (Parameter, &crate::model::Property)| {
            let through = |value: f64| if parameter.is_averaged_inversely() { value.recip() } else { value };
            let counts = |node: usize| through(property.get(node)).is_finite() && !water.holds(node);
            let nodes = || 0..model.grid.nodes();
            let counted = |node: usize| if counts(node) { through(property.get(node)) } else { 0.0 };
            let sums = blurred(&Vec::from_iter(nodes().map(counted)));
            let is_whole = nodes().all(|node| counts(node) || node % model.grid.shape[Z] < first);
            let shares = (!is_whole).then(|| blurred(&Vec::from_iter(nodes().map(counts).map(f64::from))));
            let share = |node: usize| shares.as_ref().map_or(1.0, |shares| shares[node]);
            let value = |node: usize| if counts(node) { through(sums[node] / share(node)) } else { property.get(node) };
            (parameter, Values::collect(property.precision(), (0..model.grid.nodes()).map(value)))
        };
        let mut changed: Vec<_> =
            model.properties().filter(|(_, property)| property.stored().len() > 1).map(smooth).collect();
        // Where the blurs together make no rock, the old one stays.
        for node in (0..model.grid.nodes()).filter(|_| !model.parameters.is_empty()) {
            let mut material = model.material_of(node);
            changed.iter().for_each(|(parameter, values)| material[*parameter] = values.get(node));
            if material.flaw().is_some() {
                changed.iter_mut().for_each(|(parameter, values)| values.set(node, model.value(*parameter, node)));
            }
        }
        self.problem.model = Arc::new(model.with_parameters(changed).without_backus());
        Ok(())
    }
}
