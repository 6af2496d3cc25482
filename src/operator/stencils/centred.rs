//! The derivative along z at a field's own rows, which the slope of the rows multiplies.
//!
//! It sums by parts in each stratum. A field on node rows jumps at a contact, and the two sides share that jump.
//! On a seabed the water takes all of it, since only its strain holds the gap. Each weight is times its row's share.

use std::sync::LazyLock;

use nalgebra::{DMatrix, DVector};

use super::element::Polynomials;
use crate::grid::rows::Stratum;
use crate::grid::rows::tables::{CLOSURE, CONTACT};
use crate::grid::{CENTRED, RADIUS, Rows};

/// The rows beside a contact that are fitted.
const SIDE: usize = 8;
/// In radians a cell: the fit's weight falls as a Gaussian of this width, so it counts waves down to about five cells.
const BAND: f64 = 0.6;
/// Keeps the weights small. A tenth of it is no more accurate under a hill of 45°, and halves the step.
const RIDGE: f64 = 0.2;

/// Of even rows, counted from a contact.
struct Fitted {
    /// The weights that give a field on the contact.
    edge: [f64; SIDE],
    /// What is added to the interior's weights. It is antisymmetric.
    change: [[f64; SIDE]; SIDE],
}

fn interior(ahead: isize) -> f64 {
    ahead.signum() as f64 * CENTRED.get(ahead.unsigned_abs().wrapping_sub(1)).unwrap_or(&0.0)
}

/// A function of z that the fit is for, as its value and its slope, with its weight.
type Trial = (Box<dyn Fn(f64) -> [f64; 2]>, f64);

/// Straight lines, which must be all but exact, and waves.
fn trials() -> Vec<Trial> {
    let mut all: Vec<Trial> = vec![(Box::new(|_| [1.0, 0.0]), 1e5), (Box::new(|z| [z, 1.0]), 1e5)];
    for (k, phase) in
        (1..=16).flat_map(|step| [0.0, 0.5].map(|turn| (0.1 * f64::from(step), turn * std::f64::consts::PI)))
    {
        let wave = move |z: f64| [(k * z + phase).cos(), -k * (k * z + phase).sin()];
        all.push((Box::new(wave), (-(k / BAND).powi(2) / 2.0).exp() / k));
    }
    all
}

/// The least-squares solution of equations, each with its right side last.
fn solved(unknowns: usize, equations: Vec<Vec<f64>>) -> DVector<f64> {
    let ridge = (0..unknowns).map(|at| Vec::from_iter((0..=unknowns).map(|other| RIDGE * f64::from(other == at))));
    let all = Vec::from_iter(equations.into_iter().chain(ridge));
    let matrix = DMatrix::from_fn(all.len(), unknowns, |row, column| all[row][column]);
    let right = DVector::from_fn(all.len(), |row, _| all[row][unknowns]);
    matrix.svd(true, true).solve(&right, 0.0).unwrap_or_else(|_| DVector::zeros(unknowns))
}

impl Fitted {
    /// A half row lies on the contact.
    fn new(is_half: bool) -> Self {
        let (trials, place) = (trials(), |row: usize| row as f64 + if is_half { 0.0 } else { 0.5 });
        let mut edge = [0.0; SIDE];
        if is_half {
            edge[0] = 1.0;
        } else {
            let equation =
                |(of, weight): &Trial| (0..CLOSURE).map(place).chain([0.0]).map(|z| weight * of(z)[0]).collect();
            edge[..CLOSURE].copy_from_slice(solved(CLOSURE, trials.iter().map(equation).collect()).as_slice());
        }
        let pairs = Vec::from_iter((0..SIDE).flat_map(|row| (0..row).map(move |other| [row, other])));
        let equation = |((of, weight), row): (&Trial, usize)| {
            let value = |row: usize| of(place(row))[0];
            let share = *CONTACT[CLOSURE + usize::from(!is_half)].get(row).unwrap_or(&1.0);
            let known = (0..SIDE + RADIUS).map(|tap| interior(tap as isize - row as isize) * value(tap)).sum::<f64>();
            let by_pair = |&[a, b]: &[usize; 2]| f64::from(row == a) * value(b) - f64::from(row == b) * value(a);
            let missing = share * of(place(row))[1] + edge[row] * of(0.0)[0] / 2.0 - known;
            pairs.iter().map(by_pair).chain([missing]).map(|entry| weight * entry).collect()
        };
        let equations = trials.iter().flat_map(|trial| (0..SIDE).map(move |row| (trial, row))).map(equation).collect();
        let mut change = [[0.0; SIDE]; SIDE];
        for (&[a, b], &entry) in pairs.iter().zip(&solved(pairs.len(), equations)) {
            (change[a][b], change[b][a]) = (entry, -entry);
        }
        Self { edge, change }
    }

