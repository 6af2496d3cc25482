//! A model as its user gave it, and that model as a grid can carry it.

use std::f64::consts::TAU;

use rayon::prelude::*;

use super::means::{Averaging, Means, Term, make_up};
use super::pieces::Pieces;
use super::resample::{self, Resampling};
use crate::array::{Precision, Values};
use crate::grid::Grid;
use crate::grid::space::place;
use crate::grid::transfer::{HALF_WIDTH, Kernel, Place, Taps, Transfer};
use crate::grid::{Region, RegularGrid, Top, X, Y, Z, staggered};
use crate::model::gridded::Model;
use crate::model::material::Parameter::{Density, Q, Qs, Velocity, Vs};
use crate::model::material::{Material, Parameter};
use crate::model::parameters::ParameterGrids;
use crate::model::property::Property;
use crate::threads::pooled;

/// How far the ringing may take a speed or a density beyond the model's range.
const OVERSHOOT: f64 = 1.25;
/// Q rings down to no less than this, which relaxations can always stand for, and up to this many times its greatest.
const LOW_Q: f64 = 6.0;
/// The fastest velocity sets the step, so it rings only as far as it must for this share of the contrasts to be cut.
/// The steps are guesses, and few, so that a small change of the model leaves the ceiling as it is.
const CEILINGS: [f64; 4] = [1.0, 1.03, 1.07, 1.12];
const MAY_BE_CUT: f64 = 0.015;
/// Where the filter's terms are this many times a cell's plain mean, as beside air, they would swamp it. A guess: it
/// lets the contrasts among rocks through, and where cuts are made up for, those between soil and rock.
const MAX_FILTER_GAIN: [f64; 2] = [6.0, 20.0];
/// A gas has less than this share of the greatest density.
const GAS: f64 = 0.1;
/// In degrees. Only a turn takes an angle's plain mean so far from its direction.
const ASTRAY: f64 = 2.0;

#[derive(Debug, Clone)]
pub struct Medium {
    /// With the velocity. At the regular grid's nodes, or with a node for each layer.
    pub parameters: ParameterGrids,
    pub regular: RegularGrid,
    /// The nodes that the job takes. Beyond them the edges go on.
    pub window: Region,
    /// Where each layer but the first begins, if it has layers.
    pub tops: Option<Vec<f64>>,
}

impl Medium {
    /// A grid's nodes, to be made coarser.
    pub fn of(model: &Model) -> Self {
        let parameters = model.properties().map(|(parameter, property)| (parameter, property.clone())).collect();
        Self { parameters, regular: model.grid.regular(), window: model.grid.whole(), tops: None }
    }

    /// A grid with as many more nodes as the filter rings into the PML, and how many those are.
    pub fn with_rim(grid: &Grid, top: Top) -> (Grid, [[usize; 2]; 3]) {
        let rim = [X, Y, Z].map(|axis| {
            [axis != Z || top == Top::Absorbing, axis != Z || grid.rows.bottom().is_none()]
                .map(|has| HALF_WIDTH * usize::from(has && grid.shape[axis] > 1))
        });
        (grid.widened(rim.map(|ends| ends.map(|nodes| nodes as isize))), rim)
    }

    pub fn shape(&self) -> [usize; 3] {
        self.tops.as_ref().map_or(self.regular.shape, |tops| [1, 1, tops.len() + 1])
    }

    /// The least and the greatest of a figure of its rock, passing over NaN.
    pub fn extremes(&self, of: impl Fn(usize) -> f64 + Sync + Send) -> [f64; 2] {
        let pieces = self.by_piece(&Vec::from_iter(self.window.columns()), |node| [of(node)]);
        pieces.into_iter().fold([f64::INFINITY, f64::NEG_INFINITY], |a, [b]| [a[0].min(b[0]), a[1].max(b[1])])
    }

