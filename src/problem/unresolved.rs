//! Contacts that stencils cross: those of a fluid and a solid, or of a gas, that are not level.

use rayon::prelude::*;

use super::definition::Problem;
use crate::grid::space::{node_at, place};
use crate::grid::{X, Y, Z};
use crate::model::Parameter::{Density, Velocity, Vs};
use crate::threads::pooled;
use crate::units::short;

/// A fluid that is this many times lighter than its neighbour is a gas.
const GAS: f64 = 10.0;
/// The error goes as the spacing. Times the nodes per shortest wavelength, it was 1 to 3 over seabeds and behind a lens of
/// water, and 4 to 15 under air, over air and behind a lens of gas.
const ERRORS: [f64; 2] = [3.0, 10.0];

/// Of waves that meet such a contact, and have this many nodes per shortest wavelength.
pub fn percent(nodes: f64, is_gas: bool) -> f64 {
    (100.0 * ERRORS[usize::from(is_gas)] / nodes).min(100.0).ceil()
}

impl Problem {
    /// A warning with the size of their error, and the place of the worst.
    pub fn review_contacts(&self) -> Option<String> {
        let model = self.model.computed();
        let (shape, density) = (model.grid.shape, model.parameters.get(Density)?);
        let [lightest, densest] = <[f64; 2]>::from(density.stored().extremes());
        let is_mixed =
            model.parameters.get(Vs).is_some_and(|vs| matches!(vs.stored().extremes(), (0.0, most) if most > 0.0));
        // The speed of the denser side's waves, and whether the other is a gas.
        let between = |node: usize, axis: usize| {
            let mut at = node_at(shape, node);
            let is_crossed =
                at[axis] + 1 < shape[axis] && (axis != Z || model.grid.rows.around_contact(at[Z]).is_none());
            at[axis] += 1;
            let mut sides = [node, is_crossed.then(|| place(shape, at))?];
            sides.sort_by(|&a, &b| density.get(a).total_cmp(&density.get(b)));
            let ([a, b], is_gas) =
                (sides.map(|node| model.value(Vs, node)), GAS * density.get(sides[0]) < density.get(sides[1]));
            let speed = if a.max(b) > 0.0 { a.max(b) } else { model.value(Velocity, sides[1]) };
            (is_gas || (a > 0.0) != (b > 0.0)).then_some((speed, is_gas, node))
        };
        let nodes = 0..if is_mixed || GAS * lightest < densest { model.period() } else { 0 };
        let found = nodes.into_par_iter().flat_map_iter(|node| (0..3).filter_map(move |axis| between(node, axis)));
        let (speed, is_gas, node) = pooled(|| found.min_by(|a, b| a.0.total_cmp(&b.0).then(a.2.cmp(&b.2))))?;
        let node = node_at(shape, node);
        let mut at = [X, Y, Z].map(|axis| model.grid.coordinate(axis, node[axis] as f64));
        if model.grid.relief.is_some() {
            at[Z] = model.grid.origin[Z]
                + model.grid.spacing * model.grid.bent(node.map(|at| at as isize), [false; 3]).depth.round();
        }
        Some(format!(
            "{} near {}, along a contact that is {}. Waves that meet it can be wrong by about {} %, which falls only as \
             the spacing does. Measure it with `faberwave check`{}",
            if is_gas { "a gas meets denser rock or water" } else { "a fluid meets a solid" },
            model.grid.space().show(model.grid.rotation.on_map(at)),
            if model.period() > shape[Z] { "not level" } else { "too thin for its own rows" },
            short(percent(speed / (self.highest_frequency() * model.grid.spacing), is_gas)),
            if is_gas && node[Z] > 0 && density.get(place(shape, [node[X], node[Y], 0])) * GAS < densest {
                ". If that is the ground, set model.surface = \"model\""
            } else {
                ""
            }
        ))
    }
}
