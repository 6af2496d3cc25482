//! The `grid` table.

use super::keys::Keys;
use crate::error::{Result, require};
use crate::grid::{AXIS_NAMES, RegularGrid, Space, Top, Y};
use crate::job::gridding::{GridOptions, RowChoice, StencilChoice};
use crate::model::input::resample::Resampling;
use crate::units::short;

#[derive(PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
enum Bottom {
    Absorbing,
    Free,
}

/// The corners of the window that the `grid` table cuts from a model. A section goes on unchanged along `grid.y`.
pub fn extent(keys: &Keys, model: &RegularGrid, spacing: f64) -> Result<RegularGrid> {
    let mut extent = RegularGrid { shape: [1; 3], spacing: [1.0; 3], origin: model.origin };
    for &axis in if keys.has("grid.y") { Space::Volume } else { model.space() }.axes() {
        let (key, first, last) = (&format!("grid.{}", AXIS_NAMES[axis]), model.origin[axis], model.far_corner()[axis]);
        let [from, to] = keys.range(key)?.unwrap_or([first, last]);
        if (from < first - 1e-6 * spacing || to > last + 1e-6 * spacing) && (axis != Y || model.shape[Y] > 1) {
            return Err(keys.refuse(
                key,
                format!("the model spans {} to {} m. Choose a window inside that", short(first), short(last)),
            ));
        }
        (extent.shape[axis], extent.spacing[axis], extent.origin[axis]) = (2, to - from, from);
    }
    Ok(extent)
}

impl GridOptions {
    pub fn read(keys: &mut Keys) -> Result<Self> {
        let accuracy = keys.get("grid.accuracy", "a relative error from 0.001 to 0.3, as in 0.02", |error| {
            (1e-3..=0.3).contains(error)
        })?;
        let top = keys.name("boundary.top")?.unwrap_or_default();
        let usual =
            if accuracy.is_some() && top != Top::Neumann { StencilChoice::Fitted } else { StencilChoice::Taylor };
        let stencil = keys.or("grid.stencil", usual, Keys::name)?;
        let why = "boundary.top = \"neumann\" has Taylor's weights. Use \"rigid\", which is the same condition";
        require!(stencil == StencilChoice::Taylor || top != Top::Neumann, "{}", keys.refuse("grid.stencil", why));
        let wants_file_nodes = keys.flag("imaging.file_nodes")? == Some(true);
        let best = if wants_file_nodes { Resampling::BandLimited } else { Resampling::Homogenised };
        let resampling = keys.or("grid.resample", accuracy.map_or(Resampling::Slowness, |_| best), Keys::name)?;
        let why = "imaging.file_nodes has no derivative of it. Use \"band-limited\"";
        require!(!wants_file_nodes || !resampling.is_homogenised(), "{}", keys.refuse("grid.resample", why));
        let rows = keys.or("grid.rows", accuracy.map_or(RowChoice::Auto, |_| RowChoice::Adapted), Keys::name)?;
        let has_free_bottom = keys.name("boundary.bottom")? == Some(Bottom::Free);
        let why = "a free bottom needs rows of its own. Remove the key";
        require!(!has_free_bottom || rows != RowChoice::Uniform, "{}", keys.refuse("grid.rows", why));
        Ok(Self {
            accuracy,
            spacing: keys.positive("grid.spacing")?,
            resampling,
            stencil,
            rows,
            top,
            has_free_bottom,
            refined_strata: 0,
        })
    }
}