    /// The least and the greatest of some figures of its rock, in each of its layers or rows and in some `columns`.
    pub fn by_piece<const N: usize>(
        &self,
        columns: &[[usize; 2]],
        of: impl Fn(usize) -> [f64; N] + Sync,
    ) -> Vec<[[f64; 2]; N]> {
        let none = || vec![[[f64::INFINITY, f64::NEG_INFINITY]; N]; self.window.z.len()];
        let widen = |known: &mut [[f64; 2]; N], ends: [[f64; 2]; N]| {
            for ([least, most], [low, high]) in known.iter_mut().zip(ends) {
                (*least, *most) = (if low < *least { low } else { *least }, if high > *most { high } else { *most });
            }
        };
        let with_column = |mut all: Vec<_>, &[x, y]: &[usize; 2]| {
            let nodes = place(self.shape(), [x, y, self.window.z.start])..;
            all.iter_mut().zip(nodes).for_each(|(known, node)| widen(known, of(node).map(|figure| [figure; 2])));
            all
        };
        let both = |mut all: Vec<_>, other: Vec<_>| {
            all.iter_mut().zip(other).for_each(|(known, ends)| widen(known, ends));
            all
        };
        pooled(|| columns.par_iter().with_min_len(64).fold(none, with_column).reduce(none, both))
    }

    /// The density below which a node is a gas, if any is.
    pub(super) fn gas_density(&self) -> Option<f64> {
        let density = self.parameters.get(Density).filter(|density| density.stored().len() > 1)?;
        let [least, most] = self.extremes(|node| density.get(node));
        Some(GAS * most).filter(|&limit| least < limit)
    }

    /// Whether a grid takes its nodes as they are.
    pub fn is_on(&self, grid: &Grid, resampling: Resampling) -> bool {
        self.tops.is_none() && self.regular == grid.regular() && resampling != Resampling::Blocky
    }

