//! Sources and receivers that lie in the air, or under a free bottom.

use super::definition::Problem;
use crate::error::{Result, bad_input};
use crate::grid::{HorizonKind, Position, Z};
use crate::units::short;

impl Problem {
    /// `name` is what a message calls one of a `table`'s points. Those beside the model are left to its own check.
    pub(super) fn check_in_ground(&self, points: &[Position], table: &str, name: &str) -> Result<()> {
        let grid = &self.model.grid;
        let relief = self.model.relief().filter(|relief| relief.kind == HorizonKind::Surface);
        let level = self.model.horizons.iter().find(|(kind, _)| *kind == HorizonKind::Surface);
        let surface = relief
            .map(|relief| (&relief.given, relief.slack_above()))
            .or(level.map(|(_, level)| (level, 1e-7 * grid.spacing)));
        for (index, &point) in points.iter().enumerate() {
            let (local, at) = (grid.rotation.local(point), || grid.space().show(point));
            let mut over = point;
            over[Z] = grid.origin[Z];
            let ground = surface.filter(|_| grid.contains(over)).map(|(surface, slack)| (surface.at(local), slack));
            if let Some((z, _)) = ground.filter(|(z, slack)| z - point[Z] > *slack) {
                return Err(bad_input!(
                    "{table}: {name} {index} at {} lies {} m above the ground, which is at z = {} there. Lower it, or measure z \
                     from the ground with {table}.datum = \"surface\"",
                    at(),
                    short(z - point[Z]),
                    short(z)
                ));
            } else if let Some(z) = self.boundary.free_bottom.filter(|z| point[Z] > z + 1e-7 * grid.spacing) {
                return Err(bad_input!(
                    "{table}: {name} {index} at {} lies under the free bottom, z = {}. Raise it",
                    at(),
                    short(z)
                ));
            }
        }
        Ok(())
    }
}
