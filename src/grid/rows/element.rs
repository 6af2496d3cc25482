//! A thin stratum is one spectral element: its fields are polynomials through the points of a Gaussian quadrature.
//!
//! A half row lies on each contact, and a node row on a surface and on the water's side of a seabed. So the two kinds of
//! row have Lobatto's points and Gauss's, or both have Radau's.

use std::sync::LazyLock;

use nalgebra::DMatrix;

/// The most node rows of an element. Its differences then reach no further than those of a [table](super::tables).
pub const MOST_ROWS: usize = 6;

/// Each for node rows and for half rows, in a stratum from 0 to 1.
pub struct Element {
    pub points: [Vec<f64>; 2],
    pub weights: [Vec<f64>; 2],
}

impl Element {
    /// With a node row on these `ends`, and a half row on the others.
    pub fn of(rows: usize, ends: [bool; 2]) -> &'static Self {
        static ALL: LazyLock<Vec<[Element; 4]>> = LazyLock::new(|| {
            let of = |rows: usize, ends: [bool; 2]| {
                let halves = rows + 1 - usize::from(ends[0]) - usize::from(ends[1]);
                let rules = [quadrature(rows, ends), quadrature(halves, ends.map(|end| !end))];
                Element { points: rules.clone().map(|rule| rule.0), weights: rules.map(|rule| rule.1) }
            };
            (2..=MOST_ROWS).map(|rows| [0, 1, 2, 3].map(|bits| of(rows, [bits & 1 > 0, bits > 1]))).collect()
        });
        &ALL[rows - 2][usize::from(ends[0]) + 2 * usize::from(ends[1])]
    }
}

/// The points and weights on [0, 1] of the rule that has these `ends` among its points, from the eigenvectors of
/// Legendre's recurrence with its last row changed (Golub 1973).
fn quadrature(count: usize, ends: [bool; 2]) -> (Vec<f64>, Vec<f64>) {
    let (last, n) = (count - 1, count as f64);
    let recurrence = DMatrix::from_fn(count, count, |i, j| match (i.abs_diff(j), i.max(j)) {
        (0, row) if row == last => (f64::from(ends[1]) - f64::from(ends[0])) * n / (2.0 * n - 1.0),
        (1, row) if row == last && ends == [true; 2] => ((n - 1.0) / (2.0 * n - 3.0)).sqrt(),
        (1, row) => row as f64 / ((4 * row * row - 1) as f64).sqrt(),
        _ => 0.0,
    });
    let modes = recurrence.symmetric_eigen();
    let mut rule = Vec::from_iter(
        (0..count).map(|mode| ((modes.eigenvalues[mode] + 1.0) / 2.0, modes.eigenvectors[(0, mode)].powi(2))),
    );
    rule.sort_by(|a, b| a.0.total_cmp(&b.0));
    rule.into_iter().unzip()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_rule_has_its_ends_and_its_degree() {
        for (count, ends) in (2..=7).flat_map(|count| [0, 1, 2, 3].map(|bits| (count, [bits & 1 > 0, bits > 1]))) {
            let (points, weights) = quadrature(count, ends);
            assert_eq!([points[0] < 1e-12, points[count - 1] > 1.0 - 1e-12], ends);
            for power in 0..2 * count as i32 - i32::from(ends[0]) - i32::from(ends[1]) {
                let sum: f64 = points.iter().zip(&weights).map(|(point, weight)| weight * point.powi(power)).sum();
                assert!((sum * f64::from(power + 1) - 1.0).abs() < 1e-12, "{count} points, {ends:?}, power {power}");
            }
        }
    }
}
