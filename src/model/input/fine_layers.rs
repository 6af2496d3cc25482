//! What cells need of the layers that are finer than they.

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
        let lowpass = self.transfer(grid, top, resampling.kernel(), resampling == Resampling::Blocky);
        let means = [0, 1, 2].map(|term| match given.has(Vs) || given.iter().count() > 2 || term == 2 {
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
        Backus::of_nodes((0..levelness.len()).map(|node| {
            let rock = parameters.at(node);
            // A fluid slides on a solid, so no mean holds across their contact.
            let is_pure = solid.as_ref().is_none_or(|solid| (solid[node] - f64::from(rock.is_solid())).abs() < 1e-9);
            (is_pure && levelness[node] >= 0.0)
                .then(|| (rock, means.each_ref().map(|all| all.get(node).copied().unwrap_or(0.0))))
        }))
    }
}