    /// Its layers or its rows, from the top down.
    pub fn pieces(&self) -> Pieces<'_> {
        let (nodes, RegularGrid { origin, spacing, .. }) = (self.window.z.clone(), self.regular);
        let edge = |node: usize| {
            self.tops.as_ref().map_or(origin[Z] + (node as f64 - 0.5) * spacing[Z], |tops| tops[node - 1])
        };
        Pieces {
            parameters: &self.parameters,
            column: place(self.shape(), [self.window.x.start, self.window.y.start, 0]),
            edges: nodes.clone().skip(1).map(edge).collect(),
            nodes,
            samples: self.tops.is_none().then_some([origin[Z], spacing[Z]]),
        }
    }

    /// Of a resampling that is not band-limited.
    pub fn taps(&self, grid: &Grid, top: Top, resampling: Resampling) -> resample::Shares {
        let mut taps = resample::taps(&self.regular, &grid.regular(), resampling);
        if !grid.rows.strata().is_empty() {
            let kernel = if resampling == Resampling::Nearest { Kernel::Nearest } else { Kernel::Cell };
            taps[Z] = self
                .pieces()
                .in_strata(grid, top, kernel, (false, false))
                .iter()
                .map(|taps| taps.iter().collect())
                .collect();
        }
        taps
    }

    /// To the nodes, or else to the half rows below them.
    pub fn transfer(&self, grid: &Grid, top: Top, kernel: Kernel, (is_blocky, is_half): (bool, bool)) -> Transfer {
        let along = |axis: usize| -> Vec<Taps> {
            if axis == Z && !grid.rows.strata().is_empty() {
                return self.pieces().in_strata(grid, top, kernel, (is_blocky, is_half));
            }
            let (from, nodes) = (&self.regular, &self.window[axis]);
            let (origin, unit) = if self.tops.is_some() { (0.0, 1.0) } else { (from.origin[axis], from.spacing[axis]) };
            let edges = match &self.tops {
                Some(tops) => tops[nodes.start..nodes.end - 1].into(),
                None => Vec::from_iter(nodes.clone().skip(1).map(|node| node as f64 - 0.5)),
            };
            let (first, cell) = ((grid.origin[axis] - origin) / unit, grid.regular().spacing[axis] / unit);
            let taps = |node: usize| {
                let place = Place {
                    at: first + grid.offset(axis, staggered(node, is_half && axis == Z)) * cell,
                    cell: grid.metric(axis, node as f64) * cell,
                    mirror: (axis == Z && top != Top::Absorbing).then_some(first),
                };
                match kernel {
                    Kernel::Lowpass(passband) if self.tops.is_none() && !is_blocky => {
                        Taps::of_samples(passband, nodes, place)
                    }
                    _ => Taps::of_pieces(kernel, nodes.start, &edges, place),
                }
            };
            (0..if self.tops.is_some() && axis != Z { 1 } else { grid.shape[axis] }).map(taps).collect()
        };
        Transfer { from: self.shape(), taps: [X, Y, Z].map(along) }
    }

    /// About what [`Self::band_limited`] holds while it works: four arrays for each mean, or three for a velocity alone.
    pub fn filter_bytes(&self, grid: &Grid) -> u64 {
        let means = self.parameters.iter().filter(|(_, property)| property.stored().len() > 1).count();
        let arrays = match self.parameters.iter().count() {
            _ if self.tops.is_some() => 0,
            1 => 3,
            _ => 4 * (means + usize::from(self.parameters.has(Vs))) + 2,
        };
        (arrays * size_of::<f64>() * grid.nodes()) as u64
    }

    /// Low-passed to `grid`, with the medium mirrored in a surface. No velocity is above `ceiling`, if that is given.
    pub fn band_limited(&self, grid: &Grid, top: Top, resampling: Resampling, ceiling: Option<f64>) -> ParameterGrids {
        let (parameters, averaging) =
            (&self.parameters, Averaging { by_mass: true, by_compliance: resampling.is_homogenised() });
        let transfer = |kernel| self.transfer(grid, top, kernel, (resampling == Resampling::Blocky, false));
        let lowpass = transfer(resampling.kernel());
        let (smooth, count) =
            (Means::new(parameters, averaging, &lowpass, &[]), lowpass.taps.iter().map(Vec::len).product::<usize>());
        let range = |parameter: Parameter| {
            let [least, most] = self.extremes(|node| {
                if matches!(parameter, Vs | Qs) && parameters.value(Vs, node) == 0.0 {
                    f64::NAN
                } else {
                    parameters.value(parameter, node)
                }
            });
            match parameter {
                Q | Qs if resampling.is_homogenised() => [(least / OVERSHOOT).max(LOW_Q).min(least), LOW_Q * most],
                _ => [least, most],
            }
        };
        let ranges: Vec<[f64; 2]> = smooth.terms.iter().map(|&(parameter, _)| range(parameter)).collect();
        let rings = |parameter: Parameter| matches!(parameter, Velocity | Vs | Density);
        let is_mild =
            parameters.iter().count() == 1 && ranges.iter().all(|[least, most]| *most < MAX_FILTER_GAIN[0] * least);
        let plain = (!is_mild).then(|| {
            [transfer(Kernel::Cell), lowpass.absolute()]
                .map(|transfer| Means::new(parameters, averaging, &transfer, &[]))
        });
        // Shear must end sharply at a fluid.
        let solid = parameters
            .has(Vs)
            .then(|| transfer(Kernel::Nearest).apply(|node| f64::from(parameters.value(Vs, node) > 0.0)));
        let stiffest = if solid.is_some() {
            self.extremes(|node| parameters.value(Vs, node) / parameters.value(Velocity, node))[1].max(0.7)
        } else {
            0.0
        };

        let bounded = |means: &Means, node: usize, overshoot: f64| {
            let mut material = means.at(node);
            for (&(parameter, _), [least, most]) in means.terms.iter().zip(&ranges) {
                let room = if rings(parameter) { overshoot } else { 1.0 };
                material[parameter] = material[parameter].max(least / room).min(most * room);
            }
            material[Vs] = solid.as_ref().map_or(0.0, |solid| {
                if solid[node] > 0.5 { material[Vs].min(stiffest * material[Velocity]) } else { 0.0 }
            });
            material
        };
        let gain = MAX_FILTER_GAIN[usize::from(resampling.is_homogenised() && self.gas_density().is_none())];
        let rock_at = |node: usize| {
            let material = bounded(&smooth, node, OVERSHOOT);
            let Some([cell, sizes]) = &plain else { return (material, false) };
            let is_swamped = |((parameter, cell_mean), (_, size)): (&Term, &Term)| {
                rings(*parameter) && material[*parameter] > 0.0 && size[node] > gain * cell_mean[node]
            };
            let is_flawed = material.is_solid() && material.flaw().is_some();
            match cell.terms.iter().zip(&sizes.terms).any(is_swamped) || is_flawed {
                true => (bounded(cell, node, 1.0), true),
                false => (material, false),
            }
        };
        let (mut all, are_plain) = match &smooth.terms[..] {
            // The usual model of acoustics needs no rock to be put together.
            [(Velocity, terms)] if is_mild => {
                let [least, most] = [ranges[0][0] / OVERSHOOT, ranges[0][1] * OVERSHOOT];
                let speed = |term: &f64| (term * Density.default_value()).max(0.0).sqrt().recip().max(least).min(most);
                (vec![(Velocity, pooled(|| terms.par_iter().map(speed).collect()))], vec![false; count])
            }
            terms => by_parameter(terms, count, rock_at),
        };
        for (parameter, values) in &mut all {
            self.mend_turns(*parameter, &lowpass, values);
        }
        let mut ranges = ranges.clone();
        if let Some((Velocity, velocities)) = all.first_mut() {
            let (rows, keeps_level) = (lowpass.taps[Z].len(), resampling.is_homogenised());
            let ceiling = ceiling.unwrap_or_else(|| least_ceiling(velocities, rows, ranges[0][1], keeps_level));
            velocities.iter_mut().for_each(|velocity| *velocity = velocity.min(ceiling));
            ranges[0][1] = ceiling;
        }
        if resampling.is_homogenised() {
            restore_means(&mut all, (&smooth, &ranges), lowpass.taps.each_ref().map(Vec::len), &are_plain);
        }
        let property = |(parameter, given): (Parameter, &Property)| {
            let values = all.iter().find(|(known, _)| *known == parameter).map(|(_, values)| values.iter().copied());
            let precision = if self.tops.is_some() { Precision::F64 } else { given.precision() };
            (
                parameter,
                Property::repeating(
                    values.map_or(given.stored().clone(), |values| Values::collect(precision, values)),
                    grid.nodes(),
                ),
            )
        };
        parameters.iter().map(property).collect()
    }

    /// Where an angle passes a whole turn, as from 359° to 1°, its plain `means` become those of its direction.
    fn mend_turns(&self, parameter: Parameter, transfer: &Transfer, means: &mut [f64]) {
        let Some(period) = parameter.period() else { return };
        let [sines, cosines] = [f64::sin, f64::cos]
            .map(|of| transfer.apply(|node| of(TAU * self.parameters.value(parameter, node) / period)));
        for ((mean, sine), cosine) in means.iter_mut().zip(sines).zip(cosines) {
            let direction = parameter.nearest_to(*mean, sine.atan2(cosine) * period / TAU);
            *mean = if (direction - *mean).abs() > ASTRAY { direction } else { *mean };
        }
    }

    /// From derivatives by the parameters at the nodes of `model` to those at this medium's. That by the density needs those
    /// by the speeds. A value that a bound has cut does not move.
    pub fn pull_back(
        &self,
        model: &Model,
        top: Top,
        resampling: Resampling,
        gradients: &[(Parameter, &[f64])],
    ) -> Vec<Vec<f64>> {
        let (grid, grids) = (&model.grid, &self.parameters);
        let averaging =
            Averaging { by_mass: resampling.is_band_limited() || grids.weighs_by_mass(), by_compliance: false };
        let transfers = match resampling.is_band_limited() {
            true => [resampling.kernel(), Kernel::Cell]
                .map(|kernel| self.transfer(grid, top, kernel, (false, false)))
                .into(),
            false => {
                let taps = self.taps(grid, top, resampling).map(|all| all.into_iter().map(Taps::new).collect());
                vec![Transfer { from: self.regular.shape, taps }]
            }
        };
        let parameters: Vec<Parameter> = gradients.iter().map(|&(parameter, _)| parameter).collect();
        let mut left: Vec<Vec<f64>> = gradients.iter().map(|(_, values)| values.to_vec()).collect();
        let mut totals = vec![vec![0.0; self.regular.nodes()]; gradients.len()];
        let density = parameters.iter().position(|&parameter| parameter == Density);
        for transfer in transfers {
            let (means, back) = (Means::new(grids, averaging, &transfer, &parameters), transfer.transposed());
            let mut by_means = vec![vec![0.0; model.grid.nodes()]; gradients.len()];
            for node in 0..model.grid.nodes() {
                let material = means.at(node);
                for (index, &parameter) in parameters.iter().enumerate() {
                    let ((power, is_weighed), value) = (averaging.of(parameter), material[parameter]);
                    if (value - model.value(parameter, node)).abs() <= 1e-6 * value.abs() + 1e-9 && value.is_finite() {
                        let derivative = std::mem::take(&mut left[index][node]) / f64::from(power);
                        let mass = if is_weighed { material[Density] } else { 1.0 };
                        by_means[index][node] +=
                            derivative * value.powi(1 - power) * mass / means.share(parameter, node);
                        density
                            .filter(|_| is_weighed)
                            .into_iter()
                            .for_each(|at| by_means[at][node] += derivative * value / mass);
                    }
                }
            }
            for (index, &parameter) in parameters.iter().enumerate() {
                let (power, is_weighed) = averaging.of(parameter);
                for (node, derivative) in back
                    .apply(|node| by_means[index][node])
                    .into_iter()
                    .enumerate()
                    .filter(|(_, derivative)| *derivative != 0.0)
                {
                    let term = averaging.term(parameter, grids, node);
                    let by_value = if power == 1 {
                        1.0
                    } else if term == 0.0 {
                        0.0
                    } else {
                        f64::from(power) * term / grids.value(parameter, node)
                    };
                    totals[index][node] += derivative * by_value;
                    density
                        .filter(|_| is_weighed)
                        .into_iter()
                        .for_each(|at| totals[at][node] -= derivative * term / grids.value(Density, node));
                }
            }
        }
        totals
    }
}

