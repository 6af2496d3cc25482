//! `initial.p`, `.vx`, `.vy` and `.vz`.

use std::f64::consts::TAU;

use crate::array::{Precision, Values};
use crate::config::keys::Keys;
use crate::config::model::file::Stored;
use crate::config::model::parameter_file;
use crate::config::names::INITIAL_FIELDS;
use crate::error::{Result, require};
use crate::grid::space::{node_at, place};
use crate::grid::{Region, RegularGrid, Top, X, Y, Z};
use crate::job::gridding::InputModel;
use crate::model::Parameter::{Velocity, Vs};
use crate::signal::Wavelet;
use crate::survey::Component;

const COMPONENTS: [(Component, &[&str]); 4] =
    [(Component::P, &["p", "pressure"]), (Component::Vx, &["vx"]), (Component::Vy, &["vy"]), (Component::Vz, &["vz"])];

pub fn is_given(keys: &Keys, table: &str) -> bool {
    keys.has(table) || keys.array(&format!("{table}.file")).is_some()
}

pub struct Fields {
    pub regular: RegularGrid,
    /// Those that are not all zero.
    pub arrays: Vec<(Component, Values)>,
}

impl Fields {
    pub fn read(keys: &mut Keys, regular: &RegularGrid, stored: Option<&Stored>) -> Result<Self> {
        let mut arrays = Vec::new();
        for (table, (component, names)) in INITIAL_FIELDS.into_iter().zip(COMPONENTS) {
            let file = &format!("{table}.file");
            let values = match keys.get::<toml::Value>(table, "", |_| true)? {
                _ if !is_given(keys, table) => continue,
                Some(_) if keys.has(file) => return Err(keys.refuse(table, format!("{file} is given too. Remove one"))),
                Some(value) if !value.is_str() => {
                    let number =
                        keys.get(table, "a number, a path, or a table with file", |_| true)?.unwrap_or_default();
                    Values::collect(Precision::F64, std::iter::repeat_n(number, regular.nodes()))
                }
                path => {
                    let key = if path.is_some() { table } else { file };
                    parameter_file::load(keys, key, (table, names), regular, stored)?.array.values
                }
            };
            if let Some(node) = values.iter().position(|value| value.is_nan() || value.abs() > 1e30) {
                let at = regular.space().show(regular.position(node_at(regular.shape, node)));
                return Err(
                    keys.refuse(table, format!("it is {:e} at {at}. Give finite values below 1e30", values.get(node)))
                );
            }
            let peak = values.iter().map(f64::abs).fold(0.0, f64::max);
            let why = format!(
                "its largest value is {peak:e}, too small to compute with. Scale it up, since the wave is linear"
            );
            require!(peak == 0.0 || peak > 1e-25, "{}", keys.refuse(table, why));
            arrays.extend((peak > 0.0).then_some((component, values)));
        }
        Ok(Self { regular: *regular, arrays })
    }

    pub fn has(&self, component: Component) -> bool {
        self.arrays.iter().any(|(known, _)| *known == component)
    }

    /// The node in the job's window at which the first is strongest. Nothing if all are zero there.
    pub fn centre(&self, extent: &RegularGrid) -> Option<[usize; 3]> {
        let (window, shape) = (self.regular.covered_by(extent), self.regular.shape);
        self.arrays.iter().find_map(|(_, values)| {
            let size = |node: &[usize; 3]| values.get(place(shape, *node)).abs();
            window.nodes().max_by(|a, b| size(a).total_cmp(&size(b))).filter(|node| size(node) > 0.0)
        })
    }

    /// The Ricker wavelet whose spectrum falls off as that of the sharpest field does, in the rock at `centre`.
    ///
    /// For a Gaussian of width s, the third differences over the second give the wavenumber √2.5 / s, and its waves fall
    /// off as a Ricker's whose peak has √2 / s.
    pub fn wavelet(&self, model: &InputModel, centre: [usize; 3], top: Top, is_sh: bool) -> Wavelet {
        let (medium, depth) = (&model.medium, self.regular.position(centre)[Z]);
        let node = medium
            .tops
            .as_ref()
            .map_or(place(self.regular.shape, centre), |tops| tops.partition_point(|&top| top <= depth));
        let speed = medium.parameters.value(if is_sh { Vs } else { Velocity }, node).max(1.0);
        let wavenumber = self.arrays.iter().map(|(_, values)| self.wavenumber(values, top)).fold(0.0, f64::max);
        let peak_frequency = speed * wavenumber * (2.0f64 / 2.5).sqrt() / TAU;
        Wavelet::Ricker { peak_frequency, delay: 1.5 / peak_frequency }
    }

    /// In rad/m. A field is zero beyond the model, except above a surface.
    fn wavenumber(&self, values: &Values, top: Top) -> f64 {
        let (RegularGrid { shape, spacing, .. }, mut squares) = (self.regular, [0.0; 2]);
        for &axis in self.regular.space().axes() {
            let first = if axis == Z && top != Top::Absorbing { 3 } else { 0 };
            for last in Region::of(shape).with(axis, first..shape[axis] + 3).nodes() {
                let [a, b, c, d] = [3, 2, 1, 0].map(|back| {
                    let node = [X, Y, Z].map(|other| last[other].wrapping_sub(if other == axis { back } else { 0 }));
                    if node[axis] < shape[axis] { values.get(place(shape, node)) } else { 0.0 }
                });
                squares[0] += ((a - 2.0 * b + c) / spacing[axis].powi(2)).powi(2);
                squares[1] += ((d - 3.0 * c + 3.0 * b - a) / spacing[axis].powi(3)).powi(2);
            }
        }
        (squares[1] / squares[0]).sqrt()
    }
}
