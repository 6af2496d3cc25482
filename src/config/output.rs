//! The `output` table: when snapshots are taken, and at which nodes.

use super::keys::Keys;
use crate::error::{Result, require};
use crate::grid::AXIS_NAMES;
use crate::limits;
use crate::model::Model;
use crate::problem::Selection;
use crate::survey::TimeAxis;
use crate::units::short;

pub fn snapshots(keys: &Keys, time: TimeAxis) -> Result<Vec<f64>> {
    let TimeAxis { duration, .. } = time;
    let expected = format!("a time that puts 1 to {} snapshots in time.duration = {duration}", limits::SNAPSHOTS);
    let fits = |interval: &f64| (1.0..=limits::SNAPSHOTS as f64).contains(&(duration / interval));
    if let Some(interval) = keys.get("output.snapshot_interval", &expected, fits)? {
        return Ok(TimeAxis::new(duration, interval).times().split_off(1));
    }
    let valid =
        |times: &Vec<f64>| times.len() <= limits::SNAPSHOTS && times.iter().all(|time| (0.0..=duration).contains(time));
    Ok(keys
        .get("output.snapshots", &format!("a list of times from 0 to time.duration = {duration}"), valid)?
        .unwrap_or_default())
}

/// Nothing if snapshots keep every node.
pub fn selection(keys: &Keys, model: &Model, warnings: &mut Vec<String>) -> Result<Option<Selection>> {
    let stride = keys.count("output.snapshot_stride", 1..=limits::AXIS_NODES)?.unwrap_or(1);
    let (mut selection, mut chosen) = (Selection::every(stride, &model.grid), None);
    for (axis, name) in AXIS_NAMES.into_iter().enumerate() {
        let key = &format!("output.snapshot_planes.{name}");
        let (first, last) = (model.grid.origin[axis], model.grid.far_corner()[axis]);
        let one = keys.get::<f64>(key, "", |_| true).ok().flatten().map(|place| vec![place]);
        let many = || keys.get(key, "a place in metres, or a list of them", |places: &Vec<f64>| !places.is_empty());
        let Some(places) = one.map_or_else(many, |one| Ok(Some(one)))? else { continue };
        require!(model.grid.shape[axis] > 1, "{}", keys.refuse(key, "the model has no y. Choose x or z"));
        if let Some(other) = chosen.replace(name) {
            return Err(keys.refuse(
                key,
                format!("planes of {other} are chosen too, and a run keeps those of one axis. Remove one"),
            ));
        }
        selection.0[axis].clear();
        for place in places {
            let cells = (place - first) / model.grid.spacing;
            let why = format!("the model spans {} to {} m. Choose planes inside that", short(first), short(last));
            require!((-1e-6..(model.grid.shape[axis] - 1) as f64 + 1e-6).contains(&cells), "{}", keys.refuse(key, why));
            if (cells - cells.round()).abs() > 1e-6 {
                let nearest = first + cells.round() * model.grid.spacing;
                warnings.push(format!("{key}: {place} lies between nodes, so the plane at {nearest} m is kept"));
            }
            selection.0[axis].push(cells.round() as usize);
        }
        selection.0[axis].sort_unstable();
        selection.0[axis].dedup();
    }
    let has_times = keys.has("output.snapshots") || keys.has("output.snapshot_interval");
    require!(
        has_times || (stride == 1 && chosen.is_none()),
        "output.snapshot_planes and output.snapshot_stride need times. Add output.snapshots or output.snapshot_interval"
    );
    Ok((selection.shape() != model.grid.shape).then_some(selection))
}