/// The parameters of some `terms` in the rock of `count` nodes, and a flag of each node.
fn by_parameter(
    terms: &[Term],
    count: usize,
    rock_at: impl Fn(usize) -> (Material, bool) + Sync,
) -> (Vec<Term>, Vec<bool>) {
    const NODES: usize = 4096;
    let mut all = Vec::from_iter(terms.iter().map(|&(parameter, _)| (parameter, vec![0.0; count])));
    let mut flags = vec![false; count];
    let mut parts = Vec::from_iter(flags.chunks_mut(NODES).map(|flags| (flags, Vec::new())));
    for (parameter, values) in &mut all {
        parts.iter_mut().zip(values.chunks_mut(NODES)).for_each(|((_, part), values)| part.push((*parameter, values)));
    }
    pooled(|| {
        parts.into_par_iter().enumerate().for_each(|(part, (flags, mut values))| {
            for (place, flag) in flags.iter_mut().enumerate() {
                let rock;
                (rock, *flag) = rock_at(part * NODES + place);
                values.iter_mut().for_each(|(parameter, values)| values[place] = rock[*parameter]);
            }
        })
    });
    (all, flags)
}

/// Makes up for what their `ranges` have cut off the velocities and the losses. The nodes that `are_plain` have no part.
fn restore_means(all: &mut [Term], (means, ranges): (&Means, &[[f64; 2]]), shape: [usize; 3], are_plain: &[bool]) {
    let densities = all.iter().find(|(parameter, _)| *parameter == Density).map(|(_, values)| values.clone());
    let uniform = means.at(0)[Density];
    let mass = |node: usize| densities.as_ref().map_or(uniform, |all| all[node]);
    for (((parameter, values), (_, wanted)), &[least, most]) in all.iter_mut().zip(&means.terms).zip(ranges) {
        let is_speed = *parameter == Velocity;
        if !is_speed && ![Q, Qs].contains(parameter) {
            continue;
        }
        let term = |node: usize, value: f64| if is_speed { value * value * mass(node) } else { value }.recip();
        let takes_part = |node: usize| !are_plain[node] && (means.share(*parameter, node) - 1.0).abs() < 1e-9;
        let before = |node: usize| term(node, values[node]);
        let mut terms = Vec::from_iter((0..values.len()).map(before));
        let cuts = (0..terms.len()).filter(|&node| takes_part(node)).map(|node| (node, wanted[node] - terms[node]));
        let cuts = Vec::from_iter(cuts.filter(|&(node, cut)| cut.abs() > 1e-9 * terms[node] + 1e-30));
        // A slower P wave might be too slow for its S wave.
        make_up(&mut terms, shape, &cuts, |node| match takes_part(node) {
            true => [term(node, most), if is_speed { before(node) } else { term(node, least) }],
            false => [before(node); 2],
        });
        for (node, value) in values.iter_mut().enumerate().filter(|(node, value)| terms[*node] != term(*node, **value))
        {
            *value = if is_speed { (terms[node] * mass(node)).sqrt() } else { terms[node].max(0.0) }.recip();
        }
    }
}

