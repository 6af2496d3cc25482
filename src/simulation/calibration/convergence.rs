//! The error of the finest of some trials, from their differences.
//!
//! If an error goes as hᵖ, that of the finer of two grids is their difference times rᵖ/(1 − rᵖ), where r is their ratio.
//! Long waves converge at the order of the interfaces, and short ones at that of dispersion, so p rises with frequency.
//! A third grid shows where convergence is slower than that, or where two have agreed by chance.

use super::comparison::{Comparison, worst};
use super::trials::Trial;

/// Two grids are compared only if their ratio is no more than this.
pub const PARTNER: f64 = 0.82;
/// The wavenumbers on the coarser grid, in radians a cell, between which p rises.
const RISE: [f64; 2] = [1.2, 2.2];
/// No error is believed to have fallen faster than the first order on even rows, where it jumps with an interface's place
/// between them, or than the second in strata. None is taken to fall more slowly than the third.
const STEEPEST: [f64; 2] = [5.0, 7.0];
const FLATTEST: f64 = 0.7;
/// A stratum has more rows if it has this many times as many. One of fewer cells than this has no error to speak of.
const MORE_ROWS: f64 = 1.15;
const THIN: f64 = 0.35;

#[derive(Clone, Copy)]
pub struct Convergence {
    /// Of long waves, and of short ones.
    pub orders: [f64; 2],
    /// That of the waves which carry the energy, in m/s.
    pub speed: f64,
}

fn factor(ratio: f64, order: f64) -> f64 {
    1.0 / (ratio.powf(-order) - 1.0)
}

impl Convergence {
    /// Of each component: the difference, and what it means for the finer grid.
    fn pair(self, (shot, comparison): (usize, &Comparison), [coarse, fine]: [&Trial; 2]) -> Vec<[f64; 2]> {
        let [long, short] = self.orders.map(|order| factor(fine.choice.spacing / coarse.choice.spacing, order));
        let gain = |omega: f64| {
            let wavenumber = omega * coarse.choice.spacing / self.speed;
            long + (short - long) * ((wavenumber - RISE[0]) / (RISE[1] - RISE[0])).clamp(0.0, 1.0)
        };
        let of_component =
            |powers: Vec<f64>| [comparison.filtered(&powers, |_| 1.0), comparison.filtered(&powers, gain)];
        comparison.powers(coarse.traces(shot), fine.traces(shot)).into_iter().map(of_component).collect()
    }

    /// Of the last of two or three `trials`, from the coarsest on.
    pub fn error(self, shot: (usize, &Comparison), trials: &[&Trial]) -> f64 {
        let &[.., coarse, fine] = trials else { return f64::INFINITY };
        let last = self.pair(shot, [coarse, fine]);
        let &[coarsest, _, _] = trials else { return worst(last.into_iter().map(|[_, bound]| bound)) };
        let ratios = [coarse.choice.spacing / coarsest.choice.spacing, fine.choice.spacing / coarse.choice.spacing];
        let of_component = |([before, earlier_bound], [apart, bound]): ([f64; 2], [f64; 2])| {
            // What the second difference would be over the first.
            let fall = |order: f64| factor(ratios[0], order) / (1.0 + factor(ratios[1], order));
            let steepest = STEEPEST[usize::from(!fine.strata.is_empty())];
            let mut orders = (0..).map(|step| steepest - 0.05 * f64::from(step)).take_while(|&order| order > FLATTEST);
            let observed = orders.find(|&order| fall(order) * before >= apart).unwrap_or(FLATTEST);
            bound.max(apart * factor(ratios[1], observed)).max(earlier_bound * ratios[1].powf(steepest))
        };
        worst(self.pair(shot, [coarsest, coarse]).into_iter().zip(last).map(of_component))
    }
}

/// The last trial, after up to two that are each enough coarser than the next.
pub fn partners(trials: &[Trial]) -> Vec<&Trial> {
    let mut chain: Vec<&Trial> = Vec::new();
    for trial in trials.iter().rev() {
        if chain.len() < 3 && chain.first().is_none_or(|finer| finer.choice.spacing <= PARTNER * trial.choice.spacing) {
            chain.insert(0, trial);
        }
    }
    chain
}

/// The strata of the coarse trial, as bits, that have about the same rows in the fine one. Their error is in no difference.
pub fn unrefined(coarse: &Trial, fine: &Trial) -> u64 {
    let is_same = |([top, bottom], count): ([f64; 2], usize)| {
        let is_there = |a: f64, b: f64| (a - b).abs() < 1e-3 * fine.choice.spacing;
        let mut others =
            fine.strata.iter().flatten().filter(|(ends, _)| is_there(ends[0], top) && is_there(ends[1], bottom));
        bottom - top > THIN * fine.choice.spacing && others.any(|&(_, rows)| (rows as f64) < MORE_ROWS * count as f64)
    };
    let places = coarse.strata.iter().take(64).enumerate().filter(|(_, stratum)| stratum.is_some_and(is_same));
    places.map(|(place, _)| 1 << place).sum()
}
