//! A cell that holds a level interface is stiffer and lighter along it than across it (Backus 1962).
//!
//! Its node's rock has the means across. Without those along, waves in flat layers converge only as the spacing.

use serde::{Deserialize, Serialize};

use super::material::Material;
use super::material::Parameter::{Density, Vs};
use super::relaxation::Relaxation;
use super::stiffness::Stiffness;
use crate::grid::Rows;
use crate::grid::transfer::Taps;

/// A low-passed mean that is further than this factor from the cell's plain mean has been swamped by a great contrast.
const TRUSTED: f64 = 2.0;

/// What a row's rock is multiplied by.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct BackusAverage {
    /// C11 − C13²/C33; and what is added to C13/C33.
    plate: f64,
    coupling: f64,
    /// The density and the shear modulus along the row, and on the half row below it.
    pub density: [f64; 2],
    pub shear: [f64; 2],
}

fn plate(c: Stiffness) -> num_complex::Complex64 {
    c.c11 - c.c13 * c.c13 / c.c33
}

impl BackusAverage {
    /// With which every modulus depends on all that it can.
    pub const GENERAL: Self = Self { plate: 1.1, coupling: 0.1, density: [0.9; 2], shear: [1.2; 2] };
    const NONE: Self = Self { plate: 1.0, coupling: 0.0, density: [1.0; 2], shear: [1.0; 2] };

    pub fn stiffen(&self, c: Stiffness) -> Stiffness {
        let c13 = c.c13 + self.coupling * c.c33;
        let c11 = self.plate * plate(c) + c13 * c13 / c.c33;
        Stiffness { c11, c12: c11 - 2.0 * self.shear[0] * c.c66, c13, ..c }
    }

    /// Of the rows of `column`, for `layers`. `taps` gives their weights in a row or its half row, under a
    /// filter and in the plain cell. Empty if none counts.
    pub fn of_rows(
        layers: &[Material],
        column: &[Material],
        rows: &Rows,
        taps: impl Fn(usize, bool) -> [Taps; 2],
    ) -> Vec<Self> {
        let elastic = |material: &Material| material.stiffness(&Relaxation::default());
        let of_row = |row: usize| {
            let (material, below) = (&column[row], &column[(row + 1).min(column.len() - 1)]);
            let (taps, lower) = ([false, true].map(|is_half| taps(row, is_half)), rows.lower_share(row));
            let between = |of: &dyn Fn(&Material) -> f64| (1.0 - lower) * of(material) + lower * of(below);
            let mean = |half: usize, of: &dyn Fn(&Material) -> f64| {
                let [filtered, cell] = taps[half].each_ref().map(|taps| taps.sum(|layer| of(&layers[layer])));
                if (1.0 / TRUSTED..TRUSTED).contains(&(filtered / cell)) { filtered } else { cell }
            };
            // A fluid slides on a solid, so no mean holds across their contact.
            let is_pure = |half: usize| {
                taps[half][0].sum(|layer| f64::from(layers[layer].is_solid() != material.is_solid())) == 0.0
            };
            let (of_node, mut average) = (elastic(material), Self::NONE);
            if is_pure(0) && plate(of_node).re > 1e-9 * of_node.c33.re {
                average.plate = mean(0, &|layer| plate(elastic(layer)).re) / plate(of_node).re;
                average.coupling = mean(0, &|layer| 1.0 + (elastic(layer).c13 / elastic(layer).c33).re)
                    - 1.0
                    - (of_node.c13 / of_node.c33).re;
            }
            if is_pure(0) && material.is_solid() {
                average.shear[0] = mean(0, &|layer| elastic(layer).c66.re)
                    .min(0.99 * average.plate * plate(of_node).re)
                    / of_node.c66.re;
            } else if is_pure(0) {
                average.density[0] = (mean(0, &|layer| layer[Density].recip()) * material[Density]).recip();
            }
            average.density[1] = mean(1, &|layer| layer[Density]) / between(&|rock| rock[Density]);
            if is_pure(1) && material.is_solid() && below.is_solid() {
                let compliance = |material: &Material| (material[Density] * material[Vs].powi(2)).recip();
                average.shear[1] = between(&compliance) / mean(1, &compliance);
            }
            average
        };
        let all: Vec<Self> = (0..column.len()).map(of_row).collect();
        let counts = |factors: &Self| {
            [factors.plate, 1.0 + factors.coupling]
                .iter()
                .chain(&factors.density)
                .chain(&factors.shear)
                .any(|factor| (factor - 1.0).abs() > 1e-6)
        };
        if all.iter().any(counts) { all } else { Vec::new() }
    }
}