/// For velocities in columns of `rows`, which were no more than `fastest` before they rang. If it `keeps_level`
/// interfaces, it cuts no row from end to end, as a guided wave would feel that all along its way.
fn least_ceiling(velocities: &[f64], rows: usize, fastest: f64, keeps_level: bool) -> f64 {
    let mut slowest = vec![if keeps_level { f64::INFINITY } else { 0.0 }; rows];
    for column in velocities.chunks(rows).filter(|_| keeps_level) {
        slowest.iter_mut().zip(column).for_each(|(least, &speed)| *least = if speed < *least { speed } else { *least });
    }
    let level = slowest.into_iter().fold(0.0, f64::max) * (1.0 - 1e-6);
    let apart = |a: f64, b: f64| (a.powi(-2) - b.powi(-2)).powi(2);
    let steps = |from: &[f64], to: &[f64]| from.iter().zip(to).map(|(&a, &b)| apart(a, b)).sum::<f64>();
    let of_column = |(index, column): (usize, &[f64])| {
        steps(column, &column[1..]) + steps(column, &velocities[(index + 1) * rows..])
    };
    let contrasts: f64 =
        pooled(|| velocities.par_chunks(rows).enumerate().map(of_column).collect::<Vec<_>>()).iter().sum();
    let cut = |ceiling: f64| {
        velocities.iter().filter(|&&velocity| velocity > ceiling).map(|&velocity| apart(velocity, ceiling)).sum::<f64>()
    };
    let serves = |ceiling: f64| ceiling >= level && cut(ceiling) <= MAY_BE_CUT.powi(2) * contrasts;
    fastest * CEILINGS.into_iter().find(|share| serves(share * fastest)).unwrap_or(OVERSHOOT)
}
