//! A cell that holds a level interface is stiffer and lighter along it than across it (Backus 1962).
//!
//! Its node's rock has the means across. Without those along, waves in flat layers converge only as the spacing.

use std::sync::Arc;

use half::f16;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::material::Material;
use super::material::Parameter::{Density, Velocity, Vs};
use super::relaxation::Relaxation;
use super::stiffness::Stiffness;
use crate::grid::space::place;
use crate::grid::transfer::Taps;
use crate::grid::{Region, Rows, X, Y, Z};
use crate::threads::pooled;

/// A low-passed mean that is further than this factor from the cell's plain mean has been swamped by a great contrast.
const TRUSTED: f64 = 2.0;

/// A node's factors stay within these, and do not count if all are so near to 1.
const FACTORS: [f64; 2] = [0.5, 16.0];
const NEGLIGIBLE: f32 = 2e-3;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Backus {
    /// Of flat layers. Empty if none counts.
    Rows(Vec<BackusAverage>),
    /// Of a file, on a grid of this `shape` whose nodes count from `first`. Each is its change, as the bits of an f16.
    Nodes { changes: Arc<[[u16; 6]]>, shape: [usize; 3], first: [usize; 3] },
}

impl Default for Backus {
    fn default() -> Self {
        Self::Rows(Vec::new())
    }
}

impl Backus {
    pub fn of_nodes(shape: [usize; 3], average: impl Fn(usize) -> BackusAverage + Sync) -> Self {
        let of_node = |node: usize| {
            let BackusAverage { plate, coupling, density, shear } = average(node);
            [plate, 1.0 + coupling, density[0], density[1], shear[0], shear[1]]
                .map(|factor| f16::from_f64(factor - 1.0).to_bits())
        };
        let changes: Vec<_> = pooled(|| (0..shape.iter().product()).into_par_iter().map(of_node).collect());
        let counts = changes.iter().flatten().any(|&bits| f16::from_bits(bits).to_f32().abs() > NEGLIGIBLE);
        if counts { Self::Nodes { changes: changes.into(), shape, first: [0; 3] } } else { Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Rows(rows) if rows.is_empty())
    }

    /// What it has for every node, if it is a file's.
    pub fn node_bytes(&self) -> &[u8] {
        if let Self::Nodes { changes, .. } = self { bytemuck::cast_slice(changes) } else { &[] }
    }

    #[inline]
    pub fn at(&self, node: [usize; 3]) -> Option<BackusAverage> {
        match self {
            Self::Rows(rows) => rows.get(node[Z]).copied(),
            Self::Nodes { changes, shape, first } => {
                let bits = changes[place(*shape, [X, Y, Z].map(|axis| first[axis] + node[axis]))];
                let [plate, coupling, a, b, c, d] = bits.map(|bits| 1.0 + f16::from_bits(bits).to_f64());
                Some(BackusAverage { plate, coupling: coupling - 1.0, density: [a, b], shear: [c, d] })
            }
        }
    }

    pub fn part(&self, nodes: &Region) -> Self {
        match self.clone() {
            Self::Rows(rows) => Self::Rows(rows.get(nodes.z.clone()).unwrap_or_default().into()),
            Self::Nodes { changes, shape, first } => {
                Self::Nodes { changes, shape, first: [X, Y, Z].map(|axis| first[axis] + nodes[axis].start) }
            }
        }
    }
}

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
    pub const NONE: Self = Self { plate: 1.0, coupling: 0.0, density: [1.0; 2], shear: [1.0; 2] };

    /// What is averaged along layers: C11 − C13²/C33, C13/C33, and a solid's C66 or a fluid's buoyancy.
    #[inline]
    pub fn terms(rock: &Material) -> [f64; 3] {
        let Stiffness { c11, c13, c33, c66, .. } = rock.stiffness(&Relaxation::default());
        let coupling = c13.re / c33.re;
        [c11.re - coupling * c13.re, coupling, if rock.is_solid() { c66.re } else { rock[Density].recip() }]
    }

    /// For a node's `rock`, where those terms have these `means`.
    pub fn along(rock: &Material, means: [f64; 3]) -> Self {
        let (own, mut average) = (Self::terms(rock), Self::NONE);
        let factor = |term: usize| (means[term] / own[term]).clamp(FACTORS[0], FACTORS[1]);
        if means[0] != 0.0 && own[0] > 1e-9 * rock[Density] * rock[Velocity].powi(2) {
            (average.plate, average.coupling) = (factor(0), means[1] - own[1]);
        }
        match rock.is_solid() {
            true => average.shear[0] = factor(2).min(0.99 * average.plate * own[0] / own[2]),
            false => average.density[0] = factor(2).recip(),
        }
        average
    }

    /// What is averaged across layers: the density, and a solid's shear compliance.
    #[inline]
    pub fn terms_across(rock: &Material) -> [f64; 2] {
        [rock[Density], if rock.is_solid() { (rock[Density] * rock[Vs].powi(2)).recip() } else { 0.0 }]
    }

    /// With the half row between these `rocks`, where those terms have these `means`. A mean of the two would blur them.
    pub fn across(mut self, rocks: [&Material; 2], means: [f64; 2]) -> Self {
        let [above, below] = rocks.map(Self::terms_across);
        let factor = |term: usize| {
            let [least, most] = Self::limits_across(rocks, term);
            let is_trusted = least > 0.0 && (0.999 * least..1.001 * most).contains(&means[term]);
            if is_trusted { means[term] / above[term].midpoint(below[term]) } else { 1.0 }
        };
        (self.density[1], self.shear[1]) = (factor(0), factor(1).recip());
        self
    }

    /// Between which the mean of a term along the layers stays.
    pub fn limits_along(rock: &Material, term: usize) -> [f64; 2] {
        FACTORS.map(|factor| factor * Self::terms(rock)[term])
    }

    /// The same across them.
    pub fn limits_across(rocks: [&Material; 2], term: usize) -> [f64; 2] {
        let [above, below] = rocks.map(|rock| Self::terms_across(rock)[term]);
        [above.min(below) / TRUSTED, above.max(below) * TRUSTED]
    }

    /// How many times faster it makes a wave along the layers.
    pub fn speedup(&self, rock: &Material, is_sh: bool) -> f64 {
        let own = rock.stiffness(&Relaxation::default());
        let stiffening = if is_sh { self.shear[0] } else { self.stiffen(own).c11.re / own.c11.re };
        (stiffening / self.density[0]).max(1.0).sqrt()
    }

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
                let compliance = |material: &Material| Self::terms_across(material)[1];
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