    fn of(is_half: bool) -> &'static Self {
        static BOTH: LazyLock<[Fitted; 2]> = LazyLock::new(|| [false, true].map(Fitted::new));
        &BOTH[usize::from(is_half)]
    }
}

/// How many rows lie between a point of even rows and the contact at one `end`, if that is within the fit.
fn distance(stratum: &Stratum, (row, is_half): (isize, bool), end: usize) -> Option<usize> {
    let points = stratum.points(is_half);
    let rows = [row - points.start as isize, points.end as isize - 1 - row][end];
    usize::try_from(rows).ok().filter(|&rows| stratum.contacts[end] && rows < SIDE)
}

/// A row's weight in its stratum's field at the top or the bottom.
fn at_end(stratum: &Stratum, point: (isize, bool), end: usize) -> f64 {
    match Polynomials::of(stratum) {
        Some(element) => element.value(point, 0, end as f64),
        None => distance(stratum, point, end).map_or(0.0, |rows| Fitted::of(point.1).edge[rows]),
    }
}

/// `parity` is that of fields on nodes, if a mirror lies on top.
fn within(stratum: &Stratum, is_half: bool, [row, tap]: [isize; 2], parity: Option<f64>) -> f64 {
    let points = stratum.points(is_half);
    let holds = |row: isize| {
        (row >= points.start as isize || !stratum.contacts[0]) && (row < points.end as isize || !stratum.contacts[1])
    };
    if let Some(element) = Polynomials::of(stratum) {
        return element.slope((row, is_half), (tap, is_half));
    } else if !holds(row) || !holds(tap) {
        return 0.0;
    }
    let beside = |end: usize| {
        let [row, tap] = [row, tap].map(|at| distance(stratum, (at, is_half), end));
        let (Fitted { edge, change }, sign) = (Fitted::of(is_half), if end == 0 { 1.0 } else { -1.0 });
        row.zip(tap).map_or(0.0, |(row, tap)| sign * (change[row][tap] - edge[row] * edge[tap] / 2.0))
    };
    let image = match parity.filter(|_| !stratum.contacts[0]) {
        Some(parity) if is_half => -parity * interior(-1 - tap - row),
        Some(parity) if tap > 0 => parity * interior(-tap - row),
        _ => 0.0,
    };
    interior(tap - row) + image + beside(0) + beside(1)
}

/// A row's weight of a `tap`.
pub fn weight(rows: &Rows, is_half: bool, [row, tap]: [isize; 2], parity: Option<f64>) -> f64 {
    let across = |pair: &[Stratum]| {
        let [above, below] =
            [(&pair[0], 1), (&pair[1], 0)].map(|(side, end)| [row, tap].map(|at| at_end(side, (at, false), end)));
        let upper = if pair[0].open[1] { 1.0 } else { 0.5 };
        (upper * above[0] + (1.0 - upper) * below[0]) * (below[1] - above[1])
    };
    let jumps = rows.strata().windows(2).filter(|_| !is_half).map(across);
    rows.strata().iter().map(|stratum| within(stratum, is_half, [row, tap], parity)).chain(jumps).sum()
}

/// The same in the interior.
pub fn plain(row: isize, tap: isize) -> f64 {
    interior(tap - row)
}
