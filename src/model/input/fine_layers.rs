//! What cells need of the layers that are finer than they.

use super::means::keep_within;
use super::medium::Medium;
use super::resample::Resampling;
use crate::grid::space::{node_at, place};
use crate::grid::transfer::{Kernel, Place, Taps};
use crate::grid::{Grid, Top, X, Y, Z, staggered};
use crate::model::backus::{Backus, BackusAverage};
use crate::model::material::Parameter::{Density, Tilt, Velocity, Vs};
use crate::model::parameters::ParameterGrids;

impl Medium {
    /// Once it has become `parameters` on `grid`.
    pub fn backus(&self, parameters: &ParameterGrids, grid: &Grid, top: Top, resampling: Resampling) -> Backus {
        let is_affected = self.parameters.weighs_by_mass() || self.parameters.uses(Vs);
        match self.tops {
            None if resampling.is_homogenised() && is_affected && !self.parameters.uses(Tilt) => {
                self.backus_of_nodes(parameters, grid, top, resampling)
            }
            _ => Backus::Rows(self.backus_of_rows(parameters, grid, top, resampling)),
        }
    }

    fn backus_of_rows(
        &self,
        parameters: &ParameterGrids,
        grid: &Grid,
        top: Top,
        resampling: Resampling,
    ) -> Vec<BackusAverage> {
        let Some(tops) = self.tops.as_ref().filter(|_| resampling != Resampling::Nearest) else { return Vec::new() };
        let (layers, column) = (
            Vec::from_iter(self.window.z.clone().map(|layer| self.parameters.at(layer))),
            Vec::from_iter((0..grid.shape[Z]).map(|row| parameters.at(row))),
        );
        let is_mirrored = top != Top::Absorbing || !resampling.is_band_limited();
        let place = |row: f64| Place {
            at: grid.coordinate(Z, row),
            cell: grid.metric(Z, row) * grid.spacing,
            mirror: is_mirrored.then_some(grid.origin[Z]),
        };
        let kernel = resampling.kernel();
        let (tops, pieces) = (&tops[self.window.z.start..self.window.z.end - 1], self.pieces());
        let of_strata = [false, true].map(|is_half| pieces.over_extents(grid, top, is_half));
        BackusAverage::of_rows(&layers, &column, &grid.rows, |row, is_half| {
            let plain = |kernel| Taps::of_pieces(kernel, 0, tops, place(staggered(row, is_half)));
            let in_stratum =
                |taps: &Taps| Taps::new(taps.iter().map(|(layer, weight)| (layer - self.window.z.start, weight)));
            [kernel, Kernel::Cell]
                .map(|kernel| of_strata[usize::from(is_half)].get(row).map_or_else(|| plain(kernel), in_stratum))
        })
    }

    /// A file's layers count as level, unless they dip by more than 45°.
    fn backus_of_nodes(&self, parameters: &ParameterGrids, grid: &Grid, top: Top, resampling: Resampling) -> Backus {
        let (given, shape) = (&self.parameters, self.shape());
        let lowpass = self.transfer(grid, top, resampling.kernel(), (resampling == Resampling::Blocky, false));
        let mut means = [0, 1, 2].map(|term| match given.has(Vs) || given.iter().count() > 2 || term == 2 {
            true => lowpass.apply(|node| BackusAverage::terms(&given.at(node))[term]),
            false => Vec::new(),
        });
        let solid = given.has(Vs).then(|| lowpass.apply(|node| f64::from(given.value(Vs, node) > 0.0)));
        let impedance =
            |node: usize| given.value(Density, node) * (given.value(Velocity, node) + given.value(Vs, node));
        let levelness = lowpass.absolute().apply(|node| {
            let (at, here) = (node_at(shape, node), impedance(node));
            let [along_x, along_y, along_z] = [X, Y, Z].map(|axis| {
                let mut next = at;
                next[axis] = (at[axis] + 1).min(self.window[axis].end - 1);
                ((impedance(place(shape, next)) - here) / self.regular.spacing[axis]).powi(2)
            });
            along_z - along_x - along_y
        });
        let halfway = self.transfer(grid, top, resampling.kernel(), (resampling == Resampling::Blocky, true));
        let mut across = [0, 1].map(|term| match term == 0 || given.has(Vs) {
            true => halfway.apply(|node| BackusAverage::terms_across(&given.at(node))[term]),
            false => Vec::new(),
        });
        let (nodes, rows) = (lowpass.taps.each_ref().map(Vec::len), grid.shape[Z]);
        let is_gas = |limit: f64| move |node: usize| f64::from(given.value(Density, node) < limit);
        let gas = self.gas_density().map(|limit| lowpass.absolute().apply(is_gas(limit)));
        // A fluid slides on a solid, so no mean holds across their contact. A gas would swamp every mean near it.
        let is_pure = |node: usize| {
            let is_solid = f64::from(parameters.value(Vs, node) > 0.0);
            solid.as_ref().is_none_or(|solid| (solid[node] - is_solid).abs() < 1e-9)
                && gas.as_ref().is_none_or(|gas| gas[node] == 0.0)
        };
        let is_even = |row: usize| {
            grid.rows
                .stratum(row as f64)
                .is_none_or(|stratum| stratum.element().is_none() && row + 1 < stratum.rows().end)
        };
        let is_level = |node: usize| is_pure(node) && levelness[node] >= 0.0;
        let has_half_row =
            |node: usize| node % rows + 1 < rows && is_even(node % rows) && is_pure(node) && is_pure(node + 1);
        for term in [0, 2] {
            keep_within(&mut means[term], nodes, |node| match is_level(node) {
                true => BackusAverage::limits_along(&parameters.at(node), term),
                false => [f64::NAN; 2],
            });
        }
        for (term, means) in across.iter_mut().enumerate() {
            keep_within(means, nodes, |node| match has_half_row(node) {
                true => BackusAverage::limits_across([&parameters.at(node), &parameters.at(node + 1)], term),
                false => [f64::NAN; 2],
            });
        }
        Backus::of_nodes(nodes, |node| {
            let (rock, at_node) = (parameters.at(node), |all: &Vec<f64>| all.get(node).copied().unwrap_or(0.0));
            let average = match is_level(node) {
                true => BackusAverage::along(&rock, means.each_ref().map(at_node)),
                false => BackusAverage::NONE,
            };
            match has_half_row(node) {
                true => average.across([&rock, &parameters.at(node + 1)], across.each_ref().map(at_node)),
                false => average,
            }
        })
    }
}
